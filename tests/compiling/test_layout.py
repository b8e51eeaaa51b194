import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rs_jax.compiling import forms
from rs_jax.compiling.layout import side_by_side

SHARED = np.linspace(1, 2, 5)


def awkward(vector, matrix, scalar, key):
    """What a user's policy might do."""
    index = jnp.argsort(vector)[-2]
    mixed = jnp.where(vector[:, None] > scalar, matrix, SHARED[None]) * jnp.outer(vector, SHARED)
    keys = jnp.where(scalar > 0, jax.random.split(key, 5), key)
    return {
        "mixed": mixed.reshape(25)[::2].clip(-(scalar**2), 1),
        "joined": jnp.concatenate([SHARED, matrix[index], jnp.stack([scalar, 1.0])]),
        "scattered": vector.at[index].add(scalar) + jnp.squeeze(matrix[:1]),
        "looped": jax.lax.scan(lambda a, b: (a * b, a), scalar, vector)[1],
        "chosen": jax.lax.cond(scalar > 0, jnp.sin, jax.nn.relu, vector) * scalar,
        "random": jax.vmap(jax.random.normal)(keys) * ((vector > 0) & True),
        "constant": jnp.arange(5.0) + 1,
    }


def batch(*lanes):
    generator = np.random.default_rng(0)
    arrays = (generator.normal(size=(*lanes, *shape)) for shape in ((5,), (5, 5), ()))
    return *arrays, jax.random.split(jax.random.key(0), lanes)


def first_only(function):
    return lambda vector, *rest: jax.vmap(function, (0, None, None, None))(
        vector, *(x[0] for x in rest)
    )


def gradient(function):
    def total(*values):
        return sum(x.sum() for x in function(*values).values())

    return jax.vmap(jax.grad(total, (0, 1, 2)))


@pytest.mark.parametrize(
    ("transform", "lanes"),
    [
        (lambda function: function, ()),
        (jax.vmap, (7,)),
        (first_only, (7,)),
        (lambda function: jax.vmap(jax.vmap(function)), (2, 3)),
        (gradient, (4,)),
    ],
)
def test_no_value_changes(transform, lanes):
    with forms.setting("tuned"):
        laid_out = jax.jit(transform(side_by_side(awkward)))(*batch(*lanes))
    expected = jax.jit(transform(awkward))(*batch(*lanes))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-12, 1e-14), laid_out, expected)


def test_replications_stay_on_the_last_axis():
    def centred(matrix, vector, scalar):
        return matrix - jnp.outer(vector, vector * scalar + SHARED)

    shapes = np.ones((5, 5, 7)), np.ones((5, 7)), np.ones(7)
    with forms.setting("tuned"):
        plain, laid_out = (
            str(jax.make_jaxpr(jax.vmap(each, -1, -1))(*shapes))
            for each in (centred, side_by_side(centred))
        )
    assert "transpose" in plain and "transpose" not in laid_out
