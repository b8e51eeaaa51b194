"""Each known tool's sample in `tools/`, against `tools/expected.json`, and the formats' corners."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rs_jax as rs
from rs_jax.files.tables import TIMINGS

FOLDER = Path(__file__).with_name("tools")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
READABLE = [name for name, entry in EXPECTED.items() if "means" in entry]


def assert_expected(table, entry):
    def place(wanted):  # The spelling of joined names is free.
        words = [{*re.split("[ =]", name.replace(", ", " "))} for name in table.names]
        matches = [k for k, own in enumerate(words) if {*re.split("[ =]", wanted)[::2]} <= own]
        return table.names.index(wanted) if wanted in table.names else matches[0]

    values = table.values[:, list(map(place, entry["names"]))]
    assert (len(table.names), table.paired) == (len(entry["names"]), entry["paired"])
    assert (~np.isnan(values)).sum(axis=0).tolist() == entry["runs"]
    assert_allclose(np.nanmean(values, axis=0), entry["means"], rtol=1e-6)
    assert re.fullmatch(r"Alternatives: .+\. Runs: .+\. Value: .+\.", table.notes[0])


@pytest.mark.parametrize("name", READABLE)
def test_with_its_options_a_sample_gives_the_table(name):
    assert_expected(rs.read_table(FOLDER / name, **EXPECTED[name]["options"]), EXPECTED[name])


@pytest.mark.parametrize("name", EXPECTED)
def test_without_them_it_gives_the_same_or_safe_advice(name):
    entry = EXPECTED[name]
    try:
        table = rs.read_table(FOLDER / name)
    except rs.InputError as error:
        message = str(error)
    else:
        return assert_expected(table, entry)
    assert not [advice for advice in entry.get("never_suggest", ()) if advice in message]
    if "refuse" in entry:
        assert "of one alternative; give a folder" in message
    else:
        assert any(f"--{flag.replace('_', '-')}" in message for flag in entry["options"])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "output").write_text(text, "utf-8")
        return rs.read_table(tmp_path / "output", **options)

    return read


def runs(table):
    return {
        name: x[~np.isnan(x)].tolist() for name, x in zip(table.names, table.values.T, strict=True)
    }


GO = """goos: linux
pkg: example.org/a
BenchmarkSum-2   \t 2000\t 81.5 ns/op\t 16 B/op
BenchmarkSum-2   \tsetup: n is 1
setup: n is 2000
    2000\t 85.5 ns/op\t 18 B/op
--- BENCH: BenchmarkSum-2
    sum_test.go:7: 3 items
BenchmarkSum-2   \t--- FAIL: BenchmarkSum-2
pkg: example.org/b
BenchmarkSum
BenchmarkSum-2   \t 900\t 1.5e+03 ns/op\t 0 B/op
BenchmarkSum-2   \t 900\t 1400 ns/op\t 0 B/op
PASS
"""


def test_go_benchmarks_that_print_fail_or_share_a_name(read):
    cut = [GO[start : start + 7] for start in range(0, len(GO), 7)]
    events = [{"Time": "t", "Action": "output", "Package": "p", "Output": part} for part in cut]
    as_json = "\n".join(json.dumps(event, separators=",:") for event in events)
    for text in (GO, GO.replace("\n", "\r\n"), as_json):
        assert runs(read(text)) == {"example.org/a": [81.5, 85.5], "example.org/b": [1500, 1400]}
    assert read(GO, value_column="B/op").values.tolist() == [[16, 0], [18, 0]]
    with pytest.raises(rs.InputError, match="-count 10"):
        read("BenchmarkA 10 5.5 ns/op\nBenchmarkB 10 6.5 ns/op\n")


def test_go_lines_may_still_be_read_as_columns(read):
    text = "BenchmarkA 10 5.5 ns/op\nBenchmarkB 30 6.5 ns/op\n" * 2
    assert read(text, name_column=1, value_column=3).values.tolist() == [[5.5, 6.5]] * 2


def jmh(name, unit, mode="avgt", **data):
    return {"benchmark": name, "mode": mode, "primaryMetric": {"scoreUnit": unit, **data}}


def test_jmh_has_a_run_for_each_fork_in_one_unit_and_mode(read):
    slow = jmh("slow", "us/op", rawData=[[1, 2], [3, 5], ["NaN", 1]])
    timed = [jmh("fast", "ns/op", rawData=[[10, 20], [30, 50]]), slow]
    assert runs(read(timed)) == {"fast": [15, 40], "slow": [1500, 4000]}
    rates = [jmh(unit, f"ops/{unit}", "thrpt", rawData=[[2], [4]]) for unit in ("s", "ms")]
    assert runs(read(rates)) == {"s": [2, 4], "ms": [2000, 4000]}
    assert TIMINGS in read(timed).notes and TIMINGS not in read(rates).notes
    with pytest.raises(rs.InputError, match="--where mode=avgt, --where mode=thrpt"):
        read(timed + rates)
    assert runs(read(timed + rates, where={"mode": "thrpt"})) == runs(read(rates))
    forks = [[[[1, 3], [5, 1]], [[7, 1]]], [[[2, 9]]]]
    assert runs(read([jmh("a", "ns/op", "sample", rawDataHistogram=forks)])) == {"a": [3, 2]}
    with pytest.raises(rs.InputError, match="-f 5"):
        read([jmh(name, "ns/op", rawData=[[1, 2, 3]]) for name in "ab"])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("Benchmark,Mode,Threads,Samples,Score,Unit\na,avgt,1,5,1.5,ns/op\n", "-rf json"),
        ('"[run number]","1","2"\n"cars","5","6"\n"[steps]","9","9"\n', '"table" output'),
    ],
)
def test_a_summary_is_refused_with_the_way_to_get_runs(read, text, advice):
    with pytest.raises(rs.InputError, match=advice):
        read(text)


def test_a_solver_that_crashes_at_once_is_not_fast(read):
    header = (FOLDER / "algorithm_runs.arff").read_text().partition("@DATA")[0]
    rows = "% a remark\n'p, 1',1,a,5.5,ok\n'p, 1',1,\"b\",0.1,crash\n"
    rows += "q,1,a,60,timeout\nq,1,b,?,memout\n"
    assert runs(table := read(f"{header}@DATA\n{rows}")) == {"a": [5.5, 60], "b": [60, 60]}
    assert table.row_keys == ("p, 1", "q")
    assert runs(read(f"{header}@DATA\n{rows}", ignore="runstatus"))["b"] == [0.1]
    with pytest.raises(rs.InputError, match="sparse"):
        read(header + "@DATA\n{0 p, 3 1.5}\n")


def test_wekas_csv_tells_schemes_apart_by_their_options(read):
    text = "Key_Dataset,Key_Run,Key_Scheme,Key_Scheme_options,Number_correct,Percent_correct\n"
    schemes = ["J48,'-C 0.1,2'", "J48,'-C 0.5'", "ZeroR,''"]
    text += "".join(
        f"'Bob\\'s, 1',{r},{s},7,{k}{r}\n" for k, s in enumerate(schemes) for r in (1, 2)
    )
    assert runs(read(text)) == {
        "Key_Scheme=J48, Key_Scheme_options=-C 0.1,2": [1, 2],
        "Key_Scheme=J48, Key_Scheme_options=-C 0.5": [11, 12],
        "Key_Scheme=ZeroR": [21, 22],
    }


def test_automlbenchmark_never_pools_metrics_though_no_column_names_them():
    frame = pd.read_csv(FOLDER / "automl_results.csv").drop(columns="metric")
    frame["result"] = frame.result.abs().where(frame.auc.notna(), frame.logloss)
    with pytest.raises(rs.InputError, match="any of --where") as refusal:
        rs.read_table(frame)
    assert rs.read_table(frame, value_column="acc").values.shape == (12, 3)
    condition = shlex.split(str(refusal.value).partition("any of --where")[2])[0].rstrip(",")
    assert_expected(rs.read_table(frame, where=condition), EXPECTED["automl_results.csv"])


def test_promptfoo_leaves_out_errors_and_knows_repeated_questions(read):
    document = json.loads((FOLDER / "promptfoo.json").read_text())
    rows = document["results"]["results"]
    rows += [row | {"testIdx": row["testIdx"] + 6} for row in rows]
    rows[0] |= {"failureReason": 2, "score": 0}
    table = read(document)
    assert [len(each) for each in runs(table).values()] in ([11, 12], [12, 11])
    assert any("each of the 6 counts as one run" in note for note in rs.compare(table).notes)


def test_a_halving_round_may_be_chosen_by_either_column():
    path = FOLDER / "halving_search.csv"
    first = rs.read_table(path, where={"iter": 0})
    assert first.values.shape == (4, 9)
    assert runs(first) == runs(rs.read_table(path, where={"n_resources": 120}))


def test_a_netlogo_table_keeps_its_seeds_and_moved_columns_are_asked_about():
    frame = pd.read_csv(FOLDER / "netlogo_resaved.csv", index_col=0)
    frame.insert(1, "my-seed", (frame["[run number]"] - 1) % 5)
    assert rs.read_table(frame).paired
    with pytest.raises(rs.InputError):
        rs.read_table(frame[sorted(frame.columns)])


def test_monitors_that_were_joined_are_named_by_their_own_column():
    files = {f.stem: pd.read_csv(f, skiprows=1) for f in (FOLDER / "monitor_files").iterdir()}
    table = rs.read_table(pd.concat(frame.assign(algo=name) for name, frame in files.items()))
    assert runs(table) == {name: frame.r.tolist() for name, frame in files.items()}


def test_markdown_around_and_within_a_table(read):
    table = "\x1b[1ma\x1b[0m | b \\| c\n--- | :-:\n**1.5** | 2\n3 | `4.5`\n"
    assert runs(read(f"# Runs\n\nSome words, and more.\n\n{table}\nThe end.\n")) == {
        "a": [1.5, 3],
        "b | c": [2, 4.5],
    }
    two = f"{table}\n{table.replace('a', 'x')}"
    with pytest.raises(rs.InputError, match=r"several tables.* --header"):
        read(two)
    assert read(two, header=6).names[0] == "x"


@pytest.mark.parametrize(
    ("name", "cell", "options"),
    [
        ("gbench_skipped.csv", "1.29543", {"value_column": "real_time"}),
        ("criterion_raw.csv", "2213205.0", {}),
        ("algorithm_runs.arff", "17.47", {}),
        ("netlogo_from_r.csv", "\n2,", {}),
    ],
)
def test_a_faulty_cell_is_reported_though_its_column_is_converted(read, name, cell, options):
    with pytest.raises(rs.InputError, match="'oops' is not a finite number"):
        read(
            (FOLDER / name).read_text().replace(cell, re.sub(r"[\d.]+", "oops", cell), 1), **options
        )


def test_the_folds_of_a_few_tasks_are_still_corrected():
    table = rs.read_table(FOLDER / "automl_results.csv", where={"metric": "auc"})
    noticed, told, plain = (rs.compare(table, folds=k).error_probability for k in (None, 4, 0))
    assert noticed == told > plain


def test_netlogo_tables_that_were_respelled_reordered_or_joined():
    frame = pd.read_csv(FOLDER / "netlogo_resaved.csv", index_col=0)
    plain = frame.set_axis(["run_number", "width", "crowd", "step", "count_escaped"], axis=1)
    moved = frame[["[run number]", "[step]", "exit-width", "count escaped"]]
    joined = frame.assign(**{"[run number]": (frame["[run number]"] - 1) % 5})
    for data, options in ((plain, {}), (moved, {"name_column": "exit-width"}), (joined, {})):
        assert_expected(rs.read_table(data, **options), EXPECTED["netlogo_resaved.csv"])


def test_go_and_jmh_tell_configurations_apart(read):
    blocks = (f"commit: {name}\n" + f"BenchmarkA 9 {k} ns/op\n" * 2 for k, name in enumerate("ab"))
    assert runs(read("".join(blocks))) == {"a": [0, 0], "b": [1, 1]}
    forks = [jmh("a", "s/op", rawData=[[1], [2]]) | {"jvmArgs": [gc, "-x"]} for gc in ("G1", "Z")]
    assert len(read(forks).names) == 2


def test_no_row_of_a_markdown_table_or_a_spaced_arff_file_is_lost(read):
    wanted = {"a": [1.5, 3], "b": [2, 4.5]}
    assert runs(read("|a|b|\n|-|-|\n|1.5|2|\n\n<!-- later -->\n|3|4.5|\n")) == wanted
    header = "@relation x\n@attribute a real\n@attribute b real\n@data\n"
    assert runs(read(header + "1.5 2\n3  4.5\n")) == wanted


@pytest.mark.parametrize("arm", ["variant", "treatment", "variation_id"])
@pytest.mark.parametrize("words", [(0, 1), ("N", "Y"), ("f", "t")])
def test_an_ab_test_with_numbered_arms(arm, words):
    rng = np.random.default_rng(0)
    arms, bought = rng.integers(0, 2, (2, 40))
    ids = rng.choice(10**5, 40, replace=False)
    table = rs.read_table({"customer_number": ids, arm: arms, "purchased": np.take(words, bought)})
    assert runs(table) == {str(k): bought[arms == k].tolist() for k in (0, 1)}
