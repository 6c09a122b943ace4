"""SCPI multimeters as sources of one signal each, alone and beside the other sources."""

import asyncio
import contextlib
import math

import numpy as np
import pytest
from pydantic import ValidationError

from instruments import ConfigError, DaqConfig, InstrumentError, open_daq
from instruments.daq import multimeter
from instruments.daq.multimeter_dialect import multimeter_dialect, multimeter_text
from tests.instruments.helpers import PATIENT_S, run_async
from tests.instruments.multimeters import MODELS, MockMultimeter
from tests.instruments.stand_ins import on_socket
from tests.instruments.wire import scripted

KEYSIGHT, KEITHLEY, RIGOL = MODELS
VOLTS = {"range_v": 5}
SHUNT = {"range_v": 0.1, "shunt_ohm": 0.01}
THERMOCOUPLE = {"sensor": "thermocouple", "type": "K"}
PT100 = {"sensor": "rtd", "resistance_ohm": 100, "wires": 4}
NTC = {"sensor": "thermistor", "resistance_ohm": 10e3, "beta_k": 3950}


@pytest.fixture(autouse=True)
def no_settling(monkeypatch):
    def at_once(driver):
        return multimeter_dialect(driver).model_copy(update={"settle_s": 0})

    monkeypatch.setattr(multimeter, "multimeter_dialect", at_once)


@contextlib.asynccontextmanager
async def sampling(**signals):
    """Each signal is a driver, its mock and its further keys. A power unit gives the others."""
    async with contextlib.AsyncExitStack() as stack:
        unit, instrument = await stack.enter_async_context(scripted("generic"))
        instrument.replies["MEAS:VOLT?"] = "3.5"
        tables = {}
        for name, (driver, mock, keys) in signals.items():
            resource = stack.enter_context(on_socket(mock)).resource
            tables[name] = {"driver": driver, "resource": resource, "timeout_s": PATIENT_S} | keys
        daq = open_daq(DaqConfig(rate_hz=50, **tables), [unit])
        stack.push_async_callback(daq.close)
        await daq.start()
        yield daq


async def read_until(daq, condition=lambda block: False):
    async with asyncio.timeout(PATIENT_S):
        while not condition(block := await daq.read(0.02)):
            pass
    return block


@pytest.mark.parametrize(
    ("model", "range_command", "highest_v"),
    [
        (KEYSIGHT, "CONF:VOLT:DC 10", 10),
        (KEITHLEY, ":SENS:VOLT:RANG 10", 10),
        (RIGOL, ":MEAS:VOLT:DC 2", 20),
    ],
)
@run_async
async def test_two_multimeters_give_voltage_and_shunt_current(model, range_command, highest_v):
    volts, shunt = MockMultimeter(model, VOLT=3.712), MockMultimeter(model, VOLT=-0.025)
    async with sampling(voltage=(model, volts, VOLTS), current=(model, shunt, SHUNT)) as daq:
        block = await daq.read(0.05)
    assert set(block.voltage_v) == {3.712}
    assert block.current_a == pytest.approx(-2.5)
    assert np.isnan(block.temperature_c).all()
    assert range_command in volts.lines
    assert daq.ranges["voltage_v"] == (-highest_v, highest_v)
    assert (daq.voltmeter, daq.own_ammeters, daq.caveats) == (None, False, [])
    assert volts.replies["*IDN?"] in daq.identity


@pytest.mark.parametrize("model", MODELS)
@run_async
async def test_a_current_through_the_meter_goes_with_the_units_own_voltage(model):
    keys = {"range_a": 2, "invert": True}
    async with sampling(current=(model, MockMultimeter(model, CURR=1.25), keys)) as daq:
        block = await daq.read(0.0)
    assert (block.voltage_v[0], block.current_a[0]) == (3.5, -1.25)
    assert daq.voltmeter is not None
    assert not daq.own_ammeters


@pytest.mark.parametrize(
    # By IEC 60751 a Pt100 has 119.40 Ω at 50 °C and 92.16 Ω at -20 °C. This NTC has 3588 Ω.
    ("model", "keys", "inputs", "temperature_c"),
    [
        (KEYSIGHT, THERMOCOUPLE, {"TEMP": 31.5}, 31.5),
        (KEYSIGHT, THERMOCOUPLE | {"cold_junction_c": 23}, {"TEMP": 31.5}, 31.5),
        (KEITHLEY, THERMOCOUPLE | {"cold_junction_c": 23}, {"TEMP": 31.5}, 31.5),
        (KEYSIGHT, PT100, {"TEMP": 50}, 50),
        (KEYSIGHT, PT100 | {"wires": 2}, {"TEMP": 50}, 50),
        (KEITHLEY, PT100, {"TEMP": 50}, 50),
        (KEITHLEY, PT100 | {"wires": 3}, {"TEMP": 50}, 50),
        (RIGOL, PT100, {"FRES": 119.40}, 50),
        *((model, PT100 | {"resistance_ohm": 1000}, {"FRES": 921.6}, -20) for model in MODELS),
        *((model, NTC, {"RES": 3588}, 50) for model in MODELS),
        (RIGOL, NTC, {"RES": 0.2}, math.nan),
        (RIGOL, PT100, {"FRES": 0.2}, math.nan),
    ],
)
@run_async
async def test_each_sensor_gives_degrees(model, keys, inputs, temperature_c):
    async with sampling(temperature=(model, MockMultimeter(model, **inputs), keys)) as daq:
        block = await daq.read(0.0)
    assert block.temperature_c[0] == pytest.approx(temperature_c, abs=0.02, nan_ok=True)
    assert (block.voltage_v[0], daq.own_ammeters, daq.caveats) == (3.5, True, [])


@run_async
async def test_a_thermometer_that_is_still_busy_holds_up_no_sample():
    meter = MockMultimeter(KEYSIGHT, TEMP=25.0)
    async with sampling(temperature=(KEYSIGHT, meter, THERMOCOUPLE)) as daq:
        assert "SENS:TEMP:TRAN:TC:CHEC ON" in meter.lines
        meter.inputs["TEMP"] = 26.0
        await read_until(daq, lambda block: block.temperature_c[-1] == 26)
        meter.inputs["TEMP"], asked = None, meter.lines.count("READ?")
        await read_until(daq, lambda _: meter.lines.count("READ?") > asked)
        blocks = [await daq.read(0.0) for _ in range(10)]
    assert [block.temperature_c[0] for block in blocks] == [26] * 10


@pytest.mark.parametrize(
    ("reply", "message"), [(9.9e37, "sensor is open"), (None, "did not answer"), ("?!", "garbage")]
)
@run_async
async def test_a_failed_thermometer_raises_once_and_is_then_nan(reply, message):
    meter = MockMultimeter(KEYSIGHT, TEMP=25.0)
    async with sampling(temperature=(KEYSIGHT, meter, THERMOCOUPLE | {"timeout_s": 1})) as daq:
        meter.inputs["TEMP"] = reply
        with pytest.raises(InstrumentError, match=f"temperature meter at .*{message}"):
            await read_until(daq)
        block = await daq.read(0.0)
    assert math.isnan(block.temperature_c[0])
    assert block.voltage_v[0] == 3.5


@pytest.mark.parametrize("reply", [9.9e37, -9.9e37, 9.91e37, 1e9, "nan"])
@run_async
async def test_an_overload_is_no_sample(reply):
    meter = MockMultimeter(RIGOL, VOLT=3.7)
    async with sampling(voltage=(RIGOL, meter, VOLTS)) as daq:
        meter.inputs["VOLT"] = reply
        with pytest.raises(InstrumentError, match="overload"):
            await daq.read(0.0)


@run_async
async def test_a_function_changed_at_the_panel_stops_the_samples():
    meter = MockMultimeter(KEITHLEY, VOLT=0.01)
    async with sampling(current=(KEITHLEY, meter, SHUNT)) as daq:
        meter.function = "VOLT:AC"
        with pytest.raises(InstrumentError, match="was changed"):
            await read_until(daq)


@pytest.mark.parametrize(
    ("model", "keys", "replies", "message"),
    [
        (KEYSIGHT, {}, {"*IDN?": "RIGOL TECHNOLOGIES,DP832,1,1"}, 'not as "keysight-3446x"'),
        (KEYSIGHT, {"identity": "MY1234"}, {}, 'not as "MY1234"'),
        (KEITHLEY, {}, {"*LANG?": "TSP"}, "Choose the SCPI command set"),
        (RIGOL, {}, {"CMDSET?": "FLUKE"}, "Choose the RIGOL command set"),
    ],
)
@run_async
async def test_the_wrong_instrument_is_sent_no_setting(model, keys, replies, message):
    meter = MockMultimeter(model)
    meter.replies |= replies
    with pytest.raises(InstrumentError, match=message):
        async with sampling(voltage=(model, meter, VOLTS | keys)):
            pass
    assert meter.take_settings() == []


@run_async
async def test_a_rejected_setting_is_named():
    keys = THERMOCOUPLE | {"type": "S"}
    with pytest.raises(InstrumentError, match='rejected "CONF:TEMP TC,S"'):
        async with sampling(temperature=(KEYSIGHT, MockMultimeter(KEYSIGHT), keys)):
            pass


@run_async
async def test_an_offset_that_cannot_be_cleared_is_a_caveat():
    meter = MockMultimeter(KEITHLEY, VOLT=3.7)
    meter.settings = meter.settings.replace("REL|", "")
    async with sampling(voltage=(KEITHLEY, meter, VOLTS)) as daq:
        assert 'rejected ":SENS:VOLT:REL:STAT 0"' in daq.caveats[0]


@run_async
async def test_a_users_own_file_drives_another_meter(tmp_path):
    path = tmp_path / "other.toml"
    path.write_text(multimeter_text(KEYSIGHT).replace("344(6[015]|70)A", "34410A"))
    meter = MockMultimeter(KEYSIGHT, VOLT=3.3)
    meter.replies["*IDN?"] = "Agilent Technologies,34410A,MY1,2.35"
    async with sampling(voltage=(str(path), meter, VOLTS)) as daq:
        assert (await daq.read(0.0)).voltage_v[0] == 3.3
    path.write_text(path.read_text().replace("{range}", "{rang}"))
    with pytest.raises(ConfigError, match=r"other\.toml.*no placeholder \{rang\}"):
        multimeter_dialect(str(path))


@pytest.mark.parametrize(
    ("name", "model", "keys", "message"),
    [
        ("temperature", KEITHLEY, THERMOCOUPLE, "Add cold_junction_c"),
        ("temperature", RIGOL, THERMOCOUPLE, "has no function thermocouple"),
        ("current", RIGOL, {"range_a": 20}, "Its highest is 10"),
    ],
)
@run_async
async def test_what_a_model_cannot_measure_is_refused(name, model, keys, message):
    with pytest.raises(ConfigError, match=message):
        async with sampling(**{name: (model, MockMultimeter(model), keys)}):
            pass


METER = {"driver": KEYSIGHT, "resource": "GPIB0::22::INSTR"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"voltage": METER | VOLTS, "current": METER | SHUNT}, "share one channel or multimeter"),
        ({"voltage": {"driver": KEYSIGHT} | VOLTS}, "needs resource"),
        ({"voltage": METER | VOLTS | {"driver": "keysight-34461a"}}, 'mean "keysight-3446x"'),
        ({"voltage": METER | VOLTS | {"resource": "10.0.0.5"}}, "not the VISA name"),
        ({"current": METER | SHUNT | {"range_a": 3}}, "no use for range_a"),
        ({"current": METER | {"range_v": 0.1}}, "either shunt_ohm"),
        ({"temperature": METER | NTC | {"series_ohm": 1e4}}, "no use for series_ohm"),
        ({"temperature": METER}, "needs sensor"),
        ({"temperature": THERMOCOUPLE}, "measures no temperature"),
        ({"driver": "sim", "voltage": METER | VOLTS}, "no use for voltage"),
    ],
)
def test_a_wrong_table_is_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        DaqConfig(**table)
