"""Broken, foreign and oversized files: a right result or a clear error."""

import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from logs import RecordingError, open_recording, read_waveform
from logs import size_limits as limits
from logs.blocks import BLOCK_ROWS
from tests.logs.made_up import EXPECTED, HEADER, lines, read, save, signals, text, warned
from tests.logs.test_vendors import EXPORTS

CLEAN = text().encode()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


def read_or_refuse(folder, content):
    try:
        return read(folder, content)
    except RecordingError as error:
        message = str(error)
    assert message.startswith(str(folder))
    assert message.isprintable()
    assert "cannot be decoded" not in message  # That would be a fault in our own parser.
    return None


@settings(max_examples=120)
@given(st.integers(0, len(CLEAN)))
def test_a_truncated_file_gives_only_its_whole_rows(folder, length):
    recording = read_or_refuse(folder, CLEAN[:length])
    whole_rows = CLEAN[: length + 1].count(b"\n") - 1
    if whole_rows > 10:
        np.testing.assert_array_equal(signals(recording), EXPECTED[:whole_rows])
        is_cut = b"\n" not in CLEAN[length - 1 : length + 1]
        assert warned(recording, "cut off", f"line {whole_rows + 2}") == is_cut


JUNK = st.sampled_from(
    [
        b"",
        b",",
        b"\t",
        b"\n",
        b'"',
        b"-",
        b".",
        b":",
        b"e999",
        b"\0",
        b"\xff",
        b"\x1b[2J",
        b"nan",
        b"9" * 30,
    ]
)


@settings(max_examples=150)
@given(
    st.sampled_from([lines(), *EXPORTS.values()]),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 40), JUNK | st.binary(max_size=4)),
        min_size=1,
        max_size=5,
    ),
)
def test_a_mangled_file_never_gives_a_traceback_or_a_broken_time_axis(folder, export, edits):
    content = "\n".join(export).encode()
    for share, length, junk in edits:
        place = 1 + int(share**3 * len(content))  # The first bytes could name a binary format.
        content = content[:place] + junk + content[place + length :]
    if recording := read_or_refuse(folder, content):
        time_s = signals(recording)[:, 0]
        assert time_s[0] == 0
        assert (np.diff(time_s) >= 0).all()
        assert all(warning.isprintable() for warning in recording.warnings)


@settings(max_examples=80)
@given(
    st.integers(1, len(EXPECTED)),
    st.integers(0, 2),
    st.sampled_from(["", "#REF!", "1.2.3", "9.9e37", "1,2", "x,"]),
)
def test_one_bad_cell_affects_no_other_and_is_named(folder, row, column, junk):
    content = lines()
    cells = content[row].split(",")
    cells[column] = junk
    content[row] = ",".join(cells)
    recording = read(folder, content)
    found = signals(recording)
    assert warned(recording, f"line {row + 1}")
    if len(found) == len(EXPECTED):
        assert np.isnan(found[row - 1, column])
        found = np.delete(found, row - 1, axis=0)
    np.testing.assert_array_equal(found[:, 1:], np.delete(EXPECTED, row - 1, axis=0)[:, 1:])


def test_a_second_table_with_other_columns_is_not_mixed_in(tmp_path):
    recording = read(tmp_path, [*lines(), ",".join(HEADER[::-1]), "1.0,3.9,1900"])
    np.testing.assert_array_equal(signals(recording), EXPECTED)
    assert warned(recording, "Another table", "line 183")


def binary_files():
    frame = pd.DataFrame(EXPECTED, columns=HEADER)
    matlab, workbook = io.BytesIO(), io.BytesIO()
    savemat(
        matlab, {"t": EXPECTED[:, 0], "v": EXPECTED[:, 1], "i": EXPECTED[:, 2]}, do_compression=True
    )
    frame.to_excel(workbook, index=False)
    return [frame.to_parquet(), matlab.getvalue(), workbook.getvalue()]


@pytest.mark.parametrize("share", [0.2, 0.6, 0.99])
def test_a_truncated_binary_file_is_refused(tmp_path, share):
    for content in binary_files():
        with pytest.raises(RecordingError, match="cut off"):
            read(tmp_path, content[: int(share * len(content))])


def test_a_truncated_archive_gives_its_whole_rows(tmp_path):
    recording = read(tmp_path, gzip.compress(CLEAN)[:-200])
    found = signals(recording)
    np.testing.assert_array_equal(found, EXPECTED[: len(found)])
    assert warned(recording, "archive is cut off")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"BIO-LOGIC MODULAR FILE\x1a" + bytes(99), "Export as Text"),
        (b"\x00\x01\x00\x00Standard Jet DB" + bytes(99), "Arbin"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "cut off, damaged"),
        (b"\x80\x04\x95" + bytes(20), "pickle"),
        (bytes(range(256)) * 9, "Export it as text or CSV"),
        (b"<html><table></table></html>", "Save the data as CSV"),
        (b"", "empty"),
        (",".join(HEADER).encode(), "no data rows"),
    ],
    ids=range(8),
)
def test_a_file_that_holds_no_readable_table_says_what_to_do(tmp_path, content, message):
    with pytest.raises(RecordingError, match=message):
        read(tmp_path, content)


def test_lines_and_columns_past_the_limits_are_refused(tmp_path):
    with pytest.raises(RecordingError, match="line 183 is longer than the limit"):
        read(tmp_path, CLEAN + b"1" * (limits.LINE_CHARACTERS + 1))
    with pytest.raises(RecordingError, match="limit of 4,096 columns"):
        read(tmp_path, "1," * 5000)


def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 2**20)
    zeros, archive = b"0" * 2**22, io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as members:
        members.writestr("xl/workbook.xml", "")
        members.writestr("xl/worksheets/sheet1.xml", zeros)
    savemat(tmp_path / "vast.mat", {"t": np.zeros(2**19)}, do_compression=True)
    for content in (gzip.compress(zeros), archive.getvalue(), (tmp_path / "vast.mat").read_bytes()):
        with pytest.raises(RecordingError, match=r"unpacks to.*limit"):
            read(tmp_path, content)


@pytest.mark.parametrize("dimension", [b"", b'<dimension ref="A1:B2"/>'])
def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused(tmp_path, dimension):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["XFD1"] = book.active["A1048576"] = 1
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "vast.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<dimension.*?>", dimension, old.read(name)))
    with pytest.raises(RecordingError, match="XFD1048576"):
        open_recording(tmp_path / "vast.xlsx")


def test_checks_and_line_numbers_carry_across_blocks(tmp_path):
    rows = np.arange(2 * BLOCK_ROWS + 5)
    current_a = np.where(rows // 1000 % 2, -1.0, 1.0)
    charge_ah = (np.cumsum(current_a) - 1) / 3600
    columns = {
        "Time (s)": rows % BLOCK_ROWS + 1,
        "U/V": (3.7 + charge_ah + 0.05 * current_a).round(4),
        "I/A": -current_a,
        "Ah": charge_ah,
    }
    recording = read(tmp_path, pd.DataFrame(columns).to_csv(index=False))
    blocks = list(recording.blocks(rows=50_000))
    assert [len(block["time_s"]) for block in blocks] == [50_000, 50_000, len(rows) - 100_000]
    for name, expected in (("time_s", rows), ("current_a", current_a), ("charge_ah", charge_ah)):
        np.testing.assert_allclose(np.concatenate([b[name] for b in blocks]), expected, atol=1e-9)
    assert warned(recording, f"lines {BLOCK_ROWS + 2}, {2 * BLOCK_ROWS + 2}")


@pytest.mark.parametrize(
    ("content", "quantity"),
    [
        (b"time,current\n0,-1.5\n60,2\n", "current"),
        (b"time,current,unit\n0,-1500,mA\n60,2,A\n", "current"),
        (
            "Drive cycle\r\nZeit [min];Strom [mA]\r\n0;-1500,0\r\n1;2000\r\n".encode("utf-16"),
            "current",
        ),
        (b"# Time [s], Power [kW]\n0, -0.0015\n60, 0.002", "power"),
    ],
)
def test_a_waveform_is_read_in_si_units(tmp_path, content, quantity):
    time_s, values, found = read_waveform(save(tmp_path, content))
    assert (time_s.tolist(), values.tolist(), found) == ([0, 60], [-1.5, 2], quantity)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,current\nnan,1\n1,1\n2,1\n", "line 2"),
        ("time,current\n0,1\n1,\n2,1\n", "line 3"),
        ("time,current\n0,1\nten,two\n20,1\n", "line 3"),
        ("time,current\n0,1\n2,1\n1,1\n", "backwards at line 4"),
        ("0,1\n1,1\n", "Current / A"),
        ("time,discharge current\n0,1\n1,1\n", "sign"),
        ("time\tcurrent\n0\t1,500\n1\t1,500\n", "1,500"),
    ],
)
def test_a_waveform_is_never_repaired(tmp_path, content, message):
    with pytest.raises(RecordingError, match=message) as refusal:
        read_waveform(save(tmp_path, content))
    assert " --" not in str(refusal.value)
