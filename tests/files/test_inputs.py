"""Small files of the kinds that people bring, against `inputs/expected.json`."""

import json
from pathlib import Path

import numpy as np
import pytest

import rs_jax as rs

FOLDER = Path(__file__).with_name("inputs")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
TABLES = [name for name, entry in EXPECTED.items() if entry["reader"] == "read_table"]
# What a file's refusal must suggest. All the others need no option.
FIXES = {
    "aggregates.csv": r"--value-column \(real_time, cpu_time\)",
    "factors.csv": "differ in buffer. A setting goes in --name-column",
    "metrics.csv": r"--value-column \(gap, quality, seconds\)",
    "sections.txt": "sections .* --by-row",
    "stacked.csv": "--where metric=rmse",
    "suffixes.csv": "not seem to be one measure",
    "trials.csv": "nothing to compare",
}


def assert_expected(table, entry):
    words = [" ".join(part.split("=")[-1] for part in name.split(", ")) for name in table.names]
    assert (words, table.paired) == (entry["names"], entry["paired"])
    assert (~np.isnan(table.values)).sum(axis=0).tolist() == entry["runs"]
    np.testing.assert_allclose(np.nanmean(table.values, axis=0), entry["means"], atol=1e-6)


@pytest.mark.parametrize("name", [name for name in TABLES if name != "trials.csv"])
def test_with_its_options_a_file_gives_the_table(name):
    options = {"by_row": True} if name == "sections.txt" else EXPECTED[name]["options"]
    assert_expected(rs.read_table(FOLDER / name, **options), EXPECTED[name])


@pytest.mark.parametrize("name", TABLES)
def test_without_them_it_gives_the_same_or_names_the_fix(name):
    if name in FIXES:
        with pytest.raises(rs.InputError, match=FIXES[name]):
            rs.read_table(FOLDER / name)
    else:
        assert_expected(rs.read_table(FOLDER / name), EXPECTED[name])


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("name", [name for name in EXPECTED if name not in TABLES])
def test_wind_files(name):
    farm = rs.read_wind_farm(FOLDER / name, **EXPECTED[name]["options"])
    np.testing.assert_allclose(farm.mean, EXPECTED[name]["means"], rtol=1e-5)
