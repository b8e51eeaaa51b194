"""Importing and tracing make many objects and little garbage, so collecting then is a waste."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """The collector is left as it was found, and no object is kept from it."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # this ages the new objects without a pass over them
            gc.freeze()
            gc.unfreeze()
        gc.enable()
