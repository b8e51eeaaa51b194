"""Tables of runs, and the samples that verdicts read, without a selection or a file."""

import numpy as np

from rs_jax.runs.events import apply, opening
from rs_jax.runs.table import Conditions, Runs
from rs_jax.verdicts.sample import Sample


def runs_of(table, paired=True, fixed=None, **declared):
    fixed = np.zeros(table.shape[1], bool) if fixed is None else fixed
    conditions = Conditions(fixed, are_paired=paired, **declared)
    return Runs.from_table(range(table.shape[1]), table, conditions)


def observed(size, alternatives, seeds, values):
    runs = Runs(range(size), Conditions(np.zeros(size, bool), are_adaptive=True))
    for k, seed, value in zip(alternatives, seeds, values, strict=True):
        apply(runs, opening("observe", runs.count, k, seed, None) | {"value": value})
    return runs


def sample_in(runs, sign=1):
    everyone = runs.not_dropped()
    return Sample.of(runs.results(everyone), runs.conditions, everyone, sign)


def sample_of(table, paired=True, fixed=None, sign=1, **declared):
    return sample_in(runs_of(table, paired, fixed, **declared), sign)
