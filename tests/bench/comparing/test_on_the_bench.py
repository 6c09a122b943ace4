"""References and users' estimators in whole runs, against the simulated cell's own state."""

import numpy as np
import pandas as pd
import pytest

import bench
from profiles import parse_profile
from tests.bench.comparing.test_own_estimators import plugin

PULSES = """
Repeat 6 times:
    Charge at 100 A for 20 s
    Discharge at 80 A for 24 s
Rest for 90 s
"""
SENSORS = {"rate_hz": 10, "initial_soc": 0.6, "current_offset_a": 0.5, "current_gain_error": 0.004}


def run(folder, **options):
    profile, table = parse_profile(PULSES, name="pulses"), {"simulation": SENSORS}
    return bench.run(
        profile, bench=table, cell="edlc-3000f", out=folder, speed="max", report=False, **options
    )


@pytest.mark.parametrize("reference", ["counted", "model"])
def test_the_band_holds_the_truth_and_the_closing_discharge_agrees(tmp_path, reference):
    result = run(tmp_path / "run", estimators="none", reference=reference, closing_discharge=True)
    truth = result.samples["true_charge_fraction"]
    error = (result.estimates["soc:reference"] - truth).abs()
    assert (error <= result.estimates["band:reference"]).mean() > 0.99
    assert result.summary["reference"]["band_max"] < 0.015
    audit = result.summary["reference"]["audit"]
    before = np.interp(audit["time_s"], result.samples["time_s"], truth)
    assert audit["passed"]
    assert audit["measured_soc"] == pytest.approx(before, abs=0.004)


def test_a_run_outlives_an_estimator_that_raises_and_replays_bit_for_bit(tmp_path):
    own = plugin(tmp_path, "raise RuntimeError('oops')")
    live = run(tmp_path / "run", estimators=["all", own], voltage_noise_v=0.002, initial_soc=0.8)
    assert (live.outcome, live.scores.loc["mine", "status"]) == ("completed", "failed")
    assert live.events.query("kind == 'estimator'")["label"].tolist() == ["mine"]
    again = bench.replay(live.folder, out=tmp_path / "again", report=False)
    expected = live.estimates.drop(columns=["soc:mine", "sigma:mine"])
    pd.testing.assert_frame_equal(again.estimates, expected, check_exact=True)
