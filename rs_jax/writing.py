"""Write a file whole or not at all, and its cells so that a spreadsheet runs none."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

PARTIAL = ".rs-jax-partial-"
_FORMULA_STARTS = ("=", "+", "-", "@")


def safe_cell(value: Any) -> Any:
    """`value`, with an apostrophe before text that a spreadsheet would run. Numbers pass as is.

    >>> safe_cell("=1+1"), safe_cell("plain"), safe_cell(-1.5)
    ("'=1+1", 'plain', -1.5)
    """
    is_formula = isinstance(value, str) and (
        value.startswith(("\t", "\r")) or value.lstrip().startswith(_FORMULA_STARTS)
    )
    return f"'{value}" if is_formula else value


@contextlib.contextmanager
def whole_file(path: Path, *, text: bool = False, durable: bool = False) -> Iterator[IO[Any]]:
    """A file that takes `path`'s place once it is complete, and with `durable` once on the disk.

    It gets the permissions of the file that it replaces.
    """
    partial = path.with_name(PARTIAL + uuid.uuid4().hex)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        options: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if text else {}
        with open(partial, "w" if text else "wb", **options) as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
