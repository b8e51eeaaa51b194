"""No finite results make a verdict raise, hold a NaN, or claim more than unvaried runs can show."""

import json
import re

import numpy as np
import pytest
from samples import sample_of

import rs_jax as rs
from rs_jax.cli.verdicts import as_dict
from rs_jax.files.tables import Table
from rs_jax.verdicts.estimates import findings_from_gaps
from rs_jax.verdicts.gaps import gaps_to, leading_gaps
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.next_runs import next_runs
from rs_jax.verdicts.stopping import check_target, with_guarantee
from rs_jax.verdicts.verdict import as_verdict


def awkward_table(rng, rows, size):
    """Constant, tied, 0/1, huge and tiny columns, on one scale or on several."""
    shared = rng.normal(size=rows)
    kinds = [
        lambda: np.full(rows, float(rng.integers(3))),
        lambda: shared,
        lambda: shared + rng.integers(3),
        lambda: 1.0 * (rng.random(rows) < rng.random()),
        lambda: np.minimum(shared, rng.normal()),
        lambda: rng.normal(rng.normal(0, 3), 1, rows),
        lambda: rng.lognormal(0, 3, rows).clip(max=1e4),
        lambda: 1 + 1e-16 * rng.integers(5, size=rows),
    ]
    chosen = rng.choice(len(kinds), rng.choice([1, 2, size]))
    table = np.column_stack([kinds[k]() for k in np.resize(chosen, size)])
    return table * rng.choice([1, 1, -1, 1e95, 1e-160, 1e-300, 5e-324], rng.choice([1, 1, size]))


def assert_sound(verdict):
    json.dumps(as_dict(verdict), allow_nan=False)
    assert 0 <= verdict.error_probability <= 1 and (verdict.probability_best >= 0).all()
    assert verdict.probability_best.sum() == pytest.approx(1, abs=1e-4)
    assert (verdict.expected_loss >= 0).all()
    assert (verdict.interval[:, 0] <= verdict.interval[:, 1]).all()
    assert (verdict.gap_interval[:, 0] <= verdict.gap_interval[:, 1]).all()
    assert not re.search(r"\bnan", str(verdict) + verdict._repr_html_())
    assert verdict.names[verdict.ranking[0]] == verdict.best and verdict.best_set
    if verdict.probability_within is not None:
        assert ((verdict.probability_within >= 0) & (verdict.probability_within <= 1)).all()


def test_ragged_runs_of_any_kind_get_a_look_and_a_verdict():
    for seed in range(250):
        rng = np.random.default_rng(seed)
        rows, size = (
            rng.choice([1, 2, 3, 8, 30, 110]),
            rng.choice([1, 2, 3, 7], p=[0.1, 0.3, 0.3, 0.3]),
        )
        table = awkward_table(rng, rows, size)
        scale = np.abs(table).max() or 1.0
        if seed % 2:
            counts = np.append(rows, rng.integers(0, rows + 1, size - 1))
            table[np.arange(rows)[:, None] >= counts] = np.nan
        is_constant = np.fmin.reduce(table) == np.fmax.reduce(table)
        declared = {
            "value_range": (-scale, scale) if rng.random() < 0.3 else None,
            "list_length": rows + rng.integers(2) if rng.random() < 0.3 else None,
        }
        declared["are_adaptive"] = seed % 3 > 0
        fixed, sign = is_constant & (rng.random() < 0.2), rng.choice([-1, 1])
        runs = sample_of(table, rng.random() < 0.8, fixed, sign, **declared)
        delta = rng.choice([0, scale / 10, 3 * scale])
        for target in (
            Goal(),
            Goal(probability=0.95, delta=delta, loss=scale),
            Goal(cost=max(scale / 1000, 5e-324)),
            Goal(delta=delta, guarantee=True),
        ):
            wanted, until = check_target(runs, target, 1000).top_up()
            assert (until > runs.own.count[wanted]).all()
        question = Goal(minimize=sign < 0, delta=delta, standard=scale / 2, bounds=True)
        gaps = gaps_to(runs, rng.integers(size)) if seed % 5 == 0 else leading_gaps(runs)
        findings = findings_from_gaps(runs, gaps, question)
        verdict = as_verdict(
            range(size), findings, question, sample_counts=counts_of(table), paired=True
        )
        assert_sound(with_guarantee(verdict, runs, gaps, 0.05))
        if size > 1 and is_constant.any() and not fixed.any() and not any([*declared.values()][:2]):
            floor = min(1 / (counts_of(table)[is_constant].min() + 1), 0.1)
            assert verdict.error_probability >= 0.999 * floor


def counts_of(table):
    return (~np.isnan(table)).sum(axis=0)


@pytest.mark.parametrize(
    "options", [{}, {"paired": False}, {"model": "normal"}, {"model": "bootstrap"}]
)
def test_tables_of_any_kind_get_a_verdict_and_a_plan(options):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        table = awkward_table(rng, 12, 3)
        table[3:][rng.random((9, 3)) < 0.3 * (seed % 2)] = np.nan
        verdict = rs.compare(table, delta=0.1, standard=0.5, draws=1000, **options)
        assert_sound(verdict)
        is_constant = np.nanmin(table, axis=0) == np.nanmax(table, axis=0)
        if is_constant.any():
            assert verdict.error_probability >= 0.999 / 13 and "gave one result" in str(verdict)
        if "model" not in options and seed < 12:
            plan = next_runs(
                Table((0, 1, 2), table, True),
                30,
                {},
                paired=options.get("paired"),
                probability=0.95,
                loss=None,
            )
            assert plan.more.sum() == 30 * (not plan.enough) and plan.more.min() >= 0
