"""What goes wrong before the first tick or after the last must not hide how the run ended."""

import asyncio
import errno
import itertools
import signal
import socket
import time
from unittest import mock

import pytest

import bench
from bench.config.benches import load_bench
from bench.control.outputs import Outputs, Setpoint
from bench.safety import remote_off as off
from bench.safety.locks import locked
from instruments import PowerUnit, UnitConfig
from logs import SessionWriter
from tests.bench.rigs import served

CHARGE = "Charge at 2 A for 10 s"
TRIP = [{"fault": "over-voltage", "at_s": 2}]


def test_a_viewer_that_cannot_start_leaves_no_folder(rig):
    viewer = mock.Mock(**{"start.side_effect": bench.InputError("the port is taken")})
    with pytest.raises(bench.InputError, match="port"):
        rig.run(CHARGE, viewers=[viewer])
    assert not rig.folder.exists()


def test_a_signal_while_the_session_is_opened_leaves_nothing_behind(rig):
    def start(*_):
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.5)
        viewer.started()

    viewer = mock.Mock(**{"start.side_effect": start})
    with pytest.raises(KeyboardInterrupt):
        rig.run(CHARGE, viewers=[viewer], speed=1)
    assert [call[0] for call in viewer.mock_calls][:2] == ["start", "started"]
    assert viewer.close.called
    assert rig.simulator.history == []


def test_a_report_that_fails_does_not_hide_a_trip(rig, caplog):
    with mock.patch("bench.reports.session.report", side_effect=MemoryError):
        assert "Over-voltage" in rig.run(CHARGE, faults=TRIP, report=True).cause
    assert "No report was written" in caplog.text


def test_ctrl_c_during_the_report_does_not_hide_a_trip(rig):
    with (
        mock.patch("bench.reports.session.report", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt, match="Over-voltage"),
    ):
        rig.run(CHARGE, faults=TRIP, report=True)


def test_a_trip_is_told_even_if_the_disk_cannot_record_it(rig):
    def update(writer, update=SessionWriter.update, **manifest):
        if "outcome" in manifest:
            raise OSError(errno.EIO, "Input/output error")
        update(writer, **manifest)

    viewer = mock.Mock()
    with (
        mock.patch.object(SessionWriter, "update", update),
        pytest.raises(bench.SafetyError, match=r"(?s)Over-voltage.*outputs are off.*Input/output"),
    ):
        rig.run(CHARGE, faults=TRIP, viewers=[viewer])
    assert viewer.close.called


def test_a_bug_in_the_shutdown_still_switches_off(rig):
    with mock.patch("bench.control.controller.shut_down", side_effect=KeyError("bug")):
        assert rig.run(CHARGE, faults=TRIP).outcome == "failed"
    assert rig.is_off


def test_a_daq_that_reads_only_nan_leaves_the_confirmation_to_the_units(rig):
    signals = ("voltage_v", "current_a")
    result = rig.run(
        CHARGE, faults=[{"fault": "nan-channel", "signal": s, "at_s": 2} for s in signals]
    )
    assert result.outcome == "tripped"
    assert result.session.manifest["outputs_off_confirmed"]


def test_off_is_not_confirmed_while_a_run_holds_the_bench(tmp_path):
    with served(tmp_path) as (_, path), mock.patch.object(off, "_RUN_ENDS_WITHIN_S", 0):
        loaded = load_bench(path)
        with locked(loaded.resources):
            assert "still holds the bench" in off.stop_bench(loaded).warning
        assert off.stop_bench(loaded).confirmed


def outputs_with(current_a):
    """Units of 200 A whose meters, like the DAQ, show `current_a` whatever they are told."""
    units = {
        role: PowerUnit(role, UnitConfig(driver="generic", resource="ASRL1", current_max_a=200))
        for role in ("supply", "load")
    }
    for unit in units.values():
        unit.set, unit.sync, unit.on, unit.off = (mock.AsyncMock() for _ in range(4))
        unit.measure = mock.AsyncMock(return_value=(2.0, current_a))
    ticks = itertools.count()
    outputs = Outputs(
        units,
        dict.fromkeys(units, 0.0),
        tell=mock.Mock(),
        now_s=lambda: 0.0,
        latest=lambda: mock.Mock(time_s=next(ticks), duration_s=0, **{"current_a.now": current_a}),
        is_zero=lambda _: not current_a,
    )
    return units, outputs


def test_a_large_supply_whose_small_current_goes_on_keeps_the_load_off():
    units, outputs = outputs_with(0.3)
    outputs.request(Setpoint(0.3, 2.0))
    asyncio.run(outputs.apply())
    outputs.request(Setpoint(-0.3, 2.0))
    with pytest.raises(bench.SafetyError, match="current still flowed"):
        asyncio.run(outputs.apply())
    assert units["supply"].off.called
    assert not units["load"].on.called


def test_a_request_that_is_withdrawn_on_its_way_switches_nothing_on():
    units, outputs = outputs_with(0.0)
    units["supply"].set.side_effect = lambda *_: outputs.request(None)
    outputs.request(Setpoint(1.0, 3.0))
    asyncio.run(outputs.apply())
    assert not units["supply"].on.called


def test_off_is_sent_to_an_unexpected_unit_but_not_confirmed(tmp_path):
    with served(tmp_path, tables={"supply": {"identity": "DP832"}}) as (simulator, path):
        _, host, port, _ = simulator.resources["supply"].split("::")
        with socket.create_connection((host, int(port)), 10) as by_hand:
            by_hand.sendall(b"VOLT 2.1;CURR 1;OUTP ON;*OPC?\n")
            by_hand.recv(10)
        report = off.stop_bench(load_bench(path))
        assert not simulator.outputs["supply"]
    assert 'not as "DP832"' in report.warning
    assert report.read_back == ["load"]


def test_off_reaches_the_units_without_a_folder_for_locks(tmp_path):
    full = OSError(28, "No space left on device")
    with served(tmp_path, chamber=True) as (simulator, path):
        _, host, port, _ = simulator.resources["supply"].split("::")
        with socket.create_connection((host, int(port)), 10) as by_hand:
            by_hand.sendall(b"VOLT 2.1;CURR 1;OUTP ON;*OPC?\n")
            by_hand.recv(10)
        with mock.patch("bench.safety.locks._lock_folder", side_effect=full):
            report = off.stop_bench(load_bench(path))
        assert not simulator.outputs["supply"]
    assert sorted(report.read_back) == ["load", "supply"]
    assert "No space left" in report.failed["chamber"]
