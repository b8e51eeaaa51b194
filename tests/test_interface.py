"""The public surface. A change to `interface.txt` that removes or renames anything breaks users."""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import typer
from shared_data import ROOT

import rs_jax as rs
from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.beliefs.kalman import KalmanBelief
from rs_jax.cli.app import app
from rs_jax.engine.result import Estimate
from rs_jax.files.tables import Table
from rs_jax.methods import METHODS
from rs_jax.uncertainty.input_models import InputPosterior

PINNED = Path(__file__).with_name("interface.txt")


def parameters(function):
    found = [
        p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "_cls")
    ]
    plain = (bool, int, float, str, type(None))
    bare = [
        p.replace(
            annotation=p.empty,
            default=p.default if isinstance(p.default, plain) or p.default is p.empty else ...,
        )
        for p in found
    ]
    return str(inspect.Signature(bare))


# Users get these and read them, but do not build them.
RETURNED = {"Result", "Results", "Trace", "Verdict", "Evidence"}


def members(kind):
    owners = [base for base in kind.__mro__ if base.__module__.startswith("rs_jax")]
    names = {member for base in owners for member in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return " ".join(sorted(name for name in names if name[0] != "_"))


def entries(prefix, module):
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from entries(f"{prefix}.{name}", value)
        elif not inspect.isclass(value):
            yield f"{prefix}.{name}{parameters(value)}"
        elif issubclass(value, Exception) or name in RETURNED:
            yield f"{prefix}.{name}: {members(value)}".strip()
        else:
            built = value.__new__ if issubclass(value, tuple) else value.__init__
            yield f"{prefix}.{name}{parameters(built)}: {members(value)}"
            for member in members(value).split():
                if inspect.isroutine(routine := getattr(value, member, None)):
                    yield f"{prefix}.{name}.{member}{parameters(routine)}"


def surface():
    yield from entries("rs", rs)
    for kind in (Estimate, Table, InputPosterior, IndependentBelief, KalmanBelief):
        yield f"unnamed {kind.__name__}: {members(kind)}"
    for name, build in METHODS.items():
        yield f"method {name}{parameters(build)}"
    for name, command in typer.main.get_command(app).commands.items():
        yield (
            f"rs-jax {name}: "
            f"{' '.join(flag for p in command.params for flag in p.opts + p.secondary_opts)}"
        )


def test_the_surface_is_the_pinned_one():
    assert list(surface()) == PINNED.read_text().splitlines()


def test_the_api_page_names_everything():
    page = (ROOT / "docs" / "reference" / "api.md").read_text()
    assert [name for name in rs.__all__ if f"`rs.{name}`" not in page] == []


LIGHT = """
import sys
import rs_jax.cli.app
assert not {"jax", "numpy", "rich"} & set(sys.modules), "--help would be slow"
import jax
before = dict(jax.config.values)
import rs_jax as rs
for name in rs.__all__:
    getattr(rs, name)
assert all(jax.config.values[name] == value for name, value in before.items())
assert not {"matplotlib", "pandas", "xarray", "dask", "openpyxl", "optax"} & set(sys.modules)
"""


def test_importing_changes_no_setting_and_loads_nothing_heavy():
    subprocess.run([sys.executable, "-c", LIGHT], check=True)


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in surface()))
