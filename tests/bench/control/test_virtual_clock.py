"""The virtual clock skips waits, and must change nothing else."""

import numpy as np
import pytest

from instruments.simulation import server
from tests.bench.rigs import Rig

# The ideal 100 F capacitor starts at 2 V, and each value takes 0.1 V or less off it.
WAVEFORM = "Follow values in A every 10 s between 1 V and 3 V:\n  -0.2 -1 -0.5"


def test_a_run_repeats_exactly_whenever_the_simulators_thread_wakes(tmp_path, monkeypatch):
    runs = []
    for tick_s in (0.0002, 10.0):
        monkeypatch.setattr(server, "TICK_S", tick_s)
        rig = Rig(tmp_path / str(tick_s))
        slow = {"daq": False, "meter_refresh_s": 0.3, "command_s": 0.03, "chamber": False}
        runs.append(rig.simulate("Discharge at 0.2 A for 200 s", **slow).samples)
    assert runs[0].equals(runs[1])


def test_far_above_its_floor_a_waveform_is_followed_exactly_in_long_ticks(rig):
    result = rig.simulate("Rest for 5 min\n" + WAVEFORM, rate_hz=10)
    current_a = result.samples["current_a"][result.samples["step"] == 2]
    assert np.allclose(current_a, np.repeat([-0.2, -1, -0.5], 100), atol=0.03)
    assert result.session.manifest["timing"]["ticks"] < 50


def test_a_floor_that_is_approached_from_far_above_is_held(rig):
    result = rig.simulate("Discharge at 5 A to 1.1 V for 60 s", rate_hz=10)
    assert (result.outcome, result.cause) == ("completed", "")
    assert result.samples["voltage_v"].min() == pytest.approx(1.1, abs=0.01)


def test_a_units_own_fault_is_found_after_many_switchings(rig):
    steps = "Repeat 30 times:\n  Charge at 1 A for 1 s\n  Discharge at 1 A for 1 s"
    result = rig.simulate(steps, faults=[{"fault": "error-queue", "at_s": 50}], rate_hz=10)
    assert "error queue" in result.cause
    assert result.events["time_s"][result.events["kind"] == "trip"].item() < 51
