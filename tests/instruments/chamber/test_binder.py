"""The Binder driver against literal frames, and against the simulated chamber."""

import asyncio
import contextlib
import itertools
import math
import socket
import sys
import time
from types import SimpleNamespace

import pytest

from instruments import Chamber, ChamberConfig, ConfigError, InstrumentError
from instruments.chamber.stability import Stability
from instruments.clock import VirtualLoop
from instruments.links.address import host_and_port
from instruments.simulation.server import Session
from tests.instruments.helpers import HASTY_S, PATIENT_S, bench, run_async, started
from tests.instruments.stand_ins import on_pty, on_socket

ANYWHERE = "TCPIP::127.0.0.1::10001::SOCKET"


class Frames(Session):
    """Answers by a table of hexadecimal frames, which leaves out their check sums."""

    def __init__(self, table):
        self.table = {sealed(asked): sealed(answer) for asked, answer in table.items()}
        self.seen, self.times_s = [], []

    def respond(self, received):
        frame = bytes(received)
        if frame not in self.table:
            return b""
        received.clear()
        self.seen.append(frame)
        self.times_s.append(time.perf_counter())
        return self.table[frame]


def sealed(text):
    from pymodbus.framer import FramerRTU

    frame = bytes.fromhex(text)
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2, "big")


@contextlib.asynccontextmanager
async def chamber_at(resource, **changes):
    chamber = Chamber(ChamberConfig(**{"resource": resource, "timeout_s": PATIENT_S} | changes))
    try:
        yield chamber
    finally:
        await chamber.close()


READ_25_DEGREES = {"01 03 11A9 0002": "01 03 04 0000 41C8"}
SET_25_DEGREES = {
    "01 03 123D 0001": "01 03 02 0000",
    "01 03 1007 0001": "01 03 02 0000",
    "01 10 1581 0002 04 0000 41C8": "01 10 1581 0002",
    "01 10 156F 0002 04 0000 41C8": "01 10 156F 0002",
    "01 03 1581 0002": "01 03 04 0000 41C8",
    "01 06 1A22 0800": "01 06 1A22 0800",
    "01 03 1A22 0001": "01 03 02 0800",
    **READ_25_DEGREES,
}
IDLING = {"01 06 1A22 0000": "01 06 1A22 0000", "01 03 1A22 0001": "01 03 02 0000"}


@run_async
async def test_both_set_points_are_written_low_word_first_before_the_chamber_runs():
    with on_socket(frames := Frames(SET_25_DEGREES)) as service:
        async with chamber_at(service.resource) as chamber:
            await chamber.set(25.0)
            assert await chamber.temperature() == 25.0
    assert frames.seen == list(frames.table)
    assert min(b - a for a, b in itertools.pairwise(frames.times_s)) > 3.5 * 11 / 9600


@run_async
async def test_idling_is_read_back():
    with on_socket(frames := Frames(IDLING)) as service:
        async with chamber_at(service.resource) as chamber:
            await chamber.idle()
    assert frames.seen == list(frames.table)


@pytest.mark.parametrize(("register", "cause"), [("123D", "an alarm"), ("1007", "door open")])
@run_async
async def test_nothing_is_written_during_an_alarm_or_with_the_door_open(register, cause):
    frames = Frames(SET_25_DEGREES | {f"01 03 {register} 0001": "01 03 02 0001"})
    with on_socket(frames) as service:
        async with chamber_at(service.resource) as chamber:
            with pytest.raises(InstrumentError, match=cause):
                await chamber.set(25.0)
    assert {frame[1] for frame in frames.seen} == {0x03}


@run_async
async def test_a_chamber_that_does_not_report_its_door_still_runs_and_is_asked_again():
    with on_socket(frames := Frames(SET_25_DEGREES | {"01 03 1007 0001": "01 83 02"})) as service:
        async with chamber_at(service.resource) as chamber:
            await chamber.set(25.0)
            frames.table[sealed("01 03 1007 0001")] = sealed("01 03 02 0001")
            with pytest.raises(InstrumentError, match="door open"):
                await chamber.set(25.0)
    assert sealed("01 06 1A22 0800") in frames.seen


@pytest.mark.parametrize("mode", ["0000", "0400"])
@run_async
async def test_a_chamber_that_leaves_its_running_mode_is_noticed(mode):
    with on_socket(frames := Frames(SET_25_DEGREES)) as service:
        async with chamber_at(service.resource) as chamber:
            await chamber.set(25.0)
            await chamber.poll()
            frames.table[sealed("01 03 1A22 0001")] = sealed(f"01 03 02 {mode}")
            with pytest.raises(InstrumentError, match="left its running mode"):
                await chamber.poll()


def test_frames_follow_each_other_at_once_on_the_virtual_clock(monkeypatch):
    sleeps_s = []
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=sleeps_s.append)
    monkeypatch.setattr("instruments.chamber.modbus.time", clock)

    async def set_up(resource):
        async with chamber_at(resource) as chamber:
            await chamber.set(25.0)

    frames = Frames(SET_25_DEGREES)
    with on_socket(frames) as service, asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(set_up(service.resource))
    assert (len(frames.seen), sleeps_s) == (7, [])


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
@run_async
async def test_the_chamber_answers_on_a_serial_line():
    with on_pty(Frames(READ_25_DEGREES)) as (resource, _):
        async with chamber_at(resource) as chamber:
            assert await chamber.temperature() == 25.0


@run_async
async def test_a_denied_write_is_named():
    with on_socket(Frames({"01 06 1A22 0000": "01 86 05"})) as service:
        async with chamber_at(service.resource) as chamber:
            with pytest.raises(InstrumentError, match="write denied"):
                await chamber.idle()


@run_async
async def test_a_reply_with_a_wrong_check_sum_is_not_believed(capsys):
    frames = Frames(READ_25_DEGREES)
    frames.table = {asked: answer[:-1] + b"\x00" for asked, answer in frames.table.items()}
    with on_socket(frames) as service:
        async with chamber_at(service.resource, timeout_s=HASTY_S / 4) as chamber:
            with pytest.raises(InstrumentError, match="no valid answer"):
                await chamber.open()
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("temperature_c", [-41, 60.5, math.nan])
@run_async
async def test_a_temperature_out_of_range_is_refused_before_connecting(temperature_c):
    with bench(chamber=True) as sim:
        async with chamber_at(sim.chamber_config().resource, temperature_max_c=60) as chamber:
            with pytest.raises(ConfigError, match="from -40 to 60 C"):
                await chamber.set(temperature_c)
        assert not sim.chamber_running


@run_async
async def test_the_simulated_air_and_cell_follow_the_set_point():
    with bench(chamber=True) as sim:
        daq = await started(sim.daq())
        async with chamber_at(sim.chamber_config().resource) as chamber:
            await chamber.set(-10.0)
            await daq.read(120)
            assert await chamber.temperature() == pytest.approx(-10 + 35 / math.e, abs=0.01)
            assert (await daq.read(7200)).temperature_c[-1] == pytest.approx(-10, abs=0.01)
            assert sim.chamber_running
            await chamber.idle()
            assert not sim.chamber_running


@run_async
async def test_settling_waits_for_the_temperature_and_stops_at_an_alarm_or_its_deadline():
    with bench(chamber=True) as sim:
        daq = await started(sim.daq())
        async with chamber_at(sim.chamber_config().resource, stable_s=0) as chamber:
            with pytest.raises(InstrumentError, match=r"at 25\.0 C, not stable at 40 C"):
                await chamber.settle(40, timeout_s=0.02, poll_s=0.01)
            settling = asyncio.create_task(chamber.settle(40, timeout_s=PATIENT_S, poll_s=0.01))
            await daq.read(1000)
            await settling
            sim.inject("chamber-alarm")
            with pytest.raises(InstrumentError, match="alarm"):
                await chamber.settle(40, timeout_s=PATIENT_S)


@pytest.mark.parametrize(
    ("asked", "answer"),
    [
        ("01 03 11A9 0002", "01 03 04 0000 41C8"),
        ("01 03 1007 0001", "01 03 02 0000"),
        ("01 04 11A9 0002", "01 84 01"),
        ("01 03 0001 0002", "01 83 02"),
        ("01 10 1581 0002 04 0000 4348", "01 90 03"),
        ("01 10 1077 0002 04 0000 41C8", "01 90 05"),
    ],
)
def test_the_simulated_chamber_speaks_binders_frames(asked, answer):
    with bench(chamber=True) as sim:
        endpoint = host_and_port(sim.chamber_config().resource)
        with socket.create_connection(endpoint, PATIENT_S) as connection:
            connection.sendall(sealed(asked))
            assert connection.recv(64) == sealed(answer)


def test_stability_starts_over_after_an_excursion_or_a_new_set_point():
    stability = Stability(ChamberConfig(resource=ANYWHERE, tolerance_c=0.5, stable_s=100))
    readings = [
        (0, 40, 39.6, False),
        (99, 40, 40.4, False),
        (100, 40, 40.0, True),
        (110, 40, 40.6, False),
        (120, 40, 40.0, False),
        (220, 40, 40.0, True),
        (230, 40.2, 40.0, False),
        (400, 40.2, math.nan, False),
    ]
    assert [stability.update(*row[:3]) for row in readings] == [row[3] for row in readings]
