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
