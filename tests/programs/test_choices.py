import csv
import gzip
import io
import json
import random

import openpyxl
import pandas as pd
import pytest

from rs_jax.errors import InputError
from rs_jax.programs import choices

COMMAND = ["run", "{rule}", "--size={size}", "{seed}"]
ROWS = [
    {"rule": "mean", "size": "007"},
    {"rule": "a|b; c", "size": "1.50"},
    {"rule": "total", "size": "NA"},
]
PLAIN = "rule,size\nmean,007\na|b; c,1.50\ntotal,NA\n"


def read(tmp_path, content):
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return choices.from_file(str(tmp_path / "file"), COMMAND, None, [])


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "Designs for May\n\n" + PLAIN.replace(",", " , ") + ",\n",
        'rule;size\nmean;007\n"a|b; c";1.50\ntotal;NA',
        gzip.compress(PLAIN.encode("utf-8-sig")),
        json.dumps(ROWS, indent=1),
        "\n".join(map(json.dumps, ROWS)),
    ],
    ids=["csv", "utf-16", "title", "semicolons", "gzip", "json", "lines"],
)
def test_a_files_cells_reach_the_program_as_they_were_written(tmp_path, content):
    assert read(tmp_path, content) == ROWS


ODD = [", ", " and ", "\t", '"', 'a "b" c', "two\r\nlines\n", "rule", "", "é\x1b[2J", "007"]


@pytest.mark.parametrize("separator", ",\t;| ")
@pytest.mark.parametrize("names", [["rule"], ["rule", "size"]])
def test_whatever_a_csv_writer_quotes_comes_back_unchanged(tmp_path, separator, names):
    rng, text = random.Random(0), io.StringIO()
    rows = [dict.fromkeys(names, "1") | {"rule": rule} for rule in ODD]
    rows += [{name: "".join(rng.choices(ODD, k=3)) + "." for name in names} for _ in range(200)]
    writer = csv.DictWriter(text, names, delimiter=separator, quoting=csv.QUOTE_ALL)
    writer.writeheader()
    writer.writerows(rows)
    assert read(tmp_path, text.getvalue()) == rows


@pytest.mark.parametrize(
    "content",
    [
        '[{"size": 3.10}, {"size": 1e3}, {"size": [-0, {"é": 2.50}]}, {"size": " a "}]',
        '{"size": [3.10, 1e3, [-0, {"é": 2.50}], " a "]}',
        '{"size": {"0": 3.10, "1": 1e3, "2": [-0, {"é": 2.50}], "3": " a "}}',
    ],
)
def test_json_keeps_its_spelling(tmp_path, content):
    sizes = [row["size"] for row in read(tmp_path, content)]
    assert sizes == ["3.10", "1e3", '[-0, {"é": 2.50}]', " a "]


@pytest.mark.parametrize("kind", ["excel", "parquet"])
def test_stored_text_keeps_its_spaces(tmp_path, kind):
    rows = [{"rule": rule, "size": "007"} for rule in (", ", " and ", "plain")]
    getattr(pd.DataFrame(rows), f"to_{kind}")(content := io.BytesIO(), index=False)
    assert read(tmp_path, content.getvalue()) == rows


def test_a_repeated_header_and_trimmed_instances_are_noted(tmp_path):
    (path := tmp_path / "file").write_text("rule,size\na,1\nrule,size\nb,2 \n")
    assert len(choices.from_file(str(path), COMMAND, None, notes := [])) == 2
    assert choices.instances_in(str(path), None, notes)[-1] == "b,2"
    assert "Row 3" in notes[0] and "passed over" in notes[0] and "spaces around" in notes[1]


def test_a_single_column_is_never_split(tmp_path):
    rules = ["sort -u a | wc", "sort -t, b | wc"]
    assert read(tmp_path, "\n".join(["rule", *rules])) == [{"rule": rule} for rule in rules]


def test_an_empty_cell_is_passed_on_with_a_note(tmp_path):
    (tmp_path / "file").write_text("rule,size,remark\na,1,\n,2,total\n")
    assert choices.from_file(str(tmp_path / "file"), COMMAND, None, notes := [])[1]["rule"] == ""
    assert len(notes) == 1 and "alternative 2 has no rule" in notes[0]


@pytest.mark.parametrize(("label", "is_noted"), [("Total", True), ("", True), ("large", False)])
def test_a_row_of_totals_or_units_is_noted(tmp_path, label, is_noted):
    (tmp_path / "file").write_text(f"name,rule,size\nsmall,mean,1\n{label},total,2\n")
    assert len(choices.from_file(str(tmp_path / "file"), COMMAND, None, notes := [])) == 2
    assert [f"alternative 2 has the name {label!r}" in note for note in notes] == [True] * is_noted


def test_typed_cells_keep_their_form(tmp_path):
    book = openpyxl.Workbook()
    for row in [("rule", "size"), ("x", 2), ("y", 0.25)]:
        book.active.append(row)
    book.save(tmp_path / "book")
    sizes = [row["size"] for row in read(tmp_path, (tmp_path / "book").read_bytes())]
    assert sizes == ["2", "0.25"]
    records = read(tmp_path, '[{"size": [64, 64]}, {"size": true}]')
    assert records == [{"size": "[64, 64]"}, {"size": "true"}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("rule,size\n", "no alternatives"),
        ("rule,size\na,1\nb,1,5\n", "row 3 has more cells"),
        ('rule,size\n"a,1\nb,2\n', "row 2 has a quotation mark"),
        ("rule,size,size\na,1,2\n", "same name"),
        ('[{"rule": 1, "size": 2}, {"rule": 2}]', "'size'"),
        ("[{}, {}]", "records are empty"),
        ("{}\n{}\n", "records are empty"),
        ("", "empty"),
    ],
)
def test_a_faulty_file_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=f"file: .*{message}"):
        read(tmp_path, content)


def test_flags_and_rows_combine_into_distinct_names():
    rows = choices.combined(
        [[{"label": "old", "note": "-", "n": "1"}], choices.from_flag("f=,a b")]
    )
    assert list(choices.named(rows, {"n", "f"})) == ["label=old n=1 f=''", "label=old n=1 f='a b'"]
    with pytest.raises(InputError, match="same command"):
        choices.named(rows, {"n"})
