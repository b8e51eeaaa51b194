import itertools
import tracemalloc

import numpy as np
import pytest
from shared_data import data_file

import rs_jax as rs
from rs_jax.sweeps.config import expand
from rs_jax.sweeps.planning import make_plan
from rs_jax.sweeps.sources import parse_override, read_config, shipped_configs

BASE = {"replications": 4, "steps": 5, "methods": ["kl"], "problem": {"name": "correlated_normal"}}
TEXT = '# é\nreplications = 4\nsteps = 5\nmethods = ["kl"]\n[problem]\nname = "borehole"\n'


def designs(config, **overrides):
    return expand(read_config(config, overrides)).designs


def problem(name="correlated_normal", **arguments):
    return {"problem": {"name": name, **arguments}}


def test_the_papers_experiments_are_shipped_in_full():
    def grid(name, key, **overrides):
        found = designs(name, **overrides)
        assert all(list(each.methods) == ["kl", "moment", "moment_kl"] for each in found)
        return {(each.cell.arguments[key], each.cell.pilot, each.cell.steps) for each in found}

    assert grid("table1", "correlation") == {
        (rho, pilot, 1000) for rho in (0.1, 0.5, 0.9) for pilot in (5, 15, 25)
    }
    assert grid("borehole", "alternatives") == {(k, n, 1000) for k in (30, 51) for n in (20, 50)}
    strides = {(stride, 10, 200) for stride in (1, 2, 3)}
    assert grid("wind", "stride", **{"problem.path": "any.nc"}) == strides
    assert grid("synthetic_wind", "stride") == strides
    assert "SYNTHETIC" in read_config("synthetic_wind").settings["title"]


@pytest.mark.parametrize("name", sorted(shipped_configs().keys() - {"wind"}))
def test_every_shipped_config_expands(name):
    assert designs(name)


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_the_wind_config_finds_the_best_sites_of_real_data():
    source = read_config("wind", {"problem.path": data_file("rhode_island_wind.nc")})
    cells = make_plan(expand(source)).manifest.cells
    assert [(cell.alternatives, cell.best) for cell in cells] == [
        (64, [12]),
        (64, [38]),
        (64, [10]),
    ]


def test_problems_override_the_shared_settings():
    second = {"name": "borehole", "label": "well", "pilot": [4, 6], "steps": 9, "methods": "moment"}
    found = designs(BASE | {"problem": [BASE["problem"], second]})
    assert [(d.cell.title, d.cell.pilot, d.cell.steps, *d.methods) for d in found] == [
        ("correlated_normal", 10, 5, "kl"),
        ("well (pilot=4)", 4, 9, "moment"),
        ("well (pilot=6)", 6, 9, "moment"),
    ]


def test_arrays_are_values_and_other_lists_are_swept():
    normal = problem("normal", mean=[0, 1], covariance=np.eye(2), minimize=[True, "false"])
    cells = make_plan(expand(read_config(BASE | normal))).manifest.cells
    assert [(cell.alternatives, cell.best) for cell in cells] == [(2, [0]), (2, [1])]


def test_method_options_and_stopping_rules_are_swept():
    methods = [{"name": "kl", "shrinkage": [0, 0.5]}, {"name": "kl", "label": "x", "shrinkage": 1}]
    stop = [
        {"name": "correct_selection", "probability": [0.8, 0.9]},
        {"name": "opportunity_cost", "loss": 0.1},
    ]
    manifest = make_plan(expand(read_config(BASE | {"methods": methods, "stop": stop}))).manifest
    assert manifest.methods == ["kl (shrinkage=0.0)", "kl (shrinkage=0.5)", "x"]
    assert len({run.id for run in manifest.runs}) == 9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicatons": 3}, "'replicatons'; did you mean 'replications'"),
        ({"replications": 0}, "replications must be a whole number"),
        ({"replications": [4, 8]}, "replications must be a whole number"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"seed": True}, "seed must be a whole number"),
        ({"pilot": [5, 0]}, "pilot must be a whole number from 1"),
        ({"pilot": []}, "pilot is an empty list"),
        ({"pilot": [5, 5]}, "appears twice"),
        ({"methods": ["momnet"]}, "did you mean 'moment'"),
        ({"methods": ["kl", "kl"]}, "listed twice"),
        ({"methods": [{"label": "x"}]}, "needs one name"),
        ({"methods": [{"name": "kl", "shrinkge": 0}]}, "did you mean 'shrinkage'"),
        ({"methods": [{"name": "kl", "shrinkage": 2}]}, "method kl: shrinkage must be"),
        ({"methods": ["nowhere_at_all:f"]}, "Cannot import nowhere_at_all"),
        ({"methods": ["mine.py:f"]}, 'no ".py"'),
        ({"methods": ["sweeps.tiny:optimst"]}, "did you mean 'optimist'"),
        ({"methods": ["sweeps.tiny:ladder"]}, "must return Method"),
        ({"methods": [len]}, "module:function"),
        (problem("queue_delay"), "Unknown problem"),
        (problem(corelation=0.1), "did you mean 'correlation'"),
        (problem(correlation=[0.5, 1.5]), "correlation must be a number in"),
        (problem(correlation="high"), "correlation of correlated_normal must be a number"),
        (problem(replications=3), "move it above"),
        (problem("wind_farm"), "--set problem.path="),
        (problem("wind_farm", path="absent.nc"), "absent.nc"),
        (problem("replay", path="absent.csv"), "absent.csv"),
        ({"stop": {"name": "correct_selection"}}, "needs probability"),
        ({"stop": {"name": "correct_selection", "probability": 95}}, "probability must be"),
        ({"replications": 10**8, "steps": 10**7}, "observations"),
        ({"replications": 10**8, "block": 1}, "blocks"),
        ({"steps": range(20_001)}, "steps lists 20,001 values"),
        ({"steps": itertools.count()}, "not count values"),
        ({"methods": [{"name": "kl", "shrinkage": [0] * 15_000}] * 3}, "at least 30,000 cell"),
        ({"steps": range(15_000), "problem": ["slippage"] * 3}, "at least 30,000 cell"),
        (
            {"pilot": range(2, 2002), "steps": range(2000)} | problem(alternatives=range(2, 2002)),
            "8,000,000,000 cell-and-method pairs",
        ),
    ],
)
def test_a_bad_config_is_refused_in_one_line_before_anything_is_written(change, message, tmp_path):
    with pytest.raises(rs.InputError, match=message) as caught:
        rs.sweeps.run(BASE | change, tmp_path / "out")
    assert "\n" not in str(caught.value)
    assert not (tmp_path / "out").exists()


def test_the_limit_on_observations_counts_the_pilot_of_every_alternative_and_run():
    sizes = {"replications": 10**7, "block": 10**4, "pilot": 10**5}
    config = BASE | sizes | {"methods": ["equal", "kl"]} | problem(alternatives=5)
    assert make_plan(expand(read_config(config, {"steps": 0})))
    with pytest.raises(rs.InputError, match=r"10,000,020,000,000 observations.*pilot"):
        make_plan(expand(read_config(config, {"steps": 1})))


ENDLESS = []
ENDLESS.append(ENDLESS)


@pytest.mark.parametrize(
    "value",
    [
        range(2 * 10**6),
        range(10**30, 0, -1),
        [(range(10**6),) * 11],
        [[range(1000)] * 1000] * 11,
        np.broadcast_to(0.0, (4000, 4000)),
        np.empty((2 * 10**6, 0)),
        [np.zeros(10**4)] * 2000,
        ENDLESS,
    ],
    ids=["range", "past len", "ranges", "shared lists", "view", "empty rows", "repeats", "endless"],
)
def test_a_huge_value_is_refused_before_it_is_listed(value):
    tracemalloc.start()
    try:
        with pytest.raises(rs.InputError, match="too large at mean"):
            read_config(BASE | problem("normal", mean=value))
        with pytest.raises(rs.InputError, match="too large at steps"):
            read_config("demo", {"steps": value})
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("held", [np.asarray, np.ndarray.tolist])
def test_data_that_the_caller_holds_has_no_limit(held):
    mean = held(np.zeros(10**6 + 1))
    assert len(read_config(BASE | problem("normal", mean=mean)).settings["problem"]["mean"]) > 10**6


def test_an_array_may_be_longer_than_a_swept_list():
    (design,) = designs(BASE | problem("normal", mean=range(30_000), covariance=np.eye(200)))
    assert len(design.problem.arguments["mean"]) == 30_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_config_is_read_however_an_editor_saved_it(encoding, newline, tmp_path):
    (tmp_path / "c.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_config(tmp_path / "c.toml").settings == BASE | problem("borehole")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1252"), "line 1, is not UTF-8"),
        (b"a = 1\nb = ", "not valid TOML"),
        ("a =\xa01".encode(), "no-break spaces"),
        (rb'path = "C:\data"', "single quotes"),
    ],
)
def test_an_unreadable_config_is_named(content, message, tmp_path):
    (tmp_path / "c.toml").write_bytes(content)
    with pytest.raises(rs.InputError, match=f"c.toml.*{message}"):
        read_config(tmp_path / "c.toml")


def test_a_data_path_is_relative_to_its_config_unless_overridden(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text(TEXT.replace('"borehole"', '"replay"\npath = "runs.csv"'))
    assert designs(path)[0].problem.arguments["path"] == str(tmp_path / "runs.csv")
    assert designs(path, **{"problem.path": "b.csv"})[0].problem.arguments["path"] == "b.csv"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("k=100", 100),
        ("k = [0.1, 0.5]", [0.1, 0.5]),
        ("k=[kl,moment]", ["kl", "moment"]),
        (r"k=C:\data\a=b.nc", r"C:\data\a=b.nc"),
    ],
)
def test_overrides_are_toml_or_bare_text(text, value):
    assert parse_override(text) == ("k", value)


def test_an_override_reaches_the_problems_that_have_the_key_or_the_one_named():
    config = BASE | {"problem": [{"name": "borehole", "steps": 7}, {"name": "correlated_normal"}]}
    assert [d.cell.steps for d in designs(config, **{"problem.steps": 1})] == [1, 5]
    named = {"problem.correlated_normal.steps": 2}
    assert [d.cell.steps for d in designs(config, **named)] == [7, 2]
    assert config["problem"][0]["steps"] == 7
