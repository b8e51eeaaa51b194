"""What is sampled: each function here builds a problem for `rs.simulate`."""

from rs_jax.problems.base import AbstractProblem
from rs_jax.problems.calibration import borehole
from rs_jax.problems.configurations import (
    bernoulli,
    monotone,
    random_instances,
    slippage,
    unequal_variances,
)
from rs_jax.problems.gaussian import correlated_normal, normal
from rs_jax.problems.production import flow_line
from rs_jax.problems.queueing import queue_delay, queues
from rs_jax.problems.sampled import from_sampler, replay
from rs_jax.problems.stock import inventory, inventory_cost
from rs_jax.problems.wind import synthetic_wind, wind_farm

__all__ = [
    "AbstractProblem",
    "bernoulli",
    "borehole",
    "correlated_normal",
    "flow_line",
    "from_sampler",
    "inventory",
    "inventory_cost",
    "monotone",
    "normal",
    "queue_delay",
    "queues",
    "random_instances",
    "replay",
    "slippage",
    "synthetic_wind",
    "unequal_variances",
    "wind_farm",
]
