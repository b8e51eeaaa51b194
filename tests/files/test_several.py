"""A folder, a pattern or a list of paths, with a file for each alternative."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rs_jax as rs
from rs_jax.files import source

TOOLS = Path(__file__).with_name("tools")
VALUES = np.random.default_rng(0).normal([5, 6, 7], 1, (6, 3)).round(3)
SEEDS = [2**62 + k for k in (7, 3, 9, 1, 4, 8)]


@pytest.fixture
def write(tmp_path):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path

    return write


def column(k):
    return "".join(f"{value}\n" for value in VALUES[:, k])


def keyed(k):
    return pd.DataFrame({"seed": SEEDS, "cost": VALUES[:, k]}).sample(frac=1, random_state=k)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("a.txt b.txt c", "a b c"),
        ("out_a_all.csv out_b_all.csv out_c_c_all.csv", "a b c_c"),
        ("lr_0.1.csv lr_0.25.csv lr_0.5", "lr_0.1 lr_0.25 lr_0.5"),
        ("-1.csv 1.csv _2.csv", "-1 1 2"),
        ("run1.dat run2.dat run3.dat", "run1 run2 run3"),
        ("a/x/2024.log b/x/2025.log c/x/2026.log", "a b c"),
        ("a/x.csv a/y.csv b/x.csv", "a/x a/y b/x"),
        ("lr=1/runs.csv lr=2/runs.csv lr=3/runs.csv", "lr=1 lr=2 lr=3"),
        ("a/part-0.csv b/part-0.csv c/part-0.csv", "a b c"),
    ],
)
def test_alternatives_are_named_by_what_differs_in_the_paths(write, paths, names):
    folder = write({path: column(k) for k, path in enumerate(paths.split())})
    write({"README.txt": "About", ".git/x.txt": "1\n", "_SUCCESS": "", "plot.png": "?"})
    listed = [folder / path for path in paths.split()]
    for given in (folder, str(folder), listed):
        table = rs.read_table(given)
        assert (table.names, table.paired) == (tuple(names.split()), False)
        assert_array_equal(table.values, VALUES)


def test_files_of_any_format_are_paired_by_their_key(write):
    files = {
        "a.csv.gz": gzip.compress(keyed(0).to_csv(index=False).encode()),
        "b.jsonl": keyed(1).to_json(orient="records", lines=True),
        "c.parquet": keyed(2)[["cost", "seed"]].to_parquet(index=False),
    }
    table = rs.read_table(write(files) / "[abc].*")
    assert (table.names, table.paired) == (("a", "b", "c"), True)
    assert_array_equal(table.values[[table.row_keys.index(str(seed)) for seed in SEEDS]], VALUES)


def test_every_caller_takes_several_files(write, cli):
    folder = write({f"{name}.csv": keyed(k).to_csv(index=False) for k, name in enumerate("abc")})
    paths, means = sorted(map(str, folder.iterdir())), VALUES.mean(axis=0)
    for given in (folder, paths):
        assert_allclose(rs.compare(given).mean, means)
        assert_allclose(rs.compare(given, objective="cost").mean, means)
        assert_allclose(rs.problems.replay(given).mean, means, rtol=1e-6)
        assert_allclose(rs.Selector(list("abc"), 1, observations=given).verdict().mean, means)
    printed = json.loads(cli("compare", *paths, "--json").stdout)
    assert (printed["best"], printed["paired"]) == ("c", True)


def test_a_file_for_each_seed_is_a_run_and_no_alternative(write):
    cells = np.ndenumerate(VALUES)
    folder = write({f"{'abc'[k]}/seed_{s}/r.json": f'{{"acc": {x}}}' for (s, k), x in cells})
    assert_array_equal((table := rs.read_table(folder)).values, VALUES)
    assert (table.names, table.paired) == (("a", "b", "c"), True)


def test_files_that_only_number_folds_are_one_table(write):
    rows = (pd.DataFrame({"clf": list("abc"), "acc": row}) for row in VALUES)
    table = rs.read_table(
        write({f"fold{k}.csv": x.to_csv(index=False) for k, x in enumerate(rows)})
    )
    assert table.names == ("a", "b", "c")
    assert_array_equal(table.values, VALUES)


def test_the_episodes_of_one_seed_count_as_one_run(write):
    def monitor(mean):
        return "r,l,t\n" + "".join(f"{mean + step},9,{k}.5\n" for k, step in enumerate((-1, 0, 1)))

    cells = np.ndenumerate(VALUES[:3])
    folder = write({f"{'abc'[k]}_seed{s}/0.monitor.csv": monitor(x) for (s, k), x in cells})
    assert rs.compare(folder).error_probability == pytest.approx(
        rs.compare(VALUES[:3]).error_probability
    )


def test_files_that_name_alternatives_themselves_are_asked_about(write):
    rows = (pd.DataFrame({"model": list("abc"), "acc": row}) for row in VALUES)
    folder = write(
        {f"{day}.csv": x.to_csv(index=False) for day, x in zip("uvwxyz", rows, strict=True)}
    )
    with pytest.raises(rs.InputError, match="also differ in model"):
        rs.read_table(folder)
    assert_array_equal(rs.read_table(folder, name_column="model", pair_by="file").values, VALUES)


def test_a_models_tasks_are_matched_by_task_and_question(tmp_path):
    shutil.copytree(TOOLS / "lm_eval", tmp_path, dirs_exist_ok=True)
    for file in tmp_path.glob("*/samples_*"):
        shutil.copy(file, file.with_name(file.name.replace("sums", "more_sums")))
    verdict = rs.compare(table := rs.read_table(tmp_path, value_column="acc"))
    assert (table.values.shape, table.paired) == ((20, 3), True)
    assert not any("averaged" in note for note in verdict.notes)
    with pytest.raises(rs.InputError, match="of one alternative"):
        rs.read_table(tmp_path / "acme__finch-1b", value_column="acc")


def test_criterions_folder_counts_no_copy(write):
    def samples(ns):
        return json.dumps({"iters": [10, 20], "times": [10 * ns, 20 * ns + 20]})

    files = {
        f"{f}/{d}/sample.json": samples(x) for f, x in (("a", 3), ("b", 5)) for d in ("new", "base")
    }
    table = rs.read_table(write(files | {"a/new/tukey.json": "[1, 2, 3, 4]"}))
    assert (table.names, table.values.tolist()) == (("a", "b"), [[3, 5], [4, 6]])


def test_one_benchmark_before_and_after_is_named_by_its_files(write):
    files = {
        f"{name}.txt": f"BenchmarkSum-2 9 {x} ns/op\n" * 2 for name, x in (("new", 3), ("old", 5))
    }
    assert rs.read_table(write(files)).names == ("new", "old")


@pytest.mark.parametrize("partitions", [["model"], ["seed"], ["model", "seed"]])
def test_a_partitioned_parquet_folder_is_one_table(tmp_path, partitions):
    long = pd.concat(keyed(k).assign(model=name) for k, name in enumerate(["a/1", "b 2", "c=3"]))
    for half in (long[::2], long[1::2]):
        half.to_parquet(tmp_path, partition_cols=partitions, index=False)
    table = rs.read_table(tmp_path)
    found = pd.DataFrame(table.values, table.row_keys, table.names)
    assert_array_equal(found.loc[map(str, SEEDS), ["a/1", "b 2", "c=3"]], VALUES)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": "x\n1\n2\n3\n", "b.csv": "x\n1\noops\n3\n"}, r"row 3 of \S+b.csv, column 'x'"),
        ({"a.csv": "x\n1\n2\n", "b.csv": ""}, "b.csv: it is empty"),
        ({"a.csv": "loss\n1\n2\n", "b.csv": "accuracy\n1\n2\n"}, "different columns"),
        ({"a.csv": "x,y\n1,2\n", "a.json": '{"lr": 1}'}, "different columns"),
        ({"a.csv": "x,x\n1,2\n", "b.csv": "x,x\n1,2\n"}, "same name"),
        ({"a/m.csv": "r,l,t\n1,2,3\n", "b/m.csv": "r,l,t\n"}, "b/m.csv: it has a header but no"),
        ({"a.csv": "time_ms\n1\n2\n", "b.csv": "time_s\n1\n2\n"}, "different columns"),
        ({"a.csv": "1\n2\n", "a.txt": "1\n2\n"}, "only in their endings"),
        ({"a.png": "?"}, "no file of a kind"),
    ],
)
def test_no_alternative_is_lost_in_silence(write, files, message):
    with pytest.raises(rs.InputError, match=message):
        rs.read_table(write(files))


def test_a_path_wins_over_a_pattern_and_a_pattern_must_match(write):
    folder = write({"a[1].csv": "x,y\n1.5,2\n3,4\n", "a1.csv": "1\n"})
    assert rs.read_table(folder / "a[1].csv").names == ("x", "y")
    with pytest.raises(rs.InputError, match="No such file"):
        rs.read_table(folder / "*.json")


def test_the_limits_hold_for_all_files_together(write, monkeypatch):
    folder = write({f"{name}.txt": column(0) for name in "abc"})
    for limit, size in (("MAX_CELLS", 15), ("MAX_BYTES", 80)):
        monkeypatch.setattr(source, limit, size)
        assert "give a folder" in " ".join(rs.read_table(folder / "a.txt").notes)
        with pytest.raises(rs.InputError, match="over the limit"):
            rs.read_table(folder)
        monkeypatch.undo()


def test_what_differs_beside_partitions_names_alternatives(write):
    cells = np.ndenumerate(VALUES)
    files = {f"{'abc'[k]}/seed={s}/data_0.parquet": pd.DataFrame({"y": [x]}) for (s, k), x in cells}
    table = rs.read_table(write({name: frame.to_parquet() for name, frame in files.items()}))
    assert (table.names, table.paired) == (("a", "b", "c"), True)
    assert_array_equal(table.values, VALUES)


def test_one_column_may_have_an_index_its_own_name_or_decimal_commas(write):
    series = {name: pd.Series(VALUES[:, k], name="wait") for k, name in enumerate("abc")}
    forms = {
        "indexed": lambda name, x: x.sort_values().to_csv(),
        "named": lambda name, x: x.rename(name).to_csv(index=False),
        "commas": lambda name, x: x.to_csv(index=False, header=False).replace(".", ","),
    }
    for form, text in forms.items():
        folder = write({f"{form}/{name}.csv": text(name, x) for name, x in series.items()}) / form
        table = rs.read_table(folder, decimal="," if form == "commas" else None)
        assert_allclose(table.values.mean(axis=0), VALUES.mean(axis=0))
