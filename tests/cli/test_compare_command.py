"""`rs-jax compare`, called in this process."""

import csv
import io
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from rs_jax.cli.app import app

NAMES = ["[red]x", "$a_b$", "=1+1"]
VALUES = np.random.default_rng(0).normal([0, 1, 2], 1, (12, 3))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("rs_jax.cli.setup.configure_jax", lambda **_: None)  # JAX has started.

    def run(*options, names=NAMES, values=VALUES):
        path = tmp_path / "runs.csv"
        np.savetxt(path, values, delimiter=",", header=",".join(names), comments="")
        return CliRunner().invoke(app, ["compare", str(path), *options], catch_exceptions=False)

    return run


def test_table_is_ranked_and_says_how_rows_were_treated(run):
    lines = run().stdout.splitlines()
    assert "treated as paired" in lines[-3] and lines[-2].startswith("Alternatives: the columns")
    assert [line.split()[0] for line in lines if " 12 " in line] == NAMES[::-1]
    assert lines[0].startswith("=1+1 has the highest mean with probability")
    assert "treated as independent" in run("--independent").stdout


def test_a_report_holds_the_command_and_never_replaces_the_results(run, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["/bin/rs-jax", "compare", "my runs.csv", "--folds", "4"])
    run("--folds", "4", "--report", str(tmp_path / "choice.html"))
    page = (tmp_path / "choice.html").read_text()
    assert "<pre>rs-jax compare &#x27;my runs.csv&#x27; --folds 4<br>" in page and "4-fold" in page
    with pytest.raises(ValueError, match="end the name in"):
        run("--report", str(tmp_path / "runs.csv"))


def test_control_characters_do_not_reach_the_terminal(run):
    assert "\\x1b]0;title" in run(names=["\x1b]0;title\x07", "b", "c"]).stdout


def test_many_alternatives_print_a_screenful(run):
    values = VALUES[:, np.arange(300) % 3]
    output = run("--top", "2", names=[f"d{k}" for k in range(300)], values=values).stdout
    assert len(output.splitlines()) <= 24
    assert "d2 (+99 tied)" in output
    assert "and 100 more" in output


def test_json_is_strict_and_complete(run):
    result = json.loads(run("--json", "--delta", "0.5", "--standard", "1", "--bounds").stdout)
    rows = result["alternatives"]
    assert (result["best"], result["paired"], rows[0]["p_value"]) == ("=1+1", True, None)
    assert [row["mean"] for row in rows] == pytest.approx(VALUES.mean(axis=0)[::-1])
    assert rows[0]["probability_beats_standard"] > 0.9 > rows[2]["probability_beats_standard"]
    two_runs = run("--json", "--model", "normal", names=["a", "b"], values=VALUES[:2, :2]).stdout
    assert json.loads(two_runs)["alternatives"][0]["expected_loss"] is None


def test_csv_holds_no_formula(run):
    result = run("--csv")
    names = [row["name"] for row in csv.DictReader(io.StringIO(result.stdout))]
    assert names == ["'=1+1", "$a_b$", "[red]x"]
    assert "paired" in result.stderr


def test_plot_shows_names_as_typed(run, tmp_path):
    run("--plot", str(tmp_path / "plot.svg"))
    texts = {node.text for node in ElementTree.parse(tmp_path / "plot.svg").iter()}
    assert set(NAMES) <= texts


def test_warnings_are_printed_and_declarations_are_flags(run):
    def ask(*options):
        return run("--minimize", *options, names="abc", values=np.tile([0.0, 5, 6], (12, 1))).stdout

    assert "\nWarning: a, b and c gave one result in all 12 runs." in ask()
    assert json.loads(ask("--json"))["warnings"]
    assert json.loads(ask("--json", "--range", "0,1000"))["error_probability"] > 0.5
    assert json.loads(ask("--json", "--deterministic", "all"))["error_probability"] == 0
    assert "Warning: c gave" in ask("--deterministic", "a, b")
    with pytest.raises(ValueError, match="two numbers and a comma"):
        ask("--range", "0-1")
