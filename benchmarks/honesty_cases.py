"""The results that honesty.py selects among. Each case is a table whose rows are drawn at random.

Larger is better, and the truth is the table's column means. Where the table is wider than K, each
selection takes K of its columns at random, so its truths are drawn at random too.
"""

import csv
import re
from pathlib import Path

import numpy as np
from scipy import special

import rs_jax as rs

ROWS, WIDEST = 10_000, 250


def _noise(size, shared):
    rng = np.random.default_rng([size, int(100 * shared)])
    common, own = rng.normal(size=(ROWS, 1)), rng.normal(size=(ROWS, size))
    return shared**0.5 * common + (1 - shared) ** 0.5 * own


def _with_means(table, means):
    return table - table.mean(axis=0) + means


def _spread(scale):
    return (
        np.random.default_rng(0).permutation(special.ndtri((np.arange(WIDEST) + 0.5) / WIDEST))
        * scale
    )


def normal(means, shared=0.5):
    return _with_means(_noise(len(means), shared), means)


def lognormal(means):
    """Costs whose skewness runs from 1 to 11, so that a short run flatters some of them."""
    shape = np.resize(np.linspace(0.3, 1.2, 5), len(means))
    costs = np.exp(shape * _noise(len(means), 0.5))
    return _with_means(-costs / costs.mean(axis=0), means)


def pass_fail(rates):
    """Items whose difficulty is shared."""
    ranks = _noise(len(rates), 0.8).argsort(axis=0).argsort(axis=0)
    return 1.0 * (ranks < np.round(ROWS * rates)[None])


def newsvendor(size):
    demand = 120 * (-np.log1p(-(np.arange(ROWS) + 0.5) / ROWS)) ** 0.5
    orders = np.linspace(80, 120, 5) if size == 5 else np.arange(50.0, 150.0, 2)
    return 2 * np.minimum(orders[None], demand[:, None]) - orders[None]


def rare_cost(size):
    """The first is uninsured against a 2% chance of losing 1,000. The others pay 5 to 8."""
    table = -np.tile(np.append(0, np.linspace(5, 8, size - 1)), (ROWS, 1))
    table[: ROWS // 50, 0] = -1000
    return table


def made_up(size):
    lead, first_two = np.arange(size) == size - 1, np.arange(size) < 2
    return {
        "Normal, lead of 0.5 sd": normal(0.5 * lead, shared=0),
        "Normal, random truths": normal(_spread(0.5)),
        "Normal, equal means": normal(np.zeros(size)),
        "Normal, two close leaders": normal(first_two + 0.02 * np.eye(size)[1]),
        "Lognormal, random truths": lognormal(_spread(0.2)),
        "Lognormal, equal means": lognormal(np.zeros(size)),
        "0/1, random truths": pass_fail(special.ndtr(1 + _spread(0.3))),
        "0/1, equal means": pass_fail(np.full(size, 0.85)),
        "Newsvendor": newsvendor(size),
    }


def real(folder, size):
    """The five best columns of each table, or all of them."""
    files = {
        "SimOpt newsvendor": ("simopt_newsvendor.csv", 1),
        "SimOpt inventory": ("simopt_inventory.csv", -1),
        "Translation": ("translation_newstest2021_zhen.csv", 1),
    }
    for title, (name, sign) in files.items() if folder else ():
        table = sign * rs.read_table(Path(folder) / name).values
        yield title, table[:, np.sort(np.argsort(-table.mean(axis=0))[:size])]


_MINIMISED = "sat_|concrete|ward_wait|ward_transfers|simopt_inventory|_cost|fev_"


def every_real(folder):
    """Each table in the folder by its name, whole."""
    for path in sorted([*Path(folder).glob("*.csv"), *Path(folder).glob("irish_wind.data")]):
        if path.suffix == ".data":
            table = np.loadtxt(path)[:, 3:]
        else:
            with path.open() as lines:
                rows = list(csv.reader(lines))
            first = sum(name in ("id", "id2", "seg_id") for name in rows[0])
            has_header = not path.name.startswith("ward_")
            table = np.array([row[first:] for row in rows[has_header:]], float)
        yield path.stem, -table if re.search(_MINIMISED, path.name) else table
