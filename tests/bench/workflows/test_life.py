"""Life tests from end to end, on an ideal capacitor that fades."""

import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import bench
from bench.comparison import recorder
from bench.comparison.comparison import Comparison
from bench.comparison.options import comparison_options
from bench.config.cells import load_cell
from bench.control import log_queue
from estimators import Circuit
from logs import open_recording, open_session
from logs.blocks import rechunked
from logs.sessions import live_tables, streams

CYCLE = "\n  Charge at 5 A until 2.9 V\n  Rest for 2 s\n  Discharge at 5 A until 1.1 V"
CYCLE_AH = 100 * (1.8 - 2 * 5 * 0.01) / 3600
SLOW = {"rate_hz": 20, "initial_soc": 0.075}


def cycles(folder):
    return pd.read_csv(folder / "cycles.csv")


@pytest.mark.parametrize("on_change", [False, True])
def test_a_fading_cell_is_cycled_to_its_end_of_life_across_a_resume(rig, on_change):
    tables = {"simulation": SLOW | {"capacity_fade_per_cycle": 0.1}}
    faults = [{"fault": "daq-overflow", "at_s": 250}]
    steps = f'Repeat until 62 % of the first capacity as "life":{CYCLE}'
    assert (
        rig.run(steps, faults=faults, tables=tables, log_on_change=on_change).outcome == "tripped"
    )
    viewer = mock.Mock()
    result = bench.resume(rig.folder, report=False, viewers=[viewer])
    assert result.outcome == "completed"
    # A sweep is 1.7 V of the 3 V of a full cell, and each discharge is taken at its middle.
    expected_ah = CYCLE_AH * (1 - 0.1 * 1.7 / 3 * (np.arange(8) + 0.75))
    assert list(cycles(rig.folder)["discharge_ah"]) == pytest.approx(expected_ah, rel=0.01)
    samples = result.samples
    true_v = samples["voltage_v"] - 0.01 * samples["current_a"]
    assert list(samples["true_charge_fraction"]) == pytest.approx(list(true_v / 3), abs=0.02)
    assert samples["time_s"].equals(result.estimates["time_s"])
    assert len(viewer.start.call_args.args[0].earlier_cycles) == 3
    frames = [call.args[0] for call in viewer.show.call_args_list]
    told = [
        event["cycle"] for frame in frames for event in frame.events if event["kind"] == "cycle"
    ]
    assert told == [4, 5, 6, 7, 8]
    assert frames[-1].status.cycle == 8
    assert not [*rig.folder.glob("*state*"), *rig.folder.glob("*.journal")]


def test_logging_on_change_moves_no_estimate_and_a_replay_says_what_it_lacks(rig, tmp_path):
    steps, tables = f"Repeat 2 times:{CYCLE}", {"simulation": SLOW}
    whole = rig.run(steps, tables=tables, estimators="ekf")
    rig.folder = tmp_path / "changes"
    changes = rig.run(
        steps, tables=tables | {"log": {"on_change": True, "voltage_v": 0.05}}, estimators="ekf"
    )
    assert len(changes.samples) < len(whole.samples) / 10
    kept = whole.estimates[whole.estimates["time_s"].isin(changes.samples["time_s"])]
    assert kept.to_numpy().tolist() == changes.estimates.to_numpy().tolist()
    assert changes.scores.loc["ekf", "samples"] == len(whole.samples)
    for name in ("charge_ah", "discharge_ah", "discharge_wh"):
        assert list(cycles(changes.folder)[name]) == pytest.approx(
            list(cycles(whole.folder)[name]), rel=1e-4
        )
    assert list(changes.steps["kind"]) == list(whole.steps["kind"])
    net_ah = (whole.samples["current_a"] * whole.samples["time_s"].diff()).sum() / 3600
    assert open_recording(changes.folder).summary()["net_ah"] == pytest.approx(net_ah, abs=1e-9)
    again = bench.replay(changes.folder, out=tmp_path / "again", report=False)
    assert any("logged on change" in note for note in again.as_json()["notes"])


def test_thresholds_without_the_choice_are_refused(rig):
    with pytest.raises(bench.InputError, match="on_change = true"):
        rig.run("Rest for 1 s", tables={"log": {"every_s": 10}})


@pytest.mark.parametrize("on_change", [False, True])
def test_a_run_killed_at_any_write_resumes_with_every_cycle(rig, tmp_path, monkeypatch, on_change):
    """A copy of the folder, taken while nothing else writes, is what a kill would leave."""
    copies, seen_s = [], []

    def copy():
        copies.append(tmp_path / f"killed-{len(copies)}")
        copies[-1].mkdir()
        # States before streams and estimates before samples, as the other thread may be writing.
        for path in sorted(rig.folder.iterdir(), key=lambda p: ("state" not in p.name, p.name)):
            if not path.name.startswith(".") and path.exists():
                shutil.copy(path, copies[-1])

    def flush(queue, closing, flush=log_queue.LogQueue._flush):
        flush(queue, closing)
        if not closing and queue._logged_rows > 350 * (len(copies) + 1):
            copy()
            seen_s.append(queue._logged_rows / SLOW["rate_hz"])

    def catch_up(queue):
        while queue._added_rows - queue._compared_rows > 40:
            queue.check()
            queue._wake.set()
            queue._closing.wait(0.001)

    with monkeypatch.context() as often:
        often.setattr(log_queue, "_SYNC_S", 0)
        often.setattr(log_queue.LogQueue, "_flush", flush)
        often.setattr(log_queue.LogQueue, "catch_up", catch_up)
        often.setattr(streams, "_MOST_JOURNAL_BATCHES", 4)
        often.setattr(live_tables, "_SAVE_EVERY_ROWS", 500)
        often.setattr(recorder, "_SAVE_AFTER_WORK_S", 0.02)
        sparse = {"log": {"on_change": True, "voltage_v": 0.5}} if on_change else {}
        rig.run(f"Repeat 3 times:{CYCLE}", tables={"simulation": SLOW} | sparse)
    assert len(copies) > 8
    whole = cycles(rig.folder)
    for folder, killed_s in zip(copies[:9], seen_s, strict=False):
        last_s = open_session(folder).frame("samples")["time_s"].iloc[-1]
        assert len(cycles(folder)) >= (whole["start_s"] + whole["duration_s"] < last_s - 3).sum()
        uncounted = shutil.copytree(folder, f"{folder}-copy", ignore=lambda *_: ["steps.csv"])
        for name in ("steps", "cycles"):
            tables = (getattr(bench.Result(each), name) for each in (folder, uncounted))
            pd.testing.assert_frame_equal(*tables, rtol=1e-6)
        result = bench.resume(folder, report=False)
        assert list(cycles(folder)["discharge_ah"]) == pytest.approx([CYCLE_AH] * 3, rel=0.01)
        [gap] = [event for event in result.session.events() if event["kind"] == "gap"]
        assert gap["from_s"] == pytest.approx(killed_s, abs=0.1)
        assert result.samples["time_s"].equals(result.estimates["time_s"])
        assert result.scores.loc["coulomb", "max_error"] < 0.01


@pytest.mark.parametrize(
    ("cell", "reference"), [("eaton-xlr-166f", "counted"), ("samsung-18650-20r", "model")]
)
def test_every_estimator_goes_on_from_its_saved_state_bit_for_bit(cell, reference):
    cell, time_s = load_cell(cell), np.arange(3000.0)
    current_a = 0.1 * cell.current_max_a * np.sign(np.sin(time_s / 20)) * (time_s % 900 > 400)
    voltage_v = Circuit.from_cell(cell).simulate(time_s, current_a)[0]
    signals = {"voltage_v": voltage_v, "current_a": current_a, "temperature_c": 25 + 0 * time_s}
    first, second = rechunked([{"time_s": time_s, **signals}], 1900)
    options = comparison_options(reference=reference, current_noise_a=0.01, closing_discharge=True)
    running, resumed = Comparison(cell, options), Comparison(cell, options)
    running.process(first)
    state = running.state({"rows": 1900})
    with pytest.raises(ValueError, match="damaged"):
        resumed.restore(state[:-1])
    assert resumed.restore(state) == {"rows": 1900}
    np.testing.assert_equal(resumed.process(second), running.process(second))
    assert resumed.running_scores() == running.running_scores()
    assert resumed.summary()["reference"] == running.summary()["reference"]


@pytest.mark.parametrize("damaged", [False, True])
def test_a_resume_replays_the_log_only_without_a_sound_state(rig, damaged):
    faults = [{"fault": "daq-overflow", "at_s": 100}]
    rig.run(f"Repeat 2 times:{CYCLE}", faults=faults, tables={"simulation": SLOW})
    for path in rig.folder.glob("*state*") if damaged else ():
        path.write_bytes(path.read_bytes()[:-9])
    with mock.patch.object(
        Comparison, "process", autospec=True, side_effect=Comparison.process
    ) as spy:
        result = bench.resume(rig.folder, report=False)
    assert any(call.kwargs.get("patiently") for call in spy.call_args_list) == damaged
    assert result.scores.loc["coulomb", "samples"] == len(result.samples)
    assert list(cycles(rig.folder)["discharge_ah"]) == pytest.approx([CYCLE_AH] * 2, rel=0.01)


def test_a_voltammogram_is_the_capacitance_times_the_rate_across_a_resume(rig):
    steps = "Sweep to 3 V at 50 mV/s\nSweep to 1 V at 50 mV/s\nSweep to 1.5 V at 50 mV/s"
    rig.run(
        steps,
        faults=[{"fault": "daq-overflow", "at_s": 35}],
        tables={"simulation": {"rate_hz": 50}},
    )
    result = bench.resume(rig.folder, report=False)
    assert result.outcome == "completed"
    samples = result.samples
    medians_a = samples.groupby("step")["current_a"].median()
    assert list(medians_a[[1, 2, 3]]) == pytest.approx([5, -5, 5], abs=0.05)
    assert samples["current_a"].abs().max() < 6
    assert list(samples["voltage_v"].agg(["min", "max"])) == pytest.approx([1, 3], abs=0.01)


def test_the_stored_table_gives_repeated_pulses_no_efficiency(rig):
    rig.run("Repeat 5 times:\n  Charge at 2 A for 2 s\n  Discharge at 2 A for 6 s\n  Rest for 1 s")
    stored = cycles(rig.folder)
    assert list(stored.discharge_ah / stored.charge_ah) == pytest.approx([3] * 5, rel=0.03)
    assert stored[["coulombic_efficiency", "energy_efficiency"]][1:].isna().all(axis=None)
