"""Termination conditions in closed loop, against closed forms for an OCV source with ESR."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.profiles.rig import EATON, LITHIUM, SMALL, Rig


def feed(text, *, voltage_v=3.7, current_a=0.0, temperature_c=25.0, rate_hz=10, samples=None):
    """Play made-up samples one by one; return the index at which the profile ended, or None."""
    columns = np.broadcast_arrays(voltage_v, current_a, temperature_c, np.zeros(samples or 1))
    sequencer = Rig(LITHIUM, tick_s=1 / rate_hz).load(text).sequencer
    for n in range(len(columns[0])):
        sample = [np.array([column[n]], dtype=float) for column in columns[:3]]
        sequencer.update(np.array([n / rate_hz]), *sample, soc=0.5)
        if sequencer.done:
            return n
    return None


@pytest.mark.parametrize(
    ("rate_hz", "tick_s", "late_ticks"),
    [(10, 0.1, 0), (10, 0.1, 1), (100, 0.01, 2), (1000, 0.05, 1), (20000, 0.01, 1)],
)
@pytest.mark.parametrize("level", [0.3, 0.41, 0.52])
def test_fast_supercapacitor_stops_just_short_of_its_limits(rate_hz, tick_s, late_ticks, level):
    # 0.4 V/s: at 10 S/s a single sample is 1.3 % of the rated voltage.
    rig = Rig(SMALL, level, rate_hz, tick_s, late_ticks=late_ticks)
    rig.run("Charge at 10 A until 2.9 V\nDischarge at 10 A until 1 V")
    reaction_v = 0.4 * tick_s * (1 + late_ticks) + 1e-9
    assert 2.9 - reaction_v <= rig.voltage_v.max() <= 2.9 + 1e-9
    assert 1 - 1e-9 <= rig.voltage_v[rig.current_a < 0].min() <= 1 + reaction_v


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("rate_hz", [10, 100, 5000])
def test_noisy_module_ends_within_a_fifth_of_a_percent(rate_hz, seed):
    rig = Rig(EATON, 0.88, rate_hz, max(0.01, 1 / rate_hz), noise_v=0.02, seed=seed)
    rig.run("Charge at 86 A until 48.6 V")
    assert rig.voltage_v.max() == pytest.approx(48.6, rel=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_cutoff_a_slow_charge_early(seed):
    # The first sample past the level would come three deviations, 6 mV, early.
    rig = Rig(LITHIUM, 0.49, 10, 0.1, noise_v=0.002, seed=seed, leaps=True)
    rig.run("Charge at 0.1 A until 3.71 V")
    assert rig.voltage_v[-1] == pytest.approx(3.71, abs=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_cut_a_taper_short(seed):
    rig = Rig(LITHIUM, 0.995, 10, 0.1, noise_a=0.01, seed=seed, leaps=True)
    rig.run("Hold at 4.2 V until 50 mA")
    assert rig.current_a[-1] == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("place", range(1, 20))
@pytest.mark.parametrize("stray_v", [4.3, 0.0, math.nan])
def test_one_outlier_does_not_end_a_step(place, stray_v):
    voltage_v = 3.9 + 1e-4 * np.arange(30)
    voltage_v[place] = stray_v
    assert feed("Charge at 1 A until 4 V", voltage_v=voltage_v, current_a=1) is None


def test_one_stray_sample_as_a_step_begins_does_not_skip_it():
    voltage_v = [3.9] * 10 + [4.05] + [3.9] * 10
    text = "Rest for 1 s\nCharge at 1 A until 4 V"
    assert feed(text, voltage_v=voltage_v) is None


def test_step_is_skipped_on_a_cell_that_is_already_too_warm():
    assert feed("Charge at 1 A until 40 °C", temperature_c=45) == 0


def test_sudden_knee_is_stopped_short_of_the_level():
    voltage_v = 3.2 - 1e-3 * np.arange(40) - 0.05 * np.maximum(np.arange(40) - 30.5, 0)
    ended = feed("Discharge at 1 A until 3.05 V", voltage_v=voltage_v, current_a=-1)
    assert voltage_v[ended + 1] < 3.05 < voltage_v[ended]


def test_two_samples_past_the_level_cutoff_a_quiet_step():
    voltage_v = [3.9] * 20 + [4.01] * 10
    assert feed("Charge at 1 A until 4 V", voltage_v=voltage_v, current_a=1) == 21


def test_hold_waits_for_a_slow_supply_to_come_up():
    current_a = [0.0] * 40 + [1.0] * 10 + [0.01] * 10
    voltage_v = [4.0] * 40 + [4.2] * 20
    assert feed("Hold at 4.2 V until 50 mA", voltage_v=voltage_v, current_a=current_a) == 51


def test_hold_on_a_full_cell_ends_after_the_start_up_time():
    assert feed("Hold at 4.2 V until 50 mA", voltage_v=4.2, samples=50) in (20, 21)


def test_cc_cv_tapers_with_the_time_constant_of_the_cell():
    rig = Rig(SMALL, level=0.5, rate_hz=1000).run("Charge at 5 A to 2.7 V until 0.1 A")
    constant_s = 25 * (2.7 - 5 * 0.025 - 1.5) / 5
    taper_s = 25 * 0.025 * math.log(5 / 0.1)
    assert rig.ended[0]["duration_s"] == pytest.approx(constant_s + taper_s, abs=0.03)
    assert rig.voltage_v.max() <= 2.7 + 1e-9


def test_resistance_step_decays_exponentially():
    rig = Rig(SMALL, level=0.9).run("Discharge at 0.475 Ohm until 1.5 V")
    expected_s = 25 * 0.5 * math.log(2.7 * 0.95 / 1.5)
    assert rig.ended[0]["duration_s"] == pytest.approx(expected_s, abs=0.03)


@pytest.mark.parametrize("leaps", [False, True])
def test_charge_cutoff_moves_that_charge(leaps):
    rig = Rig(EATON, leaps=leaps).run("Discharge at 72 A until 100 mAh")
    assert rig.current_a.sum() / 100 == pytest.approx(-360, abs=0.5)
    assert rig.ended[0]["charge_ah"] == pytest.approx(-0.1, rel=2e-3)


def test_energy_cutoff_at_constant_power_takes_energy_over_power():
    rig = Rig(EATON).run("Charge at 1.8 kW until 2 Wh")
    assert rig.ended[0]["duration_s"] == pytest.approx(4, abs=0.015)


def test_soc_cutoff_uses_the_callers_soc():
    rig = Rig(LITHIUM, rate_hz=10, tick_s=0.1, leaps=True).run("Discharge at 1C until 20 % SoC")
    assert rig.level == pytest.approx(0.2, abs=1e-4)


def test_the_first_of_several_conditions_is_named():
    rig = Rig(EATON, leaps=True).run("Charge at 80 A for 1 h or until 48 V or 0.1 Ah")
    assert rig.ended[0]["reason"] == "0.1 Ah"


def test_temperature_cutoff_fires_as_the_cell_cools_through_it():
    time_s = np.arange(300.0)
    noise_c = np.random.default_rng(0).normal(0, 0.05, 300)
    temperature_c = 25 + 10 * np.exp(-time_s / 100) + noise_c
    ended_s = feed("Rest until below 27 °C", temperature_c=temperature_c, rate_hz=1)
    assert ended_s == pytest.approx(100 * math.log(5), abs=10)


@pytest.mark.parametrize(("noise_v", "resolution_v"), [(0, 1e-9), (5e-4, 1e-9), (0, 1e-3)])
def test_slope_cutoff_waits_for_a_relaxation_to_flatten(noise_v, resolution_v):
    # The slope of this relaxation is 1 mV/min at 300 ln 10 = 691 s.
    voltage_v = 3.7 - 0.05 * np.exp(-np.arange(2000) / 300)
    voltage_v += np.random.default_rng(1).normal(0, noise_v, 2000)
    voltage_v = np.round(voltage_v / resolution_v) * resolution_v
    assert 691 <= feed("Rest until 1 mV/min", voltage_v=voltage_v, rate_hz=1) <= 1200


def test_rising_slope_cutoff_finds_the_knee_through_noise():
    rig = Rig(LITHIUM, 0.05, 10, 0.1, noise_v=5e-4)
    rig.run("Discharge at 1C until dV/dt above 3 mV/s or 2.5 V")
    assert rig.ended[0]["reason"] == "dV/dt above 3 mV/s"
    assert 0.025 < rig.level < 0.03


def test_gentler_step_to_the_same_voltage_is_not_skipped():
    rig = Rig(replace(SMALL, resistance_ohm=0), resistance_ohm=0.025, noise_v=1e-3)
    rig.run("Discharge at 10 A until 1 V\nDischarge at 1 A until 1 V")
    assert rig.ended[1]["duration_s"] == pytest.approx(9 * 0.025 * 25, rel=0.05)


def test_pulse_that_would_jump_out_of_the_window_is_skipped():
    # The rating promises a drop of 0.43 V, and the cell's is 4.3 V.
    rig = Rig(EATON, level=0.1, resistance_ohm=0.05)
    rig.run("Charge at 20 A for 1 s\nRest for 1 s\nDischarge at 86 A for 5 s or until 24.3 V")
    assert rig.current_a.min() == 0
    assert len(rig.of_kind("skip")) == 1
