"""Stored blocks: the results of a range of one run's replications, one file each."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rs_jax.engine.measures import Readings
from rs_jax.engine.result import Result, concatenate
from rs_jax.sweeps.folder import replacing
from rs_jax.sweeps.manifest import FORMAT_VERSION


def block_path(folder: Path, run_id: str, span: range) -> Path:
    return folder / "blocks" / run_id / f"{span.start}-{span.stop}.npz"


def write_block(folder: Path, run_id: str, span: range, result: Result) -> None:
    content = io.BytesIO()
    np.savez(
        content,
        format_version=FORMAT_VERSION,
        id=run_id,
        replications=[span.start, span.stop],
        final_opportunity_cost=result.final_opportunity_cost,
        selected=result.selected,
        sample_counts=result.sample_counts,
        pilot_samples=result.pilot_samples,
        curve_sums=result._sums,
        **{name: x for name, x in result._readings._asdict().items() if x is not None},
    )
    with replacing(block_path(folder, run_id, span)) as file:
        file.write(content.getbuffer())


def read_block(folder: Path, run_id: str, span: range) -> Result | None:
    """The block, or None if it is missing, fails its checksums or belongs elsewhere."""
    try:
        with zipfile.ZipFile(block_path(folder, run_id, span)) as archive:
            # Reading a member whole is what makes zipfile verify its checksum.
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        label = arrays["format_version"], arrays["id"], arrays["replications"].tolist()
        if label != (FORMAT_VERSION, run_id, [span.start, span.stop]):
            return None
        return Result(
            arrays["final_opportunity_cost"],
            arrays["selected"],
            arrays["sample_counts"],
            int(arrays["pilot_samples"]),
            arrays["curve_sums"],
            _readings=Readings(**{x: arrays[x][()] for x in Readings._fields if x in arrays}),
        )
    except MemoryError:
        raise
    except Exception:  # damaged bytes raise nearly anything, depending on where they fall
        return None


def walk(folder: Path, run_id: str, replications: int) -> Iterator[tuple[range, Result | None]]:
    """Consecutive spans that cover the replications: sound blocks, and None for each gap."""
    names = (path.name for path in (folder / "blocks" / run_id).glob("*.npz"))
    matches = filter(None, (re.fullmatch(r"(\d+)-(\d+)\.npz", name) for name in names))
    spans = [range(int(match[1]), int(match[2])) for match in matches]
    position = 0
    for span in sorted(spans, key=lambda span: (span.start, -span.stop)):
        if position <= span.start < span.stop <= replications:
            block = read_block(folder, run_id, span)
            if block is not None:
                if position < span.start:
                    yield range(position, span.start), None
                yield span, block
                position = span.stop
    if position < replications:
        yield range(position, replications), None


def missing_blocks(folder: Path, run_id: str, replications: int, size: int) -> list[range]:
    """The spans still to compute, cut where an uninterrupted run would cut them."""
    return [
        range(max(start, gap.start), min(start + size, gap.stop))
        for gap, block in walk(folder, run_id, replications)
        if block is None
        for start in range(gap.start - gap.start % size, gap.stop, size)
    ]


def read_run(folder: Path, run_id: str, replications: int) -> Result | None:
    """All of a run's replications, or None unless every one is stored."""
    parts: list[Result] = []
    for _, block in walk(folder, run_id, replications):
        if block is None:
            return None
        parts = [*parts, block] if len(parts) < 64 else [concatenate([*parts, block])]
    return concatenate(parts)
