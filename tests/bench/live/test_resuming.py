from unittest import mock

import numpy as np
import pytest

import bench
from bench.live import resuming

STEPS = "Repeat 2 times:\n  Charge at 2 A for 20 s\n  Rest for 5 s\nDischarge at 1 A until 5 mAh"
END_V = 2 + (80 - 18) / 100


def interrupted(rig, at_s, **keywords):
    result = rig.run(STEPS, faults=[{"fault": "daq-overflow", "at_s": at_s}], **keywords)
    assert result.outcome == "tripped"
    return result


@pytest.mark.parametrize("at_s", [0.5, 10, 23, 40, 60])
def test_the_profile_goes_on_where_it_stopped(rig, at_s):
    interrupted(rig, at_s)
    result = bench.resume(rig.folder, report=False)
    assert result.outcome == "completed"
    assert result.samples["voltage_v"].iloc[-3:].mean() == pytest.approx(END_V, abs=0.003)
    assert result.samples["step"].is_monotonic_increasing


def test_a_session_can_be_resumed_twice(rig):
    interrupted(rig, 10)
    with rig.watching([{"fault": "own-trip", "at_s": 25}]):
        assert bench.resume(rig.folder, report=False).outcome == "tripped"
    result = bench.resume(rig.folder, report=False)
    assert result.outcome == "completed"
    assert (result.events["kind"] == "gap").sum() == 2


def test_the_estimators_are_restored_as_a_replay_finds_them(rig, tmp_path):
    interrupted(rig, 30, estimators="coulomb,ukf,joint", initial_soc=0.2)
    result = bench.resume(rig.folder, report=False)
    again = bench.replay(rig.folder, out=tmp_path / "again", report=False)
    for label in ("coulomb", "ukf", "joint"):
        assert np.array_equal(result.estimates[f"soc:{label}"], again.estimates[f"soc:{label}"])
    assert result.estimates["soc:coulomb"].iloc[-1] == pytest.approx(0.2 + 62 / 200, abs=0.003)


def test_a_cell_at_another_voltage_needs_force(rig):
    interrupted(rig, 30)
    with mock.patch.object(resuming, "_where_it_stopped", lambda bench, *_: bench):
        with pytest.raises(bench.SafetyError, match=r"(?s)at 2\.?0* V.*--force"):
            bench.resume(rig.folder)
        assert bench.Result(rig.folder).outcome == "tripped"
        assert bench.resume(rig.folder, force=True, report=False).outcome == "completed"


def test_a_completed_session_is_not_resumed(rig):
    rig.run("Rest for 1 s")
    with pytest.raises(bench.InputError, match="nothing to resume"):
        bench.resume(rig.folder)
