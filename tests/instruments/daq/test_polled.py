"""Sampling by the instruments' own meters."""

import asyncio
import time

import numpy as np
import pytest

from instruments import ConfigError, DaqConfig, InstrumentError, open_daq
from instruments.daq.polled import RefreshMeter
from tests.instruments.helpers import PROTECTION, bench, driven, run_async, started, switch_on
from tests.instruments.wire import scripted

CONFIG = DaqConfig(driver="instruments", rate_hz=50)


@pytest.mark.parametrize(("role", "current_a"), [("supply", 1.5), ("load", -2.0)])
@run_async
async def test_the_two_ammeters_add_up_to_the_cells_current(role, current_a):
    with bench() as sim:
        async with driven(sim, "supply") as supply, driven(sim, "load") as load:
            units = {"supply": supply, "load": load}
            await switch_on(units[role], current_a, 4.2)
            await (await started(sim.daq())).read(0.01)
            daq = await started(open_daq(CONFIG, units))
            blocks = [await daq.read(0.05) for _ in range(3)]
    time_s, voltage_v, measured_a, temperature_c = np.hstack([block[:4] for block in blocks])
    assert (np.diff(time_s, prepend=0) > 0).all()
    assert voltage_v == pytest.approx(3.5 + 0.01 * current_a, abs=1e-3)
    assert measured_a == pytest.approx(current_a, abs=1e-3)
    assert np.isnan(temperature_c).all()


@run_async
async def test_the_rate_drops_to_what_a_slow_meter_manages():
    async with scripted("generic") as (unit, instrument):
        instrument.replies["MEAS:VOLT?"] = lambda: time.sleep(0.1) or "3.7"
        daq = await started(open_daq(CONFIG, [unit]))
        assert daq.rate_hz < 10
        assert len((await daq.read(0.01)).time_s) == 1


@run_async
async def test_nothing_feeds_a_watchdog_while_nobody_reads():
    async with scripted("generic") as (unit, instrument):
        await (await started(open_daq(CONFIG, [unit]))).read(0.02)
        instrument.lines.clear()
        await asyncio.sleep(0.1)
        assert instrument.lines == []


@run_async
async def test_an_overrange_reading_is_a_fault_and_not_a_sample():
    async with scripted("generic") as (unit, instrument):
        daq = await started(open_daq(CONFIG, [unit]))
        instrument.replies["MEAS:CURR?"] = "9.9E37"
        with pytest.raises(InstrumentError, match=r"9\.9E37"):
            await daq.read(0.02)


@run_async
async def test_a_unit_that_cannot_see_a_resting_cell_is_refused():
    async with scripted("zentro-el") as (unit, _):
        with pytest.raises(ConfigError, match="cannot measure a resting cell"):
            open_daq(CONFIG, [unit])


@run_async
async def test_a_source_meter_alone_gives_nan_while_off_and_is_timed_once_on():
    async with scripted("keithley-2400") as (unit, instrument):
        await unit.prepare(PROTECTION)
        instrument.replies[":READ?"] = lambda: time.sleep(0.05) or "+3.7E+00,-2.5E-01"
        daq = await started(open_daq(CONFIG, [unit]))
        off = await daq.read(0.0)
        await switch_on(unit, -0.25, 3.0)
        on = [await daq.read(0.0) for _ in range(3)][-1]
    assert daq.voltmeter is unit
    assert np.isnan([off.voltage_v, off.current_a]).all()
    assert (on.voltage_v[0], on.current_a[0]) == (3.7, -0.25)
    assert daq.rate_hz < 20


def test_gaps_in_the_readings_do_not_make_a_slow_meter_look_fast():
    meter = RefreshMeter(longest_s=1.5)
    for start_s in range(0, 100, 5):  # Two readings either side of a refresh, and then a gap
        for time_s in (start_s + 0.45, start_s + 0.55):
            meter.add(time_s, time_s // 0.5, period_s=0.1)
    for time_s in np.arange(100.05, 105, 0.1):
        meter.add(time_s, time_s // 0.5, period_s=0.1)
    assert meter.refresh_s == pytest.approx(0.5)
