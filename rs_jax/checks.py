"""Argument checks. Values can only be checked outside `jit`; shapes are checked everywhere."""

import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rs_jax.errors import InputError

LARGEST_RESULT = 1e100  # Sums of squares must not overflow.


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def float_array(name: str, values: Any, ndim: int | None = None, dtype: Any = None) -> Array:
    """`values` as a floating array of their precision, at least float32. All must be finite."""
    if is_traced(values):
        array = jnp.asarray(values)
        array = array.astype(dtype or jnp.promote_types(jnp.result_type(array, float), np.float32))
    else:
        try:
            host = np.asarray(values)
            natural = np.float32 if host.dtype in (jnp.bfloat16, np.float16, np.float32) else float
            with np.errstate(over="ignore"):
                host = host.astype(jax.dtypes.canonicalize_dtype(dtype or natural))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
        if not np.isfinite(host).all():
            where = [int(index) for index in np.argwhere(~np.isfinite(host))[0]]
            what = "NaN" if np.isnan(host[tuple(where)]) else f"infinite in {host.dtype}"
            raise InputError(f"{name}{where or ''} is {what}; every value must be finite.")
        array = jnp.asarray(host)
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimensions, but its shape is {array.shape}.")
    return array


def covariance_matrix(name: str, values: Any, size: int, dtype: Any) -> Array:
    """`values` as a symmetric, positive semi-definite [size, size] array."""
    matrix = float_array(name, values, dtype=dtype)
    if matrix.shape != (size, size):
        raise InputError(
            f"{name} must have shape {(size, size)} like the means, not {matrix.shape}."
        )
    if is_traced(matrix):
        return matrix
    host = np.asarray(matrix, np.float64)
    # Judge on the correlation scale, or one large variance would hide a fault among small ones.
    spread = np.sqrt(np.abs(np.diag(host)))
    spread = np.where(spread > 0, spread, spread.max() or 1.0)
    correlation = host / np.outer(spread, spread)
    tolerance = float(np.finfo(matrix.dtype).eps) ** 0.5
    if np.abs(correlation - correlation.T).max() > tolerance:
        raise InputError(f"{name} is not symmetric; pass a covariance matrix, not its factor.")
    if np.linalg.eigvalsh(correlation)[0] < -tolerance * size**0.5:
        raise InputError(
            f"{name} is not positive semi-definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(host)[0]:.3g}. Check that its correlations are consistent."
        )
    return matrix


def whole_number(name: str, value: Any, minimum: int, maximum: float = math.inf) -> int:
    is_integer = np.ndim(value) == 0 and np.issubdtype(np.asarray(value).dtype, np.integer)
    if not is_integer or not minimum <= value <= maximum:
        limits = f"of at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(value)


def static_count(name: str, value: Any) -> int:
    if is_traced(value):
        raise InputError(f"{name} fixes a shape, so it must be static under jit.")
    return whole_number(name, value, 1, 2**31 - 1)


def key_words(key: Any) -> Any:
    """The 32-bit words of one key, on the host unless it is traced."""
    try:
        words: Any = jax.random.key_data(key)
    except (TypeError, ValueError, AttributeError):
        words = np.empty(())
    if words.ndim != 1:
        raise InputError(f"key must be one JAX key, such as jax.random.key(0), not {key!r}.")
    return words if is_traced(words) else np.asarray(words)


def number_in(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> None:
    """Refuse a concrete `value` outside the interval, whose `ends` are as in "(]"."""
    if is_traced(value):
        return
    is_number = (
        isinstance(value, numbers.Real | np.ndarray | jax.Array) and getattr(value, "ndim", 0) == 0
    )
    if is_number and not isinstance(value, bool):
        number = float(value)
        closed = [end for end, mark in zip((low, high), ends, strict=True) if mark in "[]"]
        if low < number < high or number in closed:
            return
        value = number
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise InputError(f"{name} must be a number in {interval}, not {value!r}.")


def setting(name: str, value: Any, low: float, high: float = math.inf, ends: str = "()") -> Any:
    """A checked option, or None, held as an array so that sweeping it causes no recompilation."""
    if value is None or is_traced(value):
        return value
    number_in(name, value, low, high, ends)
    return np.asarray(value, float)


def full_precision(name: str, tree: Any) -> None:
    for leaf in jax.tree.leaves(tree):
        dtype = getattr(leaf, "dtype", np.dtype(float))
        if jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize < 4:
            raise InputError(
                f"{name} holds {dtype}, which cannot resolve the small steps of an update. Cast it "
                "to float32."
            )


def true_or_false(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def as_range(value_range: Any) -> tuple[float, float] | None:
    if value_range is None:
        return None
    try:
        low, high = np.asarray(value_range, float).tolist()
        if -LARGEST_RESULT <= low < high <= LARGEST_RESULT:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"value_range must be two finite numbers, the lower first, not {value_range!r:.80}."
    )


def one_belief(belief: Any, kind: type = object) -> None:
    if not isinstance(belief, kind):
        raise InputError(
            f"This function takes a {kind.__name__}, not {type(belief).__name__}. A method's own "
            "belief goes to its `update` and `policy`."
        )
    if (shape := np.shape(getattr(belief, "mean", ()))[:-1]) != ():
        raise InputError(f"This is a batch of beliefs, of shape {shape}; use jax.vmap.")
    full_precision("The belief", getattr(belief, "mean", None))


def observation(k: Any, y: Any, mean: Array) -> tuple[Array, Array]:
    """An alternative's index and its observed value, to suit a belief with this mean."""
    if not is_traced(k):
        whole_number("The alternative's index k", k, 0, len(mean) - 1)
    return jnp.asarray(k, jnp.int32), float_array("The observation y", y, 0, mean.dtype)


def pilot_table(pilot: Any) -> Array:
    pilot = float_array("pilot", pilot, 2)
    if len(pilot) < 2:
        raise InputError(f"pilot needs at least 2 rows to estimate variances; it has {len(pilot)}.")
    return pilot
