"""A researcher's own policies and samplers: never a stale result, never a hang."""

import dataclasses
import functools
import signal
import threading
import time
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compilations import count_compilations
from sweeps import tiny

import rs_jax as rs
from rs_jax.compiling import guards, jaxprs
from rs_jax.compiling.skeleton import split
from rs_jax.engine import devices

KEY, GREEDY = jax.random.key(0), tiny.optimist(0.0)
SIZES = {"key": KEY, "steps": 6, "pilot": 2}


def counts(policy, problem=None, **options):
    method = GREEDY.replace(policy=policy)
    result = rs.simulate(problem or tiny.ladder(), method, replications=1, **SIZES, **options)
    return result.sample_counts[0].tolist()


def module(source):
    made = types.ModuleType("mine")
    exec(f"import functools, os, jax, numpy as np\n{source}", vars(made))
    return made


CHANGES = {
    "global": ("X = 1\ndef f(): return X", "X = 2"),
    "array in place": ("X = np.zeros(9)\ndef f(): return X", "X[4] = 1"),
    "nested container": ("X = {'a': [1]}\ndef f(): return X", "X['a'][0] = 2"),
    "default": ("def f(x=[1]): return x", "f.__defaults__[0][0] = 2"),
    "closure": ("f = (lambda x: lambda: x)(1)", "f.__closure__[0].cell_contents = 2"),
    "helper": ("def g(): return 1\ndef f(): return g()", "def g(): return 2"),
    "keyword": ("def g(): return dict(a=1)\ndef f(): return g()", "def g(): return dict(b=1)"),
    "jitted": ("X = 1\ng = jax.jit(lambda: X)\ndef f(): return g()", "X = 2"),
    "mapped": ("X = 1\nf = jax.vmap(lambda: X)", "X = 2"),
    "cached": ("X = 1\nf = functools.cache(lambda: X)", "X = 2"),
    "partial": ("X = [1]\nf = functools.partial(max, X)", "X[0] = 2"),
    "inner function": ("X = 1\ndef f(): return [X for _ in 'ab']", "X = 2"),
    "module": ("m = type(os)('m')\nm.x = 1\ndef f(): return m.x", "m.x = 2"),
    "getattr": ("m = type(os)('m')\nm.x = 1\ndef f(): return getattr(m, 'x')", "m.x = 2"),
    "class attribute": ("class A:\n x = 1\nclass B(A): pass\nf = B()", "A.x = 2"),
    "slot": ("class A:\n __slots__ = ['x']\nf = A()\nf.x = 1", "f.x = 2"),
    "property": ("X = 1\nclass A:\n x = property(lambda self: X)\nf = A()", "X = 2"),
    "bound method": ("class A:\n def g(self): pass\na = A()\nf = a.g", "a.x = 2"),
    "generator": ("r = np.random.default_rng(0)\ndef f(): return r", "r.random()"),
    "cycle": ("X = [1]\nX.append(X)\ndef f(): return X", "X[0] = 2"),
}


@pytest.mark.parametrize(("source", "change"), CHANGES.values(), ids=CHANGES)
def test_a_change_is_seen_wherever_the_code_can_read_it(source, change):
    mine = module(source)
    before = split(mine.f, float)[0]
    exec("x = 'a global that it does not read'", vars(mine))
    assert split(mine.f, float)[0] == before
    exec(change, vars(mine))
    assert split(mine.f, float)[0] != before


@pytest.mark.parametrize(
    "body", ["os.environ['X']", "open('x')", "np.load('x')", "X", "Y"], ids=lambda body: body
)
def test_what_cannot_be_read_is_never_taken_as_unchanged(body):
    mine = module(f"X, Y = (x for x in 'a'), list(range(10**5))\ndef f(): return {body}")
    assert split(mine.f, float)[0] != split(mine.f, float)[0]


@dataclasses.dataclass
class Always:
    k: int
    traces: int = 0

    def __call__(self, belief, progress, key):
        self.traces += 1
        return self.k


def test_a_changed_dataclass_gives_its_own_result_and_an_unchanged_one_is_not_traced_again():
    policy = Always(0)
    assert counts(policy) == [6, 0, 0]
    traces = policy.traces
    assert counts(policy) == [6, 0, 0] and policy.traces == traces
    policy.k = 2
    assert counts(policy) == [0, 0, 6]
    with count_compilations() as compilations:
        assert counts(Always(0, traces=99)) == [6, 0, 0]  # another state, but the same program
    assert not compilations


def test_a_loop_over_a_global_reaches_into_jit_and_cond():
    mine = module(
        "@jax.jit\ndef helper(): return K\n"
        "def branch(): return K\n"
        "def policy(belief, progress, key):\n"
        "    return (helper() + jax.lax.cond(progress.remaining > 0, branch, branch)) // 2"
    )
    for mine.K in (0, 2):
        assert counts(mine.policy)[mine.K] == 6
        trace = rs.rollout(tiny.ladder(), GREEDY.replace(policy=mine.policy), **SIZES)
        assert trace.sample_counts[mine.K] == 6


@dataclasses.dataclass
class Outside:
    """A sampler whose numbers come from Python, and differ only beyond float32."""

    seen: list

    def answer(self, k, z):
        self.seen.append((z.dtype, z.imag.item(0)))
        return 1 + np.asarray(k) * 1e-12

    def __call__(self, key, k):
        shape, z = jax.ShapeDtypeStruct((), np.float64), k + 0.1j
        return jax.pure_callback(self.answer, shape, k.astype(int), z, vmap_method="broadcast_all")


def test_a_callback_keeps_float64_and_its_own_object_without_compiling_again():
    first, second = Outside([]), Outside([])
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True):

            def run(sampler):
                problem = rs.problems.from_sampler(sampler, [0.0, 1.0, 2.0])
                return rs.simulate(problem, GREEDY, replications=1000, block_size=500, **SIZES)

            assert set(run(first).selected) == {2}
            with count_compilations() as compilations:
                run(first)
            calls = len(first.seen)
            run(second)
    finally:
        jax.config.update("jax_enable_x64", True)
    assert not compilations and len(first.seen) == calls == 2 * len(second.seen)
    assert set(first.seen) == {(np.dtype(complex), 0.1)}


def test_a_guarded_callback_keeps_64_bits_on_a_thread_without_them(monkeypatch):
    monkeypatch.setattr(guards, "_CALLBACKS_LOSE_X64", True)
    given = [np.array([1 + 1e-12, 2]), np.array(2**40), np.array([0.1j]), np.array(True)]
    jaxpr = jax.make_jaxpr(lambda *xs: jax.pure_callback(lambda *ys: ys, xs, *xs))(*given)
    arrays = jax.device_put(given)
    compiled = jax.jit(guards.guarded(jaxpr, callbacks=True)).lower(*arrays).compile()
    jax.config.update("jax_enable_x64", False)
    try:
        found = jax.device_get(compiled(*arrays))
    finally:
        jax.config.update("jax_enable_x64", True)
    np.testing.assert_equal(found, given)


def factorisations(matrix):
    symmetric, vector = matrix @ matrix.T + jnp.eye(3), matrix[0]
    return [
        jnp.linalg.cholesky(symmetric),
        jnp.linalg.eigvalsh(symmetric),
        jnp.linalg.solve(matrix, vector),
        jnp.linalg.svd(matrix, compute_uv=False),
        jnp.linalg.qr(matrix)[1],
        jax.lax.cond(vector[0] > 0, jnp.linalg.inv, jax.scipy.linalg.expm, matrix),
        jax.lax.linalg.tridiagonal_solve(vector, vector + 9, vector, matrix),
    ]


def test_guarded_lapack_is_never_batched_and_gives_the_same_values_and_gradients(monkeypatch):
    monkeypatch.setattr(guards, "_LAPACK_WAITS_ON_ITS_POOL", True)
    matrices = np.random.default_rng(0).normal(size=(2, 7, 3, 3))
    safe = guards.guarded(jax.make_jaxpr(factorisations)(matrices[0, 0]), callbacks=False)
    lowered, plain = (
        jax.jit(jax.vmap(jax.vmap(f))).lower(matrices) for f in (safe, factorisations)
    )

    def batched_calls(lowered):
        lines = lowered.as_text().splitlines()
        return [line for line in lines if "@lapack" in line and ("x7x" in line or "<14x" in line)]

    assert batched_calls(plain) and not batched_calls(lowered)
    for ours, theirs in zip(*(each.compile()(matrices) for each in (lowered, plain)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    slopes = [
        jax.jit(jax.grad(lambda m, f=f: f(m)[2].sum()))(matrices[0, 0])
        for f in (safe, factorisations)
    ]
    np.testing.assert_allclose(*slopes)


def test_thompson_sampling_beside_a_solving_sampler_ends():
    """Without the guard this deadlocks on JAX 0.10, given two cores."""
    eye = np.eye(30)

    def sampler(key, k):
        return jnp.linalg.solve(eye * (1 + jax.random.uniform(key)), eye[0])[0] + k

    def thompson(belief, progress, key):
        covariance = eye / belief.count[0]
        return (jax.random.multivariate_normal(key, eye[0], covariance)[:3] + belief.mean).argmax()

    problem, method = (
        rs.problems.from_sampler(sampler, [0, 1.0, 2]),
        GREEDY.replace(policy=thompson),
    )
    results = []
    thread = threading.Thread(
        target=lambda: results.append(rs.simulate(problem, method, replications=512, **SIZES)),
        daemon=True,
    )
    thread.start()
    thread.join(120)
    assert set(results[0].selected) == {2}


def test_a_fourier_transform_gets_one_thread():
    assert guards.cpu_options(jax.make_jaxpr(jax.jit(jnp.fft.fft))(np.ones(4)))
    assert not guards.cpu_options(jax.make_jaxpr(jnp.sin)(np.ones(4)))


def test_one_ctrl_c_ends_a_run_that_never_comes_back():
    release = threading.Event()

    def stuck():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait(60)
        return np.int32(0)

    def policy(belief, progress, key):
        return jax.pure_callback(once, jax.ShapeDtypeStruct((), np.int32))

    once = functools.cache(stuck)
    before, start = signal.signal(signal.SIGINT, signal.default_int_handler), time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            counts(policy)
        assert time.monotonic() - start < 55
    finally:
        release.set()
        signal.signal(signal.SIGINT, before)


def test_a_digest_tells_programs_apart_by_their_constants_and_not_their_names():
    def digest(function):
        return jaxprs.digest(jax.make_jaxpr(jax.jit(function))(np.ones(2000)), jaxprs.wiring)

    def named(x):
        return x + np.zeros(2000)

    assert digest(named) == digest(lambda y: y + np.zeros(2000))
    assert digest(named) != digest(lambda y: y + np.eye(1, 2000, 1000)[0])
    assert digest(lambda x: x + 0.1) != digest(lambda x: x + np.nextafter(0.1, 1))


def test_a_platforms_name_can_be_the_default_device():
    with jax.default_device("cpu"):
        assert devices.default_devices() == jax.local_devices(backend="cpu")
