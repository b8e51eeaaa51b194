"""Two additions to JAX's compilation cache: entries found without tracing, and repair.

JAX names an entry by its lowered program, so a filled cache still costs all the tracing. An `Entry`
is named by the code and the shapes that the program would come from. It lives among JAX's own, in
their format and under their limit of size, and its name holds all the versions that matter.
"""

import contextlib
import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jaxlib
import numpy as np

from rs_jax.compiling.forms import TESTED_JAXLIB
from rs_jax.compiling.snapshot import snapshot


def _internals() -> Any:
    """Looked up late, so that no import fails on a JAX that has moved them."""
    return jax._src  # type: ignore[attr-defined]


@functools.cache
def _own_source() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class Entry(NamedTuple):
    key: str
    devices: tuple[Any, ...]

    @classmethod
    def of(cls, origin: Any, devices: tuple[Any, ...]) -> Self | None:
        """The entry of the program that `origin` decides, or None if there is no cache to use."""
        settings, inside, backend = jax.config.values, _internals(), devices[0].client
        if not (
            settings["jax_compilation_cache_dir"]
            and backend.platform == "cpu"  # what lowering sets up for a GPU is untested
            and jaxlib.__version__ in TESTED_JAXLIB
            and inside.compilation_cache.is_cache_used(backend)
        ):
            return None
        # The files hold what no function leads to, and the snapshot sees what was patched since.
        code = _own_source(), snapshot(origin, own_code=True).digest
        versions = [module.__version__ for module in (jax, eqx, np)]
        with inside.interpreters.mlir.make_ir_context():
            empty = inside.lib.mlir.ir.Module.parse("module @rs_jax {}")
        options = inside.compiler.get_compile_options(1, len(devices), backend=backend)
        machine = inside.compilation_cache.get_cache_key(empty, np.array(devices), options, backend)
        name = repr((code, versions, machine, [device.id for device in devices]))
        return cls(f"rs_jax-{hashlib.sha256(name.encode()).hexdigest()}", devices)

    def load(self) -> Callable[[Sequence[jax.Array]], list[list[jax.Array]]] | None:
        """A function from all the placed arguments to each result's part on each device."""
        inside, executable, calls_lapack = _internals(), None, False
        place = self.devices[0].client, inside.lib.xla_client.DeviceList(self.devices)
        with contextlib.suppress(Exception):  # whatever is wrong with it, compiling cures
            read = inside.compilation_cache.get_executable_and_time
            executable, calls_lapack = read(self.key, None, *place)
        if executable is None:
            return None
        if calls_lapack:  # lowering would have done this, and the process crashes without it
            inside.lib.lapack._lapack.initialize()
        return lambda arrays: executable.execute_sharded(
            arrays
        ).disassemble_into_single_device_arrays()  # type: ignore[union-attr]

    def fill(self, compile_it: Callable[[], Any]) -> Any:
        """Compile, and keep the result under this name in place of JAX's."""
        inside = _internals()
        with inside.config.persistent_cache_min_compile_time_secs(math.inf):
            compiled = compile_it()
        # Loading LAPACK is slow, so the place of JAX's compile time says whether there is need.
        calls_lapack = "custom-call" in compiled.as_text()
        executable = compiled.runtime_executable()
        with contextlib.suppress(OSError):
            inside.compilation_cache.put_executable_and_time(
                self.key, "rs_jax", executable, self.devices[0].client, int(calls_lapack)
            )
        return compiled


@functools.cache
def replace_torn_entries() -> None:
    """From now on, replace a damaged entry, and be quiet where the cache cannot be written.

    JAX writes an entry in place and never over another, so one that a kill cut short stays for
    good. Its warning names the function and not the file, so only its own reader can tell which to
    remove. A JAX whose cache works another way is left as it is.
    """
    try:
        cache = _internals().compilation_cache
        read, write = cache.get_executable_and_time, cache.put_executable_and_time
    except AttributeError:
        return

    def read_or_remove(key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return read(key, *arguments, **options)
        except OSError:
            return None, None
        except Exception:
            if cache._cache is None:
                raise  # a setting is wrong, and JAX's warning says which
        # JAX now compiles and writes the entry. If another process was still writing this one,
        # that goes on into the removed file, and no more than one compilation is lost.
        with contextlib.suppress(OSError):
            Path(jax.config.values["jax_compilation_cache_dir"], f"{key}-cache").unlink()
        return None, None

    def write_if_possible(*arguments: Any, **options: Any) -> None:
        with contextlib.suppress(OSError):
            write(*arguments, **options)

    cache.get_executable_and_time, cache.put_executable_and_time = read_or_remove, write_if_possible
