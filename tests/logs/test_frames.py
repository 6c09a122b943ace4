"""A pandas DataFrame in place of a file."""

import numpy as np
import pandas as pd
import pytest

from logs import ReadOptions, RecordingError, open_recording, read_waveform
from tests.logs.made_up import EXPECTED, HEADER, SAMPLES, assert_is_the_test, read, text, warned

FRAME = pd.DataFrame(EXPECTED, columns=HEADER)
UNTIMED = FRAME.drop(columns=HEADER[0])
DATES = pd.DatetimeIndex([sample.date for sample in SAMPLES])
UNITS = pd.MultiIndex.from_tuples([("time", "min"), ("U", "mV"), ("I", "(mA)")])
FRAMES = {
    "plain": FRAME,
    "filtered": FRAME.set_axis(FRAME.index * 2 + 7),
    "named index": FRAME.set_index(HEADER[0]),
    "two indices": FRAME.assign(run="a").set_index(["run", HEADER[0]]),
    "dates": UNTIMED.set_axis(DATES),
    "dates in a zone": UNTIMED.set_axis(DATES.as_unit("ns").tz_localize("Asia/Tokyo").rename("x")),
    "durations": UNTIMED.set_axis(DATES - DATES[0]),
    "named durations": UNTIMED.set_axis((DATES - DATES[0]).rename("since start")),
    "units on a second level": (FRAME * [1 / 60, 1000, 1000]).set_axis(UNITS, axis=1),
    "texts": FRAME.astype(str),
    "other types": FRAME.astype(dict(zip(HEADER, ["Int64", "float32", "category"], strict=True))),
    "other columns": FRAME.assign(z=1j, mixed=[1, "a", *[None] * 179], lists=[[1]] * 181),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_is_read_and_left_as_it_was(name):
    before = FRAMES[name].copy()
    assert_is_the_test(open_recording(FRAMES[name]))
    pd.testing.assert_frame_equal(FRAMES[name], before)


def test_a_recordings_own_frame_is_read_without_a_warning(tmp_path):
    recording = open_recording(read(tmp_path, text()).frame())
    assert_is_the_test(recording)
    assert recording.warnings == []


def test_a_frame_takes_options_and_has_its_sign_checked():
    frame = pd.DataFrame(EXPECTED * [1, 1, -1000])
    options = ReadOptions(columns={"time": 0, "voltage": 1, "current": 2}, units="current=mA")
    recording = open_recording(frame, options)
    assert_is_the_test(recording)
    assert warned(recording, "reversed the sign")


def test_rows_are_named_by_their_position():
    frame = FRAME.astype(object)
    frame.iloc[40, 1] = "open"
    assert warned(open_recording(frame), "not a number in row 40")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (UNTIMED, "DataFrame: found no column for the time"),
        (FRAME[:0], "no rows"),
        (pd.DataFrame(), "no rows"),
        (np.ones(3), "Give a path or a DataFrame"),
    ],
)
def test_what_is_no_recording_is_refused(source, message):
    with pytest.raises(RecordingError, match=message):
        open_recording(source)


def test_a_waveforms_long_steps_without_a_unit_are_seconds():
    frame = pd.DataFrame({"time": range(0, 12_000, 1000), "current": -0.1})
    assert read_waveform(frame)[0][-1] == 11_000


def test_a_waveform_may_be_a_frame():
    time_s, values, _ = read_waveform(pd.DataFrame({"time": [0, 5], "I (mA)": [-1500, 0]}))
    assert (time_s.tolist(), values.tolist()) == ([0, 5], [-1.5, 0])
