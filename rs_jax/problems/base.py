"""What the engine asks of a problem."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.kernels import random
from rs_jax.numerics.linalg import centre, gram

_COVARIANCE_DRAWS = 4096


def key_apart(key: PRNGKeyArray, k: Array) -> PRNGKeyArray:
    """A key of alternative k's own. The siblings in between are left to the problem."""
    return random.sibling(key, 1024 * k)


class AbstractProblem(eqx.Module):
    """K alternatives that can be observed with noise, and their true means.

    An observation has two parts. `draw` makes the random numbers, before the alternative is
    known, so the engine can make many at once. `observe` turns them into an alternative's value.
    Alternatives observed on one draw are on common random numbers.

    A subclass has three fields: `mean`, [K]; `features`, [K, d] or None; and a static `minimize`.
    """

    if TYPE_CHECKING:  # mypy would count abstract variables among a subclass's arguments

        @property
        def mean(self) -> Array: ...
        @property
        def minimize(self) -> bool: ...
        @property
        def features(self) -> Array | None: ...
    else:
        mean: eqx.AbstractVar[Float[Array, " K"]]
        minimize: eqx.AbstractVar[bool]
        features: eqx.AbstractVar[Float[Array, "K d"] | None]  # the alternatives' coordinates

    common_noise: ClassVar[bool] = True
    """False if alternatives never share random numbers: every observation then gets a new draw."""

    @abc.abstractmethod
    def draw(self, key: PRNGKeyArray) -> Any:
        """Random numbers from which any alternative can be observed."""

    @abc.abstractmethod
    def observe(self, draw: Any, k: Int[Array, ""]) -> Float[Array, ""]:
        """Alternative k's value on this draw."""

    def draw_alone(self, key: PRNGKeyArray) -> Any:
        """A draw that only one alternative will use. Override both `_alone` methods if cheaper."""
        return self.draw(key)

    def observe_alone(self, draw: Any, k: Int[Array, ""]) -> Float[Array, ""]:
        return self.observe(draw, k)

    @property
    def _list_length(self) -> int | None:
        """How many draws there are, if each alternative may meet each of them only once."""
        return None

    def _observe_listed(self, key: PRNGKeyArray, position: Array, k: Array) -> Float[Array, ""]:
        """Alternative k's value on the draw at this position of the list, whose key is `key`."""
        if not self.common_noise:
            return self._observe_apart(key, position, k)
        return self.observe(self.draw(key), k)

    def _observe_in_round(self, key: PRNGKeyArray, position: Array, k: Array) -> Float[Array, ""]:
        """The same for a round policy, whose list may be another of the same law."""
        return self._observe_listed(key, position, k)

    def _observe_apart(self, key: PRNGKeyArray, position: Array, k: Array) -> Float[Array, ""]:
        """The same on a list of k's own."""
        return self.observe_alone(self.draw_alone(key_apart(key, k)), k)

    def instance(self, key: PRNGKeyArray) -> Self:
        """The problem that one replication faces. Override it to draw a fresh truth."""
        return self

    def sample(self, key: PRNGKeyArray) -> Float[Array, " K"]:
        """One observation of every alternative, on common random numbers if there are any."""
        everyone = jnp.arange(len(self.mean), dtype=jnp.int32)
        if self.common_noise:
            return jax.vmap(self.observe, (None, 0))(self.draw(key), everyone)
        noise = jax.vmap(self.draw)(jax.vmap(key_apart, (None, 0))(key, everyone))
        return jax.vmap(self.observe)(noise, everyone)

    def _sample_rows(self, keys: PRNGKeyArray) -> Float[Array, "n K"]:
        """`sample` for each key. A loop bounds a large simulator's memory; a cheap one can map."""
        return jax.lax.map(self.sample, keys)

    def noise_covariance(self) -> Float[Array, "K K"]:
        """The covariance of `sample`. Unless a problem knows it, this estimates it by sampling."""
        keys = jax.random.split(jax.random.key(0), _COVARIANCE_DRAWS)
        samples = jax.lax.map(self.sample, keys, batch_size=128)
        covariance = gram(centre(samples)[1]) / (_COVARIANCE_DRAWS - 1)
        return covariance if self.common_noise else jnp.diag(jnp.diagonal(covariance))


def checked_means(name: str, values: Any) -> Array:
    means = checks.float_array(name, values, 1)
    if len(means) < 2:
        raise InputError(f"A problem needs at least 2 alternatives, but {name} has {len(means)}.")
    return means


def checked_features(features: Any, means: Array | np.ndarray) -> Array | None:
    if features is None:
        return None
    features = checks.float_array("features", features, dtype=means.dtype)
    if features.ndim not in (1, 2) or len(features) != len(means):
        raise InputError(
            f"features needs a row for each of {len(means)} alternatives, not shape "
            f"{features.shape}."
        )
    return features.reshape(len(means), -1)
