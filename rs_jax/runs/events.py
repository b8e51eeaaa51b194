"""What each event does to the table of runs. See docs/reference/checkpoint-format.md.

A live selection, a resume, `compare` on a checkpoint and `observations=` all go through `apply`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rs_jax.checks import LARGEST_RESULT
from rs_jax.runs.table import NO_SEED, VALUE, Edit, Proposal, Result, Runs, RunState

Event = dict[str, Any]
# What a line that is JSON, but not an event that fits, may raise.
MISFITS = (LookupError, TypeError, ValueError, OverflowError, AttributeError)


def apply(runs: Runs, event: Event) -> None:
    """An event that does not fit the table raises one of MISFITS."""
    kind = event["event"]
    if kind == "ask":
        _open(runs, event, is_asked=True)
    elif kind == "tell":
        _finish(runs, event)
    elif kind == "ask_many":
        _open_many(runs, event)
    elif kind == "tell_many":
        _finish_many(runs, event)
    elif kind == "observe":
        _open(runs, event, is_asked=False)
        _finish(runs, event)
    elif kind == "fail":
        k = _end(runs, event, RunState.TIMED_OUT if event.get("timed_out") else RunState.FAILED)
        runs.failures[k] += 1
        runs.planned[k] -= 1
        runs.spent -= 1
        _log_whole(runs, Edit.FAILED, event["trial"], event)
    elif kind == "error":
        runs.errors[_pending(runs, event)] = bool(event.get("crashed"))
        _log_whole(runs, Edit.RAISED, event["trial"], event)
    elif kind == "drop":
        runs.dropped[_alternative(runs, event)], runs.proposal = bool(event["failed"]), None
        _log_whole(runs, Edit.DROPPED, event["alternative"], event)
    elif kind == "restore":
        del runs.dropped[_alternative(runs, event)]
        runs.proposal = None
        _log_whole(runs, Edit.RESTORED, event["alternative"], event)
    elif kind == "halt":
        if not runs.finished.any():  # a false start biases nothing
            runs.failures[:], runs.false_starts = 0, runs.count
        _log_whole(runs, Edit.HALTED, 0, event)
    elif kind == "propose":
        estimates = event["estimates"] and np.array(event["estimates"], float)
        if estimates is not None and not np.isfinite(estimates.reshape(4, -1)).all():
            raise ValueError(estimates)
        runs.proposal = Proposal(_alternative(runs, event), estimates, event["uses_features"])
    else:
        raise KeyError(kind)


def _whole(number: Any, low: int, high: int) -> int:
    if type(number) is not int or not low <= number < high:
        raise ValueError(number)
    return number


def _alternative(runs: Runs, event: Event) -> int:
    return _whole(event["alternative"], 0, len(runs.names))


def _pending(runs: Runs, event: Event) -> int:
    if (number := _whole(event["trial"], 0, runs.count)) not in runs.pending:
        raise KeyError(number)
    return number


def _log_whole(runs: Runs, edit: Edit, subject: int, event: Event) -> None:
    runs.details[runs.edit_count] = event
    runs.log(edit, subject)


def _open(runs: Runs, event: Event, is_asked: bool) -> None:
    """A line that was repeated or lost shows here, as trials are numbered in order."""
    number, k = _whole(event["trial"], runs.count, runs.count + 1), _alternative(runs, event)
    seed = NO_SEED if event["seed"] is None else _whole(event["seed"], -(2**63), 2**63)
    pilot = -1 if event["pilot"] is None else _whole(event["pilot"], 0, 2**31)
    position = runs.opened.item(k)
    if "position" in event:
        position = _whole(event["position"], 0, runs.conditions.list_length or 0)
    if not runs.has_room(k) or runs.has_met(k, position):
        raise IndexError(k)
    runs.append(k, position, seed, pilot, is_asked)
    if "position" in event or k in runs.ahead:
        runs.ahead.setdefault(k, set()).add(position)
        runs.pass_known(k)
    else:
        runs.opened[k], runs.front = position + 1, max(runs.front, position + 1)
    runs.planned[k] += 1
    runs.pending[number] = None
    runs.spent += is_asked
    runs.log(Edit.OPENED, number)


def _end(runs: Runs, event: Event, state: RunState) -> int:
    """Gives the run's alternative."""
    number = _pending(runs, event)
    runs.state[number] = int(state)
    if "seconds" in event:
        runs.seconds[number] = event["seconds"]
    del runs.pending[number]
    runs.errors.pop(number, None)
    return runs.alternative.item(number)


def _finish(runs: Runs, event: Event) -> None:
    outputs = outputs_in(event)
    for value in outputs.values():
        if not abs(value) <= LARGEST_RESULT:
            raise ValueError(value)
    runs.finished[_end(runs, event, RunState.DONE)] += 1
    for name, value in outputs.items():
        runs.set_output(event["trial"], name, value)
    runs.proposal = None
    runs.log(Edit.FINISHED, event["trial"])


def wholes(numbers: Any, low: int, high: int) -> np.ndarray:
    array = np.asarray(numbers)
    if array.ndim != 1 or array.dtype.kind != "i" or array.min() < low or array.max() >= high:
        raise ValueError(numbers)
    return array


def _open_many(runs: Runs, event: Event) -> None:
    first, rows = _whole(event["trial"], runs.count, runs.count + 1), event["pilot_rows"]
    k, seed = wholes(event["alternative"], 0, len(runs.names)), wholes(event["seed"], 0, 2**63)
    position = runs.next_positions(k)
    if len(seed) != len(k) or position.max() >= (runs.conditions.list_length or 2**31):
        raise IndexError(first)
    if runs.ahead and any(map(runs.has_met, k.tolist(), position.tolist())):
        raise IndexError(first)
    runs.append(k, position, seed, np.where(position < rows, position, -1), True)
    np.add.at(runs.opened, k, 1)
    runs.front = max(runs.front, int(position.max()) + 1)
    for each in runs.ahead.keys() & k.tolist() if runs.ahead else ():
        runs.pass_known(each)
    np.add.at(runs.planned, k, 1)
    runs.pending.update(dict.fromkeys(range(first, runs.count)))
    runs.spent += len(k)
    runs.log(Edit.OPENED, np.arange(first, runs.count))


def _finish_many(runs: Runs, event: Event) -> None:
    numbers = wholes(event["trial"], 0, runs.count)
    outputs = {name: np.asarray(each, float) for name, each in outputs_in(event).items()}
    if runs.state[numbers].any() or (numbers[1:] <= numbers[:-1]).any():
        raise KeyError(numbers)
    for values in outputs.values():
        if values.shape != numbers.shape or not np.abs(values).max() <= LARGEST_RESULT:
            raise ValueError(values)
    runs.state[numbers], runs.seconds[numbers] = RunState.DONE, event.get("seconds", np.nan)
    for name, values in outputs.items():
        runs.set_output(numbers, name, values)
    np.add.at(runs.finished, runs.alternative[numbers], 1)
    if len(numbers) == len(runs.pending):  # as is usual, and many times quicker
        runs.pending.clear()
    for number in numbers.tolist() if runs.pending or runs.errors else ():
        runs.pending.pop(number, None)
        runs.errors.pop(number, None)
    runs.proposal = None
    runs.log(Edit.FINISHED, numbers)


def opening_many(trial: int, k: np.ndarray, seeds: np.ndarray, pilot_rows: int) -> Event:
    fields = {"trial": trial, "alternative": k, "seed": seeds, "pilot_rows": pilot_rows}
    return {"event": "ask_many"} | fields


def telling_many(numbers: np.ndarray, outputs: dict[str, np.ndarray], seconds: float) -> Event:
    """`seconds` is each run's share of the batch's time, or NaN."""
    timed = {"seconds": seconds} if seconds >= 0 else {}
    return {"event": "tell_many", "trial": numbers} | timed | _holding(outputs)


def _holding(outputs: dict[str, Any]) -> Event:
    """The field of an event for these outputs. The inverse of `outputs_in`."""
    return outputs if outputs.keys() == {VALUE} else {"outputs": outputs}


def opening(kind: str, trial: int, k: int, seed: int | None, pilot: int | None) -> Event:
    return {"event": kind, "trial": trial, "alternative": k, "seed": seed, "pilot": pilot}


def reporting(result: Result) -> Event:
    """The field of an event that holds a result."""
    return {"outputs" if isinstance(result, dict) else VALUE: result}


def outputs_in(event: Event) -> dict[str, Any]:
    return event["outputs"] if "outputs" in event else {VALUE: event[VALUE]}


def proposing(proposal: Proposal) -> Event:
    estimates = None if proposal.estimates is None else proposal.estimates.tolist()
    return {"event": "propose", **proposal._asdict(), "estimates": estimates}


def _batch_event(runs: Runs, edit: Edit, numbers: np.ndarray) -> Event:
    if edit is Edit.FINISHED:
        return telling_many(numbers, runs.outputs_of_batch(numbers), runs.seconds.item(numbers[0]))
    rows = int(runs.pilot[numbers].max()) + 1
    return opening_many(numbers.item(0), runs.alternative[numbers], runs.seed[numbers], rows)


def history(runs: Runs) -> Iterator[Event]:
    """The events from which `apply` would build this table again, all but a proposal."""
    for index, (edit, number) in enumerate(runs.edits()):
        if index in runs.details:
            yield runs.details[index]
            continue
        if isinstance(number, np.ndarray):
            yield _batch_event(runs, edit, number)
            continue
        is_asked, event = runs.is_asked.item(number), {"event": "tell", "trial": number}
        if is_asked == (edit is Edit.OPENED):  # a run that was not asked for is one event
            k, position, seed, pilot = runs.opening_of(number)
            event = opening("ask" if is_asked else "observe", number, k, seed, pilot)
            event |= {"position": position} if runs.conditions.list_length and not is_asked else {}
        if edit is Edit.FINISHED:
            outputs, seconds = runs.outputs_of(number), runs.seconds.item(number)
            event |= _holding(outputs)
            event |= {"seconds": seconds} if seconds == seconds else {}
        if is_asked or edit is Edit.FINISHED:
            yield event
