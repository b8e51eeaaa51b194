"""`compare` on results that are not normal, and on what the user declares about them."""

import numpy as np
import pytest
from samples import sample_of

import rs_jax as rs
from rs_jax.cli.verdicts import print_table
from rs_jax.files.tables import Table
from rs_jax.verdicts import shapes
from rs_jax.verdicts.gaps import leading_gaps
from rs_jax.verdicts.next_runs import next_runs

RNG = np.random.default_rng(0)
SHARED = RNG.normal(0, 5, 30)
UNINSURED = {"none": [0.0] * 30, "some": [5.0] * 30, "full": [6.0] * 30}


def test_a_classical_model_has_the_same_floor():
    verdict = rs.compare(UNINSURED, minimize=True, model="normal")
    assert verdict.error_probability == pytest.approx(1 / 31) and "one result" in str(verdict)
    assert verdict.probability_best[0] == pytest.approx(30 / 31)


@pytest.mark.parametrize(
    ("shape", "scale", "options"),
    [((12, 3), 1e-200, {}), ((3, 5001), 1, {}), ((12, 3), 1, {"value_range": (-9, 9)})],
)
def test_the_normal_model_gives_way_where_it_has_no_joint_posterior(shape, scale, options):
    table = scale * np.random.default_rng(0).normal(size=shape)
    verdict = rs.compare(table, model="normal", **options)
    assert verdict.error_probability == rs.compare(table, **options).error_probability > 0.1
    assert "The default model is used" in verdict.notes[0]


def test_constant_columns_are_no_certainty_unless_declared():
    verdict = rs.compare(UNINSURED, minimize=True, standard=1, bounds=True)
    assert verdict.error_probability == pytest.approx(1 / 31, rel=1e-3)
    assert verdict.probability_beats_standard[0] == pytest.approx(30 / 31)
    assert verdict.bonferroni_bound < 0.97 and verdict.p_values.mask.all()
    assert "a chance of up to 9.5% could have been missed" in str(verdict)
    assert rs.compare(UNINSURED, minimize=True, value_range=(0, 1000)).error_probability > 0.5
    exact = rs.compare({"none": [0], "some": [5]}, minimize=True, deterministic=True)
    assert exact.error_probability == 0 and not exact.warnings
    mixed = rs.compare({"fixed": [-50], "noisy": SHARED}, deterministic=["fixed"])
    assert mixed.error_probability < 1e-20 and mixed.sample_counts.tolist() == [1, 30]


@pytest.mark.parametrize(
    ("differences", "wording"),
    [
        (np.full(30, 0.1), "was the same in all 30 runs"),
        (np.where(np.arange(30) < 23, 1.0, -1), "two-valued"),
        (np.append(np.zeros(20), np.linspace(0.5, 1, 10)), "mostly tied"),
        (np.append(RNG.normal(1, 0.1, 28), [-1, -4]), "strongly skewed"),
    ],
)
def test_odd_differences_are_named_and_widened(differences, wording):
    table = np.column_stack([SHARED, SHARED + differences])
    verdict = rs.compare(table)
    normal = rs.evidence.assess(rs.evidence.paired_posterior(table)).error_probability
    assert wording in str(verdict) and verdict.error_probability > 3 * normal
    assert verdict.probability_best[0] == pytest.approx(verdict.error_probability)


def test_normal_tables_are_seldom_called_odd():
    rng, odd = np.random.default_rng(0), 0
    for _ in range(500):
        table = rng.normal(size=(rng.integers(2, 60), rng.integers(2, 20)))
        runs = sample_of(table, rng.random() < 0.5)
        odd += np.any(shapes.shapes_of(runs, leading_gaps(runs)))
    assert odd <= 3


def test_the_bootstrap_of_a_few_normal_runs_is_as_sure_as_the_t():
    table = np.random.default_rng(1).normal([0, 1.0], 1, (5, 2))
    t, bootstrap = (
        rs.compare(table, paired=False, model="normal"),
        rs.compare(table, paired=False, model="bootstrap"),
    )
    assert 0.02 < t.error_probability < 0.2
    assert bootstrap.error_probability == pytest.approx(t.error_probability, rel=0.2)


def test_a_range_gives_evidence_and_intervals_that_hold_for_skewed_results():
    rng, wrong, missed = np.random.default_rng(0), 0, 0
    for _ in range(100):
        table = np.column_stack([1.0 * (rng.random(40) < 0.95), np.full(40, 0.951)])
        verdict = rs.compare(table, value_range=(0, 1))
        wrong += verdict.best == 0 and verdict.error_probability <= 0.05
        missed += not verdict.interval[0, 0] <= 0.95 <= verdict.interval[0, 1]
    assert wrong == 0 and missed <= 5
    clear = rs.compare(1.0 * (rng.random((100, 2)) < [0.9, 0.3]), value_range=(0, 1))
    assert clear.error_probability < 1e-4 and np.diff(clear.interval).max() < 0.35


def test_next_gives_runs_to_results_that_have_shown_no_scatter():
    table = Table(tuple(UNINSURED), np.array(list(UNINSURED.values())).T[:10], True)
    options = {"asked": {"minimize": True}, "paired": None, "probability": 0.95, "loss": None}
    assert next_runs(table, 31, **options).more.tolist() == [11, 10, 10]
    assert next_runs(table, 31, deterministic=True, **options).enough


def test_a_wide_table_is_compared_and_printed_without_a_square_matrix(capsys):
    table = np.random.default_rng(0).normal(8 * (np.arange(20_000) == 7), 1, (12, 20_000))
    verdict = rs.compare(table)
    print_table(verdict)
    assert verdict.best == 7 and verdict.error_probability < 0.02
    assert "19,990 more" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value_range": (0, 5)}, r"Run 1 of full is 6\.0, outside the declared range of 0 to 5"),
        ({"value_range": (0, 9), "quantile": 0.5}, "takes the place of a model"),
        ({"deterministic": ["noisy"]}, "'noisy' was declared deterministic"),
    ],
)
def test_a_declaration_that_does_not_hold_is_named(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.compare(UNINSURED | {"noisy": np.linspace(0, 1, 30)}, **options)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_tailed_loser_cannot_save_more_than_the_winners_whole_wait(sign):
    for generator in map(np.random.default_rng, range(5)):
        short, long = generator.uniform(0, 0.02, 50), generator.lognormal(0, 2, 50)
        verdict = rs.compare({"short": sign * short, "long": sign * long}, minimize=sign > 0)
        assert verdict.best == "short" and "skewed" in verdict.warnings[0]
        assert 0 < verdict.expected_loss[0] < short.mean()
