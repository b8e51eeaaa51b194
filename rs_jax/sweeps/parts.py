"""From the names in a config to problems, methods and stopping rules."""

import functools
import importlib
import inspect
import os
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from rs_jax import methods, problems
from rs_jax.errors import InputError, unknown_name
from rs_jax.files.grids import read_wind_farm
from rs_jax.policies import stopping

_SCALARS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_PRODUCTS: dict[str, Any] = {
    "problem": problems.AbstractProblem,
    "method": methods.Method,
    "stop": Callable,
}


class Part(NamedTuple):
    """A problem, a method or a stopping rule, as a function and the arguments to call it with."""

    kind: str
    name: str
    builder: Callable[..., Any]
    arguments: dict[str, Any]
    pilot: int | None = None  # a method's own

    def takes(self, key: str) -> bool:
        """Whether the builder accepts this argument, which is then no setting of the sweep's."""
        parameters = inspect.signature(self.builder).parameters
        return key in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments, and a method's own pilot."""
        return self.arguments | ({} if self.pilot is None else {"pilot": self.pilot})

    @property
    def is_users(self) -> bool:
        return ":" in self.name

    @property
    def scalars(self) -> dict[str, Any]:
        """The settings that fit in a table's cell."""
        known = inspect.signature(self.builder).parameters
        return {
            key: value if isinstance(value, str | int | float) else str(value)
            for key, value in self.settings.items()
            if not (key in known and takes_array(known[key].annotation))
        }

    def annotations(self, given: Collection[str], top_level: Collection[str]) -> dict[str, Any]:
        """The type of each given argument. Unknown and missing ones are refused."""
        parameters = inspect.signature(self.builder).parameters.values()
        named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
        for key in given:
            if key in named or takes_any:
                continue
            if key in top_level:
                raise InputError(f"{key} is no setting of {self.name}; move it above the tables.")
            raise unknown_name(f"setting of {self.name}", key, named)
        for key, parameter in named.items():
            if parameter.default is parameter.empty and key not in given:
                fix = "" if self.kind == "method" else f", or pass --set {self.kind}.{key}=..."
                if self.is_users and key == "belief":
                    raise InputError(
                        f"{self.name} takes a belief; name a function that returns the {self.kind}."
                    )
                raise InputError(f"{self.name} needs {key}. Add it to the config{fix}")
        return {key: named[key].annotation if key in named else Any for key in given}

    def build(self) -> Any:
        try:
            built = self.builder(**self.arguments)
        except InputError as error:
            raise InputError(f"In {self.kind} {self.name}: {error}") from None
        if not isinstance(built, _PRODUCTS[self.kind]):
            raise InputError(
                f"{self.name} must return {_PRODUCTS[self.kind].__name__} to serve as a "
                f"{self.kind}, not {type(built).__name__}."
            )
        return built


def takes_array(annotation: Any) -> bool:
    """Whether a list given for this parameter is its value, and so is not swept."""
    return bool(re.search(r"Array|ndarray|Sequence|^list\b|^<class 'list", str(annotation)))


def checked_value(name: str, value: Any, annotation: Any) -> Any:
    """`value` as the annotated scalar type, so that the text "false" is never taken as true."""
    for kind, wording in _SCALARS.items():
        if annotation in (kind, kind.__name__, kind | None, f"{kind.__name__} | None"):
            try:
                return msgspec.convert(value, kind, strict=False)
            except msgspec.ValidationError:
                raise InputError(f"{name} must be {wording}, not {value!r}.") from None
    return value


def find_builder(kind: str, name: str, folder: Path) -> Callable[..., Any]:
    if ":" in name:
        return _import_function(name, folder)
    known = {"problem": _problems, "method": lambda: methods.METHODS, "stop": _stops}[kind]()
    if name not in known and "." in name:
        raise InputError(f'Write your own {kind}, {name!r}, as "module:function".')
    if name not in known:
        raise unknown_name(kind, name, known)
    return known[name]


def _replay_file(
    path: str,
    minimize: bool = False,
    columns: Sequence[str | int] | None = None,
    ignore: Sequence[str | int] = (),
    name_column: Sequence[str | int] | None = None,
    value_column: str | int | None = None,
    pair_by: Sequence[str | int] | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    where: dict[str, Any] | None = None,
    by_row: bool = False,
    missing: Sequence[str | float] = (),
    replace: bool = True,
) -> problems.AbstractProblem:
    from rs_jax.files.tables import read_table

    table = read_table(
        path,
        columns=columns,
        ignore=ignore,
        name_column=name_column,
        value_column=value_column,
        pair_by=pair_by,
        header=header,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        where=where,
        by_row=by_row,
        missing=missing,
    )
    return problems.replay(table, minimize, replace=replace)


def _problems() -> dict[str, Callable[..., Any]]:
    exported = {name: getattr(problems, name) for name in problems.__all__}
    del exported["from_sampler"]  # it takes a function; "module:function" serves that case
    functions = {
        name: value
        for name, value in exported.items()
        if inspect.isfunction(value)
        and inspect.signature(value).return_annotation is problems.AbstractProblem
    }
    return functions | {"wind_farm": read_wind_farm, "replay": _replay_file}


def _stops() -> dict[str, Callable[..., Any]]:
    return {name: getattr(stopping, name) for name in stopping.__all__}


def _import_function(name: str, folder: Path) -> Callable[..., Any]:
    module_name, _, attribute = name.partition(":")
    if module_name.endswith(".py") or not all(map(str.isidentifier, module_name.split("."))):
        raise InputError(f'Write {name!r} as "module:function", with no folder and no ".py".')
    before = list(sys.path)
    sys.path[:0] = [os.path.abspath(folder), os.getcwd()]
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"Cannot import {module_name} ({one_line(error)}). It must be beside the config, in "
            "the current folder or installed, and free of errors."
        ) from error
    finally:
        # The folders stay, last, for the imports that the user's functions make when called.
        sys.path[:] = [
            *before,
            *(entry for entry in dict.fromkeys(sys.path) if entry not in before),
        ]
    if not hasattr(module, attribute):
        functions = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise unknown_name(f"function in {module_name}", attribute, functions)
    function = getattr(module, attribute)
    if not callable(function):
        raise InputError(f"{name} must be a function that returns the part; wrap it in one.")
    return function


def one_line(error: BaseException) -> str:
    """The error's cause, and the last line of the user's that led to it."""
    lines = str(error).strip().splitlines() or [""]
    if isinstance(error, InputError):
        return lines[0]
    text = f"{type(error).__name__}: {lines[0]}"
    frames = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    if "Traceback (most recent call last)" in lines[0]:
        # XLA passes on what a callback raised as the text of its traceback.
        cause = next((line for line in lines[1:] if line and not line[0].isspace()), "")
        text = f"In a callback, {cause}"
        frames = re.findall(r'File "(.+)", line (\d+)', str(error))
    elif lines[0].endswith(":"):
        text = " ".join([text, *map(str.strip, lines[1:2])])
    own = [f" ({Path(file).name}, line {line})" for file, line in frames if is_users_file(file)]
    return text + "".join(own[-1:])


@functools.cache
def _library_folders() -> tuple[str, ...]:
    return *map(sysconfig.get_path, ("stdlib", "purelib")), f"{Path(__file__).parents[1]}{os.sep}"


def is_users_file(file: str) -> bool:
    return not file.startswith((*_library_folders(), "<")) and "-packages" not in file
