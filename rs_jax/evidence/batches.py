"""The economic stop: whether any batch of further runs would repay its price.

Each gap to the leader is a t with scale s. Knowing it would gain s E(T - gap / s)+ on average. A
batch reveals a share of its variance, and gains the same with s times the root of that share.
Values are in units of one run's price, in NumPy or JAX arrays alike.
"""

from collections.abc import Callable
from typing import Any

_SIZES, _MOST_RUNS = 16, 1e9


def batch_sizes(perfect: Any) -> Any:
    """One run seldom changes a choice, so they go up to what perfect information would pay for."""
    xp = perfect.__array_namespace__()
    most = xp.clip(xp.sum(perfect), 1, _MOST_RUNS)
    return xp.round(most ** xp.linspace(0, 1, _SIZES, dtype=perfect.dtype))[:, None]


def share_of_value(
    revealed: Any, score: Any, dof: Any, log_tail_loss: Callable[[Any, Any], Any]
) -> Any:
    """What revealing these [sizes, K] shares of the variance gains, over revealing all of it."""
    xp = revealed.__array_namespace__()
    move, score, dof = xp.sqrt(xp.maximum(revealed, 1e-20)), score[None], dof[None]
    return move * xp.exp(log_tail_loss(score / move, dof) - log_tail_loss(score, dof))


def best_returns(values: Any, runs: Any, leaders_runs: Any) -> tuple[Any, Any]:
    """The best batch's value over its price, and the same for each rival's own best batch.

    Each argument has a row for each size, and a column for each rival. A batch is one size for any
    set of rivals, who share the leader's runs. Their values are added, which is an upper bound.
    """
    xp = values.__array_namespace__()
    each, joins = xp.max(values / (runs + leaders_runs), axis=0), values > runs
    price = xp.sum(xp.where(joins, runs, 0), axis=1)
    price += xp.max(xp.where(joins, leaders_runs, 0), axis=1)
    together = xp.sum(xp.where(joins, values, 0), axis=1) / xp.maximum(price, 1)
    return xp.maximum(xp.max(each), xp.max(together)), each
