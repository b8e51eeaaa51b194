"""Every way of saving a table gives the clean table, or a message that finds the fault."""

import io
import re

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from shared_data import data_file

from rs_jax.errors import InputError
from rs_jax.files import source
from rs_jax.files.tables import read_table

CLEAN = "Café,B b\n1234.5,2.25\n987.0,\n-3.5,1000.75\n"
NAMES, VALUES = ("Café", "B b"), [[1234.5, 2.25], [987, np.nan], [-3.5, 1000.75]]
SAME = {
    "clean": CLEAN,
    "utf8 mark": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "spaces": '  Café  "B b"\n1234.5   2.25\n987 NA\n-3.5\t1000.75\n',
    "decimal commas": "Café;B b\n1.234,5;2,25\n987;\n-3,5;1 000,75\n",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": 'Café,B b\n"1,234.5",2.25\n987,#N/A\n\u22123.5,"$1,000.75"\n',
    "title": "Results of 3 runs\n\n" + CLEAN,
    "title with commas": "Results, March, final\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "labels": "Seed,Café,date,B b\n71,1234.5,2024-01-05,2.25\n9,987,2024-01-06,\n"
    "40,-3.5,2024-01-07,1000.75\n",
    "pandas index": ",Café,B b\n0,1234.5,2.25\n1,987,\n2,-3.5,1000.75\n",
    "R row names": '"Café" "B b"\n"1" 1234.5 2.25\n"2" 987 NA\n"3" -3.5 1000.75\n',
    "totals": "run,Café,B b\n1,1234.5,2.25\n2,987,\n3,-3.5,1000.75\nMean,739.3,501.5\n",
    "joined files": "Café,B b\n1234.5,2.25\n987.0,\nCafé,B b\n-3.5,1000.75\n",
    "transposed": "design,run 1,run 2,run 3\nCafé,1234.5,987,-3.5\nB b,2.25,,1000.75\n",
    "long": "policy,seed,cost\nCafé,7,1234.5\nCafé,3,987\nCafé,5,-3.5\nB b,5,1000.75\n"
    "B\u00a0b,7,2.25\n",
    "long in German": "Lauf;Variante;Wert\n1;Café;1234,5\n1;B b;2,25\n2;Café;987\n2;B b;\n"
    "3;Café;-3,5\n3;B b;1000,75\n",
    "time stamps": "timestamp,Café,B b\n17.25,1234.5,2.25\n18.5,987,\n19.75,-3.5,1000.75\n",
    "long and fenced": "```csv\nname,rep,y\nCafé,1,1234.5\nCafé,2,987\nCafé,3,-3.5\nB b,1,2.25\n"
    "B b,3,1000.75\n```\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_table(read, form):
    table = read(SAME[form])
    assert (table.names, table.paired) == (NAMES, True)
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("seed", range(30))
def test_random_tables_survive_a_round_trip(read, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=rng.integers(2, 9, 2)) * 10.0 ** rng.integers(-8, 9)
    separator, has_header = rng.choice(list(",;\t |")), seed % 2
    rows = [[f"x{k}" for k in range(values.shape[1])]] * has_header + values.tolist()
    text = rng.choice(["\n", "\r\n"]).join(separator.join(map(str, row)) for row in rows)
    if separator != "," and seed % 3 == 0:
        text = text.replace(".", ",")
    assert_array_equal(read(text).values, values)


def test_workbook_array_and_standard_input(read, monkeypatch):
    book, saved, array = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("runs")
    for row in (["Title"], [], NAMES, VALUES[0], [987], VALUES[2]):
        sheet.append(row)
    book.save(saved)
    np.save(array, VALUES)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    for table in (read(saved.getvalue()), read(array.getvalue()), read_table("-")):
        assert_array_equal(table.values, VALUES)


def test_labels_are_reported_and_can_be_chosen(read):
    text = "rep,a,order,b\n" + "".join(f"{i},{i}.5,{i + 100},0.{i}\n" for i in range(1, 10))
    assert read(text).names == ("a", "b")
    assert "rep, order" in read(text).notes[1]
    assert read(text, columns="order,4").names == ("order", "b")
    assert read(text, ignore="b").names == ("a",)


def test_results_under_a_label_like_name_are_ranked(read):
    assert read("day,night\n1.5,2.5\n1.25,2.75\n").names == ("day", "night")
    assert read("treatment,control\n3,5\n3,4\n7,4\n").names == ("treatment", "control")
    assert read("a,b\n1,2\n2,3\n3,4\n").names == ("a", "b")


@pytest.mark.parametrize("label", ["Average", "Avg cost"])
@pytest.mark.parametrize("runs", ["5,6,9", ",,", "Run 1,Run 2,Run 3"])
def test_a_row_of_averages_is_left_out_though_runs_follow_it(read, label, runs):
    first, second, third = runs.split(",")
    table = read(f"run,a,b\n{first},1.5,2\n{second},2.5,4\n{label},2,3\n{third},3.5,1\n")
    assert table.values.tolist() == [[1.5, 2], [2.5, 4], [3.5, 1]]
    assert f"Left out row 4 ({label}), which is not a run." in table.notes


def test_alternatives_named_like_summaries_are_kept(read):
    text = "name,value\n" + "".join(f"{n},{v}.5\n" for v in "123" for n in ("mean", "median"))
    assert read(text).values.shape == (3, 2)


def test_a_column_of_another_size_is_pointed_out(read):
    assert "x is over three times a" in read("x,a,b\n871,1.5,2\n233,3,4\n").notes[1]


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Version", 3])
    runs = book.create_sheet("Runs")
    for row in (["a", "b"], [1.5, 2], [3, 4]):
        runs.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read_table(tmp_path / "book.xlsx").names == ("a", "b")


def test_alternatives_may_be_numbered(read):
    assert read("system,cost\n1,3.5\n2,4\n1,3.2\n2,4.4\n").names == ("1", "2")


def test_pairing_follows_the_layout(read):
    assert not read("a,b\n1.5,2\n3,4\n5,\n").paired
    assert not read("name,value\na,1\nb,2\na,3\nb,5\n").paired
    assert not read("name,seed,value\na,1,1.5\nb,2,2\na,3,3\nb,4,5\n").paired
    assert read("name,seed,value\na,8,1.5\nb,8,2\na,3,3\nb,3,5\n").row_keys == ("8", "3")


def test_options_settle_what_is_ambiguous(read):
    assert read("a\tb\n1,234\t5\n6\t7\n", decimal=".").values[0, 0] == 1234
    assert read("0.1,0.2\n3.5,4.5\n5.5,6.5\n", header=1).names == ("0.1", "0.2")
    assert read("Да,Нет\n1.5,2\n3,4\n".encode("cp1251"), encoding="cp1251").names == ("Да", "Нет")
    text = "model,cost,wait\na,1.5,7\nb,2,8\na,3,9\nb,4,1\n"
    assert read(text, value_column="wait").values.tolist() == [[7, 8], [9, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,oops\n5,6\n", "row 4, column 'b': 'oops'"),
        ("a,b\n1,oops\n3,4\n5,6\n", "row 2, column 'b': 'oops'"),
        ("a,b\noops,2\nbad,4\n5.5,6\n", "row 2, column 'a': 'oops'"),
        ("1.5,oops,2\n3,4,5\n5,6,7\n", "row 1, column 2: 'oops'"),
        ("a,b\n1,12 ms\n3,14 ms\n", "row 2, column 'b': '12 ms'"),
        ("a,b\n12 ms,1\n14 ms,3\n", "row 2, column 'a': '12 ms'"),
        ("a,b\n1,2\n3,1e999\n", "row 3, column 'b'"),
        ("a;b\n1,5;2\n3;4.5\n", "row 3, column 'b': '4.5' does not fit"),
        ("a\tb\n1,234\t5\n6\t7\n", "row 2, column 'a': '1,234' may hold"),
        ("a;b\n1.234;5\n6;7\n", "row 2, column 'a': '1.234' may hold"),
        ("a,b\n1,2\n1,234.5,6\n7,8\n", "row 3, column 3"),
        ("a b c\n1 2 3\n4 5\n6 7 9\n", "row 3 has fewer"),
        ("10,20\n" + "1.5,2.5\n" * 6, "--header 1"),
        ("model,cost,wait\na,1,7\nb,2,8\na,3,9\nb,4,1\n", "--value-column (cost, wait)"),
        ("Szenario;Kosten;Zeit\na;91,5;7\nb;92;8\na;93;9\nb;94;6\n", "if Szenario names"),
        (
            "name,seed,value\n" + "".join(f"{n},{s},1.5\n" for s in "123" for n in "ab") + "b,1,2",
            "rows 3 and 8 have the same name and seed",
        ),
        ("name,value\na,1\n,2\na,3\n", "row 3, column 'name'"),
        ("a,a\n1,2\n3,4\n", "2 alternatives are called 'a'"),
        ('a,b\n"1,2\n3,4\n5,6\n7,8\n9,9\n', "row 2: a quotation mark"),
        ("a,b\n", "no results"),
        ("\n\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text table"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"\x93NUMPYbroken", "not a readable array"),
    ],
)
def test_faults_are_located(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_size_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    with pytest.raises(InputError, match="200 MB"):
        read_table(tmp_path / "sparse")
    monkeypatch.setattr(source, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="5 cells"):
        read(CLEAN)


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("irish_wind.data", {"ignore": "1-3"}, (6574, 12)),
        ("concrete_rmse.csv", {}, (50, 13)),
        ("ward_wait_times.csv", {}, (50, 1051)),
        ("ward_transfers.csv", {}, (50, 1051)),
    ],
)
def test_real_tables(name, options, shape):
    assert read_table(data_file(name), **options).values.shape == shape
