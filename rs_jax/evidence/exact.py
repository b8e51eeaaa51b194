"""The true posterior of the means after single observations, which the update rules approximate.

Under mu | Sigma ~ N(theta, Sigma / q) and Sigma ~ IW(B, b), an observation of k is N(mu[k],
Sigma[k, k]). Given Sigma the means are normal, so they are integrated out, Sigma is sampled by
Hamiltonian Monte Carlo, and each Sigma then gives one exact draw of the means.

The chain moves Bartlett's factor A, a lower triangle with Sigma = F (A A^T)^-1 F^T and F F^T = B.
Under the prior its entries are independent and about standard normal, and B may be singular. F is
a triangle too, ordered so that the best observed variances depend on the fewest entries of A.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from rs_jax import checks
from rs_jax.beliefs.niw import NormalInverseWishart
from rs_jax.errors import InputError
from rs_jax.kernels import on_any_mesh
from rs_jax.numerics.linalg import covariance_factor, gram, product, safe_divide

_CHAINS, _FEWEST_MOVES, _WARM_UP = 8, 100, (3, 50)  # stages of so many moves
_ACCEPTANCE, _MOST_LEAPS = 0.8, 200
MOST_R_HAT = 1.05


class _Model(NamedTuple):
    """The prior and the data, about theta and in units of each alternative's sqrt(B[k, k])."""

    root: Float[Array, "K K"]  # F
    q: Float[Array, ""]
    dof: Float[Array, ""]
    observed: Float[Array, " K"]  # how often
    average: Float[Array, " K"]
    squares: Float[Array, " K"]  # about the average

    @property
    def chi_dof(self) -> Array:
        """A[i, i]^2 is a chi-square on this many degrees of freedom."""
        return self.dof - jnp.arange(len(self.root), dtype=self.dof.dtype)

    def bartlett(self, z: Array) -> Array:
        """A at a position z of the chain."""
        diagonal = jnp.sqrt(self.chi_dof) * jnp.exp(jnp.diagonal(z) / jnp.sqrt(2 * self.chi_dof))
        return jnp.tril(z, -1) + jnp.diag(diagonal)

    def given(self, bartlett: Array) -> tuple[Array, Array, Array]:
        """R with R^T R = Sigma, Sigma's diagonal, and the Cholesky factor of Cov(average)."""
        root = solve_triangular(bartlett, self.root.T, lower=True)
        noise, is_seen = (root**2).sum(axis=0), self.observed > 0
        own = jnp.where(is_seen, safe_divide(noise, self.observed), 1)
        covariance = gram(jnp.where(is_seen[None], root, 0)) / self.q + jnp.diag(own)
        return root, noise, jnp.linalg.cholesky(covariance)

    def log_density(self, z: Array) -> Array:
        bartlett = self.bartlett(z)
        _, noise, factor = self.given(bartlett)
        noise = jnp.where(self.observed > 0, noise, 1)
        prior = (self.chi_dof * jnp.log(jnp.diagonal(bartlett))).sum() - (bartlett**2).sum() / 2
        standard = solve_triangular(factor, self.average, lower=True)
        averages = jnp.log(jnp.diagonal(factor)).sum() + (standard**2).sum() / 2
        scatter = ((self.observed - 1) * jnp.log(noise) + self.squares / noise).sum() / 2
        return prior - averages - scatter

    def means(self, z: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
        """A draw of the means given Sigma, by correcting one from the prior; Sigma's diagonal."""
        root, noise, factor = self.given(self.bartlett(z))
        normals = jax.random.normal(key, (2, len(noise)), noise.dtype)
        unconditioned = product(normals[0], root) / jnp.sqrt(self.q)
        average = unconditioned + normals[1] * jnp.sqrt(safe_divide(noise, self.observed))
        weights = cho_solve((factor, True), jnp.where(self.observed > 0, self.average - average, 0))
        return unconditioned + product(gram(root), weights) / self.q, noise


def _move(
    log_density: Callable[[Array], Array], z: Array, step: Array, leaps: Array, key: PRNGKeyArray
) -> tuple[Array, Array]:
    """One Hamiltonian move: the new position, and the chance that the proposal had.

    Each coordinate has its own `step`.
    """
    for_momentum, for_step, for_test = jax.random.split(key, 3)
    momentum = jnp.tril(jax.random.normal(for_momentum, z.shape, z.dtype))
    # A fixed length could be a whole period of some direction, which would then never move.
    step *= jax.random.uniform(for_step, (), z.dtype, 0.7, 1.3)
    evaluate = jax.value_and_grad(log_density)

    def leap(_: Array, state: Any) -> Any:
        z, momentum, (_, slope) = state
        momentum += step / 2 * slope
        z += step * momentum
        height, slope = evaluate(z)
        return z, momentum + step / 2 * slope, (height, slope)

    before = evaluate(z)
    proposal, final, after = lax.fori_loop(jnp.int32(0), leaps, leap, (z, momentum, before))
    gain = after[0] - before[0] + ((momentum**2).sum() - (final**2).sum()) / 2
    chance = jnp.where(jnp.isfinite(gain), jnp.exp(gain.clip(max=0)), 0)
    return jnp.where(jax.random.uniform(for_test, (), z.dtype) < chance, proposal, z), chance


def _run_chains(model: _Model, key: PRNGKeyArray, moves: int) -> tuple[Array, Array]:
    """[moves, chains, K] draws of the means, and of Sigma's diagonal."""
    size, dtype = len(model.root), model.root.dtype
    stages, length = _WARM_UP
    for_start, for_moves = jax.random.split(key)

    # Warming up and drawing are one loop, so that the move is compiled once.
    def advance(state: Any, number: Array) -> Any:
        z, steps, widths, moments = state
        keys = jax.random.split(jax.random.fold_in(for_moves, number), (2, _CHAINS))
        # A quarter of a standard normal's period makes the next position independent of this one.
        leaps = jnp.ceil(np.pi / 2 / jnp.median(steps)).clip(1, _MOST_LEAPS).astype(jnp.int32)
        move = jax.vmap(functools.partial(_move, model.log_density), (0, 0, None, 0))
        z, chances = move(z, steps[:, None, None] * widths[None], leaps, keys[0])

        # Each stage tunes the steps ever more gently, and all but the last then set the widths.
        within, is_warming = (number % length + 1).astype(dtype), number < stages * length
        steps *= jnp.exp(jnp.where(is_warming, 3 / jnp.sqrt(within), 0) * (chances - _ACCEPTANCE))
        moments += (jnp.stack([z, z**2]).mean(axis=1) - moments) * (2 / (within + 1))
        is_set = (within == length) & (number < (stages - 1) * length)
        widths = jnp.where(is_set, jnp.sqrt((moments[1] - moments[0] ** 2).clip(min=1e-6)), widths)
        return (z, steps, widths, moments), jax.vmap(model.means)(z, keys[1])

    z = jnp.tril(jax.random.normal(for_start, (_CHAINS, size, size), dtype))
    start = z, jnp.full(_CHAINS, 0.2, dtype), jnp.ones_like(z[0]), jnp.zeros_like(z[:2])
    means, noise = lax.scan(advance, start, jnp.arange(stages * length + moves, dtype=jnp.int32))[1]
    return means[-moves:], noise[-moves:]


def _r_hat(draws: Float[Array, "moves chains n"]) -> Float[Array, " n"]:
    """The spread over all the half chains, over that within one (Gelman and Rubin's, split)."""
    half = len(draws) // 2
    halves = jnp.concatenate([draws[:half], draws[-half:]], axis=1)
    within, between = (
        halves.var(axis=0, ddof=1).mean(axis=0),
        halves.mean(axis=0).var(axis=0, ddof=1),
    )
    return jnp.sqrt((half - 1) / half + safe_divide(between, within, jnp.inf))


@functools.partial(jax.jit, static_argnames="draws")
def _sample(
    prior: NormalInverseWishart, alternatives: Array, values: Array, key: Array, draws: int
) -> tuple[Array, Array]:
    size = len(prior.mean)
    root, unit = covariance_factor(prior.scale)
    is_used, varies = (alternatives >= 0) & (alternatives < size), unit > 0
    k = jnp.where(is_used, alternatives, 0)

    def totals(terms: Array) -> Array:
        return jnp.zeros_like(unit).at[k].add(jnp.where(is_used & varies[k], terms, 0))

    standard = safe_divide(values - prior.mean[k], unit[k])
    observed = totals(jnp.ones_like(values))
    average = safe_divide(totals(standard), observed)
    data = observed, average, totals((standard - average[k]) ** 2)
    order = jnp.argsort(-observed)
    triangle = jnp.linalg.qr(safe_divide(root, unit[:, None])[order].T, mode="r").T[:, ::-1]
    model = _Model(jnp.zeros_like(root).at[order].set(triangle), prior.count, prior.dof, *data)
    means, noise = _run_chains(model, key, max(-(-draws // _CHAINS), _FEWEST_MOVES))
    # The logarithm and the arctangent give heavy tails a variance.
    ratios = jnp.maximum(_r_hat(jnp.log(noise)), _r_hat(jnp.arctan(means - average[None, None])))
    r_hat = jnp.where(varies, ratios, 1).max()
    means = prior.mean[None] + unit[None] * means.reshape(-1, size)[:draws]
    # Traced data cannot be refused, so they must at least not give a plausible posterior.
    is_possible = jnp.isfinite(values) & (varies[k] | (values == prior.mean[k]))
    is_sound = jnp.where(is_used, is_possible, alternatives == -1).all()
    return jnp.where(is_sound, means, jnp.nan), jnp.where(is_sound & (r_hat > 0), r_hat, jnp.inf)


def _checked_data(
    prior: NormalInverseWishart, alternatives: Any, values: Any
) -> tuple[Array, Array]:
    values = checks.float_array("values", values, 1, prior.mean.dtype)
    indices = (jnp if checks.is_traced(alternatives) else np).asarray(alternatives)
    if indices.shape != values.shape or (indices.size and indices.dtype.kind not in "iu"):
        raise InputError(
            f"alternatives needs a whole number for each of the {len(values)} values, not "
            f"{indices.dtype} with shape {indices.shape}."
        )
    if not checks.is_traced(indices):
        for k in np.unique(indices):
            checks.whole_number("Each of alternatives", k, -1, len(prior.mean) - 1)
    if not checks.is_traced(prior, indices, values) and indices.size:
        mean, variance = np.asarray(prior.mean)[indices], np.diagonal(prior.scale)[indices]
        for k in indices[(indices >= 0) & (variance <= 0) & (np.asarray(values) != mean)][:1]:
            raise InputError(
                f"The prior gives alternative {k} no variance, yet it was seen away from its mean, "
                "so there is no posterior. Use a longer pilot, or add to the diagonal of scale."
            )
    return jnp.asarray(indices, jnp.int32), values


@on_any_mesh
def exact_posterior(
    prior: NormalInverseWishart,
    alternatives: ArrayLike,
    values: ArrayLike,
    *,
    key: PRNGKeyArray,
    draws: int = 10_000,
    return_r_hat: bool = False,
) -> Any:
    """[draws, K] means from the true posterior, after single observations on separate draws.

    This is what `kl_update`, `moment_update` and `moment_kl_update` approximate. The draws come
    from 8 Markov chains, and it warns if those disagree. Under `jit` or `vmap` it cannot warn, so
    ask for R-hat there, and trust the draws while it is below 1.05.

    Args:
        prior: The belief before the observations.
        alternatives: The index of each observation. Entries of -1, as in a `Trace`, are skipped.
        values: The observations. If the problem minimises, pass `-trace.values`: its belief, and
            so the means returned here, are about the negated results.
        key: A JAX random key.
        draws: How many to return. Static.
        return_r_hat: Return `(means, r_hat)`, and do not warn. Traced data that would have been
            refused give NaN means and an infinite R-hat. Static.

    >>> prior = NormalInverseWishart([0.0, 0.0], [[8.0, 4.0], [4.0, 8.0]], count=4, dof=9)
    >>> means = exact_posterior(prior, [0, 0, 0, 0], [2.0, 1.0, 3.0, 2.0], key=jax.random.key(0))
    >>> means.shape, round(float(means[:, 0].mean()), 1)
    ((10000, 2), 1.0)
    """
    checks.one_belief(prior, NormalInverseWishart)
    checks.key_words(key)
    data = _checked_data(prior, alternatives, values)
    means, r_hat = _sample(prior, *data, key, checks.static_count("draws", draws))
    if return_r_hat:
        return means, r_hat
    if not checks.is_traced(r_hat) and r_hat > MOST_R_HAT:
        warnings.warn(
            f"The chains have not mixed (R-hat is {float(r_hat):.3g}, above {MOST_R_HAT}), so "
            "these draws may be far from the posterior. Ask for more draws, use float64, or check "
            "that the prior is on the scale of the values.",
            RuntimeWarning,
            stacklevel=3,
        )
    return means
