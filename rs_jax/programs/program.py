"""One run of a program, from an alternative and a seed to a result or a failure."""

import dataclasses
import os
import shlex
import signal
from collections.abc import Mapping
from typing import Any

from rs_jax.errors import InputError
from rs_jax.programs.command_line import CommandLine
from rs_jax.programs.output import ending, result_in
from rs_jax.programs.processes import Processes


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

    def run(self, processes: Processes, arguments: list[str]) -> float:
        try:
            ended = processes.run(arguments, self.timeout, not self.is_timed, self.environment)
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
                return ended.seconds if self.is_timed else result_in(ended.output, self.metric)
            except InputError as error:
                cause = str(error)
        raise FailedRun(cause, arguments, ended.errors)
