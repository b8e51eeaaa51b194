"""The runs of one selection, in the order they were asked for. It knows nothing of beliefs."""

import dataclasses
from collections import Counter

import numpy as np

from rs_jax.selection.journal import Event

# Seeds run from 1 to 2^31 - 2, which every common generator accepts. The stride is coprime to
# that count, so no seed repeats, and large, so a simulator may use seed + 1 for a second stream.
_SEEDS, _SEED_STRIDE = 2**31 - 2, 1_327_217_885


@dataclasses.dataclass
class Run:
    alternative: int
    seed: int | None
    cell: int | None  # its place in the pilot
    asked: bool
    value: float | None = None
    failed: bool = False

    @property
    def awaited(self) -> bool:
        return self.value is None and not self.failed


class Ledger:
    """State changes only through `apply`, so replaying the events rebuilds it exactly."""

    def __init__(self, size: int, design: list[int], in_rows: bool, seed: int):
        self.size, self.design, self.in_rows = size, design, in_rows
        self.events: list[Event] = []
        self.runs: list[Run] = []
        self.later: list[Run] = []  # the runs after the pilot
        self.cells: dict[int, Run] = {}
        self.awaited: dict[int, Run] = {}
        self.counts = np.zeros(size, int)
        self.spent = 0  # asked-for runs that have not failed
        self.failures: Counter[int] = Counter()  # of each alternative, since its last result
        self._first_seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        self._row_seeds: dict[int, int] = {}
        self._tried: set[tuple[int, int | None]] = set()  # (alternative, seed)
        self._pilot_results = 0

    @property
    def pilot_is_complete(self) -> bool:
        return self._pilot_results == len(self.design)

    def pilot_values(self) -> np.ndarray:
        values = np.array([self.cells[cell].value for cell in range(len(self.design))])
        return values.reshape(-1, self.size) if self.in_rows else values

    def seed_for(self, alternative: int, shared: int | None) -> int:
        """`shared` if that would be a new run, and otherwise a new seed.

        A seed that has failed may fail again, and a negative one only stands for a table's row.
        """
        if shared is not None and shared >= 0 and (alternative, shared) not in self._tried:
            return shared
        return 1 + (self._first_seed + len(self.runs) * _SEED_STRIDE) % _SEEDS

    def next_run(self, alternative: int, seed: int | None, cell: int | None) -> Event:
        """The fields of an event that opens a run."""
        return {"trial": len(self.runs), "alternative": alternative, "seed": seed, "pilot": cell}

    def _free_cells(self) -> list[int]:
        if len(self.cells) == len(self.design):
            return []
        return [cell for cell in range(len(self.design)) if cell not in self.cells]

    def next_in_pilot(self) -> tuple[int, int, int | None]:
        """The (alternative, seed, cell) to ask for while the pilot is incomplete."""
        for cell in self._free_cells()[:1]:
            k = self.design[cell]
            return k, self.seed_for(k, self._row_seeds.get(self._row(cell))), cell
        # The whole pilot is out, and a batch wants more: spread it evenly until results arrive.
        planned = self.counts + np.bincount(
            [run.alternative for run in self.awaited.values()], minlength=self.size
        )
        return (k := int(planned.argmin())), self.seed_for(k, None), None

    def cell_for(self, alternative: int, seed: int | None) -> int | None:
        """Where in the pilot an observation that was not asked for can serve, if anywhere."""
        free = [cell for cell in self._free_cells() if self.design[cell] == alternative]

        def misfit(cell: int) -> tuple[bool, bool]:
            row_seed = self._row_seeds.get(self._row(cell))
            return row_seed != seed, row_seed is not None

        return min(free, key=misfit, default=None)

    def _row(self, cell: int) -> int:
        return cell // self.size if self.in_rows else cell

    def apply(self, event: Event) -> None:
        if event["event"] in ("ask", "observe"):
            self._open(
                Run(event["alternative"], event["seed"], event["pilot"], event["event"] == "ask")
            )
        if event["event"] in ("tell", "observe"):
            run = self.awaited.pop(event["trial"])
            run.value = float(event["value"])
            self.counts[run.alternative] += 1
            self._pilot_results += run.cell is not None
            self.failures[run.alternative] = 0
        elif event["event"] == "fail":
            run = self.awaited.pop(event["trial"])
            run.failed = True
            self.spent -= 1
            self.failures[run.alternative] += 1
            if run.cell is not None:
                del self.cells[run.cell]
        elif event["event"] != "ask":
            raise KeyError(event["event"])
        self.events.append(event)

    def _open(self, run: Run) -> None:
        if not (0 <= run.alternative < self.size and 0 <= (run.cell or 0) < len(self.design)):
            raise IndexError(run)
        self.awaited[len(self.runs)] = run
        self.runs.append(run)
        self._tried.add((run.alternative, run.seed))
        self.spent += run.asked
        if run.cell is None:
            self.later.append(run)
            return
        # A stored run outranks the design, which a later release may lay out differently.
        self.design[run.cell], self.cells[run.cell] = run.alternative, run
        if run.seed is not None:
            self._row_seeds.setdefault(self._row(run.cell), run.seed)
