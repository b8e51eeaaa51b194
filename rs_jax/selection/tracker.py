"""A method's belief about a ledger's runs, through the same functions that the engine scans."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rs_jax.beliefs.base import AbstractBelief, Facts
from rs_jax.beliefs.kalman import KalmanBelief
from rs_jax.beliefs.paired import PairedBelief
from rs_jax.engine import driving
from rs_jax.engine.driving import Stop
from rs_jax.engine.skeleton import Skeleton, split
from rs_jax.engine.streams import key_at, streams_from
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.numerics.hints import ONE_CORE_OPTIONS, on_cpu, on_one_core
from rs_jax.numerics.linalg import safe_divide
from rs_jax.policies.base import Choice
from rs_jax.selection.ledger import Ledger, Run
from rs_jax.selection.settings import Settings


class _Setup(NamedTuple):
    method: Method
    stops: tuple[Stop, ...]
    features: Any
    policy_stream: Any


class _Compiled(NamedTuple):
    start: Callable[..., Any]
    learn: Callable[..., Any]
    choose: Callable[..., Any]
    is_sure: Callable[..., Any]


def _in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` compiled as the engine would: its arrays are too small to share among cores."""
    compiled = jax.jit(function, compiler_options=ONE_CORE_OPTIONS if on_cpu() else None)

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(True), on_one_core(True):
            return compiled(*arguments)

    return call


@functools.lru_cache(maxsize=32)
def _compiled(skeleton: Skeleton, size: int) -> _Compiled:
    """A state is (belief, progress). Scalars travel in one vector, as each transfer costs time."""

    def start(arrays: Any, values: Any, design: Any, steps: Any) -> Any:
        setup = skeleton.fill(arrays)
        facts = Facts(size, setup.features, None, steps)
        return driving.first_belief(setup.method, values, facts, design), driving.first_progress(
            size, steps
        )

    def learn(arrays: Any, state: Any, scalars: Any) -> Any:
        (belief, progress), (k, y, same_seed) = state, scalars
        k = k.astype(jnp.int32)
        same_draw = (same_seed > 0) & ~progress.on_draw[k]
        is_ours = isinstance(belief, AbstractBelief)
        expected = belief._predicted(k, same_draw) if is_ours else belief.mean[k]
        y = jnp.where(jnp.isnan(y), expected, y)
        return driving.learn(
            skeleton.fill(arrays).method, belief, progress, Choice(k, same_draw), y
        )

    def choose(arrays: Any, state: Any, scalars: Any) -> Any:
        setup, (belief, progress), (step, remaining) = skeleton.fill(arrays), state, scalars
        key = key_at(setup.policy_stream, 0, step)
        choice = driving.choose(setup.method, belief, progress._replace(remaining=remaining), key)
        return jnp.array([*choice, jnp.isfinite(belief.mean).all()], jnp.int32)

    def is_sure(arrays: Any, state: Any) -> Any:
        return jnp.array([stop(state[0]) for stop in skeleton.fill(arrays).stops]).any()

    return _Compiled(
        _in_float64(start), _in_float64(learn), _in_float64(choose), _in_float64(is_sure)
    )


@jax.jit
def as_student(belief: KalmanBelief | PairedBelief) -> tuple[jax.Array, ...]:
    """One multivariate t, on the degrees of freedom of the closest comparison.

    A separate scale for each alternative would undo the cancelling of their common noise.
    """
    belief = belief.as_kalman() if isinstance(belief, PairedBelief) else belief
    leader = belief.mean.argmax()
    variance, dof = belief.gap_uncertainty(leader)
    closest = safe_divide((belief.mean[leader] - belief.mean) ** 2, variance, np.inf).argmin()
    return belief.mean, belief.covariance, dof[closest]


class _Position(NamedTuple):
    """A state, how many of the later runs it has passed, and the last one's seed."""

    state: Any
    passed: int
    seed: int | None


class Tracker:
    """Learns from runs in the order they were asked for, whatever order the results came in.

    Call it only once the pilot is complete.
    """

    def __init__(self, settings: Settings, ledger: Ledger, method: Method):
        self._ledger, self._sign = ledger, -1.0 if settings.minimize else 1.0
        self._steps, stops = max(settings.budget - len(ledger.design), 0), settings.stops()
        self._has_target = bool(stops)
        with jax.enable_x64(True):
            stream = streams_from(jax.random.key(settings.seed)).policy
            skeleton, arrays = split(_Setup(method, stops, settings.features, stream), np.float64)
            self._arrays = jax.device_put(arrays)
        self._code = _compiled(skeleton, ledger.size)
        self._settled: _Position | None = None  # just before the first awaited run
        self._ahead: dict[bool, tuple[int, _Position]] = {}

    def _after(self, position: _Position, run: Run, imagine: bool) -> _Position:
        if run.failed or (run.awaited and not imagine):
            return position._replace(passed=position.passed + 1)
        value = np.nan if run.value is None else self._sign * run.value
        same_seed = run.seed is not None and run.seed == position.seed
        scalars = np.array([run.alternative, value, same_seed])
        return _Position(
            self._code.learn(self._arrays, position.state, scalars), position.passed + 1, run.seed
        )

    def _position(self, imagine: bool) -> _Position:
        """After every run. Awaited ones are skipped, or imagined to turn out as expected."""
        ledger = self._ledger
        if self._settled is None:
            design = None if ledger.in_rows else np.array(ledger.design, np.int32)
            state = self._code.start(
                self._arrays, self._sign * ledger.pilot_values(), design, np.int32(self._steps)
            )
            self._settled = _Position(state, 0, None)
        while (
            self._settled.passed < len(ledger.later)
            and not ledger.later[self._settled.passed].awaited
        ):
            self._settled = self._after(self._settled, ledger.later[self._settled.passed], imagine)

        # What was worked out past the awaited runs holds until another answer arrives.
        answers = len(ledger.runs) - len(ledger.awaited)
        known, position = self._ahead.get(imagine, (-1, self._settled))
        position = position if known == answers else self._settled
        for run in ledger.later[position.passed :]:
            position = self._after(position, run, imagine)
        self._ahead[imagine] = answers, position
        return position

    def belief(self) -> Any:
        return self._position(imagine=False).state[0]

    def is_sure(self) -> bool:
        return self._has_target and bool(
            self._code.is_sure(self._arrays, self._position(imagine=False).state)
        )

    def choose(self, remaining: int) -> tuple[int, int | None] | None:
        """The next alternative and the seed it must share, if any; None if the method is done."""
        position = self._position(imagine=True)
        scalars = np.array([position.passed, remaining], np.int32)
        k, same_draw, done, finite = np.asarray(
            self._code.choose(self._arrays, position.state, scalars)
        ).tolist()
        if not finite:
            raise InputError(
                "The method's belief became NaN or infinite. Check its prior and update."
            )
        if not 0 <= k < self._ledger.size:
            raise InputError(f"The policy chose index {k}, outside 0 to {self._ledger.size - 1}.")
        return None if done else (k, position.seed if same_draw else None)
