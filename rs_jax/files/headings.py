"""What a heading suggests. Words settle only what a table's structure leaves open."""

import functools
import re
from collections.abc import Callable

_RUN = r"rep|repl|replication|replicate|repetition|repeat|run|trial|iter|iteration|fold|resample"
_CASE = (
    r"data ?set|problem|task|question|item|instance|subject|patient|participant|query|sentence"
    r"|doc|document|segment|test ?case|weekday"
)
_SURE_ALTERNATIVE = (
    r"alternative|alt|system|design|model|policy|method|treatment|variant|arm|config|cfg"
    r"|configuration|algorithm|algo|alg|candidate|strategy|solver|classifier|variation"
)
PARAMETER = r"((params?|parameters|hp|hparams)[_./:]|config[./])\D.*"  # as tuners head inputs
_ASKED = rf"{_CASE}|prompt|example|game|env|environment|benchmark|topic|image"
_COUNT = (
    r"(n|num|nb|number|count)( .*)?"
    r"|(.* )?(count|size|rank|(iteration|sample|thread|core|worker|epoch|step|run|user|visitor)s)"
)
_SUMMARY = (
    r"(grand |sub)?totals?|sum|mean|average|avg|median|min|max|count|sd|std|st[.d]? ?dev|variance"
)
_STATE = r"status|state|converged|ok|valid|finished|done|completed?|cached|warm ?up|timed ?out"
_ASPECT = rf"train(ing)?|test|val(id|idation)?|eval|dev|fit|cpu|real|wall|user|sys|norm|{_SUMMARY}"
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
    *("converted", "conversion", "clicked", "purchased", "retained", "retention", "churned"),
    *("kosten", "genauigkeit", "durchsatz", "coût", "coste", "costo", "exactitud"),
}
_MEASURES = _SURE_MEASURES | {
    *("precision", "error", "errors", "mse", "mae", "roc", "sens", "spec", "memory", "mem", "mb"),
    *("wait", "delay", "gap", "quality", "energy", "speed", "tokens", "fehler", "erreur"),
    *("entropy", "kl", "lr", "return", "length", "len", "em", "rouge", "rouge1", "rougel", "ndcg"),
    *("mrr", "mcc", "sensitivity", "specificity", "rate", "rss", "steps", "passed", "success"),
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


def _any_of(*patterns: str) -> Callable[[str], bool]:
    """A test of whether a heading's words, in lower case between spaces, fit one of these."""
    return lambda name: any(re.fullmatch(pattern, words(name)) for pattern in patterns)


# Labels of runs.
is_label = _any_of(
    rf"({_RUN}|sample|obs|observation|row|draw|batch|block|split|instance|step|epoch|episode|n|#"
    r"|year|month|week|day|hour|datetime|random state|rng|crn|stream|unnamed \d+)s?( #)?",
    r"(.* )?(id|uuid|hash|seed|index|idx|date|timestamp)|(id|seed) ?\d+",
    rf"({_RUN}|{_CASE}|user|job|session|customer|visitor|order|row|sample|test|q|u)id",
    rf"(({_RUN}|sample|row) ?)?(number|num|no|nr)|(user|customer|account|visitor)( n(umber|o))?",
)
is_sure_label = _any_of("seed|date|datetime|timestamp|time stamp|replication|id|index")
is_label_or_setting = _any_of("(n|batch|step|epoch|iter|iteration)s?")
is_stage = _any_of("(.* )?((time)?step|epoch|iter|iteration|generation|episode|tick)")
is_seed = _any_of(_SEED := ".*(seed|random state|rng)")
is_bare_run = _any_of(_SEED, "(run|trial|rep|replication|replicate)( (id|no|number))?")  # no day
is_numbered_run = _any_of(rf"({_RUN}|{_CASE}|seed|split|sample|episode) ?\d+( .*)?")
is_fold = _any_of("((cv|k|key|outer|test) ?)?folds?( (id|idx|index|no|number))?|cv split")
is_case = _any_of(f"({_CASE})s?( name)?")  # what every alternative is tried on
is_question = _any_of(  # one of many things asked, so that repeats of one are not independent
    f"(?!weekday)(key )?({_ASKED})s?( name)?|({_ASKED}|sample|case) ?(id|idx|index|no|number)|qid"
)
# Alternatives and settings.
is_alternative = _any_of(
    f"({_SURE_ALTERNATIVE}|name|variable|group|bucket|option|scenario)( id| name)?"
)
is_sure_alternative = _any_of(f"({_SURE_ALTERNATIVE})( id| name)?")
is_baseline = _any_of("(.* )?(base(line)?|ref(erence)?|control|chance|random|naive|default)( .*)?")
is_count = _any_of(_COUNT)  # of what was measured or used, and not of how well that went
is_setting = _any_of(_COUNT, "k|lr|learning rate|alpha|gamma|depth|load|scale|gpus|nodes")
is_grade = _any_of(*_GRADES)
# Results.
is_value = _any_of(*_VALUES, "y")
is_state = _any_of(f"(run |exit )?({_STATE})|(is|has|was) .*")  # how a run went, and not how well
is_total = _any_of(_SUMMARY, "diff|difference|delta")
starts_as_summary = _any_of(f"({_SUMMARY})( .*)?")
is_average = _any_of("(.* )?(mean|avg|average)( .*)?")
is_spread = _any_of("(.* )?(sd|std|st ?dev|std ?dev|stderr|sem|variance)( .*)?")
is_aspect = _any_of(f"(({_ASPECT}) ?)*")  # how a measure was taken, as "train" in "train_loss"
is_metric = _any_of(  # its cells say which measure a row holds
    r"(metric|measure|measurement|statistic|stat|kpi|indicator|metrik|kennzahl|m[eé]tri\w+)( name)?"
)


def is_parameter(name: str) -> bool:
    return bool(re.match(PARAMETER, name))


def is_one_alternative(name: str) -> bool:
    """As in "design 2" or "B"."""
    return _any_of(rf"({_SURE_ALTERNATIVE}|option)( ?\d+| \w+)")(name) or name in set("ABCDEFGH")


def is_summary(name: str) -> bool:
    return bool(re.fullmatch(_SUMMARY, name.rstrip(":"), re.IGNORECASE))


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
    is_unit = bool(re.fullmatch(r"([num]?s|second)(/op)?", name))
    return is_unit or (measures(name) == {"time"} and " per " not in words(name))
