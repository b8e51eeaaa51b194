"""Bayesian model averaging: how much of a simulation's uncertainty comes from its inputs."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float, PRNGKeyArray

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.numerics.linalg import centre, gram, safe_divide, safe_sqrt

_RUNS_AT_ONCE = 4096


class Advice(NamedTuple):
    """The variance that a unit of cost would remove, if spent on either."""

    field_data: Float[Array, ""]
    replications: Float[Array, ""]

    def __str__(self) -> str:
        field, runs = float(self.field_data), float(self.replications)
        if field == runs == 0:
            return "No uncertainty is left."
        action = "Collect more field data" if field > runs else "Run more replications"
        return (
            f"{action}: a unit of cost cuts the variance by {field:.2g} in field data and by "
            f"{runs:.2g} in replications."
        )


class InputStudy(eqx.Module):
    """Outputs of K alternatives over draws of the inputs. Properties have an entry for each.

    The unknown is an alternative's true mean: its expected output at the true inputs. `outputs` is
    [draws, replications, K]. A probability p from R draws has an error of sqrt(p (1 - p) / R).
    """

    outputs: Float[Array, "draws replications K"]
    names: tuple[Any, ...] = eqx.field(static=True)

    def __init__(self, outputs: Any, *, names: Sequence[Any] | None = None):
        self.outputs = checks.float_array("The simulator's outputs", outputs, 3)
        draws, replications, size = self.outputs.shape
        if replications < 2 or not 0 < size < draws - 1:
            raise InputError(
                f"{size} alternatives need at least {size + 2} input draws of 2 replications each, "
                f"not {draws} of {replications}."
            )
        self.names = tuple(range(size) if names is None else names)
        if len(self.names) != size:
            raise InputError(f"names must have one entry for each of {size} alternatives.")

    @property
    def mean(self) -> Float[Array, " K"]:
        return centre(self.outputs.mean(axis=1))[0]

    @property
    def stochastic_variance(self) -> Float[Array, " K"]:
        """The variance of one run at fixed inputs."""
        return self.outputs.var(axis=1, ddof=1).mean(axis=0)

    @property
    def input_variance(self) -> Float[Array, " K"]:
        """The variance of the true mean over the inputs. Only field data reduce it."""
        between = self.outputs.mean(axis=1).var(axis=0, ddof=1)
        return jnp.maximum(between - self.stochastic_variance / self.outputs.shape[1], 0)

    @property
    def simulation_variance(self) -> Float[Array, " K"]:
        """The Monte Carlo variance of `mean`, which more runs reduce."""
        return self.outputs.mean(axis=1).var(axis=0, ddof=1) / len(self.outputs)

    @property
    def true_means(self) -> Float[Array, "draws K"]:
        """Posterior draws of the true means: each input draw's average, less its noise.

        The averages are shrunk to the right variance, which is exact for normal outputs or many
        replications. With too few to resolve the inputs' effect, it errs on the wide side.
        """
        return _denoised(self.outputs)

    def interval(self, level: float = 0.95) -> Float[Array, "K 2"]:
        """An equal-tailed credible interval for each true mean."""
        checks.number_in("level", level, 0, 1)
        draws = len(self.outputs)
        # The r-th of n ordered draws has r / (n + 1) of the law below it, on average.
        rank = (draws + 1) * (1 - level) / 2
        if not checks.is_traced(rank) and rank < 1 - 1e-9:
            needed = math.ceil(2 / (1 - level) - 1 - 1e-9)
            raise InputError(f"A {level:g} interval needs {needed} input draws; there are {draws}.")
        ends = jnp.array([rank - 1, draws - rank], self.outputs.dtype) / (draws - 1)
        return jnp.quantile(self.true_means, ends.clip(0, 1), axis=0).T

    def difference(self, first: int, second: int) -> "InputStudy":
        """The study of one alternative less another, in which shared uncertainty cancels."""
        for name, index in (("first", first), ("second", second)):
            checks.whole_number(name, index, 0, self.outputs.shape[2] - 1)
        return InputStudy((self.outputs[..., first] - self.outputs[..., second])[..., None])

    def advice(
        self, observations: int, *, observation_cost: float = 1.0, replication_cost: float = 1.0
    ) -> Advice:
        """Weigh one more field observation against one more replication of all the alternatives.

        Each variance, averaged over the alternatives, is taken to fall as one over its sample size.
        """
        checks.number_in("observations", observations, 0)
        checks.number_in("observation_cost", observation_cost, 0)
        checks.number_in("replication_cost", replication_cost, 0)
        runs = math.prod(self.outputs.shape[:2])
        return Advice(
            self.input_variance.mean() / ((observations + 1) * observation_cost),
            self.simulation_variance.mean() / ((runs + 1) * replication_cost),
        )


@jax.jit
def _denoised(outputs: Array) -> Array:
    """Shrink the draws' averages in each direction to the share of variance that inputs cause.

    A linear map keeps their skew, and its directions keep a precise contrast between alternatives
    on common random numbers apart from their noisy level.
    """
    draws, replications, size = outputs.shape
    averages = outputs.mean(axis=1)
    mean, deviations = centre(averages)
    spread = safe_sqrt(jnp.mean(deviations**2, axis=0))
    unit = safe_divide(1.0, spread)[None]
    scores, values, axes = jnp.linalg.svd(deviations * unit, full_matrices=False)
    resolved = values > size * jnp.finfo(values.dtype).eps * values[0]
    residuals = (outputs - averages[:, None]).reshape(-1, size) * unit
    whitened = _times(residuals, axes.T) * jnp.where(resolved, safe_divide(1.0, values), 0)[None]
    weight = (draws - 1) / (draws * replications * (replications - 1))
    noise, turn = jnp.linalg.eigh(weight * gram(whitened))

    # 1 - noise estimates the inputs' share. Its mean given that it is positive does not claim
    # that inputs have no effect merely because the replications were too few to show one.
    error = jnp.maximum(noise, 1e-6) * math.sqrt(2 * replications / (replications - 1) / draws)
    z = (1 - noise) / error
    share = 1 - noise + error * jnp.exp(norm.logpdf(z) - norm.logcdf(z))
    shrink = _times(turn * jnp.sqrt(share.clip(0, 1) + 1 / draws)[None], turn.T)
    shrunk = mean[None] + _times(_times(scores, shrink), values[:, None] * axes) * spread[None]
    # Rounding must not separate identical alternatives, or it would decide which is best.
    first_twin = jax.lax.map(lambda own: (averages == own[:, None]).all(0).argmax(), averages.T)
    return shrunk[:, first_twin]


def _times(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


@eqx.filter_jit
def _run(simulator: Callable[..., Any], inputs: Any, key: PRNGKeyArray, shape: tuple) -> Array:
    def replicate(draw: tuple[Array, Any]) -> Array:
        return jax.vmap(lambda key: jnp.atleast_1d(jnp.asarray(simulator(key, draw[1]))))(draw[0])

    keys = jax.random.split(key, math.prod(shape))
    keys, batch = keys.reshape(*shape, *keys.shape[1:]), max(1, _RUNS_AT_ONCE // shape[1])
    # A last, shorter batch would compile the simulator a second time.
    batch = max(size for size in range(1, min(batch, shape[0]) + 1) if shape[0] % size == 0)
    return jax.lax.map(replicate, (keys, inputs), batch_size=batch)


def input_study(
    simulator: Callable[[PRNGKeyArray, Any], Any],
    inputs: Any,
    *,
    key: PRNGKeyArray,
    replications: int = 20,
    names: Sequence[Any] | None = None,
) -> InputStudy:
    """Run a JAX simulator `replications` times at each posterior draw of its inputs.

    Args:
        simulator: `simulator(key, input)` gives one number, or one for each alternative.
        inputs: Draws along the leading axis of an array or of any pytree's arrays: those of
            `input_posterior`, or a sampler's, such as BlackJAX's positions.
        key: A JAX random key.
        replications: Runs at each draw, which tell noise from the inputs' effect.
        names: The alternatives' names, for `rs.compare(study)`.

    >>> rates = jnp.linspace(0.5, 1.5, 50)
    >>> study = input_study(lambda key, rate: 1 / rate, rates, key=jax.random.key(0))
    >>> study.interval(0.9).shape
    (1, 2)
    """
    replications = checks.whole_number("replications", replications, 2)
    leaves = jax.tree.leaves(inputs)
    lengths = {np.shape(leaf)[:1] for leaf in leaves}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise InputError(
            "inputs must be arrays that hold the same number of draws along their first axis, "
            f"but their shapes are {[np.shape(leaf) for leaf in leaves[:5]]}."
        )
    try:
        outputs = _run(simulator, inputs, key, (len(leaves[0]), replications))
    except TypeError as error:
        raise InputError(
            "simulator must be a JAX function of (key, input); for any other, pass its outputs to "
            f"InputStudy. Calling it gave: {str(error).splitlines()[0]}"
        ) from error
    if outputs.ndim != 3:
        raise InputError(f"simulator must give a number or a vector, not {outputs.shape[2:]}.")
    return InputStudy(outputs, names=names)
