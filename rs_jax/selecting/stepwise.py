"""A method that chooses one run at a time, taken through `engine/step.py` on the table's runs."""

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
from rs_jax.engine import driving, step
from rs_jax.engine.streams import key_at, streams_from
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.runs.table import Proposal, RunState
from rs_jax.selecting.lineup import Lineup
from rs_jax.selecting.pilot import Cells

_FEW = 16
_SPACING = 8  # runs between the states kept for going back, as each may hold K x K numbers
_NORMAL_DOF = 1e15  # JSON has no infinity


@small_work()
def split_method(lineup: Lineup, method: Method) -> tuple[Skeleton, Any]:
    """What (method, features, policy's stream) is traced from, and its arrays on the device."""
    settings = lineup.settings
    features = None if settings.features is None else np.asarray(settings.features)[lineup.members]
    words = np.array(divmod(settings.seed, 2**32), np.uint32)  # a key's, which would be compiled
    stream = streams_from(words).policy
    skeleton, arrays = split((method, features, stream), np.float64)
    return skeleton, jax.device_put(arrays)


@small_work()
def broken_belief(method: Method, belief: Any, runs: int) -> InputError:
    found = driving.belief_faults(method, belief)
    return InputError(f"The method's {driving.broken_belief(found, f'by step {runs:,}')}")


def compile_parts(skeleton: Skeleton, size: int, *parts: Callable[..., Any]) -> list[Any]:
    """With few alternatives, a whole selection takes less time than optimising would."""
    return [compiled(skeleton.tracing()(part), optimised=size > _FEW) for part in parts]


@functools.lru_cache(maxsize=32)
def _compiled(skeleton: Skeleton, size: int) -> list[Any]:
    """Scalars travel in one vector, as each transfer costs time."""

    def start(arrays: Any, values: Any, design: Any, steps: Any) -> step.State:
        method, features, _ = skeleton.fill(arrays)
        return step.after_pilot(method, None, values, Facts(size, features, None, steps), design)

    def learn(arrays: Any, state: step.State, scalars: Any) -> step.State:
        k, y, same_seed = scalars[0].astype(jnp.int32), scalars[1], scalars[2] > 0
        belief, same_draw = state.belief, same_seed & ~state.progress.on_draw[k]
        is_ours = isinstance(belief, AbstractBelief)
        y = jnp.where(
            jnp.isnan(y), belief._predicted(k, same_draw) if is_ours else belief.mean[k], y
        )
        return step.with_run(skeleton.fill(arrays)[0], state, k, y, same_seed)

    def choose(arrays: Any, state: step.State, scalars: Any) -> Any:
        (method, _, stream), (number, remaining) = skeleton.fill(arrays), scalars
        state = state._replace(progress=state.progress._replace(remaining=remaining))
        choice = step.decide(method, None, state, key_at(stream, 0, number), on_list=False)
        return jnp.array([*choice, driving.is_broken(method, state.belief, whole=False)], jnp.int32)

    return compile_parts(skeleton, size, start, learn, choose)


class _Point(NamedTuple):
    """A state, how many of the runs after the pilot it has passed, and the last one's seed."""

    state: step.State
    passed: int
    seed: int | None


@dataclasses.dataclass
class _Ahead:
    """The way on from `start`, past pending runs. An answer undoes only what came after it."""

    start: _Point
    end: _Point
    # Each pending trial that was passed, and a point at or shortly before it.
    marks: list[tuple[int, _Point]] = dataclasses.field(default_factory=list)
    answers: int = -1

    def undo_answered(self, lineup: Lineup, later: Any) -> None:
        if self.answers != (answers := lineup.runs.count - len(lineup.runs.pending)):
            self.answers = answers
            answered = (point for trial, point in self.marks if trial not in lineup.pending)
            self.end = next(answered, self.end)
            while self.marks and self.end.passed < len(later):
                if self.marks[-1][0] < later[self.end.passed]:
                    break
                self.marks.pop()

    def mark(self, trial: int) -> None:
        last = self.marks[-1][1] if self.marks else self.start
        self.marks.append((trial, last if self.end.passed < last.passed + _SPACING else self.end))


class StepwiseMethod:
    """Learns from runs in the order they were asked for, whatever order the results came in.

    Call it only once the pilot is enough.
    """

    def __init__(self, lineup: Lineup, method: Method):
        assert isinstance(lineup.pilot, Cells)
        self._lineup, self._pilot, self._sign = lineup, lineup.pilot, lineup.settings.goal.sign
        self._method, (skeleton, self._arrays) = method, split_method(lineup, method)
        self._start, self._learn, self._choose = _compiled(skeleton, lineup.size)
        self._settled: _Point | None = None  # just before the first pending run
        self._ahead: dict[bool, _Ahead] = {}
        self._pilot_answers = -1

    def _after(self, point: _Point, trial: int, imagine: bool) -> _Point:
        lineup, runs = self._lineup, self._lineup.runs
        if runs.state.item(trial) != RunState.DONE and not (imagine and trial in runs.pending):
            return point._replace(passed=point.passed + 1)
        k, _, seed, _ = runs.opening_of(trial)
        same_seed = seed is not None and seed == point.seed
        scalars = np.array([lineup.places[k], self._sign * runs.output()[trial], same_seed])
        return _Point(self._learn(self._arrays, point.state, scalars), point.passed + 1, seed)

    def _latest(self, imagine: bool) -> _Point:
        """After every run. Pending ones are skipped, or imagined to turn out as expected."""
        lineup, pilot, later = self._lineup, self._pilot, self._pilot.later
        if self._settled is None or self._pilot_answers != pilot.answered:
            design = None if pilot.in_rows else np.array(pilot.scattered, np.int32)
            steps = np.int32(max(lineup.budget - pilot.runs, 0))
            state = self._start(self._arrays, self._sign * pilot.values(lineup.runs), design, steps)
            self._settled, self._pilot_answers = _Point(state, 0, None), pilot.answered
        while self._settled.passed < len(later):
            if (trial := later[self._settled.passed]) in lineup.pending:
                break
            self._settled = self._after(self._settled, trial, imagine)
        else:
            return self._settled
        ahead = self._ahead.get(imagine)
        if ahead is None or ahead.start is not self._settled:
            ahead = self._ahead[imagine] = _Ahead(self._settled, self._settled)
        ahead.undo_answered(lineup, later)
        for trial in later[ahead.end.passed :]:
            if trial in lineup.pending:
                ahead.mark(trial)
            ahead.end = self._after(ahead.end, trial, imagine)
        return ahead.end

    def belief(self) -> Any:
        return self._latest(imagine=False).state.belief

    def choose(self) -> tuple[int, int | None] | None:
        """The next alternative and the seed it must share, if any; None if the method is done."""
        lineup, point = self._lineup, self._latest(imagine=True)
        scalars = np.array([point.passed, lineup.remaining], np.int32)
        answer = np.asarray(self._choose(self._arrays, point.state, scalars))
        place, same_draw, done, is_broken = answer.tolist()
        if is_broken:
            raise broken_belief(self._method, point.state.belief, point.passed)
        if not 0 <= place < lineup.size:
            raise InputError(f"The policy chose index {place}, outside 0 to {lineup.size - 1}.")
        return None if done else (lineup.members.item(place), point.seed if same_draw else None)

    def proposal(self) -> Proposal | None:
        """None for the beliefs that are made only for choosing runs, and for a broken one."""
        if self._method.update not in (kalman_update, paired_update):
            return None
        belief = jax.device_get(self.belief())
        mean, covariance = belief.mean, belief.covariance
        dof = belief.pilot_dof if isinstance(belief, PairedBelief) else belief.noise_dof
        own, leader = np.diagonal(covariance), mean.argmax()
        errors = np.sqrt(np.maximum([own, own + own[leader] - 2 * covariance[leader]], 0))
        estimates = np.array(np.broadcast_arrays(mean, *errors, np.clip(dof, 1, _NORMAL_DOF)))
        proposal = Proposal(self._lineup.members.item(leader), estimates, not self._pilot.in_rows)
        return proposal if np.isfinite(estimates).all() else None
