"""Earlier results on a finite list."""

import numpy as np
import pandas as pd
import pytest

import rs_jax as rs
from rs_jax.errors import InputError

GENERATOR = np.random.default_rng(0)
QUESTIONS = [f"q{number}" for number in range(80)]
MODELS = {"small": -1.0, "medium": 0.0, "large": 0.05, "new": 0.1}
SCORES = pd.DataFrame(
    GENERATOR.normal([*MODELS.values()], 1, (80, 4)) + GENERATOR.normal(0, 3, (80, 1)),
    QUESTIONS,
    list(MODELS),
)
EARLIER = SCORES.drop(columns="new").mask(GENERATOR.random((80, 3)) < 0.15)
KNOWN = [
    (model, EARLIER.at[q, model], q) for model in EARLIER for q in EARLIER[model].dropna().index
]


def select(observations, budget=400, instances=QUESTIONS, question_of=lambda x: x, **options):
    """The verdict, and the cells that were run."""
    calls = []

    def score(model, instance):
        calls.append((model, question_of(instance)))
        return SCORES.at[question_of(instance), model]

    function = score
    if options.get("vectorized"):
        function = np.vectorize(score, [float])
        options["batch_size"] = 16  # whose lengths include 1
    options |= {"instances": instances, "observations": observations}
    return rs.select_best(function, list(MODELS), budget, **options), calls


def as_file(folder, frame, **options):
    frame.to_csv(folder / "earlier.csv", **options)
    return folder / "earlier.csv"


def long(folder):
    frame = pd.DataFrame(KNOWN, columns=["model", "score", "question"]).sample(
        frac=1, random_state=0
    )
    return as_file(folder, frame, index=False)


FORMS = {
    "tuples": lambda folder: KNOWN,
    "lists": lambda folder: {model: EARLIER[model].tolist() for model in EARLIER},
    "dicts": lambda folder: {model: EARLIER[model].dropna().to_dict() for model in EARLIER},
    "series": lambda folder: {model: EARLIER[model][::-1] for model in EARLIER},
    "frame": lambda folder: EARLIER[::-1],
    "frame in order": lambda folder: EARLIER.reset_index(drop=True),
    "wide file": lambda folder: as_file(folder, EARLIER[::-1], index_label="question"),
    "numbered file": lambda folder: as_file(folder, EARLIER.reset_index(drop=True)),
    "long file": long,
}


@pytest.mark.parametrize("form", FORMS)
def test_only_the_new_model_and_missing_cells_are_run(form, tmp_path):
    verdict, calls = select(FORMS[form](tmp_path))
    assert not {*calls} & {(model, q) for model, _, q in KNOWN} and len({*calls}) == len(calls)
    assert verdict.sample_counts[1:].tolist() == [80] * 3
    assert verdict.mean[1:] == pytest.approx(SCORES.mean()[1:].tolist())
    assert verdict.best == SCORES.mean().idxmax()


@pytest.mark.parametrize(
    "options",
    [{"vectorized": True}, {"method": "halving"}, {"method": "paired"}, {"choose": 2}],
    ids=str,
)
def test_every_way_of_selecting_leaves_known_cells_alone(options):
    verdict, calls = select(KNOWN, 60, **options)
    assert not {*calls} & {(model, q) for model, _, q in KNOWN}
    assert verdict.sample_counts.sum() == len(KNOWN) + len({*calls}) == len(KNOWN) + 60


def test_a_whole_table_leaves_only_the_newcomer_and_pairs_it():
    verdict, calls = select(SCORES.drop(columns="new"), 30)
    assert {model for model, _ in calls} == {"new"} and len(calls) == 30
    assert np.ptp(verdict.gap_interval, axis=1).max() < 1.5  # unpaired, it would be over 2.5


@pytest.mark.parametrize("goal", [{}, {"choose": 2}], ids=str)
def test_a_long_table_does_not_put_off_the_stop_for_a_poor_newcomer(goal):
    scores = np.random.default_rng(0).normal([0, *np.linspace(1, 2, 29)], 1, (400, 30))
    earlier = {k: scores[:, k] for k in range(1, 30)}
    options = {"instances": range(400), "observations": earlier, "probability": 0.95} | goal
    verdict = rs.select_best(lambda k, row: scores[row, k], range(30), 400, **options)
    assert verdict.sample_counts[0] < 40 and verdict.error_probability <= 0.05


def test_a_newcomer_is_not_presumed_to_be_like_the_field():
    scores = 1.0 * (np.random.default_rng(0).random((300, 16)) < [0.82, 0.75, *[0.3] * 14])
    earlier = {k: scores[:, k] for k in range(1, 16)}
    options = {"instances": range(300), "observations": earlier, "probability": 0.95}
    choices = [
        rs.select_best(lambda k, row: scores[row, k], range(16), 300, seed=seed, **options).best
        for seed in range(30)
    ]
    assert scores.mean(0).argmax() == 0 and choices.count(0) >= 29


def test_a_checkpoint_keeps_the_cells_and_resumes(tmp_path):
    path = tmp_path / "runs.jsonl"
    first, calls = select(EARLIER, 25, checkpoint=path)
    assert str(rs.compare(path)) == str(first) == str(rs.Selector.load(path).verdict())
    verdict, more = select(EARLIER, checkpoint=path)
    assert not {*calls} & {*more} and verdict.mean[1:] == pytest.approx(SCORES.mean()[1:].tolist())
    with pytest.raises(InputError, match="other observations"):
        select(EARLIER.set_axis(QUESTIONS[::-1]), checkpoint=path)


def test_another_selection_serves_though_its_list_and_seed_differ(tmp_path):
    path = tmp_path / "last_week.jsonl"
    _, calls = select((), 120, QUESTIONS[:50], checkpoint=path, seed=7)
    verdict, more = select(path, instances=QUESTIONS[::-1])
    assert not {*calls} & {*more} and verdict.mean[1:] == pytest.approx(SCORES.mean()[1:].tolist())


@pytest.mark.parametrize("first", [0, 1, 100])
@pytest.mark.parametrize("is_labelled", [False, True])
def test_numbered_instances(first, is_labelled, tmp_path):
    numbers = range(first, first + 80)
    frame = EARLIER.set_axis(numbers)[::-1] if is_labelled else EARLIER.reset_index(drop=True)
    for earlier in (frame, as_file(tmp_path, frame, index_label="id")):
        verdict, _ = select(earlier, instances=numbers, question_of=lambda n: f"q{n - first}")
        assert verdict.mean[1:] == pytest.approx(SCORES.mean()[1:].tolist())


def test_records_are_matched_by_a_field():
    records = [{"topic": "maths", "id": q} for q in QUESTIONS]
    verdict, _ = select(EARLIER[::-2], instances=records, question_of=lambda record: record["id"])
    assert verdict.mean[1:3] == pytest.approx(SCORES.mean()[1:3].tolist())


def test_rows_of_retired_instances_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="20 of the observations' 80 rows"):
        verdict, _ = select(SCORES, instances=QUESTIONS[:60])
    assert verdict.mean == pytest.approx(SCORES[:60].mean().tolist())


def test_several_outputs():
    def score(model, question):
        return {"score": SCORES.at[question, model], "cost": len(model)}

    costs = EARLIER * 0 + [len(model) for model in EARLIER]
    options = {"objective": "score", "subject_to": "cost <= 5", "instances": QUESTIONS}
    earlier = {"score": EARLIER[::-1], "cost": costs}
    verdict = rs.select_best(score, list(MODELS), 400, observations=earlier, **options)
    assert verdict.mean[2:] == pytest.approx(SCORES.mean()[2:].tolist())


def test_observing_along_the_way():
    selector = rs.Selector(["a", "b"], 100, instances=range(5))
    taken = selector.ask()
    selector.tell(taken, 1.0)
    with pytest.raises(InputError, match="meets each instance once"):
        selector.observe(taken.alternative, 1.0, instance=taken.instance)
    for instance in {*range(5)} - {taken.instance}:
        selector.observe(taken.alternative, 2.0, instance=instance)
    assert taken.alternative not in {trial.alternative for trial in selector.ask_batch(100)}
    with pytest.raises(InputError, match="no instances"):
        rs.Selector(["a", "b"], 100).observe("a", 1.0, instance=3)


@pytest.mark.parametrize(
    ("observations", "words"),
    [
        ([("small", 1.0)], r"must be \(alternative, value, instance\)"),
        ([("small", 1.0, "q999")], "'q999', which is not an instance"),
        ([("small", 1.0, "q1"), ("small", 2.0, "q1")], "'q1' already"),
        ({"small": [1.0, 2.0]}, "2 results of 'small' for 80 instances"),
        (EARLIER.reset_index(drop=True)[:40], "do not say which"),
        (EARLIER.set_axis([f"task {n}" for n in range(80)]), "such as 'task 0'"),
    ],
)
def test_what_cannot_be_matched_is_refused(observations, words):
    with pytest.raises(InputError, match=words):
        select(observations)


@pytest.mark.parametrize(("name", "words"), [("score", "'cost'"), ("points", "'score'")])
@pytest.mark.parametrize("instances", [QUESTIONS, None], ids=["list", "seeds"])
def test_tables_that_lack_a_needed_output_are_refused_by_its_name(name, words, instances):
    goal = {"objective": "score", "budget_in": "cost", "instances": instances}
    with pytest.raises(InputError, match=f"output {words}"):
        rs.Selector(list(MODELS), 10, observations={name: EARLIER}, **goal)


@pytest.mark.parametrize(("models", "questions"), [(4, 80), (3, 60)])
def test_a_refused_resume_says_how_to_keep_the_runs(models, questions, tmp_path):
    def run(models, questions, **options):
        listed = {"instances": QUESTIONS[:questions], **options}
        return rs.select_best(lambda m, q: SCORES.at[q, m], list(MODELS)[:models], 20, **listed)

    run(4, 60, checkpoint=(path := tmp_path / "old.jsonl"))
    with pytest.raises(InputError, match="as observations"):
        run(models, questions, checkpoint=path)
    assert run(models, questions, observations=path).sample_counts.sum() > 20
