"""nidaqmx's real Task and reader against a stand-in. Constants are those of NI's C header."""

import contextlib

import nidaqmx
import numpy as np
import pytest

from instruments import ConfigError, DaqConfig, InstrumentError, open_daq
from instruments.daq.ni import NiDaq, NiMeter
from tests.instruments import ni_stand_in as ni
from tests.instruments.helpers import PATIENT_S, run_async, until
from tests.instruments.ni_stand_in import TIMEOUT, Driver, served

VOLTAGE = {"channel": "Dev1/ai0", "range_v": 10, "divider": 6}
CURRENT = {"channel": "Dev1/ai1", "range_v": 0.2, "shunt_ohm": 0.001, "terminals": "differential"}
THERMOCOUPLE = {"channel": "Dev1/ai2", "sensor": "thermocouple", "type": "K"}
ON_A_9219 = {"voltage": VOLTAGE | {"range_v": 15}, "current": CURRENT | {"range_v": 0.125}}


def config(**changes):
    table = {"driver": "nidaqmx", "rate_hz": 1000, "voltage": VOLTAGE, "current": CURRENT}
    return DaqConfig(**table | {"timeout_s": PATIENT_S} | changes)


@contextlib.asynccontextmanager
async def acquiring(driver, **changes):
    with served(driver) as options:
        daq = NiDaq(config(**changes), **options)
        try:
            await daq.start()
            yield daq
        finally:
            driver.reads.put(TIMEOUT)
            await daq.close()


@run_async
async def test_acquisition_is_continuous_scaled_and_timed_by_the_rate_read_back():
    driver = Driver({"Dev1": "PCI-6221"}, rate_hz=1000.05)
    async with acquiring(driver) as daq:
        driver.reads.put([8.1, 0.086])
        driver.reads.put([8.0, -0.043])
        block = await daq.read(0.02)
    assert daq.rate_hz == 1000.05
    assert daq.identity == "PCI-6221 (Dev1)"
    assert daq.ranges == {"voltage_v": (-60, 60), "current_a": (-200, 200)}
    assert block.time_s == pytest.approx(np.arange(1, 21) / 1000.05, rel=1e-12)
    assert block.voltage_v == pytest.approx([48.6] * 10 + [48.0] * 10)
    assert block.current_a == pytest.approx([86] * 10 + [-43] * 10)
    assert np.isnan(block.temperature_c).all()
    [timing] = driver.calls["CfgSampClkTiming"]
    assert timing.sample_mode_raw == 10123  # DAQmx_Val_ContSamps
    assert driver.calls["SetBufferAttributeUInt32"][0].value == 10_000
    current = driver.channels[1]
    assert (current.min_val, current.max_val, current.terminal_config_raw) == (-0.2, 0.2, 10106)
    assert len(driver.calls["ClearTask"]) == 1


@run_async
async def test_a_backlog_is_fetched_in_one_read():
    driver = Driver()
    driver.available = 750
    async with acquiring(driver) as daq:
        driver.reads.put([1.0, 0.0])
        assert len((await daq.read(0.01)).time_s) == 750


@run_async
async def test_an_inverted_transducer_with_a_live_zero_is_scaled():
    hall = {"channel": "Dev1/ai1", "range_v": 5, "amps_per_volt": 40, "zero_v": 2.5, "invert": True}
    async with acquiring(driver := Driver(), current=hall) as daq:
        driver.reads.put([1.0, 2.0])
        assert (await daq.read(0.01)).current_a == pytest.approx([20] * 10)
    assert daq.ranges["current_a"] == (-100, 300)


@run_async
async def test_a_thermocouple_gets_its_type_and_the_built_in_cold_junction():
    async with acquiring(driver := Driver(), temperature=THERMOCOUPLE) as daq:
        driver.reads.put([1.0, 0.0, 31.5])
        assert set((await daq.read(0.01)).temperature_c) == {31.5}
    request = driver.channels[2]
    assert request.thermocouple_type_raw == 10073  # DAQmx_Val_K_Type_TC
    assert request.cjc_source_raw == 10200  # DAQmx_Val_BuiltIn
    assert request.min_val < -40 < 180 < request.max_val


@run_async
async def test_an_rtd_gets_the_iec_curve_and_its_wiring():
    rtd = {"channel": "Dev1/ai2", "sensor": "rtd", "resistance_ohm": 1000, "wires": 4}
    async with acquiring(driver := Driver(), temperature=rtd):
        request = driver.channels[2]
    assert request.rtd_type_raw == 10071  # DAQmx_Val_Pt3851
    assert request.resistance_config_raw == 4
    assert (request.current_excit_source_raw, request.r0) == (10200, 1000)


@pytest.mark.parametrize(
    # A 10 kΩ NTC with B25/50 = 3950 K has 3588 Ω at 50 °C.
    ("volts", "temperature_c"),
    [(2.5, 25.0), (5 * 3588 / 13588, 50.0), (5.0, np.nan), (0.0, np.nan)],
)
@run_async
async def test_a_thermistor_is_converted_and_a_broken_one_reads_nan(volts, temperature_c):
    ntc = {"channel": "Dev1/ai2", "sensor": "thermistor", "resistance_ohm": 10e3, "beta_k": 3950}
    ntc |= {"series_ohm": 10e3, "excitation_v": 5, "range_v": 5}
    async with acquiring(driver := Driver(), temperature=ntc) as daq:
        driver.reads.put([1.0, 0.0, volts])
        block = await daq.read(0.01)
    assert block.temperature_c[0] == pytest.approx(temperature_c, abs=0.01, nan_ok=True)


@pytest.mark.parametrize(
    ("rate_hz", "mode"), [(2, 10195), (7, 14713), (9, 14714), (100, 14712)]
)  # High resolution, 50 Hz rejection, 60 Hz rejection, high speed.
@run_async
async def test_a_9219_is_put_in_the_quietest_mode_that_keeps_up(rate_hz, mode):
    async with acquiring(driver := Driver({"Dev1": "NI 9219"}), rate_hz=rate_hz, **ON_A_9219):
        assert [call.value_raw for call in driver.calls["SetChanAttributeInt32"]] == [mode] * 2


@pytest.mark.parametrize(("asked_hz", "coerced_hz"), [(1000, None), (100, 125)])
@run_async
async def test_a_9219_that_would_fake_the_rate_is_refused_even_without_a_preset(
    asked_hz, coerced_hz
):
    driver = Driver({"Dev1": "NI 9219"}, rate_hz=coerced_hz)
    with pytest.raises(ConfigError, match="would repeat old values"):
        async with acquiring(driver, rate_hz=asked_hz, **ON_A_9219):
            pass
    assert len(driver.calls["ClearTask"]) == 1


@run_async
async def test_a_9219_that_only_takes_the_temperature_does_not_limit_the_rate():
    driver = Driver({"Dev1": "NI 9229", "Mod2": "NI 9219"})
    async with acquiring(driver, temperature=THERMOCOUPLE | {"channel": "Mod2/ai0"}) as daq:
        assert daq.rate_hz == 1000


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (-200279, "overflow"),
        (-200361, "overflow"),
        (-200019, "overflow"),
        (-200284, "stalled"),
        (-50405, "USB power saving"),
    ],
)
@run_async
async def test_a_failed_read_is_a_fault_that_follows_the_good_samples(code, message):
    async with acquiring(driver := Driver()) as daq:
        driver.reads.put([1.0, 0.0])
        driver.reads.put(code)
        await until(lambda: driver.calls["ClearTask"])
        assert len((await daq.read(1)).time_s) == 10
        with pytest.raises(InstrumentError, match=message):
            await daq.read(0.01)


@run_async
async def test_a_driver_that_hangs_in_a_read_is_a_stall():
    async with acquiring(Driver(), timeout_s=0.1) as daq:
        with pytest.raises(InstrumentError, match="stalled"):
            await daq.read(0.01)


@run_async
async def test_a_device_in_use_says_what_to_close():
    driver = Driver()
    driver.start_error = -50103
    with pytest.raises(InstrumentError, match="Another program is using the device"):
        async with acquiring(driver):
            pass


@run_async
async def test_without_the_ni_driver_the_message_says_what_to_install(monkeypatch):
    def absent(*args, **kwargs):
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", absent)
    daq = open_daq(config())
    with pytest.raises(InstrumentError, match=r"needs the NI-DAQmx driver.*installdriver"):
        await daq.start()
    await daq.close()


@run_async
async def test_a_simulated_device_is_refused():
    with pytest.raises(ConfigError, match="Dev1 is a simulated device"):
        async with acquiring(Driver(properties={ni.SIMULATED: True})):
            pass


@run_async
async def test_a_coerced_range_is_read_back_and_its_coarse_steps_are_named():
    usb_6001 = Driver(properties={ni.RANGE_HIGH: 10.0, ni.RESOLUTION: 14.0})
    shunt = CURRENT | {"shunt_ohm": 0.01}
    async with acquiring(usb_6001, current=shunt, temperature=THERMOCOUPLE) as daq:
        caveats = " ".join(daq.caveats)
    assert daq.ranges["current_a"] == (-1000, 1000)
    assert daq.steps["current_a"] == pytest.approx(20 / 16384 / 0.01)
    assert "current has steps of 0.12 A" in caveats
    assert "temperature has steps of 30 K" in caveats
    assert "voltage has" not in caveats


@run_async
async def test_a_coerced_range_with_fine_steps_is_no_caveat():
    driver = Driver({"Dev1": "NI 9239"}, properties={ni.RANGE_HIGH: 10.0, ni.RESOLUTION: 24.0})
    async with acquiring(driver) as daq:
        assert daq.caveats == []


@pytest.mark.parametrize(("product", "warned"), [("USB-6211", True), ("NI 9211", False)])
@run_async
async def test_a_device_that_cannot_see_an_open_thermocouple_says_so(product, warned):
    driver = Driver({"Dev1": "NI 9229", "Mod2": product})
    async with acquiring(driver, temperature=THERMOCOUPLE | {"channel": "Mod2/ai0"}) as daq:
        assert any("cannot detect an open thermocouple" in x for x in daq.caveats) == warned


@run_async
async def test_open_thermocouple_detection_is_switched_on_and_gives_nan():
    properties = {ni.DETECT_OPEN: False, ni.OPEN_THERMOCOUPLE: False}
    driver = Driver({"Dev1": "PXIe-4353"}, properties=properties)
    async with acquiring(driver, temperature=THERMOCOUPLE) as daq:
        driver.reads.put([1.0, 0.0, 24.0])
        assert set((await daq.read(0.01)).temperature_c) == {24.0}
        driver.properties[ni.OPEN_THERMOCOUPLE] = True
        driver.reads.put([1.0, 0.0, 24.0])
        block = await daq.read(0.01)
    assert driver.properties[ni.DETECT_OPEN]
    assert daq.caveats == []
    assert np.isnan(block.temperature_c).all()
    assert set(block.voltage_v) == {6.0}


@pytest.mark.parametrize(("rate_hz", "warned"), [(1000, False), (30_000, True)])
@run_async
async def test_a_shared_converter_is_given_time_to_settle(rate_hz, warned):
    driver = Driver({"Dev1": "USB-6211"}, properties={ni.CONVERT_RATE: 1 / 14e-6})
    async with acquiring(driver, rate_hz=rate_hz) as daq:
        assert any("to settle" in caveat for caveat in daq.caveats) == warned
    assert 2 * rate_hz <= driver.properties[ni.CONVERT_RATE] <= (1 / 14e-6 if warned else 10_000)


@run_async
async def test_a_slow_module_is_refused_above_its_rate_and_named_below_it():
    def ni_9211():
        return Driver({"Dev1": "NI 9211"}, properties={ni.MAX_RATE: 14.0})

    with pytest.raises(ConfigError, match="would repeat old values"):
        async with acquiring(ni_9211()):
            pass
    async with acquiring(ni_9211(), rate_hz=10) as daq:
        assert "repeats the old value of Dev1/ai1" in " ".join(daq.caveats)


@pytest.mark.parametrize(
    ("product", "properties", "excitation_a"),
    [("NI 9217", {}, 1e-3), ("NI 9226", {ni.EXCITATIONS: [1e-4]}, 1e-4), ("NI 9219", {}, 5e-4)],
)
@run_async
async def test_an_rtd_is_excited_with_the_current_of_its_module(product, properties, excitation_a):
    rtd = {"channel": "Mod2/ai0", "sensor": "rtd", "resistance_ohm": 100, "wires": 3}
    driver = Driver({"Dev1": "NI 9229", "Mod2": product}, properties=properties)
    async with acquiring(driver, temperature=rtd):
        assert driver.channels[2].current_excit_val == excitation_a


@run_async
async def test_a_device_that_only_takes_the_temperature_is_polled():
    table = DaqConfig(temperature=THERMOCOUPLE | {"driver": "nidaqmx"}, timeout_s=PATIENT_S)
    with served(driver := Driver({"Dev1": "NI 9211"})) as options:
        await (meter := NiMeter(table, **options)).start()
        driver.reads.put([31.5])
        assert await meter.measure() == {"temperature_c": 31.5}
        driver.reads.put(TIMEOUT)
        await meter.close()
