"""The made-up test in the layouts that testers export."""

from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from logs import ReadOptions, RecordingError, open_recording
from tests.logs.made_up import (
    EXPECTED,
    HEADER,
    NET_AH,
    SAMPLES,
    assert_is_the_test,
    clock,
    lines,
    read,
    text,
    warned,
)

TIME_S, VOLTAGE_V, CURRENT_A = EXPECTED.T


def layered_neware():
    rows = [
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)",
        ",Step ID,Step Name,Step Time(h:min:s.ms),Start Vol(mV),End Vol(mV)",
        ",,Record ID,Time(h:min:s.ms),Vol(mV),Cur(mA),Cap(mAh),Realtime",
        "1,125.0,375.0",
    ]
    for number, s in enumerate(SAMPLES):
        if not number or s.step != SAMPLES[number - 1].step:
            rows.append(f",{s.step},{s.word('Rest', 'CC_Chg', 'CC_DChg')},0:01:40.000,3900,3900")
        cells = f"{clock(s.step_time_s)}:000", s.voltage_v * 1e3, abs(s.current_a) * 1e3
        rows.append(f",,{number + 1},{','.join(map(str, cells))},{s.step_ah * 1e3},{s.date}")
    return rows


def gamry_curves():
    names = ["\tPt\tT\tVf\tIm\tVu\tOver\tTemp", "\t#\ts\tV vs. Ref.\tA\tV\tbits\tdeg C"]
    rows = lines((), lambda s: ("", 0, s.time_s, s.voltage_v, s.current_a, 0, "....", 21.5), "\t")
    rest = ["OCVCURVE\tTABLE\t300", "\tPt\tT\tVf\tVm", "\t#\ts\tV vs. Ref.\tV"]
    rest += [f"\t{n}\t{n}\t3.9\t3.9" for n in range(300)]
    first, second = ["CURVE1\tTABLE", *names, *rows[:9]], ["CURVE2\tTABLE", *names, *rows[9:]]
    return ["EXPLAIN", "TAG\tPWR800", *rest, *first, *second]


def lvm_segments():
    settings = [
        "Channels\t2\t\t",
        "Samples\t90\t90\t",
        "Y_Unit_Label\tVolts\tmA\t",
        "Delta_X\t10,000000\t10,000000\t",
        "***End_of_Header***",
        "X_Value\tUntitled\tUntitled 1\tComment",
    ]
    rows = lines((), lambda s: ("", s.voltage_v, s.current_a * 1e3), "\t")
    rows = [row.replace(".", ",") for row in rows]
    return ["LabVIEW Measurement\t", "X_Columns\tNo", *settings, *rows[:90], *settings, *rows[90:]]


def moved(sample, way):
    return sum(max(0, way * s.current_a) for s in SAMPLES if s.time_s <= sample.time_s) / 360


EXPORTS = {
    "Arbin": lines(
        ("Data_Point", "Test_Time", "DateTime", "Step_Index", "Current", "Voltage",
         "Charge_Capacity", "Discharge_Capacity"),
        lambda s: (1, s.time_s, 1.7e9 + s.time_s, "", s.current_a, s.voltage_v,
                   moved(s, 1), moved(s, -1)),
    ),
    "Maccor in days": ["Today's Date\t03/02/2024\tDate of Test:\t03/01/2024", *lines(
        ("Rec#", "Step", "TestTime", "Amp-hr", "Amps", "Volts", "State", "DPt Time",
         "Aux #1", " Units"),
        lambda s: (1, s.step, f"  0d {clock(s.time_s)}", s.step_ah, abs(s.current_a), s.voltage_v,
                   s.word("R", "C", "D"), f"{s.date:%m/%d/%Y %I:%M:%S %p}", -2501.7, " C  "),
        "\t",
    )],
    "Maccor in minutes": lines(
        ("Rec#", "Test (Min)", "Step (Min)", "Cap. [Ah]", "Current [A]", "Voltage [V]", "Md"),
        lambda s: (1, s.time_s / 60, s.step_time_s / 60, s.step_ah, abs(s.current_a), s.voltage_v,
                   s.word("R", "C", "D")),
    ),
    "Maccor with colons": lines(
        ("Rec#", "Test Time", "Capacity (AHr)", "Current (A)", "Voltage (V)", "MD"),
        lambda s: (1, f":0:{clock(s.time_s)}", s.step_ah, -s.current_a, s.voltage_v,
                   s.word("R", "C", "D")),
    ),
    "Neware flat": lines(
        ("Record Index", "Status", "Step", "Cur(mA)", "Voltage(V)", "CapaCity(mAh)",
         "Relative Time(h:min:s.ms)", "Absolute Time"),
        lambda s: (1, s.word("Rest", "CCCV_Chg", "CC_DChg"), s.step, s.current_a * 1e3, s.voltage_v,
                   s.step_ah * 1e3, f"{clock(s.step_time_s)}.000", s.date),
    ),
    "Neware layered": layered_neware(),
    "BioLogic with dates": ["BT-Lab ASCII FILE", "Nb header lines : 4", "", *lines(
        ("time/s", "control/mA", "Ecell/V", "<I>/mA", "|I|/A", "(Q-Qo)/mA.h"),
        lambda s: (f"{s.date:%m/%d/%Y %H:%M:%S}.000", 7, s.voltage_v, s.current_a * 1e3, 0,
                   s.net_ah * 1e3),
        "\t",
    )],
    "BioLogic without current": lines(
        ("time/s", "dq/mA.h", "Ewe/V", "Ece/V"),
        lambda s: (s.time_s, s.current_a / 0.36, s.voltage_v, 0.1),
        "\t",
    ),
    "Basytec with spaces": ["~Resultfile from Basytec Battery Test System", "~", *lines(
        ("~Time[h]", "DataSet", "DateTime", "Line", "Command", "U[V]", "I[A]", "Ah[Ah]", "State"),
        lambda s: (s.time_s / 3600, 1, f"{s.date:%d.%m.%Y %H:%M:%S}", s.step,
                   s.word("Pause", "Charge", "Discharge"), s.voltage_v, s.current_a, s.net_ah, 1),
        " ",
    )],
    "Digatron in German": [
        "Batteriename;Zelle 7", "\0", "Schritt;Zustand;Progr. Zeit;Spannung;Strom;AhAkku;",
        ";;;[V];[A];[Ah];",
        *(line.replace(".", ",") for line in lines(
            (), lambda s: (s.step, s.word("PAU", "LAD", "ELA"), clock(s.time_s + 7000), s.voltage_v,
                           s.current_a, s.net_ah, ""), ";")),
    ],
    "Novonix": ["[Summary]", 'Novonix UHPC', '{"Voltage":"4.2","Current":"1"}', "[Data]", *lines(
        ("Date and Time", "Step Type", "Run Time (h)", "Current (A)", "Potential (V)",
         "Capacity (Ah)"),
        lambda s: (s.date, 7, s.time_s / 3600, s.current_a, s.voltage_v, s.net_ah),
    )],
    "Gamry": gamry_curves(),
    "LabVIEW": lvm_segments(),
}  # fmt: skip


@pytest.mark.parametrize("export", EXPORTS)
def test_a_testers_export_gives_the_test_and_its_counter(tmp_path, export):
    recording = read(tmp_path, EXPORTS[export])
    assert_is_the_test(recording)
    assert recording.metadata["format"].startswith(export.split()[0])
    assert recording.summary()["temp_max_c"] is None
    if export not in ("Gamry", "LabVIEW", "BioLogic without current"):
        assert recording.summary()["counter_net_ah"] == pytest.approx(NET_AH)


def workbook(folder, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(folder / "data.xls")
    return folder / "data.xls"


def test_sheets_that_continue_are_joined_and_summaries_left_out(tmp_path):
    rows = EXPECTED.tolist()
    sheets = {
        "Info": [["TEST REPORT"]],
        "Channel_1-008": [HEADER, *rows[:100]],
        "Channel_1-008_1": [HEADER, *rows[100:]],
        "Statistics_1-008": [HEADER, *rows[::50]],
    }
    assert_is_the_test(open_recording(workbook(tmp_path, sheets)))


@pytest.mark.parametrize("names", [("Cell 1", "Cell 2"), ("warm", "cold")])
def test_two_recordings_in_a_workbook_need_a_sheet(tmp_path, names):
    rows = [HEADER, *EXPECTED.tolist()]
    path = workbook(tmp_path, dict(zip(names, [rows[:50], rows], strict=True)))
    with pytest.raises(RecordingError, match=f"{names[0]}.*{names[1]}.*--sheet"):
        open_recording(path)
    for sheet in (names[1].upper(), 2):
        assert_is_the_test(open_recording(path, ReadOptions(sheet=sheet)))


@pytest.mark.parametrize(
    "stamp",
    [lambda s: s.date, lambda s: timedelta(seconds=s.time_s + 86_000), lambda s: s.date.time()],
)
def test_a_spreadsheets_own_times_are_understood(tmp_path, stamp):
    rows = [["", stamp(s), s.voltage_v, str(s.current_a).replace(".", ",")] for s in SAMPLES]
    path = workbook(tmp_path, {"Data": [[], ["", "Time", "U (V)", "I (A)"], *rows]})
    assert_is_the_test(open_recording(path))


def test_rows_of_a_sheet_are_named_as_the_spreadsheet_numbers_them(tmp_path):
    rows = [[], [], HEADER, *EXPECTED.tolist()]
    rows[9][1] = "broken"
    assert warned(open_recording(workbook(tmp_path, {"Data": rows})), "row 10", "broken")


@pytest.mark.parametrize(
    "variables",
    [
        {"t_data": TIME_S, "V_data": VOLTAGE_V, "I_data": CURRENT_A, "gains": [1, 2, 3]},
        {"run": {"meas": {"Time": TIME_S[:, None], "Voltage": VOLTAGE_V, "Current": CURRENT_A}}},
        {"log": np.rec.fromarrays(EXPECTED.T, names="time,voltage,current")},
    ],
)
def test_matlab_vectors_and_structs_are_read(tmp_path, variables):
    savemat(tmp_path / "data.mat", variables, do_compression=True)
    assert_is_the_test(open_recording(tmp_path / "data.mat"))


def test_a_matlab_file_with_several_runs_needs_a_sheet(tmp_path):
    run = {"time": TIME_S, "voltage": VOLTAGE_V, "current": CURRENT_A}
    savemat(tmp_path / "data.mat", {"cell": {"script1": run, "script2": run}})
    with pytest.raises(RecordingError, match=r"cell\.script1.*--sheet"):
        open_recording(tmp_path / "data.mat")
    assert_is_the_test(open_recording(tmp_path / "data.mat", ReadOptions(sheet="cell.script2")))


def test_columns_without_names_are_given_by_number(tmp_path):
    with pytest.raises(RecordingError, match=r'"1", "2", "3".*--columns'):
        read(tmp_path, text(header=()))
    assert_is_the_test(read(tmp_path, text(header=()), columns="1,2,3"))
    savemat(tmp_path / "data.mat", {"data": EXPECTED})
    assert_is_the_test(open_recording(tmp_path / "data.mat", ReadOptions(columns="1,2,3")))


def test_a_shunt_voltage_in_a_tdms_file_becomes_the_current(tmp_path):
    properties = {"unit_string": "Volts", "wf_increment": 10.0}
    with TdmsWriter(tmp_path / "data.bin") as writer:
        channels = {"ai0": VOLTAGE_V, "ai1": CURRENT_A / 100}
        writer.write_segment(
            [ChannelObject("g", n, v.copy(), properties) for n, v in channels.items()]
        )
    with pytest.raises(RecordingError, match=r"ai0.*ai1.*--columns"):
        open_recording(tmp_path / "data.bin")
    options = ReadOptions(columns="voltage=ai0,current=ai1", units="current=100A")
    assert_is_the_test(open_recording(tmp_path / "data.bin", options))


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
@pytest.mark.parametrize(
    "time",
    [pd.to_timedelta(TIME_S, "s"), pd.to_datetime(TIME_S + 1.7e9, unit="s", utc=True)],
    ids=["duration", "stamp"],
)
def test_typed_times_of_a_saved_frame_are_understood(tmp_path, write, time):
    frame = pd.DataFrame({"time": time, "voltage_v": VOLTAGE_V, "current_a": CURRENT_A})
    write(frame, tmp_path / "data")
    assert_is_the_test(open_recording(tmp_path / "data"))


def test_of_three_electrodes_the_cells_voltage_is_read(tmp_path):
    def row(s):
        return s.time_s, s.voltage_v + 0.1, 0.1, s.current_a, s.voltage_v

    names = ("time/s", "Ewe/V", "Ece/V", "I/A", "Ewe-Ece/V")
    recording = read(tmp_path, lines(names, row, "\t"))
    assert_is_the_test(recording)
    assert warned(recording, 'Took "Ewe-Ece/V" as the voltage, not "Ewe/V"')
    assert warned(read(tmp_path, lines(names[:4], lambda s: row(s)[:4], "\t")), "only one")


def zketech(steps, samples):
    table = [f"*1-{number},{mode},{ah},0" for number, (mode, ah) in enumerate(steps, 1)]
    rows = [f"{10 * n},{abs(s.current_a)},{s.voltage_v}" for n, s in enumerate(samples)]
    title = "Title:EB Tester Software"
    return ["*Step,Mode,Capacity,Energy", *table, title, "Time(S),Cur(A),Vol(V)", *rows]


@pytest.mark.parametrize("rests", [True, False])
@pytest.mark.parametrize("rows", [181, 140])
def test_a_table_of_steps_signs_the_current(tmp_path, rests, rows):
    steps = [("D-CC", 0.379), *[("Wait", 0)] * rests, ("C-CV", 0.124)]
    samples = [s for s in SAMPLES if rests or s.step != 3][:rows]
    found_a = read(tmp_path, zketech(steps, samples)).frame()["current_a"]
    assert found_a.tolist() == [s.current_a for s in samples]


def test_a_table_of_steps_that_is_not_that_of_the_rows_signs_nothing(tmp_path):
    with pytest.raises(RecordingError, match="without a sign"):
        read(tmp_path, zketech([("D-CC", 0.2), ("Wait", 0), ("C-CV", 0.3)], SAMPLES))
