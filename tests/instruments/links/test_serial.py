"""Serial instruments, over a pseudo-terminal."""

import sys

import pytest

from instruments import InstrumentError
from tests.instruments.helpers import HASTY_S, PROTECTION, run_async, switch_on
from tests.instruments.stand_ins import on_pty
from tests.instruments.wire import SCRIPTS, commands, stand_in, unit_at

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


@pytest.mark.parametrize(
    ("name", "terminator", "speed", "two_stop_bits"),
    [
        ("sorensen-sg", b"\r", "B19200", False),
        ("tdk-genesys", b"\r", "B9600", False),
        ("rigol-dl3000", b"\r\n", "B9600", False),
        ("keysight-e3632a", b"\n", "B9600", True),
    ],
)
@run_async
async def test_a_serial_unit_gets_its_terminator_and_line_settings(
    name, terminator, speed, two_stop_bits
):
    import termios

    instrument = stand_in(name)
    with on_pty(instrument) as (resource, line_settings):
        async with unit_at(resource, name) as unit:
            await unit.prepare(PROTECTION)
            assert instrument.take_settings(terminator) == commands(SCRIPTS[name]["prepare"])
            await switch_on(unit, -1.0 if unit.role == "load" else 1.0, 4.2)
            voltage_v, current_a = await unit.measure()
            assert (voltage_v, abs(current_a)) == (3.7, 1.25)
            assert await unit.off()
            _, _, control, _, _, output_speed, _ = line_settings()
    assert output_speed == getattr(termios, speed)
    assert bool(control & termios.CSTOPB) == two_stop_bits


@run_async
async def test_the_bench_file_overrides_the_dialects_baud_rate():
    import termios

    with on_pty(stand_in("sorensen-sg")) as (resource, line_settings):
        async with unit_at(resource, "sorensen-sg", baud_rate=4800) as unit:
            await unit.identify()
            assert line_settings()[5] == termios.B4800


@run_async
async def test_a_late_reply_is_skipped_though_reconnecting_cannot_flush_it():
    instrument = stand_in("generic")
    with on_pty(instrument) as (resource, _):
        async with unit_at(resource, "generic", timeout_s=HASTY_S) as unit:
            instrument.replies["MEAS:VOLT?"] = None
            with pytest.raises(InstrumentError, match="did not answer"):
                await unit.measure()
            instrument.replies |= {"*IDN?": "9.9\nMaker,Model,0,1", "MEAS:VOLT?": "3.7"}
            assert await unit.measure() == (3.7, 1.25)


@run_async
async def test_off_is_sent_to_a_genesys_that_acknowledges_nothing():
    instrument = stand_in("tdk-genesys")
    instrument.replies = dict.fromkeys(["ADR 6", "RMT REM", "OUT OFF"])
    with on_pty(instrument) as (resource, _):
        async with unit_at(resource, "tdk-genesys", timeout_s=0.2) as unit:
            with pytest.raises(InstrumentError, match="OFF IS NOT CONFIRMED"):
                await unit.off()
    assert instrument.lines[:3] == ["ADR 6", "RMT REM", "OUT OFF"]


@run_async
async def test_a_serial_port_that_does_not_exist_is_named(tmp_path):
    async with unit_at(f"ASRL{tmp_path}/absent::INSTR", "generic") as unit:
        with pytest.raises(InstrumentError, match=r"absent::INSTR cannot be reached"):
            await unit.open()
