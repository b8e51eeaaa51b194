"""JAX settings for the command line. The library itself changes none."""

import contextlib
import math
import os
from pathlib import Path

import jax

from rs_jax.compiling.disk_cache import replace_torn_entries
from rs_jax.machine import usable_cores

# Threads on one device beat a device for each core, where every chunk waits for the slowest. But
# each thread spends about a twelfth of its time in Python, so many of them would queue there.
_CORES_PER_DEVICE = 8


def configure_jax(*, cpu_only: bool = False) -> None:
    """Turn on float64, enough CPU devices, and the compilation cache."""
    if cpu_only:
        # JAX starts all its back ends at once, and so would hold a GPU that the user's program
        # needs. Any variable that names a platform is meant for that program, and stays.
        jax.config.update("jax_platforms", "cpu")
        jax.config.update("jax_platform_name", "cpu")
    jax.config.update("jax_enable_x64", True)
    if "JAX_NUM_CPU_DEVICES" not in os.environ:
        jax.config.update("jax_num_cpu_devices", math.ceil(usable_cores() / _CORES_PER_DEVICE))
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(RuntimeError):  # a container's user may have no home
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rs-jax"
            jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if not jax.config.values["jax_raise_persistent_cache_errors"]:
        replace_torn_entries()
