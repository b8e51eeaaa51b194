"""A compilation cache that replaces a damaged entry, and is quiet where it cannot be written.

JAX writes an entry in place and never over another, so one that a kill cut short stays for good.
Its warning names the function and not the file, so only its own reader can tell which to remove.
"""

import contextlib
import functools
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache


@functools.cache
def replace_torn_entries() -> None:
    """For the rest of this process. A JAX whose cache works another way is left as it is."""
    cache: Any = compilation_cache
    try:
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
