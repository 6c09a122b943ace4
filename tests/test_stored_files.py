"""Files that a release wrote must open, whole, in every later one. Never regenerate a fixture."""

import json
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import bench
from bench.cli import main
from bench.config.benches import load_bench
from instruments import Dialect
from instruments.daq.multimeter_dialect import multimeter_dialect
from profiles import parse_profile

FIXTURES = Path(__file__).parent / "fixtures"
FORMAT_1, FORMAT_2 = FIXTURES / "format-1", FIXTURES / "format-2"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "stored")


def toml(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def by_pyarrow(path):
    return pa.ipc.open_stream(path.read_bytes()).read_pandas()


def assert_holds(loaded, written):
    """Every value in the file is still there."""
    if isinstance(written, dict):
        for key, value in written.items():
            assert_holds(loaded[key], value)
    elif isinstance(written, list):
        for pair in zip(loaded, written, strict=True):
            assert_holds(*pair)
    else:
        # A text may be compiled, or stand for a list of one.
        assert getattr(loaded, "pattern", loaded) in (written, (written,))


def test_a_session_opens_whole(stored):
    folder = stored / "session"
    result = bench.Result(folder)
    assert result.outcome == "completed"
    assert len(result.samples) == 330
    pd.testing.assert_frame_equal(result.samples, by_pyarrow(folder / "samples.001.arrows"))
    assert result.estimates["soc:joint"].equals(
        by_pyarrow(folder / "estimates.001.arrows")["soc:joint"]
    )
    assert list(result.estimates["soc:reference"]) == list(
        by_pyarrow(folder / "reference.001.arrows")["soc"]
    )
    assert len(result.events) == len((folder / "events.jsonl").read_bytes().splitlines())
    scores = json.loads((folder / "session.json").read_bytes())["scores"]["estimators"]
    assert dict(result.scores["rmse"]) == {label: each["rmse"] for label, each in scores.items()}


def test_a_session_reports_converts_and_replays(stored):
    assert "Fixture 25 F" in bench.report(stored / "session").read_text(encoding="utf-8")
    assert main(["convert", str(stored / "session"), str(stored / "out.csv")]) == 0
    assert len(pd.read_csv(stored / "out.csv")["SOC joint / 1"].dropna()) == 330
    again = bench.replay(stored / "session", out=stored / "again", report=False)
    # The profile ends by holding 2.2 V, in a window of 1 to 3 V.
    assert again.estimates["soc:joint"].iloc[-1] == pytest.approx(0.6, abs=0.002)


def test_a_stopped_session_resumes(stored):
    result = bench.resume(stored / "stopped-session", report=False)
    assert result.outcome == "completed"
    assert result.samples["voltage_v"].iloc[-1] == pytest.approx(2.2, abs=0.003)
    assert result.session.manifest["format_version"] == 2
    steps = pd.read_csv(result.folder / "steps.csv")
    assert list(steps["step"]) == list(result.samples["step"].unique())


def test_a_format_2_session_opens_whole():
    result = bench.Result(FORMAT_2 / "session")
    pd.testing.assert_frame_equal(result.samples, by_pyarrow(result.folder / "samples.001.arrows"))
    assert list(result.events["label"].dropna().unique()) == ["cycling"]


def test_a_killed_format_2_session_opens_with_its_journal_and_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_2 / "killed-session", tmp_path / "killed")
    files = [folder / "samples.001.arrows", *folder.glob("samples.001.*.journal")]
    assert len(files) == 2
    written = pd.concat(map(by_pyarrow, files), ignore_index=True)
    pd.testing.assert_frame_equal(bench.Result(folder).samples, written)
    assert bench.resume(folder, speed="max", report=False).outcome == "completed"
    cycles = pd.read_csv(folder / "cycles.csv")
    assert list(cycles["discharge_ah"]) == pytest.approx([5 * 1 / 3600] * 3, rel=0.03)


@pytest.mark.parametrize("name", ["pack-session", "on-change-session"])
def test_a_session_of_a_pack_or_logged_on_change_opens_whole(name, tmp_path):
    folder = shutil.copytree(FORMAT_2 / name, tmp_path / name)
    result = bench.Result(folder)
    for part in folder.glob("*.001.arrows"):
        stream = part.name.partition(".")[0]
        pd.testing.assert_frame_equal(result.session.frame(stream), by_pyarrow(part))
    written = pd.read_csv(folder / "steps.csv")
    assert list(result.steps["charge_ah"]) == pytest.approx(list(written["charge_ah"]), abs=1e-6)
    assert bench.report(folder).exists()


def test_a_stored_pack_session_repeats_its_bms_validation(tmp_path):
    again = bench.replay(FORMAT_2 / "pack-session", out=tmp_path / "again", report=False)
    assert again.scores.loc["bms", "bias"] == pytest.approx(0.03, abs=0.001)  # Its soc_error.


def test_a_stored_session_logged_on_change_keeps_its_charge():
    [cycle] = bench.cycles(FORMAT_2 / "on-change-session").cycles.itertuples()
    assert (cycle.charge_ah, cycle.discharge_ah) == pytest.approx((2 / 60, 1 / 60), rel=0.01)


def bench_file(path):
    return load_bench(path).file


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("format-1/ratings.toml", bench.load_cell),
        ("format-1/fitted.toml", bench.load_cell),
        ("format-1/fitted-lithium.toml", bench.load_cell),
        ("format-2/pack.toml", bench.load_cell),
        ("format-1/bench.toml", bench_file),
        ("format-2/simulated.toml", bench_file),
    ],
)
def test_a_cell_or_bench_file_opens_whole(name, load):
    assert_holds(load(FIXTURES / name).model_dump(), toml(FIXTURES / name))


def test_a_bench_file_opens_with_the_dialect_multimeter_and_dbc_that_it_names():
    loaded, written = load_bench(FORMAT_2 / "bench.toml"), toml(FORMAT_2 / "bench.toml")
    written["daq"]["current"]["driver"] = str(FORMAT_2.resolve() / "multimeter.toml")
    assert_holds(loaded.file.model_dump(), written)
    assert "Korad" in loaded.wirings[0].dialect.description
    meter = multimeter_dialect(written["daq"]["current"]["driver"])
    assert_holds(meter.model_dump(), toml(FORMAT_2 / "multimeter.toml"))


@pytest.mark.parametrize(
    "name", ["format-1/dialect.toml", "format-2/dialect.toml", "format-2/dialect-extending.toml"]
)
def test_a_dialect_opens_whole(name):
    written = toml(FIXTURES / name)
    assert_holds(Dialect.model_validate(written).model_dump(), written)


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=lambda folder: folder.name)
def test_a_tuned_file_gives_the_score_that_it_states(folder, tmp_path):
    again = bench.replay(
        FORMAT_1 / "session",
        estimators=str(folder / "tuned.toml"),
        current_offset_a=0.05,
        initial_soc=0.3,
        score_after_s=39.7,
        out=tmp_path / "again",
        report=False,
    )
    assert set(again.scores.index) == set(toml(folder / "tuned.toml")["estimators"])
    assert again.scores.loc["luenberger", "rmse"] == pytest.approx(0.00042, rel=0.2)


def test_a_c_export_still_runs_beside_its_twin(tmp_path):
    folder, out = f"c={FORMAT_2 / 'export'}/", tmp_path / "again"
    again = bench.replay(FORMAT_2 / "pack-session", estimators=folder, out=out, report=False)
    assert (again.estimates["soc:c"] - again.estimates["soc:c-python"]).abs().max() < 1e-3


def test_a_format_2_profile_keeps_its_meaning(tmp_path):
    text = (FORMAT_2 / "profile.txt").read_text(encoding="utf-8")
    assert bench.check(cell=FORMAT_2 / "pack.toml", profile=FORMAT_2 / "profile.txt")["ok"]
    cycling = text.partition("Base C rates on the rated")[0]
    result = bench.run(
        parse_profile(cycling, name="cycling"),
        bench={"simulation": {"rate_hz": 0.2, "initial_soc": 0.5, "cells": {"spread": 0}}},
        cell=FORMAT_2 / "pack.toml",
        speed="max",
        estimators=(),
        out=tmp_path / "run",
        report=False,
    )
    assert result.outcome == "completed"
    assert (result.events["kind"] == "capacity").sum() == 2  # Passes 1 and 3 of 4.


def test_a_profile_keeps_its_meaning():
    found = bench.check(cell=FORMAT_1 / "fitted.toml", profile=FORMAT_1 / "profile.txt")
    assert found["dry_run"]["duration_s"] == pytest.approx(1 + 4 + 2 * 25 + 10, abs=0.2)
    assert found["dry_run"]["net_ah"] == pytest.approx(25 * 0.2 / 3600, rel=0.01)
