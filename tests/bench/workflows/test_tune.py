import json

import pytest

import bench
from bench.cli import main
from bench.config.cells import cell_toml
from bench.errors import InputError
from tests.bench.comparison.recordings import CELL, made_up, score_recording, write_csv

FAULTS = {"cell": CELL, "current_offset_a": 0.5, "voltage_noise_v": 0.02, "score_after_s": 5}


@pytest.fixture
def recording(tmp_path):
    return write_csv(tmp_path / "first.csv", made_up()[0])


def test_tuned_settings_score_on_a_second_recording_as_reported(recording, tmp_path):
    steps = [(2, 0.0), (40, -4.0), (30, 3.0), (20, -2.0)]
    second = write_csv(tmp_path / "second.csv", made_up(seed=1, steps=steps)[0])
    out = tmp_path / "tuned.toml"
    tuning = bench.tune(
        recording, validate=second, out=out, estimators="luenberger,ekf,anfis", **FAULTS
    )
    summary = score_recording(second, estimators=out, **FAULTS)
    replayed = summary["estimators"]
    assert any("luenberger, ekf, anfis on first.csv from" in note for note in summary["notes"])
    for label, figures in tuning.estimators.items():
        assert replayed[label]["rmse"] == pytest.approx(
            min(figures["held_out_rmse"], figures["held_out_rmse_before"])
        )
    observer = tuning.scores.loc["luenberger"]
    assert observer["held_out_rmse"] < observer["held_out_rmse_before"] / 2


def test_the_held_out_part_has_no_say_in_the_settings(recording, tmp_path):
    samples, _ = made_up()
    samples["voltage_v"][1400:] += 0.05
    changed = write_csv(tmp_path / "changed.csv", samples)
    options = FAULTS | {"estimators": "ekf"}  # The closing rest re-anchors the two differently.
    first, second = (bench.tune(path, **options).estimators["ekf"] for path in (recording, changed))
    assert first["settings"] == second["settings"]
    assert first["tuning_rmse"] == second["tuning_rmse"]
    assert second["held_out_rmse"] > 2 * first["held_out_rmse"]


def test_the_command_warns_of_a_target_that_is_not_independent_and_never_overwrites(
    recording, capsys, monkeypatch
):
    monkeypatch.chdir(recording.parent)
    (recording.parent / "cell.toml").write_text(cell_toml(CELL), encoding="utf-8")
    command = ["tune", "first.csv", "--cell", "cell.toml", "--estimators", "luenberger"]
    assert main(command) == 0
    assert "charge counters" in " ".join(capsys.readouterr().out.split())
    assert main([*command, "--json"]) == 2
    assert "already exists" in json.loads(capsys.readouterr().out)["error"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": "coulomb"}, "nothing that tune can fit"),
        ({"hold_out": 40}, "Give a fraction"),
        ({"score_after_s": 1000}, "too few samples"),
        ({"out": "tuned.txt"}, "must end in .toml"),
        ({"validate": "first.csv"}, "samples that are tuned on"),
    ],
)
def test_what_cannot_be_tuned_is_refused(recording, monkeypatch, options, message):
    monkeypatch.chdir(recording.parent)
    with pytest.raises(InputError, match=message):
        bench.tune(recording, **(FAULTS | options))


def test_settings_that_do_worse_on_held_out_data_are_not_written(recording, capsys, monkeypatch):
    monkeypatch.chdir(recording.parent)
    # Tuned with no fault to correct, the observer's gain falls; the second file then starts wrong.
    second = made_up(seed=1)[0]
    second["voltage_v"] -= 1.0
    write_csv(recording.parent / "second.csv", second)
    (recording.parent / "cell.toml").write_text(cell_toml(CELL), encoding="utf-8")
    command = "tune first.csv --validate second.csv --cell cell.toml --initial-soc 0.8"
    assert main([*command.split(), "--estimators", "luenberger"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "Nothing improved" in said
    assert "Use the" not in said
    options = {"cell": CELL, "initial_soc": 0.8}
    kept, old = (
        score_recording("second.csv", estimators=name, **options)["estimators"]["luenberger"]
        for name in ("tuned.toml", "luenberger")
    )
    assert kept["rmse"] == old["rmse"]
