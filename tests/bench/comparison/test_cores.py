import threading

import numpy as np
import pytest

from bench.comparison import cores
from tests.bench.comparison.recordings import made_up
from tests.bench.comparison.test_comparison import estimates_of


@pytest.fixture(autouse=True)
def _three_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 3)


def test_a_block_shared_among_threads_gives_the_estimates_of_small_ones():
    samples, _ = made_up(steps=[(400, 0.0), (10, -5.0), (10, 3.0)])
    assert len(samples["time_s"]) > 4096
    np.testing.assert_equal(estimates_of(samples), estimates_of(samples, 1000))


def test_an_error_reaches_the_caller_and_leaves_no_thread():
    earlier = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        cores.on_all_cores(lambda x: 1 / x, [1, 0, 2, 3])
    assert set(threading.enumerate()) <= earlier
