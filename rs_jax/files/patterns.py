"""Signs that a column's values were planned, where results would have fallen by chance."""

import math
from collections.abc import Iterable

import numpy as np

from rs_jax.files.columns import Column

UNLIKELY = 0.002


def groups(columns: Iterable[Column], within: np.ndarray | None = None) -> np.ndarray:
    """For each row, a number from 0 that stands for its cells in these columns."""
    for column in columns:
        if within is None:
            within = column.codes
            continue
        pairs = within * len(column.levels) + column.codes
        if pairs.max() < 4 * len(pairs):  # A table of them is cheaper than a sort.
            within = np.cumsum(np.bincount(pairs) > 0)[pairs] - 1
        else:
            within = np.unique(pairs, return_inverse=True)[1]
    assert within is not None
    return within


def count(codes: np.ndarray) -> int:
    return int(codes.max()) + 1


def is_unique(codes: np.ndarray) -> bool:
    return count(codes) == len(codes)


def varies_within(column: Column, codes: np.ndarray) -> bool:
    return count(groups([column], codes)) > count(codes)


def telling_apart(columns: Iterable[Column], codes: np.ndarray) -> list[Column]:
    """Those of the columns that each split the groups further."""
    found = []
    for column in columns:
        if varies_within(column, codes):
            found.append(column)
            codes = groups([column], codes)
    return found


def repeats(column: Column) -> bool:
    """Whether it has several values, and one of them twice. Blanks are no values."""
    sizes = _sizes(column)
    return len(sizes) > 1 and sizes.max() > 1


def is_factor(column: Column) -> bool:
    """Whether it sorts most rows into two or more groups."""
    sizes = _sizes(column)
    return (sizes > 1).sum() > 1 and sizes[sizes > 1].sum() > len(column.cells) / 2


def _sizes(column: Column) -> np.ndarray:
    sizes = np.bincount(column.codes)
    return np.delete(sizes, column.levels.index("")) if "" in column.levels else sizes


def coverage(column: Column, names: np.ndarray) -> float:
    """The share of pairs of a name and a level that occur, or 0 if one occurs twice."""
    if not is_unique(groups([column], names)):
        return 0
    return len(names) / (count(names) * len(column.levels))


def chance_of_balance(column: Column, codes: np.ndarray) -> float:
    """The chance that every group would hold every level equally often; 1 if they do not."""
    sizes, levels = np.bincount(groups([column], codes)), len(column.levels)
    if len(sizes) < count(codes) * levels or sizes.min() < sizes.max():
        return 1
    each = int(sizes[0]) * levels
    one = math.lgamma(each + 1) - levels * math.lgamma(sizes[0] + 1) - each * math.log(levels)
    return math.exp(one * count(codes))


def chance_of_order(codes: np.ndarray) -> float:
    """The chance that these levels would fall into blocks or a cycle; 1 if they do not."""
    sizes = np.bincount(codes)
    if len(sizes) < 2 or np.median(sizes) < 2:
        return 1
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    turns, lengths = codes[starts], np.diff(starts, append=len(codes))
    cycles = (turns[len(sizes) :] == turns[: -len(sizes)]).all()
    # Two levels always take turns, so there the turns must be of one length.
    if not cycles or (len(turns) > len(sizes) == 2 and np.ptp(lengths[:-1])):
        return 1
    ways = math.lgamma(len(codes) + 1) - sum(math.lgamma(size + 1) for size in sizes.tolist())
    return min(1, math.exp(math.lgamma(len(sizes) + 1) - ways))


def is_stepped(values: np.ndarray) -> bool:
    """Whether most values follow the last by one step or ratio, as days or a sweep do."""
    if len(values) < 5:
        return False
    ratios = values[1:] / values[:-1] - 1 if values.all() else np.zeros(1)
    for steps in (np.diff(values), ratios):
        usual = np.sort(steps)[len(steps) // 2]
        if usual and (abs(steps - usual) < 1e-3 * abs(usual)).sum() >= max(4, 0.7 * len(steps)):
            return True
    return False


def chance_of_plan(column: Column, labels: list[Column]) -> float:
    """The chance that results would fall in blocks or a cycle, or cross a label in full."""
    if len(np.unique(column.figures[:200])) > min(150, 0.6 * len(column.cells)):
        return 1
    crossings = (chance_of_balance(column, key.codes) for key in labels if repeats(key))
    return min([chance_of_order(column.codes), *crossings])


def decimals(values: np.ndarray) -> int:
    """The decimal places that these values need, up to 7."""
    values = values[:200].clip(-1e15, 1e15)
    fits = (abs(values.round(places) - values) <= 1e-7 * abs(values) for places in range(7))
    return next((places for places, fit in enumerate(fits) if fit.all()), 7)


def are_round(levels: np.ndarray) -> bool:
    """Whether these are numbers that people pick, such as 0.01, 25 and 64."""
    sizes = abs(levels[levels != 0])
    digits = sizes / 10 ** np.floor(np.log10(sizes) + 1e-9) * 2  # 2.5 is round, and 2.7 is not
    is_power = (np.log2(sizes) % 1 == 0) & (sizes > 1)
    return bool((np.isclose(digits, digits.round()) | is_power).all())


def are_picked(levels: np.ndarray) -> bool:
    """Whether sorted levels are round and lie apart. Counts and rounded results lie close."""
    gaps = np.diff(levels) * 10 ** decimals(levels)
    return len(gaps) > 0 and np.median(gaps) > 1.2 and are_round(levels)


def present(column: Column) -> np.ndarray:
    return column.figures[~np.isnan(column.figures)]


def are_apart(first: np.ndarray, second: np.ndarray, times: float = 1) -> bool:
    """Whether every value of one is over `times` every value of the other, in size."""
    if not len(first) or not len(second):
        return False
    first, second = abs(first), abs(second)
    return bool(first.min() > times * second.max() or second.min() > times * first.max())


def explains(column: Column, names: np.ndarray, result: Column) -> bool:
    """Whether results differ between its levels within an alternative, by an F test at 1%."""
    from scipy.special import fdtrc

    values = result.figures
    known = ~np.isnan(values)

    def scatter(codes: np.ndarray) -> tuple[float, int]:
        codes, sizes = codes[known], np.bincount(codes[known])
        means = np.bincount(codes, values[known]) / sizes.clip(min=1)
        return float(((values[known] - means[codes]) ** 2).sum()), len(codes) - (sizes > 0).sum()

    (pooled, pooled_dof), (split, dof) = scatter(names), scatter(groups([column], names))
    if not 0 < dof < pooled_dof or pooled <= split:
        return False
    ratio = (pooled - split) / (pooled_dof - dof) * dof / max(split, 1e-12 * pooled)
    return bool(fdtrc(pooled_dof - dof, dof, ratio) < 0.01)
