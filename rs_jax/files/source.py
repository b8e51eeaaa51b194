"""A table's files, bytes and text: the limits, standard input, compression and encodings."""

import codecs
import glob
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

from rs_jax.errors import InputError

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 200_000
_HIDDEN = r"\.|~\$|__"  # with Excel's locks, and folders such as __MACOSX

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(f"it is over the limit of {MAX_BYTES / 1e6:g} MB; keep fewer rows.")


def check_cells(count: int, columns: int = 0) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"it is over the limit of {MAX_COLUMNS:,} columns; save it as npy.")
    if count > MAX_CELLS:
        raise InputError(f"it is over the limit of {MAX_CELLS:,} cells; keep fewer rows.")


def is_paths(data: Any) -> bool:
    given = data if isinstance(data, list | tuple) else [data]
    return bool(given) and all(isinstance(each, str | os.PathLike) for each in given)


def names_several(path: Any) -> bool:
    given = Path(path).expanduser()
    return given.is_dir() or (bool(re.search(r"[*?[]", str(path))) and not given.exists())


def find(
    paths: Iterable[Any], is_wanted: Callable[[Path], bool], *, deep: bool = True
) -> list[Path]:
    """The files that paths and patterns name, and the wanted ones in any folder among them.

    `deep` says whether a folder, or `**` in a pattern, reaches into subfolders.
    """
    found = []
    for given in (Path(each).expanduser() for each in paths):
        matches = [given] if given.exists() else map(Path, glob.glob(str(given), recursive=deep))
        if not (matches := sorted(matches)):
            raise InputError(f"No such file: {given}; check the path.")
        for match in matches:
            files = [] if match.is_dir() else [match]
            for folder, inner, names in os.walk(match):
                inner[:] = sorted(name for name in inner if deep and not re.match(_HIDDEN, name))
                shown = (
                    Path(folder, name) for name in sorted(names) if not re.match(_HIDDEN, name)
                )
                files += filter(is_wanted, shown)
            if not files:
                raise InputError(f"{match} has no file of a kind that can be read.")
            found += files
    return list(dict.fromkeys(found))


def _within_limit(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """A pipe or a packed file has no size to check beforehand, so the reading is bounded."""
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        check_bytes(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The unpacked content of a file, or of standard input for "-"."""
    try:
        if path == "-":
            content = _within_limit(sys.stdin.buffer)
        else:
            file = Path(path).expanduser()
            check_bytes(file.stat().st_size)
            with file.open("rb") as stream:
                content = _within_limit(stream)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}); check the path.") from None
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return _within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"it is a damaged gzip file ({error}); copy or pack it again.") from None


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and separators in unmarked UTF-16 leave every other byte zero.
    even, odd = content[0:2000:2], content[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    known = encoding or marked_encoding(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try utf-8 or cp1252.") from None
    except UnicodeError:
        if known:
            raise InputError(f"it is not valid {known}; name its --encoding.") from None
        text, guess = content.decode("utf-8", errors="replace"), "UTF-8 with damaged bytes"
        damaged = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", errors="ignore")) <= 3 * damaged:
            text, guess = content.decode("cp1252", errors="replace"), "Windows-1252"
        notes.append(f"Read as {guess}; if names look wrong, set --encoding.")
    if "\0" in text:
        raise InputError("it is not a text table; save it as CSV, JSON, xlsx, Parquet or npy.")
    return text.replace("\ufeff", "").rstrip("\x1a")
