"""The generic driver against the simulated bench, with the faults of a link."""

import asyncio
import math
import socket
import subprocess
import sys
import threading

import pytest

from instruments import InstrumentError, PowerUnit, UnitConfig
from instruments.links.address import host_and_port
from instruments.links.visa import VisaPort
from tests.instruments.helpers import (
    EXACT,
    HASTY_S,
    PATIENT_S,
    PROTECTION,
    bench,
    driven,
    run_async,
    started,
    switch_on,
    until,
)


def tracer():
    sent = []
    return sent, lambda role, direction, text: sent.append(text) if direction == "sent" else None


@run_async
async def test_only_what_changed_is_sent():
    sent, trace = tracer()
    with bench() as sim:
        async with driven(sim, "supply", trace=trace) as supply:
            await supply.set(1.0, 4.2)
            sent.clear()
            await supply.set(1.0, 4.2)
            await supply.set(1.25, 4.2)
            await supply.set(1.25, 4.1)
    assert sent == ["CURR 1.25", "*OPC?", "VOLT 4.1", "*OPC?"]


@run_async
async def test_the_trace_holds_both_directions_with_the_role():
    lines = []
    with bench() as sim:
        async with driven(sim, "load", protection=None, trace=lambda *x: lines.append(x)) as load:
            await load.is_on()
    assert lines == [("load", "sent", "INP?"), ("load", "received", "0")]


@run_async
async def test_a_trace_that_fails_never_keeps_an_output_on():
    def full_disk(*_):
        raise OSError("No space left on device")

    with bench() as sim:
        async with driven(sim, "load", trace=full_disk) as load:
            await switch_on(load, -1.0, 0)
            assert await load.off()
        assert not sim.outputs["load"]


@pytest.mark.parametrize(
    ("role", "current_a", "message"),
    [
        ("supply", -1.0, "wrong direction"),
        ("load", 1.0, "wrong direction"),
        ("supply", 3.76, "above its rating of 3.75 A"),
        ("load", math.nan, "not a pair of numbers"),
    ],
)
@run_async
async def test_an_impossible_set_point_never_reaches_the_wire(role, current_a, message):
    sent, trace = tracer()
    with bench() as sim:
        async with driven(sim, role, protection=None, trace=trace) as unit:
            with pytest.raises(InstrumentError, match=message):
                await unit.set(current_a, 4.2)
    assert sent == []


@run_async
async def test_a_supply_is_not_switched_on_at_its_idle_zero_volts():
    with bench() as sim:
        async with driven(sim, "supply") as supply:
            with pytest.raises(InstrumentError, match="no set-point"):
                await supply.on()
        assert sim.history == []


@run_async
async def test_clearing_an_old_trip_does_not_bring_the_output_back():
    with bench() as sim:
        async with driven(sim, "load") as load:
            await switch_on(load, -1.0, 0)
            sim.inject("own-trip")
            await load.prepare(PROTECTION)
            await load.poll()
        assert [change.on for change in sim.history] == [True, False]


@run_async
async def test_a_refused_port_fails_on_opening_and_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{reserved.getsockname()[1]}::SOCKET"
        unit = PowerUnit("load", UnitConfig(driver="generic", resource=resource, timeout_s=0.2))
        with pytest.raises(InstrumentError, match=f"The load at {resource} cannot be reached"):
            await unit.open()
        with pytest.raises(InstrumentError, match="OFF IS NOT CONFIRMED"):
            await unit.off()
        await unit.close()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("timeout", "did not answer .* within 1 s"),
        ("late-reply", "did not answer"),
        ("garbage", "sent garbage"),
        ("error-queue", "error queue.*-310"),
        ("dropped-connection", "dropped the connection"),
        ("own-trip", r"its own protection \(over-temperature\)"),
    ],
)
@pytest.mark.parametrize("single_client", [False, True])
@run_async
async def test_a_fault_is_named_and_off_still_goes_through(fault, cause, single_client):
    with bench(settings={"single_client": single_client}) as sim:
        timeout_s = HASTY_S if "answer" in cause else PATIENT_S
        async with driven(sim, "supply", protection=None, timeout_s=timeout_s) as supply:
            await switch_on(supply, 1.0, 4.2)
            sim.inject(fault)
            with pytest.raises(InstrumentError, match=f"The supply at TCPIP.*{cause}"):
                await supply.poll()
            assert await supply.off()
            assert sim.outputs == {"supply": False, "load": False}
            assert (await supply.measure())[0] == pytest.approx(3.5, abs=0.01)


@run_async
async def test_an_output_that_someone_else_switched_is_noticed():
    with bench() as sim:
        async with driven(sim, "load") as load:
            with socket.create_connection(host_and_port(sim.resources["load"])) as other:
                other.sendall(b"INP ON\n")
                await until(lambda: sim.outputs["load"])
            with pytest.raises(InstrumentError, match="is on, which is not what it was told"):
                await load.poll()


@pytest.mark.parametrize(("fault", "ends_on"), [("stuck-on", True), ("mute", False)])
@run_async
async def test_an_off_that_cannot_be_confirmed_says_so(fault, ends_on):
    with bench() as sim:
        async with driven(sim, "supply", protection=None, timeout_s=HASTY_S) as supply:
            await switch_on(supply, 1.0, 4.2)
            sim.inject(fault)
            with pytest.raises(
                InstrumentError, match="NOT CONFIRMED: switch the supply off by hand"
            ):
                await supply.off()
        assert sim.outputs["supply"] == ends_on


@run_async
async def test_a_stuck_instrument_does_not_delay_the_other():
    with bench() as sim:
        async with driven(sim, "supply", timeout_s=60) as supply, driven(sim, "load") as load:
            await switch_on(load, -1.0, 0)
            sim.inject("stuck", role="supply")
            stuck = asyncio.create_task(supply.off())
            await asyncio.sleep(0)
            assert await load.off()
            assert not stuck.done()
            stuck.cancel()


@run_async
async def test_off_overtakes_a_query_that_is_waiting_and_the_query_is_asked_again():
    sent, trace = tracer()
    with bench(settings={"single_client": True}) as sim:
        async with driven(sim, "supply", timeout_s=60, trace=trace) as supply:
            await switch_on(supply, 1.0, 4.2)
            sim.inject("timeout")
            waiting = asyncio.create_task(supply.measure())
            await until(lambda: "MEAS:VOLT?" in sent)
            async with asyncio.timeout(PATIENT_S):
                assert await supply.off()
                assert await waiting == pytest.approx((3.5, 0), abs=0.01)


@pytest.fixture
def wedge(monkeypatch):
    """Makes the next query hang inside the library until the test lets it go."""
    entered, released = threading.Event(), threading.Event()
    read_line = VisaPort.read_line

    def hang_once(port):
        if not entered.is_set():
            entered.set()
            released.wait(5 * PATIENT_S)
            return b"0\n"
        return read_line(port)

    yield lambda: monkeypatch.setattr(VisaPort, "read_line", hang_once), entered, released
    released.set()


@run_async
async def test_a_call_that_hangs_in_the_library_still_has_a_deadline(wedge):
    with bench() as sim:
        async with driven(sim, "supply", protection=None, timeout_s=HASTY_S) as supply:
            await switch_on(supply, 1.0, 4.2)
            wedge[0]()
            with pytest.raises(InstrumentError, match="hangs"):
                await supply.poll()
            assert await supply.off()
        assert not sim.outputs["supply"]


@run_async
async def test_an_on_that_was_queued_behind_a_hung_call_never_follows_the_off(wedge):
    arm, entered, released = wedge
    with bench() as sim:
        async with driven(sim, "supply") as supply:
            await supply.set(1.0, 4.2)
            arm()
            hung = asyncio.create_task(supply.is_on())
            await until(entered.is_set)
            late_on = asyncio.create_task(supply.on())
            await asyncio.sleep(0)
            assert await supply.off()
            released.set()
            with pytest.raises(InstrumentError, match="switched off before"):
                await late_on
            await hung
            await supply.poll()
        assert sim.history == []


@run_async
async def test_calls_from_many_tasks_get_their_own_replies():
    with bench() as sim:
        async with driven(sim, "load") as load:
            calls = [
                call() for _ in range(100) for call in (load.measure, load.is_on, load.identify)
            ]
            replies = await asyncio.gather(*calls)
    assert all(reply == pytest.approx((3.5, 0), abs=0.01) for reply in replies[0::3])
    assert set(replies[1::3]) == {False}
    assert set(replies[2::3]) == {"cellbench,simulated load,2,1.0"}


@run_async
async def test_the_watchdog_switches_off_a_unit_that_nobody_talks_to():
    with bench(settings=EXACT | {"watchdog_s": 2}) as sim:
        async with driven(sim, "supply") as supply:
            await switch_on(supply, 1.0, 4.2)
            with pytest.raises(InstrumentError, match="still on"):
                await supply.release()
            await until(lambda: not sim.outputs["supply"])
            with pytest.raises(InstrumentError, match="watchdog"):
                await supply.poll()


@pytest.mark.parametrize(
    ("role", "current_a", "cause"),
    [
        ("supply", 2.5, "over-current"),
        ("supply", 1.0, "over-voltage"),
        ("load", -2, "under-voltage"),
    ],
)
@run_async
async def test_the_protections_that_were_set_do_trip(role, current_a, cause):
    with bench() as sim:
        daq = await started(sim.daq())
        async with driven(sim, role) as unit:
            await switch_on(unit, current_a, 5.0)
            block = await daq.read(300)
            with pytest.raises(InstrumentError, match=cause):
                await unit.poll()
    assert block.current_a[-1] == 0
    assert 2.499 < block.voltage_v.min() < block.voltage_v.max() < 4.251


@run_async
async def test_nagles_algorithm_is_off():
    with bench() as sim:
        async with driven(sim, "supply") as supply:
            connection = supply._link._line.conn.connect()._socket
            assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@run_async
async def test_closing_ends_the_units_thread():
    with bench() as sim:
        async with driven(sim, "supply") as supply:
            assert supply.name in [thread.name for thread in threading.enumerate()]
        await until(lambda: supply.name not in [thread.name for thread in threading.enumerate()])


def test_importing_the_package_loads_no_heavy_library():
    heavy = "{'numba', 'nidaqmx', 'pyvisa', 'pymodbus', 'pandas', 'scipy'}"
    code = f"import sys, instruments; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
