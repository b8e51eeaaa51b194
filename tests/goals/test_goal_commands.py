"""Goals in `rs-jax select`, `compare` and `next`."""

import json
from pathlib import Path

import numpy as np
import pytest

from rs_jax import InputError

# Three staff are the fewest with a mean wait under 45.
WARD = (
    'echo $1 >> calls; echo "{\\"cost\\": $1, \\"day\\": \\"Monday\\", \\"spare\\": null, '
    '\\"queue\\": {\\"wait\\": $((120 / $1 + $2 % 5 + $2 * $1 % 3))}}"'
)
PROGRAM = ["--param", "staff=1,2,3,4", "--", "sh", "-c", WARD, "sh", "{staff}", "{seed}"]
CHEAPEST = ["--objective", "cost", "--minimize", "--subject-to", "queue.wait<=45"]


def answer(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_a_programs_outputs_are_kept_for_other_questions(cli):
    flags = ["--json", "--checkpoint", "runs.jsonl", "--budget", "100", "--budget-in", "cost"]
    found = answer(cli("select", *flags, *CHEAPEST, *PROGRAM))
    assert found["chosen_parameters"] == [found["parameters"]] == [{"staff": "3"}]
    assert 100 <= sum(map(int, calls := Path("calls").read_text().split())) < 104
    assert found["alternatives"][0]["probability_feasible"] > 0.9

    front = ["--objective", "min:cost", "--objective", "min:queue.wait", "--plot", "front.png"]
    assert len(answer(cli("compare", "runs.jsonl", "--json", *front))["chosen"]) == 4
    assert Path("front.png").read_bytes().startswith(b"\x89PNG")
    none = answer(cli("select", *flags, *CHEAPEST, "--subject-to", "cost<1", *PROGRAM))
    assert none["best"] is none["parameters"] is None and none["chosen"] == []
    plan = answer(cli("next", "runs.jsonl", "--budget", "9", "--json", *front[:4]))
    assert [row["runs"] for row in plan["alternatives"]] == [calls.count(x) for x in "1234"]


def test_max_overrules_the_direction_that_a_checkpoint_stored(cli):
    answer(
        cli("select", "--json", "--checkpoint", "runs.jsonl", "--budget", "60", *CHEAPEST, *PROGRAM)
    )
    for flag, is_lowest in (("cost", True), ("max:cost", False)):
        found = answer(cli("compare", "runs.jsonl", "--json", "--objective", flag))
        assert found["minimize"] is is_lowest


@pytest.mark.parametrize("name", ["seconds", "value"])
def test_a_field_may_have_a_name_that_means_something_without_it(cli, name):
    program = ["--param", "x=1,2,3", "--", "sh", "-c", f'echo "{{\\"{name}\\": $1}}"', "sh", "{x}"]
    found = answer(cli("select", "--json", "--budget", "12", "--objective", name, *program))
    assert found["alternatives"][0]["mean"] == 3


def test_metric_and_time_name_the_objective_of_a_constraint(cli):
    common = ["select", "--json", "--budget", "24"]
    found = answer(cli(*common, "--metric", "cost", "--subject-to", "queue.wait>=50", *PROGRAM))
    assert found["parameters"] == {"staff": "2"}
    found = answer(cli(*common, "--time", "--subject-to", "cost>=4", *PROGRAM))
    assert found["parameters"] == {"staff": "4"} and "lowest mean seconds" in found["verdict"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--objective", "cots"], "no 'cots', only cost"),
        (["--subject-to", "cost<3"], "with --objective"),
        ([*CHEAPEST, "--guarantee"], "does not work with --subject-to"),
        (["--objective", "cost", "--metric", "cost"], "one of --objective and --metric"),
        (["--objective", "cost", "--delta", "some"], "--delta must be"),
        (["--objective", "cost", "--budget", "30.5"], "whole number"),
    ],
)
def test_select_refuses_by_name(cli, flags, message):
    with pytest.raises(InputError, match=message):
        cli("select", "--budget", "30", *flags, *PROGRAM)


@pytest.fixture
def files(cli):
    noise = np.random.default_rng(0).normal(size=(2, 12, 3))
    score, cost = noise - noise.mean(1, keepdims=True) + [[[1.0, 1.2, 9.0]], [[10, 20, 90]]]
    lines = [
        f"{name},{row},{score[row, k]},{cost[row, k]}"
        for row in range(12)
        for k, name in enumerate("abc")
    ]
    Path("long.csv").write_text("\n".join(["agent,seed,score,cost", *lines]))
    for name, table in (("score", score), ("cost", cost)):
        np.savetxt(f"{name}.csv", table, delimiter=",", header="a,b,c", comments="")
    return ["--objective", "score", "--subject-to", "cost<=50", "--json"]


def test_a_long_file_and_a_file_for_each_output_agree(cli, files):
    long = answer(cli("compare", "long.csv", *files))
    wide = answer(
        cli("compare", "--output", "cost=cost.csv", "--output", "score=score.csv", *files)
    )
    assert long["alternatives"] == wide["alternatives"] and long["best"] == "b"
    with pytest.raises(InputError, match="Unknown output 'score'"):
        cli("compare", "score.csv", *files)
    with pytest.raises(InputError, match="one FILE"):
        cli("compare", *files)


def test_next_shares_runs_or_money_between_the_two_in_doubt(cli, files):
    def more(*flags):
        plan = answer(cli("next", "long.csv", *files, *flags))
        return [row["more_runs"] for row in plan["alternatives"]]

    assert more("--budget", "40") == [20, 20, 0]
    assert more("--budget", "305.5", "--budget-in", "cost") == [10, 10, 0]
    assert more("--budget", "40", "--delta", "score=2") == [0, 0, 0]
    with pytest.raises(InputError, match="does not pay for one more run"):
        more("--budget", "3", "--budget-in", "cost")
