import threading

import numpy as np
import pytest

from bench.comparison import cores, estimator_set
from bench.comparison.comparison import Comparison
from bench.comparison.options import comparison_options
from tests.bench.comparison.recordings import CELL, in_blocks, made_up
from tests.bench.comparison.test_comparison import estimates_of


@pytest.fixture(autouse=True)
def _three_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 3)


def test_a_block_shared_among_threads_gives_the_estimates_of_small_ones():
    samples, _ = made_up(steps=[(400, 0.0), (10, -5.0), (10, 3.0)])
    assert len(samples["time_s"]) > 4096
    np.testing.assert_equal(estimates_of(samples), estimates_of(samples, 1000))


@pytest.mark.parametrize(("rate_hz", "shared_blocks"), [(10, 0), (1e9, 1)])
def test_in_real_time_other_cores_are_taken_only_when_one_falls_behind(
    monkeypatch, rate_hz, shared_blocks
):
    shared = []
    monkeypatch.setattr(estimator_set, "on_all_cores", lambda *job: shared.append(job) or map(*job))
    samples, _ = made_up(steps=[(1000, 0.0)])
    samples["time_s"] = np.arange(len(samples["time_s"])) / rate_hz
    comparison = Comparison(CELL, comparison_options(estimators="coulomb,ekf"), live=True)
    for block in in_blocks(samples, 5000):
        comparison.process(block)
    assert len(shared) == shared_blocks


def test_an_error_reaches_the_caller_and_leaves_no_thread():
    earlier = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        cores.on_all_cores(lambda x: 1 / x, [1, 0, 2, 3])
    assert set(threading.enumerate()) <= earlier
