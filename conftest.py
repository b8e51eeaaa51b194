"""Settings for the tests and the docstrings' examples."""

import os

import jax
import pytest

# With XLA_FLAGS set and empty, every test runs XLA as users do. A tuned kernel can go wrong only
# then, so test_optimised.py runs these files that way in place of the suite.
_AS_USERS = os.environ.get("XLA_FLAGS") == ""
collect_ignore = [
    f"tests/kernels/test_{name}.py"
    for name in ("best_gain", "forms", "random", "screening")
    if not _AS_USERS
]

# Compiling is most of the tests' time, and these halve it. The test of several devices and
# the install check run XLA as users do. A flag that XLA no longer knows would abort it.
if jax.__version_info__ < (0, 11):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_backend_optimization_level=1 --xla_cpu_use_fusion_emitters=false "
        "--xla_cpu_parallel_codegen_split_count=1",
    )

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

# These tests do enough arithmetic to repay an optimising compilation. The rest skip it.
_HEAVY = (
    "simulate",
    "choosing",
    "simulators",
    "metamodel",
    "assessment",
    "input_",
    "examples",
    "value",
    "compare",
)


@pytest.fixture(autouse=True)
def _optimise_only_heavy_tests(request):
    is_heavy = any(part in request.path.name for part in _HEAVY)
    jax.config.update("jax_disable_most_optimizations", not (is_heavy or _AS_USERS))
