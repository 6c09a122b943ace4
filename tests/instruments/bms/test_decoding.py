"""Frames are packed by hand, or are the examples of the protocols' descriptions."""

import math
import struct

import pytest

from instruments import ConfigError
from instruments.bms import jbd
from instruments.bms.config import BmsConfig
from instruments.bms.dbc import conversion, shipped_dbc
from instruments.bms.decoder import Garbled
from instruments.bms.link import BmsSetup
from tests.bench.bms.packs import FOX_SIGNALS, fox_dbc

DBC = """VERSION ""
BU_: BMS
BO_ 2566848768 Status: 8 BMS
 SG_ SoC : 0|8@1+ (0.5,0) [0|100] "%" BMS
 SG_ Current : 8|16@1- (10,0) [0|0] "mA" BMS
 SG_ Heat : 24|16@1+ (0.1,0) [0|0] "K" BMS
 SG_ Bare : 40|16@1+ (1,0) [0|0] "" BMS
 SG_ Trust : 56|2@1+ (1,0) [0|3] "" BMS
 SG_ Relay : 58|2@1+ (1,0) [0|3] "" BMS
BO_ 256 Cells: 6 BMS
 SG_ CellIndex M : 0|8@1+ (1,0) [0|0] "" BMS
 SG_ Cell10 m1 : 8|16@1+ (1,0) [0|0] "mV" BMS
 SG_ Cell1 m0 : 8|16@1+ (1,0) [0|0] "mV" BMS
 SG_ Cell2 m0 : 24|16@1+ (1,0) [0|0] "mV" BMS
 SG_ Cell2_Invalid m0 : 40|1@1+ (1,0) [0|1] "" BMS
BO_ 257 Broken: 2 BMS
 SG_ One : 0|12@1+ (1,0) [0|0] "V" BMS
 SG_ Two : 8|8@1+ (1,0) [0|0] "V" BMS
VAL_ 2566848768 Relay 0 "Open" 1 "Precharge" 2 "Closed";
VAL_ 256 Cell1 65535 "SNA";
"""
STATUS = 0x18FF0100


def setup_of(text=DBC, **keys):
    table = {"driver": "can", "interface": "slcan", "channel": "COM1", "dbc": "pack.dbc"}
    return BmsSetup.of(BmsConfig.model_validate(table | keys), text)


def decoded(setup, frame_id, data, extended=False):
    values = setup.device.decoder.decode(frame_id, extended, data)
    return {setup.channels[i].name: None if math.isnan(x) else round(x, 6) for i, x in values}


def test_units_sign_states_and_an_extended_identifier():
    setup = setup_of(
        soc="Status.SoC",
        current="Status.Current",
        current_sign="discharge-positive",
        temperatures="Status.Heat",
        voltage="Status.Bare",
        units={"Status.Bare": "0.01 V"},
        contactor_closed="Status.Relay = closed",
    )
    data = struct.pack("<BhHHB", 151, 250, 2982, 1480, 2 << 2)
    assert decoded(setup, STATUS, data, extended=True) == {
        "Status.SoC": 0.755,
        "Status.Current": -2.5,
        "Status.Heat": 25.05,
        "Status.Bare": 14.8,
        "Status.Relay": 1,
    }
    assert decoded(setup, STATUS, data) == {}


@pytest.mark.parametrize(
    ("unit", "dimension", "factor"),
    [
        ("0,1 V", "voltage", 0.1),
        ("µV", "voltage", 1e-6),
        ("[mA]", "current", 1e-3),
        ("V_DC", "voltage", 1),
        *((unit, "temperature", 1) for unit in ("°C", "Â°C", "\ufffdC", "?C", "deg-C", "℃")),
        ("0,1°C", "temperature", 0.1),
        ("1/10 V", "voltage", None),
        ("10^-3 A", "current", None),
        ("\ufffdV", "voltage", None),  # A micro sign that was lost.
        ("%/s", "soc", None),
        ("1/8 °C", "temperature", None),
    ],
)
def test_a_unit_is_read_exactly_or_not_at_all(unit, dimension, factor):
    assert conversion(unit, dimension) == (factor and (factor, 0))


def test_a_wildcard_takes_cells_in_numerical_order_without_flags_or_the_multiplexer():
    setup = setup_of(cell_voltages="Cells.Cell*")
    assert [each.name for each in setup.channels] == ["Cells.Cell1", "Cells.Cell2", "Cells.Cell10"]
    assert decoded(setup, 256, struct.pack("<BHHB", 1, 3301, 0, 0)) == {"Cells.Cell10": 3.301}
    assert decoded(setup, 256, struct.pack("<BHHB", 7, 3301, 0, 0)) == {}


def test_flags_value_tables_and_ranges_make_a_value_invalid():
    setup = setup_of(
        cell_voltages="Cells.Cell*",
        soc="Status.SoC",
        current="Status.Current",
        valid={"Status.Current": "Status.Trust = 1, 2"},
    )
    assert set(decoded(setup, 256, struct.pack("<BHHB", 0, 65535, 3300, 1)).values()) == {None}
    assert decoded(setup, 256, struct.pack("<BHHB", 0, 0, 3300, 0))["Cells.Cell2"] == 3.3
    for trust, current_a in ((3, None), (2, 0.07)):
        found = decoded(setup, STATUS, struct.pack("<Bh4xB", 201, 7, trust), extended=True)
        assert found == {"Status.SoC": None, "Status.Current": current_a}


def test_foxbms_cells_are_valid_when_their_invalid_flag_is_set(data_dir):
    text = fox_dbc(data_dir).read_text(encoding="utf-8", errors="replace")
    setup = setup_of(text, **FOX_SIGNALS)
    # Page 1, the flags of cells 4 and 6, then four times 13 bits.
    bits = f"{1:08b}0101" + "".join(f"{mv:013b}" for mv in (3601, 3602, 3603, 3604))
    found = decoded(setup, 0x250, int(bits, 2).to_bytes(8, "big"))
    assert [found[name] for name in sorted(found)] == [3.601, None, 3.603, None]
    assert setup.device.periodic[0][:4] == (0x210, False, b"\x01" + bytes(7), 0.1)


def test_the_pylontech_frames_of_a_real_battery():
    """As logged by Setfire Labs, and quoted in pull request 1213 of OpenDTU-OnBattery."""
    setup = setup_of(shipped_dbc("pylontech"), dbc="pylontech")
    frames = {0x351: "1402740E740ECC01", 0x355: "1A006400", 0x356: "021300004A01"}
    found = [decoded(setup, number, bytes.fromhex(data)) for number, data in frames.items()]
    assert [list(each.values()) for each in found] == [[53.2, 370, 370], [0.26], [48.66, 0, 33]]


def test_a_frame_may_always_be_short_but_not_at_times():
    always, at_times = (setup_of(shipped_dbc("pylontech"), dbc="pylontech") for _ in range(2))
    assert decoded(always, 0x351, bytes.fromhex("1402740E740E"))["Limits.ChargeVoltage"] == 53.2
    decoded(at_times, 0x351, bytes(8))
    for setup, size in ((at_times, 6), (always, 5)):
        with pytest.raises(Garbled, match=f"Limits with {size} of its 8 bytes"):
            decoded(setup, 0x351, bytes(size))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"soc": "Status.SOC"}, r"soc: pack.dbc has no signal Status.SOC. Did you mean Status.SoC"),
        ({"soc": "SoC"}, r"Did you mean Status.SoC\?"),
        ({"cell_voltages": "Cels.Cell*"}, r"Did you mean Cells.Cell\*\?"),
        ({"voltage": "Status.Bare"}, "has no unit"),
        ({"voltage": "Status.Current"}, 'is in "mA", which is no unit of voltage'),
        ({"voltage": "Cells.Cell*"}, "Name one signal"),
        ({"voltage": "Broken.One"}, "overlapping"),
        ({"contactor_closed": "Status.Relay = Close"}, r"no value Close. Did you mean Closed\?"),
        ({"soc": "Status.SoC", "valid": {"Status.SoC": "Cells.Cell2_Invalid"}}, "same message"),
        ({"soc": "Status.SoC", "interface": "slcna"}, r"Did you mean slcan\?"),
        ({"soc": "Status.SoC", "transmit": [{"message": "Cell"}]}, r"Did you mean Cells\?"),
        ({"soc": "Status.SoC", "transmit": [{"id": 0x305}]}, "Add period_s"),
        ({}, "no signal is named"),
    ],
)
def test_a_mistake_in_the_table_is_named(keys, message):
    with pytest.raises(ConfigError, match=message):
        setup_of(**keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DBC.replace("8|16@1- (10,0)", "8|16@1- (10;0)"), r"pack.dbc, line 5: 'SG_ Current"),
        ("time,voltage\n1,2\n", "pack.dbc, line 1"),
        ('VERSION ""\n', "describes no signal"),
    ],
)
def test_a_bad_dbc_is_named(text, message):
    with pytest.raises(ConfigError, match=message):
        setup_of(text, soc="Status.SoC")


def test_the_examples_of_jbd_s_protocol_description():
    def named(text):
        return {jbd.CHANNELS[i].name: x for i, x in jbd.decode(bytes.fromhex(text))[0]}

    info = "DD03001F19DFF8240DA50FA00002249100000000000012570311040B980BA90B960B97F89A77"
    assert named(info) == {
        "pack voltage": 66.23, "current": -20.12, "SoC": 0.87, "charge FET": 1, "discharge FET": 1,
        "NTC 1": 23.7, "NTC 2": 25.4, "NTC 3": 23.5, "NTC 4": 23.6,
    }  # fmt: skip
    cells = named("DD04001E0F660F630F630F640F3E0F630F370F5B0F650F3B0F630F630F3C0F660F3DF9F977")
    assert (len(cells), cells["cell 1"], cells["cell 15"]) == (15, 3.942, 3.901)
    for damaged in (info.replace("19DF", "19DE"), info[:-8], "DD038000FF8077"):
        with pytest.raises(Garbled):
            named(damaged)
