"""Thousands of selections at the price of their looks.

A method that works in rounds takes the same course whatever else is run. So the engine plays that
course for many selections at once, and each is then replayed through the `Selector`'s own looks,
top-ups and verdict, in place of one `ask` and `tell` for each run.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from honesty_cases import ROWS, WIDEST

import rs_jax as rs
from rs_jax.runs.table import Conditions, Results, places_in_groups
from rs_jax.verdicts import shapes, stopping
from rs_jax.verdicts.estimates import findings_from_gaps
from rs_jax.verdicts.judge import chosen_gaps
from rs_jax.verdicts.sample import Sample
from rs_jax.verdicts.verdict import as_verdict

BATCH = 50


class Outcome(NamedTuple):
    best: int
    error: float
    runs: int
    warned: bool
    guaranteed: bool
    loss: float
    best_set: tuple
    is_methods_pick: float = np.nan  # known only in a replay


class Drawn(rs.problems.AbstractProblem):
    """The n-th draw is row `rows[n]`, and the pilot is the first."""

    table: jax.Array
    rows: jax.Array
    columns: jax.Array
    mean: jax.Array
    features: None = None
    minimize: bool = eqx.field(static=True, default=False)

    def draw(self, key):
        return self.rows[0]

    def observe(self, draw, k):
        return self.table[draw, self.columns[k]]

    def _observe_listed(self, key, position, k):
        return self.observe(self.rows[position + 1], k)


@functools.partial(jax.jit, static_argnames="name")
def _courses(table, rows, columns, numbers, name):
    method = rs.Method.named(name)

    def course(rows, columns, number):
        problem = Drawn(table, rows, columns, table[0, columns])
        options = {"steps": len(rows) - len(columns), "pilot": 1, "replication": number}
        trace = rs.rollout(problem, method, key=jax.random.key(0), record=method.select, **options)
        return trace.alternatives, trace.records

    return jax.vmap(course)(rows, columns, numbers)


def draws_for(table, size, budget, number):
    rng = np.random.default_rng([2028, number])
    return rng.integers(len(table), size=budget), rng.permutation(table.shape[1])[:size]


def _draw_by_draw(course):
    """The engine makes a round's runs alternative by alternative, and the Selector draw by draw."""
    course = course[course >= 0]
    position = places_in_groups(course) + 1
    order = np.lexsort((position, np.cumsum(np.diff(course, prepend=0) < 0)))
    return course[order], position[order]


def replay(table, rows, columns, course, picks, target, value_range):
    size, budget = len(columns), len(rows)
    (course, position), counts, step = _draw_by_draw(course), np.ones(size, int), 0
    conditions = Conditions.of_selection(
        vars(target) | {"alternatives": columns, "value_range": value_range}
    )
    while True:
        alternative = np.repeat(np.arange(size), counts)
        draw = np.arange(len(alternative)) - np.repeat(counts.cumsum() - counts, counts)
        values = table[rows[draw], columns[alternative]]
        results = Results(alternative, draw, draw, values, np.zeros(len(values), bool))
        runs = Sample.of(results, conditions, np.arange(size), 1)
        if not (remaining := budget - len(values)):
            break
        look = stopping.check_target(runs, target, remaining)
        fresh = step + np.flatnonzero(position[step:] >= counts[course[step:]])
        if look.is_urgent or not len(fresh):
            more = look.top_up()[0][: min(look.pause, remaining)]
        else:
            made = fresh[: min(look.pause, remaining)]
            more, step = course[made], made[-1] + 1
        if look.is_met or not len(more):
            break
        counts += np.bincount(more, minlength=size)
    gaps = chosen_gaps(runs, target, None if target.guarantee else int(picks[step]))
    findings = findings_from_gaps(runs, gaps, target)
    findings = replace(findings, warnings=shapes.unvaried_warnings(columns, runs, gaps))
    verdict = as_verdict(columns, findings, target, counts, True)
    if target.guarantee:
        verdict = stopping.with_guarantee(verdict, runs, gaps, target.allowed_error)
        return outcome_of(verdict)
    return outcome_of(verdict)._replace(is_methods_pick=verdict.best == columns[picks[step]])


def outcome_of(verdict):
    first, error = verdict.ranking[0], verdict.error_probability
    return Outcome(
        verdict.best,
        1 - verdict.probability_within[first] if verdict.delta else error,
        verdict.sample_counts.sum(),
        "could have been missed" in " ".join(verdict.warnings),
        verdict.guaranteed,
        verdict.expected_loss[first],
        verdict.best_set,
    )


def in_bulk(table, size, budget, selections, method, target, value_range=None):
    padded = np.zeros((ROWS, WIDEST))  # one shape, so that the cases share a compilation
    padded[: len(table), : table.shape[1]] = table
    padded = jax.device_put(padded)
    for first in range(0, selections, BATCH):
        numbers = np.arange(first, first + BATCH)
        drawn = [draws_for(table, size, budget, number) for number in numbers]
        rows, columns = map(np.array, zip(*drawn, strict=True))
        if target.guarantee:  # it chooses all its runs
            courses = picks = np.zeros((BATCH, 0), int)
        else:
            courses, picks = jax.device_get(_courses(padded, rows, columns, numbers, method))
        for selection in zip(rows, columns, courses, picks, strict=True):
            yield replay(table, *selection, target, value_range)


def one_by_one(table, size, budget, selections, method, target, value_range=None):
    """The same selections on the same draws, through `select_best`."""
    for number in range(selections):
        (rows, columns), row_of = draws_for(table, size, budget, number), {}

        def simulator(column, seed, rows=rows, row_of=row_of):
            return table[rows[row_of.setdefault(seed, len(row_of))], column]

        options = {name: getattr(target, name) for name in ("probability", "delta", "guarantee")}
        options |= {"value_range": value_range, "progress_bar": False}
        verdict = rs.select_best(simulator, columns, budget, seed=number, method=method, **options)
        yield outcome_of(verdict)


def on_equal_runs(table, size, budget, selections, *unused):
    """`compare` on as many runs, shared equally."""
    for number in range(selections):
        rows, columns = draws_for(table, size, budget, number)
        yield outcome_of(
            rs.compare({column: table[rows[: budget // size], column] for column in columns})
        )
