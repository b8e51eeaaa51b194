"""Where a config comes from: a file, a shipped name or a mapping, and overrides on top."""

import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rs_jax.errors import InputError, unknown_name
from rs_jax.files.source import marked_encoding

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]

# Far above the limit on runs, since a list may be an array, such as a covariance matrix.
_LONGEST_LIST, _MOST_VALUES, _DEEPEST = 10**6, 10**7, 20
_SLIPS = {
    "\\": "Write Windows paths in single quotes.",
    "\xa0": "Replace its no-break spaces with plain ones.",
    "\u2018\u2019\u201c\u201d": "Replace its curly quotes with straight ones.",
}


class Source(NamedTuple):
    settings: dict[str, Any]
    folder: Path  # where the user's modules are looked for first


def shipped_configs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel holds them inside the package, and a checkout beside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_config(config: ConfigLike, overrides: Mapping[str, Any] | None = None) -> Source:
    _refuse_huge(overrides or {}, config if isinstance(config, Mapping) else {})
    if isinstance(config, Mapping):
        source = Source(_plain(config), Path())
    elif not isinstance(config, str | os.PathLike):
        raise InputError(f"config must be a TOML file, a shipped name or a dict, not {config!r}.")
    elif os.path.isfile(config):
        source = Source(_parse(Path(config)), Path(config).parent)
        for problem in _tables(source.settings, "problem"):
            if "path" in problem:
                problem["path"] = _beside(source.folder, problem["path"])
    else:
        source = Source(_parse(_shipped(os.fspath(config))), Path())
    for key, value in (overrides or {}).items():
        _override(source.settings, key, _plain(value))
    return source


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE from a command line, where the value is TOML or bare text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, such as replications=100, not {text!r}.")
    return key, _parse_value(value)


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # A shell strips the quotes from ["kl","moment"].
        if text.startswith("[") and text.endswith("]"):
            return [_parse_value(item.strip()) for item in text[1:-1].split(",")]
        return text


def _shipped(name: str) -> Path:
    shipped = shipped_configs()
    if name in shipped:
        return shipped[name]
    if Path(name).suffix or len(Path(name).parts) != 1:
        raise InputError(f"No such file: {name}. The shipped configs are {', '.join(shipped)}.")
    raise unknown_name("config", name, shipped)


def _parse(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = marked_encoding(raw) or "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return _plain(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text, error)}") from None


def _hint(text: str, error: Exception) -> str:
    where = re.search(r"at line (\d+)", str(error))
    if where is None:
        return ""
    line = text.split("\n")[int(where[1]) - 1]
    fixes = [fix for characters, fix in _SLIPS.items() if set(characters) & set(line)]
    return " ".join([f" The line is {line[:80]!r}.", *fixes])


def _refuse_huge(*tables: Mapping[str, Any]) -> None:
    """A range, a broadcast array or a repeated list takes little memory until it is copied.

    Data that the caller really holds may be of any size.
    """
    total, seen = 0, set[int]()
    for key, length, copies, depth in (each for t in tables for each in _lists("", t, seen)):
        total += length * copies
        if length > _LONGEST_LIST or total > _MOST_VALUES or depth > _DEEPEST:
            raise InputError(
                f"The config is too large at {key or 'its top'}. Ranges and repeats may give "
                f"{_LONGEST_LIST:,} values in a list and {_MOST_VALUES:,} in all, nested "
                f'{_DEEPEST} deep. Sweep fewer values, or build the data in your "module:function".'
            )


def _lists(
    key: str, value: Any, seen: set[int], depth: int = 0
) -> Iterator[tuple[str, int, int, int]]:
    """The key, length, number and depth of the lists that `_plain` would make out of nothing."""
    is_repeat = id(value) in seen
    seen.add(id(value))
    if isinstance(value, range):
        yield key, len(value[: _LONGEST_LIST + 1]), 1, depth  # the whole may overflow `len`
    elif isinstance(value, Mapping | list | tuple):
        yield key, len(value) * is_repeat, 1, depth
        items = value.items() if isinstance(value, Mapping) else ((key, item) for item in value)
        for name, item in items:
            if not isinstance(item, (str, int, float)):
                yield from _lists(name, item, seen, depth + 1)
    elif hasattr(value, "tolist"):
        shape = getattr(value, "shape", ())
        if is_repeat or 0 in (*shape, *getattr(value, "strides", ())):
            for axis, length in enumerate(shape):
                yield key, length, math.prod(shape[:axis]), depth


def _plain(value: Any) -> Any:
    """A copy made of the types that both TOML and JSON have."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"A config holds numbers, text, lists and tables, not {type(value).__name__} values. "
        'Quote a date, and name your own code as "module:function".'
    )


def _beside(folder: Path, path: Any) -> Any:
    if isinstance(path, list):
        return [_beside(folder, each) for each in path]
    return str(folder / os.path.expanduser(path)) if isinstance(path, str) else path


def _tables(settings: dict[str, Any], section: str) -> list[dict[str, Any]]:
    tables = settings.get(section, [])
    return [t for t in (tables if isinstance(tables, list) else [tables]) if isinstance(t, dict)]


def _override(settings: dict[str, Any], dotted: str, value: Any) -> None:
    section, _, rest = dotted.partition(".")
    if not rest:
        _set(settings, section, value)
        return
    if section not in ("problem", "stop"):
        raise unknown_name("table to set", section, ["problem", "stop"])
    settings.setdefault(section, {})
    tables = _tables(settings, section)
    label, _, key = rest.rpartition(".")
    if label:
        labels = [str(table.get("label", table.get("name"))) for table in tables]
        if label not in labels:
            raise unknown_name(section, label, labels)
        tables = [table for table, own in zip(tables, labels, strict=True) if own == label]
    for table in [table for table in tables if key in table] or tables:
        table[key] = value


def _set(settings: dict[str, Any], key: str, value: Any) -> None:
    """Steps and budget are two ways to say one thing, so either replaces both."""
    if key in ("steps", "budget"):
        settings.pop("budget" if key == "steps" else "steps", None)
    settings[key] = value
