"""On the virtual clock. Expected values are the simulator's settings."""

import json
from unittest import mock

import numpy as np
import pytest

import bench
from bench.cli import main
from bench.config.benches import load_bench
from instruments import Dialect
from instruments.simulation import SimulatedBench
from profiles import parse_profile
from tests.bench.rigs import CAPACITOR

BUDGET = load_bench("budget").file.simulation.model_dump(exclude_unset=True)
LITHIUM = "samsung-18650-20r"
BOTH_LIMITS = "Charge at 10 A until 3 V\nDischarge at 10 A until 1 V"


@pytest.fixture
def commission(rig, tmp_path):
    def call(simulation, *, cell=CAPACITOR, faults=(), **options):
        with rig.watching(faults):
            return bench.commission(
                bench={"simulation": simulation}, cell=cell, out=tmp_path / "new.toml", **options
            )

    return call


def verdicts(result, verdict):
    return {check.name for check in result.checks if check.verdict == verdict}


def extremes_v(bench_file, cell, steps):
    run = bench.run(
        parse_profile(steps), bench=bench_file, cell=cell, out=bench_file.with_name("run"),
        speed="max", estimators=(), report=False,
    )  # fmt: skip
    assert (run.outcome, run.cause) == ("completed", "")
    return run.samples["voltage_v"].agg(["min", "max"]).tolist()


def gain(signal, size):
    return {"fault": "channel-gain", "signal": signal, "size": size}


@pytest.mark.parametrize("cell", [CAPACITOR, LITHIUM], ids=["capacitor", "lithium"])
def test_the_budget_bench_is_measured_as_it_was_set_up(commission, cell):
    result = commission(BUDGET, cell=cell)
    assert result.ok
    for side, role in (("charge", "supply"), ("discharge", "load")):
        leads = result[f"{side} leads"].measured
        assert leads["lead_resistance_ohm"] == pytest.approx(0.02, abs=leads["error_ohm"])
        assert leads["error_ohm"] < 0.005
        assert result[f"{side} latency"].measured["command_s"] == pytest.approx(0.03, abs=0.001)
        assert 0.5 <= result[f"{role} meter refresh"].measured["meter_refresh_s"] < 0.7
    misread_a = BUDGET["meter_gain_error"] * result["charge current sign"].measured["set_a"]
    error_a = BUDGET["setpoint_offset_a"] + BUDGET["meter_offset_a"] + misread_a
    assert result["charge set-point"].measured["setpoint_offset_a"] == pytest.approx(error_a, 0.1)
    # The supply is 12 mV low, and the load's voltmeter another 4 mV.
    assert result["voltage set-point"].measured["setpoint_offset_v"] == pytest.approx(-0.016, 0.15)
    assert result["voltage scale"].measured["supply_offset_v"] == pytest.approx(0.008, abs=0.0015)
    assert 0.02 <= load_bench(result.bench_file).file.control.lead_resistance_ohm < 0.04
    assert {"guardian", "supply watchdog", "charge current scale"} <= verdicts(result, "not tested")


def test_a_bench_with_a_daq_then_reaches_both_limits_at_full_current(commission, rig):
    settings = {"remote_sense": False, "lead_resistance_ohm": 0.04, "latency_s": 0.1}
    settings |= {"current_offset_a": 0.03, "voltage_noise_v": 0.001}
    assert rig.run(BOTH_LIMITS, tables={"simulation": settings}).outcome == "tripped"
    result = commission(settings)
    assert result["charge latency"].measured["response_s"] == pytest.approx(0.1, abs=0.025)
    assert result["current offset"].measured["current_offset_a"] == pytest.approx(0.03, abs=0.002)
    assert result["noise"].measured["voltage_noise_v"] == pytest.approx(0.001, rel=0.2)
    assert extremes_v(result.bench_file, CAPACITOR, BOTH_LIMITS) == pytest.approx([1, 3], abs=0.03)


def test_the_budget_bench_then_reaches_both_limits_at_full_current(commission):
    ratings = {"capacitance_f": 25.0, "voltage_min_v": 2.1, "voltage_max_v": 2.7}
    cell = CAPACITOR.model_copy(update=ratings | {"current_max_a": 3.0})
    steps = "Charge at 3 A until 2.7 V\nDischarge at 3 A until 2.1 V"
    found_v = extremes_v(commission(BUDGET, cell=cell).bench_file, cell, steps)
    assert found_v == pytest.approx([2.1, 2.7], abs=0.1)


@pytest.mark.parametrize(
    ("changes", "sides"),
    [
        ({"initial_soc": 1}, {"charge", "discharge"}),
        ({"initial_soc": 0}, {"charge", "discharge"}),
        (BUDGET | {"roles": ["supply"]}, {"charge"}),
        (BUDGET | {"roles": ["load"]}, {"discharge"}),
        (BUDGET | {"roles": ["bidirectional"]}, {"charge", "discharge"}),
        (BUDGET | {"diode_drop_v": 0.5}, {"charge", "discharge"}),
        (BUDGET | {"supply_blind_when_off": True}, {"charge", "discharge"}),
        (BUDGET | {"command_s": 0.3, "meter_refresh_s": 1.1}, {"charge", "discharge"}),
    ],
    ids=["full", "empty", "supply", "load", "bidirectional", "diode", "blind", "slow"],
)
def test_the_current_is_low_and_the_cell_stays_within_its_limits(commission, rig, changes, sides):
    true, enter = [], SimulatedBench.__enter__

    def observed(simulator):
        simulator.observe(lambda samples: true.append(samples[:2].copy()))
        return enter(simulator)

    with mock.patch.object(SimulatedBench, "__enter__", observed):
        result = commission(changes)
    voltage_v, current_a = np.hstack(true)
    assert (result.cause, rig.is_off) == ("", True)
    assert {f"{side} off" for side in sides} <= verdicts(result, "pass")
    assert abs(current_a).max() < 0.21 * CAPACITOR.current_max_a
    assert 0.999 < voltage_v.min() < voltage_v.max() < 3.001
    assert abs(voltage_v[-1] - voltage_v[0]) < (0.03 if len(sides) == 2 else 0.07) * 2 + 0.05


@pytest.fixture
def source_meter():
    table = {"extends": "generic", "bidirectional": {"measures_when_off": False}}
    with mock.patch("instruments.power.unit.shipped_dialect", return_value=Dialect(**table)):
        yield {"roles": ["bidirectional"], "daq": False, "command_s": 0.02}


def test_a_source_meter_that_stays_on_after_a_failed_check_is_a_danger(commission, source_meter):
    stuck = [{"fault": "stuck-on", "role": "bidirectional"}]
    result = commission(source_meter, faults=stuck, multimeter_voltage_v=0.5)
    assert (result.failures[0].name, result.off_confirmed) == ("voltage scale", False)
    assert "DANGER" in result.cause


def test_a_source_meter_alone_is_commissioned(commission, rig, source_meter):
    result = commission(source_meter)
    assert (result.cause, rig.is_off) == ("", True)
    assert {"charge off", "discharge set-point", "voltage set-point"} <= verdicts(result, "pass")


def test_a_cold_lithium_cell_is_not_charged(commission):
    cell = bench.load_cell(LITHIUM).model_copy(update={"temperature_min_c": -20.0})
    result = commission({"ambient_temperature_c": -5}, cell=cell)
    assert result["charge current"].verdict == "not tested"
    assert result.net_charge_ah < 0


@pytest.mark.parametrize(
    ("fault", "name", "fix"),
    [
        (gain("current_a", -1), "charge current sign", "invert"),
        (gain("current_a", 0.5), "charge current scale", "shunt_ohm in [daq.current] by 0.5"),
        (gain("current_a", 1.03), "charge current scale", "by 1.03"),
        (gain("current_a", 8), "charge current scale", "by 8"),
        (gain("voltage_v", -1), "voltage sign", "swap"),
        (gain("voltage_v", 0.8), "voltage scale", "divider in [daq.voltage] by 1.25"),
        ({"fault": "open-power-lead"}, "charge current", "fuse"),
        ({"fault": "wrong-current", "role": "supply"}, "charge set-point", "calibration"),
        ({"fault": "ammeter-gain", "role": "supply", "size": 0.9}, "charge current scale", "own"),
    ],
)
def test_a_fault_is_a_named_check_with_its_fix(commission, rig, tmp_path, fault, name, fix):
    result = commission({"initial_soc": 0.4}, faults=[fault])
    assert (result.outcome, result.failures[0].name, rig.is_off) == ("tripped", name, True)
    assert fix in result[name].fix
    assert result["guardian"].verdict == "not tested"
    assert not (tmp_path / "new.toml").exists()
    assert name in result.report.read_text(encoding="utf-8")
    assert "*IDN?" in result.wire_trace.read_text()


def test_an_undeclared_diode_is_found(commission):
    config = SimulatedBench.unit_config
    with mock.patch.object(
        SimulatedBench, "unit_config", lambda s, r: config(s, r, diode_drop_v=None)
    ):
        result = commission({"initial_soc": 0.4, "diode_drop_v": 0.8, "remote_sense": False})
    assert result["diode"].verdict == "fail"
    assert result["diode"].measured["diode_drop_v"] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("soc", [0, 0.2, 0.6])
def test_leads_are_told_from_a_diode_on_coarse_meters(commission, soc):
    leads = {"remote_sense": False, "lead_resistance_ohm": 0.04, "diode_drop_v": 0.45}
    result = commission(leads | {"initial_soc": soc, "meter_resolution_v": 0.01, "latency_s": 0.03})
    found = result["charge leads"].measured
    assert found["lead_resistance_ohm"] == pytest.approx(0.04, abs=found["error_ohm"])
    assert found["error_ohm"] < 0.03


def test_a_welded_output_is_a_danger(commission):
    result = commission({"initial_soc": 0.4}, faults=[{"fault": "welded", "role": "supply"}])
    assert (result["charge off"].verdict, result.off_confirmed) == ("fail", False)
    assert "DANGER" in result.cause


def test_a_full_cell_on_a_supply_alone_is_left_alone(commission, rig):
    result = commission({"roles": ["supply"], "initial_soc": 1})
    assert (verdicts(result, "fail"), rig.simulator.history) == ({"test current"}, [])


def test_leads_that_remote_sense_hides_do_not_tighten_the_protection(commission):
    result = commission({"ovp_at_terminals": True, "lead_resistance_ohm": 0.02})
    assert (result.ok, result.settings) == (True, {})


def test_errors_beyond_the_data_sheet_widen_it(commission):
    exact = {"voltage_setting": {}, "current_setting": {}, "voltage_resolution_v": 0}
    errors = {"setpoint_offset_a": 0.05, "setpoint_offset_v": -0.012}
    with mock.patch("instruments.simulation.bench.data_sheet", return_value=exact):
        result = commission(errors)
    settings = {key: x for check in result.checks for key, x in check.settings.items()}
    assert 0.05 < settings["supply.accuracy.current_setting"]["offset"] < 0.08
    assert 0.012 < settings["supply.accuracy.voltage_setting"]["offset"] < 0.03


def test_leads_that_are_too_thin_lower_the_current_limit(commission):
    result = commission({"remote_sense": False, "lead_resistance_ohm": 0.125})
    assert load_bench(result.bench_file).file.limits.current_max_a == 8  # for a drop of 1 V


@pytest.mark.parametrize(
    ("readings", "failed"),
    [
        ({"multimeter_voltage_v": 2.0, "multimeter_current_a": -1.008}, set()),
        ({"multimeter_voltage_v": 2.05}, {"voltage scale"}),
        ({"multimeter_current_a": 1.06}, {"charge current scale"}),
    ],
)
def test_a_multimeter_judges_the_units_own_meters(commission, readings, failed):
    result = commission(BUDGET, current_a=1.0, **readings)
    assert verdicts(result, "fail") == failed
    assert failed or result["discharge current scale"].verdict == "pass"


def test_the_command_never_overwrites_and_exits_as_the_others_do(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(flags=""):
        line = f"commission --bench budget --cell edlc-3000f --out new.toml --json {flags}"
        return main(line.split()), json.loads(capsys.readouterr().out)

    for flags in ("--current 0", "--current nan", "--current 1e6", "--multimeter-current 1"):
        assert call(flags)[0] == 2
    status, failed = call("--multimeter-voltage 1")
    assert (status, failed["ok"], failed["bench_file"]) == (3, False, None)
    status, passed = call()
    assert (status, passed["bench_file"], passed["report"]) == (0, "new.toml", "new-report-2.html")
    assert call()[0] == 2


def test_the_findings_outlast_a_folder_that_cannot_be_written(tmp_path):
    with mock.patch("bench.config.folders.Path.mkdir", side_effect=PermissionError(13, "Denied")):
        result = bench.commission(bench="sim", cell=CAPACITOR, out=tmp_path / "no" / "new.toml")
    assert (result.outcome, result["charge off"].verdict) == ("failed", "pass")
    assert "new.toml cannot be written" in result.cause


def test_check_too_reports_a_source_meter_that_does_not_switch_off(rig, source_meter):
    stuck = [{"fault": "stuck-on", "role": "bidirectional"}]
    with rig.watching(stuck), pytest.raises(bench.SafetyError, match=r"^DANGER"):
        bench.check(bench={"simulation": source_meter}, cell=CAPACITOR)
    assert not rig.is_off
