"""manifest.json: what a results folder holds. See docs/reference/results-format.md."""

from pathlib import Path
from typing import Annotated, Any

import msgspec

from rs_jax.errors import InputError

FORMAT, FORMAT_VERSION, MANIFEST = "rs-jax-results", 1, "manifest.json"
NAMING = 2

# A problem's argument with one of these names gets a prefix in tables.
_TAKEN = {"cell", "problem", "method", "baseline", "stop", "step", "K", "samples", "difference"}
_TAKEN |= {"replications", "opportunity_cost", "correct_selection", "pilot_samples", "low", "high"}


class Cell(msgspec.Struct):
    """One problem with one value of every setting. Its methods see the same draws."""

    title: str
    problem: str
    arguments: dict[str, Any]
    pilot: int
    steps: int
    stop: str | None = None
    stop_arguments: dict[str, Any] = {}
    varied: list[str] = []
    alternatives: int = 0
    best: list[int] = []
    budget: int | None = None  # if set, each run has its own pilot and steps
    delta: float | None = None

    def settings(self) -> dict[str, Any]:
        """The cell's columns in a tidy table."""
        columns = {f"problem_{k}" if k in _TAKEN else k: v for k, v in self.arguments.items()}
        size = {"steps": self.steps} if self.budget is None else {"budget": self.budget}
        own = {"pilot": self.pilot} | size | ({} if self.delta is None else {"delta": self.delta})
        columns = {f"problem_{k}" if k in own else k: v for k, v in columns.items()} | own
        if self.stop is not None:
            columns["stop"] = self.stop
        return columns | {f"stop_{key}": value for key, value in self.stop_arguments.items()}


class Run(msgspec.Struct):
    """One method in one cell."""

    cell: Annotated[int, msgspec.Meta(ge=0)]
    method: str
    id: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]*$")]
    error: str | None = None
    name: str = ""  # the label without the options
    options: dict[str, Any] = {}  # those that the config sweeps
    pilot: int | None = None  # with `steps`, set in a cell with a budget
    steps: int | None = None


class Manifest(msgspec.Struct):
    format: str
    format_version: int
    title: str
    seed: int
    replications: Annotated[int, msgspec.Meta(ge=1)]
    versions: dict[str, str]
    config: dict[str, Any]
    cells: list[Cell]
    runs: list[Run]
    naming: int = 1  # how the ids were made
    notes: list[str] = []  # what a reader of the results must know
    draws: str = "by_step"
    measures: list[str] = []
    level: float = 0.95
    probability: float | None = None

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(run.method for run in self.runs))

    def sizes(self, run: Run) -> tuple[int, int]:
        """The run's pilot and steps."""
        cell = self.cells[run.cell]
        return run.pilot or cell.pilot, cell.steps if run.steps is None else run.steps

    def name_of(self, run: Run) -> str:
        return f"{run.method} on {self.cells[run.cell].title}"

    def encode(self) -> bytes:
        # JSON has no infinity, and would store a setting such as dof = inf as null.
        return msgspec.json.format(msgspec.json.encode(_finite(msgspec.to_builtins(self)))) + b"\n"


class DamagedManifest(InputError):
    """The file may be ours, but cannot be read."""


def describe(name: str, settings: dict[str, Any]) -> str:
    listed = ", ".join(f"{key}={value}" for key, value in settings.items())
    return f"{name} ({listed})" if listed else name


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return str(value) if isinstance(value, float) and value - value != 0 else value


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    damaged = f"{path} is damaged; repeat the rs-jax run command to rebuild it."
    try:
        fields = msgspec.json.decode(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise DamagedManifest(
            f"{folder} has no {MANIFEST}; name a folder that rs-jax run wrote."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError:
        raise DamagedManifest(damaged) from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise InputError(f"{path} was not written by rs-jax; name another folder.")
    version = fields.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder} is in results format version {version}, and this rs-jax reads up to "
            f"version {FORMAT_VERSION}. Upgrade rs-jax."
        )
    try:
        manifest = msgspec.convert(fields, Manifest)
    except msgspec.ValidationError:
        raise DamagedManifest(damaged) from None
    if any(run.cell >= len(manifest.cells) for run in manifest.runs):
        raise DamagedManifest(damaged)
    return manifest
