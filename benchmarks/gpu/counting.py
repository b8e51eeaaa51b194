"""Count a GPU program's launches and its waits for the host, from the compiler's output.

A copy counts as a launch. Each test of a loop whose length the compiler does not know is a wait,
and so is each conditional. How often such a loop is tested is measured on the CPU.
"""

import collections
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax


class Count(NamedTuple):
    kernels: float = 0
    waits: float = 0

    def __add__(self, other):
        return Count(self.kernels + other.kernels, self.waits + other.waits)

    def __mul__(self, times):
        return Count(self.kernels * times, self.waits * times)


class Loop(NamedTuple):
    source: str  # where it stands in the traced program, which is the same for every platform
    length: int | None
    body: list[str]  # its operations, each of which runs once in a trip


def loops(compiled):
    text, found = compiled.as_text(), {}
    computations = dict(re.findall(r"^%(\S+) \(.*\{\n((?:  .*\n)*)", text, re.MULTILINE))
    for name, rest in re.findall(r"%(\S+) = .* while\((.*)", text):
        source = re.search(r'op_name="([^"]*)"', rest)
        length = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
        body = re.findall(r"%(\S+) = ", computations[re.search(r"body=%([\w.-]+)", rest)[1]])
        found[name] = Loop(source[1] if source else name, length and int(length[1]), body)
    return found


def measure_trips(compiled, run):
    """The mean trips of each loop of a CPU program during `run()`. Loops that share a source get
    the longest among them."""
    with tempfile.TemporaryDirectory() as folder:
        options = jax.profiler.ProfileOptions()
        options.python_tracer_level = 0
        with jax.profiler.trace(folder, profiler_options=options):
            jax.block_until_ready(run())
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    calls = collections.Counter(
        event.name for plane in profile.planes for line in plane.lines for event in line.events
    )
    trips = collections.defaultdict(float)
    for name, loop in loops(compiled).items():
        if loop.length is None and calls[name]:
            made = max(calls[operation] for operation in loop.body)
            trips[loop.source] = max(trips[loop.source], made / calls[name])
    return dict(trips)


class _Launch(NamedTuple):
    number: int
    kind: str
    parts: list  # a list of launches for each of its condition, body or branches


def _parse(listing):
    root = _Launch(0, "kSequential", [[]])
    stack, starts_part = [(-1, root)], False
    for line in listing.splitlines():
        if launch := re.match(r"( *)(\d+): (k\w+)", line):
            while stack[-1][0] >= len(launch[1]):
                stack.pop()
            parts, node = stack[-1][1].parts, _Launch(int(launch[2]), launch[3], [])
            if starts_part or not parts:
                parts.append([])
            parts[-1].append(node)
            stack.append((len(launch[1]), node))
            starts_part = False
        elif line.rstrip().endswith(":"):
            starts_part = True
    return root


def count(compiled, listing, names, trips):
    """One call's launches and waits. A loop that `trips` lacks is a KeyError."""
    named = re.findall(r'profile_annotation: "([^"]*)"\s+thunk_id: (\d+)', names)
    every_loop = loops(compiled)
    loop_at = {int(number): every_loop[name] for name, number in named if name in every_loop}

    def cost(launch):
        parts = [sum(map(cost, part), Count()) for part in launch.parts]
        if launch.kind == "kConditional":
            return max(parts, default=Count()) + Count(0, 1)
        if launch.kind != "kWhile":
            return sum(parts, Count()) if parts else Count(1, 0)
        loop, body = loop_at[launch.number], parts[-1]
        if loop.length is not None:
            return body * loop.length
        return (sum(parts[:-1], Count(0, 1))) * (trips[loop.source] + 1) + body * trips[loop.source]

    return cost(_parse(listing))
