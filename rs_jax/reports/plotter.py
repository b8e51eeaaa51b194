"""Draw a run's figure in a second process, which loads Matplotlib while this one loads JAX."""

import contextlib
import io
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path


@contextlib.contextmanager
def background_plotter() -> Iterator[Callable[[Path], None]]:
    """A function, to call at most once, that draws a folder's overview and waits for it."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )

    def draw(folder: Path) -> None:
        child.communicate(json.dumps(str(folder)).encode())
        if child.returncode != 0:
            _draw(folder)  # again in this process, where the error can be seen

    with child:
        try:
            yield draw
        finally:
            child.kill()


def _draw(folder: Path) -> None:
    from rs_jax.reports.curves import write_overview
    from rs_jax.sweeps.results import load

    write_overview(load(folder))


def _serve() -> None:
    from rs_jax.reports import curves

    with curves.drawing():  # loads the fonts and the PNG writer
        curves.panel_grid(["-"], {})[0].savefig(io.BytesIO(), format="png", dpi=20)
    # If the parent dies, the pipe closes empty and this process ends too.
    if request := sys.stdin.read():
        _draw(Path(json.loads(request)))


if __name__ == "__main__":
    _serve()
    os._exit(0)  # the parent is waiting, and there is nothing to clean up
