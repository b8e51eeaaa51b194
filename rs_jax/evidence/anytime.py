"""Tests of "this lead is positive" that hold however often they are looked at.

Each takes the count, mean and centred sum of squares of paired differences, in NumPy or JAX arrays
alike. By Ville's inequality, a lead that is not positive ever shows evidence of `threshold` with
probability at most 1 / threshold. `list_length` is infinite unless the draws are those of a finite
list, taken without replacement; the lead is then that over the whole list.
"""

from typing import Any, NamedTuple

import numpy as np

# Results of 0 or 1 can agree for long by chance. After this many draws they are called a tie.
DRAWS_FOR_A_TIE = 100
# The t test expects leads of about half a standard deviation: this is their prior precision.
_PRECISION = 4.0
# The shares of its wealth that the betting test stakes, and how it first divides that among them.
_STAKES = 0.95 * 0.55 ** np.arange(12)
_LOG_SHARES = np.log(0.75 ** np.arange(12) / (0.75 ** np.arange(12)).sum())


def t_radius(count: Any, squares: Any, threshold: Any, list_length: Any = np.inf) -> Any:
    """The mean beyond which normal differences show this much evidence; infinite if too few.

    It solves G = threshold for the semi-one-sided e-process of Wang and Ramdas, "Anytime-valid
    t-tests and confidence sequences for Gaussian means with unknown variance". With S the sum of
    the differences and V that of their squares,

        G = 2 sqrt(c^2 / (n + c^2)) ((1 - S^2 / ((n + c^2) V))^(-n/2) - 1).

    On a list, n draws tell as much about the mean as n / (1 - n/N), which replaces n everywhere
    but in the exponent.
    """
    xp = squares.__array_namespace__()
    runs = xp.maximum(count, 1)
    uncertainty = xp.maximum(1 - runs / list_length, 1e-30) / runs
    shrinkage = _PRECISION * uncertainty / (1 + _PRECISION * uncertainty)
    explained = -xp.expm1(-2 / runs * xp.log1p(threshold / (2 * xp.sqrt(shrinkage))))
    room = 1 - shrinkage - explained
    radius = xp.sqrt(explained * squares * uncertainty / xp.where(room > 0, room, 1))
    return xp.where(count >= list_length, 0, xp.where((room > 0) & (count > 1), radius, xp.inf))


def least_error(count: Any, list_length: Any = np.inf) -> Any:
    """The chance that a draw would differ from `count` that all gave the same result."""
    return (1 - count / list_length) / (count + 1)


def gain(
    difference: Any,
    margin: Any,
    width: Any,
    earlier_sum: Any = 0.0,
    earlier_count: Any = 0,
    list_length: Any = np.inf,
) -> Any:
    """What a unit staked on a difference wins: at least -1, and 0 on average at a lead of -margin.

    No difference is below -`width`. The rest of a list must make up for the earlier differences,
    as in Waudby-Smith and Ramdas, "Estimating means of bounded random variables by betting".
    """
    xp = difference.__array_namespace__()
    surplus = earlier_sum + earlier_count * margin
    expected = -margin - surplus / xp.maximum(list_length - earlier_count, 1)
    return (difference - expected) / xp.maximum(width + expected, width / 4)


def log_wealth(count: Any, mean: Any, squares: Any) -> Any:
    """A lower bound on the log of the average over stakes s of prod(1 + s gain).

    The third derivative of log(1 + s x) is positive. So of all gains with this mean and variance,
    the least is won by those that take two values, of which one is -1. That needs no more than
    running sums, and it is exact for gains that are constant, or -1 and one other value.
    """
    xp = mean.__array_namespace__()
    variance, above = squares / xp.maximum(count, 1), xp.maximum(1 + mean, 1e-12)
    lost = (variance / (variance + above**2))[..., None]
    won = (mean + variance / above)[..., None]
    shape = (1,) * mean.ndim + (-1,)
    stakes, shares = (
        xp.asarray(x.reshape(shape), dtype=mean.dtype) for x in (_STAKES, _LOG_SHARES)
    )
    growth = lost * xp.log1p(-stakes) + (1 - lost) * xp.log1p(stakes * won)
    logs = shares + count[..., None] * growth
    top = xp.max(logs, axis=-1)
    return top + xp.log(xp.sum(xp.exp(logs - top[..., None]), axis=-1))


class SharedLeads(NamedTuple):
    """The leader's lead over each alternative, on the draws that both have met."""

    count: Any  # type: ignore[assignment]  # hides the method of tuples
    mean: Any
    squares: Any
    unvaried: Any  # the fewest runs behind a side or a difference that has never varied, or inf
    is_zero: Any  # on every draw
    is_tie: Any  # zero on enough draws to call the two identical
    is_exact: Any
    list_length: Any


def _threshold(leads: SharedLeads, error: Any) -> Any:
    """A wrong choice must have passed its test against the true best, and K - 1 others may."""
    return max(len(leads.count) - 1, 1) / error


def shortfalls(leads: SharedLeads, error: Any) -> Any:
    """How far each rival may yet be ahead of the leader, if their differences are normal."""
    xp, length = leads.mean.__array_namespace__(), leads.list_length
    radius = t_radius(leads.count, leads.squares, _threshold(leads, error), length)
    # No scatter so far is no evidence of none.
    has_varied = xp.isinf(leads.unvaried)
    unseen = least_error(xp.where(has_varied, 1, xp.maximum(leads.unvaried, 1)), length)
    is_untested = ~has_varied & (unseen > error * (1 + 1e-5))
    is_untested |= leads.is_zero & ~leads.is_tie
    tested = xp.where(is_untested, xp.inf, xp.where(leads.is_zero, 0, radius - leads.mean))
    return xp.where(leads.is_exact, -leads.mean, tested)


def open_rivals(leads: SharedLeads, leader: Any, error: Any, margin: Any, wealth: Any) -> Any:
    """The guarantee: which rivals have not been shown to be at most `margin` ahead.

    With none open, the leader is within `margin` of the best but for a chance of `error`. That
    holds whichever runs were made and whenever they ended, if every alternative's n-th run was on
    the n-th draw of one list. `wealth` is each bet's `log_wealth` if results have a known range.
    """
    xp = leads.mean.__array_namespace__()
    if wealth is None:
        is_open = shortfalls(leads, error) > margin
    else:
        is_untested = wealth < xp.log(_threshold(leads, error))
        is_open = xp.where(leads.is_exact, leads.mean + margin < 0, is_untested)
    return is_open & (xp.arange(len(is_open)) != leader)
