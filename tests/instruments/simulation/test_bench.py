"""The simulated bench's sockets, clocks and faults."""

import asyncio
import contextlib
import socket
import time

import numpy as np
import pytest

from instruments import ConfigError, DaqConfig, InstrumentError, open_daq
from instruments.links.address import host_and_port
from tests.instruments.helpers import (
    EXACT,
    PATIENT_S,
    bench,
    driven,
    run_async,
    started,
    switch_on,
    until,
)


@contextlib.contextmanager
def terminal(resource):
    """A plain socket, as another program would use: send a line, and get the reply to it."""
    with (
        socket.create_connection(host_and_port(resource), PATIENT_S) as connection,
        connection.makefile("rb") as replies,
    ):

        def ask(line):
            connection.sendall(line.encode("latin-1") + b"\r\n")
            return replies.readline().decode().strip()

        yield ask


def served_daq(sim):
    return open_daq(sim.daq_config().model_copy(update={"timeout_s": PATIENT_S}))


def test_units_take_long_forms_any_case_and_several_clients():
    with (
        bench() as sim,
        terminal(sim.resources["supply"]) as first,
        terminal(sim.resources["supply"]) as second,
    ):
        assert first("source:voltage:level 4.1;:Current 5e-1;:OUTPut:STATe 1;*OPC?") == "1"
        assert second("VOLT?;CURR?;OUTP?;SYSTem:ERRor:NEXT?") == '4.1;0.5;1;0,"No error"'
        assert float(second("MEASure:SCALar:VOLTage:DC?")) == pytest.approx(3.5, abs=1e-3)
        assert second("*RST;OUTP?") == "0"


@pytest.mark.parametrize(
    ("command", "code"),
    [("OUTP ON", -113), ("\xff\x00", -113), ("CURR 99", -222), ("CURR nan", -104), ("INP 2", -224)],
)
def test_a_wrong_command_is_queued_as_an_error_and_changes_nothing(command, code):
    with bench() as sim, terminal(sim.resources["load"]) as ask:
        assert ask(f"{command};SYST:ERR?").startswith(f"{code},")
        assert ask("INP?;CURR?") == "0;0"


def test_a_single_client_unit_turns_a_second_one_away():
    with bench(settings={"single_client": True}) as sim:
        with terminal(sim.resources["load"]) as first:
            assert first("INP?") == "0"
            with socket.create_connection(
                host_and_port(sim.resources["load"]), PATIENT_S
            ) as second:
                assert second.recv(1) == b""
        with terminal(sim.resources["load"]) as third:
            assert third("INP?") == "0"


def test_a_late_reply_answers_the_next_query():
    with bench() as sim, terminal(sim.resources["load"]) as ask:
        sim.inject("late-reply", role="load")
        assert ask("*IDN?\nINP?").startswith("cellbench,")


@run_async
async def test_the_history_shows_when_both_outputs_were_on():
    with bench() as sim:
        daq = await started(sim.daq())
        async with driven(sim, "supply") as supply, driven(sim, "load") as load:
            await switch_on(supply, 1.0, 4.2)
            await daq.read(2)
            assert not sim.were_both_on
            await switch_on(load, -2.5, 0)
            assert (await daq.read(1)).current_a[-1] == -1.5
            await supply.off()
    assert sim.were_both_on
    changes = [(each.time_s, each.role, each.on) for each in sim.history]
    assert changes == [(0, "supply", True), (2, "load", True), (3, "supply", False)]


@run_async
async def test_the_served_daq_gives_the_same_samples_as_the_local_one():
    with bench(settings={"rate_hz": 20_000}) as sim:
        local, served = await started(sim.daq()), await started(served_daq(sim))
        over_the_socket, direct = await served.read(10), await local.read(10)
        await served.close()
    assert np.array_equal(over_the_socket, direct)
    assert (served.rate_hz, served.ranges, served.truth) == (20_000, local.ranges, sim.truth)


@run_async
async def test_the_real_clock_loses_no_sample_and_never_runs_ahead():
    with bench(settings={"rate_hz": 1000}, clock="real") as sim:
        began = time.perf_counter()
        daq = await started(served_daq(sim))
        cancelled = asyncio.create_task(daq.read(3))
        await asyncio.sleep(0.001)
        cancelled.cancel()
        time_s = np.concatenate([(await daq.read(0.01)).time_s for _ in range(20)])
        elapsed_s = time.perf_counter() - began
        await daq.close()
    assert time_s == pytest.approx(np.arange(1, len(time_s) + 1) / 1000)
    assert 0.2 <= time_s[-1] <= elapsed_s + 0.001


@run_async
async def test_a_simulator_that_has_stopped_is_named():
    with bench() as sim:
        daq = await started(served_daq(sim))
    with pytest.raises(InstrumentError, match="dropped the connection"):
        await daq.read(0.01)
    await daq.close()


@run_async
async def test_a_daq_resource_that_points_at_a_supply_is_a_fault():
    with bench() as sim:
        daq = open_daq(DaqConfig(driver="sim", resource=sim.resources["supply"], timeout_s=0.01))
        with pytest.raises(InstrumentError, match="The DAQ at TCPIP"):
            await daq.start()
        await daq.close()


@pytest.mark.parametrize(
    ("fault", "signal", "is_expected"),
    [
        ("over-voltage", "voltage_v", lambda x: x > 4.4),
        ("under-voltage", "voltage_v", lambda x: x < 2.32),
        ("over-temperature", "temperature_c", lambda x: x > 25.15),
        ("over-current", "current_a", lambda x: abs(x - 4.5) < 0.01),
        ("wrong-current", "current_a", lambda x: abs(x - 0.5) < 0.01),
        ("open-power-lead", "current_a", lambda x: abs(x) < 0.01),
        ("own-trip", "current_a", lambda x: abs(x) < 0.01),
        ("reversed-cell", "voltage_v", lambda x: x < -3.5),
        ("open-sense-lead", "voltage_v", lambda x: abs(x) < 0.01),
        ("nan-channel", "temperature_c", np.isnan),
        ("saturated-channel", "current_a", lambda x: x == 6.0),
        ("frozen-channel", "voltage_v", lambda x: x == x[-1]),
    ],
)
@run_async
async def test_a_fault_shows_from_the_first_sample_after_its_time(fault, signal, is_expected):
    with bench(settings={}) as sim:
        daq = await started(sim.daq())
        sim.inject(fault, at_s=0.5, signal=signal)
        async with driven(sim, "supply") as supply:
            await switch_on(supply, 1.0, 4.2)
            shows = is_expected((await daq.read(1)).columns()[signal])
    assert shows[50:].all()
    assert shows[:50].sum() <= (10 if fault == "frozen-channel" else 0)


@run_async
async def test_a_size_of_zero_is_not_taken_for_the_default():
    with bench() as sim:
        daq = await started(sim.daq())
        sim.inject("channel-gain", size=0)
        assert set((await daq.read(0.1)).voltage_v) == {0}
        with pytest.raises(ConfigError, match="size above zero"):
            sim.inject("soft-short", size=0)


@run_async
async def test_a_runaway_supply_passes_its_ceiling_until_the_fault_is_cleared():
    with bench() as sim:
        daq = await started(sim.daq())
        async with driven(sim, "supply") as supply:
            await switch_on(supply, 1.0, 4.2)
            sim.inject("runaway-voltage")
            assert (await daq.read(100)).voltage_v[-1] == pytest.approx(4.51)
            sim.clear("runaway-voltage")
            assert (await daq.read(1)).current_a[-1] == 0


@run_async
async def test_a_welded_output_reads_back_off_while_its_current_flows():
    with bench() as sim:
        daq = await started(sim.daq())
        async with driven(sim, "load") as load:
            await switch_on(load, -1.0, 0)
            sim.inject("welded")
            assert await load.off()
            assert (await daq.read(1)).current_a[-1] == -1.0
        assert sim.outputs["load"]


@pytest.mark.parametrize(
    ("fault", "message"), [("daq-stall", "stalled"), ("daq-overflow", "overflow")]
)
@run_async
async def test_a_failing_daq_delivers_what_came_before(fault, message):
    with bench() as sim:
        daq = await started(sim.daq(timeout_s=0.05))
        sim.inject(fault, at_s=0.3)
        assert len((await daq.read(1)).time_s) == 30
        with pytest.raises(InstrumentError, match=message):
            await daq.read(0.01)


@run_async
async def test_a_daq_that_nobody_reads_overflows_instead_of_filling_the_memory():
    with bench() as sim:
        busy, forgotten = await started(sim.daq()), await started(sim.daq())
        for _ in range(10):
            await busy.read(30)
        assert (await forgotten.read(1)).time_s[-1] <= 90
        with pytest.raises(InstrumentError, match="overflow"):
            await forgotten.read(1)


@run_async
async def test_on_the_real_clock_a_fault_strikes_with_nobody_reading():
    with bench(settings=EXACT, clock="real") as sim:
        async with driven(sim, "supply") as supply:
            await switch_on(supply, 0.01, 4.2)
            sim.inject("own-trip", at_s=sim.time_s + 0.1)
            await until(lambda: not sim.outputs["supply"])
        assert [change.on for change in sim.history] == [True, False]
