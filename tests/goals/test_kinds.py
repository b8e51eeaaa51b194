"""Constraints and the kinds of goal, against definitions written as plain loops."""

import itertools

import numpy as np
import pytest

from rs_jax import InputError
from rs_jax.goals.best_few import BestFew
from rs_jax.goals.constraints import as_constraints
from rs_jax.goals.pareto import Pareto


@pytest.mark.parametrize(
    ("text", "written", "allowed", "refused"),
    [
        ("use>=80", ["use >= 80"], 80, 79.9),
        ("80 < use", ["use > 80"], 80.1, 80),
        (" mean wait ≤ 5e-1 ", ["mean wait <= 0.5"], 0.1 * 3 + 0.2, 0.51),
        ("-2 <= test.p95 < +3", ["test.p95 >= -2", "test.p95 < 3"], -2, 3),
    ],
)
def test_a_constraint_is_read_as_written(text, written, allowed, refused):
    found = as_constraints(text)
    assert list(map(str, found)) == written and as_constraints(written) == found
    assert all(c.holds(allowed) for c in found) and not all(c.holds(refused) for c in found)


@pytest.mark.parametrize(
    "text",
    [
        *("", "use", "use == 80", "use => 80", "use >= 80%", "use >= nan", "use >= 1e999"),
        *("use >= wait", "1 < 2", "a < 1 < b", "a <= 1 and b <= 2", "a < print('run')"),
        *(None, 5, len, {"use": 80}),
    ],
)
def test_anything_else_is_refused_and_never_run(text, capsys):
    with pytest.raises(InputError, match="not understood"):
        as_constraints([text])
    assert not capsys.readouterr().out


def test_contradictions_are_named():
    for pair in (["a >= 2", "b < 0", "a <= 1"], ["a > 1", "a <= 1"], ["3 <= a <= 2"]):
        with pytest.raises(InputError, match=r"constraints a .* and a .* contradict"):
            as_constraints(pair)
    assert len(as_constraints(["a >= 1", "a <= 1", "b < 0"])) == 3


def beaten_by(gains, feasible, k, delta=0):
    return [
        j
        for j in np.flatnonzero(feasible)
        if all(gains[:, j] - delta >= gains[:, k]) and any(gains[:, j] - delta > gains[:, k])
    ]


KINDS = [(BestFew(1), 1, 1), (BestFew(3), 1, 3), (Pareto(), 2, 1), (Pareto(), 3, 1)]


@pytest.mark.parametrize(("kind", "objectives", "places"), KINDS)
@pytest.mark.parametrize("delta", [0, 1])
def test_standing_and_rightness_follow_the_definition(kind, objectives, places, delta):
    rng = np.random.default_rng(objectives)
    gains = rng.integers(0, 5, (objectives, 150, 6)).astype(float)  # with many ties
    feasible = rng.random((150, 6)) < rng.random((150, 1))
    deltas = np.full(objectives, float(delta))
    share, is_near, _ = kind.standing(gains, feasible, deltas)
    rights = []
    for s, (each, ok) in enumerate(zip(gains.transpose(1, 0, 2), feasible, strict=True)):
        for found, margin in ((share[s] > 0, 0), (is_near[s], delta)):
            wanted = [ok[k] and len(beaten_by(each, ok, k, margin)) < places for k in range(6)]
            assert found.tolist() == wanted
        chosen = kind.answer(each, ok)
        assert share[s].sum() == pytest.approx(len(chosen)) and (share[s, chosen] > 0).all()
        assert kind.is_right(gains[:, [s]], feasible[[s]], chosen, deltas)[0]

        guess = rng.permutation(6)[: rng.integers(places + objectives)]
        left = [j for j in np.flatnonzero(ok) if j not in guess]
        if objectives == 1:
            is_right = (len(guess) == places or not left) and all(
                each[0, j] <= each[0, k] + delta for j, k in itertools.product(left, guess)
            )
        else:
            is_right = not any(beaten_by(each, ok, k, delta) for k in guess) and all(
                any(all(each[:, k] + delta >= each[:, j]) for k in guess) for j in left
            )
        rights.append(is_right and ok[guess].all())
        assert kind.is_right(gains[:, [s]], feasible[[s]], guess, deltas)[0] == rights[-1]
    assert 0 < sum(rights) < len(rights)


@pytest.mark.parametrize(("kind", "objectives", "places"), KINDS)
def test_a_move_inside_the_margin_changes_nothing_and_the_least_margin_is_tight(
    kind, objectives, places
):
    rng = np.random.default_rng(places)
    for _ in range(25):
        means = rng.normal(size=(objectives + 1, 7))  # the last must be at least 0

        def answer(moved):
            return {*kind.answer(moved[:-1], moved[-1] >= 0).tolist()}

        noise = np.full((objectives, 7), 0.5**0.5)  # so that a pair's noise is 1
        margins = kind.margins(
            means[:-1], noise, means[-1], kind.answer(means[:-1], means[-1] >= 0)
        )
        signs = np.array(list(itertools.product((-1, 0, 1), repeat=objectives + 1)))

        def changes(k, steps, means=means):
            return any(
                answer(means + np.outer(x, np.arange(7) == k)) != answer(means) for x in steps
            )

        short = signs / np.linalg.norm(signs, axis=1, keepdims=True).clip(min=1)
        assert not any(changes(k, 0.99 * margins[k] * short) for k in range(7))
        assert any(changes(k, 1.01 * margins.min() * signs) for k in range(7))
