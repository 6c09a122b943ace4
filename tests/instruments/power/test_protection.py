"""A unit's own protections never sit where a healthy run would trip them."""

import contextlib

import pytest

from instruments import InstrumentError, Protection
from tests.instruments.helpers import run_async
from tests.instruments.wire import scripted

AT_THE_RATING = Protection(2.5, 4.25, 3.15, 3.15)
LARGEST_OUTPUT_A = 3 * 1.002 + 0.01  # A DP832 that is set to 3 A.


class Level:
    """A setting that refuses, or silently clamps, values above `highest`."""

    def __init__(self, instrument, header, highest, *, clamps=False):
        self.value, errors = 1.0, []
        answer = instrument.answer

        def obey(line):
            if line.startswith(f"{header} "):
                asked = float(line.split()[1])
                if asked <= highest or clamps:
                    self.value = min(asked, highest)
                else:
                    errors.append('-222,"Data out of range"')
            return answer(line)

        instrument.answer = obey
        instrument.replies[f"{header}?"] = lambda: f"{self.value:.3f}"
        instrument.replies["SYST:ERR?"] = lambda: errors.pop() if errors else '0,"No error"'


@contextlib.asynccontextmanager
async def three_amp_supply(name, header, highest, *, clamps=False, current_max_a=3):
    async with scripted(name, current_max_a=current_max_a) as (unit, instrument):
        yield unit, instrument, Level(instrument, header, highest, clamps=clamps)


@pytest.mark.parametrize("clamps", [False, True])
@pytest.mark.parametrize("highest_a", [3.0, 3.01, 3.06, 3.3])
@run_async
async def test_a_charge_at_the_rating_stays_under_the_current_trip(highest_a, clamps):
    async with three_amp_supply("generic", "CURR:PROT", highest_a, clamps=clamps) as bench:
        unit, instrument, trip = bench
        caveats = " ".join(await unit.prepare(AT_THE_RATING))
        await unit.set(3.0, 4.2)
        await unit.poll()
    setpoint_a = float(instrument.take_settings()[-1].removeprefix("CURR "))
    assert setpoint_a * 1.002 + 0.01 < trip.value <= 3.15
    assert setpoint_a == pytest.approx(3, abs=0 if highest_a > LARGEST_OUTPUT_A else 0.03)
    assert ("at most" in caveats) == (setpoint_a < 3)


@pytest.mark.parametrize("current_max_a", [3, None])
@run_async
async def test_a_trip_that_cannot_clear_the_output_is_switched_off(current_max_a):
    options = {"current_max_a": current_max_a}
    async with three_amp_supply("rigol-dp800", ":OUTP:OCP:VAL", 3.3, **options) as bench:
        unit, instrument, _ = bench
        caveats = " ".join(await unit.prepare(AT_THE_RATING))
        await unit.set(3.0, 4.2)
        await unit.poll()
    assert instrument.take_settings()[-3:] == [":OUTP:OCP OFF", "VOLT 4.2", "CURR 3"]
    assert "over-current level safely above its own output, so that protection is off" in caveats


@run_async
async def test_a_refused_level_within_the_rating_stops_the_run():
    async with three_amp_supply("generic", "CURR:PROT", 3.3, current_max_a=5) as (unit, *_):
        with pytest.raises(InstrumentError, match=r"out of range.*Check its ratings"):
            await unit.prepare(Protection(2.5, 4.25, 4, 4))


@run_async
async def test_a_loads_cut_off_is_lowered_by_its_own_error():
    accuracy = {"voltage_trip": {"offset": 0.1}}
    async with scripted("itech-it8500", accuracy=accuracy) as (unit, instrument):
        cut_off = Level(instrument, "VOLT:OFF", 150)
        caveats = await unit.prepare(Protection(2.5, 4.25, 2, 3))
    assert cut_off.value == 2.4
    assert "The load may not trip on under-voltage before 2.3 V (wanted: 2.5)." in caveats
