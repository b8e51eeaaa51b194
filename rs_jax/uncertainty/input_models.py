"""Which distribution do field data come from? A posterior over families and their parameters."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from rs_jax import checks
from rs_jax.errors import InputError, unknown_name
from rs_jax.kernels import random
from rs_jax.uncertainty.input_families import FAMILIES, Family

# The log shape is integrated by the midpoint rule, on a grid that zooms in on the posterior.
_CELLS, _ZOOMS, _LOG_SHAPE_LIMIT, _NEGLIGIBLE = 256, 3, 20.0, 30.0


class InputDistribution(eqx.Module):
    """A draw from an `InputPosterior`: `families[family]`, with SciPy's `shape` and `scale`."""

    families: tuple[str, ...] = eqx.field(static=True)
    family: Int[Array, "*draws"]
    shape: Float[Array, "*draws"]
    scale: Float[Array, "*draws"]

    def _own(self, quantity: Callable[[Family], Array]) -> Array:
        return jax.lax.select_n(self.family, *(quantity(FAMILIES[name]) for name in self.families))

    @property
    def mean(self) -> Float[Array, "*draws"]:
        return self.scale * self._own(lambda family: family.mean(self.shape))

    def sample(self, key: PRNGKeyArray, count: int) -> Float[Array, " count"]:
        """Independent variates, for use inside a simulator."""
        if self.scale.ndim:
            raise InputError("sample needs a single draw; call it in the simulator, or under vmap.")
        count = checks.whole_number("count", count, 1)
        return self.scale * self._own(lambda family: family.variates(key, self.shape, count))


class InputPosterior(eqx.Module):
    """`weights` are the posterior probabilities of the `families`, which start out equal."""

    families: tuple[str, ...] = eqx.field(static=True)
    weights: Float[Array, " families"]
    _log_centre: Array
    _logs: Float[Array, " n"]
    _ends: Float[Array, "families 2"]
    _masses: Float[Array, "families cells"]

    def draw(self, key: PRNGKeyArray, count: int) -> InputDistribution:
        """`count` independent draws of a family and its parameters, along a leading axis."""
        return _draw(self, key, checks.whole_number("count", count, 1))


@eqx.filter_jit
def _draw(posterior: InputPosterior, key: PRNGKeyArray, count: int) -> InputDistribution:
    logs, names = posterior._logs, posterior.families
    families, dtype = [FAMILIES[name] for name in names], logs.dtype
    which, within = random.uniform(key, 2 * count, dtype).reshape(2, count)
    cumulative = jnp.cumsum(posterior._masses.ravel())
    family, cell = jnp.divmod(jnp.searchsorted(cumulative, which * cumulative[-1]), _CELLS)
    low, high = posterior._ends[family].T
    has_shape = jnp.array([name != "exponential" for name in names])[family]
    shape = jnp.where(has_shape, jnp.exp(low + (high - low) * (cell + within) / _CELLS), 1)

    orders = (jnp.full_like(shape, each.gamma_shape(shape, len(logs))) for each in families)
    gammas = jax.random.gamma(
        random.sibling(key, 0), jax.lax.select_n(family, *orders), dtype=dtype
    )
    normals = random.normal(random.sibling(key, 1), count, dtype)
    log_scales = (
        jax.vmap(each.log_scale, (0, None, 0, 0))(shape, logs, gammas, normals) for each in families
    )
    scale = jnp.exp(posterior._log_centre + jax.lax.select_n(family, *log_scales))
    return InputDistribution(names, family, shape, scale)


@eqx.filter_jit
def _fit(data: Array, names: tuple[str, ...]) -> InputPosterior:
    logs = jnp.log(data) - jnp.log(data[0])
    log_centre, logs = jnp.log(data[0]) + logs.mean(), logs - logs.mean()
    places = (jnp.arange(_CELLS, dtype=data.dtype) + 0.5) / _CELLS

    def log_joint(name: str, log_shapes: Array) -> Array:
        family = FAMILIES[name]
        return jax.vmap(lambda t: family.log_evidence(t, logs) + family.log_prior(t))(log_shapes)

    def zoom(ends: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        low, high = ends[:, :1], ends[:, 1:]
        grids, step = low + (high - low) * places[None], (high - low) / _CELLS
        masses = jnp.stack(list(map(log_joint, names, grids))) + jnp.log(step)
        kept = masses > masses.max(axis=1, keepdims=True) - _NEGLIGIBLE
        low = jnp.where(kept, grids - step, jnp.inf).min(axis=1)
        high = jnp.where(kept, grids + step, -jnp.inf).max(axis=1)
        return jnp.stack([low, high], axis=1), (ends, masses)

    widest = jnp.tile(jnp.array([-1, 1], data.dtype) * _LOG_SHAPE_LIMIT, (len(names), 1))
    ends, log_masses = (each[-1] for each in jax.lax.scan(zoom, widest, length=_ZOOMS)[1])
    masses = jax.nn.softmax(log_masses, axis=None)
    return InputPosterior(names, masses.sum(axis=1), log_centre, logs, ends, masses)


def input_posterior(
    data: ArrayLike, *, families: str | Sequence[str] = tuple(FAMILIES)
) -> InputPosterior:
    """Weigh "exponential", "gamma", "weibull" and "lognormal" for independent, positive data.

    The weights are normalised marginal likelihoods, and do not depend on the data's unit. The
    families start equally likely. Their prior is flat in the log of the scale, and for the standard
    deviation of log X it is log-normal around the exponential's, with a spread of a factor e.

    The result has `families`, `weights` and `draw(key, count)`. A draw is a family with its
    parameters, and has `mean` and `sample(key, count)`.

    >>> posterior = input_posterior([0.2, 1.4, 0.6, 3.1, 0.9], families="exponential")
    >>> posterior.draw(jax.random.key(0), 100).mean.shape
    (100,)
    """
    names = (families,) if isinstance(families, str) else tuple(dict.fromkeys(families))
    for name in names or ("",):
        if name not in FAMILIES:
            raise unknown_name("input family", name, FAMILIES)
    values = checks.float_array("data", data, 1)
    if len(values) < 3:
        raise InputError(f"data needs at least 3 observations, but it has {len(values)}.")
    if not checks.is_traced(values):
        host = np.asarray(values)
        if host.min() <= 0:
            raise InputError(
                f"data[{host.argmin()}] is {host.min():g}, but these families are for positive "
                "values. Replace a rounded 0 by half the resolution."
            )
        if host.min() == host.max():
            raise InputError(f"Every value in data is {host[0]:g}; treat this input as a constant.")
    return _fit(values, names)
