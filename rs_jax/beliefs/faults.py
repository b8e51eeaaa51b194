"""What can be wrong with a belief, field by field. A belief may be any pytree."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from rs_jax.beliefs.base import StudentBelief
from rs_jax.beliefs.niw import NormalInverseWishart
from rs_jax.kernels import diagonal

Faults = dict[str, Bool[Array, ""]]  # what the belief did, in words, and whether it did


def _fields(belief: Any) -> dict[str, Array]:
    """The floating arrays by their paths, as in "posterior.scale"."""
    leaves = jax.tree.leaves_with_path(eqx.filter(belief, eqx.is_inexact_array))
    named = {jax.tree_util.keystr(path).lstrip("."): leaf for path, leaf in leaves}
    return named | {"mean": belief.mean}


def _is_variance(belief: Any, name: str) -> bool:
    is_scale = name.endswith("scale") and isinstance(belief, StudentBelief)
    return is_scale or name.endswith(("variance", "variances"))


def _own_entries(field: Array) -> Array:
    """Of a square matrix, the diagonal."""
    return diagonal(field) if field.ndim == 2 and len(field) == field.shape[1] else field


def non_finite(belief: Any, *, whole: bool = True) -> Faults:
    """Unless it reads them `whole`, it reads only the diagonals of matrices, to cost O(K).

    A user's field may hold infinity on purpose, and so may the dof of a noise that is known.
    """
    faults = {}
    for name, field in _fields(belief).items():
        is_finite_kind = name == "mean" or _is_variance(belief, name)
        is_finite_kind |= isinstance(belief, StudentBelief) and not name.endswith("_dof")
        entries = field if whole else _own_entries(field)
        found = ~jnp.isfinite(entries) if is_finite_kind else jnp.isnan(entries)
        faults[f"became NaN or infinite in `{name}`"] = found.any()
    return faults


def impossible(belief: Any, fewest_dof: float = 0) -> Faults:
    """Values that no distribution has. The means' degrees of freedom must exceed `fewest_dof`."""
    faults = {}
    for name, field in _fields(belief).items():
        if _is_variance(belief, name) and field.size:
            own = _own_entries(field)
            rounding = float(jnp.finfo(own.dtype).eps) ** 0.5 * own.max()
            faults[f"got a negative variance in `{name}`"] = own.min() < -rounding.clip(min=0)
        elif name.endswith("dof") and isinstance(belief, StudentBelief):
            bound = fewest_dof + (len(belief.mean) - 1) * isinstance(belief, NormalInverseWishart)
            words = f"got too few degrees of freedom in `{name}`, which must exceed {bound:g},"
            faults[words] = (field <= bound).any()
        elif name == "count" and isinstance(belief, StudentBelief):
            faults["got a `count` that is not positive"] = (field <= 0).any()
    return faults


def any_of(faults: Faults) -> Bool[Array, ""]:
    first, *rest = faults.values()
    for each in rest:
        first |= each
    return first
