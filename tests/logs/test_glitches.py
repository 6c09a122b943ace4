"""Readings that no cell gave become missing; real extremes stay."""

import numpy as np
import pandas as pd
import pytest

from logs import ReadOptions, open_recording
from tests.logs.made_up import EXPECTED, HEADER, signals, warned


def opened(table, names=HEADER):
    return open_recording(pd.DataFrame(table, columns=names))


@pytest.mark.parametrize(
    ("rows", "column", "value"),
    [
        ([0], 1, 65.535),
        ([20], 1, 6.5535),
        ([20], 1, 5.3),
        ([20], 1, 0),
        ([12, 20, 21, 30], 1, 4123),
        (range(12, 24), 1, 65535),
        (range(12, 40), 1, 0),
        ([12, 20, 21, 30], 2, 32767),
        ([20], 2, -655.35),
    ],
)
def test_a_glitch_is_missing_and_named_and_no_unit_is_blamed(rows, column, value):
    table, expected = EXPECTED[:40].copy(), EXPECTED[:40].copy()
    table[rows, column], expected[rows, column] = value, np.nan
    recording = opened(table, ("time", "voltage", "current"))
    np.testing.assert_array_equal(signals(recording), expected)
    assert f" {rows[0]}" in recording.warnings[0]
    assert "taken as missing" in recording.warnings[0]


def test_a_pulse_of_one_row_is_kept():
    table = EXPECTED.copy()
    table[105, 1:] = 1.8, -80
    np.testing.assert_array_equal(signals(opened(table)), table)


def test_a_supercapacitor_may_be_at_0_v():
    current_a = np.repeat([0, 1, -1, -0.001], [10, 50, 50, 20])
    voltage_v = np.maximum(np.cumsum(current_a) / 20, 0).round(3)
    table = np.c_[np.arange(130), voltage_v, current_a]
    recording = opened(table)
    np.testing.assert_array_equal(signals(recording), table)
    assert recording.warnings == []


def test_zeros_before_a_cell_is_connected_are_kept_and_named():
    table = EXPECTED.copy()
    table[:6, 1] = 0
    recording = opened(table)
    np.testing.assert_array_equal(signals(recording), table)
    assert warned(recording, "exactly 0", "no cell")


def test_what_changes_a_result_is_said_first():
    table = np.repeat(EXPECTED * [1, 1, -1], [2, *[1] * 180], axis=0)
    recording = opened(table, ("time (s)", "voltage", "current (A)"))
    reversal, assumption, remark = recording.warnings
    assert "reversed the sign" in reversal
    assert "as volts" in assumption
    assert "stamp repeats" in remark


def test_the_user_may_vouch_for_a_reading():
    frame = pd.DataFrame(EXPECTED, columns=HEADER)
    frame.iloc[20, 1] = 65.535
    recording = open_recording(frame, ReadOptions(units="voltage=V"))
    assert recording.summary()["v_max"] == 65.535
    assert warned(recording, "row 20", "kept")
