from datetime import timedelta

import numpy as np
import pytest

from logs import RecordingError
from tests.logs.made_up import (
    EXPECTED,
    HEADER,
    START,
    assert_is_the_test,
    clock,
    lines,
    plain,
    read,
    signals,
    warned,
)


def timed(name, stamp, separator=";"):
    return lines((name, *HEADER[1:]), lambda s: (stamp(s), *plain(s)[1:]), separator)


STAMPS = {
    "Time (ms)": lambda s: s.time_s * 1000,
    "time_min": lambda s: s.time_s / 60,
    "Time [d]": lambda s: s.time_s / 86_400,
    "Time": lambda s: clock(s.time_s + 86_000),
    "Test Time": lambda s: f"{(s.time_s + 86_000) // 86_400}.{clock((s.time_s + 86_000) % 86_400)}",
    "Elapsed": lambda s: str(timedelta(seconds=s.time_s + 86_000)),
    "Duration": lambda s: f"{s.time_s // 60}m {s.time_s % 60}s",
    "Time (mm:ss)": lambda s: clock(s.time_s)[3:],
    "Prog Time": lambda s: f"{clock(s.time_s + 3000)[3:]}.0",
    "Time of day": lambda s: f"{s.date:%I:%M:%S %p}",
    "Time (UTC)": lambda s: f"{s.date:%Y-%m-%dT%H:%M:%S}Z",
    "Date": lambda s: f"{s.date:%d/%m/%Y %H:%M:%S}",
    "DateTime": lambda s: f"{s.date:%m/%d/%y %I:%M:%S %p}",
    "Datum": lambda s: f"{s.date:%d.%m.%Y %H:%M:%S},000",
    "DPT Time": lambda s: f"{s.date:%d-%b-%y %H:%M:%S}",
    "Log time": lambda s: f"{s.date:%B %d, %Y %H:%M:%S}",
    "System time": lambda s: f"{s.date:%Y%m%d%H%M%S}",
    "Real time": lambda s: s.date.ctime(),
    "Absolute time": lambda s: f"{s.date} CET",
    "Timestamp": lambda s: 1_709_337_000_000 + s.time_s * 1000,
    "Unix Time / s": lambda s: 1_709_337_000 + s.time_s,
    "time": lambda s: 45_352.99 + s.time_s / 86_400,
}


@pytest.mark.parametrize("name", STAMPS)
def test_time_is_read_in_each_way_it_is_written(tmp_path, name):
    assert_is_the_test(read(tmp_path, timed(name, STAMPS[name])))


def test_a_change_of_time_zone_is_no_gap(tmp_path):
    def stamp(s):
        hours = 1 + (s.step > 2)
        return f"{(s.date + timedelta(hours=hours)).isoformat()}+0{hours}:00"

    recording = read(tmp_path, timed("Time", stamp))
    assert_is_the_test(recording)
    assert recording.metadata["start_unix_s"] == 1_709_337_000


def test_the_end_of_daylight_saving_is_unwrapped(tmp_path):
    recording = read(tmp_path, timed("Date", lambda s: s.date - timedelta(hours=s.step > 2)))
    assert_is_the_test(recording)
    assert warned(recording, "set back", "line 103")


@pytest.mark.parametrize("separator", [",", " "])
def test_date_and_time_of_day_in_two_columns_are_joined(tmp_path, separator):
    def row(s):
        date = s.date + timedelta(days=2 * (s.date.day > START.day))
        return f"{date:%Y-%m-%d}", f"{date:%H:%M:%S}", *plain(s)[1:]

    recording = read(tmp_path, lines(("Date", "Time", "U/V", "I/A"), row, separator))
    assert recording.summary()["duration_s"] == 1800 + 2 * 86_400


def test_a_bare_t_beside_dates_is_the_temperature(tmp_path):
    recording = read(
        tmp_path, lines(("Date", "U", "I", "T"), lambda s: (s.date, *plain(s)[1:], 21))
    )
    assert_is_the_test(recording)
    assert recording.summary()["temp_max_c"] == 21


def test_dates_tell_the_unit_of_a_time_without_one(tmp_path):
    header = ("Date", "TestTime", *HEADER[1:])
    recording = read(tmp_path, lines(header, lambda s: (s.date, s.time_s / 60, *plain(s)[1:])))
    assert_is_the_test(recording)
    assert warned(recording, "minutes")


def test_two_fields_of_a_clock_need_their_unit(tmp_path):
    content = timed("Time", lambda s: clock(s.time_s * 60)[:5])
    with pytest.raises(RecordingError, match="--units time=hh:mm"):
        read(tmp_path, content)
    assert read(tmp_path, content, units="time=hh:mm").summary()["duration_s"] == 1800 * 60


@pytest.mark.parametrize("name", ["Time (s)", "Step Time (s)"])
def test_time_that_restarts_each_step_is_joined(tmp_path, name):
    recording = read(tmp_path, timed(name, lambda s: s.step_time_s))
    assert_is_the_test(recording)
    assert warned(recording, "lines 13, 103, 113, 173")


def test_a_step_shorter_than_the_logging_interval_still_restarts(tmp_path):
    content = "Step,Step Time (s),U/V,I/A\n1,0,3.9,0\n1,1,3.9,0\n2,30,3.8,-1\n2,60,3.7,-1\n"
    assert signals(read(tmp_path, content))[:, 0].tolist() == [0, 1, 31, 61]


@pytest.mark.parametrize("wrong_s", [0, 485, 99_999])
def test_one_wrong_stamp_is_repaired_and_its_line_named(tmp_path, wrong_s):
    recording = read(
        tmp_path, timed("Time (s)", lambda s: wrong_s if s.time_s == 500 else s.time_s)
    )
    expected = EXPECTED.copy()
    expected[50, 0] = 490
    np.testing.assert_array_equal(signals(recording), expected)
    assert warned(recording, "backwards", "line 52")


def test_time_that_falls_back_for_good_is_refused_with_its_line(tmp_path):
    with pytest.raises(RecordingError, match=r"backwards.*line 102"):
        read(tmp_path, timed("Time (s)", lambda s: s.time_s - 300 * (s.time_s >= 1000)))


def test_shuffled_rows_are_not_taken_for_steps(tmp_path):
    header, *rows = lines()
    with pytest.raises(RecordingError, match="Sort the rows"):
        read(tmp_path, [header, *np.random.default_rng(0).permutation(rows)])


def test_newest_first_is_read_in_reverse(tmp_path):
    header, *rows = lines()
    assert_is_the_test(read(tmp_path, [header, *reversed(rows)]))


def test_gaps_and_duplicates_are_kept_and_named(tmp_path):
    content = lines()
    recording = read(tmp_path, [*content[:30], *content[50:80], *content[79:]])
    assert recording.summary()["rows"] == 181 - 20 + 1
    assert warned(recording, "gap", "line 31", "210 s")
    assert warned(recording, "repeats", "line 61")


def test_a_slower_logging_rate_is_no_gap(tmp_path):
    content = lines()
    assert read(tmp_path, [*content[:21], *content[21:101:10], *content[101:]]).warnings == []


def test_a_file_without_time_needs_a_sample_rate(tmp_path):
    content = lines(HEADER[1:], lambda s: plain(s)[1:])
    with pytest.raises(RecordingError, match="--sample-rate"):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, sample_rate_hz=0.1))


@pytest.mark.parametrize(
    ("names", "form", "name"),
    [("DPt Time", "%Y-%m-%d %X", "DPt Time"), ("Date,Time", "%Y-%m-%d,%X", "Date and time")],
)
def test_a_pause_that_only_the_dates_show_is_named_and_can_be_included(tmp_path, names, form, name):
    def row(s):
        return *plain(s), (s.date + timedelta(hours=3 * (s.time_s > 1050))).strftime(form)

    content = lines(("Test Time (s)", *HEADER[1:], names), row)
    recording = read(tmp_path, content)
    assert_is_the_test(recording)
    assert warned(recording, "1 pause before line 108", "10800 s", f'--columns time="{name}"')
    assert read(tmp_path, content, columns={"time": name}).summary()["duration_s"] == 12_600
