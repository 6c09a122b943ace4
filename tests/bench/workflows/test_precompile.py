import gc

import psutil
import pytest

from bench.workflows import precompile as workflow
from estimators import warm_up


@pytest.fixture
def first_start(monkeypatch):
    """The kernels are then loaded from the cache, where a first start would compile them."""
    monkeypatch.setattr(workflow, "awaits_compiling", lambda kernel: True)
    earlier = set(psutil.Process().children())
    yield
    gc.unfreeze()
    assert gc.isenabled()
    assert set(psutil.Process().children()) <= earlier


def test_a_later_start_says_nothing_of_compiling():
    warm_up()
    said = []
    workflow.precompile(said.append)
    assert not said


def test_the_jobs_that_this_process_does_not_reach_are_done_by_another(first_start, monkeypatch):
    monkeypatch.setattr(workflow, "usable_cores", lambda: 2)
    started, start = [], workflow._start_other

    def start_and_finish(*arguments):
        started.append(start(*arguments))
        assert started[0].wait(250) == 0
        return started[0]

    monkeypatch.setattr(workflow, "_start_other", start_and_finish)
    said = []
    workflow.precompile(said.append)
    assert said == ["Only the first start has to compile.", "Compiling the rest ..."]


def test_ctrl_c_while_compiling_ends_the_other_process(first_start, monkeypatch):
    def interrupt(message):
        if "simulator" in message:
            raise KeyboardInterrupt

    monkeypatch.setattr(workflow, "usable_cores", lambda: 2)
    with pytest.raises(KeyboardInterrupt):
        workflow.precompile(interrupt)
