"""A small file cannot fill the memory, and keys stay exact in every format."""

import decimal
import io
import json
import os
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rs_jax as rs
from rs_jax.files import formats, source

LONG_TEXT = "1" * 10_000
POOLS = []  # Arrow's buffers must not outlive their pool.


def parquet(table, **options):
    pq.write_table(table, saved := io.BytesIO(), compression="zstd", **options)
    return saved.getvalue()


def repeated(cell, kind=None, **options):
    """100 MB once every cell is written out."""
    column = pa.chunked_array([pa.array([cell] * 100, kind)] * 100)
    return parquet(pa.table({"a": column}), write_statistics=False, **options)


def workbook(edit):
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in [["a", "b"], [1.5, 2], [3, 4]]:
        book.active.append(row)
    book.active["A1048576"] = 0.5
    book.save(saved)
    with zipfile.ZipFile(saved) as before, zipfile.ZipFile(edited, "w") as after:
        for name in before.namelist():
            after.writestr(name, edit(before.read(name)))
    return edited.getvalue()


MANY_SETTINGS = {"command": "a", "parameters": dict.fromkeys(range(900)), "times": [1] * 9000}
DELTA = {"use_dictionary": False, "column_encoding": {"a": "DELTA_BYTE_ARRAY"}}
EXPANDING = {
    "fixed-size bytes": lambda: repeated(LONG_TEXT.encode(), pa.binary(10_000)),
    "one long number": lambda: repeated(LONG_TEXT),
    "lists": lambda: repeated([LONG_TEXT]),
    "records in records": lambda: repeated({"x": {"y": LONG_TEXT}}),
    "maps": lambda: repeated([("k", LONG_TEXT)], pa.map_(pa.string(), pa.string())),
    "shared prefixes": lambda: repeated(LONG_TEXT, **DELTA),
    "JSON cells": lambda: repeated(LONG_TEXT, pa.json_()),
    "quoted cells": lambda: b'"",' * 400_000,
    "spaced cells": lambda: b"12 " * 400_000,
    "Markdown": lambda: b"a|b\n---|---\n" + b"12|" * 400_000,
    "ARFF": lambda: b"@relation x\n@attribute a real\n@data\n" + b"12," * 400_000,
    "columns": lambda: b"1," * 60_000,
    "a tool's settings": lambda: json.dumps({"results": [MANY_SETTINGS]}).encode(),
    "nested JSON": lambda: b"[" + b",".join([b"[" * 15 + b"]" * 15] * 20_000) + b"]",
}


@pytest.mark.parametrize("kind", EXPANDING)
def test_a_file_is_refused_before_it_expands(kind, tmp_path, monkeypatch):
    (tmp_path / "table").write_bytes(EXPANDING[kind]())
    monkeypatch.setattr(source, "MAX_BYTES", 2_000_000)
    monkeypatch.setattr(source, "MAX_CELLS", 100_000)
    monkeypatch.setattr(source, "MAX_COLUMNS", 50_000)
    usual = pa.default_memory_pool()
    pa.set_memory_pool(pool := pa.proxy_memory_pool(usual))
    POOLS.append(pool)
    tracemalloc.start()
    try:
        with pytest.raises(rs.InputError, match="over the limit"):
            rs.read_table(tmp_path / "table")
        assert tracemalloc.get_traced_memory()[1] + pool.max_memory() < 20_000_000
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)


def test_long_words_that_repeat_are_held_once(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 2_000_000)
    table = pa.table({"prompt": ["word " * 2000] * 999, "a": np.sin(range(999))})
    (tmp_path / "table").write_bytes(parquet(table))
    assert rs.read_table(tmp_path / "table").values.shape == (999, 1)


def test_the_rows_of_pandas_json_are_no_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_COLUMNS", 5)
    frame = pd.DataFrame(np.sin(range(20)).reshape(10, 2), columns=["a", "b"])
    frame.to_json(tmp_path / "table")
    assert rs.read_table(tmp_path / "table").values.shape == (10, 2)


def test_a_sheet_ends_where_the_format_does(tmp_path):
    (tmp_path / "last").write_bytes(workbook(lambda part: part))
    assert rs.read_table(tmp_path / "last").values.shape == (3, 2)
    (tmp_path / "far").write_bytes(workbook(lambda part: part.replace(b'1048576"', b'2000000000"')))
    with pytest.raises(rs.InputError, match="below row 1,048,576"):
        rs.read_table(tmp_path / "far")


def test_a_cap_on_memory_gives_a_refusal(tmp_path, monkeypatch):
    (tmp_path / "table").write_text("a,b\n1,2\n")
    monkeypatch.setattr(formats, "read", lambda *_: np.ones(2**58))
    with pytest.raises(rs.InputError, match="not enough memory"):
        rs.read_table(tmp_path / "table")


SEEDS = [2**62 + row // 2 if row < 7 else None for row in range(8)]
RUNS = {
    "model": ["a", "b"] * 4,
    "seed": SEEDS,
    "score": [k + 0.5 for k in (3, 1, 4, 1, 5, 9, 2, 6)],
}
DECIMALS = [seed and decimal.Decimal(seed) for seed in SEEDS]
SOURCES = {
    "dict": RUNS,
    "short column": RUNS | {"seed": np.array(SEEDS[:-1])},
    "pandas": pd.DataFrame(RUNS | {"seed": pd.array(SEEDS, "Int64")}),
    "categories": pd.DataFrame(RUNS | {"seed": pd.Categorical(pd.array(SEEDS, "Int64"))}),
    "Arrow": pa.table(RUNS),
    "Arrow column": RUNS | {"seed": pa.array(SEEDS).dictionary_encode()},
    "Parquet": parquet(pa.table(RUNS)),
    "decimals": parquet(pa.table(RUNS | {"seed": DECIMALS})),
    "JSON": json.dumps(RUNS).encode(),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_large_keys_stay_exact_beside_a_gap(kind, tmp_path):
    if isinstance(data := SOURCES[kind], bytes):
        (data := tmp_path / "table").write_bytes(SOURCES[kind])
    assert rs.read_table(data).row_keys[:4] == tuple(map(str, SEEDS[::2]))
    assert rs.read_table(data, where={"seed": SEEDS[2]}).values.tolist() == [[4.5, 1.5]]


def test_a_gap_in_a_dictionary_column_is_missing():
    table = pa.table({"a": pa.array([1.5, None, 2.5]).dictionary_encode(), "b": [1.25, 2, 3]})
    np.testing.assert_array_equal(rs.read_table(table).values[:, 0], [1.5, np.nan, 2.5])


def test_a_saved_index_is_never_ranked(tmp_path):
    frame = pd.DataFrame({"a": [1.5, 2, 3], "b": [2.5, 1, 4]}, [7, 2, 4])
    bare = pa.Table.from_pandas(frame).replace_schema_metadata(None)
    (tmp_path / "bare").write_bytes(parquet(bare))
    for data in (pa.Table.from_pandas(frame.rename_axis("Saat")), bare, tmp_path / "bare"):
        assert rs.read_table(data).names == ("a", "b")


def test_text_in_any_parquet_encoding_is_read(tmp_path):
    table = pa.table({"a": ["knn", "svm"] * 2, "score": [1.5, 2, 3, 4]})
    (tmp_path / "table").write_bytes(parquet(table, **DELTA))
    assert rs.read_table(tmp_path / "table").names == ("knn", "svm")


@pytest.mark.parametrize("command", [["compare"], ["next", "--budget", "9"]])
def test_csv_is_written_in_utf_8_in_any_locale(command, tmp_path):
    (tmp_path / "runs").write_text("Łódź,東京\n1.5,2\n3,4.5\n2,2.25\n", "utf-8")
    written = subprocess.check_output(
        [Path(sys.executable).with_name("rs-jax"), *command, tmp_path / "runs", "--csv"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert "Łódź," in written.decode() and "東京," in written.decode()
