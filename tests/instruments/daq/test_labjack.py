"""LabJack's real Python package against a stand-in for its native library."""

import contextlib
import math
import sys

import pytest
from pydantic import ValidationError

from instruments import ConfigError, DaqConfig, InstrumentError, open_daq
from tests.instruments.helpers import PATIENT_S, run_async
from tests.instruments.ljm_stand_in import SERIAL, NativeLibrary

VOLTAGE = {"channel": "AIN0", "range_v": 10}
SHUNT = {"channel": "AIN2", "range_v": 0.1, "shunt_ohm": 0.01, "terminals": "differential"}
THERMOCOUPLE = {"channel": "AIN4", "sensor": "thermocouple", "type": "K"}
TABLE = {"driver": "labjack", "resource": str(SERIAL), "voltage": VOLTAGE, "current": SHUNT}


@pytest.fixture
def device(monkeypatch):
    return NativeLibrary(AIN0=3.7, AIN2=-0.02, AIN4_EF_READ_A=28.5).install(monkeypatch)


@contextlib.asynccontextmanager
async def sampling(**changes):
    daq = open_daq(DaqConfig(**TABLE | {"rate_hz": 100, "timeout_s": PATIENT_S} | changes))
    try:
        await daq.start()
        yield daq
    finally:
        await daq.close()


@run_async
async def test_a_t7_is_set_up_read_and_closed(device):
    async with sampling(temperature=THERMOCOUPLE) as daq:
        block = await daq.read(0.0)
    assert [each[0] for each in block[1:4]] == pytest.approx([3.7, -2.0, 28.5])
    expected = {"AIN0_NEGATIVE_CH": 199, "AIN2_NEGATIVE_CH": 3, "AIN2_RANGE": 0.1}
    expected |= {"AIN4_EF_INDEX": 22, "AIN4_EF_CONFIG_A": 1, "AIN4_EF_CONFIG_B": 60052}
    assert expected.items() <= device.registers.items()
    assert all(name.startswith(("AIN0", "AIN2", "AIN4")) for name in device.registers)
    assert daq.identity == "LabJack T7 (470012345)"
    assert daq.ranges["current_a"] == (-10, 10)
    assert "cannot detect an open thermocouple" in daq.caveats[0]
    assert not device.is_open


@run_async
async def test_a_t8_gets_no_negative_channel_and_may_have_a_fixed_junction(device):
    device.model = 8
    tables = {"voltage": VOLTAGE | {"range_v": 4.8}, "current": SHUNT | {"range_v": 0.075}}
    async with sampling(**tables, temperature=THERMOCOUPLE | {"cold_junction_c": 20}):
        assert not any("NEGATIVE" in name for name in device.registers)
    assert device.registers["AIN4_EF_CONFIG_D"] == 0
    assert device.registers["AIN4_EF_CONFIG_E"] == pytest.approx(293.15)


@run_async
async def test_a_t4_names_its_coarse_steps(device):
    device.model = 4
    async with sampling(current=SHUNT | {"range_v": 10, "terminals": "default"}) as daq:
        assert "steps of 0.49 A" in daq.caveats[0]


@run_async
async def test_the_librarys_placeholder_is_nan(device):
    device.registers["AIN4_EF_READ_A"] = -9999
    async with sampling(temperature=THERMOCOUPLE) as daq:
        assert math.isnan((await daq.read(0.0)).temperature_c[0])


@run_async
async def test_an_error_and_a_hang_are_faults(device):
    async with sampling(timeout_s=0.5) as daq:
        device.error = 1239
        with pytest.raises(InstrumentError, match=r"LabJack 470012345 failed .*1239"):
            await daq.read(0.0)
        device.answering.clear()
        with pytest.raises(InstrumentError, match="stalled"):
            await daq.read(0.0)
        device.answering.set()


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (7, {"voltage": VOLTAGE | {"range_v": 5}}, "one of 0.01, 0.1, 1, 10"),
        (7, {"current": SHUNT | {"channel": "AIN3"}}, "an even input"),
        (7, {"voltage": VOLTAGE | {"channel": "AIN3"}}, "a free pair"),
        (4, {"current": SHUNT | {"range_v": 10}}, "no input is differential"),
        (4, {"voltage": VOLTAGE | {"channel": "AIN5"}}, "AIN0 to AIN3"),
    ],
)
@run_async
async def test_what_a_model_lacks_is_refused(device, model, changes, message):
    device.model = model
    with pytest.raises(ConfigError, match=message):
        async with sampling(**changes):
            pass
    assert not device.is_open


@pytest.mark.parametrize("resource", ["ANY", " ", "-2"])
def test_a_search_or_the_demo_device_is_refused(resource):
    with pytest.raises(ValidationError, match="not one real LabJack"):
        DaqConfig(**TABLE | {"resource": resource})


@run_async
async def test_a_missing_library_or_package_says_what_to_install(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("labjack.ljm").ljm, "_staticLib", None)
    with pytest.raises(InstrumentError, match="needs the LJM library"):
        async with sampling():
            pass
    monkeypatch.setitem(sys.modules, "labjack", None)
    with pytest.raises(InstrumentError, match=r"cellbench\[labjack\]"):
        async with sampling():
            pass
