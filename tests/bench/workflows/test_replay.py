import json
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io

import bench
from bench import InputError, Interrupted
from bench.cli import main
from bench.config.cells import cell_toml
from estimators import Cell
from logs import ReadOptions
from tests.bench.comparison.recordings import CELL, made_up, score_recording, write_csv

SETTINGS = {
    "estimators": "coulomb,slow=ekf:period_s=1:r_scale=3,anfis:epochs=2",
    "initial_soc": 0.6,
    "current_offset_a": 0.05,
    "voltage_noise_v": 0.01,
    "seed": 4,
    "score_after_s": 20,
}


@pytest.fixture
def recording(tmp_path):
    return write_csv(tmp_path / "pulses.csv", made_up()[0])


@pytest.fixture
def replay(tmp_path):
    folders = (tmp_path / f"session-{number}" for number in range(100))
    return lambda path, **options: bench.replay(path, out=next(folders), report=False, **options)


class Watcher:
    def __init__(self, act=lambda watcher, frame: None):
        self.act, self.frames = act, []

    def start(self, info, controls):
        self.controls = controls

    def show(self, frame):
        self.frames.append(frame)
        self.act(self, frame)

    def close(self, outcome, cause):
        self.outcome = outcome


def test_a_session_replays_with_its_own_settings_bit_for_bit(recording, replay):
    first = replay(recording, cell=CELL, **SETTINGS)
    again = replay(first.folder)
    pd.testing.assert_frame_equal(again.estimates, first.estimates, check_exact=True)
    pd.testing.assert_series_equal(again.scores["rmse"], first.scores["rmse"], check_exact=True)


def test_an_option_replaces_only_that_setting_of_the_session(recording, replay):
    first = replay(recording, cell=CELL, **SETTINGS)
    other = replay(first.folder, current_offset_a=0.0, soc_definition="charge-absolute")
    # The first guess of 60 % of the window is 80 % of the whole.
    expected = 0.8 + (made_up()[1] - 0.8) / 2
    assert other.estimates["soc:coulomb"].to_numpy() == pytest.approx(expected, abs=1e-9)


def test_scores_are_those_of_the_estimates_in_the_session(recording, replay):
    result = replay(recording, cell=CELL, **SETTINGS)
    scored = result.estimates.query("time_s >= 20")
    error = scored["soc:slow"] - scored["soc:reference"]
    assert result.summary["reference"]["reanchored"]
    assert result.scores.loc["slow", "rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    unwritten = score_recording(recording, cell=CELL, **SETTINGS)
    assert unwritten["estimators"]["slow"]["rmse"] == result.scores.loc["slow", "rmse"]


def test_a_session_never_runs_the_code_it_names_or_holds(recording, replay, tmp_path):
    own, ran = tmp_path / "mine.py", tmp_path / "ran"
    own.write_text(
        f"open({str(ran)!r}, 'w').close()\n"
        "class Mine:\n __init__ = start = lambda *_: None\n step = lambda *_: 0.5\n",
        encoding="utf-8",
    )
    first = replay(recording, cell=CELL, estimators=[own, "ekf"])
    ran.unlink()
    assert bench.report(first.folder).exists()
    again = replay(first.folder)
    assert list(again.scores.index) == ["ekf"]
    assert any("left out" in note for note in again.as_json()["notes"])
    manifest = first.session.manifest
    manifest["comparison"]["specs"][1]["name"] = str(own)
    (first.folder / "session.json").write_text(json.dumps(manifest), encoding="utf-8")
    with pytest.raises(InputError, match="damaged"):
        replay(first.folder)
    assert not ran.exists()


def test_a_window_under_load_keeps_the_reference_of_the_whole(recording, replay):
    result = replay(recording, cell=CELL, estimators="ekf", from_s=10, to_s=20)
    assert result.samples["time_s"].iloc[[0, -1]].tolist() == [10, 20]
    assert result.estimates["soc:reference"].to_numpy() == pytest.approx(
        made_up()[1][100:201], abs=3e-4
    )
    pd.testing.assert_frame_equal(replay(result.folder).estimates, result.estimates)


def test_a_given_start_is_followed_exactly_unless_reanchoring_is_asked_for(recording, replay):
    too_high = made_up()[1] + 0.05
    given = {"cell": CELL, "estimators": "none", "reference_soc": 0.85}
    plain = replay(recording, **given)
    assert plain.estimates["soc:reference"].to_numpy() == pytest.approx(too_high, abs=1e-9)
    assert any("beyond their uncertainties" in note for note in plain.summary["notes"])
    window = replay(plain.folder, from_s=10).estimates["soc:reference"].to_numpy()
    assert window == pytest.approx(too_high[100:], abs=1e-9)
    assert replay(recording, reanchor=True, **given).summary["reference"]["reanchored"]
    uncertain = replay(recording, reference_band=0.1, **given).estimates["soc:reference"].to_numpy()
    assert uncertain == pytest.approx(made_up()[1], abs=0.001)


@pytest.mark.parametrize(("first", "last"), [(0, 900), (700, 2160), (1000, 1500)])
def test_anfis_is_refused_a_part_of_the_recording_that_is_scored(recording, replay, first, last):
    part = {name: values[first:last] for name, values in made_up()[0].items()}
    trained = f"anfis:epochs=1:recording={write_csv(recording.with_name('part.csv'), part)}"
    with pytest.raises(InputError, match="trained on the recording it is scored on"):
        replay(recording, cell=CELL, estimators=trained, from_s=75)
    apart = {"from_s": last / 10} if first == 0 else {"to_s": first / 10 - 1}
    assert replay(recording, cell=CELL, estimators=trained, **apart).outcome == "completed"


def test_a_file_is_not_shown_a_charge_limit_that_its_tester_never_had(recording, replay):
    cautious = CELL.model_copy(update={"charge_current_max_a": 1.0})
    limits = replay(recording, cell=cautious, estimators="none").session.manifest["limits"]
    assert limits == {"voltage_min_v": 5, "voltage_max_v": 10, "current_max_a": 10}


def test_a_paced_replay_comes_in_frames_and_gives_the_same_estimates(recording, replay):
    watcher = Watcher()
    paced = replay(recording, cell=CELL, speed=500, viewers=[watcher], **SETTINGS)
    assert len(watcher.frames) > 1
    assert (watcher.frames[-1].status.progress, watcher.outcome) == (1, "completed")
    expected = replay(recording, cell=CELL, **SETTINGS).estimates
    pd.testing.assert_frame_equal(paced.estimates, expected, check_exact=True)


def test_a_viewer_can_pause_and_stop_a_replay_and_one_that_raises_is_dropped(recording, replay):
    def pause_then_stop(watcher, frame):
        paused = frame.status.state == "paused"
        (watcher.controls.stop if paused else watcher.controls.pause).set()

    good, broken = Watcher(pause_then_stop), Watcher(lambda *_: 1 / 0)
    result = replay(recording, cell=CELL, estimators="ekf", speed=0.01, viewers=[broken, good])
    assert (result.outcome, len(broken.frames), len(good.frames)) == ("stopped", 1, 2)
    assert "ZeroDivisionError" in result.events["message"].iloc[0]


def test_an_interrupted_replay_keeps_its_scores(recording, replay):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        replay(recording, cell=CELL, estimators="ekf", viewers=[Watcher(interrupt)])
    result = caught.value.result
    assert (result.outcome, result.summary["ranking"]) == ("interrupted", ["ekf"])


def test_anfis_trains_on_another_recording_and_never_on_the_one_scored(recording, replay, tmp_path):
    other = write_csv(tmp_path / "other.csv", made_up(seed=1)[0])
    first = replay(recording, cell=CELL, estimators=f"anfis:recording={other}")
    assert first.scores.loc["anfis", "rmse"] < 0.002
    shutil.copy(recording, other)
    pd.testing.assert_frame_equal(replay(first.folder).estimates, first.estimates)
    with pytest.raises(InputError, match="trained on the recording it is scored on"):
        replay(recording, cell=CELL, estimators=f"anfis:recording={other}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell": None}, "--cell"),
        ({"cell": "edlc-3000f"}, "works from 1.425 to 2.85 V"),
        ({"reference_band": 0.05}, "Give that too"),
        ({"from_s": 500}, "from 0 to 215.9 s"),
        ({"from_s": 5, "to_s": 5}, "must come before"),
        ({"to_s": float("nan")}, "cannot be nan"),
        ({"speed": "fast"}, "--speed cannot be fast"),
        ({"external": "bms"}, "Add --speed"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(recording, replay, options, message):
    with pytest.raises(InputError, match=message):
        replay(recording, **({"cell": CELL} | options))
    assert list(recording.parent.iterdir()) == [recording]


def test_the_command_prints_one_json_object_and_writes_the_report(recording, tmp_path, capsys):
    cell, out = tmp_path / "cell.toml", tmp_path / "out"
    cell.write_text(cell_toml(CELL), encoding="utf-8")
    command = ["replay", str(recording), "--cell", str(cell), "--out", str(out), "--json"]
    command += ["--estimators", "coulomb", "--current-offset", "-0.5", "--to", "10"]
    assert main([*command, "--initial-soc", "0.8", "--reference-soc", "0.8"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["outcome"], answer["samples"], answer["reference"]) == (
        "completed",
        101,
        "counted",
    )
    assert answer["estimators"]["coulomb"]["max_error"] == pytest.approx(0.5 * 10 / 500)
    assert (out / "report.html").exists()
    assert main(command) == 2


def test_a_real_discharge_replays_from_ratings_as_far_as_its_current_holds(data_dir, replay):
    ratings = {"name": "Maxwell", "kind": "supercapacitor", "capacitance_f": 25.0, "esr_ohm": 0.025}
    cell = Cell(**ratings, voltage_min_v=0.0, voltage_max_v=3.0, current_max_a=10.0)
    path = data_dir / "supercap-iec62391" / "C_A4_DUT2_V1_Maxwell_25F_cut.csv"
    result = replay(path, cell=cell, read=ReadOptions(current_a=-3.0), estimators="voltage")
    scored = result.estimates.dropna()
    assert result.samples["voltage_v"].iloc[len(scored)] < 0.2 * 3.0
    # 3 A take 4 % a second out of 25 F at 3 V.
    assert np.polyfit(scored["time_s"], scored["soc:reference"], 1)[0] == pytest.approx(
        -0.04, rel=0.01
    )
    assert result.scores.loc["voltage", "max_error"] < 0.05


def test_a_drive_cycle_is_scored_against_the_testers_counter(data_dir, replay):
    ratings = {"name": "18650PF", "kind": "lithium", "capacity_ah": 2.9, "current_max_a": 20.0}
    cell = Cell(**ratings, voltage_min_v=2.5, voltage_max_v=4.2)
    (path,) = (data_dir / "li-panasonic-18650pf").glob("*US06*")
    counter_ah = scipy.io.loadmat(path, simplify_cells=True)["meas"]["Ah"]
    result = replay(path, cell=cell, reference_soc=1.0, estimators="none")
    expected = 1 + (counter_ah - counter_ah[0]) / 2.9
    assert result.estimates["soc:reference"].to_numpy() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("ratings", "first_note"),
    [
        ({"voltage_max_v": 8.0, "voltage_min_v": 4.0}, "Check that it is the right cell"),
        ({"current_max_a": 100_000.0}, "if it is in mA"),
        ({}, "Not independent"),
    ],
)
def test_a_cell_file_that_does_not_suit_is_the_first_note(replay, recording, ratings, first_note):
    result = replay(recording, cell=CELL.model_copy(update=ratings), estimators="coulomb")
    assert first_note in result.as_json()["notes"][0]
