"""On the virtual clock, with the simulated BMS behind the real decoder."""

from unittest import mock

import numpy as np
import pytest

import bench
from bench.control.sampler import Sampler
from bench.terminal.summary import summary
from tests.bench.bms.packs import FOX_SIGNALS, MODULE, fox_dbc
from tests.bench.rigs import Rig, warnings_of
from tests.bench.terminal.console import drawn

PULSES = """Repeat 6 times:
    Discharge at 8 A for 3.33 s
    Rest for 1.27 s
    Charge at 5 A for 4.11 s
"""
ERRORS = {
    "delay_s": 0.3,
    "soc_error": 0.04,
    "voltage_offset_v": -0.012,
    "voltage_gain_error": 0.01,
    "current_offset_a": 0.05,
    "current_gain_error": -0.02,
}


def run(rig, steps, bms=None, errors=None, rate_hz=50, **keywords):
    simulation = {"bms": errors or {}, "rate_hz": rate_hz}
    tables = {"simulation": simulation, "bms": {"driver": "sim"} | (bms or {})}
    return rig.run(steps, tables=tables, **keywords)


@pytest.fixture(scope="module")
def validated(tmp_path_factory):
    return run(Rig(tmp_path_factory.mktemp("bms") / "s"), PULSES, errors=ERRORS, report=True)


def test_the_validation_finds_the_errors_that_the_bms_was_given(validated):
    voltage, current = validated.bms["voltage"], validated.bms["current"]
    true_offset_v = ERRORS["voltage_offset_v"] + ERRORS["voltage_gain_error"] * voltage["offset_at"]
    for found, key, uncertainty, true, useful in (
        (current, "offset", "offset_uncertainty", 0.05, 0.003),
        (current, "gain_error", "gain_uncertainty", -0.02, 0.001),
        (current, "delay_s", "delay_uncertainty_s", 0.3, 0.04),
        (voltage, "offset", "offset_uncertainty", true_offset_v, 0.001),
        (voltage, "gain_error", "gain_uncertainty", 0.01, 0.003),
        (voltage, "delay_s", "delay_uncertainty_s", 0.3, 0.04),
    ):
        assert abs(found[key] - true) <= found[uncertainty] <= useful, (key, found)
    assert validated.as_json()["estimators"]["bms"]["bias"] == pytest.approx(0.04, abs=0.005)


def test_the_report_the_terminal_and_a_replay_show_the_validation(validated, tmp_path):
    assert "The BMS against the bench" in validated.report.read_text(encoding="utf-8")
    assert "gain error -2.0" in " ".join(drawn(summary(validated), width=200))
    again = bench.replay(validated.folder, out=tmp_path / "again", report=False)
    assert again.as_json()["bms"] == validated.bms
    assert again.estimates["soc:bms"].equals(validated.estimates["soc:bms"])


def test_a_rest_resolves_neither_gain_nor_delay(rig):
    current = run(rig, "Rest for 10 s", errors=ERRORS).bms["current"]
    assert (current["gain_error"], current["delay_s"]) == (None, None)
    assert abs(current["offset"] - 0.05) <= current["offset_uncertainty"] < 0.003


def test_a_bms_holds_the_current_back_but_never_raises_it(rig):
    steps = "Discharge at 8 A for 2 s\nCharge at 2 A for 2 s"
    result = run(rig, steps, errors={"current_limit_a": 3})
    assert result.outcome == "completed", result.cause
    assert rig.truth.current_a.min() == pytest.approx(-3, abs=0.01)
    assert rig.truth.current_a.max() == pytest.approx(2, abs=0.01)
    assert "held the discharge back, at first to 3 A" in warnings_of(result)


@pytest.mark.parametrize("steps", ["Charge at 5 A until 2.9 V", "Hold at 2.9 V for 60 s"])
def test_a_voltage_limit_of_the_bms_stops_a_charge(rig, steps):
    with mock.patch("instruments.simulation.bms._LIMITS_OVER_RATINGS", 0.8):  # of the cell's 3 V
        result = run(rig, steps, {"dbc": "pylontech"})
    assert "BMS's charge limit of 2.4 V" in result.cause
    assert rig.truth.voltage_v.max() < 2.55
    assert rig.is_off


@pytest.mark.parametrize("steps", ["Discharge at 5 A for 100 s", "Charge at 5 A for 100 s"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("silent", "has been silent"),
        ("stale-cell", "cell 5 (f_CellVoltages.CellVoltage_004) is stale"),
        ("open-contactor", "opened its contactor (f_BmsState.BmsState) under load"),
        ("garbled", "garbled frames"),
    ],
)
def test_each_fault_is_named_with_a_foreign_dbc(rig, data_dir, steps, fault, cause):
    async def start(sampler, time_s, start=Sampler.start):
        await start(sampler, time_s)
        rig.simulator.inject_bms(fault, at_s=rig.simulator.time_s + 5)

    bms = FOX_SIGNALS | {"dbc": str(fox_dbc(data_dir)), "temperatures": []}
    with mock.patch.object(Sampler, "start", start):
        result = run(rig, steps, bms, {"delay_s": 0.2, "period_s": 0.2}, 10, cell=MODULE)
    assert result.outcome == "tripped"
    assert cause in result.cause
    assert rig.is_off


def test_a_broken_lead_is_not_blamed_on_the_bms(rig):
    faults = [{"fault": "open-contact", "at_s": 3}]
    result = run(rig, "Discharge at 5 A for 9 s", faults=faults)
    assert "lead" in result.cause
    assert "BMS" not in result.cause


def test_a_resumed_session_goes_on_scoring_the_bms(rig):
    faults = [{"fault": "own-trip", "at_s": 25}]
    assert run(rig, PULSES, errors=ERRORS, faults=faults).outcome == "tripped"
    result = bench.resume(rig.folder, report=False)
    assert result.outcome == "completed", result.cause
    assert np.isfinite(result.estimates["soc:bms"]).all()
    assert result.bms["current"]["gain_error"] == pytest.approx(-0.02, abs=0.001)


def test_a_wrong_signal_is_refused_before_the_bench_is_touched(rig):
    with pytest.raises(bench.InputError, match=r"\[bms\] soc: .*Did you mean Status.SoC\?"):
        run(rig, PULSES, {"soc": "Status.SOC"})
    assert rig.simulator is None


def test_a_high_cell_that_only_the_bms_sees_stops_the_run(rig):
    tables = {"simulation": {"cells": {"taps": False}}, "bms": {"driver": "sim"}}
    faults = [{"fault": "high-cell", "cell": 3, "at_s": 5}]
    result = rig.run("Charge at 5 A for 60 s", cell=MODULE, tables=tables, faults=faults)
    assert "Over-voltage of cell 3" in result.cause
    assert "by the BMS" in result.cause
    assert rig.is_off
