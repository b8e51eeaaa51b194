"""Operations that some releases of JAX cannot run safely on the CPU, and forms that they can.

- Batched LAPACK calls and Fourier transforms share their work among the threads of XLA's pool,
  and wait for it on one of those threads. Once every thread waits, nothing is left to do the
  work. So LAPACK gets one matrix at a time, and a transform one thread.
- A callback runs on one of XLA's threads, where `jax.enable_x64` does not reach, and its 64-bit
  numbers are cut to 32. So they travel as pairs of 32-bit words.

A guard is put into the traced program, so the user's code stays as it is, and a program without
these operations is left alone.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from rs_jax.compiling import jaxprs

_LAPACK_WAITS_ON_ITS_POOL = jax.__version_info__ < (0, 11, 2)
_CALLBACKS_LOSE_X64 = jax.__version_info__ < (0, 12, 1)
# Each routine's first operand has this many axes besides those of the batch.
_LAPACK = {"tridiagonal_solve": 1} | dict.fromkeys(
    (
        *("cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product"),
        *("lu", "ormqr", "qr", "schur", "svd", "triangular_solve", "tridiagonal"),
    ),
    2,
)
Params = tuple[tuple[str, Any], ...]


def _plain(*operands: Any, operation: Primitive, params: Params) -> Sequence[Any]:
    results = operation.bind(*operands, **dict(params))
    return results if operation.multiple_results else [results]


def _outline(*operands: Any, operation: Primitive, params: Params) -> Any:
    results, effects = operation.abstract_eval(*operands, **dict(params))
    return results if operation.multiple_results else [results], effects


def _guard(name: str, on_cpu: Callable[..., Any]) -> Primitive:
    """A primitive that stands for `operation`, and computes it with `on_cpu` there."""
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(_plain)
    primitive.def_effectful_abstract_eval(_outline)
    mlir.register_lowering(primitive, mlir.lower_fun(_plain))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu), platform="cpu")
    return primitive


def _each_matrix(*operands: Any, operation: Primitive, params: Params) -> Sequence[Any]:
    call = functools.partial(_plain, operation=operation, params=params)
    batch = operands[0].shape[: -_LAPACK[operation.name]]
    if math.prod(batch) <= 1:
        return call(*operands)
    flat = [x.reshape(math.prod(batch), *x.shape[len(batch) :]) for x in operands]
    return [x.reshape(*batch, *x.shape[1:]) for x in lax.map(lambda one: call(*one), flat)]


def _batched(operands: Sequence[Any], axes: Sequence[int | None], **call: Any) -> Any:
    pairs = list(zip(operands, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    results = _one_at_a_time.bind(*(batching.bdim_at_front(*p, size) for p in pairs), **call)
    return results, [0] * len(results)


def _derivative(primals: Sequence[Any], tangents: Sequence[Any], **call: Any) -> Any:
    filled = tuple(map(ad.instantiate_zeros, tangents))
    return jax.jvp(functools.partial(_plain, **call), tuple(primals), filled)


def _transposed(cotangents: Sequence[Any], *operands: Any, operation: Any, params: Params) -> Any:
    given = cotangents if operation.multiple_results else cotangents[0]
    return ad.primitive_transposes[operation](given, *operands, **dict(params))


_one_at_a_time = _guard("one_matrix_at_a_time", _each_matrix)
batching.primitive_batchers[_one_at_a_time] = _batched
ad.primitive_jvps[_one_at_a_time] = _derivative
ad.primitive_transposes[_one_at_a_time] = _transposed


def _is_wide(dtype: Any) -> bool:
    return dtype in (np.float64, np.int64, np.uint64, np.complex128)


def _to_words(array: Any) -> Any:
    if not _is_wide(array.dtype):
        return array
    if jnp.iscomplexobj(array):
        array = jnp.stack([array.real, array.imag], -1)
    return lax.bitcast_convert_type(array, np.uint32)


def _from_words(words: Any, dtype: Any) -> Any:
    if dtype == np.complex128:
        parts = lax.bitcast_convert_type(words, np.float64)
        return lax.complex(parts[..., 0], parts[..., 1])
    return lax.bitcast_convert_type(words, dtype) if _is_wide(dtype) else words


def _in_words(*operands: Any, operation: Primitive, params: Params) -> Sequence[Any]:
    options = dict(params)
    callback, results = options["callback"], options["result_avals"]
    inputs = [(x.shape, x.dtype) for x in operands]
    shapes = [jax.eval_shape(_to_words, jax.ShapeDtypeStruct(r.shape, r.dtype)) for r in results]

    def call(*words: Any) -> list[np.ndarray]:
        with jax.enable_x64(True):
            arguments = [
                jnp.asarray(np.ravel(np.asarray(x)).view(dtype).reshape(shape))
                for x, (shape, dtype) in zip(words, inputs, strict=True)
            ]
            answers = [np.asarray(answer) for answer in callback(*arguments)]
        found, promised = ([f"{x.dtype}{list(x.shape)}" for x in xs] for xs in (answers, results))
        if found != promised:
            raise TypeError(f"The callback promised {promised} and returned {found}.")
        return [
            np.ravel(answer).view(packed.dtype).reshape(packed.shape)
            for answer, packed in zip(answers, shapes, strict=True)
        ]

    options |= {"callback": call, "result_avals": tuple(map(jax.typeof, shapes))}
    answers = operation.bind(*map(_to_words, operands), **options)
    return [_from_words(x, r.dtype) for x, r in zip(answers, results, strict=True)]


_wide_callback = _guard("wide_callback", _in_words)


def _guard_for(equation: JaxprEqn, callbacks: bool) -> Primitive | None:
    name = equation.primitive.name
    if name in _LAPACK and _LAPACK_WAITS_ON_ITS_POOL:
        return _one_at_a_time
    is_callback = name in ("pure_callback", "io_callback") and not equation.params.get("ordered")
    if callbacks and is_callback and _CALLBACKS_LOSE_X64 and jnp.result_type(float) == np.float64:
        return _wide_callback
    return None


def guarded(jaxpr: Any, *, callbacks: bool) -> Callable[..., list[Any]] | None:
    """The jaxpr as a function of flat arrays with its guards in place, or None if it needs none.

    The guard of `callbacks` cannot be transformed, so it suits only a finished program.
    """

    def edit(equation: JaxprEqn) -> JaxprEqn:
        if (guard := _guard_for(equation, callbacks)) is None:
            return equation
        params = {"operation": equation.primitive, "params": tuple(equation.params.items())}
        return equation.replace(primitive=guard, params=params)

    if not any(_guard_for(equation, callbacks) for equation in jaxprs.equations(jaxpr)):
        return None
    return jaxpr_as_fun(jaxprs.edited(jaxpr, edit))


def cpu_options(jaxpr: Any) -> dict[str, Any]:
    has_transform = any(each.primitive.name == "fft" for each in jaxprs.equations(jaxpr))
    return {"xla_cpu_multi_thread_eigen": False} if has_transform else {}
