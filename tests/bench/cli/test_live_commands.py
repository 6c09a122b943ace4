import socket
from types import SimpleNamespace

import numpy as np
import pytest

import bench
from bench.control import disk_space
from estimators import ESTIMATOR_NAMES
from tests.bench.rigs import served


def test_the_demo_keeps_asr_ukf_within_one_percent_and_replays_exactly(cellbench):
    status, found, _ = cellbench("demo --out demo")
    assert (status, found["outcome"], found["reference"]) == (0, "completed", "truth")
    assert set(found["estimators"]) == set(ESTIMATOR_NAMES)
    assert found["estimators"]["asr-ukf"]["max_error"] < 0.01
    aged = found["aged"]
    assert (aged["verdict"]["winner"], aged["verdict"]["tied"]) == ("joint", [])
    new, old = (run["estimators"]["joint"]["health"] for run in (found, aged))
    assert old["capacitance_f"]["value"] / new["capacitance_f"]["value"] == pytest.approx(
        0.85, abs=0.02
    )
    assert bench.Result(aged["session"]).report
    live = bench.Result("demo")
    assert live.report
    assert found["samples"] == len(live.samples)
    again = bench.replay("demo", out="again", report=False).estimates
    for column in live.estimates:
        assert np.array_equal(live.estimates[column], again[column], equal_nan=True), column


def test_the_starter_files_work_as_they_are_and_are_not_overwritten(cellbench, tmp_path):
    assert cellbench("init")[0] == 0
    status, found, _ = cellbench("check --bench bench.toml --cell cell.toml --profile profile.txt")
    assert (status, found["dry_run"]["outcome"]) == (0, "completed")
    (tmp_path / "cell.toml").write_text("mine")
    assert cellbench("init")[0] == 2
    assert (tmp_path / "cell.toml").read_text() == "mine"


def test_the_starter_bench_is_valid_once_uncommented(cellbench, tmp_path):
    from bench.config.benches import load_bench

    cellbench("init")
    text = (tmp_path / "bench.toml").read_text().replace("\n[simulation]", "")
    text = text.replace('# [daq]\n# driver = "instruments"', "")
    kept = [line[2:] for line in text.splitlines() if line.startswith("# [") or " = " in line[:24]]
    tables = "\n".join(line for line in kept if not line.startswith(("me =", "[simulation]")))
    (tmp_path / "real.toml").write_text(tables)
    assert set(load_bench("real.toml").file.units) == {"supply", "load"}


def test_a_dry_run_gives_duration_and_extremes(cellbench, tmp_path):
    cellbench("init")
    (tmp_path / "steps.txt").write_text("Discharge at 1 A for 10 s\nRest for 1 h")
    dry_run = cellbench("check --cell cell.toml --profile steps.txt")[1]["dry_run"]
    assert dry_run["duration_s"] == pytest.approx(3611, abs=0.2)
    assert dry_run["lowest"]["voltage_v"] == pytest.approx(2.025 - 10 / 25 - 0.025, abs=0.001)
    assert dry_run["net_ah"] == pytest.approx(-10 / 3600, rel=0.01)


def test_check_fails_a_profile_that_would_trip(cellbench, tmp_path):
    (tmp_path / "steps.txt").write_text("Discharge at 80 A for 10 min")
    status, _, error = cellbench("check --cell eaton-xlr-166f --profile steps.txt")
    assert status == 2
    assert "Under-voltage" in error


def test_check_switches_nothing_on(cellbench, tmp_path):
    with served(tmp_path, bench.load_cell("edlc-3000f")) as (simulator, path):
        assert cellbench(f"check --bench {path.name}")[0] == 0
        status, found, _ = cellbench(f"check --bench {path.name} --cell edlc-3000f --profile ppc")
    assert status == 0
    assert any("watchdog" in warning for warning in found["warnings"])
    assert simulator.history == []


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("steps.txt --cell nowhere.toml", "neither a file nor a cell preset"),
        ("strong.txt --cell edlc-3000f", "strong.txt, line 1"),
        ("steps.txt --cell edlc-3000f --out taken", "taken already exists"),
        ("steps.txt --cell edlc-3000f --speed max", "runs in real time"),
        ("steps.txt --cell edlc-3000f --estimators ufk", "ukf"),
        ("steps.txt --cell edlc-3000f --initial-soc 80", "fraction"),
        ("steps.txt --cell edlc-3000f --external bms", "--mqtt"),
        ("steps.txt", "--cell"),
    ],
)
def test_bad_input_switches_nothing_on_and_writes_nothing(cellbench, tmp_path, flags, said):
    (tmp_path / "steps.txt").write_text("Charge at 10 A for 1 s")
    (tmp_path / "strong.txt").write_text("Charge at 900 A for 1 s")
    (tmp_path / "taken").mkdir()
    with served(tmp_path, bench.load_cell("edlc-3000f")) as (simulator, path):
        status, found, error = cellbench(f"run {flags} --bench {path.name}")
    assert status == 2
    assert said in error
    assert found["error"] in error
    assert simulator.history == []
    assert not (tmp_path / "sessions").exists()
    assert not list((tmp_path / "taken").iterdir())


@pytest.mark.parametrize("command", ["run ppc --cell edlc-3000f", "check", "off"])
def test_an_unreachable_instrument_is_a_fault(cellbench, tmp_path, command):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET"
        (tmp_path / "bench.toml").write_text(
            f'[bidirectional]\ndriver = "generic"\nresource = "{resource}"\ntimeout_s = 0.2\n'
            '[daq]\ndriver = "instruments"\n'
        )
        status, _, error = cellbench(f"{command} --bench bench.toml")
    assert status == 3
    assert resource in error
    assert not (tmp_path / "sessions").exists()


def test_list_names_every_estimator_and_prints_a_profile_that_runs(cellbench, tmp_path):
    assert list(cellbench("list")[1]["estimators"]) == list(ESTIMATOR_NAMES)
    text = cellbench("list cc-cycles --cell hybrid-0.5f --set cycles=1")[1]["text"]
    (tmp_path / "mine.txt").write_text(text, encoding="utf-8")
    status, found, _ = cellbench(
        "run mine.txt --bench sim --cell hybrid-0.5f --speed max --estimators kf "
        "--closing-discharge"
    )
    assert (status, list(found["estimators"])) == (0, ["kf"])


def test_check_and_run_warn_of_a_session_that_outgrows_the_disk(cellbench, tmp_path, monkeypatch):
    (tmp_path / "bench.toml").write_text("[simulation]\nrate_hz = 1000")
    (tmp_path / "steps.txt").write_text("Charge at 10 A for 20 s")
    files = "--bench bench.toml --cell edlc-3000f"
    assert "B free" not in str(cellbench(f"check {files} --profile steps.txt")[1]["warnings"])
    disk = SimpleNamespace(disk_usage=lambda _: SimpleNamespace(free=2_000_000))
    monkeypatch.setattr(disk_space, "shutil", disk)
    status, checked, _ = cellbench(f"check {files} --profile steps.txt")
    assert status == 0
    assert "has 2 MB free" in checked["warnings"][-1]
    status, _, told = cellbench(f"run steps.txt {files} --speed max --out all")
    assert (status, "has 2 MB free" in told) == (0, True)
    written = sum(path.stat().st_size for path in (tmp_path / "all").glob("*.arrows"))
    assert checked["dry_run"]["session_bytes"] == pytest.approx(written, rel=0.5)
    assert "MB free" not in cellbench(f"run steps.txt {files} --speed max --estimators kf")[2]


def test_the_disk_forecast_counts_a_controllers_calls(cellbench, tmp_path):
    (tmp_path / "bench.toml").write_text("[simulation]\nrate_hz = 10\n[log]\non_change = true")
    (tmp_path / "steps.txt").write_text("Control every 1 s for 200 s")
    (tmp_path / "mine.py").write_text(
        "import random\n"
        "class Mine:\n"
        "    def __init__(self, cell): self.random = random.Random(0)\n"
        "    def step(self, now): return self.random.uniform(1, 15)\n"
    )
    files = "--bench bench.toml --cell edlc-3000f --controller mine.py"
    forecast = cellbench(f"check {files} --profile steps.txt")[1]["dry_run"]["session_bytes"]
    assert cellbench(f"run steps.txt {files} --speed max --out all")[0] == 0
    written = sum(path.stat().st_size for path in (tmp_path / "all").glob("*.arrows"))
    assert forecast == pytest.approx(written, rel=0.6)


def test_a_run_that_trips_still_prints_its_scores(cellbench, tmp_path):
    (tmp_path / "steps.txt").write_text("Discharge at 80 A for 10 min")
    status, found, error = cellbench(
        "run steps.txt --bench sim --cell eaton-xlr-166f --speed max --estimators kf"
    )
    assert (status, found["outcome"], list(found["estimators"])) == (3, "tripped", ["kf"])
    assert error.endswith(found["cause"] + "\n")


def test_off_is_not_held_up_by_a_mistake_elsewhere_in_the_bench_file(cellbench, tmp_path):
    with served(tmp_path) as (simulator, path):
        port = int(simulator.resources["load"].split("::")[2])
        with socket.create_connection(("127.0.0.1", port), timeout=60) as link:
            link.sendall(b"INP ON\nINP?\n")
            assert link.recv(9).strip() == b"1"
        path.write_text(path.read_text() + "\n[limits]\ncurent_max_a = 1\n")
        status, found, error = cellbench(f"off --bench {path.name}")
        assert not any(simulator.outputs.values())
    assert (status, sorted(found["off"]), found["confirmed"]) == (2, ["load", "supply"], False)
    assert "Did you mean current_max_a" in error


@pytest.mark.parametrize("mistake", ["chanel = 1\ndriver", 'driver = "gone.toml"\n# driver'])
def test_a_mistake_in_the_supplys_table_does_not_keep_the_load_on(cellbench, tmp_path, mistake):
    with served(tmp_path) as (_, path):
        path.write_text(path.read_text().replace("[supply]\ndriver", f"[supply]\n{mistake}"))
        status, found, error = cellbench(f"off --bench {path.name}")
    assert (status, list(found["off"]), found["confirmed"]) == (2, ["load"], False)
    assert "Only [load] could be used" in error


def test_a_rest_is_not_blamed_for_the_power_that_the_step_before_lacked(cellbench, tmp_path):
    (tmp_path / "steps.txt").write_text("Discharge at 200 W for 1 s\nRest for 1 s")
    found = cellbench("check --cell samwha-5s-500f --profile steps.txt")[1]
    held_back = [each for each in found["warnings"] if "held back" in each]
    assert [each.split('"')[1] for each in held_back] == ["Discharge at 200 W for 1 s"]
