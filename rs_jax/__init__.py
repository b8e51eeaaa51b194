"""Bayesian ranking and selection on JAX.

The supported interface is what `__init__.pyi` lists. Each name loads on first use, so that the
command line starts quickly.
"""

import lazy_loader as _lazy_loader

from rs_jax.collector import paused as _paused

__version__ = "0.1.0"
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_load_first, _loaded = _paused()(_load), set[str]()


def __getattr__(name: str) -> object:
    if name in _loaded or name not in __all__:
        return _load(name)
    _loaded.add(name)
    return _load_first(name)
