"""One table in every format, and the exports of other tools."""

import gzip
import io
import json
import sys
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, linear_model, model_selection

from rs_jax.errors import InputError
from rs_jax.files import source
from rs_jax.files.tables import TIMINGS, read_table

NAMES, VALUES = ("Café", "b"), [[1.234, 2.25], [987, np.nan], [-3.5, 1e-7]]
WIDE = pd.DataFrame(VALUES, pd.Index([71, 9, 43], name="seed"), NAMES)
LONG = WIDE.reset_index().melt("seed", var_name="design", value_name="cost")
LINES = LONG.to_json(orient="records", lines=True)
NESTED = [
    {"in": {"design": d, "layers": [8, 8]}, "seed": s, "out": {"y": y}} for s, d, y in LONG.values
]
SAME = {
    **{orient: LONG.to_json(orient=orient) for orient in ("records", "columns", "split", "table")},
    "lines": LINES,
    "lines with remarks": f"```json\n// runs\n{LINES}```\n",
    "lines in UTF-16": LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "nested": json.dumps({"version": 2, "runs": NESTED}),
    "lists": json.dumps(WIDE.to_dict("list")),
    "rows": json.dumps([NAMES, *VALUES]),
    "gzipped lines": gzip.compress(LINES.encode()),
    "gzipped text": gzip.compress(LONG.to_csv().encode()),
    "long Parquet": LONG.to_parquet(row_group_size=2),
    "wide Parquet": WIDE.rename_axis("Saat").to_parquet(),
    "nested Parquet": pd.DataFrame(NESTED).to_parquet(row_group_size=2),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = json.dumps(content) if isinstance(content, dict | list) else content
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table", **options)

    return read


@pytest.mark.parametrize("form", SAME)
def test_every_format_gives_the_same_table(read, form):
    table = read(SAME[form])
    assert (table.names, table.paired) == (NAMES, True)
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[" * 100_000, "more than 20 deep"),
        ('{"a":' * 30 + "1" + "}" * 30, "more than 20 deep"),
        ('[{"a":' + "[" * 30 + "]" * 30 + "}]", "more than 20 deep"),
        ('{"a": 1}\n{"a":', "line 2"),
        ('{"a": 1}\n[1]', "record 2"),
        ("[]", "no results"),
        (SAME["gzipped text"][:-9], "damaged gzip"),
        (SAME["long Parquet"][:-9], "not a readable Parquet"),
    ],
    ids=range(8),
)
def test_damage_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_limit_stops_the_unpacking(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 2_000_000)
    packed = gzip.compress(b"1,2\n" * 250_000) * 50
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of 2 MB"):
        read(packed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000  # It unpacks to 50 MB.
    with pytest.raises(InputError, match="limit of 2 MB"):
        read(pd.DataFrame({"a": np.arange(300_000)}).to_parquet(compression="zstd"))


def test_parquet_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"\[parquet\]"):
        read(SAME["long Parquet"])


def workbook(*rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["a", "b"], [1.234, 2.125], [3.456, 1.5], *rows):
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def test_a_workbooks_numbers_are_not_parsed_again(read):
    assert read(workbook(), decimal=",").values[0].tolist() == [1.234, 2.125]
    assert read(workbook([1, "5,5"])).values[:, 1].tolist() == [2.125, 1.5, 5.5]


def test_a_formula_with_no_value_is_named(read):
    with pytest.raises(InputError, match=r"row 4, column 'b': '=A4\*2' is a formula"):
        read(workbook([1, "=A4*2"]))
    assert "row 4 (=SUM(A2:A3))" in read(workbook(["=SUM(A2:A3)", "=SUM(B2:B3)"])).notes[1]


def search(**options):
    features, labels = datasets.make_regression(30, 3, noise=9, random_state=0)
    grid = {"alpha": [0.1, 10], "fit_intercept": [True, False]}
    found = model_selection.GridSearchCV(linear_model.Ridge(), grid, cv=3, refit=False, **options)
    return found.fit(features, labels).cv_results_


def test_a_grid_search_gives_the_means_that_it_reports(read):
    results = search(return_train_score=True)
    frame = pd.DataFrame(results)
    for table in (
        read_table(results),
        read_table(frame),
        read(frame.to_csv()),
        read(frame.to_json()),
    ):
        assert (table.names, table.paired) == (tuple(map(str, results["params"])), True)
        assert_allclose(table.values.mean(axis=0), results["mean_test_score"])
    with pytest.raises(InputError, match="also differ in param_fit_intercept"):
        read_table(results, name_column="param_alpha")
    frame.loc[0, frame.columns.str.startswith("split")] = np.nan
    assert "fits all failed" in read_table(frame).notes[2]


def test_a_search_with_several_scorers_asks_for_one():
    results = search(scoring=["r2", "neg_mean_absolute_error"])
    with pytest.raises(InputError, match=r"--value-column \(r2, neg_mean_absolute_error\)"):
        read_table(results)
    for name in ("r2", "mean_test_r2"):
        means = read_table(results, value_column=name).values.mean(axis=0)
        assert_allclose(means, results["mean_test_r2"])


NETLOGO = """"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"
"fire.nlogo"
"sweep"
"01/02/2025 10:00:00:000 +0000"
"min-pxcor","max-pxcor","min-pycor","max-pycor"
"-9","9","-9","9"
"[run number]","density","wind?","size","[step]","burned"
"""


def test_behavior_space_gives_each_runs_last_step(read):
    rows = [
        f'"{run}","{57 + run // 4}","{str(run % 4 < 2).lower()}","5","{step}","{10 * run + step}"\n'
        for step in range(4)
        for run in range(8)
        if step < 3 + run % 2
    ]
    table = read(NETLOGO + "".join(rows))
    assert (table.names[1], table.paired) == ("density=57, wind?=false", False)
    assert table.values.tolist() == [[2, 22, 42, 62], [13, 33, 53, 73]]
    assert read(NETLOGO + "".join(rows), where={"[step]": 0}).values[0].tolist() == [0, 20, 40, 60]


def test_hyperfine(read):
    results = [
        {"command": "a", "mean": 2, "user": 0.5, "times": [1.5, 2.5], "exit_codes": [0, 0]},
        {"command": "b", "mean": 3, "user": 0.7, "times": [4, 0.1, 5], "exit_codes": [0, 1, 0]},
    ]
    for options in ({"where": {"exit_codes": 0}}, {}):
        table = read({"results": results}, **options)
        assert (table.values.tolist(), table.paired) == ([[1.5, 4], [2.5, 5]], False)
    assert {TIMINGS, "Left out the rows where exit_codes is 1: 1, of b."} < {*table.notes}
    assert read({"results": results}, ignore="exit_codes").values[:, 1].tolist() == [4, 0.1, 5]
    assert read({"results": results[:1] * 2}).names == ("a (1)", "a (2)")
    with pytest.raises(InputError, match="--export-json"):
        read("command,mean,stddev,median,user,system,min,max\na,2,1,2,1,0,1,3\nb,3,1,3,1,0,2,4\n")


def test_pytest_benchmark(read):
    benchmarks = [
        {"name": f"test[{n}]", "params": {"n": n}, "stats": {"mean": 2.0 * n, "data": [n, 3.0 * n]}}
        for n in (1, 2)
    ]
    table = read({"machine_info": {"cpu": {"count": 2}}, "benchmarks": benchmarks})
    assert (table.names, table.values.tolist()) == (("test[1]", "test[2]"), [[1, 2], [3, 6]])
    for benchmark in benchmarks:
        del benchmark["stats"]["data"]
    with pytest.raises(InputError, match="--benchmark-save-data"):
        read({"benchmarks": benchmarks})


def test_google_benchmark_without_aggregates_errors_or_mixed_units(read):
    fields = ["name", "iterations", "real_time", "cpu_time", "time_unit", "error_occurred"]
    rows = [
        *(["a/8", 70, time, 1.5, "ns", None] for time in (900.5, 800.5)),
        ["a/8_mean", 2, 850.5, 1.5, "ns", None],
        ["a/8_cv", 2, 0.1, 0.1, None, None],
        *(["b", 90, time, 1.5, "us", None] for time in (1.5, 2.5)),
        ["broken", 0, 0, 0, "ns", True],
    ]
    frame = pd.DataFrame(rows, columns=fields)
    kinds = np.where(frame.iterations == 2, "aggregate", "iteration")
    as_json = {"context": {}, "benchmarks": frame.assign(run_type=kinds).to_dict("records")}
    for content in (
        as_json,
        "Running ./b\nLoad Average: 1.5, 1.6, 0.7\n" + frame.to_csv(index=False),
    ):
        table = read(content, value_column="real_time")
        assert (table.names, table.values.tolist()) == (
            ("a/8", "b"),
            [[900.5, 1500], [800.5, 2500]],
        )
    with pytest.raises(InputError, match="--benchmark_repetitions"):
        read(frame[1:5].to_csv(index=False))


def test_any_list_of_runs_beside_its_average_is_read(read):
    runs = [
        {"tool": "a", "typical": 2, "xs": [1.5, 2.5]},
        {"tool": "b", "typical": 3.5, "xs": [3, 4]},
    ]
    table = read({"runs": runs})
    assert (table.names, table.values.tolist()) == (("a", "b"), [[1.5, 3], [2.5, 4]])
