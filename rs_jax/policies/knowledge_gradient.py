"""The knowledge gradient: the expected rise in the best mean from observing an alternative."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from rs_jax import checks
from rs_jax.beliefs.niw import NormalInverseWishart
from rs_jax.beliefs.rules import Rule
from rs_jax.beliefs.updates import as_rule, damping
from rs_jax.errors import InputError
from rs_jax.kernels import best_gain, diagonal, on_any_mesh
from rs_jax.numerics.envelope import log_gains
from rs_jax.policies.base import AbstractPolicy, Progress


@on_any_mesh
def log_expected_gain(intercepts: ArrayLike, slopes: ArrayLike, dof: ArrayLike) -> Float[Array, ""]:
    """log(E max(intercepts + slopes T) - max(intercepts)), for T a standard t on dof > 1.

    `dof=inf` is the normal. The result is -inf when all the slopes are equal.

    >>> round(float(log_expected_gain([0.0, 0.0], [1.0, -1.0], float("inf"))), 4)
    -0.2258
    """
    intercepts = checks.float_array("intercepts", intercepts, 1)
    slopes = checks.float_array("slopes", slopes, 1, intercepts.dtype)
    if slopes.shape != intercepts.shape or len(slopes) == 0:
        raise InputError(
            f"Got {len(intercepts)} intercepts and {len(slopes)} slopes; give one of each "
            "for every line."
        )
    checks.number_in("dof", dof, 1, ends="(]")
    unit, dof = jnp.ones(1, slopes.dtype), jnp.asarray(dof, slopes.dtype)
    return log_gains(intercepts, slopes[None], unit, dof[None])[0]


def _check(belief: NormalInverseWishart) -> None:
    checks.one_belief(belief, NormalInverseWishart)
    checks.number_in("For the knowledge gradient, dof", belief.dof, len(belief.mean))


@eqx.filter_jit
def _lines(belief: NormalInverseWishart, rule: Rule) -> tuple[Array, Array, Array, Array]:
    """Observing k moves the mean by scale[k] T / sqrt(variances[k]), for a standard t (29)."""
    K, q, dof = len(belief.mean), belief.count, belief.marginal_dof

    def variance(B_kk: Array) -> Array:
        return B_kk * (q * dof * damping(rule, K, q, belief.dof, B_kk.clip(min=0)) ** 2 / (q + 1))

    return belief.mean, belief.scale, jax.vmap(variance)(diagonal(belief.scale)), dof[None]


@on_any_mesh
def log_knowledge_gradient(
    belief: NormalInverseWishart, rule: str | Rule = "moment"
) -> Float[Array, " K"]:
    """For each k, log(E max(mean') - max(mean)), where mean' follows one observation of k.

    `rule` is the update: "kl", "moment", "moment_kl", or a function as for `Method.from_rule`. An
    alternative that can teach nothing scores -inf. To pick the best, `knowledge_gradient_choice` is
    many times faster. Under `jit`, `rule` is static in both.

    >>> belief = NormalInverseWishart([0.0, 0.1], [[9.0, 0.0], [0.0, 1.0]], count=3, dof=6)
    >>> int(log_knowledge_gradient(belief).argmax()), int(knowledge_gradient_choice(belief))
    (0, 0)
    """
    _check(belief)
    return log_gains(*_lines(belief, as_rule(rule)))


@on_any_mesh
def knowledge_gradient_choice(
    belief: NormalInverseWishart, rule: str | Rule = "moment"
) -> Int[Array, ""]:
    """The exact argmax of `log_knowledge_gradient`, found without scoring most alternatives."""
    _check(belief)
    return best_gain(*_lines(belief, as_rule(rule)), is_covariance=True)


class KnowledgeGradient(AbstractPolicy):
    """Observe the alternative with the largest knowledge gradient."""

    rule: Rule
    _fewest_dof: ClassVar[float] = 1

    def __call__(self, belief: Any, progress: Progress, key: PRNGKeyArray) -> Array:
        return best_gain(*_lines(belief, self.rule), is_covariance=True)
