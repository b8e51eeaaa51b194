import numpy as np
import pytest
import xarray
from shared_data import data_file

import rs_jax as rs

# netCDF4's own import and writer raise these under recent NumPy.
pytestmark = pytest.mark.filterwarnings(
    "ignore:numpy.ndarray size changed", "ignore::DeprecationWarning"
)


@pytest.fixture
def grid(tmp_path):
    ones, axes = np.ones((2, 2, 5)), ("lat", "lon", "valid_time")
    speed = np.array([[2.0, 7.5], [13, 30]])[..., None] * ones
    masked = speed.copy()
    masked[0, 1] = np.nan
    variables = {"u": (axes, 0.6 * speed), "v": (axes, -0.8 * speed), "masked": (axes, masked)}
    variables["knots"] = (axes, speed / 0.514444, {"units": "knots"})
    xarray.Dataset(variables).to_netcdf(
        tmp_path / "wind.nc", encoding={"masked": {"_FillValue": -999.0}}
    )
    return tmp_path / "wind.nc"


def test_components_and_speeds_become_power(grid):
    cubic = rs.read_wind_farm(grid, u="u", v="v", size=2)
    np.testing.assert_allclose(cubic.mean, 0.6125 * np.array([2, 7.5, 13, 30]) ** 3)
    turbine = rs.read_wind_farm(grid, speed="knots", power="turbine", size=2)
    np.testing.assert_allclose(turbine.mean, [0, (7.5**3 - 27) / (12**3 - 27), 1, 0])


def test_fill_values_are_masked_cells(grid):
    assert rs.read_wind_farm(grid, variable="masked", size=2).mean.tolist() == [2, 13, 30]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "name one"),
        ({"u": "u"}, "both u and v"),
        ({"speed": "knot"}, "did you mean 'knots'"),
        ({"speed": "u"}, "grid ends at y = 1"),
    ],
)
def test_bad_requests_are_named(grid, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.read_wind_farm(grid, **options)


def test_a_folders_subfolders_are_not_read(grid):
    (older := grid.with_name("older")).mkdir()
    (older / "wind.nc").write_text("no grid")
    assert rs.read_wind_farm(grid.parent, variable="masked", size=2).mean.tolist() == [2, 13, 30]


def test_missing_and_foreign_files_are_named(tmp_path):
    with pytest.raises(rs.InputError, match="No such file"):
        rs.read_wind_farm(tmp_path / "wind.nc")
    (tmp_path / "wind.nc").write_text("a,b\n1,2\n")
    with pytest.raises(rs.InputError, match="cannot be read as NetCDF"):
        rs.read_wind_farm(tmp_path / "wind.nc")


@pytest.mark.parametrize(
    ("stride", "site", "value"), [(1, 12, 0.4843), (2, 38, 0.4826), (3, 10, 0.4816)]
)
def test_rhode_island_best_sites(stride, site, value):
    means = np.asarray(rs.read_wind_farm(data_file("rhode_island_wind.nc"), stride=stride).mean)
    assert (len(means), means.argmax(), round(means.max(), 4)) == (64, site, value)


SPEED = np.random.default_rng(0).uniform(3, 12, (6, 2, 2)).round(2)
AXES = ("time", "lat", "lon")


def write(path, values=SPEED, axes=AXES, coords=None, **attributes):
    """Exactly these numbers and attributes, with no encoding of xarray's."""
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        for axis, size in zip(axes, values.shape, strict=True):
            file.createDimension(axis, size)
        for name, (cells, marks) in (coords or {}).items():
            file.createVariable(name, "f8", (name,))[:] = cells
            file[name].setncatts(marks)
        file.createVariable("w", values.dtype, axes)[:] = values
        file["w"].setncatts(attributes)
    return path


def assert_means(path, speeds=SPEED, **options):
    farm = rs.read_wind_farm(path, size=2, **(options or {"speed": "w"}))
    np.testing.assert_allclose(farm.mean, (0.6125 * speeds**3).mean(axis=0).ravel(), rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "bad", "attributes"),
    [
        ("f4", 99, {"valid_max": 75.3}),
        ("f8", -99, {"valid_min": 0.0}),
        ("f4", 9.969209968386869e36, {}),
        ("i2", -32767, {"scale_factor": 0.01}),
        ("i2", 9000, {"scale_factor": 0.01, "valid_range": np.int16([0, 7500])}),
        ("i2", 9000, {"scale_factor": 0.01, "valid_range": np.float32([0, 75])}),
        ("i2", -2, {"scale_factor": 0.01, "_Unsigned": "true", "valid_range": np.int16([0, -9])}),
    ],
)
def test_invalid_values_cost_their_time(tmp_path, kind, bad, attributes):
    stored = (SPEED / attributes.get("scale_factor", 1)).round(2).astype(kind)
    stored[0, 0, 0] = bad
    assert_means(write(tmp_path / "w.nc", stored, **attributes), SPEED[1:])


def test_a_value_at_a_limit_is_valid(tmp_path):
    low, high = float(SPEED.min()), float(SPEED.max())
    for limits in ({"valid_min": low, "valid_max": high}, {"valid_range": [low, high]}):
        assert_means(write(tmp_path / "w.nc", SPEED.astype("f8"), **limits))


@pytest.mark.parametrize(
    ("units", "per_metre"),
    [
        *[("m s**-1", 1), ("meters per second", 1), ("km h-1", 3.6), ("km/hr", 3.6)],
        *[("kts", 3600 / 1852), ("cm s-1", 100), ("ft/s", 1 / 0.3048), ("0.1 m s-1", 10)],
    ],
)
def test_units_are_converted(tmp_path, units, per_metre):
    assert_means(write(tmp_path / "w.nc", SPEED * per_metre, units=units), power="cubic")


@pytest.mark.parametrize(
    ("attributes", "options", "message"),
    [
        ({"units": "Beaufort"}, {"speed": "w"}, "no known unit"),
        ({"units": "m s-2"}, {"speed": "w"}, "no known unit"),
        ({"scale_factor": 100.0}, {"speed": "w"}, "correct the units"),
        ({}, {"power": "cubic"}, "pass speed='w'"),
        ({"units": "m/s", "standard_name": "eastward_wind"}, {"power": "turbine"}, "not marked"),
        ({"units": "m/s"}, {"variable": "w", "power": "turbine"}, "pass speed='w'"),
    ],
)
def test_what_is_not_known_to_be_wind_is_refused(tmp_path, attributes, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.read_wind_farm(write(tmp_path / "w.nc", **attributes), size=2, **options)


@pytest.mark.parametrize(
    "marks", [{"axis": "T"}, {"standard_name": "time"}, {"units": "h since 2001"}]
)
@pytest.mark.parametrize("place", [1, 2])
def test_time_is_found_by_its_attributes(tmp_path, marks, place):
    values, axes = np.moveaxis(SPEED, 0, place), np.insert(["p", "q"], place, "z").tolist()
    assert_means(write(tmp_path / "w.nc", values, axes, {"z": (range(6), marks)}))


def test_hourly_files_are_joined_in_order_of_time(tmp_path):
    for hour, name in enumerate("fedcba"):
        clock = {"time": ([0], {"units": f"hours since 2001-01-01 0{hour}:00"})}
        write(tmp_path / f"{name}.nc4", SPEED[hour, None, None], ("time", "z", *AXES[1:]), clock)
    (tmp_path / "copy.nc").write_bytes((tmp_path / "a.nc4").read_bytes())
    (tmp_path / "a.nc4.xml").write_text("<about/>")
    for given in (tmp_path, f"{tmp_path}/*.nc4", sorted(tmp_path.glob("?.nc4"))):
        table = rs.read_wind_farm(given, size=2).table
        np.testing.assert_array_equal(table, SPEED.reshape(6, 4))
    write(tmp_path / "other.nc", coords={"lat": ([5, 6], {})})
    with pytest.raises(rs.InputError, match=r"other\.nc has other sites"):
        rs.read_wind_farm(tmp_path, size=2)


def test_stations_and_versions(tmp_path):
    assert_means(write(tmp_path / "w.nc", SPEED.reshape(6, 4).T, ("station", "day")))
    versions = np.stack([SPEED, SPEED], axis=1)
    versions[4:, 0] = versions[:4, 1] = np.nan
    assert_means(write(tmp_path / "w.nc", versions, ("time", "expver", *AXES[1:])))
    with pytest.raises(rs.InputError, match="Select one level"):
        assert_means(write(tmp_path / "w.nc", versions, ("time", "height", *AXES[1:])))
