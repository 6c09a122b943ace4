"""Estimators and controllers given as classes."""

import os
import threading
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bench
from bench.cli import main
from bench.config.cells import cell_toml
from tests.bench.comparison.recordings import CELL, made_up, write_csv

LIVE = {"bench": "sim", "cell": CELL, "speed": "max", "report": False}
FRAME = pd.DataFrame(made_up()[0])
SECRET = "not for the session"


class Counter:
    def __init__(self, cell, gain=1.0, offsets=None):
        self.per_c, self.offsets = gain / cell.charge_c, offsets

    def start(self, soc):
        self.soc = soc + (0 if self.offsets is None else self.offsets.sum())

    def step(self, dt_s, voltage_v, current_a, temperature_c):
        self.soc += current_a * dt_s * self.per_c
        return self.soc


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replay(estimators, **options):
    return bench.replay(FRAME, cell=CELL, estimators=estimators, report=False, **options)


def test_classes_run_apart_with_settings_and_the_session_keeps_only_their_source():
    ours = os.getpid()

    class Apart(Counter):
        def step(self, *sample):  # As a filter in matrix form answers.
            return np.array([[super().step(*sample) + (os.getpid() == ours) + 0 * len(SECRET)]])

    high = partial(Counter, gain=np.float32(1), offsets=np.array([0.01, 0.02]), period_s=0.1)
    result = replay({"plain": Apart, "high": high}, initial_soc=0.8)
    assert result.estimates["soc:plain"].to_numpy() == pytest.approx(made_up()[1])
    assert result.estimates["soc:high"].to_numpy() == pytest.approx(made_up()[1] + 0.03)
    copy = result.session.text("estimator-plain.py.txt")
    assert "class Counter:" in copy
    assert "\nclass Apart(Counter):" in copy
    assert "given offsets, a ndarray" in result.session.text("estimator-high.py.txt")
    stored = b"".join(path.read_bytes() for path in result.folder.iterdir())
    assert not any(mark in stored for mark in (b"cloudpickle", b"gAWV", SECRET.encode()))
    notes = bench.replay(result, report=False).session.manifest["notes"]
    assert "give the class in estimators again" in notes[-1]


def test_a_class_may_have_a_built_in_estimators_name():
    result = replay([type("EKF", (Counter,), {}), "ekf"])
    assert set(result.scores.index) == {"EKF-own", "ekf"}


def test_what_cannot_go_to_another_process_is_refused():
    lock = threading.Lock()

    class Locked(Counter):
        def start(self, soc):
            lock.acquire()

    for given, words in (
        (Locked, "cannot be sent.*\n.*__init__"),
        (Counter(SimpleNamespace(charge_c=1)), "class itself"),
        ({"ekf": {"period_s": 1}}, "ekf:period_s=1"),
        (partial(len), "not a class"),
        (partial(Counter, 1), "not a class"),
        (partial(Counter, period_s="1"), "period_s must be"),
        (partial(Counter, gian=2), "gian"),
    ):
        with pytest.raises(bench.InputError, match=words):
            replay(given)
    assert not Path("sessions").exists()


def test_a_controller_that_misses_its_deadline_trips_the_run_and_both_classes_resume():
    class Steady:
        def __init__(self, cell, stuck_s=1e9):
            self.stuck_s = stuck_s

        def step(self, now):
            while now.step_time_s > self.stuck_s:
                threading.Event().wait(1)
            return -2.0

    stuck = partial(Steady, stuck_s=3, deadline_s=2)
    first = bench.run(["Control every 1 s for 8 s"], controller=stuck, estimators=Counter, **LIVE)
    assert first.outcome == "tripped"
    assert "controller class Steady" in first.cause
    assert first.session.manifest["outputs_off_confirmed"]
    assert "class Steady:" in first.session.text(first.session.manifest["controllers"][0]["copy"])
    with pytest.raises(bench.InputError, match="give its class"):
        bench.resume(first, report=False)
    done = bench.resume(first, controller=Steady, estimators=Counter, report=False)
    assert done.outcome == "completed"
    assert done.steps.discharge_ah.sum() == pytest.approx(16 / 3600, rel=0.1)
    assert done.scores.loc["Counter", "max_error"] < 0.005


def test_an_estimator_steps_the_circuit_in_its_own_definition():
    class OpenLoop:
        soc_definition = "energy-relative"

        def __init__(self, cell):
            self.cell = cell

        def start(self, soc):
            self.state = self.cell.circuit.state_at_soc(soc)

        def step(self, dt_s, voltage_v, current_a, temperature_c):
            circuit = self.cell.circuit
            self.state, predicted_v = circuit.step(self.state, current_a, dt_s, temperature_c)
            return float(circuit.soc(self.state)) + (abs(predicted_v - voltage_v) > 0.02)

    soc = replay(OpenLoop, initial_soc=0.8).estimates["soc:OpenLoop"]
    assert soc.to_numpy() == pytest.approx(made_up()[1], abs=1e-5)


def test_tune_finds_a_class_setting_even_if_some_trials_fail():
    class Fussy(Counter):
        def __init__(self, cell, gain=1.0, count=3):
            if gain > 5 or count != 3:
                raise ValueError("too high")
            super().__init__(cell, gain)

    faults = {"cell": CELL, "current_gain_error": 0.25, "reference_soc": 0.8, "initial_soc": 0.8}
    tuning = bench.tune(FRAME, estimators=Fussy, out="tuned.toml", **faults)
    assert tuning.estimators["Fussy"]["settings"] == {"gain": pytest.approx(1 / 1.25, rel=0.01)}
    del faults["cell"]
    assert replay(["tuned.toml", Fussy], **faults).scores.rmse.tolist() == [
        pytest.approx(0, abs=2e-3)
    ]
    given = ["tuned.toml", Fussy, {"again": tuning, "off": partial(Fussy, gain=1.2)}]
    rmse = replay(given, **faults).scores.rmse
    assert rmse["Fussy"] == rmse["again"] < 2e-3 < rmse["off"]
    with pytest.raises(bench.InputError, match="Give Fussy in estimators"):
        replay("tuned.toml")


def test_the_command_tunes_a_file_and_its_output_runs_it(capsys):
    example = Path(__file__).parents[3] / "examples" / "own_estimator.py"
    Path("cell.toml").write_text(cell_toml(CELL), encoding="utf-8")
    write_csv(Path("a.csv"), made_up()[0])
    command = "tune a.csv --cell cell.toml --current-offset 0.5 --estimators"
    assert main([*command.split(), str(example)]) == 0
    assert "new settings of own_estimator" in " ".join(capsys.readouterr().out.split())
    # With an offset, a lag of 60 s is 6 points off; the voltage's noise sets the best lag.
    assert replay("tuned.toml", current_offset_a=0.5).scores.rmse.iloc[0] < 0.005


@pytest.mark.parametrize(
    ("change", "words"),
    [({"tunable": ()}, "nothing that tune can fit"), ({"step": lambda *_: 1 / 0}, "ZeroDivision")],
)
def test_tune_says_why_a_class_cannot_be_tuned(change, words):
    with pytest.raises(bench.InputError, match=words):
        bench.tune(FRAME, cell=CELL, estimators=type("Mine", (Counter,), change))


def test_a_batch_takes_frames_and_classes_and_ranks_a_bms():
    with_bms = FRAME.assign(bms_soc=made_up()[1] + 0.03)
    given = {"a": with_bms, "b": bench.read(with_bms.iloc[:1000])}
    options = {"cell": CELL, "reference_soc": 0.8, "initial_soc": 0.8, "workers": 1}
    options |= {"estimators": Counter, "vary": {"Counter.gain": [1.0, 2.0]}}
    result = bench.batch(given, **options)
    ranking = result.ranking.set_index("estimator")
    assert list(ranking.index) == ["Counter_gain-1.0", "bms", "Counter_gain-2.0"]
    assert ranking.loc["bms", "mean_rmse"] == pytest.approx(0.03, abs=1e-3)
    assert bench.batch(given, **options).skipped == 2
    assert b"gAWV" not in b"".join(x.read_bytes() for x in Path("batch").rglob("*.json"))
    assert not list(Path("batch").glob(".*"))
