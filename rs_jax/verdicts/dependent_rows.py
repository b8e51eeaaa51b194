"""What `compare` and `next` do about rows that are folds, or repeats of one question."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.files.building import BY_ORDER, NOT_MATCHED
from rs_jax.files.headings import is_question
from rs_jax.files.tables import Table
from rs_jax.verdicts.goal import Model

_FEWEST_QUESTIONS = 5  # fewer are the conditions of a study, and not a sample of questions
_MOST_USUAL_FOLDS = 10
_AS_THEY_ARE = "folds=0 (--folds 0) takes the rows as independent."


class Rows(NamedTuple):
    table: Table
    folds: int | None = None
    warnings: tuple[str, ...] = ()


def _noted(table: Table, note: str) -> Table:
    return replace(table, notes=(*table.notes, note))


def _averaged(values: np.ndarray, questions: np.ndarray) -> np.ndarray:
    """A row for each question, from each cell's question. NaN where it was never answered."""
    row, column = np.nonzero(~np.isnan(values) & ~np.isnan(questions))
    question = np.unique(questions[row, column], return_inverse=True)[1]
    cells, shape = question * values.shape[1] + column, (question.max() + 1, values.shape[1])
    counts = np.bincount(cells, minlength=shape[0] * shape[1])
    sums = np.bincount(cells, values[row, column], len(counts))
    return (sums / np.where(counts, counts, np.nan)).reshape(shape)


def _by_question(table: Table, heading: str, questions: np.ndarray, model: Model) -> Rows:
    values = _averaged(table.values, questions)
    if not model.is_default:
        warning = (
            f"Rows repeat a {heading}, and this model takes them as independent, so it is too "
            "sure. The default model averages the repeats."
        )
        return Rows(table, warnings=(warning,))
    note = (
        f"Repeats of one {heading} are averaged, so each of the {len(values):,} counts as one "
        f"run. {_AS_THEY_ARE}"
    )
    notes = [each for each in table.notes if each != BY_ORDER and NOT_MATCHED not in each]
    outputs = table._outputs and {
        name: _averaged(x, questions) for name, x in table._outputs.items()
    }
    if outputs and len({each.shape for each in outputs.values()}) > 1:
        raise InputError(f"Some {heading} has no result for one of the outputs. {_AS_THEY_ARE}")
    return Rows(Table(table.names, values, True, None, (*notes, note), _outputs=outputs))


def independent_rows(table: Table, folds: int | None, model: Model, has_range: bool) -> Rows:
    """`folds` is the user's: None goes by what the reader noticed, and 0 ignores that."""
    can_correct = model.is_default and not has_range
    if folds is not None and checks.whole_number("folds", folds, 0) == 0:
        return Rows(table)
    if folds is not None:
        if folds == 1:
            raise InputError("folds is the k of k-fold cross-validation, so 2 or more; 0 for none.")
        if not can_correct or table._selection is not None:
            raise InputError(
                "folds corrects the default model of a table. Leave out model, prior, "
                "noise_variance, quantile and value_range, or else folds."
            )
        return Rows(table, int(folds))
    if table._questions is not None and table._questions[1].shape == table.values.shape:
        heading, questions = table._questions
        count = len(_averaged(table.values, questions))
        if count >= _FEWEST_QUESTIONS or not is_question(heading):  # Seeds are always a sample.
            return _by_question(table, heading, questions, model)
        note = f"The verdict is about these {count} values of {heading}, and no others."
        table = _noted(table, note)
    if table._folds is None:
        return Rows(table)
    if not can_correct:
        warning = (
            "The rows look like cross-validation folds, which overlap. They are taken as "
            "independent here, which is too sure. The default model, with no range, corrects that."
        )
        return Rows(table, warnings=(warning,))
    note = f"The file numbers its folds. Give folds if that includes repeats; {_AS_THEY_ARE}"
    warning = (
        f"The rows are taken as one {table._folds}-fold cross-validation. If they repeat one with "
        "fewer folds, that is too sure: give that number as folds (--folds)."
    )
    return Rows(_noted(table, note), table._folds, (warning,) * (table._folds > _MOST_USUAL_FOLDS))
