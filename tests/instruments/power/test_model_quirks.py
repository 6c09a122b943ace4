"""What single models need, by their manuals."""

import pytest

from instruments import InstrumentError
from tests.instruments.helpers import PROTECTION, run_async, switch_on
from tests.instruments.wire import scripted


def reject(instrument, command, error_query="SYST:ERR?"):
    """Queue an error each time that the command is heard."""
    reported = []

    def next_error():
        if instrument.lines.count(command) == len(reported):
            return '0,"No error"'
        reported.append(command)
        return '-113,"Undefined header"'

    instrument.replies[error_query] = next_error


@pytest.mark.parametrize(
    ("name", "command", "error_query"),
    [
        ("rigol-dl3000", "FUNC:MODE FIX", "SYST:ERR?"),
        ("tdk-genesys-scpi", "OUTP:PON OFF", "SYSTEM:ERROR?"),
    ],
)
@run_async
async def test_a_setting_that_the_firmware_lacks_is_a_caveat(name, command, error_query):
    async with scripted(name) as (unit, instrument):
        reject(instrument, command, error_query)
        assert f'does not know "{command}"' in " ".join(await unit.prepare(PROTECTION))
        await unit.poll()


@pytest.mark.parametrize("query", ["SYST:ERR?", "LOAD:PROT?"])
@run_async
async def test_a_query_that_a_chroma_lacks_is_asked_only_once(query):
    async with scripted("chroma-63200a", timeout_s=0.5) as (unit, instrument):
        del instrument.replies[query]
        assert f'does not know "{query}"' in " ".join(await unit.prepare(PROTECTION))
        await unit.poll()
    assert instrument.lines.count(query) == 1


@run_async
async def test_a_protection_that_the_firmware_lacks_is_a_caveat():
    async with scripted("siglent-spd1000x", timeout_s=0.5) as (unit, instrument):
        del instrument.replies["OVP?"]
        assert "has no over-voltage protection" in " ".join(await unit.prepare(PROTECTION))
    assert [line for line in instrument.lines if "OVP" in line] == ["OVP?"]


@run_async
async def test_a_chromas_errors_stop_a_run_except_the_one_for_clearing_a_trip():
    async with scripted("chroma-63200a") as (unit, instrument):
        reject(instrument, "LOAD:PROT:CLE")
        await unit.prepare(PROTECTION)
        reject(instrument, "CURR:STAT:L1 2")
        await unit.set(-2, 0)
        with pytest.raises(InstrumentError, match="error queue"):
            await unit.poll()


@run_async
async def test_a_crowbar_is_not_armed_across_a_bare_cell():
    async with scripted("keysight-e3632a", diode_drop_v=None) as (unit, instrument):
        assert "Fit a series diode" in " ".join(await unit.prepare(PROTECTION))
    assert [line for line in instrument.take_settings() if "VOLT:PROT" in line] == [
        "VOLT:PROT:STAT OFF"
    ]


@run_async
async def test_an_e36300_is_never_set_below_its_lowest_current():
    async with scripted("keysight-e36300") as (unit, instrument):
        await unit.set(0.0, 4.2)
        await unit.sync()
    assert instrument.take_settings()[-1] == "CURR 0.002"


@pytest.mark.parametrize(
    ("name", "empty", "disarmed", "armed"),
    [
        ("ea-psb", {"MEAS:ARR?": "0.10 V, 0.00 A, 0 W"}, "SYST:CONF:UVD 0", "SYST:CONF:UVD 2.5"),
        (
            "keysight-rp7900",
            {"MEAS:VOLT?": "0.1"},
            "VOLT:PROT:LOW:STAT OFF",
            "VOLT:PROT:LOW:STAT ON",
        ),
    ],
)
@run_async
async def test_an_empty_cell_is_charged_before_the_under_voltage_trip_is_armed(
    name, empty, disarmed, armed
):
    async with scripted(name) as (unit, instrument):

        def last():
            return [line for line in instrument.lines if line in (disarmed, armed)][-1]

        instrument.replies |= empty
        await unit.prepare(PROTECTION)
        await switch_on(unit, 1.0, 4.2)
        assert last() == disarmed
        await unit.set(-1.0, 3.0)
        assert last() == armed


@pytest.mark.parametrize(
    ("model", "ratings"),
    [("SGI60X83C-1AAA", (60, 83)), ("SGI10X1K2D-1CAA", (10, None)), ("SGA1K0/30E", (None, 30))],
)
@run_async
async def test_a_sorensens_ratings_are_read_from_each_form_of_its_name(model, ratings):
    async with scripted("sorensen-sg") as (unit, instrument):
        instrument.replies["*IDN?"] = f"Sorensen, {model}, 0622A00111,1.00,1.00"
        await unit.identify()
    assert (unit.ratings.voltage_max_v, unit.ratings.current_max_a) == ratings
    assert unit.accuracy.current_reading.at(0) >= 0.01


@run_async
async def test_an_idle_ammeter_is_judged_by_its_own_data_sheet():
    async with scripted("rigol-dl3000") as (load, _), scripted("keithley-2450") as (meter, _):
        assert not load.shows_current(-0.011)
        assert load.shows_current(-0.05)
        assert not meter.shows_current(1e-6)
        assert meter.shows_current(1e-4)


@pytest.mark.parametrize(
    ("name", "compliance"),
    [("keithley-2400", ":SENS:CURR:PROT"), ("keithley-2450", ":SOUR:VOLT:ILIM")],
)
@run_async
async def test_a_source_meter_rests_with_its_output_on_and_keeps_each_voltage_limit(
    name, compliance
):
    async with scripted(name) as (unit, instrument):
        await unit.prepare(PROTECTION)
        instrument.take_settings()
        await switch_on(unit, 0.0, 0.0)
        assert await unit.measure() == (3.7, 1.25)
        for setpoint in [(0.5, 4.2), (0.0, 0.0), (-0.5, 3.0), (0.0, 4.2), (0.5, 4.1)]:
            await unit.set(*setpoint)
        await unit.sync()
    # It drives its compliance towards the source voltage, so that changes only at 1 microampere.
    assert [line.replace(compliance, "I") for line in instrument.take_settings()] == [
        *(":SOUR:VOLT 4.25", "I 1e-06", "OUTP ON"),
        *(":SOUR:VOLT 4.2", "I 0.5", "I 1e-06"),
        *(":SOUR:VOLT 3", "I 0.5", "I 1e-06"),
        *(":SOUR:VOLT 4.1", "I 0.5"),
    ]
