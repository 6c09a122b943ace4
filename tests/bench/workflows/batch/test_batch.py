import json
import math
import shutil
import socket

import pandas as pd
import psutil
import pytest

import bench
from bench.cli import main
from bench.errors import InputError
from bench.workflows.batch import api
from bench.workflows.batch.results_folder import ResultsFolder
from tests.bench.comparison.recordings import score_recording
from tests.browser import chromium, open_offline

SETTINGS = {
    "estimators": "coulomb,voltage",
    "initial_soc": 0.5,
    "reference_soc": 0.5,
    "vary": {"current_offset_a": [0.03, 0.06]},
}
TIMINGS = ["cost_per_sample_s"]


def run(lab, out, recordings=None, **changes):
    settings = {"cell": lab / "cell.toml", **SETTINGS, **changes}
    return bench.batch(recordings or lab / "data", out=out, **settings)


@pytest.fixture(scope="module")
def first(lab):
    return run(lab, lab / "first", workers=2)


@pytest.fixture
def again(first, tmp_path):
    """A copy of the finished batch's folder."""
    return shutil.copytree(first.folder, tmp_path / "again")


@pytest.fixture
def asked(monkeypatch):
    """Scores in this process, and lists each case's file with the estimators asked for."""
    from bench.workflows.batch.cases import answer

    cases_seen = []

    def run_here(cases, **resources):
        for key, text in cases.items():
            case = json.loads(text)
            cases_seen.append(
                (case["recording"].replace("\\", "/").split("/")[-1], *case["estimators"])
            )
            yield key, answer(text)

    monkeypatch.setattr(api, "run_locally", run_here)
    return cases_seen


def test_scores_match_the_closed_form_for_a_drifting_counter(first):
    counter = first.scores[first.scores["estimator"] == "coulomb"]
    expected = [
        offset_a * duration_s / 300 / math.sqrt(3)
        for duration_s in (100, 300)
        for offset_a in (0.03, 0.06)
    ]
    assert list(counter["rmse"]) == pytest.approx(expected, rel=0.005)
    assert list(counter["scenario"][:2]) == ["current_offset_a=0.03", "current_offset_a=0.06"]
    ranking = first.ranking.set_index("estimator")
    assert ranking.loc["coulomb", "mean_rmse"] == pytest.approx(sum(expected) / 4, rel=0.005)
    # The voltage method is off by the 20 mV across the resistance, of 3 V.
    assert ranking.loc["voltage", "mean_rmse"] == pytest.approx(0.02 / 3, rel=0.03)
    assert list(ranking.index) == ["voltage", "coulomb"]
    assert list(ranking["wins"]) == [3, 1]


def test_scores_are_those_of_a_single_replay(lab, first):
    options = {key: value for key, value in SETTINGS.items() if key != "vary"}
    alone = score_recording(
        lab / "data" / "long.csv", cell=lab / "cell.toml", current_offset_a=0.06, **options
    )
    last = first.scores.tail(2).set_index("estimator")["rmse"].to_dict()
    assert last == {label: scores["rmse"] for label, scores in alone["estimators"].items()}


def test_bad_file_is_reported_and_stops_nothing(first):
    assert first.cases == 4
    assert list(first.failures["recording"]) == ["broken.csv"] * 2
    assert "broken.csv" in first.failures["cause"][0]


def test_parquet_and_csv_hold_the_tables_and_names_stay_text(first):
    pd.testing.assert_frame_equal(pd.read_parquet(first.folder / "ranking.parquet"), first.ranking)
    pd.testing.assert_frame_equal(pd.read_parquet(first.folder / "scores.parquet"), first.scores)
    saved = pd.read_csv(first.folder / "scores.csv")
    assert list(saved["rmse"]) == pytest.approx(list(first.scores["rmse"]))
    assert set(saved["recording"]) == {"'=short.csv", "long.csv"}
    assert list(pd.read_csv(first.folder / "ranking.csv")["rank"]) == [1, 2]


def test_report_opens_offline_with_the_verdict_and_the_failure(first):
    with chromium() as browser, open_offline(browser, first.report) as page:
        text = page.inner_text("body")
    assert "voltage has the lowest mean RMSE over 4 cases" in text
    assert "2 cases could not be scored" in text
    assert "Ideal <b>100 F</b>" in text


def test_rerun_tries_only_what_failed(lab, first, again, asked):
    result = run(lab, again)
    assert {case[0] for case in asked} == {"broken.csv"}
    assert result.skipped == 4
    pd.testing.assert_frame_equal(result.scores, first.scores)


def test_rerun_scores_only_the_new_estimator(lab, again, asked):
    result = run(lab, again, lab / "data" / "long.csv", estimators="coulomb,voltage,v2=voltage")
    assert asked == [("long.csv", "v2=voltage")] * 2
    assert len(result.ranking) == 3


def test_rerun_goes_by_content_and_not_by_name(lab, again, asked, tmp_path):
    data = shutil.copytree(lab / "data", tmp_path / "moved")
    (data / "broken.csv").unlink()
    lines = (data / "long.csv").read_text(encoding="utf-8").splitlines(keepends=True)
    (data / "long.csv").write_text("".join(lines[:-100]), encoding="utf-8")
    run(lab, again, data)
    assert [case[0] for case in asked] == ["long.csv"] * 2


@pytest.mark.parametrize("change", ["cell", "option", "window", "damage"])
def test_rerun_scores_again_when_something_has_changed(lab, again, asked, tmp_path, change):
    other = tmp_path / "other.toml"
    text = (lab / "cell.toml").read_text(encoding="utf-8")
    other.write_text(text.replace("0.01", "0.02"), encoding="utf-8")
    if change == "damage":
        for file in (again / "done").glob("*.json"):
            file.write_text('{"cut', encoding="utf-8")
    changes = {"cell": {"cell": other}, "option": {"seed": 1}, "window": {"to_s": 50}, "damage": {}}
    assert run(lab, again, lab / "data" / "long.csv", **changes[change]).skipped == 0
    assert len(asked) == 2


def test_interrupted_batch_keeps_its_scores_and_leaves_no_process(lab, tmp_path):
    def interrupt(finished, total):
        if finished:
            raise KeyboardInterrupt

    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(KeyboardInterrupt):
        run(lab, tmp_path / "out", workers=1, progress=interrupt)
    assert len(list((tmp_path / "out" / "done").glob("*.json"))) == 1
    assert set(psutil.Process().children(recursive=True)) <= before


def test_estimator_that_is_not_independent_is_left_unranked(lab, tmp_path, asked):
    result = run(lab, tmp_path, lab / "data" / "long.csv", vary={"current-offset": [0, 0.03]})
    counter = result.ranking.set_index("estimator").loc["coulomb"]
    assert pd.isna(counter["rank"])
    assert counter["note"] == "not independent in 1 of 2"


def test_sessions_bring_their_own_cell(lab, tmp_path, asked):
    recording, sessions = lab / "data" / "long.csv", tmp_path / "sessions"
    bench.replay(
        recording, cell=lab / "cell.toml", out=sessions / "a", estimators="voltage", report=False
    )
    result = bench.batch(sessions, out=tmp_path / "out", estimators="voltage")
    assert list(result.scores[["recording", "cell"]].iloc[0]) == ["a", "Ideal <b>100 F</b>"]


def test_command_prints_one_json_object_and_names_the_bad_file(lab, tmp_path, asked, capsys):
    status = main(
        [
            "batch", str(lab / "data" / "*.csv"), "--cell", str(lab / "cell.toml"),
            "--out", str(tmp_path / "out"), "--estimators", "voltage,coulomb", "--json",
            "--scenario", "clean", "--scenario", "cheap:current-offset=0.1",
            "--vary", "voltage.period_s=0,2",
        ]
    )  # fmt: skip
    printed = capsys.readouterr()
    reply = json.loads(printed.out)
    assert (status, reply["cases"]) == (0, 4)
    assert [row["rank"] for row in reply["ranking"]] == [1, 2, None]
    assert reply["ranking"][1]["estimator"].startswith("voltage_period_s-")
    assert printed.err.count("Not scored: broken.csv") == 1


def test_command_prints_the_ranking_for_people(lab, tmp_path, asked, capsys):
    arguments = ["--cell", str(lab / "cell.toml"), "--out", str(tmp_path), "--estimators=voltage"]
    assert main(["batch", str(lab / "data" / "long.csv"), *arguments]) == 0
    assert "voltage has the lowest mean RMSE over 1 case" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("recording", "changes", "words"),
    [
        ("broken.csv", {}, "No recording could be scored"),
        ("absent.csv", {}, "absent.csv"),
        ("long.csv", {"score_after_s": 1000}, "Lower --score-after"),
        ("long.csv", {"workers": 0}, "--workers"),
        ("long.csv", {"timeout_s": math.nan}, "--timeout"),
        ("long.csv", {"to_s": math.inf}, "--to"),
        ("long.csv", {"external": "bms"}, "live run"),
    ],
)
def test_batch_with_nothing_to_show_is_bad_input(lab, tmp_path, asked, recording, changes, words):
    with pytest.raises(InputError, match=words):
        run(lab, tmp_path, lab / "data" / recording, **changes)


def test_folder_that_is_not_a_batchs_is_left_alone(lab, tmp_path):
    (tmp_path / "report.html").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match="already exists"):
        run(lab, tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["report.html"]


def test_two_batches_cannot_share_a_folder(lab, again):
    with ResultsFolder(again).claimed(), pytest.raises(InputError, match="Another batch"):
        run(lab, again)


def test_cluster_gives_the_same_results_as_local_processes(lab, first, tmp_path):
    from distributed import LocalCluster

    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **on_loopback) as cluster:
        result = run(lab, tmp_path, scheduler=cluster.scheduler_address)
    for table in ("scores", "ranking"):
        ours, theirs = (getattr(each, table).drop(columns=TIMINGS) for each in (result, first))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    pd.testing.assert_frame_equal(result.failures, first.failures)


def test_scheduler_that_does_not_answer_is_bad_input(lab, tmp_path):
    with socket.socket() as ours_but_closed:
        ours_but_closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours_but_closed.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run(lab, tmp_path, scheduler=address, timeout_s=0.3)


@pytest.mark.usefixtures("asked")
def test_supercapacitor_files_each_take_the_current_in_their_header(data_dir, tmp_path):
    cell = {"name": "25 F", "kind": "supercapacitor", "capacitance_f": 25, "current_max_a": 5}
    cell |= {"voltage_min_v": 0, "voltage_max_v": 3}
    files = [
        data_dir / "supercap-iec62391" / f"C_{x}_DUT2_V1_EATON_25F_cut.csv" for x in ("A4", "B1")
    ]
    files.append(data_dir / "supercap-iec62391" / "C_B1_DUT3_V1_Vishay_50F_cut.csv")
    result = bench.batch(files, cell=cell, estimators="voltage", out=tmp_path / "out", workers=1)
    assert (result.cases, len(result.failures)) == (3, 0)
    assert len({notes[0] for notes in result.warnings.values()}) == 3
    # Twice the charge that the cell can hold.
    assert f"Doubtful, but in the means: {files[2].name}. " in " ".join(result.notes)
    assert "its header's" in result.warnings[files[0].name][0]
    assert result.verdict in repr(result)
    assert "voltage" in result._repr_html_()
