"""The made-up test as meters, data loggers and microcontrollers write it."""

import json
from datetime import timedelta

import numpy as np
import pytest

from logs import RecordingError
from tests.logs.made_up import (
    EXPECTED,
    HEADER,
    SAMPLES,
    START,
    assert_is_the_test,
    lines,
    plain,
    read,
    signals,
    warned,
)


def monitor(sample):
    return f"{sample.date:%H:%M:%S}.100 -> "


def autoranged(sample):
    amperes = sample.current_a
    return (amperes, "A DC") if abs(amperes) > 1 else (1000 * amperes, "mA DC")


def as_json(s):
    return json.dumps({"t": s.time_s, "cell": {"voltage": s.voltage_v, "current": s.current_a}})


def block(s):
    readings = f"Bus Voltage:   {s.voltage_v} V", f"Current:  {1000 * s.current_a} mA", ""
    return [monitor(s) + reading for reading in readings]


LOGS = {
    "source meter": ["Style,Standard", "Count,181", *lines(
        ("Index,Reading,Unit,Range Digits,Math,Terminal,Origin,Value,Unit,Output,Sense",
         "Relative Time"),
        lambda s: (1, s.current_a, "Amp DC", 1, "F", "Front", "Main", s.voltage_v, "Volt DC", "T",
                   "4W", s.time_s),
    )],
    "changing range": lines(
        ("Time (s),Voltage,Voltage unit,Reading,Unit",),
        lambda s: (s.time_s, 1000 * s.voltage_v, "mV", *autoranged(s)),
    ),
    "spelled units": lines(
        ("Seconds,Solar Volts,Solar Amps,Battery Volts,BatteryMilliAmps",),
        lambda s: (s.time_s, 18, 2, s.voltage_v, 1000 * s.current_a),
    ),
    "a word and amps": lines(("time,System Volts,SystemAmps",)),
    "clock in columns": lines(
        ("Hour,Minute,Second,U,I",), lambda s: (f"{s.date:%H,%M,%S}", *plain(s)[1:])
    ),
    "clock in three units": lines(
        ("Time(h),Time(m),Time(s),U,I",), lambda s: (f"{s.date:%H,%M,%S}", *plain(s)[1:])
    ),
    "unnamed units": lines(
        ("Time (s),Sample,,Other",), lambda s: (*plain(s)[:2], "V DC", f"{s.current_a} A DC")
    ),
    "monitor, named by hand": [
        "time,U,I", *(f"{monitor(s)}{s.voltage_v},{s.current_a}" for s in SAMPLES)
    ],
    "date in columns": lines(
        ("year,month,day,h,min,s,U,I",), lambda s: (*s.date.timetuple()[:6], *plain(s)[1:])
    ),
    "elapsed in three units": lines(
        ("Seconds,Minutes,Hours,U,I",),
        lambda s: (s.time_s, s.time_s // 60, s.time_s // 3600, *plain(s)[1:]),
    ),
    "JSON Lines": [as_json(s) for s in SAMPLES],
    "JSON array": ["[" + ",".join(as_json(s) for s in SAMPLES) + "]"],
    "indented JSON": json.dumps(
        {"voltage": 4.2, "data": [json.loads(as_json(s)) for s in SAMPLES]}, indent=1
    ),
    "monitor": [
        "23:49:59.000 -> rst:0x1 (POWERON_RESET),boot:0x13",
        "23:49:59.900 -> voltage,current",
        *(f"{monitor(s)}{s.voltage_v},{s.current_a}" for s in SAMPLES),
    ],
    "monitor and millis": [
        "time U I",
        *(f"{monitor(s)}{1000 * s.time_s} {s.voltage_v} {s.current_a}" for s in SAMPLES),
    ],
    "terminal": [
        "[2024-03-01 23:49:59] U;I",
        *(f"[{s.date}] {s.voltage_v};{s.current_a}" for s in SAMPLES),
    ],
    "labels": [f"t={s.time_s} s V={s.voltage_v} A={s.current_a} ok=1" for s in SAMPLES],
    "labels with a date": [
        f"{s.date} - Battery: {s.voltage_v}V, Battery: {s.current_a}A" for s in SAMPLES
    ],
    "labels over lines": [line for s in SAMPLES for line in block(s)],
    "tag": [f"{monitor(s)}Running... U: {s.voltage_v} I: {s.current_a}" for s in SAMPLES],
    "two tags": [
        f"{monitor(s)}Solar: V=18 I=0.4, Battery: V={s.voltage_v} I={s.current_a}" for s in SAMPLES
    ],
    "ESP-IDF": [
        f"\x1b[0;32mI ({1000 * s.time_s + 312}) main: {reading}\x1b[0m"
        for s in SAMPLES for reading in (f"Bus Voltage: {s.voltage_v}", f"Current: {s.current_a}")
    ],
    "ESP32 Arduino": [
        f"[{1000 * s.time_s:6}][I][main.cpp:42] loop(): V={s.voltage_v} I={s.current_a}"
        for s in SAMPLES
    ],
    "units glued on": lines(
        ("TimeUS,Volt,currentUA",), lambda s: (10**6 * s.time_s, s.voltage_v, 1e6 * s.current_a)
    ),
    "micros that wrap": lines(
        ("micros,U,I",), lambda s: ((4_000_000_000 + 10**6 * s.time_s) % 2**32, *plain(s)[1:])
    ),
    "a row number i": lines(
        ("i,time,voltage,mA",), lambda s: (s.time_s // 10, *plain(s)[:2], 1000 * s.current_a)
    ),
    "short year first": lines(("Date,U,I",), lambda s: (f"{s.date:%y/%m/%d %X}", *plain(s)[1:])),
    "short year last": lines(("Date,U,I",), lambda s: (f"{s.date:%d/%m/%y %X}", *plain(s)[1:])),
    "numbers that are no factors": lines(("Time,Voltage_10A,Aux10 Current",)),
}  # fmt: skip


@pytest.mark.parametrize("log", LOGS)
def test_a_loggers_file_gives_the_test(tmp_path, log):
    assert_is_the_test(read(tmp_path, LOGS[log]))


def test_a_log_that_begins_within_a_sample_keeps_its_readings_together(tmp_path):
    recording = read(tmp_path, [*block(SAMPLES[0])[1:], *LOGS["labels over lines"]])
    np.testing.assert_allclose(signals(recording)[1:], EXPECTED, atol=1e-9)


def test_a_monitors_time_needs_no_number_among_unnamed_columns(tmp_path):
    content = [f"{monitor(s)}{s.voltage_v},{s.current_a}" for s in SAMPLES]
    assert_is_the_test(read(tmp_path, content, columns="voltage=1,current=2"))


def test_a_broken_json_line_is_left_out_and_named(tmp_path):
    content = [*LOGS["JSON Lines"]]
    content[50] = content[50][:-9]
    recording = read(tmp_path, content)
    np.testing.assert_array_equal(signals(recording), np.delete(EXPECTED, 50, axis=0))
    assert warned(recording, "line 51")


def fast(sample):
    """Four samples a second, over midnight."""
    return START + timedelta(seconds=590 + sample.time_s / 40)


@pytest.mark.parametrize(
    ("names", "stamp"),
    [
        ("Time,ms", "{date:%H:%M:%S},{ms}"),
        ("Date,Time,Fractional Seconds", "{date:%m/%d/%Y,%H:%M:%S,.%f}"),
        ("Date&Time,us", "{date:%Y/%m/%d %H:%M:%S,%f}"),
        ("Seconds,ms", "{seconds},{ms}"),
        ("h,m,s,ms", "{date:%H,%M,%S},{ms}"),
        ("Time,millis", "{date:%H:%M:%S},{seconds}{ms:03}"),
    ],
)
def test_a_clock_of_whole_seconds_is_refined_by_the_column_beside_it(tmp_path, names, stamp):
    def row(s):
        date = fast(s)
        seconds, ms = (date - START).seconds, date.microsecond // 1000
        return stamp.format(date=date, seconds=seconds, ms=ms), *plain(s)[1:]

    content = lines((names, *HEADER[1:]), row)
    np.testing.assert_allclose(signals(read(tmp_path, content)), EXPECTED / [40, 1, 1], atol=1e-5)


def test_an_interval_in_milliseconds_is_not_added_to_the_clock(tmp_path):
    def row(s):
        return f"{fast(s):%H:%M:%S}", 250 + s.time_s // 10 % 2, *plain(s)[1:]

    recording = read(tmp_path, lines(("Time,ms,U,I",), row))
    np.testing.assert_array_equal(signals(recording)[:, 0], EXPECTED[:, 0] // 40)


@pytest.mark.parametrize(
    ("column", "name", "factor", "units"),
    [
        (0, "Time (100ms)", 10, "time=100ms"),
        (0, "time", 100, "time=10ms"),
        (0, "timestamp", 1000, "time=ms"),
        (1, "Voltage (10mV)", 100, "voltage=10mV"),
        (1, "Volts x100", 100, "voltage=10mV"),
        (1, "voltage_cV", 100, "voltage=10mV"),
        (2, "Current [0.1 A]", 10, "current=0.1A"),
        (2, "Current (A*10)", 10, "current=0.1A"),
        (2, "current_10mA", 100, "current=10mA"),
    ],
)
def test_scaled_numbers_are_refused_until_their_unit_is_given(
    tmp_path, column, name, factor, units
):
    names, table = [*HEADER], EXPECTED.copy()
    names[column] = name
    table[:, column] *= factor
    content = [",".join(map(str, row)) for row in (names, *table)]
    with pytest.raises(RecordingError, match=f"--units {units.split('=')[0]}="):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, units=units))


def test_a_time_of_day_without_colons_is_not_taken_for_seconds(tmp_path):
    with pytest.raises(RecordingError, match="hours, minutes and seconds"):
        read(tmp_path, lines(("Time,U,I",), lambda s: (f"{s.date:%H%M%S}", *plain(s)[1:])))


@pytest.mark.parametrize(("name", "way"), [("is_charging", 1), ("Discharging", -1)])
def test_a_flag_that_the_user_names_signs_the_current(tmp_path, name, way):
    content = lines(
        (*HEADER, name), lambda s: (*plain(s)[:2], abs(s.current_a), way * s.current_a > 0)
    )
    assert_is_the_test(read(tmp_path, content, columns={"state": name}))


def test_a_single_discharge_is_signed_by_the_mode_above_it(tmp_path):
    preamble = ["EB Tester Software", "Mode:D-CC  0.50A  2.50V", "Capacity:50mAh"]
    rows = [f"{t},0.50,3.250" for t in range(0, 361, 2)]
    recording = read(tmp_path, [*preamble, "Time(S),Cur(A),Vol(V)", *rows])
    assert recording.summary()["net_ah"] == pytest.approx(-0.05)


def test_a_rarely_filled_last_column_loses_no_row(tmp_path):
    content = lines((), lambda s: (*plain(s), "S" if s.time_s > 1700 else " ", ""))
    assert_is_the_test(read(tmp_path, content, columns="1,2,3"))


def test_a_shifted_row_is_left_out_although_each_ends_in_a_separator(tmp_path):
    content = lines(row=lambda s: (*plain(s), ""))
    content[60] = content[60].replace("3.", "3,")
    assert warned(read(tmp_path, content), "too many", "line 61")


def test_an_impedance_is_no_current(tmp_path):
    content = lines(("time(sec)", "V-DC", "Z'(a)", "Z''(b)"), lambda s: (*plain(s), 1), "\t")
    with pytest.raises(RecordingError, match=r"no column for the current.*impedance sweep"):
        read(tmp_path, content)


def test_a_row_for_each_signal_is_refused_with_the_fix(tmp_path):
    rows = [f"{t},{name},{x}" for t, v, i in EXPECTED for name, x in (("volts", v), ("amps", i))]
    with pytest.raises(RecordingError, match="a column of its own"):
        read(tmp_path, ["time,signal,value", *rows], current_a=-1)
