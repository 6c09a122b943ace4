import errno
import os
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import bench
from bench.config.benches import load_bench
from bench.workflows import resume
from bench.workflows.resume_point import read_resume_point
from logs import SessionWriter, open_session
from profiles import ProfileError, parse_profile
from tests.bench.rigs import CAPACITOR, LFP, cell_file

STEPS = "Repeat 2 times:\n  Charge at 2 A for 20 s\n  Rest for 5 s\nDischarge at 1 A until 5 mAh"
END_V = 2 + (80 - 18) / 100


def interrupted(rig, at_s, **keywords):
    result = rig.run(STEPS, faults=[{"fault": "daq-overflow", "at_s": at_s}], **keywords)
    assert result.outcome == "tripped"
    return result


@pytest.mark.parametrize("at_s", [0.5, 10, 23, 40, 60])
def test_the_profile_goes_on_where_it_stopped(rig, at_s):
    interrupted(rig, at_s)
    result = bench.resume(rig.folder, report=False)
    assert result.outcome == "completed"
    assert result.samples["voltage_v"].iloc[-3:].mean() == pytest.approx(END_V, abs=0.003)
    assert result.samples["step"].is_monotonic_increasing


def test_a_session_can_be_resumed_twice(rig):
    interrupted(rig, 10)
    with rig.watching([{"fault": "own-trip", "at_s": 25}]):
        assert bench.resume(rig.folder, report=False).outcome == "tripped"
    result = bench.resume(rig.folder, report=False)
    assert result.outcome == "completed"
    assert (result.events["kind"] == "gap").sum() == 2


def test_the_estimators_are_restored_as_a_replay_finds_them(rig, tmp_path):
    interrupted(rig, 30, estimators="coulomb,ukf,joint", initial_soc=0.2)
    result = bench.resume(rig.folder, report=False)
    again = bench.replay(rig.folder, out=tmp_path / "again", report=False)
    for label in ("coulomb", "ukf", "joint"):
        assert np.array_equal(result.estimates[f"soc:{label}"], again.estimates[f"soc:{label}"])
    assert result.estimates["soc:coulomb"].iloc[-1] == pytest.approx(0.2 + 62 / 200, abs=0.003)


def test_a_cell_at_another_voltage_needs_force(rig):
    interrupted(rig, 30)
    with mock.patch.object(resume, "_where_it_stopped", lambda bench, *_: bench):
        with pytest.raises(bench.SafetyError, match=r"(?s)at 2\.?0* V.*--force"):
            bench.resume(rig.folder)
        assert bench.Result(rig.folder).outcome == "tripped"
        assert bench.resume(rig.folder, force=True, report=False).outcome == "completed"


def test_a_completed_session_is_not_resumed(rig):
    rig.run("Rest for 1 s")
    with pytest.raises(bench.InputError, match="nothing to resume"):
        bench.resume(rig.folder)


def began_earlier(folder, **how_long):
    began = datetime.now(UTC) - timedelta(**how_long)
    with SessionWriter.reopen(folder) as writer:
        writer.update(started_utc=began.isoformat())


def test_a_long_gap_does_not_move_the_soc_on_which_a_step_ends(rig):
    tables = {"simulation": {"current_noise_a": 0.02}}
    faults = [{"fault": "daq-overflow", "at_s": 5}]
    rig.run("Charge at 2 A until 75 % SoC", faults=faults, tables=tables)
    began_earlier(rig.folder, days=1)
    result = bench.resume(rig.folder, report=False)
    assert result.samples["voltage_v"].iloc[-3:].mean() == pytest.approx(2.5, abs=0.01)


def test_the_chamber_settles_again_before_the_profile_goes_on(rig):
    steps = "Set chamber to 40 C\nDischarge at 0.01 A for 2 h"
    tables = {"simulation": {"rate_hz": 1}}
    rig.run(steps, faults=[{"fault": "daq-overflow", "at_s": 3600}], tables=tables)
    samples = bench.resume(rig.folder, report=False).samples
    driven = samples[samples["commanded_current_a"] < 0]
    assert len(driven) == pytest.approx(7200, abs=10)
    assert driven["ambient_temperature_c"].min() > 39.4


def test_a_waveform_goes_on_without_its_file(rig, tmp_path):
    wave = tmp_path / "wave.csv"
    wave.write_text("time_s,current_a\n0,4\n5,0\n6,-2\n11,0\n")
    with rig.watching([{"fault": "daq-overflow", "at_s": 4}]):
        bench.run(
            wave,
            bench="sim",
            cell=CAPACITOR,
            out=rig.folder,
            speed="max",
            report=False,
            estimators=(),
        )
    wave.unlink()
    result = bench.resume(rig.folder, report=False)
    assert result.samples["voltage_v"].iloc[-3:].mean() == pytest.approx(2.1, abs=0.003)


def test_a_resume_that_never_begins_keeps_the_cause_of_the_trip(rig):
    cause = interrupted(rig, 10).cause
    viewer = mock.Mock(**{"start.side_effect": bench.InputError("the port is taken")})
    with pytest.raises(bench.InputError, match="port"):
        bench.resume(rig.folder, viewers=[viewer])
    assert bench.Result(rig.folder).cause == cause
    assert bench.resume(rig.folder, report=False).outcome == "completed"


def test_the_time_to_the_guardians_switch_off_ignores_the_drift_of_the_daq(tmp_path):
    with SessionWriter.create(tmp_path / "s", {}) as writer:
        writer.event(40_000.0, "checkpoint", "", position={}, running=True, clock_s=1e9)
        ones = np.ones(2)
        samples = {"time_s": np.array([40_000.0, 40_010.0]), "voltage_v": ones, "current_a": ones}
        writer.append("samples", samples)
        writer.event(40_014.5, "off", "", by="guardian", clock_s=1e9 + 10.5)
    assert read_resume_point(open_session(tmp_path / "s"), CAPACITOR).unlogged_s == pytest.approx(
        0.5
    )


@pytest.mark.parametrize("place", ["cell.toml", "bench.toml"])
def test_a_limit_that_was_tightened_since_applies(rig, tmp_path, place):
    cell, bench_file = cell_file(tmp_path, CAPACITOR, "cell.toml"), tmp_path / "bench.toml"
    bench_file.write_text("[simulation]\n[limits]\ncurrent_max_a = 10")
    with rig.watching([{"fault": "daq-overflow", "at_s": 5}]):
        options = {"out": rig.folder, "speed": "max", "estimators": (), "report": False}
        bench.run(parse_profile(STEPS), bench=bench_file, cell=cell, **options)
    path = tmp_path / place
    path.write_text(re.sub("\ncurrent_max_a = .*", "\ncurrent_max_a = 1.5", path.read_text()))
    with pytest.raises(ProfileError, match=f"(?s)limit of 1.5 A.*{place}"):
        bench.resume(rig.folder)


def test_another_bench_file_cannot_loosen_the_sessions_limits(rig):
    interrupted(rig, 5, tables={"limits": {"temperature_max_c": 30}})
    hot = {"simulation": {"ambient_temperature_c": 35}}
    with pytest.raises(bench.SafetyError, match="Over-temperature"):
        bench.resume(rig.folder, bench=hot, speed="max")


def resume_lfp(rig, left_at, found_at):
    faults = [{"fault": "daq-overflow", "at_s": 20}]
    rig.simulate("Discharge at 1.5 A for 60 s", LFP, faults=faults, initial_soc=left_at)
    found = load_bench({"simulation": {"initial_soc": found_at}})
    with mock.patch.object(resume, "_where_it_stopped", return_value=found):
        return bench.resume(rig.folder, report=False)


def test_an_lfp_cell_that_was_charged_meanwhile_is_refused(rig):
    with pytest.raises(bench.SafetyError, match="same cell"):
        resume_lfp(rig, 0.26, 0.95)


def test_resume_says_when_the_voltage_cannot_tell_the_charge(rig):
    assert any("cannot tell" in note for note in resume_lfp(rig, 0.5, 0.5).as_json()["notes"])


@pytest.mark.parametrize(
    "fault",
    [
        {"fault": "saturated-channel", "signal": "current_a"},
        {"fault": "saturated-channel"},
        {"fault": "open-sense-lead"},
        {"fault": "reversed-cell"},
    ],
    ids=lambda fault: "-".join(fault.values()),
)
def test_after_a_sensor_fault_the_last_good_sample_counts(rig, fault):
    assert rig.run(STEPS, faults=[fault | {"at_s": 10}]).outcome == "tripped"
    result = bench.resume(rig.folder, report=False)
    assert result.outcome == "completed"
    assert result.samples["voltage_v"].iloc[-3:].mean() == pytest.approx(END_V, abs=0.003)


@pytest.mark.parametrize("failing", ["open", "write_bytes"])  # At once, or only once connected.
def test_a_full_disk_is_explained_and_the_session_can_be_resumed_later(rig, failing):
    interrupted(rig, 10)
    before = {path: path.read_bytes() for path in rig.folder.iterdir()}
    usual = getattr(Path, failing)

    def full(path, *arguments, **keywords):
        is_writing = failing == "write_bytes" or arguments[:1] == ("xb",)
        if is_writing and path.parent == rig.folder:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return usual(path, *arguments, **keywords)

    with mock.patch.object(Path, failing, full), pytest.raises(bench.InputError, match="Free some"):
        bench.resume(rig.folder, report=False)
    assert {path: path.read_bytes() for path in rig.folder.iterdir()} == before
    assert bench.resume(rig.folder, report=False).outcome == "completed"


def test_nothing_is_switched_on_while_the_disk_is_still_nearly_full(rig):
    interrupted(rig, 10)
    nearly_full = mock.patch("shutil.disk_usage", return_value=mock.Mock(free=5e6))
    with nearly_full, pytest.raises(bench.InputError, match="MB is free"):
        bench.resume(rig.folder, report=False)
