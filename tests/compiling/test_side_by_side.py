"""`side_by_side` against one replication at a time, on whatever a user's policy might do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from rs_jax.compiling import forms
from rs_jax.compiling.sealed import sealed
from rs_jax.compiling.side_by_side import in_any_lane, side_by_side

TARGETS = ("tuned", "unhinted", "gpu")


def shaping(vector, matrix, scalar, index):
    shared = np.linspace(1, 2, len(vector))
    mixed = jnp.where(vector[:, None] > scalar, matrix, shared[None]) * jnp.outer(vector, shared)
    return {
        "mixed": mixed.reshape(-1)[::2].clip(-(scalar**2), 1),
        "joined": jnp.concatenate([shared, matrix.T[1], jnp.stack([scalar, 1.0]), vector[::-1]]),
        "padded": jnp.pad(vector, (1, 2), constant_values=scalar) + jnp.squeeze(matrix[:1, :1]),
        "sorted": (jnp.argsort(vector), lax.top_k(vector, 2)),
        "products": (matrix @ vector, shared @ matrix, matrix @ shared, matrix @ matrix.T),
        "batched": jnp.einsum("ij,ij,j->i", matrix, matrix, vector),
        "logs": (jnp.log(jnp.round(vector)), jnp.log1p(vector * 1e-20), jnp.log(1 / (0 * vector))),
        "constant": jnp.arange(5.0) + 1,
    }


def reducing(vector, matrix, scalar, index):
    coarse = jnp.round(matrix)
    holed = jnp.where(matrix > 1.5, jnp.nan, jnp.where(vector < scalar, -jnp.inf, coarse))
    kinds = coarse, holed, coarse > 0, coarse.astype(jnp.int32), jnp.abs(coarse).astype(jnp.uint8)
    return {
        "extremes": [(x[0].argmax(), x.argmin(axis=1), x[1].max(), x.min(axis=0)) for x in kinds],
        "sums": (matrix.sum(), (matrix > 0).sum(axis=0), vector.cumsum(), jnp.prod(vector)),
        "back": lax.cumsum(matrix, 1, reverse=True),
        "logical": ((vector > 1).any(), (matrix > -2).all(axis=1)),
    }


def indexing(vector, matrix, scalar, index):
    """The index is often out of range, on either side."""
    some, shared = jnp.stack([index, 1, index, -index]), jnp.arange(len(vector)) ** 2
    return {
        "taken": (vector[index], matrix[index], matrix[:, index], matrix[some, 1], shared[index]),
        "filled": (vector.at[some].get(mode="fill"), jnp.take(matrix, some, axis=1, mode="clip")),
        "along": jnp.take_along_axis(matrix, matrix.argmax(axis=1)[:, None], axis=1),
        "set": (vector.at[index].set(scalar), matrix.at[:, index].set(vector)),
        "added": (vector.at[some].add(scalar), matrix.at[index, 0].add(1, mode="clip")),
        "others": (vector.at[index].max(scalar), shared.at[some].min(2), vector.at[index].mul(2)),
        "applied": vector.at[index].apply(jnp.sin),
        "window": lax.dynamic_slice(matrix, (index, index - 1), (2, 3)),
        "pasted": lax.dynamic_update_slice(vector, vector[:2] + 1, (index,)),
        "mapped": jax.vmap(lambda row, at: row.at[at].add(row[at]))(matrix[:4], some),
    }


def looping(vector, matrix, scalar, index):
    def long_branch():
        return jnp.linalg.norm(jax.nn.softmax(matrix), axis=0) + jnp.std(vector)

    def halve(state):
        return state[0] + 1, jnp.where(state[1].max() > 0.1, state[1] / 2, state[1])

    key = jax.random.fold_in(jax.random.key(0), index)
    keys = jnp.where(scalar > 0, jax.random.split(key, 3), key)
    return {
        "scanned": lax.scan(lambda a, b: (a * b[0] + b[1], a), 1.0, (vector, np.ones(len(vector)))),
        "counted": lax.fori_loop(0, 3, lambda i, x: x.at[i].add(x[i + 1]), vector),
        "open": lax.while_loop(lambda s: s[1].max() > 0.1, halve, (0, vector)),
        "in step": lax.while_loop(lambda s: in_any_lane(s[1].max() > 0.1), halve, (0, vector))[1],
        "mapped": jax.vmap(lambda x: lax.while_loop(lambda s: s[1].max() > 0.1, halve, (0, x)))(
            matrix
        ),
        "mapped alike": jax.vmap(lambda n: lax.fori_loop(0, n, lambda _, x: x * scalar, vector))(
            jnp.arange(3)
        ),
        "chosen": lax.cond(scalar > 0, jnp.sin, jax.nn.relu, vector),
        "never": lax.cond(scalar > 99, long_branch, lambda: vector),
        "switched": lax.switch(index, [long_branch, lambda: vector, lambda: -long_branch()]),
        "random": jax.vmap(jax.random.normal)(keys),
    }


def batch(size, *lanes):
    generator = np.random.default_rng(size)
    arrays = (generator.normal(size=(*shape, *lanes)) for shape in ((size,), (size, size), ()))
    return *arrays, generator.integers(-size - 3, size + 3, lanes)


def assert_alike(found, expected):
    assert jax.tree.map(jnp.result_type, found) == jax.tree.map(jnp.result_type, expected)
    for (path, a), b in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        np.testing.assert_allclose(
            a, b, 1e-11, 1e-30 if "logs" in str(path) else 1e-13, err_msg=str(path)
        )


@pytest.mark.parametrize("function", [shaping, reducing, indexing, looping])
@pytest.mark.parametrize(("size", "lanes", "targets"), [(5, 3, TARGETS[:1]), (21, 24, TARGETS)])
def test_no_value_changes(function, size, lanes, targets):
    values = batch(size, lanes)
    in_turn = lax.map(lambda one: function(*one), [np.moveaxis(x, -1, 0) for x in values])
    expected = jax.tree.map(lambda x: np.moveaxis(np.asarray(x), 0, -1), in_turn)
    for target in targets:
        if (target, function) == ("gpu", reducing):
            continue  # these are JAX's own reductions, which drop a NaN when mapped on a CPU
        if target != "tuned" or forms.default_setting() != "unhinted":
            assert_alike(jax.jit(side_by_side(function, target))(*values), expected)


@pytest.mark.parametrize("lanes", [(2, 9), (9, 2)])
def test_a_sealed_function_maps_at_any_depth_and_differentiates(lanes):
    def total(vector, matrix, scalar, index):
        return (matrix[index] @ jnp.tanh(vector) * scalar).sum() + vector.max()

    def transformed(function):
        inner = jax.vmap(jax.value_and_grad(function, (0, 1)), (-1, -1, None, -1))
        return jax.jit(jax.vmap(inner, -1))

    vector, matrix, scalar, index = batch(5, *lanes)
    values = vector, matrix, scalar[0], index % 5
    in_blocks = transformed(lambda *arrays: sealed(total, arrays, lambda _: 4))
    assert_alike(in_blocks(*values), transformed(total)(*values))


def test_replications_stay_last_and_a_repeated_search_is_made_once():
    def centred(vector, matrix, scalar, index):
        return matrix[vector.argmax()] - jnp.outer(vector, vector * scalar)[jnp.argmax(vector)]

    plain, ours = (
        str(jax.make_jaxpr(each)(*batch(5, 7)))
        for each in (jax.vmap(centred, -1, -1), side_by_side(centred, "gpu"))
    )
    assert "transpose" in plain and "transpose" not in ours
    assert (plain.count("argmax["), ours.count("argmax[")) == (2, 1)
