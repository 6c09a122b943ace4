"""A series string's cell voltages and temperatures, from each kind of DAQ."""

import asyncio
import contextlib
import itertools
import math

import numpy as np
import pytest
from pydantic import ValidationError

from instruments import DaqConfig, InstrumentError, open_daq
from instruments.daq.ni import NiDaq
from instruments.daq.taps import Taps
from tests.instruments import ni_stand_in as ni
from tests.instruments.helpers import PATIENT_S, run_async
from tests.instruments.ljm_stand_in import SERIAL, NativeLibrary
from tests.instruments.multimeters import MockMultimeter
from tests.instruments.stand_ins import on_socket

SHUNT = {"range_v": 0.1, "shunt_ohm": 0.01}
K_TYPE = {"sensor": "thermocouple", "type": "K"}
LABJACK = {
    "driver": "labjack",
    "resource": str(SERIAL),
    "voltage": {"channel": "AIN0", "range_v": 10, "divider": 2},
    "current": SHUNT | {"channel": "AIN1"},
}
TAPS = [{"channel": f"AIN{n}", "range_v": 10, "divider": 2} for n in (2, 3, 4)]


@pytest.fixture
def labjack(monkeypatch):
    levels = {"AIN0": 5.55, "AIN1": 0.0, "AIN2": 1.8, "AIN3": 3.7, "AIN4": 5.55}
    return NativeLibrary(**levels, AIN5_EF_READ_A=28.5).install(monkeypatch)


@contextlib.asynccontextmanager
async def reading(table):
    daq = open_daq(DaqConfig(**{"rate_hz": 500, "timeout_s": PATIENT_S} | table))

    async def read(duration_s=0.0):
        await daq.read(duration_s)
        return taps.cell_readings()

    try:
        await daq.start()
        taps = Taps(daq)
        yield read
    finally:
        await daq.close()


@run_async
async def test_taps_against_the_negative_end_are_subtracted(labjack):
    sensors = [K_TYPE | {"channel": "AIN5"}]
    async with reading(LABJACK | {"taps": TAPS, "temperatures": sensors}) as read:
        found = await read()
        assert found.voltage_v[:, -1] == pytest.approx([3.6, 3.8, 3.7])
        assert (found.temperature_c[0, -1], found.voltage_age_s.max()) == (28.5, 0)
        labjack.registers["AIN3"] = 10.0
        assert np.isnan((await read()).voltage_v[:, -1]).tolist() == [False, True, True]


@run_async
async def test_a_tap_that_loses_its_noise_grows_old_and_a_quiet_one_does_not(labjack):
    noise = itertools.cycle([0.0, 0.001, -0.002, 0.002, -0.001])
    labjack.registers["AIN3"] = lambda: 3.7 + next(noise)
    async with reading(LABJACK | {"taps": TAPS}) as read:
        assert max([(await read()).voltage_age_s.max() for _ in range(110)]) == 0
        labjack.registers["AIN3"] = 3.7
        ages_s = [(await read()).voltage_age_s for _ in range(110)]
    assert (ages_s[-1] > 0).tolist() == [False, True, False]


@run_async
async def test_an_ni_task_takes_the_cells_with_every_sample_and_flags_an_open_thermocouple():
    def on(number, **keys):
        return {"channel": f"Dev1/ai{number}", **keys}

    config = DaqConfig(
        driver="nidaqmx",
        rate_hz=1000,
        timeout_s=PATIENT_S,
        voltage=on(0, range_v=10),
        current=on(1, **SHUNT),
        temperature=on(2, **K_TYPE),
        cells=[on(n, range_v=5, terminals="differential") for n in (3, 4)],
    )
    driver = ni.Driver(properties={ni.OPEN_THERMOCOUPLE: True})
    with ni.served(driver) as options:
        daq = NiDaq(config, **options)
        await daq.start()
        taps = Taps(daq)
        driver.reads.put([7.4, 0.0, 25.0, 3.6, 3.8])
        driver.reads.put([7.5, 0.0, 25.0, 3.6, 3.9])
        driver.reads.put(ni.TIMEOUT)
        block = await daq.read(0.02)
        await daq.close()
    assert taps.cell_readings().voltage_v.tolist() == [[3.6] * 20, [3.8] * 10 + [3.9] * 10]
    assert np.isnan(block.temperature_c).all()


async def until_invalid(read):
    while math.isfinite((await read(0.02)).voltage_v.sum()):
        pass


@run_async
async def test_multimeters_across_the_cells_are_read_beside_the_samples_and_have_an_age(labjack):
    meters = [MockMultimeter("keysight-3446x", VOLT=volts) for volts in (3.61, 3.72)]
    with on_socket(meters[0]) as first, on_socket(meters[1]) as second:
        cells = [
            {"driver": "keysight-3446x", "resource": each.resource, "range_v": 10}
            for each in (first, second)
        ]
        async with reading(LABJACK | {"cells": cells}) as read:
            found = await read(0.02)
            assert found.voltage_v[:, -1].tolist() == [3.61, 3.72]
            assert ((found.voltage_age_s > 0) & (found.voltage_age_s < PATIENT_S)).all()
            meters[1].inputs["VOLT"] = 9.9e37
            with pytest.raises(InstrumentError, match=f"{second.resource} reads an overload"):
                await asyncio.wait_for(until_invalid(read), PATIENT_S)


@run_async
async def test_a_users_class_returns_the_cells_by_name(tmp_path):
    sample = {"voltage_v": 7.3, "current_a": 0, "cell_1_voltage_v": 3.6, "cell_2_voltage_v": 3.7}
    (tmp_path / "mine.py").write_text(f"class Mine:\n  def read(self): return {sample}")
    table = {"driver": str(tmp_path / "mine.py")}
    async with reading(table | {"cells": 2}) as read:
        assert (await read()).voltage_v[:, -1].tolist() == [3.6, 3.7]
    with pytest.raises(InstrumentError, match="returned nothing as cell_3_voltage_v"):
        async with reading(table | {"cells": 3}):
            pass


METER = {"driver": "keysight-3446x", "range_v": 10}


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        (LABJACK | {"cells": TAPS[:1], "taps": TAPS[1:]}, "both give the cell voltages"),
        (LABJACK | {"taps": [TAPS[0], TAPS[0]]}, "share one channel"),
        (
            LABJACK | {"taps": [TAPS[0], {"channel": "AIN3"}]},
            r"number 2 of \[\[daq.taps]].*range_v",
        ),
        (LABJACK | {"cells": 3}, r"number 1 of \[\[daq.cells]].*needs"),
        ({"cells": 3}, "a power unit cannot measure it"),
        ({"cells": -1}, "a number of channels"),
        ({"taps": [METER | {"resource": f"ASRL{n}::INSTR"} for n in (1, 2)]}, "one device"),
    ],
)
def test_wrong_tables_are_refused(table, problem):
    with pytest.raises(ValidationError, match=problem):
        DaqConfig(**table)
