"""In real time, against a simulator that this process serves."""

import signal
import subprocess
import sys
import tomllib
from unittest import mock

import pytest

import bench
from bench.config.benches import load_bench
from bench.config.cells import cell_toml
from bench.config.toml_text import toml_text
from bench.workflows.commission import procedure
from instruments.simulation.unit import SimulatedUnit
from tests.bench.rigs import CAPACITOR, COMMAND, served, wait_for


def declare_meter_refresh(path, refresh_s):
    """Unless told, it waits for meters of 1.5 s."""
    table = tomllib.loads(path.read_text())
    for role in ("supply", "load"):
        table[role].setdefault("accuracy", {})["meter_refresh_s"] = refresh_s
    path.write_text(toml_text(table))


def test_own_meters_are_timed_and_the_guardian_reaches_a_single_client_bench(tmp_path):
    budget = load_bench("budget").file.simulation.model_dump(exclude_unset=True)
    budget |= {"command_s": 0.005, "meter_refresh_s": 0.15, "single_client": True}
    with served(tmp_path, **budget) as (simulator, path):
        declare_meter_refresh(path, 0.3)
        result = bench.commission(bench=path, cell=CAPACITOR, out=tmp_path / "new.toml")
        assert (result.cause, result["guardian"].verdict) == ("", "pass")
        assert not any(simulator.outputs.values())
    written = load_bench(result.bench_file).file
    assert 0.1 < result["load meter refresh"].measured["meter_refresh_s"] < 0.6
    assert written.load.accuracy.meter_refresh_s == result.settings["load.accuracy.meter_refresh_s"]
    assert 0.02 <= written.control.lead_resistance_ohm < 0.09


def test_a_watchdog_passes_only_if_it_switches_off(tmp_path):
    skipped = mock.AsyncMock(return_value=None)
    works = SimulatedUnit.timed_out.fget
    only_the_supplys = property(lambda unit: unit.role == "supply" and works(unit))
    with (
        mock.patch.object(SimulatedUnit, "timed_out", only_the_supplys),
        mock.patch.multiple(procedure, guardian_check=skipped, voltage_setpoint_check=skipped),
        served(tmp_path, watchdog_s=1) as (simulator, path),
    ):
        declare_meter_refresh(path, 0.05)
        result = bench.commission(bench=path, cell=CAPACITOR, out=tmp_path / "new.toml")
        assert not any(simulator.outputs.values())
    assert [check.name for check in result.failures] == ["load watchdog"]
    assert result["supply watchdog"].measured["silence_s"] == pytest.approx(1, abs=0.5)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_every_way_out_leaves_the_outputs_off(tmp_path, name, status):
    (tmp_path / "cell.toml").write_text(cell_toml(CAPACITOR), encoding="utf-8")
    with served(tmp_path) as (simulator, path):
        arguments = ["commission", "--bench", path, "--cell", "cell.toml", "--out", "new.toml"]
        process = subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path, stderr=subprocess.PIPE)
        wait_for(lambda: any(simulator.outputs.values()))
        process.send_signal(getattr(signal, name))
        process.communicate(timeout=60)  # The guardian holds the pipe until it has finished.
        assert not any(simulator.outputs.values())
    assert process.returncode == status
    assert not (tmp_path / "new.toml").exists()
