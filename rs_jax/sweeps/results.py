"""A results folder, read as arrays and as tidy tables. Loads no JAX."""

import functools
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rs_jax.engine.result import Result, estimate_mean
from rs_jax.errors import InputError, unknown_name
from rs_jax.sweeps.blocks import read_run
from rs_jax.sweeps.manifest import Cell, Manifest, Run, read_manifest

Row = dict[str, Any]
_BELIEF_COLUMNS = {"coverage": "coverage", "calibration": "stated_probability"}
_UNFINISHED = "It is unfinished or has a damaged block; repeat the rs-jax run command."


class Results:
    """A sweep's results, from `rs.sweeps.run` or `rs.sweeps.load`.

    Runs are read from the folder when asked for. The tables suit `pandas.DataFrame(...)`, and
    leave out the runs in `failures`.
    """

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._manifest = folder.absolute(), manifest
        self._runs: list[list[Run]] = [[] for _ in manifest.cells]
        for run in manifest.runs:
            self._runs[run.cell].append(run)
        self._has_budget = any(cell.budget is not None for cell in manifest.cells)
        self._has_delta = any(cell.delta is not None for cell in manifest.cells)

    def __repr__(self) -> str:
        cells, methods = len(self._manifest.cells), len(self._manifest.methods)
        return f"Results({cells} cells, {methods} methods, in {str(self._folder)!r})"

    @property
    def failures(self) -> dict[str, str]:
        """Why each run that has no result lacks one."""
        finished = {(row["cell"], row["method"]) for row in self._summary}
        return {
            self._manifest.name_of(run): run.error or _UNFINISHED
            for run in self._manifest.runs
            if (self._manifest.cells[run.cell].title, run.method) not in finished
        }

    def result(self, method: str, /, **settings: Any) -> Result:
        """One method's arrays in the cell that `settings`, columns of `summary`, single out.

        `method` is a label, or a name with its swept options given as in `method_lookahead=2`.
        """
        if method not in {name for run in self._manifest.runs for name in (run.method, run.name)}:
            raise unknown_name("method", method, self._manifest.methods)
        cells = self._manifest.cells
        runs = [run for run in self._matching(settings) if method in (run.method, run.name)]
        runs = [run for run in runs if run.method == method] or runs
        if len(labels := list(dict.fromkeys(run.method for run in runs))) > 1:
            raise InputError(f"{method} is swept; name one of {'; '.join(labels[:4])}.")
        if len(runs) != 1:
            titles = "; ".join(cell.title for cell in cells[:4])
            raise InputError(
                f"{len(runs)} cells match {settings}; give settings that single out one. The "
                f"first cells are: {titles}."
            )
        result = self._read(runs[0])
        if result is None:
            name = self._manifest.name_of(runs[0])
            raise InputError(f"{name} has no result. {runs[0].error or _UNFINISHED}")
        return result

    def summary(self) -> list[Row]:
        """A row for each cell and method, as in summary.csv."""
        return [dict(row) for row in self._summary]

    def curves(self) -> dict[str, np.ndarray]:
        """Columns with an entry for each cell, method and step, as in curves.csv."""
        pieces: dict[str, list[np.ndarray]] = {}
        for labels, result in self._by_run():
            for name, label in labels.items():
                kind = None if isinstance(label, int | float) else object
                pieces.setdefault(name, []).append(np.full(result.steps + 1, label, kind))
            for name, column in self._curve_columns(result).items():
                pieces.setdefault(name, []).append(column)
        return {name: np.concatenate(parts) for name, parts in pieces.items()}

    def measures(self) -> list[Row]:
        """A row for each cell, method and measured step, as in measures.csv.

        It is empty unless the config's `measures` hold "coverage" or "calibration".
        """
        rows = []
        for labels, result in self._by_run() if self._belief_columns else ():
            steps, columns = result.measured_steps, self._belief_measures(result)
            curves = {name: x[steps] for name, x in self._curve_columns(result).items()}
            for index in range(len(steps)):
                now = {
                    k: x if x is None else x[index].item() for k, x in (curves | columns).items()
                }
                rows.append(labels | now)
        return rows

    def differences(self) -> list[Row]:
        """For each cell and ordered pair of methods, their paired difference in final cost.

        `difference` is the method's opportunity cost less the baseline's, so a negative one
        favours the method. `low` and `high` bound its 95% Student-t interval.
        """
        return [
            self._labels(cell)
            | self._named(method)
            | self._named(baseline, "baseline")
            | paired_difference(results[method], results[baseline])
            for cell, results in self._by_cell()
            for baseline, method in itertools.permutations(results, 2)
        ]

    def _matching(self, settings: Mapping[str, Any]) -> list[Run]:
        """The runs with these values, or with any in a list of them.

        A run with its own pilot also answers to its cell's.
        """
        known = [*self._columns, *(f"method_{key}" for key in self._options)]
        for key in settings.keys() - known:
            raise unknown_name("setting", key, known)

        wanted = {key: _any_of(value) for key, value in settings.items()}

        def matches(run: Run) -> bool:
            own, cell = self._run_labels(run), self._labels(self._manifest.cells[run.cell])
            return all(
                own[key] in values or cell.get(key, own[key]) in values
                for key, values in wanted.items()
            )

        return list(filter(matches, self._manifest.runs)) if settings else self._manifest.runs

    def _read(self, run: Run) -> Result | None:
        return None if run.error else read_run(self._folder, run.id, self._manifest.replications)

    def _by_cell(self) -> Iterator[tuple[Cell, dict[str, Result]]]:
        """Each cell with its finished methods. One cell is in memory at a time."""
        for cell, runs in zip(self._manifest.cells, self._runs, strict=True):
            yield cell, self._finished(runs)

    def _finished(self, runs: Iterable[Run]) -> dict[str, Result]:
        """By method, the arrays of those runs that have a result."""
        read = {run.method: self._read(run) for run in runs}
        return {method: result for method, result in read.items() if result is not None}

    def _by_run(self) -> Iterator[tuple[Row, Result]]:
        """Each finished run, with the columns that name it."""
        for run in self._manifest.runs:
            if (result := self._read(run)) is not None:
                yield self._run_labels(run), result

    def _run_labels(self, run: Run) -> Row:
        sizes = dict(zip(("pilot", "steps"), self._manifest.sizes(run), strict=True))
        return self._labels(self._manifest.cells[run.cell]) | sizes | self._named(run.method)

    @functools.cached_property
    def _columns(self) -> list[str]:
        keys = dict.fromkeys(key for cell in self._manifest.cells for key in cell.settings())
        return ["cell", "problem", *(keys | {"steps": None}), "K"]

    @functools.cached_property
    def _options(self) -> list[str]:
        return list(dict.fromkeys(key for run in self._manifest.runs for key in run.options))

    @functools.cached_property
    def _by_label(self) -> dict[str, Run]:
        return {run.method: run for run in self._manifest.runs}

    def _named(self, label: str, role: str = "method") -> Row:
        """A method's label and, if the sweep varies any option, its name and those options."""
        run = self._by_label[label]
        options = {f"{role}_{key}": run.options.get(key) for key in self._options}
        return {role: label} | ({f"{role}_name": run.name} | options if options else {})

    def _labels(self, cell: Cell) -> Row:
        named = {"cell": cell.title, "problem": cell.problem, "K": cell.alternatives}
        return dict.fromkeys(self._columns) | cell.settings() | named

    @functools.cached_property
    def _summary(self) -> list[Row]:
        return [labels | self._final_figures(result) for labels, result in self._by_run()]

    @property
    def _belief_columns(self) -> list[str]:
        return [
            column for name, column in _BELIEF_COLUMNS.items() if name in self._manifest.measures
        ]

    def _belief_measures(self, result: Result) -> dict[str, Any]:
        """By column, with None for what the method's belief could not give."""
        columns: dict[str, Any] = {}
        for name in self._belief_columns:
            value, error = getattr(result, name) if result._has(name) else (None, None)
            columns |= {name: value, f"{name}_se": error}
        return columns

    def _good_selection(self, result: Result) -> dict[str, np.ndarray]:
        if not self._has_delta:
            return {}
        value, error = result.good_selection(result._delta)
        return {"good_selection": value, "good_selection_se": error}

    def _curve_columns(self, result: Result) -> dict[str, np.ndarray]:
        cost, correct = result.mean_opportunity_cost, result.correct_selection
        return {
            "step": np.arange(result.steps + 1),
            **({"total_runs": result.total_runs} if self._has_budget else {}),
            "opportunity_cost": cost.value,
            "opportunity_cost_se": cost.standard_error,
            "correct_selection": correct.value,
            "correct_selection_se": correct.standard_error,
        } | self._good_selection(result)

    def _final_figures(self, result: Result) -> Row:
        row: Row = {"replications": result.replications}
        for name, values in (
            ("opportunity_cost", result.final_opportunity_cost),
            ("correct_selection", result.final_opportunity_cost == 0),
            ("samples", result.samples_used),
        ):
            row[name], row[f"{name}_se"] = map(float, estimate_mean(values))
        row["pilot_samples"] = result.pilot_samples
        curves = self._good_selection(result) | self._belief_measures(result)
        row |= {
            name: curve if curve is None else float(curve[-1]) for name, curve in curves.items()
        }
        if (probability := self._manifest.probability) is not None:
            row["runs_to_reach"] = result.runs_to_reach(probability, result._delta)
        if "time" in self._manifest.measures:
            row["seconds_per_decision"] = result.seconds_per_decision
        return row


def _any_of(value: Any) -> list[Any]:
    """What a setting may equal: the value or, if that is a collection, any of its entries."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value, *value] if isinstance(value, list | tuple | set | range) else [value]


def load(folder: str | os.PathLike[str]) -> Results:
    """Open the folder that a sweep wrote, even one that is still running."""
    return Results(Path(folder), read_manifest(Path(folder)))


def paired_difference(method: Result, baseline: Result) -> Row:
    from scipy.special import stdtrit

    gaps = method.final_opportunity_cost - baseline.final_opportunity_cost
    mean, error = map(float, estimate_mean(gaps))
    reach = float(stdtrit(max(len(gaps) - 1, 1), 0.975)) * error
    return {"difference": mean, "difference_se": error, "low": mean - reach, "high": mean + reach}
