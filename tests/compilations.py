import contextlib
import threading

import jax

_watchers = []


def _notice(event, duration, **_):
    if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
        for seen in _watchers:
            seen.append(event)


jax.monitoring.register_event_duration_secs_listener(_notice)


@contextlib.contextmanager
def count_compilations():
    """A list that gains an entry for each program that JAX lowers, cached on disk or not."""
    for thread in threading.enumerate():  # an earlier selection may have left one at work
        if thread.name == "rs-jax compiler":
            thread.join()
    _watchers.append(seen := [])
    try:
        yield seen
    finally:
        _watchers.pop()
