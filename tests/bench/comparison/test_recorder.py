"""A session as a live run writes it: killed, resumed, and with an external estimator."""

import numpy as np
import pandas as pd
import pytest

import bench
from bench.comparison.comparison import Comparison
from bench.comparison.options import comparison_options
from bench.comparison.recorder import Recorder
from bench.config.cells import cell_toml
from bench.feed import Controls, Status
from estimators import SensorNoise
from logs import SessionWriter, open_session
from tests.bench.comparison.recordings import CELL, in_blocks, made_up
from tests.bench.comparison.test_own_estimators import plugin


def begin(folder, **options):
    comparison = Comparison(CELL, comparison_options(**options), noise=SensorNoise(0.002, 0.0))
    manifest = {"comparison": comparison.describe()}
    writer = SessionWriter.create(folder, manifest, {"cell.toml": cell_toml(CELL)})
    return writer, Recorder(writer, comparison)


def record(writer, recorder, samples):
    writer.append("samples", samples)
    recorder.record(samples, Status())


def test_a_killed_session_is_scored_as_far_as_it_goes(tmp_path):
    first, second, _ = in_blocks(made_up()[0], 1000)
    writer, recorder = begin(tmp_path, estimators="coulomb", initial_soc=0.7, reference_soc=0.8)
    with writer:
        record(writer, recorder, first)
        writer.append("samples", second)
    answer = bench.Result(tmp_path).as_json()
    assert (answer["outcome"], answer["samples"]) == ("running", 2000)
    assert answer["estimators"]["coulomb"]["samples"] == 1000
    assert answer["estimators"]["coulomb"]["rmse"] == pytest.approx(0.1)


def test_a_resumed_session_has_every_estimate_and_replays_bit_for_bit(tmp_path):
    samples, soc = made_up()
    samples["time_s"][2000:] += 36_000
    samples["current_a"][2000] = 0.05  # noise, which would be 1800 C over the gap
    first, second, third = in_blocks(samples, 1000)
    writer, recorder = begin(tmp_path / "run", estimators="coulomb,joint", current_noise_a=0.0)
    with writer:
        record(writer, recorder, first)
        writer.append("samples", second)
    session = open_session(tmp_path / "run")
    with SessionWriter.reopen(session.folder) as writer:
        recorder = Recorder(writer, Comparison.from_session(session))
        recorder.catch_up(session)
        record(writer, recorder, third)
        recorder.finish("completed", "")
    resumed = bench.Result(session.folder)
    assert resumed.estimates["soc:coulomb"].to_numpy() == pytest.approx(soc, abs=0.002)
    again = bench.replay(session.folder, out=tmp_path / "again", report=False)
    pd.testing.assert_frame_equal(again.estimates, resumed.estimates, check_exact=True)
    pd.testing.assert_frame_equal(again.health, resumed.health, check_exact=True)
    assert resumed.health["time_s"].iloc[-1] > 36_000


def test_external_answers_are_logged_and_scored_against_the_reanchored_reference(tmp_path):
    samples, soc = made_up()
    writer, recorder = begin(tmp_path, estimators="none", external="bms")
    controls = Controls()
    with writer:
        recorder.start(None, controls)
        for number, block in enumerate(in_blocks(samples, 100)):
            record(writer, recorder, block)
            controls.submit_external("bms", block["time_s"][0], soc[100 * number] - 0.03, 0.25)
        controls.count_malformed("bms")
        controls.notices.append(("warning", "The broker is away."))
        recorder.finish("completed", "")
    result = bench.Result(tmp_path)
    bms = result.summary["estimators"]["bms"]
    assert result.summary["reference"]["reanchored"]
    assert (bms["samples"], bms["malformed"], bms["latency_mean_s"]) == (22, 1, 0.25)
    assert bms["bias"] == pytest.approx(-0.03, abs=3e-4)
    assert np.array_equal(result.session.frame("external-bms")["time_s"], samples["time_s"][::100])
    assert result.events["message"].tolist() == ["The broker is away."]


@pytest.mark.parametrize(
    ("named", "status", "scored"), [(True, "ok", 2160), (False, "silent", 1100)]
)
def test_an_own_estimator_resumes_only_if_it_is_named_again(tmp_path, named, status, scored):
    samples, soc = made_up()
    first, second = in_blocks(samples, 1100)
    own, folder = plugin(tmp_path), tmp_path / "run"
    writer, recorder = begin(folder, estimators=[own, "ekf"])
    with writer:
        record(writer, recorder, first)
        recorder.finish("interrupted", "")
    session = open_session(folder)
    with SessionWriter.reopen(folder) as writer:
        comparison = Comparison.from_session(session, estimators=[own] if named else [])
        recorder = Recorder(writer, comparison)
        recorder.catch_up(session)
        record(writer, recorder, second)
        recorder.finish("completed", "")
    result = bench.Result(folder)
    assert result.scores.loc["mine", ["status", "samples"]].tolist() == [status, scored]
    assert result.session.rows("reference") == 2160
    assert result.estimates["soc:reference"].to_numpy() == pytest.approx(soc, abs=0.002)
