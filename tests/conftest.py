import sys

import pytest
from sweeps import tiny
from typer.testing import CliRunner

from rs_jax.cli.app import app


@pytest.fixture(autouse=True)
def _own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rs_jax.cli.setup.configure_jax", lambda **_: None)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("sys.setswitchinterval", lambda seconds: None)
    return lambda *words: CliRunner().invoke(app, list(words), catch_exceptions=False)


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    """The folder of the tiny sweep, run in one go. Tests only read it."""
    folder = tmp_path_factory.mktemp("uninterrupted")
    tiny.run(folder)
    return folder
