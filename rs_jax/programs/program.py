"""One run of a program, from an alternative and a seed to a result or a failure."""

import dataclasses
import json
import os
import re
import shlex
import signal
from collections.abc import Mapping, Sequence
from typing import Any

from rs_jax.errors import InputError
from rs_jax.programs.command_line import CommandLine
from rs_jax.programs.processes import KEPT_BYTES, Processes
from rs_jax.runs.table import SECONDS, VALUE, Result

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)  # D is Fortran's
_WORDS = {"true": 1.0, "pass": 1.0, "false": 0.0, "fail": 0.0}
_LARGEST, _DEEPEST = 1e100, 8
_SHOWN_LINES, _SHOWN_LETTERS = 10, 2000


def _text(printed: bytes) -> str:
    return _COLOUR.sub("", printed.decode(errors="replace")).replace("\ufeff", "").rstrip()


def ending(printed: bytes) -> str:
    """The last few lines, to show beside a failure."""
    return "\n".join(_text(printed)[-_SHOWN_LETTERS:].splitlines()[-_SHOWN_LINES:])


def _last_line(output: bytes) -> str:
    text = _text(output)
    start = max(text.rfind("\n"), text.rfind("\r")) + 1
    if not text:
        raise InputError("it printed no result")
    if not start and len(output) >= KEPT_BYTES:
        raise InputError(f"its last line is over {KEPT_BYTES // 2**20} MB long")
    return text[start:].strip()


def _number(text: str) -> float | None:
    text = text.strip().lower()
    number = float(text.replace("d", "e")) if _NUMBER.fullmatch(text) else _WORDS.get(text)
    return number if number is not None and abs(number) <= _LARGEST else None


def _field(record: dict[str, Any], name: str) -> Any:
    """A name with dots reaches into nested objects, unless it is a key itself."""
    if name in record:
        return record[name]
    for key, inner in record.items():
        if name.startswith(f"{key}.") and isinstance(inner, dict):
            return _field(inner, name[len(key) + 1 :])
    raise InputError(f"its last line has no {name!r}, only {', '.join(record) or 'nothing':.200}")


def _numbers_in(record: dict[str, Any], prefix: str = "") -> dict[str, float]:
    """Every finite number of an object, with dots in the names of nested ones."""
    found: dict[str, float] = {}
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < _DEEPEST:
            found |= _numbers_in(value, f"{prefix}{key}.")
        elif key and isinstance(value, str | float | bool):
            found |= {} if (number := _number(str(value))) is None else {prefix + key: number}
    return found


def result_in(output: bytes, metric: str | None, needed: Sequence[str] = ()) -> Result:
    """The number on the last line that is not blank, or the numbers in its JSON object.

    The object must have the fields `metric` and `needed`. The metric is the run's value too. A
    value or seconds may be asked for and not be fields, as a plain number and the clock give those.
    """
    line, fields = _last_line(output), [name for name in needed if name not in (VALUE, SECONDS)]
    fields += [] if metric is None else [metric]
    if not fields and not (needed and line.startswith("{")):
        if (number := _number(line)) is None:
            hint = "; --objective NAME reads a field of JSON" * line.startswith("{")
            raise InputError(f"its last line is {line!r:.80}, not one finite number{hint}")
        return number
    try:
        record = json.loads(line, parse_int=str)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise InputError(f"its last line is {line!r:.80}, not a whole JSON object")
    outputs = _numbers_in(record)
    for name in fields:
        if (number := _number(str(value := _field(record, name)))) is None:
            raise InputError(f"its {name!r} is {json.dumps(value):.80}, not one finite number")
        outputs[name] = number
    if metric is None:
        return outputs
    return outputs[metric] if len(outputs) == 1 else outputs | {VALUE: outputs[metric]}


class FailedRun(Exception):
    """Its text is the cause, then the command, then the end of the standard error."""

    def __init__(self, cause: str, arguments: list[str], errors: bytes = b""):
        super().__init__(f"{cause}\n$ {shlex.join(arguments)}\n{ending(errors)}".rstrip())


class TimedOutRun(FailedRun, TimeoutError):
    pass


@dataclasses.dataclass(frozen=True)
class Program:
    """`alternatives` gives each alternative's values, by its name."""

    line: CommandLine
    alternatives: Mapping[str, Mapping[str, str]]
    metric: str | None = None
    is_timed: bool = False
    timeout: float | None = None
    outputs: Sequence[str] = ()  # the fields of its JSON that a goal needs
    # Copied before JAX is imported, which sets variables of its own.
    environment: Mapping[str, str] = dataclasses.field(default_factory=os.environ.copy, repr=False)

    def identity(self) -> dict[str, Any]:
        """What must stay the same for two runs' results to be comparable."""
        flags = ["--time"] * self.is_timed + (
            [] if self.metric is None else ["--metric", self.metric]
        )
        return {"line": shlex.join([*flags, "--", *self.line.arguments])}

    def arguments(self, alternative: str, seed: object, instance: str | None) -> list[str]:
        values = {**self.alternatives[alternative], "seed": str(seed)}
        return self.line.filled(values if instance is None else values | {"instance": instance})

    def run(self, processes: Processes, arguments: list[str]) -> Result:
        try:
            is_read = not self.is_timed or bool(self.outputs)
            ended = processes.run(arguments, self.timeout, is_read, self.environment)
        except (OSError, ValueError) as error:  # the latter for text that no argument can hold
            why = getattr(error, "strerror", error)
            raise FailedRun(f"it could not start ({why})", arguments) from None
        if ended.status is None:
            cause = f"it was still running after {self.timeout:g} s"
            raise TimedOutRun(cause, arguments, ended.errors)
        if ended.status < 0:
            cause = f"it was ended by signal {-ended.status} ({signal.strsignal(-ended.status)})"
        elif ended.status:
            cause = f"it exited with status {ended.status}"
        else:
            try:
                if not self.is_timed:
                    return result_in(ended.output, self.metric, self.outputs)
                found = self.outputs and result_in(ended.output, None, self.outputs)
                times = dict.fromkeys((VALUE, SECONDS), ended.seconds)
                return found | times if isinstance(found, dict) else ended.seconds
            except InputError as error:
                cause = str(error)
        raise FailedRun(cause, arguments, ended.errors)
