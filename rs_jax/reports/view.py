"""The part of a sweep that a figure or a table shows, and how each method looks in it."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from rs_jax.engine.result import Result
from rs_jax.errors import InputError, unknown_name
from rs_jax.reports.canvas import Size, Styles, styles_for
from rs_jax.reports.quantities import QUANTITIES, Quantity
from rs_jax.reports.standings import ranking
from rs_jax.sweeps.manifest import Cell, Run
from rs_jax.sweeps.results import Results, Row

Panel = tuple[Cell, dict[str, Result]]
_MOST_IN_COLOUR, _FORWARD_IN_A_CROWD = 7, 5


class Chart(NamedTuple):
    """What there is to draw, such as cells, and a function that draws any few of them."""

    items: Sequence[Any]
    draw: Callable[[Sequence[Any]], Figure]
    items_in_a_figure: int = 12


class View:
    """Some methods in some cells. The arguments are those of `rs.sweeps.figure`."""

    def __init__(
        self,
        results: Results,
        methods: str | Iterable[str] | None = None,
        where: Mapping[str, Any] | None = None,
        baseline: str | None = None,
        size: Size | None = None,
    ) -> None:
        self.results, self.manifest, self.size = results, results._manifest, size
        if not isinstance(where, Mapping | None):
            raise InputError(f'where must be a dict such as {{"pilot": 5}}, not {where!r}.')
        self._is_chosen = methods is not None
        named = self.manifest.methods if methods is None else self._labels_of(methods)
        if baseline is not None and baseline not in self.manifest.methods:
            raise unknown_name("baseline", baseline, self.manifest.methods)
        if baseline is not None and baseline not in named:
            named = [baseline, *named]
        self.baseline, order = baseline, {label: index for index, label in enumerate(named)}
        runs = [run for run in results._matching(where or {}) if run.method in order]
        if not runs:
            titles = "; ".join(cell.title for cell in self.manifest.cells[:4])
            raise InputError(f"No run matches where={where}. The first cells are: {titles}.")
        self._runs: dict[int, list[Run]] = {}
        for run in sorted(runs, key=lambda run: (run.cell, order[run.method])):
            self._runs.setdefault(run.cell, []).append(run)
        self.methods = sorted({run.method for run in runs}, key=order.__getitem__)

    def _labels_of(self, methods: str | Iterable[str]) -> list[str]:
        """A name stands for every value of its swept options."""
        names = list(methods) if isinstance(methods, Iterable) else [methods]
        runs, labels = self.results._by_label, []
        for name in [methods] if isinstance(methods, str) else names:
            found = [label for label, run in runs.items() if name in (label, run.name)]
            if not found:
                raise unknown_name("method", name, list(runs))
            labels += [name] if name in found else found
        if not labels:
            raise InputError("methods is empty; name at least one, or leave it out for all.")
        return list(dict.fromkeys(labels))

    @functools.cached_property
    def rows(self) -> list[Row]:
        """The summary of the finished runs."""
        finished = {(row["cell"], row["method"]): row for row in self.results._summary}
        runs = [run for runs in self._runs.values() for run in runs]
        keys = [(self.manifest.cells[run.cell].title, run.method) for run in runs]
        if rows := [finished[key] for key in keys if key in finished]:
            return rows
        reason = self.results.failures[self.manifest.name_of(runs[0])]
        raise InputError(f"No run in {self.results._folder} has a result. {reason}")

    def cells(self, column: str = "opportunity_cost") -> list[int]:
        """The indices of the cells in which some run has this figure."""
        titles = {row["cell"] for row in self.rows if row.get(column) is not None}
        return [index for index in self._runs if self.manifest.cells[index].title in titles]

    def panels(self, indices: Iterable[int]) -> Iterator[Panel]:
        """These cells, one at a time, with the arrays of their finished runs."""
        for index in indices:
            yield self.manifest.cells[index], self.results._finished(self._runs[index])

    def quantity(self, y: str, having: str | None = None) -> Quantity:
        """The quantity named `y`, which must have been measured and have the field `having`."""
        known = [name for name, each in QUANTITIES.items() if not having or getattr(each, having)]
        if y not in known:
            raise unknown_name("y", y, known)
        if not self.cells(y):
            raise InputError(f"These runs have no {y}. The config needs {QUANTITIES[y].needs}.")
        return QUANTITIES[y]

    @functools.cached_property
    def _is_crowded(self) -> bool:
        return len(self.methods) > _MOST_IN_COLOUR and not self._is_chosen

    @functools.cached_property
    def styles(self) -> Styles:
        if not self._is_crowded:
            return styles_for(self.methods)
        return styles_for(list(dict.fromkeys([*self.forward, *self.methods])))

    def colour(self, method: str) -> str:
        return self.styles[method]["color"] if method in self.forward else "#808080"

    @functools.cached_property
    def forward(self) -> list[str]:
        """The methods whose curves are in colour. Of a crowd, those that do best overall."""
        if not self._is_crowded:
            return self.methods
        best = ranking(self.rows, "opportunity_cost", False)[:_FORWARD_IN_A_CROWD]
        return best if self.baseline is None or self.baseline in best else [*best, self.baseline]
