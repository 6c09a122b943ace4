"""Korad and Tenma supplies, against a mock written from the sigrok wiki's protocol notes."""

import contextlib
import re
import sys
import time

import pytest

from instruments import ConfigError, InstrumentError, PowerUnit, UnitConfig, shipped_dialect
from instruments.simulation.server import Session
from tests.instruments.helpers import PROTECTION, run_async, switch_on
from tests.instruments.stand_ins import on_pty, on_socket
from tests.instruments.wire import unit_at

NEEDS_PTY = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
SETTING = re.compile(r"(VSET1):(\d\d\.\d\d)|(ISET1):(\d\.\d{3})|(OUT|OCP|OVP)([01])")


class Korad(Session):
    """Takes what arrives together as one command, and ignores it unless it is exact."""

    def __init__(self, identity=b"KORADKA3005PV2.0\xbc", other_status_bits=0x01):
        self.identity, self.other_status_bits = identity, other_status_bits
        self.state = {"VSET1": "12.00", "ISET1": "5.000", "OUT": "1", "OCP": "1", "OVP": "1"}
        self.heard, self.times_s, self.misses = [], [], set()

    def respond(self, received):
        command, state = received.decode("latin-1"), self.state
        received.clear()
        self.heard.append(command)
        self.times_s.append(time.perf_counter())
        if command in self.misses:
            self.misses.remove(command)
        elif match := SETTING.fullmatch(command):
            name, value = filter(None, match.groups())
            state[name] = value
        on = state["OUT"] == "1"
        return {
            "*IDN?": self.identity,
            "STATUS?": bytes([on << 6 | self.other_status_bits]),
            "VSET1?": state["VSET1"].encode(),
            "ISET1?": state["ISET1"].encode() + self.identity[5:6],
            "VOUT1?": b"03.70" if on else b"00.00",
            "IOUT1?": state["ISET1"].encode() if on else b"0.000",
        }.get(command, b"")


@contextlib.asynccontextmanager
async def connected(mock, name="korad-ka", *, serial=False):
    with (on_pty if serial else on_socket)(mock) as served:
        resource = served[0] if serial else served.resource
        async with unit_at(resource, name, dialect=shipped_dialect(name)) as unit:
            yield unit


@pytest.mark.parametrize("serial", [False, pytest.param(True, marks=NEEDS_PTY)])
@run_async
async def test_a_charge_sends_bare_fixed_width_commands_with_pauses(serial):
    mock = Korad(b"TENMA72-2540V2.0")  # Its stray sixth byte is a digit.
    async with connected(mock, "tenma-72", serial=serial) as unit:
        assert "no over-voltage protection" in " ".join(await unit.prepare(PROTECTION))
        await switch_on(unit, 1.25, 4.2)
        assert await unit.measure() == (3.7, 1.25)
        assert await unit.off()
    assert " ".join(command for command in mock.heard if "?" not in command) == (
        "OUT0 OCP0 OVP0 ISET1:0.000 VSET1:00.00 VSET1:04.20 ISET1:1.250 OUT1 OUT0"
    )
    assert (mock.times_s[-1] - mock.times_s[0]) / (len(mock.heard) - 1) > 0.08


@pytest.mark.parametrize(
    ("identity", "ratings"),
    [
        (b"KORADKA3005PV2.0\x01", (30, 5)),
        (b"KORADKA3005PV2.0\xbc", (30, 5)),
        (b"KORAD KD6005P V2.2", (60, 5)),
        (b"RND 320-KD3005P V4.2 SN:59834414", (30, 5)),
        (b"VELLEMANLABPS3005DV2.0", (30, 5)),
        (b"TENMA72-2550V2.0", (60, 3)),
        (b"TENMA 72-2535 V2.1\n", (30, 3)),
    ],
)
@run_async
async def test_each_brands_identity_gives_its_ratings(identity, ratings):
    async with connected(Korad(identity)) as unit:
        assert await unit.identify() == identity.rstrip(b"\x01\xbc\n").decode()
    assert (unit.ratings.voltage_max_v, unit.ratings.current_max_a) == ratings


@pytest.mark.parametrize("status", [0x00, 0x0A, 0x20, 0x31, 0xA0])
@run_async
async def test_a_status_byte_that_looks_like_text_is_read_as_bits(status):
    async with connected(Korad(other_status_bits=status)) as unit:
        assert await unit.is_on()
        assert await unit.off()


@run_async
async def test_a_command_that_it_missed_is_repeated():
    mock = Korad()
    mock.misses = {"VSET1:04.20", "OUT0"}
    async with connected(mock) as unit:
        await unit.set(1.0, 4.2)
        assert await unit.off()
    assert (mock.state["VSET1"], mock.state["OUT"]) == ("04.20", "0")


@run_async
async def test_another_makers_supply_is_refused():
    async with connected(Korad(b"RIGOL TECHNOLOGIES,DP832,0,1\n")) as unit:
        with pytest.raises(InstrumentError, match='driver "korad-ka" is not for'):
            await unit.identify()


def test_a_link_that_is_no_byte_stream_is_refused():
    with pytest.raises(ConfigError, match="serial port or a raw socket"):
        PowerUnit("supply", UnitConfig(driver="korad-ka", resource="GPIB0::5::INSTR"))
