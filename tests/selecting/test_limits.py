"""Executors that cancel or crash, absurd sizes, and names that could steer a terminal."""

import itertools
import os
import tracemalloc
from concurrent import futures

import numpy as np
import pytest
from selecting.toy import options, simulator

import rs_jax as rs


class Cancelling(futures.ThreadPoolExecutor):
    def __init__(self, way, is_cancelled):
        super().__init__(2)
        self.way, self.cancels = way, map(is_cancelled, itertools.count())

    def submit(self, job):
        if not next(self.cancels):
            return super().submit(job)
        future = futures.Future()
        future.cancel() if self.way == "cancel" else future.set_exception(futures.CancelledError())
        return future


@pytest.mark.parametrize("way", ["cancel", "raise"])
def test_a_cancelled_run_is_made_again_unless_that_never_ends(way, tmp_path):
    given = options("race", 30) | {"checkpoint": tmp_path / "runs"}
    with Cancelling(way, lambda n: n > 9) as pool, pytest.raises(rs.InputError, match="cancelled"):
        rs.select_best(simulator, list("abc"), **given, executor=pool)
    with Cancelling(way, lambda n: n % 3) as pool:
        verdict = rs.select_best(simulator, list("abc"), **given, executor=pool)
    assert verdict.sample_counts.sum() == 30 and not verdict.failure_counts.any()


class Crashing(futures.ThreadPoolExecutor):
    """As in a process pool, a run of x takes down all that are under way, and the pool."""

    def __init__(self, is_broken=False):
        super().__init__(3)
        self.is_broken = is_broken

    def submit(self, job):
        self.is_broken |= getattr(job, "args", "-")[0] == "x"
        return super().submit(self.run, job)

    def run(self, job):
        futures.wait([futures.Future()], 0.01)
        if self.is_broken:
            raise futures.BrokenExecutor("a worker died")
        return job()


@pytest.mark.parametrize("on_error", ["skip", "raise"])
def test_only_a_run_that_crashes_alone_is_blamed(on_error, tmp_path):
    given = options("race", 9) | {"checkpoint": tmp_path / "runs", "on_error": on_error}
    for attempt in range(30):
        with Crashing(is_broken=attempt in (1, 2)) as pool:
            try:
                verdict = rs.select_best(simulator, list("abx"), **given, executor=pool)
                break
            except futures.BrokenExecutor as error:
                assert "repeat the call" in error.__notes__[-1]
    assert verdict.dropped == ("x",) and not verdict.failure_counts.any() and attempt > 5


@pytest.mark.parametrize(
    "given",
    [
        *({"method": m, "pilot": n} for m in ("race", "paired") for n in (2 * 10**7, 10**30)),
        {"method": "paired", "pilot": 2 * 10**7, "observations": [(0, 1.0)]},
        {"method": "linear", "features": [0, 1, 2], "pilot": 10**8},
        {"features": [0, 1, 2], "pilot": 10**8, "budget": 10**9},
        *({"alternatives": many} for many in (range(10**7), range(10**30), itertools.count())),
        {"alternatives": range(10**10), "budget": 2 * 10**9},
        {"instances": range(10**12)},
        {"budget": 10**12},
    ],
    ids=lambda given: f"{given}"[:60],
)
def test_an_absurd_size_is_refused_before_it_is_built(given):
    tracemalloc.start()
    with pytest.raises(rs.InputError, match=r"budget|pilot|the most"):
        rs.Selector(**{"alternatives": range(3), "budget": 100} | given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize("method", ["halving", "race", "paired"])
def test_a_generous_budget_costs_no_memory(method):
    given = options(method) | {"probability": 0.95}
    clear = lambda name, seed: 10 * ord(name) + simulator(name, seed)  # noqa: E731
    rs.select_best(clear, list("abc"), **given)  # it compiles
    tracemalloc.start()
    verdict = rs.select_best(clear, list("abc"), **given | {"budget": 10**8})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert verdict.best == "c" and peak < 3e6


@pytest.mark.parametrize("odd", ["\x1b[2J", "\x9b2J", "\r", "\u202e", os.fsdecode(b"\xe9")])
def test_a_name_is_kept_as_it_is_and_printed_inert(odd, tmp_path):
    names, path = [f"a{odd}", f"b{odd}"], tmp_path / "runs"
    verdict = rs.select_best(lambda name, seed: ord(name[0]), names, 8, checkpoint=path)
    assert rs.compare(path).names == verdict.names == tuple(names)
    with pytest.raises(rs.InputError) as caught:
        rs.compare(dict(zip(names, [[1, np.inf], [1, 2]], strict=True)))
    for text in (str(verdict), repr(verdict), str(caught.value)):
        assert odd not in text and ascii(odd)[1:-1] in text
