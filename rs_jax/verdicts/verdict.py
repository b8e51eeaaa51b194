"""The answer to "which is best, and how sure are we", and its assembly from a model's findings."""

import functools
import io
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError, printable
from rs_jax.runs.table import VALUE
from rs_jax.verdicts.goal import Goal
from rs_jax.writing import whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLOSEST = 6  # the choice and its five closest rivals


def format_probability(probability: float) -> str:
    """A percentage that never rounds a doubt away."""
    if probability < 0.001:
        return "<0.1%"
    return ">99.9%" if probability > 0.999 else f"{probability:.1%}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def check_report_name(path: Path) -> None:
    """Lest a slip overwrite the results with their report."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write a report to {path}; end the name in .html.")


def _save(path: Path, content: bytes) -> None:
    try:
        with whole_file(path) as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}); check the path.") from None


def call_text(function: str, arguments: str, options: dict[str, Any]) -> str:
    """A call as it would be typed, for a report. Large or opaque values go by their names."""

    def shown(name: str, value: Any) -> str:
        is_list = isinstance(value, tuple | list) and len(value) <= 20
        items = [
            x.item() if isinstance(x, np.generic) else x for x in (value if is_list else [value])
        ]
        is_plain = all(isinstance(item, str | float | int) for item in items)
        return repr(items if is_list else items[0]) if is_plain else name

    given = (f", {name}={shown(name, value)}" for name, value in options.items())
    return f"rs.{function}({arguments}{''.join(given)})"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Verdict:
    """Which alternative is best and how sure that is.

    Arrays follow the order of `names`, and fields that were not asked for are None.
    """

    names: tuple[Any, ...]
    """The alternatives."""
    best: Any
    """The choice: the first of `chosen`, or None if nothing seems feasible."""
    ranking: np.ndarray
    """Positions in `names`, best first."""
    mean: np.ndarray
    """The estimated means, of the first objective if there are several. Where alternatives met
    different seeds or questions, these are adjusted for that and are not plain averages."""
    interval: np.ndarray
    """[K, 2] intervals of the means. Two can overlap although one is better: see `gap_interval`."""
    probability_best: np.ndarray
    """The chance of being best, or with a wider goal of being in the true answer."""
    standard_error: np.ndarray
    """The Monte Carlo error of `probability_best`."""
    expected_loss: np.ndarray
    """The mean shortfall from the true best, if this one is chosen."""
    error_probability: float
    """The chance that `chosen` is not exactly right. Either side of an exact tie is right."""
    sample_counts: np.ndarray
    """The runs of each alternative."""
    best_set: tuple[Any, ...]
    """The smallest set that holds the whole true answer with probability `level`."""
    tied: tuple[tuple[Any, ...], ...]
    """Groups whose results are equal. A group shares its probability, and is never split."""
    level: float
    """The probability of the intervals and of `best_set`."""
    minimize: bool
    """Whether a smaller `mean` is better."""
    paired: bool
    """Whether runs were compared on shared seeds or rows."""
    quantity: str
    """What is ranked, such as "mean"."""
    notes: tuple[str, ...]
    """How the answer was reached."""
    delta: float | None = None
    probability_within: np.ndarray | None = None
    """The chance of being within `delta` of the best."""
    standard: float | None = None
    probability_beats_standard: np.ndarray | None = None
    """The chance of beating the fixed value `standard`."""
    bonferroni_bound: float | None = None
    """With `bounds`, a lower bound on the chance that `best` is right."""
    slepian_bound: float | None = None
    """A tighter such bound, or None where it does not hold."""
    p_values: np.ma.MaskedArray | None = None
    """With `bounds`, one-sided t-tests against `best`, unadjusted and masked where none exists."""
    warnings: tuple[str, ...] = ()
    """What the answer may have missed."""
    guaranteed: bool | None = None
    """Whether the guarantee that was asked for was reached."""
    guaranteed_delta: float | None = None
    """The smallest shortfall from the best that is guaranteed; infinite on too few runs."""
    failure_counts: np.ndarray | None = None
    """In a selection, the failed runs of each alternative."""
    dropped: tuple[Any, ...] = ()
    """Alternatives that a selection left out. They are not in `names`."""
    win_rate: np.ndarray | None = None
    """With `wins`, the chance of being best in one more row."""
    probability_most_wins: np.ndarray | None = None
    """The chance of having the highest `win_rate`."""
    gap_interval: np.ndarray | None = None
    """[K, 2] intervals of `gap`. An end that the runs leave open is infinite."""
    runs_needed: float | None = None
    """About how many more runs would reach `level`, or a selection's `probability`, if the gaps
    hold. It is infinite if no number would, and None where the model has no forecast."""
    chosen: tuple[Any, ...] = ()
    """The whole answer, best first: the best, the best few, or the Pareto set."""
    outputs: dict[str, np.ndarray] = field(default_factory=dict)
    """Every output's means, by name. Those outside the goal are plain averages."""
    probability_feasible: np.ndarray | None = None
    """The chance of meeting all the constraints."""
    baseline: Any = None
    probability_beats_baseline: np.ndarray | None = None
    """The chance of being better than `baseline` by more than `delta`."""
    worth_switching: bool | None = None
    """True if one of those chances reaches `level`, or a selection's `probability`. False if it is
    that sure that nothing gains so much, and otherwise None."""
    _baseline: int | None = None  # its place
    _unbeaten: float = 0.0  # the chance that none beats it
    _goal: Goal | None = None  # if it is more than the one best mean, with the next three
    _error_within: float = 0.0
    _feasible: Any = None
    _intervals: dict[str, np.ndarray] = field(default_factory=dict)  # of each objective
    _guarantee: str = ""
    _wanted: float = 0.95
    _recipe: tuple[str, ...] = ()

    @functools.cached_property
    def gap(self) -> np.ndarray:
        """How far each one's `mean` is behind the choice's, or else the baseline's."""
        origin = self.ranking[0] if self._baseline is None else self._baseline
        return (self.mean[origin] - self.mean) * (-1 if self.minimize else 1) + 0.0

    def __str__(self) -> str:
        """The choice in one line, then its closest rivals, what to do next, and any warnings."""
        from rs_jax.verdicts import text

        return "\n".join(text.summary(self, _CLOSEST))

    def _repr_html_(self) -> str:
        from rs_jax.verdicts import page

        return page.for_notebook(self, _CLOSEST)

    def plot(self, path: str | os.PathLike[str] | None = None, *, top: int = 10) -> "Figure":
        """A chart of the first `top` alternatives, or of the trade-off between a goal's outputs.

        A `path` saves it as .png, .svg or .pdf.
        """
        from rs_jax.verdicts import chart

        figure = chart.draw(self, checks.whole_number("top", top, 0))
        if path is not None:
            chart.check_format(path := Path(path))
            figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=150)
            _save(path, picture.getvalue())
        return figure

    def report(
        self, path: str | os.PathLike[str], *, title: str | None = None, top: int = 10
    ) -> Path:
        """Write one self-contained page for someone who was not there, and return its path.

        `title` can put the question in your own words. `top` is 0 for all the alternatives.
        """
        from rs_jax.verdicts import page

        check_report_name(path := Path(path))
        _save(path, page.whole_page(self, title, checks.whole_number("top", top, 0)).encode())
        return path

    def to_frame(self) -> Any:
        """`rows()` as a pandas data frame."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_frame needs pandas: install it, or use rows().") from None
        return pandas.DataFrame(self.rows())

    def _lines(self) -> list[str]:
        lines = [self._headline(), self._on_switching(), self._guarantee]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return [printable(line) for line in lines if line]

    def _enough(self) -> str:
        is_open = self._baseline is not None and self.worth_switching is None
        end = " for the choice itself." if is_open else ", so no more runs are needed."
        return f"That reaches {percent(self._wanted)}{end}"

    def _on_switching(self) -> str:
        if self._baseline is None:
            return ""
        from rs_jax.verdicts.baseline import advice

        return advice(self)

    def _headline(self) -> str:
        first = self.ranking[0]
        if self._goal is not None:
            from rs_jax.verdicts import goal_text

            return goal_text.headline(self, self._goal)
        if len(self.names) == 1:
            return (
                f"{self.best} is the only alternative; its {self.quantity} is {self.mean[0]:.6g}."
            )
        twins = next((len(group) - 1 for group in self.tied if group[0] is self.best), 0)
        if twins == len(self.names) - 1:
            return f"All {len(self.names)} alternatives gave the same results, so they are tied."
        tie = f", tied with {twins} other{'s' * (twins > 1)} of equal results," if twins else ""
        error, loss = self.error_probability, self.expected_loss[first]
        chance = format_probability(1 - error)
        if error == 0:
            chance = "100%"
        elif error < 0.001:
            chance += f" (chance of error {'below 1e-300' if error < 1e-300 else f'{error:.1e}'})"
        cost = f"{loss:.2g}" if math.isfinite(loss) else "unbounded"
        if self.delta and self.probability_within is not None:
            near = format_probability(self.probability_within[first])
            chance += f", and is within {self.delta:g} of it with probability {near}"
        return (
            f"{self.best}{tie} has the {'lowest' if self.minimize else 'highest'} {self.quantity} "
            f"with probability {chance}; the expected loss from choosing it is {cost}."
        )

    def __repr__(self) -> str:
        return "<Verdict: {}>".format("\n".join(self._lines()))

    def rows(self) -> list[dict[str, Any]]:
        """A plain dict for each alternative, best first, as `pandas.DataFrame` takes them."""
        return self._rows(self.ranking)

    def _rows(self, positions: np.ndarray) -> list[dict[str, Any]]:
        unknown = np.broadcast_to([-np.inf, np.inf], self.interval.shape)
        gap_interval = unknown if self.gap_interval is None else self.gap_interval
        columns = {
            "runs": self.sample_counts,
            "mean": self.mean,
            "low": self.interval[:, 0],
            "high": self.interval[:, 1],
            "probability_best": self.probability_best,
            "standard_error": self.standard_error,
            "expected_loss": self.expected_loss,
            "probability_within": self.probability_within,
            "probability_beats_standard": self.probability_beats_standard,
            "probability_beats_baseline": self.probability_beats_baseline,
            "p_value": self.p_values,
            "win_rate": self.win_rate,
            "probability_most_wins": self.probability_most_wins,
            "failures": self.failure_counts,
            "gap": self.gap,
            "gap_low": gap_interval[:, 0],
            "gap_high": gap_interval[:, 1],
            "probability_feasible": self.probability_feasible,
            **{f"mean_{name}": each for name, each in self.outputs.items() if name != VALUE},
        }
        if self._goal is not None:
            columns["chosen"] = np.isin(range(len(self.names)), self.ranking[: len(self.chosen)])
        lists = {key: each[positions].tolist() for key, each in columns.items() if each is not None}
        names = [self.names[index] for index in positions.tolist()]
        rows = zip(names, *lists.values(), strict=True)
        return [dict(zip(("name", *lists), row, strict=True)) for row in rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """Arrays have an entry for each alternative, in the user's own sign and units.

    Identical alternatives have the same number in `groups`. `bounds` is Bonferroni's and Slepian's.
    """

    choice: int
    groups: np.ndarray
    mean: np.ndarray
    interval: np.ndarray
    gap_interval: np.ndarray
    probability_best: np.ndarray
    standard_error: np.ndarray
    expected_loss: np.ndarray
    error: float
    within: np.ndarray
    beats: np.ndarray | None = None
    bounds: tuple[float | None, float | None] = (None, None)
    odds: Any = None  # that each rival is better than the choice, if found from the gaps
    runs_needed: float | None = None
    against_baseline: Any = None  # its `Challenge`, and the intervals of the gaps to it
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _best_set(findings: Findings, level: float) -> np.ndarray:
    """Which alternatives are in the smallest set of whole groups that reaches the level."""
    chances = np.bincount(findings.groups, findings.probability_best)
    likeliest = np.argsort(-chances / np.bincount(findings.groups).clip(min=1), kind="stable")
    needed = np.searchsorted(np.cumsum(chances[likeliest]), level) + 1
    return np.isin(findings.groups, likeliest[:needed])


def _tied(names: tuple[Any, ...], groups: np.ndarray, ranking: np.ndarray) -> tuple[Any, ...]:
    members: dict[int, list[Any]] = {}
    shared = ranking[np.bincount(groups)[groups[ranking]] > 1]
    for index, group in zip(shared.tolist(), groups[shared].tolist(), strict=True):
        members.setdefault(group, []).append(names[index])
    return tuple(map(tuple, members.values()))


def as_verdict(
    names: Sequence[Any],
    findings: Findings,
    goal: Goal,
    sample_counts: Any,
    paired: bool,
    notes: Sequence[str] = (),
    quantity: str = "mean",
) -> Verdict:
    names, groups, choice = tuple(names), findings.groups, findings.choice
    is_other = np.arange(len(names)) != choice
    ranking = np.lexsort((is_other, groups, -goal.sign * findings.mean, groups != groups[choice]))
    in_set = ranking[_best_set(findings, goal.level)[ranking]]
    return Verdict(
        names=names,
        best=names[choice],
        chosen=(names[choice],),
        outputs={goal.objective: findings.mean},
        ranking=ranking,
        mean=findings.mean,
        interval=findings.interval,
        probability_best=findings.probability_best,
        standard_error=findings.standard_error,
        expected_loss=findings.expected_loss,
        error_probability=findings.error,
        sample_counts=np.asarray(sample_counts).astype(int),
        best_set=tuple(names[index] for index in in_set.tolist()),
        tied=_tied(names, groups, ranking),
        level=goal.level,
        minimize=bool(goal.minimize),
        paired=paired,
        quantity=quantity,
        notes=(*notes, *findings.notes),
        warnings=findings.warnings,
        delta=goal.delta,
        probability_within=None if goal.delta is None else findings.within,
        standard=goal.standard,
        probability_beats_standard=findings.beats,
        bonferroni_bound=findings.bounds[0],
        slepian_bound=findings.bounds[1],
        gap_interval=findings.gap_interval,
        runs_needed=findings.runs_needed,
        _wanted=goal.wanted,
    )
