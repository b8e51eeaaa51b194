"""Several files as one long table, with columns for what differs in their paths."""

import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import source
from rs_jax.files.columns import Body, Column, Role, joined_cells, listed

_ENDING = r"(?i)(\.([ct]sv|txt|data?|out|log|jsonl?|ndjson|xlsx|parquet|pq|npy|arff))?(\.gz)?$"
_NUMBERED = r"(?i)(?<![a-z])(?P<{0}>{0}[-_= ]?\d+)(?![^\W_]|\.\d)"
# As Spark, Dask, Arrow and DuckDB name the pieces of one table.
_SHARD = r"/(part[-.]\d[^/]*|(data_\d+|[^/]*[0-9a-f-]{30}[^/]*)\.(parquet|pq))$"
_PARTITION = r"(?<=/)([^/=]+)=([^/=]*)/"
_PICK = "give a pattern or a list of paths that leaves out what is no alternative"


def _stem(path: str) -> str:
    return re.sub(_ENDING, "", path, count=1)


def _own_names(paths: list[str]) -> list[str]:
    """What differs in the paths, from the outermost folder in as far as it takes."""
    parts = [[part.lstrip("_. ").rstrip("-_. ") for part in path.split("/")] for path in paths]
    names = [""] * len(paths)
    for level in itertools.zip_longest(*parts, fillvalue=""):
        longer = [f"{name}/{part}".strip("/") for name, part in zip(names, level, strict=True)]
        names = longer if len(set(longer)) > len(set(names)) else names
    if names == [each[-1] for each in parts]:  # Files' names often share words at either end.
        words = [re.split(r"(?=[._][^\W\d_])", name) for name in names]
        for end in (-1, 0):
            while min(map(len, words)) > 1 and len({each[end] for each in words}) == 1:
                words = [each[1:] if end == 0 else each[:-1] for each in words]
        names = ["".join(each).lstrip("._") for each in words]
    return [name or "." for name in names]


def _from_paths(files: list[Path], own_part: str) -> list[Column]:
    """A cell for each file, under the name of its alternative and whatever else its path says."""
    paths, found = [file.absolute().as_posix() for file in files], []
    if len({*map(_stem, paths)}) < len(paths):
        raise InputError(f"two of the files differ only in their endings; {_PICK}.")
    if all(file.suffix in (".parquet", ".pq") for file in files):
        fields = [dict(re.findall(_PARTITION, path)) for path in paths]
        for name in fields[0]:
            levels = [re.sub("^__HIVE_.*", "", unquote(each.get(name, ""))) for each in fields]
            found.append(Column(unquote(name), np.array(levels, object)))
        paths = [re.sub(_PARTITION, "", path) for path in paths]
    paths = [_stem(re.sub(_SHARD, "", path)) for path in paths]
    runs = ("seed", "fold", "rep", "run", "trial")
    for word, pattern in {"": own_part, **{w: _NUMBERED.format(w) for w in runs}}.items():
        rest = [re.sub(pattern, "", path) for path in paths]
        if word in ("run", "trial") and len(set(rest)) == 1:
            continue  # "run1" and "run2" are the alternatives, if nothing else differs.
        cells = np.array(["".join(re.findall(pattern, path)[-1:]) for path in paths], object)
        for name in re.compile(pattern).groupindex:
            found.append(Column(name, cells, role=Role.BATCH if word else None))
        paths = rest
    found.append(Column("file", np.array(_own_names(paths), object), role=Role.NAME))
    return [column for column in found if len(column.levels) > 1]


def _stacked(bodies: dict[Path, Body]) -> Body:
    (first, model), tables = next(iter(bodies.items())), list(bodies.values())
    heads = {file: body.columns[0] for file, body in bodies.items() if len(body.columns) == 1}
    is_bare = [not c.named or c.name.lower() in str(file).lower() for file, c in heads.items()]
    if sum(is_bare) == len(tables) and len({column.name for column in heads.values()}) > 1:
        tables = [body.with_column(body.columns[0], name="value") for body in tables]
    for file, body in zip(bodies, tables, strict=True):
        shared = len({*body.names} & {*tables[0].names})
        if len({*body.names}) < len(body.names):
            raise InputError(f"two columns of {file} have the same name; give each its own.")
        if 2 * shared <= max(len(body.names), len(model.names)) and not body.tool:
            raise InputError(f"{first} and {file} have different columns; {_PICK}.")
    sizes = [len(body.rows) for body in tables]
    headed = {column.name: column for body in tables for column in body.columns}
    source.check_cells(sum(sizes) * len(headed))
    added = _from_paths(list(bodies), model.tool.file if model.tool else "")
    # A seed that the files give themselves says more than their paths do.
    added = [c for c in added if c.role is Role.NAME or c.name not in headed]
    added = [replace(c, name="path") if c.name in headed else c for c in added]
    columns = []
    for name, column in headed.items():
        parts = [body.get(name) or Column(name, np.full(len(body.rows), np.nan)) for body in tables]
        columns.append(replace(column, cells=joined_cells([part.cells for part in parts])))
    columns += [replace(column, cells=np.repeat(column.cells, sizes)) for column in added]
    rows = [f"{row} of {file}" for file, body in bodies.items() for row in body.rows.tolist()]
    return replace(model, columns=columns, rows=np.array(rows, object))


def read(paths: Iterable[Any], read_one: Callable[[bytes], Body], notes: list[str]) -> Body:
    """Beside a known tool's runs, other files such as its summaries are passed over."""
    others: list[Path] = []

    def is_table(file: Path) -> bool:
        is_other = re.search(r"^_|\.[a-zA-Z]\w*$", file.name) and _stem(file.name) == file.name
        is_wanted = not is_other and file.stem.lower() not in ("readme", "license", "makefile")
        others.extend([] if is_wanted else [file])
        return is_wanted

    bodies: dict[Path, Body] = {}
    faults, size, cells = {}, 0, 0
    for file in source.find(paths, is_table):
        try:
            bodies[file] = body = read_one(content := source.read_bytes(file))
        except InputError as error:
            faults[file] = error
            continue
        source.check_bytes(size := size + len(content))
        source.check_cells(cells := cells + len(body.rows) * len(body.columns))
    tools = (body.tool for body in bodies.values() if body.tool)
    tool = next((tool for tool in tools if tool.value or tool.reshape), None)  # and no summary
    kept = {file: body for file, body in bodies.items() if not tool or body.tool is tool}
    for file, fault in faults.items():
        if not tool or file.suffix in {each.suffix for each in kept}:
            raise InputError(f"{file}: {fault} Otherwise {_PICK}.")
    notes[:] = [f"Read {len(kept):,} files.", *dict.fromkeys(notes)]
    if others := [*others, *faults, *(file for file in bodies if file not in kept)]:
        notes.append(f"Passed over {listed(dict.fromkeys(file.name for file in others), 4)}.")
    return _stacked(kept)
