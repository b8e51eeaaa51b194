"""The few hot operations, each named for what it computes and written for one replication.

The `def` under each `@kernel` is its plain definition. Its tuned forms stand beside it, and
`forms.py` picks one. Nothing outside this package and the engine imports its modules.
"""

from rs_jax.compiling.forms import setting
from rs_jax.compiling.sealed import on_any_mesh
from rs_jax.kernels import random
from rs_jax.kernels.arrays import argmax, column, diagonal, log, rank_one, row
from rs_jax.kernels.choice import best_gain
from rs_jax.kernels.events import total_after_events
from rs_jax.kernels.factors import inverse_factor

__all__ = [
    "argmax",
    "best_gain",
    "column",
    "diagonal",
    "inverse_factor",
    "log",
    "on_any_mesh",
    "random",
    "rank_one",
    "row",
    "setting",
    "total_after_events",
]
