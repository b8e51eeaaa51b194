"""Folds and repeated questions: the right variance, and noticing them in a file."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rs_jax as rs

RNG = np.random.default_rng(0)
SCORES = RNG.normal([0.8, 0.805], 0.02, (50, 2))
REPEAT, FOLD = np.divmod(np.arange(50), 10)
WIDE = {"forest": SCORES[:, 0], "boosting": SCORES[:, 1]}


def long(**labels):
    return pd.DataFrame(labels | WIDE).melt(list(labels), var_name="model", value_name="score")


def test_folds_give_the_corrected_t_test_of_nadeau_and_bengio():
    gap = np.diff(SCORES)[:, 0]
    error = stats.t.sf(abs(gap.mean()) / np.sqrt(gap.var(ddof=1) * (1 / 50 + 1 / 9)), 49)
    verdict = rs.compare(SCORES, folds=10, bounds=True)
    assert verdict.error_probability == pytest.approx(error)
    assert verdict.p_values.max() == pytest.approx(error) and verdict.runs_needed == np.inf


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"repeat": REPEAT, "fold": FOLD} | WIDE),
        pd.DataFrame(
            {"id": [f"Rep{r}" for r in REPEAT], "id2": [f"Fold{f:02}" for f in FOLD]} | WIDE
        ),
        long(Resample=[f"Fold{f:02}.Rep{r}" for r, f in zip(REPEAT, FOLD, strict=True)]),
        long(seed=REPEAT, fold=FOLD),
    ],
)
def test_a_column_of_folds_is_noticed_and_can_be_overruled(data):
    for folds, meant in ((None, 10), (5, 5), (0, None)):
        expected = rs.compare(SCORES, folds=meant).error_probability
        assert rs.compare(data, folds=folds).error_probability == pytest.approx(expected)
    assert "cross-validation" in rs.compare(data, model="bootstrap", draws=100).warnings[-1]


def test_the_splits_of_a_search_are_folds():
    search = {"params": ["a", "b"]} | {f"split{n}_test_score": SCORES[n] for n in range(5)}
    expected = rs.compare(SCORES[:5], folds=5).error_probability
    assert rs.compare(search).error_probability == pytest.approx(expected)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (long(question_id=FOLD, epoch=REPEAT), {"pair_by": ["question_id", "epoch"]}),
        (long(question_id=FOLD, epoch=REPEAT).sample(frac=1, random_state=0), {"ignore": "epoch"}),
        (long(dataset=[f"set {n}" for n in FOLD], fold=REPEAT), {"pair_by": ["dataset", "fold"]}),
        (pd.DataFrame({"task_id": FOLD} | WIDE), {}),
    ],
)
def test_repeats_of_a_question_are_averaged(data, options):
    table = rs.read_table(data, **options)
    verdict, expected = rs.compare(table), rs.compare(SCORES.reshape(5, 10, 2).mean(axis=0))
    assert verdict.error_probability == pytest.approx(expected.error_probability)
    assert verdict.paired and verdict.sample_counts.tolist() == [10, 10]
    assert rs.compare(table, folds=0).sample_counts.tolist() == [50, 50]
    assert "too sure" in rs.compare(table, quantile=0.5, draws=100).warnings[-1]


@pytest.mark.parametrize("heading", ["fold", "task_id"])
def test_a_row_without_results_is_no_fold_and_no_question(heading, tmp_path):
    frame = pd.DataFrame({heading: FOLD} | WIDE)
    (tmp_path / "runs.csv").write_text(frame.to_csv(index=False).replace("\n", "\n,NA,NA\n", 1))
    expected = rs.compare(frame).error_probability
    assert rs.compare(tmp_path / "runs.csv").error_probability == pytest.approx(expected)


def test_questions_asked_once_are_not_grouped_by_their_data_set():
    table = rs.read_table(long(dataset=FOLD, question_id=np.arange(50)), pair_by="question_id")
    assert rs.compare(table).sample_counts.tolist() == [50, 50]


@pytest.mark.parametrize(
    "options", [{"folds": 1}, {"folds": 2.5}, {"folds": -1}, {"folds": 5, "model": "normal"}]
)
def test_bad_folds_are_refused(options):
    with pytest.raises(rs.InputError, match="folds"):
        rs.compare(SCORES, **options)


@pytest.mark.parametrize(("splits", "warns"), [(10, False), (30, True)])
def test_so_many_folds_that_they_may_be_repeats_are_warned_of(splits, warns):
    scores = np.random.default_rng(0).normal(size=(splits, 3))
    search = {f"split{n}_test_score": row for n, row in enumerate(scores)} | {"params": [*"abc"]}
    assert ("repeat" in str(rs.compare(search))) == warns
    assert "repeat" not in str(rs.compare(search, folds=5))
