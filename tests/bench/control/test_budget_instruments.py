"""Healthy runs on instruments that behave as cheap ones do, with no help from the bench file."""

from unittest import mock

import numpy as np
import pytest

import bench
from estimators import Circuit, preset_cell
from instruments.power.accuracy import AccuracyTable
from instruments.simulation import SimulatedBench
from profiles import parse_profile
from tests.bench.rigs import NMC, SMALL_CAPACITOR, edited, warnings_of


@pytest.fixture
def no_data_sheets():
    def unit_config(simulator, role, make=SimulatedBench.unit_config, **changes):
        return make(simulator, role, accuracy=AccuracyTable(), **changes)

    with mock.patch.object(SimulatedBench, "unit_config", unit_config):
        yield


def assert_completed(result):
    assert (result.outcome, result.cause) == ("completed", "")


def widths_s(rig, flowing):
    """How long each stretch lasted in which the true current met the condition."""
    edges = np.flatnonzero(np.diff(flowing(rig.truth["current_a"]), prepend=False, append=False))
    return (edges[1::2] - edges[::2]) / rig.simulator.config.rate_hz


def test_a_supply_charges_at_its_full_rating(rig, no_data_sheets):
    result = rig.simulate(
        "Charge at 3 A for 3 s", SMALL_CAPACITOR, supply_rating_a=3, setpoint_offset_a=0.016
    )
    assert_completed(result)
    assert rig.truth["current_a"].max() == pytest.approx(3.016)


@pytest.mark.parametrize("daq", [True, False])
@pytest.mark.parametrize("error_v", [-0.018, -0.012, 0.012])
def test_a_charge_reaches_its_voltage_despite_the_supplys_error(rig, no_data_sheets, error_v, daq):
    inexact = {"setpoint_offset_v": error_v, "setpoint_resolution_v": 0.01, "daq": daq}
    assert_completed(rig.simulate("Charge at 1 A until 2.7 V", SMALL_CAPACITOR, **inexact))
    assert 2.68 < rig.truth["voltage_v"].max() < 2.727


@pytest.mark.parametrize("error_v", [-0.02, 0.02])
def test_a_hold_is_corrected_to_the_benchs_voltmeter(rig, error_v):
    inexact = {"setpoint_offset_v": error_v, "setpoint_resolution_v": 0.01, "initial_soc": 0.9}
    assert_completed(rig.simulate("Charge at 1C to 4.2 V until C/20", NMC, **inexact))
    charging = rig.truth[rig.truth["current_a"] > 0.1]
    assert charging["voltage_v"].iloc[-1] == pytest.approx(4.2, abs=0.011)


def test_an_over_voltage_protection_that_is_half_a_volt_off_does_not_trip(rig):
    assert_completed(rig.simulate("Charge at 3 A until 2.7 V", SMALL_CAPACITOR, ovp_offset_v=-0.5))


@pytest.mark.parametrize("control", [{}, {"lead_resistance_ohm": 0.03}], ids=["assumed", "given"])
def test_over_voltage_protection_at_the_terminals_allows_for_the_leads(rig, control):
    leads = {"ovp_at_terminals": True, "lead_resistance_ohm": 0.03, "initial_soc": 0.85}
    assert_completed(rig.simulate("Charge at 1C to 4.2 V until C/5", NMC, control=control, **leads))


def test_a_loads_cut_off_allows_for_leads_that_nobody_declared(rig):
    leads = {"remote_sense": False, "lead_resistance_ohm": 0.04, "initial_soc": 0.1}
    assert_completed(rig.simulate("Discharge at 1C until 3 V", NMC, **leads))
    assert rig.truth["voltage_v"].min() == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize("daq", [True, False])
@pytest.mark.parametrize(
    "wiring",
    [
        {"supply_blind_when_off": True},
        {"diode_drop_v": 0.45},
        {"diode_drop_v": 0.45, "remote_sense": False},
    ],
    ids=["blind", "diode, remote sense", "diode"],
)
def test_a_supply_that_reads_nothing_while_off_charges_the_cell(rig, wiring, daq):
    steps = "Charge at 1 A to 2.7 V until 50 mA\nDischarge at 1 A for 2 s"
    assert_completed(rig.simulate(steps, SMALL_CAPACITOR, daq=daq, **wiring))
    assert rig.truth["voltage_v"].max() == pytest.approx(2.7, abs=0.02)


def test_an_idle_ammeters_flicker_is_no_current(rig, no_data_sheets):
    steps = "Charge at 0.5 A for 3 s\nRest for 20 s\nDischarge at 0.5 A for 3 s\nRest for 20 s"
    cell = edited(SMALL_CAPACITOR, current_max_a=0.5)
    result = rig.simulate(steps, cell, daq=False, meter_flicker_a=0.011, load_rating_a=40)
    assert_completed(result)
    assert result.session.manifest["outputs_off_confirmed"]
    assert result.samples["current_a"][result.samples["step"] == 2].iloc[3:].abs().max() == 0


@pytest.mark.parametrize("refresh_s", [0.2, 1.1])
def test_slow_meters_neither_look_frozen_nor_let_the_cell_pass_its_limits(rig, refresh_s):
    steps = "Repeat 2 times:\n  Charge at 3 A until 2.7 V\n  Discharge at 3 A until 1.35 V"
    slow = {"daq": False, "meter_refresh_s": refresh_s, "command_s": 0.02}
    assert_completed(rig.simulate(steps, SMALL_CAPACITOR, **slow))
    assert 1.323 < rig.truth["voltage_v"].min() < 1.42
    assert 2.62 < rig.truth["voltage_v"].max() < 2.727


def test_a_load_holds_a_voltage_steadily_through_a_slow_meter(rig):
    slow = {"daq": False, "meter_refresh_s": 1.1, "initial_soc": 0.55}
    assert_completed(rig.simulate("Hold at 3.65 V for 10 min", NMC, **slow))
    settled = rig.truth.loc[120:590]
    assert settled["voltage_v"].between(3.645, 3.655).all()
    assert settled["current_a"].diff(100).min() > -0.03  # It only ever tapers.


PULSES = """Repeat 4 times:
    Charge at 1 A for 1 s
    Rest for 3 s
    Discharge at 1 A for 1 s
    Rest for 3 s"""


@pytest.mark.parametrize(
    "slow",
    [
        {"command_s": 0.02},
        {"command_s": 0.1},
        {"command_s": 0.25},
        {"latency_s": 0.3},
        {"command_s": 0.05, "daq": False},
    ],
    ids=str,
)
def test_pulses_and_rests_last_as_long_as_asked(rig, slow):
    assert_completed(rig.simulate(PULSES, SMALL_CAPACITOR, **slow))
    assert widths_s(rig, lambda current_a: current_a.abs() > 0.5) == pytest.approx(
        [1] * 8, abs=0.03
    )
    rests_s = widths_s(rig, lambda current_a: current_a.abs() < 0.5)[1:-1]
    assert rests_s == pytest.approx([3] * 7, abs=0.1)


def test_samples_carry_the_number_of_the_step_whose_current_they_show(rig):
    samples = rig.simulate(PULSES, SMALL_CAPACITOR, command_s=0.2).samples
    pulse = samples[samples["step"] == 3]
    assert pulse["current_a"].mean() == pytest.approx(-1, abs=0.03)
    assert len(pulse) == pytest.approx(100, abs=3)


def test_a_pulse_that_is_too_short_for_the_bench_is_warned_of_first_and_then_measured(rig):
    tables = {"simulation": {"command_s": 0.3}}
    steps = "Charge at 1 A for 0.2 s\nRest for 5 s"
    found = bench.check(bench=tables, cell=SMALL_CAPACITOR, profile=parse_profile(steps))
    assert any("line 1" in each and "is shorter than" in each for each in found["warnings"])
    told = warnings_of(rig.simulate(steps, SMALL_CAPACITOR, command_s=0.3))
    [width_s] = widths_s(rig, lambda current_a: current_a > 0.5)
    assert float(told.partition("lasted ")[2].split()[0]) == pytest.approx(width_s, abs=0.31)


@pytest.mark.parametrize("slow", [{"command_s": 0.3}, {"latency_s": 0.3}], ids=str)
def test_a_slow_load_is_stopped_before_the_trip_level(rig, slow):
    assert_completed(rig.simulate("Discharge at 3 A until 1.35 V", SMALL_CAPACITOR, **slow))
    assert 1.323 < rig.truth["voltage_v"].min() < 1.42


@pytest.mark.parametrize("chamber_c", [0, 45])
def test_a_chamber_may_wander_round_a_limit(rig, chamber_c):
    steps = f"Set chamber to {chamber_c} °C\nRest for 3 h"
    result = rig.simulate(steps, NMC, chamber_wander_c=0.3, rate_hz=0.2)
    assert_completed(result)
    assert not result.samples["temperature_c"].between(0, 45).all()


@pytest.mark.parametrize("rate_hz", [1, 2])
@pytest.mark.parametrize("profile", ["multiple-step", "ppc", "fusco-pulses"])
def test_named_profiles_suit_a_slow_daq(tmp_path, profile, rate_hz):
    tables = {"simulation": {"rate_hz": rate_hz, "chamber": False}}
    cell = preset_cell("hybrid-0.5f")
    assert_completed(
        bench.run(
            profile, bench=tables, cell=cell, out=tmp_path / "s", speed="max", estimators=(),
            report=False,
        )
    )  # fmt: skip


def test_check_runs_the_profile_as_slowly_as_the_bench_samples():
    steps = parse_profile("Discharge at 3 A for 5.5 s")  # Two samples from 1.39 V to the trip
    cell = edited(SMALL_CAPACITOR, voltage_min_v=1.3)
    slow = bench.check(bench={"simulation": {"rate_hz": 0.25}}, cell=cell, profile=steps)
    assert slow["dry_run"]["rehearsed_s"] % 4 == 0


def test_a_fast_lithium_discharge_on_slow_meters_runs_to_its_cut_off(rig):
    cell = edited(NMC, capacity_ah=0.2, esr_ohm=0.1, current_max_a=1)
    slow = {"daq": False, "command_s": 0.15, "meter_refresh_s": 1.1, "rate_hz": 20}
    assert_completed(rig.simulate("Discharge at 5C until 3 V", cell, initial_soc=0.5, **slow))
    assert 2.958 < rig.truth["voltage_v"].min() < 3.15


@pytest.mark.parametrize(
    ("cell", "procedures", "full_c"),
    [(NMC, "slow-ocv", 2.5 * 3600), (SMALL_CAPACITOR, "cc-cycles", 25 * 2.7)],
    ids=["lithium", "supercapacitor"],
)
def test_characterise_finds_the_capacity_on_the_budget_bench(tmp_path, cell, procedures, full_c):
    done = bench.characterise(
        bench="budget", cell=cell, out=tmp_path / "out", procedures=procedures, report=False
    )
    assert done.outcome == "completed"
    assert Circuit.from_cell(done.result.cell).full_charge_c == pytest.approx(full_c, rel=0.02)
