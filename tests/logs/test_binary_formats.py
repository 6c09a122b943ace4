"""The made-up test in MATLAB's many shapes, HDF5, older workbooks and Neware's nda."""

import copy
import struct
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import xlwt
from matio import save_to_mat
from scipy.io import savemat

from logs import RecordingError, open_recording
from tests.logs.made_up import EXPECTED, HEADER, NET_AH, SAMPLES, assert_is_the_test, save

T, V, I = EXPECTED.T  # noqa: E741
ROWS = [HEADER, *EXPECTED.tolist()]


def with_time(values, time=T):
    return {"time": time, "signals": {"values": values, "dimensions": 1, "label": ""}}


@pytest.mark.parametrize(
    ("variables", "version"),
    [
        ({"t": T, "V": V, "I": I}, "4"),
        ({"V_data": V[:, None], "I_data": I[None], "Ts": 10.0}, "5"),
        ({"time": T, "data": {"voltage": V, "current": I}}, "5"),
        ({"voltage": np.c_[T, V], "current": np.c_[T, I]}, "5"),
        ({"V": with_time(V), "I": with_time(I)}, "5"),
        ({"A": {"data": EXPECTED, "colheaders": np.array(HEADER, object)}}, "5"),
    ],
)
def test_matlab_signals_saved_apart_are_gathered(tmp_path, variables, version):
    savemat(tmp_path / "run.mat", variables, format=version)
    assert_is_the_test(open_recording(tmp_path / "run.mat"))


def test_signals_with_different_times_are_not_gathered(tmp_path):
    savemat(tmp_path / "run.mat", {"V": with_time(V), "I": with_time(I, T + 5)})
    with pytest.raises(RecordingError, match="several tables"):
        open_recording(tmp_path / "run.mat")


def test_a_matlab_73_struct_is_read_without_its_texts(tmp_path):
    path = tmp_path / "run.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        fields = {"Time": T[None], "Voltage": V[:, None], "Current": I[None], "U": T[None]}
        for name, values in fields.items():
            file[f"meas/{name}"] = values
            file[f"meas/{name}"].attrs["MATLAB_class"] = b"char" if name == "U" else b"double"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is_the_test(open_recording(path))


def test_hdf5_gives_its_units_and_nothing_of_other_files(tmp_path):
    (tmp_path / "other").write_bytes(V.tobytes())
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.update(t=T, u=V, i=1000 * I)
        file["i"].attrs["units"] = "mA"
        file.create_dataset("voltage", V.shape, float, external=tmp_path / "other")
    recording = open_recording(tmp_path / "run.h5")
    assert_is_the_test(recording)
    assert recording.metadata["columns"]["voltage_v"] == "u"


def test_hdf5_that_would_fill_the_memory_is_refused(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.create_dataset("t", (10**10,), float, chunks=True)
    with pytest.raises(RecordingError, match="past the limit"):
        open_recording(tmp_path / "run.h5")


FRAME = pd.DataFrame(EXPECTED, columns=HEADER)
DURATIONS = T.astype("timedelta64[s]")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    "variables",
    [
        {"T": FRAME},
        {"run": {"TT": FRAME.iloc[:, 1:].set_axis(pd.Index(DURATIONS, name="Time"))}},
        {"stamp": np.datetime64("2024-03-01", "ms") + DURATIONS, "V": V, "I": I},
        {"log": {"time": DURATIONS, "V": V, "I": I}},
    ],
    ids=["table", "timetable", "datetime", "duration"],
)
def test_matlab_objects_are_read(tmp_path, variables, version):
    save_to_mat(str(tmp_path / "run.mat"), copy.deepcopy(variables), version=version)
    assert_is_the_test(open_recording(tmp_path / "run.mat"))


def test_a_matlab_table_names_the_package_that_it_needs(tmp_path, monkeypatch):
    save_to_mat(str(tmp_path / "run.mat"), {"T": FRAME}, version="v7")
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(RecordingError, match="pip install mat-io"):
        open_recording(tmp_path / "run.mat")


@pytest.mark.parametrize("layout", ["fixed", "table"])
@pytest.mark.parametrize("index", [pd.Index(T, name="time"), pd.Index(DURATIONS)])
def test_a_frame_saved_by_pandas_is_read_with_its_texts(tmp_path, layout, index):
    states = [sample.word("rest", "charge", "discharge") for sample in SAMPLES]
    frame = pd.DataFrame({"U": V, "state": states, "mA": abs(1000 * I).astype(int)}, index)
    frame.to_hdf(tmp_path / "run.h5", key="cells/a", format=layout)
    assert_is_the_test(open_recording(tmp_path / "run.h5"))


def test_an_old_excel_workbook_is_read(tmp_path):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("Channel_1-006")
    for number, row in enumerate(ROWS):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell)
    workbook.save(tmp_path / "run")
    assert_is_the_test(open_recording(tmp_path / "run"))


def test_an_opendocument_workbook_is_read(tmp_path):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        shown = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{shown}</table:table-cell>"

    rows = (f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(tmp_path / "run", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        table = f'<table:table table:name="Sheet1">{"".join(rows)}</table:table>'
        archive.writestr("content.xml", f"<office:spreadsheet>{table}</office:spreadsheet>")
    assert_is_the_test(open_recording(tmp_path / "run"))


def nda_record(number, sample):
    """Version 29, in the 6 A range: 0.1 mV, 0.1 mA and 0.1 mAs."""
    moved = round(sample.step_ah * 3.6e7)
    return struct.pack(
        "<2sIIHBxQii8xqq16xH5Bxi4x",
        *(b"\x55\x00", number, 0, sample.step, sample.word(4, 1, 2), 1000 * sample.step_time_s),
        *(round(1e4 * sample.voltage_v), round(1e4 * sample.current_a)),
        *sample.word((0, 0), (moved, 0), (0, moved)),
        *sample.date.timetuple()[:6],
        6000,
    )


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_neware_nda_file_is_read_with_its_counter(tmp_path):
    records = [nda_record(number, sample) for number, sample in enumerate(SAMPLES, 1)]
    start = b"NEWARE20240301\x1d".ljust(1024, b"\0")
    recording = open_recording(save(tmp_path, start + b"".join(records)))
    assert_is_the_test(recording)
    assert recording.summary()["counter_net_ah"] == pytest.approx(NET_AH, rel=1e-4)
