"""The Binder driver against literal frames, and against the simulated chamber."""

import asyncio
import contextlib
import math
import socket
import sys

import pytest

from instruments import Chamber, ChamberConfig, ConfigError, InstrumentError
from instruments.chamber.stability import Stability
from instruments.links.address import host_and_port
from instruments.simulation.server import Session
from tests.instruments.helpers import HASTY_S, PATIENT_S, bench, run_async, started
from tests.instruments.stand_ins import on_pty, on_socket

ANYWHERE = "TCPIP::127.0.0.1::10001::SOCKET"


class Frames(Session):
    """Answers by a table of hexadecimal frames, which leaves out their check sums."""

    def __init__(self, table):
        self.table = {sealed(asked): sealed(answer) for asked, answer in table.items()}
        self.seen = []

    def respond(self, received):
        frame = bytes(received)
        if frame not in self.table:
            return b""
        received.clear()
        self.seen.append(frame)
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


@run_async
async def test_both_set_points_are_written_low_word_first_before_the_chamber_runs():
    table = {
        "01 10 1581 0002 04 0000 41C8": "01 10 1581 0002",
        "01 10 156F 0002 04 0000 41C8": "01 10 156F 0002",
        "01 03 1581 0002": "01 03 04 0000 41C8",
        "01 06 1A22 0800": "01 06 1A22 0800",
        **READ_25_DEGREES,
        "01 06 1A22 0000": "01 06 1A22 0000",
        "01 03 1A22 0001": "01 03 02 0000",
    }
    with on_socket(frames := Frames(table)) as service:
        async with chamber_at(service.resource) as chamber:
            await chamber.set(25.0)
            assert await chamber.temperature() == 25.0
            await chamber.idle()
    assert frames.seen == list(frames.table)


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
