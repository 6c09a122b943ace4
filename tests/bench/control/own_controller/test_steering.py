"""A controller is obeyed within the limits, judged by the simulated cell's true state."""

from pathlib import Path

import numpy as np
import pytest

import bench
from bench.feed import Controls
from profiles import parse_profile
from tests.bench.rigs import CAPACITOR, NMC, edited, warnings_of

EXAMPLES = Path(__file__).parents[4] / "examples"
SLOW_METERS = {"daq": False, "meter_refresh_s": 0.5, "command_s": 0.05}


def on(**simulation):
    return {"simulation": simulation}


def test_it_is_called_on_its_period_with_the_logged_estimate_until_it_is_done(rig, named):
    steps = "Discharge at 2 A for 1 s\nControl every 500 ms\nRest for 1 s"
    result = rig.run(steps, controller=named("Counting", calls=10), initial_soc=0.1)
    calls = result.session.frame("controller")
    assert np.diff(calls["time_s"]) == pytest.approx([0.5] * 10)
    assert calls["current_a"].tolist()[:-1] == [5.0] * 10
    logged = result.estimates.set_index("time_s").loc[calls["time_s"]]
    assert calls["soc"].tolist() == logged["soc:coulomb"].tolist()
    assert not calls["told"].any()
    # 5 A for 5 s in and 2 A for 1 s out, on 100 F.
    assert rig.truth["voltage_v"].iloc[-1] == pytest.approx(2.23, abs=0.002)
    assert "ended on the controller's request" in " ".join(result.events["message"])


def test_a_simulated_run_repeats_exactly(rig, tmp_path):
    found = []
    for name in "ab":
        rig.folder = tmp_path / name
        spec = f"{EXAMPLES / 'fast_charge.py'}:estimator=coulomb"
        result = rig.run("Control every 50 ms for 3 s", controller=spec)
        found.append(result.session.frame("controller").drop(columns="busy_s"))
    assert found[0]["current_a"].nunique() > 10
    assert found[0].equals(found[1])


def test_it_steers_in_real_time(rig, named):
    spec = named("Counting", calls=20, deadline_s=30)
    result = rig.run("Control every 20 ms", controller=spec, speed=None)
    calls = result.session.frame("controller")
    assert (result.outcome, len(calls)) == ("completed", 21)
    assert calls["soc_age_s"].max() > 0
    assert rig.truth["current_a"].max() == pytest.approx(5, abs=0.01)
    assert rig.is_off


def test_power_is_delivered_as_the_voltage_moves(rig, named):
    rig.run("Control every 5 s for 10 s", controller=named("Constant", power_w=-8))
    flowing = rig.truth.query("current_a < -1").iloc[5:-2]
    assert (flowing["voltage_v"] * flowing["current_a"]).to_numpy() == pytest.approx(-8, rel=0.01)


@pytest.mark.parametrize(
    ("step", "current_a", "truly_a"), [("limited to 3 A", -9, 3), ("", 10.4, 10)]
)
def test_a_step_or_a_rounding_error_limits_the_current(rig, named, step, current_a, truly_a):
    spec = named("Constant", current_a=current_a)
    assert rig.run(f"Control every 1 s {step} for 2 s", controller=spec).outcome == "completed"
    assert rig.truth["current_a"].abs().max() == pytest.approx(truly_a, abs=0.01)


@pytest.mark.parametrize(
    "simulation", [{"rate_hz": 10}, {"rate_hz": 10, "resistance_scale": 5}, SLOW_METERS]
)
@pytest.mark.parametrize(
    ("between", "current_a", "edge_v"),
    [("", 10, 3.0), ("", -10, 1.0), ("between 1.8 V and 2.2 V", -10, 1.8)],
)
def test_the_voltage_stays_in_its_window(rig, named, simulation, between, current_a, edge_v):
    spec = named("Constant", current_a=current_a)
    result = rig.run(
        f"Control every 2 s {between} for 40 s", controller=spec, tables=on(**simulation)
    )
    assert result.outcome == "completed", result.cause
    beyond_v = (np.sign(current_a) * (rig.truth["voltage_v"] - edge_v)).max()
    assert -0.04 < beyond_v < 0.005
    assert "got less current than it asked for" in warnings_of(result)


@pytest.mark.parametrize(
    ("ending", "current_a", "rested_v", "within_v"),
    [
        ("until above 3 V", 10, 2.9, 0.02),
        ("until below 1 V", -10, 1.1, 0.03),
        ("until below 1.5 V", -10, 1.6, 0.01),
        ("until 0.01 Ah", 5, 2.36, 0.005),
        ("until SoC above 75 %", 5, 2.5, 0.01),
        ("until below 1 A", 10, 2.99, 0.01),
    ],
)
def test_the_usual_conditions_end_the_step(rig, named, ending, current_a, rested_v, within_v):
    spec = named("Constant", current_a=current_a)
    result = rig.run(f"Control every 5 s {ending} or for 1 min\nRest for 1 s", controller=spec)
    assert result.events["reason"].dropna().iloc[0] == ending.removeprefix("until ")
    assert rig.truth["voltage_v"].iloc[-1] == pytest.approx(rested_v, abs=within_v)


def test_a_controller_that_never_ends_its_step_meets_the_time_cap(rig, named):
    spec = named("Constant", current_a=0)
    result = rig.run("Control every 1 h", controller=spec, tables=on(rate_hz=0.1))
    assert "reached no cut-off in 24 h" in result.cause
    assert not rig.simulator.history


def test_a_controlled_charge_counts_before_a_capacity(rig, named):
    steps = "Control every 1 s until above 2.6 V\nDischarge at 10 A until 1.4 V, measuring capacity"
    result = rig.run(steps, controller=named("Constant", current_a=10))
    assert result.events["capacity_ah"].max() == pytest.approx(100 * (2.5 - 1.5) / 3600, rel=0.02)


def test_a_pause_switches_off_and_calls_nobody(rig, named, monkeypatch):
    class Pause:
        def is_set(self):
            return (
                2 < rig.simulator.time_s - rig.simulator.history[0].time_s < 5
                if rig.simulator.history
                else False
            )

    monkeypatch.setattr("bench.control.session.Controls", lambda: Controls(pause=Pause()))
    result = rig.run("Control every 100 ms for 4 s", controller=named("Constant", current_a=5))
    assert np.diff(result.session.frame("controller")["time_s"]).max() == pytest.approx(3, abs=0.2)
    assert rig.truth["current_a"].mean() * rig.truth.index[-1] == pytest.approx(20, rel=0.03)


@pytest.mark.parametrize(
    "simulation",
    [{}, {"latency_s": 0.03}, {"command_s": 0.1}, {"roles": ["bidirectional"]}, SLOW_METERS],
)
def test_a_change_of_sign_on_every_call_trips_nothing(rig, named, simulation):
    tables = on(rate_hz=100, **simulation)
    result = rig.run("Control every 10 ms for 6 s", controller=named("Swinging"), tables=tables)
    assert result.outcome == "completed", result.cause
    assert rig.truth["current_a"].min() < -4
    assert rig.truth["current_a"].max() > 4
    assert "got less current" not in warnings_of(result)
    is_slow = "command_s" in simulation
    assert ("is too fast: this bench needs" in warnings_of(result)) == is_slow
    if is_slow:
        assert "not every 0.01 s" in warnings_of(result)


@pytest.mark.parametrize(
    "fault",
    [
        {"fault": "open-power-lead", "role": "load"},
        {"fault": "open-power-lead", "role": "supply"},
        {"fault": "channel-gain", "signal": "current_a", "size": 0.5},
        {"fault": "channel-gain", "signal": "current_a", "size": -1},
    ],
)
def test_a_change_of_sign_on_every_call_hides_no_fault(rig, named, fault):
    faults = [fault | {"at_s": 1.5}]
    result = rig.run("Control every 20 ms for 20 s", controller=named("Swinging"), faults=faults)
    assert result.outcome == "tripped"
    assert "current" in result.cause
    assert result.samples["time_s"].iloc[-1] < 1.5 + 6
    assert rig.is_off


def test_a_wobbling_charge_hides_no_internal_short(rig, named):
    spec = named("Swinging", sign=1, share=0.4, wobble=0.03)
    faults = [{"fault": "soft-short", "size": 2.0, "at_s": 30}]
    result = rig.run(
        "Control every 2 s for 1 h",
        controller=spec,
        cell=NMC,
        faults=faults,
        tables=on(rate_hz=0.5, initial_soc=0.7, thermal_resistance_k_per_w=0.1),
    )
    assert "under a steady charge" in result.cause


def test_a_cold_cell_is_not_charged_for_a_controller(rig, named):
    cell = edited(NMC, temperature_min_c=-20, charge_temperature_min_c=0)
    tables = on(ambient_temperature_c=-5, chamber=False)
    result = rig.run(
        "Control every 1 s for 5 s", controller=named("Constant"), cell=cell, tables=tables
    )
    assert "Under-temperature for charging" in result.cause
    assert not rig.simulator.history


def test_check_runs_the_controller_on_the_model_only_if_it_is_named(named):
    given = {"cell": CAPACITOR, "profile": parse_profile("Control every 1 s"), "bench": "sim"}
    unnamed = bench.check(**given)
    assert "dry_run" not in unnamed
    assert "Add --controller for a dry run" in " ".join(unnamed["warnings"])
    rehearsed = bench.check(**given, controller=named("Counting", calls=4))["dry_run"]
    assert rehearsed["net_ah"] == pytest.approx(4 * 5 / 3600, rel=0.01)
    faulty = bench.check(**given, controller=named("Faulty", fault="tenfold"))
    assert not faulty["ok"]
    assert "against a limit of 10 A" in faulty["dry_run"]["cause"]


def test_the_fast_charge_example_stops_at_its_target_from_a_wrong_guess(rig):
    steps = (EXAMPLES / "fast_charge.txt").read_text(encoding="utf-8")
    result = rig.run(
        steps, controller=EXAMPLES / "fast_charge.py", cell="samsung-18650-20r", estimators="ekf",
        initial_soc=0.45, tables=on(initial_soc=0.2, rate_hz=0.5),
    )  # fmt: skip
    assert result.outcome == "completed"
    true = result.samples
    assert true["true_charge_fraction"].iloc[-1] == pytest.approx(0.8, abs=0.02)
    # It is on its curve once the estimate has converged.
    late_a = true["current_a"][true["true_charge_fraction"] > 0.7].iloc[0]
    assert late_a == pytest.approx(0.45 * 4.3, rel=0.08)
    assert rig.truth["voltage_v"].max() < 4.2


def test_the_hybrid_storage_example_smooths_the_batterys_power(rig):
    steps = (EXAMPLES / "hybrid_storage.txt").read_text(encoding="utf-8").replace("1 h", "5 min")
    result = rig.run(
        steps, controller=EXAMPLES / "hybrid_storage.py", cell="eaton-xlr-166f",
        estimators="asr-ukf", tables=on(initial_soc=0.75, rate_hz=5),
    )  # fmt: skip
    assert result.outcome == "completed"
    calls, truth = result.session.frame("controller"), rig.truth
    power_w = (truth["voltage_v"] * truth["current_a"]).to_numpy()
    first = np.argmax(abs(power_w) > 10)
    battery_w = calls["load_w"].to_numpy()[:-1] + power_w[first + 2 :: 5][: len(calls) - 1]
    # A 30 s low-pass filter passes a thirtieth of a step in a second.
    assert abs(np.diff(calls["load_w"])).max() > 900
    assert abs(np.diff(battery_w)).max() < 60
    assert -calls["battery_w"].to_numpy()[1:] == pytest.approx(battery_w, abs=30)
    assert calls["battery_soc"].iloc[-1] == pytest.approx(
        0.8 - battery_w.sum() / 403 / 9e4, abs=5e-4
    )
    energy = result.samples["true_energy_fraction"]
    assert 0.5 < (energy.iloc[-1] - 0.25) / 0.75 < 0.65
