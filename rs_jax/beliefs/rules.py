"""Zhang and Song's approximate updates of a normal-inverse-Wishart belief on one observation.

In the paper's letters the belief is (theta, B, q, b), and d = y - theta[k]. All the rules keep the
regression on alternative k, a = B[:, k] / B[k, k], and differ in three numbers:

    theta' = theta + a d / damping        B' = residual (B - B[k, k] a a^T) + variance a a^T

The bracket is the paper's B_{-k|k}, and `variance` is B'[k, k]. Equation numbers are those of
"Moment matching based conjugacy approximation for Bayesian ranking and selection".
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from rs_jax import kernels
from rs_jax.beliefs.niw import NormalInverseWishart
from rs_jax.numerics.linalg import safe_divide
from rs_jax.numerics.roots import rising_root, trigamma


class Change(NamedTuple):
    """What an update rule returns: four scalars that say how one observation changes a belief.

    A rule is a function of `(K, count, dof, variance, surprise)`: the number of alternatives, the
    belief's `count` and `dof`, its `scale[k, k]`, and `y - mean[k]`. With a the regression
    `scale[k] / scale[k, k]`, `count` grows by 1 / K and

        mean' = mean + a surprise / damping

        scale' = residual (scale - scale[k, k] a a^T) + variance a a^T

    See `Method.from_rule`.
    """

    damping: Array
    """The mean of k moves by the surprise over this."""
    residual: Array
    """The factor on the part of `scale` that alternative k does not explain."""
    variance: Array
    """The new `scale[k, k]`."""
    dof: Array
    """The new `dof`."""


Rule = Callable[[int, Array, Array, Array, Array], Change]  # of K, q, b, B[k, k] and d


@eqx.filter_jit
def apply(rule: Rule, belief: NormalInverseWishart, k: Array, y: Array) -> NormalInverseWishart:
    K, column = len(belief.mean), belief.scale[k]
    B_kk, d = column[k].clip(min=0), y - belief.mean[k]
    # Exactly 1 for k and its twins, so that ties stay exact. With no variance, k moves only itself.
    is_like_k = jnp.where(B_kk > 0, column == B_kk, jnp.arange(K, dtype=k.dtype) == k)
    a = jnp.where(is_like_k, 1, column * safe_divide(1.0, B_kk))
    new = rule(K, belief.count, belief.dof, B_kk, d)
    mean = belief.mean + a * (d / new.damping)
    scale = kernels.rank_one(belief.scale, new.residual, new.variance - new.residual * B_kk, a)
    return NormalInverseWishart(mean, scale, belief.count + 1 / K, new.dof)


def moment(K: int, q: Array, b: Array, B_kk: Array, d: Array) -> Change:
    """Proposition 2."""
    new_q, new_b = q + 1 / K, b + 1 / K
    tilde_q_B_kk = B_kk + q * d**2 / (q + 1)  # finite even where B[k, k] is zero
    tilde_q = safe_divide(tilde_q_B_kk, B_kk, 1.0)
    growth = new_q * (new_b - K - 1) / (b - K)
    return Change(
        damping=q + 1,  # (18)
        residual=growth * (1 / q + tilde_q / ((q + 1) * (b - K))),  # (19)
        variance=growth * tilde_q_B_kk / (q + 1),  # (20), (21)
        dof=new_b,
    )


def moment_kl(K: int, q: Array, b: Array, B_kk: Array, d: Array) -> Change:
    """Proposition 3, as printed."""
    new_q, new_b = q + 1 / K, b + 1 / K
    spread = B_kk + q * d**2 / (q + 1)
    return Change(
        damping=q + 1,  # (18)
        residual=new_b * new_q / (b * q),  # (27)
        variance=new_q * (new_b - K + 1) * spread / ((b + 1) * (q + 1)),  # (25), (26)
        dof=new_b,
    )


def moment_kl_corrected(K: int, q: Array, b: Array, B_kk: Array, d: Array) -> Change:
    """Proposition 3, with the trace term that equation 66 drops."""
    printed, trace = moment_kl(K, q, b, B_kk, d), (K - 1) * (q + 1 / K) / (q * (b + 1))
    return printed._replace(variance=printed.variance + trace * B_kk)


def kl(K: int, q: Array, b: Array, B_kk: Array, d: Array, added: Array | None = None) -> Change:
    """The least Kullback-Leibler divergence, given that b grows by `added`: by default, 1 / K."""
    new_b = b + (1 / K if added is None else added)
    damping = 1 + q * new_b / (new_b - K + 1)
    return Change(damping, new_b / b, new_b / (b + 1) * (B_kk + q * d**2 / damping), new_b)


def kl_exact(K: int, q: Array, b: Array, B_kk: Array, d: Array) -> Change:
    """`kl`, with the growth of b in [0, 1] that minimises the divergence too."""

    def divergence_slope(added: Array) -> Array:
        new = kl(K, q, b, B_kk, d, added)
        move = d / new.damping
        fit = safe_divide(B_kk + q * move**2 + (d - move) ** 2, new.variance, 1.0)
        trigammas = trigamma((new.dof - jnp.arange(K, dtype=b.dtype)) / 2)
        return fit + (K - 1) * b / new.dof - K + (added * trigammas.sum() - trigammas[-1]) / 2

    return kl(K, q, b, B_kk, d, rising_root(divergence_slope, like=b))
