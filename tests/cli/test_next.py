import csv
import io
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import rs_jax as rs
from rs_jax.cli.app import app

GENERATOR = np.random.default_rng(0)
NOISE = GENERATOR.normal(size=(12, 3))
CLOSE = NOISE - NOISE.mean(axis=0) + [1.0, 0.9, -4.0]


@pytest.fixture
def ask(tmp_path, monkeypatch):
    monkeypatch.setattr("rs_jax.cli.setup.configure_jax", lambda **_: None)

    def ask(values, *flags):
        lines = [
            "a,=b,[red]c",
            *(",".join("" if np.isnan(x) else str(x) for x in row) for row in values),
        ]
        (tmp_path / "runs.csv").write_text("\n".join(lines))
        return (
            CliRunner()
            .invoke(app, ["next", str(tmp_path / "runs.csv"), *flags], catch_exceptions=False)
            .stdout
        )

    return ask


def more_runs(output):
    return [row["more_runs"] for row in json.loads(output)["alternatives"]]


def test_independent_runs_get_the_linear_loss_allocation(ask):
    expected = rs.allocations.ll(CLOSE.mean(axis=0), CLOSE.var(axis=0, ddof=1), 12, 50).tolist()
    assert more_runs(ask(CLOSE, "--budget", "50", "--independent", "--json")) == expected
    assert (
        more_runs(ask(-CLOSE, "--budget", "50", "--independent", "--json", "--minimize"))
        == expected
    )


def test_paired_runs_put_the_leader_on_every_new_seed(ask):
    assert more_runs(ask(CLOSE, "--budget", "51", "--json")) == [26, 25, 0]
    assert "Take 25 new seeds" in ask(CLOSE, "--budget", "50")
    rows = list(csv.reader(io.StringIO(ask(CLOSE, "--budget", "50", "--csv"))))
    assert rows == [
        ["name", "runs", "more_runs"],
        ["a", "12", "25"],
        ["'=b", "12", "25"],
        ["[red]c", "12", "0"],
    ]


def test_says_when_the_evidence_is_enough(ask):
    assert "already enough: [red]c has the lowest mean" in ask(
        CLOSE, "--budget", "50", "--minimize"
    )
    for target in (["--delta", "3"], ["--loss", "2"]):
        answer = ask(CLOSE, "--budget", "50", "--json", *target)
        assert json.loads(answer)["enough"] and more_runs(answer) == [0, 0, 0]


def test_one_alternative_is_no_decision(ask):
    with pytest.raises(rs.InputError, match="one alternative, a,"):
        ask(CLOSE, "--budget", "50", "--columns", "1")


def test_thin_alternatives_are_filled_first(ask):
    thin = CLOSE.copy()
    thin[1:, 2] = np.nan
    assert more_runs(ask(thin, "--budget", "50", "--json")) == [0, 0, 2]
    with pytest.raises(rs.InputError, match="at least 2"):
        ask(thin, "--budget", "1")
