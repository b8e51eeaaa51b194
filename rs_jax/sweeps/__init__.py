"""Experiments from a config: run them, resume them, load their results and report on them."""

import lazy_loader as _lazy_loader

# Lazy, so that reading results loads no JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
