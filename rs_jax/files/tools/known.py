"""What each known tool writes. To add one, add an entry here and a sample to the tests."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from rs_jax.files.columns import Body
from rs_jax.files.options import Options
from rs_jax.files.tools import reshaping


class Tool(NamedTuple):
    """Fields are given as regular expressions between spaces, and nested ones as `outer.inner`."""

    name: str
    signature: str  # fields that all occur
    alternative: str | None = ""  # as many of these as it takes; None if a file holds only one
    key: str = ""  # fields that match runs across alternatives
    value: str = ""  # the user chooses if several fit
    unit: str = ""  # the field that gives it, or the unit itself
    measure: str = ""  # a field that says which measure a row holds, and so must not vary
    not_counted: Mapping[str, str] = {}  # a field, and the pattern of its cell in such rows
    lists: str = ""  # in JSON, the lists that lead to the runs, from the outside in
    file: str = ""  # the part of a path that names no alternative; a named group is a field
    reshape: Callable[[Body, Options, list[str]], Body | None] | None = None  # None: not its file
    for_runs: str = ""  # how to make it write several runs, if it need not


_NOT_ZERO = r"(?!0(\.0)?$).*"
# After a run, criterion's folder "base" is a copy of "new".
_CRITERION: dict[str, Any] = {"unit": "ns", "reshape": reshaping.per_iteration}
_CRITERION |= {"file": r"/(?:(?P<folder>base)|new)/\w+$", "not_counted": {"folder": "base"}}
# fmt: off
TOOLS = (
    Tool("a scikit-learn search", "split0_test_.+ split1_test_.+", key="split",
         reshape=reshaping.splits_as_rows),
    Tool("a NetLogo table", f"{reshaping.RUN} {reshaping.STEP}", reshape=reshaping.last_steps),
    Tool("a NetLogo summary", r"\[(run.number|reporter)\]", for_runs='export the "table" output'),
    Tool("hyperfine's export", "command times", "command", value="times", unit="s",
         not_counted={"exit_codes": _NOT_ZERO}, lists="results times",
         reshape=reshaping.numbered_commands),
    Tool("hyperfine's export", "command time_wall_clock", "command", value="time_wall_clock",
         unit="time_wall_clock.unit", lists="results measurements",
         not_counted={"exit_code": _NOT_ZERO}, reshape=reshaping.numbered_commands),
    Tool("hyperfine's summary", "command mean stddev user system", for_runs="use --export-json"),
    Tool("pytest-benchmark's export", r"name stats\.mean", "name fullname", value="seconds",
         lists="benchmarks stats.data", for_runs="use --benchmark-json or --benchmark-save-data"),
    Tool("Google Benchmark's output", "name real_time cpu_time time_unit", "name",
         value="real_time cpu_time", unit="time_unit",
         not_counted={"run_type": "aggregate", "error_occurred": "true", "skipped": "true",
                      "name": ".*_(BigO|RMS)"},
         for_runs="use --benchmark_repetitions=10, without --benchmark_report_aggregates_only"),
    Tool("Go benchmarks", "name iterations ns/op", "name pkg commit branch cpu", value="ns/op",
         for_runs="use go test -count 10"),
    Tool("criterion's samples", "sample_measured_value iteration_count", "function group value",
         value="sample_measured_value", **_CRITERION),
    Tool("criterion's samples", "iters times", None, value="times", **_CRITERION),
    Tool("JMH's results", "benchmark mode primaryMetric.scoreUnit",
         r"benchmark params\..+ threads jdkVersion jvm jvmArgs", value="score", measure="mode",
         unit="primaryMetric.scoreUnit", lists="primaryMetric.rawData(Histogram)?",
         for_runs="use -f 5, since each fork is a run and its iterations are not"),
    Tool("JMH's summary", "Benchmark Mode Samples Score Unit", for_runs="use -rf json"),
    Tool("ASlib's runs", "instance_id repetition algorithm runstatus", "algorithm",
         key="instance_id repetition", value="(?!instance_id|repetition|algorithm|runstatus).+",
         reshape=reshaping.failures_as_timeouts),
    Tool("automlbenchmark's results", "task framework fold result",
         "framework constraint version params", key="task fold", value="result", measure="metric",
         reshape=reshaping.with_metric),
    Tool("a Weka experiment", "Key_Dataset Key_Run Key_Scheme", "Key_Scheme Key_Scheme_options",
         key="Key_Dataset Key_Run Key_Fold",
         value="Percent_(in)?correct Corr.* Kappa.* Area.* F_measure .*_error .*Time_.*"),
    Tool("promptfoo's results", r"provider\.id prompt\.raw score success",
         "provider.id provider.label prompt.label promptIdx", key="testIdx question", value="score",
         not_counted={"failureReason": "2"}, reshape=reshaping.with_questions),
    Tool("lm-evaluation-harness samples", "doc_id filtered_resps", None, key="task doc_id",
         value=r"(?!doc_id|target|.*hash$|(doc|arguments)\.).+", measure="filter",
         file=r"samples_(?P<task>[^/]+)_\d{4}-\d\d-\d\dT[^/]*$"),
    Tool("a Stable-Baselines3 monitor", "r l t", None, value="r", file=r"(?<=/)\d+\.(?=monitor$)"),
)
# fmt: on


def recognise(fields: Collection[str], tools: Iterable[Tool] = TOOLS) -> Tool | None:
    for tool in tools:
        if all(any(map(re.compile(mark).fullmatch, fields)) for mark in tool.signature.split()):
            return tool
    return None
