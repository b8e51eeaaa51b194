"""Posteriors from finished runs and the evidence in them, as pure JAX functions."""

import lazy_loader as _lazy_loader

# Lazy, so that a stopping rule does not load SciPy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
