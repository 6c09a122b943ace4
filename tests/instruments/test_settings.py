"""Bench tables and dialect files that are wrong get a message with the fix."""

import math
import tomllib

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from instruments import (
    ChamberConfig,
    ConfigError,
    DaqConfig,
    Dialect,
    PowerUnit,
    Protection,
    UnitConfig,
    shipped_dialect,
    shipped_dialects,
)
from instruments.links import replies
from instruments.links.failures import LinkError

UNIT = {"driver": "generic", "resource": "TCPIP::127.0.0.1::5025::SOCKET"}
VOLTAGE = {"channel": "Dev1/ai0", "range_v": 1}
CURRENT = {"channel": "Dev1/ai1", "range_v": 1, "shunt_ohm": 0.01}
THERMOCOUPLE = {"channel": "Dev1/ai2", "sensor": "thermocouple", "type": "K"}
DAQ = {"driver": "nidaqmx", "rate_hz": 100, "voltage": VOLTAGE, "current": CURRENT}
LOAD = {"on": "INP 1", "off": "INP 0", "discharge": "CURR {current_a}"}


@pytest.mark.parametrize(
    "resource",
    [
        "TCPIP0::bench.example::inst0::INSTR",
        "TCPIP::192.0.2.1::hislip0::INSTR",
        "USB0::0x1AB1::0x0E11::DP8C1234::INSTR",
        "GPIB0::5::INSTR",
        "ASRL3::INSTR",
        "ASRL/dev/ttyUSB0::INSTR",
    ],
)
def test_every_kind_of_link_is_accepted_without_being_opened(resource):
    assert UnitConfig(**UNIT | {"resource": resource}).resource == resource


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resource": "192.0.2.1"}, "Write it as"),
        ({"resource": "TCPIP::192.0.2.1::99999::SOCKET"}, "Write it as"),
        ({"prologix": "ASRL3::INSTR"}, "not a GPIB address"),
        ({"prologix": "192.0.2.1", "resource": "GPIB0::5::INSTR"}, "neither a socket nor"),
        ({"timeout_s": math.inf}, "finite"),
        ({"channel": "1; OUTP ON"}, "integer"),
    ],
)
def test_a_wrong_unit_table_is_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        UnitConfig(**UNIT | changes)


@pytest.mark.parametrize(
    ("role", "changes", "message"),
    [
        ("supply", {"driver": "rigol-dp80"}, 'Did you mean "rigol-dp800"'),
        ("supply", {"driver": "../generic"}, "There is no driver"),
        ("supply", {"driver": "ea-el"}, "drives a load, not a supply"),
        ("supply", {"channel": 2}, "has no channels"),
        ("supply", {"driver": "siglent-spd3303", "channel": 3}, "from 1 to 2"),
        ("supply", {"driver": "sorensen-sg", "watchdog_s": 5}, "has no watchdog"),
    ],
)
def test_a_unit_that_its_dialect_cannot_drive_is_refused(role, changes, message):
    with pytest.raises(ConfigError, match=message):
        PowerUnit(role, UnitConfig(**UNIT | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"preset": "ni-9219", "rate_hz": 101}, "converts 100 a second"),
        ({"preset": "ni-9219", "timing_mode": "high-resolution"}, "converts 2 a second"),
        ({"preset": "ni-9219", "temperature": THERMOCOUPLE}, "thermocouple it converts 50"),
        ({"preset": "ni-9219", "voltage": VOLTAGE | {"range_v": 5}}, "0.125, 1, 4, 15, 60"),
        ({"preset": "pci-6221", "rate_hz": 125_001}, "Lower rate_hz to 125000"),
        ({"preset": "pci-6221", "timing_mode": "high-speed"}, "no timing modes"),
        ({"rate_hz": None}, "rate_hz is missing"),
        ({"current": None}, r"\[daq.current\] is missing"),
        ({"current": CURRENT | {"amps_per_volt": 10}}, "either shunt_ohm"),
        ({"current": CURRENT | {"channel": "dev1/AI0"}}, "share one channel"),
        ({"voltage": VOLTAGE | {"channel": "Dev1/ai0:3"}}, "not one physical channel"),
        ({"temperature": THERMOCOUPLE | {"type": None}}, "needs type"),
        ({"temperature": THERMOCOUPLE | {"wires": 4}}, "no use for wires"),
        ({"driver": "instruments"}, "no use for channel"),
    ],
)
def test_a_wrong_daq_table_is_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        DaqConfig(**DAQ | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"load": None}, "has no role"),
        ({"load": LOAD | {"off": ""}}, "no off command"),
        ({"load": LOAD | {"discharge": "CURR 1"}}, "sets no current"),
        ({"load": LOAD | {"discharge": "CURR {amps}"}}, "{amps} has no value there"),
        ({"load": LOAD | {"on": "INP {current_a.__class__}"}}, "has no value there"),
        ({"load": LOAD | {"on": "INP 1\n*RST"}}, "one line of plain ASCII"),
        ({"load": LOAD | {"on": "INP {channel"}}, "unpaired brace"),
        ({"load": LOAD | {"protections": {"under_voltage": {"set": "VON 1"}}}}, "sets no level"),
        ({"supply": LOAD | {"charge": "CURR {current_a}"}}, "sets no ceiling"),
        ({"identity": "("}, "not a regular expression"),
        ({"identity": ".*"}, "also matches ordinary replies"),
        ({"extends": "rigol"}, "There is no driver"),
    ],
)
def test_a_wrong_dialect_is_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        Dialect.model_validate({"identity": "ACME", "load": LOAD} | changes)


def test_a_dialect_changes_only_what_it_names_in_the_one_it_extends():
    table = {"extends": "chroma-63600", "load": {"setup": "MODE CCL"}, "link": {"pause_s": 0.1}}
    load = Dialect.model_validate(table).for_role("load")
    assert (load.setup, load.select, load.on) == (
        ("MODE CCL",),
        ("CHAN {channel}",),
        ("CHAN {channel};LOAD 1",),
    )


@pytest.mark.parametrize("name", shipped_dialects())
def test_a_dialect_survives_being_sent_to_another_process_as_json(name):
    dialect = shipped_dialect(name)
    assert (
        Dialect.model_validate_json(dialect.model_dump_json()).model_dump() == dialect.model_dump()
    )


def test_nonsense_levels_are_refused():
    with pytest.raises(ConfigError):
        Protection(4.2, 2.5, 1, 1)
    with pytest.raises(ValidationError, match="not below"):
        ChamberConfig(resource="ASRL3::INSTR", temperature_min_c=50, temperature_max_c=40)


@pytest.mark.parametrize(
    ("reply", "value"),
    [("500.0 V", 500), ("+1.5E-03", 0.0015), ("-.5", -0.5), ("12 mA", 0.012), ("3.0kW", 3000)],
)
def test_numbers_are_read_with_their_units(reply, value):
    assert replies.number("?", reply) == pytest.approx(value)


@pytest.mark.parametrize("reply", ["", "3,7", "1.2.3", "nan", "9.91E37", "1e999", "4 volts", "ON"])
def test_what_is_not_plainly_a_number_is_never_read_as_one(reply):
    with pytest.raises(LinkError, match="garbage"):
        replies.number("MEAS:VOLT?", reply)


@given(st.text(alphabet='0123456789+-.eExkmVA ,ONF"\x00\xb2', max_size=12))
def test_any_reply_gives_a_finite_value_or_a_named_fault(reply):
    for read in (replies.number, replies.flag, replies.is_error):
        try:
            assert math.isfinite(read("?", reply))
        except LinkError:
            continue


@pytest.mark.parametrize("name", shipped_dialects())
def test_an_extended_dialect_is_the_same_after_a_session_has_stored_it(name):
    dialect = Dialect.model_validate({"extends": name})
    stored = tomlkit.dumps(dialect.model_dump(mode="json", exclude_unset=True))
    assert Dialect.model_validate(tomllib.loads(stored)) == dialect
