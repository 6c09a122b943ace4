"""Every shipped dialect against literal commands and replies."""

import itertools
import math
import re

import pytest

from instruments import ConfigError, InstrumentError, Protection, shipped_dialect
from tests.instruments.helpers import PROTECTION, run_async, switch_on
from tests.instruments.wire import LINE_DIALECTS, SCRIPTS, commands, scripted

SETPOINTS = {
    "supply": [(1.5, 4.2)],
    "load": [(-2.5, 3.0)],
    "bidirectional": [(1.5, 4.2), (-2.5, 3.0)],
}


@pytest.mark.parametrize("name", LINE_DIALECTS)
@run_async
async def test_dialect_sends_the_bytes_that_its_sources_give(name):
    script = SCRIPTS[name]
    async with scripted(name) as (unit, instrument):

        async def sent():
            await unit.identify()  # Its reply shows that all before it has arrived.
            return instrument.take_settings(script.get("end", "\n").encode())

        gaps = " ".join(await unit.prepare(PROTECTION))
        assert await sent() == commands(script["prepare"])
        for setpoint in SETPOINTS[unit.role]:
            await unit.set(*setpoint)
        assert await sent() == commands(script["set"])
        await unit.on()
        await unit.poll()
        reading = await unit.measure()
        assert await sent() == [script["on"]]
        assert await unit.off() is (name != "zentro-el")
        assert await sent() == commands(script["off"])
        await unit.release()
        assert await sent() == commands(script.get("release", ""))

    assert {line for line in instrument.lines if "?" in line} == script["replies"].keys()
    expected = (3.7, -1.25 if unit.role == "load" else 1.25)
    assert reading == pytest.approx(
        (math.nan,) * 2 if name == "zentro-el" else expected, nan_ok=True
    )
    assert all(words in gaps for words in script.get("says", []))
    if "ratings" in script:
        assert [unit.ratings.voltage_max_v, unit.ratings.current_max_a] == script["ratings"]


@pytest.mark.parametrize("name", [name for name in SCRIPTS if "trip" in SCRIPTS[name]])
@run_async
async def test_a_trip_is_named_before_the_error_queue_can_acknowledge_it(name):
    query, reply, cause = SCRIPTS[name]["trip"]
    async with scripted(name) as (unit, instrument):
        instrument.replies[query] = reply
        with pytest.raises(InstrumentError, match=rf"tripped its own protection \({cause}\)"):
            await unit.poll()
    assert "SYST:ERR?" not in instrument.lines


def test_no_dialect_takes_another_familys_identity_for_its_own():
    for name, other in itertools.permutations(set(SCRIPTS) - {"generic"}, 2):
        replies = SCRIPTS[other]["replies"]
        identity = replies.get("*IDN?") or replies["IDN?"]
        matches = re.search(shipped_dialect(name).identity, identity, re.IGNORECASE)
        assert bool(matches) == (name[:3] == other[:3] == "tdk"), (name, other)


@run_async
async def test_a_fresh_switch_off_takes_remote_control_first():
    async with scripted("ea-ps") as (unit, instrument):
        instrument.on = True
        assert await unit.off()
    assert instrument.lines == ["SYST:LOCK ON", "OUTP OFF", "OUTP?"]


@run_async
async def test_identifying_changes_nothing():
    async with scripted("sorensen-sg") as (unit, instrument):
        await unit.open()
        await unit.identify()
    assert instrument.lines == ["*IDN?"]


@pytest.mark.parametrize(
    ("name", "query", "reply", "message"),
    [
        ("ea-ps", "SYST:LOCK:OWN?", "LOCAL", "Allow remote control"),
        ("keithley-2450", ":OUTP:VOLT:SMOD?", "NORM", "drains the cell"),
        ("keithley-2400", ":OUTP:SMOD?", "NORM", "drains the cell"),
        ("generic", "VOLT:PROT?", "33", "over-voltage protection as 33, not 4.25"),
        ("rigol-dp800", ":OUTP:OCP?", "OFF", "over-current protection as disabled"),
        ("keysight-n6700", "OUTP:PROT:WDOG:DEL?", "60", "watchdog as 60, not 5"),
        ("tdk-genesys", "OVP 5.250", "E04", "E04 .the over-voltage level is under"),
        ("rigol-dp800", "*IDN?", "Maker,Model,0,1", 'driver "rigol-dp800" is not for'),
    ],
)
@run_async
async def test_preparing_fails_if_the_instrument_disagrees(name, query, reply, message):
    async with scripted(name) as (unit, instrument):
        instrument.replies[query] = reply
        with pytest.raises(InstrumentError, match=message):
            await unit.prepare(PROTECTION)


@run_async
async def test_the_wrong_serial_number_is_refused_before_any_setting():
    async with scripted("rigol-dp800", identity="DP8G0000") as (unit, instrument):
        with pytest.raises(InstrumentError, match='not as "DP8G0000"'):
            await unit.prepare(PROTECTION)
    assert instrument.take_settings() == [":INST:NSEL 1"]


@run_async
async def test_firmware_without_a_watchdog_is_told_how_to_do_without():
    async with scripted("ea-ps") as (unit, instrument):

        def next_error():
            rejected = instrument.lines[-2] == "SYST:COMM:MON:ACT ON"
            return '-100,"Command error"' if rejected else '0,"No error"'

        instrument.replies["SYST:ERR?"] = next_error
        with pytest.raises(InstrumentError, match=r"MON:TIM 5.*Command error.*watchdog_s = 0"):
            await unit.prepare(PROTECTION)
    async with scripted("ea-ps", watchdog_s=0) as (unit, instrument):
        assert "watchdog disabled" in " ".join(await unit.prepare(PROTECTION))
    assert "SYST:COMM:MON:ACT ON" not in instrument.lines


@run_async
async def test_a_level_that_depends_on_the_rating_asks_for_the_rating():
    async with scripted("keysight-n5700", voltage_max_v=None) as (unit, _):
        with pytest.raises(ConfigError, match=r"Add voltage_max_v to \[supply\]"):
            await unit.prepare(PROTECTION)


@run_async
async def test_the_n5700s_over_voltage_level_stays_five_percent_above_the_set_point():
    async with scripted("keysight-n5700", voltage_max_v=30) as (unit, instrument):
        instrument.replies["VOLT:PROT?"] = "4.46"
        await unit.prepare(PROTECTION)
    assert "VOLT:PROT 4.4625" in instrument.lines


@run_async
async def test_a_load_is_put_in_the_smallest_range_that_holds_the_cell():
    async with scripted("siglent-sdl1000x") as (unit, instrument):
        instrument.replies["CURR:PROT:LEV?"] = "5.1"
        await unit.prepare(Protection(24, 49, 100, 5.1))
    assert {"CURR:IRANG 30", "CURR:VRANG 150"} <= set(instrument.lines)


@run_async
async def test_a_set_point_that_a_siglent_missed_is_repeated():
    async with scripted("siglent-spd1000x") as (unit, instrument):
        readings = iter(["0.000", "4.200"])
        instrument.replies["CH1:VOLT?"] = lambda: next(readings)
        await unit.set(1.5, 4.2)
        assert instrument.lines.count("CH1:VOLT 4.200") == 2
        instrument.replies["CH1:VOLT?"] = "4.200"
        with pytest.raises(InstrumentError, match="does not take"):
            await unit.set(1.5, 4.1)


@run_async
async def test_a_siglent_is_left_alone_after_each_reply():
    async with scripted("siglent-spd3303", dialect=shipped_dialect("siglent-spd3303")) as pair:
        unit, instrument = pair
        await unit.measure()
    assert instrument.times_s[1] - instrument.times_s[0] >= 0.09


@run_async
async def test_a_keithley_is_not_asked_to_measure_with_its_relay_open():
    async with scripted("keithley-2400") as (unit, instrument):
        await unit.prepare(PROTECTION)
        assert all(map(math.isnan, await unit.measure()))
    assert ":READ?" not in instrument.lines


@run_async
async def test_zero_current_never_turns_a_floor_into_a_ceiling():
    async with scripted("keysight-rp7900") as (unit, instrument):
        await unit.prepare(PROTECTION)
        instrument.take_settings()
        await switch_on(unit, 0.0, 2.5)
    assert instrument.take_settings() == ["VOLT:LIM 4.25", "CURR 0", "OUTP ON"]
