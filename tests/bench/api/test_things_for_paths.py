"""Wherever a path is taken, so is the thing itself."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bench
from bench.config.cells import cell_toml
from tests.bench.comparison.recordings import CELL, made_up, write_csv

RATINGS = {
    "name": "Ideal 100 F", "kind": "supercapacitor", "capacitance_f": np.int64(100),
    "esr_ohm": np.float32(0.02), "voltage_min_v": 5, "voltage_max_v": 10, "current_max_a": 10,
    "series": None,
}  # fmt: skip
QUICK = {"speed": "max", "estimators": (), "report": False}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def frame():
    samples = made_up()[0]
    columns = {"t [s]": "time_s", "U [V]": "voltage_v", "I [A]": "current_a"}
    return pd.DataFrame({title: samples[name] for title, name in columns.items()})


def test_a_list_of_steps_runs_on_dictionaries():
    steps = [
        "Repeat 2 times:",
        ["Discharge at 5 A for 4 s", "Rest for 1 s"],
        ("Charge at 2 A for 3 s",),
    ]
    setup = {"simulation": {"initial_soc": np.float32(0.5), "cell": CELL}}
    result = bench.run(steps, bench=setup, cell=RATINGS, **QUICK)
    moved_c = 3600 * (result.steps.charge_ah - result.steps.discharge_ah)
    assert moved_c[moved_c.abs() > 1].tolist() == pytest.approx([-20, -20, 6], abs=0.7)
    assert bench.load_cell(result) == bench.load_cell(RATINGS)
    assert "r0_ohm = 0.02" in result.session.text("simulated-cell.toml")
    assert bench.report(result.session) == result.folder / "report.html"
    assert bench.read(result.samples).is_simulated


@pytest.mark.parametrize(
    "profile",
    [
        "Discharge at 2 A for 10 s",
        "\n    Discharge at 2 A for 4 s\n    Discharge at 2 A for 6 s\n",
        (f"Discharge at 2 A for {seconds} s" for seconds in (4, 6)),
        pd.DataFrame({"Time / s": [0, 5, 10], "Current / A": [-1, -3, 0]}),
    ],
    ids=["line", "text", "generator", "frame"],
)
def test_a_profile_may_be_text_or_a_frame(profile):
    found = bench.check(cell=RATINGS, profile=profile)["dry_run"]
    assert 10 < found["duration_s"] < 12  # A run begins with a rest of about a second.


def test_a_frame_and_a_read_recording_score_as_their_file_does(frame):
    path = write_csv(Path("same.csv"), made_up()[0])
    options = {"cell": CELL, "estimators": "ekf", "report": False}
    of_file = bench.replay(path, **options)
    for source in (frame, bench.read(frame), bench.read(path), of_file):
        assert bench.replay(source, **options).scores.rmse.iloc[0] == pytest.approx(
            of_file.scores.rmse.iloc[0], rel=1e-9
        )


def test_a_fit_takes_frames_and_serves_as_a_cell(frame):
    other = pd.DataFrame(made_up(seed=1)[0])
    fitted = bench.fit(
        [frame, bench.read(other)], cell=RATINGS, validate={"held": other}, model="0rc"
    )
    assert fitted.fit.headline == pytest.approx({"capacitance_f": 100, "r0_ohm": 0.02}, rel=0.02)
    assert [track.trace.name for track in fitted.fit.tracks] == ["DataFrame 1", "DataFrame 2"]
    assert bench.export(fitted, to="spice", out="spice").files
    assert bench.replay(frame, cell=fitted, estimators=(), report=False).cell == fitted.cell


def test_cycles_names_frames_as_given_and_takes_options_for_reading_in_a_dictionary(frame):
    inverted = frame.assign(**{"I [A]": -frame["I [A]"]})
    found = bench.cycles({"a": inverted, 25: inverted}, read={"current_sign": "discharge-positive"})
    assert set(found.cycles.recording) == {"a", "25"}
    assert found.cycles.discharge_ah.tolist() == pytest.approx([100 / 3600] * 8, rel=0.01)


def test_tuned_settings_serve_as_estimators_without_a_file(frame):
    faults = {"cell": CELL, "current_offset_a": 0.5}
    other = pd.DataFrame(made_up(seed=1)[0])
    tuning = bench.tune(frame, validate=other, estimators="luenberger", **faults)
    again = bench.replay(other, estimators=tuning, report=False, **faults)
    assert again.scores.rmse.iloc[0] == pytest.approx(tuning.scores.held_out_rmse.iloc[0])
    assert "Tuned: luenberger on DataFrame" in " ".join(again.summary["notes"])
    gain = tuning.estimators["luenberger"]["settings"]
    exported = bench.export(CELL, to="c", out="c", estimator=tuning)
    assert all(f"{x}" in (Path(exported) / "export.json").read_text("utf-8") for x in gain.values())


def test_a_cell_comes_back_from_its_own_dictionary():
    cell = bench.load_cell("eaton-xlr-166f")
    assert cell_toml(bench.load_cell(cell.model_dump())) == cell_toml(cell)


def test_an_error_says_how_to_give_its_flags_in_python(frame):
    with pytest.raises(ValueError, match=r'--columns is read={"columns": ...}; --sample-rate is'):
        bench.read(frame.set_axis(list("abc"), axis=1))


def test_an_index_of_labels_serves_as_a_list(frame):
    with pytest.raises(bench.InputError, match="voltage has nothing that tune can fit"):
        bench.tune(frame, cell=CELL, estimators=pd.Index(["ekf", "voltage"]))


def test_a_result_outlives_a_change_of_working_folder(frame, tmp_path, monkeypatch):
    result = bench.replay(frame, cell=CELL, out="first", **QUICK)
    assert result.folder == Path("first")
    Path("other").mkdir()
    monkeypatch.chdir("other")
    bench.replay(frame.iloc[:500], cell=CELL, out="first", **QUICK)
    assert len(result.samples) == len(bench.read(result).frame()) == len(frame)
    assert result.folder.samefile(tmp_path / "first")
