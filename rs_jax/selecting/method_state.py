"""A method's belief about the logged runs, through the same functions that the engine scans."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rs_jax.beliefs.base import AbstractBelief, Facts
from rs_jax.beliefs.kalman import kalman_update
from rs_jax.beliefs.paired import PairedBelief, paired_update
from rs_jax.compiling.skeleton import Skeleton, split
from rs_jax.compiling.small import compiled, small_work
from rs_jax.engine import driving
from rs_jax.engine.streams import key_at, streams_from
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.policies.base import Choice
from rs_jax.selecting.pilot import Design
from rs_jax.selecting.pilot_values import pilot_values
from rs_jax.selecting.run_log import Run, RunLog
from rs_jax.selecting.settings import Settings

_FEW = 16
_SPACING = 8  # runs between the beliefs kept for going back, as each may hold K x K numbers


class _Setup(NamedTuple):
    method: Method
    features: Any
    policy_stream: Any


class _Compiled(NamedTuple):
    start: Callable[..., Any]
    learn: Callable[..., Any]
    choose: Callable[..., Any]


@small_work()
def split_method(settings: Settings, method: Method) -> tuple[Skeleton, Any]:
    """What a method's compiled parts are traced from, and their arrays on the device."""
    stream = streams_from(jax.random.key(settings.seed)).policy
    skeleton, arrays = split(_Setup(method, settings.features, stream), np.float64)
    return skeleton, jax.device_put(arrays)


@small_work()
def broken_belief(method: Method, belief: Any, runs: int) -> InputError:
    found = driving.belief_faults(method, belief)
    return InputError(f"The method's {driving.broken_belief(found, f'by step {runs:,}')}")


def compile_parts(skeleton: Skeleton, size: int, *parts: Callable[..., Any]) -> list[Any]:
    """With few alternatives, a whole selection takes less time than optimising would."""
    return [compiled(skeleton.tracing()(part), optimised=size > _FEW) for part in parts]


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
        return jnp.array([*choice, driving.is_broken(setup.method, belief, whole=False)], jnp.int32)

    return _Compiled(*compile_parts(skeleton, size, start, learn, choose))


class Estimates(NamedTuple):
    """A belief's means; the standard errors of each, and of its gap to the highest; their dof."""

    mean: np.ndarray
    error: np.ndarray
    gap_error: np.ndarray
    dof: np.ndarray


class _Position(NamedTuple):
    """A state, how many of the later runs it has passed, and the last one's seed."""

    state: Any
    passed: int
    seed: int | None


@dataclasses.dataclass
class _Beyond:
    """The way on from `start`, past awaited runs. An answer undoes only what came after it."""

    start: _Position
    end: _Position
    answers: int = -1
    # Each awaited trial that was passed, and a position at or shortly before it.
    marks: list[tuple[int, _Position]] = dataclasses.field(default_factory=list)

    def undo_answered(self, log: RunLog) -> None:
        if self.answers != (answers := log.trials - len(log.awaited)):
            self.answers = answers
            answered = (place for trial, place in self.marks if trial not in log.awaited)
            self.end = next(answered, self.end)
            while self.marks and self.end.passed < len(log.later):
                if self.marks[-1][0] < log.later[self.end.passed]:
                    break
                self.marks.pop()

    def mark(self, trial: int) -> None:
        last = self.marks[-1][1] if self.marks else self.start
        self.marks.append((trial, last if self.end.passed < last.passed + _SPACING else self.end))


class MethodState:
    """Learns from runs in the order they were asked for, whatever order the results came in.

    Call it only once the pilot is enough.
    """

    def __init__(self, settings: Settings, log: RunLog, method: Method):
        self._log, self._sign = log, -1.0 if settings.minimize else 1.0
        self._steps = max(settings.budget - log.pilot.runs, 0)
        self._estimates_well = method.update in (kalman_update, paired_update)
        self._method, (skeleton, self._arrays) = method, split_method(settings, method)
        self._code = _compiled(skeleton, log.size)
        self._settled: _Position | None = None  # just before the first awaited run
        self._beyond: dict[bool, _Beyond] = {}
        self._pilot_answers = -1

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
        log, pilot = self._log, self._log.pilot
        assert isinstance(pilot, Design)
        if self._settled is None or self._pilot_answers != pilot.answered:
            design = None if pilot.in_rows else np.array(pilot.alternatives, np.int32)
            values = self._sign * pilot_values(pilot, log.runs)
            state = self._code.start(self._arrays, values, design, np.int32(self._steps))
            self._settled, self._pilot_answers = _Position(state, 0, None), pilot.answered
        while self._settled.passed < len(log.later):
            if (run := log.run(log.later[self._settled.passed])).awaited:
                break
            self._settled = self._after(self._settled, run, imagine)
        if self._settled.passed == len(log.later):
            return self._settled
        beyond = self._beyond.get(imagine)
        if beyond is None or beyond.start is not self._settled:
            beyond = self._beyond[imagine] = _Beyond(self._settled, self._settled)
        beyond.undo_answered(log)
        for number in log.later[beyond.end.passed :]:
            if (run := log.run(number)).awaited:
                beyond.mark(number)
            beyond.end = self._after(beyond.end, run, imagine)
        return beyond.end

    def belief(self) -> Any:
        return self._position(imagine=False).state[0]

    def estimates(self) -> Estimates | None:
        """None for the beliefs that are made only for choosing runs, and for a broken one."""
        if not self._estimates_well:
            return None
        belief = jax.device_get(self.belief())
        mean, covariance = belief.mean, belief.covariance
        dof = belief.pilot_dof if isinstance(belief, PairedBelief) else belief.noise_dof
        own, leader = np.diagonal(covariance), mean.argmax()
        if not np.isfinite([mean, own, covariance[leader]]).all():
            return None
        apart = own + own[leader] - 2 * covariance[leader]
        error, gap_error = np.sqrt(np.maximum([own, apart], 0))
        return Estimates(mean, error, gap_error, np.maximum(dof, 1))

    def choose(self, remaining: int) -> tuple[int, int | None] | None:
        """The next alternative and the seed it must share, if any; None if the method is done."""
        position = self._position(imagine=True)
        scalars = np.array([position.passed, remaining], np.int32)
        k, same_draw, done, is_broken = np.asarray(
            self._code.choose(self._arrays, position.state, scalars)
        ).tolist()
        if is_broken:
            raise broken_belief(self._method, position.state[0], position.passed)
        if not 0 <= k < self._log.size:
            raise InputError(f"The policy chose index {k}, outside 0 to {self._log.size - 1}.")
        return None if done else (k, position.seed if same_draw else None)
