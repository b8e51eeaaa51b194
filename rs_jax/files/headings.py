"""What a heading suggests. Words settle only what a table's structure leaves open."""

import functools
import re

_RUN = r"rep|repl|replication|replicate|repetition|repeat|run|trial|iter|iteration|fold|resample"
_CASE = (
    r"data ?set|problem|task|question|item|instance|subject|patient|participant|query|sentence"
    r"|doc|document|segment|test ?case|weekday"
)
_LABEL = re.compile(
    rf"({_RUN}|sample|obs|observation|row|draw|batch|block|split|instance|step|episode|n|#"
    r"|year|month|week|day|hour|datetime|random state|rng|crn|stream|unnamed \d+)s?( #)?"
    r"|(.* )?(id|seed|index|idx|date|timestamp)|(id|seed) ?\d+"
    rf"|(({_RUN}|sample|row) ?)?(number|num|no|nr)"
)
_SURE_LABEL = re.compile(r"seed|date|datetime|timestamp|time stamp|replication|id|index")
_SURE_ALTERNATIVE = (
    r"alternative|alt|system|design|model|policy|method|treatment|variant|arm|config|cfg"
    r"|configuration|algorithm|algo|alg|candidate|strategy|solver|classifier"
)
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|mean|average|avg|median|min|max|count|sd|std|st[.d]? ?dev|variance",
    re.IGNORECASE,
)
_TIMES = {
    *("time", "times", "runtime", "duration", "elapsed", "latency", "seconds", "secs", "sec"),
    *("ms", "millis", "minutes", "walltime", "zeit", "laufzeit", "dauer", "sekunden"),
    *("temps", "durée", "tiempo", "duración", "tempo"),
}
# These can hardly name an alternative.
_SURE_MEASURES = _TIMES | {
    *("accuracy", "acc", "recall", "f1", "auc", "kappa", "rmse", "mape", "rsquared", "r2", "loss"),
    *("logloss", "perplexity", "bleu", "reward", "cost", "profit", "revenue", "throughput"),
    *("objective", "fitness", "makespan", "utilization", "utilisation", "correct", "bytes"),
    *("kosten", "genauigkeit", "durchsatz", "coût", "coste", "costo", "exactitud"),
}
_MEASURES = _SURE_MEASURES | {
    *("precision", "error", "errors", "mse", "mae", "roc", "sens", "spec", "memory", "mem", "mb"),
    *("wait", "delay", "gap", "quality", "energy", "speed", "tokens", "fehler", "erreur"),
}
_VALUES = {"value", "result", "output", "outcome", "response", "score"}
_GRADES = {
    *("low", "high", "lowest", "least", "shortest", "small", "medium", "large", "big", "base"),
    *("on", "off", "no", "fast", "slow", "old", "new", "short", "long", "fixed"),
}


@functools.lru_cache(2**14)
def words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def stem(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def _is(pattern: str | re.Pattern[str], name: str) -> bool:
    return bool(re.fullmatch(pattern, words(name)))


def is_label(name: str) -> bool:
    return _is(_LABEL, name)


def is_sure_label(name: str) -> bool:
    return _is(_SURE_LABEL, name)


def is_label_or_setting(name: str) -> bool:
    """Such a column may number the runs, or hold a size or a stage of one."""
    return _is(r"(n|batch|step|iter|iteration)s?", name)


def is_seed(name: str) -> bool:
    return words(name).endswith(("seed", "random state", "rng"))


def is_bare_run(name: str) -> bool:
    """Whether it only numbers runs, and stands for no day, fold or data set."""
    return is_seed(name) or _is(r"(run|trial|rep|replication|replicate)( (id|no|number))?", name)


def is_case(name: str) -> bool:
    """Whether it names what every alternative is tried on, such as a data set."""
    return _is(rf"({_CASE})s?( name)?", name)


def is_question(name: str) -> bool:
    """Whether it names one of many things asked, so that repeats of one are not independent."""
    asked = rf"{_CASE}|prompt|example|game|env|environment|benchmark|topic|image"
    numbered = rf"({asked}|sample|case) ?(id|idx|index|no|number)|qid"
    return _is(rf"({asked})s?( name)?|{numbered}", name) and "weekday" not in words(name)


def is_fold(name: str) -> bool:
    return _is(r"((cv|k|outer|test) ?)?folds?( (id|idx|index|no|number))?|cv split", name)


def is_numbered_run(name: str) -> bool:
    return _is(rf"({_RUN}|{_CASE}|seed|split|sample|episode) ?\d+( .*)?", name)


def is_alternative(name: str) -> bool:
    return _is(rf"({_SURE_ALTERNATIVE}|name|variable|group|option|scenario)( id| name)?", name)


def is_sure_alternative(name: str) -> bool:
    return _is(rf"({_SURE_ALTERNATIVE})( id| name)?", name)


def is_one_alternative(name: str) -> bool:
    """As in "design 2" or "B"."""
    return _is(rf"({_SURE_ALTERNATIVE}|option)( ?\d+| \w+)", name) or name in set("ABCDEFGH")


def is_parameter(name: str) -> bool:
    """As tuners and experiment trackers head their inputs."""
    return bool(re.match(r"(params?|parameters|hp|hparams)[_./:]\D|config[./]\D", name))


def is_state(name: str) -> bool:
    """Whether it says how a run went, and not how well."""
    states = r"status|state|converged|ok|valid|finished|done|completed?|cached|warm ?up|timed ?out"
    return _is(rf"(run |exit )?({states})|(is|has|was) .*", name)


def is_summary(name: str) -> bool:
    return bool(_SUMMARY.fullmatch(name.rstrip(":")))


def starts_as_summary(name: str) -> bool:
    return bool(re.match(rf"(?:{_SUMMARY.pattern})\b", name.replace("_", " "), re.IGNORECASE))


def is_spread(name: str) -> bool:
    return _is(r"(.* )?(sd|std|st ?dev|std ?dev|stderr|sem|variance)( .*)?", name)


def is_value(name: str) -> bool:
    return words(name) in _VALUES or words(name) == "y"


def is_metric(name: str) -> bool:
    """Whether its cells say which measure a row holds."""
    metric = r"metric|measure|measurement|statistic|stat|kpi|indicator|metrik|kennzahl|m[eé]tri\w+"
    return _is(rf"({metric})( name)?", name)


def is_grade(name: str) -> bool:
    return words(name) in _GRADES


def measures(name: str) -> frozenset[str]:
    """The measures that it mentions. "low cost" describes an alternative, and mentions none."""
    found = set(words(name).split())
    if words(name).partition(" ")[0] in _GRADES - {"old", "new", "base"}:
        return frozenset()
    named = {"time" if word in _TIMES else word for word in found & _MEASURES}
    return frozenset(named or found & _VALUES)


def is_sure_measure(name: str) -> bool:
    return bool(measures(name) & _SURE_MEASURES)


def is_timing(name: str) -> bool:
    return measures(name) == {"time"} and " per " not in words(name)
