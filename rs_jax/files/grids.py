"""A wind farm problem from NetCDF files of a grid or of stations."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rs_jax.errors import InputError, import_extra, unknown_name
from rs_jax.files import netcdf, source
from rs_jax.files.netcdf import attribute
from rs_jax.problems.base import AbstractProblem
from rs_jax.problems.wind import Pair, grid_window, sites_problem, wind_power

File = str | os.PathLike[str]
_ENDINGS = (".nc", ".nc4", ".cdf", ".netcdf")
_STRONGEST_WIND = 150  # m / s, beyond any that has been measured


class _Default(str):
    """A default that can be told from the same word given on purpose."""


_CUBIC = _Default("cubic")


class _Field(NamedTuple):
    values: np.ndarray  # [time, y, x] of the chosen sites; stations are one row
    window: list[slice]
    places: list[Any]  # the spatial axes' sizes and coordinates
    times: list[Any] | None
    units: str
    is_speed: bool


def _only_grid(dataset: Any) -> str:
    variables = dataset.variables.values()
    marks = (attribute(v, name) for v in variables for name in ("coordinates", "bounds"))
    aids = " ".join(map(str, marks)).split()
    found = [v for v in variables if v.name not in aids and np.dtype(v.dtype).kind in "fiu"]
    grids = [v.name for v in found if v.ndim >= 3] or [v.name for v in found if v.ndim == 2]
    if len(grids) != 1:
        raise InputError(
            f"it has the grids {grids}; name one as variable or speed, or two as u and v."
        )
    return str(grids[0])


def _times(dataset: Any, axis: str | None) -> list[Any] | None:
    library = import_extra("netCDF4", "netcdf", "Reading NetCDF")
    if (clock := netcdf.time_coordinate(dataset, axis)) is None:
        return None
    try:
        calendar = attribute(clock, "calendar", "standard")
        return list(
            map(str, library.num2date(np.ravel(clock[...]), attribute(clock, "units"), calendar))
        )
    except (ValueError, TypeError, OverflowError):
        return None  # The files' names then give the order.


def _read_field(dataset: Any, name: str, layout: tuple[Pair, Pair, Pair], like: str) -> _Field:
    """The chosen sites of one variable, with its spatial axes in the order of those of `like`."""
    if name not in dataset.variables:
        raise unknown_name("variable", name, dataset.variables)
    variable = dataset[name]
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    time = netcdf.time_axis(dataset, variable)
    space = [axis for axis in sizes if axis not in (time, "expver")]
    if len(space) > 2:  # Reanalyses often carry a height axis with one level.
        space = [axis for axis in space if sizes[axis] > 1]
    if len(space) not in (1, 2) or np.dtype(variable.dtype).kind not in "fiu":
        raise InputError(
            f"{name} has dimensions {variable.dimensions} and type {variable.dtype}; it must hold "
            "numbers over time and either a grid or stations. Select one level first."
        )
    if set(space) <= set(dataset[like].dimensions):
        space.sort(key=dataset[like].dimensions.index)
    if len(space) == 2:
        window = grid_window(tuple(sizes[axis] for axis in space), *layout)
    elif layout[:2] == (0, 1):
        window = [slice(0, 1), slice(0, sizes[space[0]])]
    else:
        raise InputError("it holds stations, which are all read; leave out origin and stride.")
    cuts = dict(zip(space[::-1], window[::-1], strict=False))
    values = netcdf.read_values(variable, tuple(cuts.get(axis, slice(None)) for axis in sizes))
    order = sorted(
        sizes, key=lambda a: (a != "expver", a != time, a in space and 1 + space.index(a))
    )
    values = values.transpose([list(sizes).index(axis) for axis in order])
    shape = [len(range(*cut.indices(2**62))) for cut in window]
    merged, *later = values.reshape(sizes.get("expver", 1), sizes.get(time, 1), *shape)
    for version in later:  # ERA5 gives each time in its final or its preliminary version.
        merged = np.where(np.isnan(merged), version, merged)
    places = [dataset[a][:].tolist() if a in dataset.variables else sizes[a] for a in space]
    units, meaning = (str(attribute(variable, key)).strip() for key in ("units", "standard_name"))
    is_speed = meaning == "wind_speed" or (not meaning and bool(netcdf.metres_per_second(units)))
    return _Field(merged, window, places, _times(dataset, time), units, is_speed)


def _speed(parts: list[_Field], names: list[str]) -> np.ndarray:
    if any(p.values.shape != parts[0].values.shape or p.places != parts[0].places for p in parts):
        raise InputError(f"{' and '.join(names)} are on different grids; interpolate them first.")
    squares = []
    for part, name in zip(parts, names, strict=True):
        if not (unit := netcdf.metres_per_second(part.units or "m/s")):
            raise InputError(
                f"{name} is in {part.units!r}, which is no known unit of speed; set its units to "
                "one such as m s-1, km h-1 or knots, or name it as variable to use it as it is."
            )
        squares.append((part.values * unit) ** 2)
    speed = np.sqrt(sum(squares))
    if (strongest := np.nanmax(speed, initial=0, where=np.isfinite(speed))) > _STRONGEST_WIND:
        raise InputError(
            f"its wind reaches {strongest:.4g} m/s; correct the units, or declare the number that "
            "marks a gap as missing_value."
        )
    return speed


def _read_file(file: Path, roles: dict[str, str], power: str, layout: Any) -> _Field:
    library = import_extra("netCDF4", "netcdf", "Reading NetCDF")
    try:
        with library.Dataset(file) as dataset:
            names = list(roles.values()) or [_only_grid(dataset)]
            parts = [_read_field(dataset, name, layout, names[0]) for name in names]
        if "variable" in roles or (not roles and power is _CUBIC):
            return parts[0]
        if not roles and not parts[0].is_speed:
            raise InputError(
                f"power needs wind, and {names[0]} is not marked as a wind speed; pass "
                f"speed={names[0]!r} if it is one, or leave power out."
            )
        return parts[0]._replace(values=wind_power(_speed(parts, names), power), units="")
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{file} cannot be read as NetCDF: {error}") from None


def _joined(fields: list[_Field], files: list[Path]) -> np.ndarray:
    """In order of time, and with a time that two files both hold only once."""
    for field, file in zip(fields, files, strict=True):
        if (field.places, field.units) != (fields[0].places, fields[0].units):
            raise InputError(
                f"{file} has other sites or units than {files[0]}; give files of one grid."
            )
    values = np.concatenate([field.values for field in fields])
    if len(fields) == 1 or any(field.times is None for field in fields):
        return values
    times = [time for field in fields for time in field.times or ()]
    rows = {(time, values[row].tobytes()): row for row, time in enumerate(times)}
    return values[sorted(rows.values(), key=times.__getitem__)]


def read_wind_farm(
    path: File | Iterable[File],
    *,
    variable: str | None = None,
    speed: str | None = None,
    u: str | None = None,
    v: str | None = None,
    power: str = _CUBIC,
    origin: Pair = 0,
    stride: Pair = 1,
    size: Pair = 8,
) -> AbstractProblem:
    """`rs.problems.wind_farm` on a NetCDF file, or on a list, glob or folder of them.

    Name a `variable` to use as it is, or a wind `speed`, or the components `u` and `v`. Wind is
    converted from its `units`, or taken as m/s if it has none, and becomes `power`: "cubic" or
    "turbine". A file with a single gridded variable needs no name; it is used as it is unless
    `power` is given. Of a grid only the chosen sites are read; of time by station, every station.

    The sites are a `size` x `size` window, `stride` cells apart from `origin`. Files are joined in
    order of time, and a time that two share counts once. The time axis and missing values follow
    the CF conventions, and ERA5's `expver` slices are merged. Wind above 150 m/s is refused.
    """
    named = {"variable": variable, "speed": speed, "u": u, "v": v}
    roles = {role: name for role, name in named.items() if name is not None}
    if list(roles) not in ([], ["variable"], ["speed"], ["u", "v"]):
        raise InputError(f"Give variable, or speed, or both u and v; got {' and '.join(roles)}.")
    if variable is not None and power is not _CUBIC:
        raise InputError(
            f"A variable is used as it is; pass speed={variable!r} to apply power, or leave it out."
        )
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if not (files := source.find(paths, lambda file: file.suffix.lower() in _ENDINGS, deep=False)):
        raise InputError("The list of files is empty; give at least one.")
    fields = [_read_file(file, roles, power, (origin, stride, size)) for file in files]
    return sites_problem(_joined(fields, files), fields[0].window)
