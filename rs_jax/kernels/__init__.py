"""The few hot operations, each named for what it computes and written for one replication.

The `def` under each `@kernel` is its plain definition. Its tuned forms stand beside it, and
`compiling/forms.py` picks one. Nothing outside this package and the engine imports its modules.
"""

from rs_jax.compiling.forms import setting
from rs_jax.compiling.sealed import on_any_mesh
from rs_jax.kernels import random
from rs_jax.kernels.arrays import diagonal, rank_one
from rs_jax.kernels.choice import best_gain
from rs_jax.kernels.events import total_after_events
from rs_jax.kernels.factors import inverse_factor
from rs_jax.kernels.ranking import best_few, places
from rs_jax.kernels.screening import best_score

__all__ = [
    "best_few",
    "best_gain",
    "best_score",
    "diagonal",
    "inverse_factor",
    "on_any_mesh",
    "places",
    "random",
    "rank_one",
    "setting",
    "total_after_events",
]
