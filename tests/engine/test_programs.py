"""Programs are shared between methods, and come back from the disk without being traced."""

import json
import os
import subprocess
import sys

import jax
import jaxlib
import numpy as np
import pytest
from compilations import count_compilations

import rs_jax as rs
from rs_jax.compiling import forms
from rs_jax.engine.devices import Traced
from rs_jax.engine.plan import _even_lanes, plan_blocks
from rs_jax.engine.programs import Stages
from rs_jax.engine.scan import Experiment
from rs_jax.engine.streams import streams_from

RUN = """
import json, jax, rs_jax as rs
from rs_jax.cli.setup import configure_jax
from rs_jax.policies import bandits

configure_jax()
jax.config.update("jax_disable_most_optimizations", True)
problem, key, lowered = rs.problems.random_instances(3), jax.random.key(0), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **more: lowered.append(event) if "jaxpr_to_mlir" in event else None
)
method = "ucb_e"
{change}
result = rs.simulate(problem, method, key=key, steps=130, replications=6)
print(json.dumps([len(lowered), result.sample_counts.tolist(), result.opportunity_cost.tolist()]))
"""


@pytest.fixture
def run(tmp_path):
    if jaxlib.__version__ not in forms.TESTED_JAXLIB:
        pytest.skip("only JAX's own cache serves this release")

    def run(change="", devices=1):
        settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_NUM_CPU_DEVICES": str(devices)}
        command = [sys.executable, "-c", RUN.format(change=change)]
        lowered, *result = json.loads(subprocess.check_output(command, env=os.environ | settings))
        return lowered, result

    return run


def test_a_stored_program_serves_any_numbers_and_no_other_code(run):
    (compiled, first), again = run(), run()
    assert compiled == 2 and again == (0, first)
    lowered, greedy = run("method = rs.Method.named(method, exploration=1e-30)")
    assert lowered == 0 and greedy != first
    lowered, patched = run("bandits.safe_sqrt = lambda x: 0 * x")
    assert lowered > 0 and patched == greedy


def test_a_stored_program_finds_lapack(run):
    first = run("method = 'screened_rounds'")[1]
    assert run("method = 'screened_rounds'") == (0, first)


def test_on_two_devices_a_damaged_program_is_replaced(run, tmp_path):
    first = run(devices=2)[1]
    entry = max(tmp_path.glob("rs_jax-*"), key=os.path.getsize)
    entry.write_bytes(entry.read_bytes()[:999])
    assert [run(devices=2), run(devices=2)] == [(1, first), (0, first)]


def test_methods_with_one_prior_share_the_pilots_program_and_pilots_the_steps():
    problem, sizes = rs.problems.slippage(11), {"steps": 3, "replications": 5}
    key = jax.random.key(0)
    rs.simulate(problem, "equal", key=key, **sizes)
    for method, pilot in (("ucb_e", 10), ("ucb_e", 3)):
        with count_compilations() as compiled:
            rs.simulate(problem, method, key=key, pilot=pilot, **sizes)
        assert len(compiled) == 1


def test_without_the_hints_a_stored_value_is_still_kept_apart():
    problem, streams = rs.problems.slippage(3), streams_from(jax.random.key(0))
    stages = Stages(Experiment(problem, rs.Method.named("equal"), None, streams, np.int32(5)), 2)
    with forms.setting("unhinted"):
        plan = plan_blocks(problem, 8, 2, jax.devices()[:1], None)
        program = Traced(stages.under(plan)[0][0], plan).lower()().as_text()
    assert " opt-barrier(" in program and "inlineable" not in program


def test_smaller_blocks_are_taken_only_to_spare_padding():
    # Blocks of 96 would run 576 lanes on one worker for its 500 replications.
    assert [_even_lanes(count, 2, 96) for count in (1000, 960, 10**6, 3)] == [64, 96, 96, 2]
