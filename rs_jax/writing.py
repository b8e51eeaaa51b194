"""Write a file whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

PARTIAL = ".rs-jax-partial-"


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
