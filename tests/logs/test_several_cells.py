"""A table of several cells is refused until one is chosen; other labels are no cells."""

import json

import pandas as pd
import pytest

from bench.cli import main
from logs import ReadOptions, RecordingError, open_recording
from logs.blocks import BLOCK_ROWS
from tests.logs.made_up import (
    HEADER,
    SAMPLES,
    assert_is_the_test,
    lines,
    plain,
    read,
    save,
    warned,
)


def rows_of(label, lower_v=0.0, later_s=0.0):
    return lines((), lambda s: (label, s.time_s + later_s, s.voltage_v - lower_v, s.current_a))


def alternating(name, first, second, later_s=0.0):
    pairs = zip(rows_of(first, 0.3), rows_of(second, later_s=later_s), strict=True)
    return [",".join((name, *HEADER)), *(row for pair in pairs for row in pair)]


def stacked(name, first, second, later_s=0.0):
    return [",".join((name, *HEADER)), *rows_of(first, 0.3), *rows_of(second, later_s=later_s)]


@pytest.mark.parametrize(
    ("layout", "name", "labels", "later_s"),
    [
        (alternating, "Channel", (1, 2), 0),
        (alternating, "slot", ("03", "04"), 5),
        (alternating, "id", (101, 102), 1),
        (stacked, "Cell", ("A", "B"), 0),
        (stacked, "Cell", (101, 102), 0),
        (stacked, "Sample", ("LFP1", "LFP2"), 0),
        (stacked, "Chl", (1, 2), 0),
        (stacked, "Tag", ("cell1", "cell2"), 2000),
        (alternating, "Instance", (0, 1), 1),
        (stacked, "battery_id", (5, 6), 2000),
    ],
)
def test_several_cells_are_refused_until_one_is_chosen(tmp_path, layout, name, labels, later_s):
    content = layout(name, *labels, later_s)
    with pytest.raises(RecordingError, match=f'"{name}" shows 2 cells: .*--select {name}='):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, select={name: labels[1]}))


@pytest.mark.parametrize("name", ["Name", "file", "test_id"])
def test_stacked_discharges_are_told_by_the_voltage_under_a_vague_name(tmp_path, name):
    rows = [f"{cell},{t},{4.1 - t / 100:.2f},-1" for cell in "ab" for t in range(100)]
    with pytest.raises(RecordingError, match=f"--select {name}=a"):
        read(tmp_path, [",".join((name, *HEADER)), *rows])


def test_cells_side_by_side_are_refused_although_only_the_second_is_numbered(tmp_path):
    names = (*HEADER, "Voltage (V).1", "Current (A).1")
    content = lines(names, lambda s: (s.time_s, s.voltage_v - 0.3, s.current_a, *plain(s)[1:]))
    with pytest.raises(RecordingError, match=r"several cells.*--columns voltage=NAME,current="):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, columns="voltage=4,current=5"))


def test_a_second_voltage_alone_is_named(tmp_path):
    recording = read(tmp_path, lines((*HEADER, "Voltage 2 (V)"), lambda s: (*plain(s), 1.2)))
    assert_is_the_test(recording)
    assert warned(recording, 'not "Voltage 2 (V)"')


def test_cells_that_tag_their_lines_are_refused_until_one_is_chosen(tmp_path):
    content = [
        f"[CH{cell}] t={s.time_s} V={s.voltage_v - lower_v} I={s.current_a}"
        for s in SAMPLES
        for cell, lower_v in ((1, 0.3), (2, 0))
    ]
    with pytest.raises(RecordingError, match="--select Tag=CH1"):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, select="Tag=CH2"))


def test_a_cell_that_begins_after_the_first_block_is_seen():
    rows = range(BLOCK_ROWS + 50)
    frame = pd.DataFrame({"cell_id": [n // BLOCK_ROWS for n in rows], "t": rows, "U": 3.6, "I": 0})
    with pytest.raises(RecordingError, match="2 cells"):
        open_recording(frame)
    assert open_recording(frame, ReadOptions(select="cell_id=1")).summary()["rows"] == 50


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("Channel", lambda s: 7),
        ("Cell", lambda s: "A" if s.time_s == 0 else ""),
        ("Battery", lambda s: round(80 + 100 * s.net_ah + s.time_s // 10 % 2)),
        ("Battery", lambda s: s.word("Idle", "Charging", "Discharging")),
        ("Cell", lambda s: "on" if s.current_a else "off"),
        ("Sample", lambda s: s.time_s // 10),
        ("ID", lambda s: s.step),
        ("Test", lambda s: f"part {s.step}"),
        ("Mode", lambda s: s.step % 2),
    ],
)
def test_an_ordinary_column_is_not_taken_for_cells(tmp_path, name, label):
    content = lines(
        (name, "Step Time (s)", *HEADER[1:]), lambda s: (label(s), s.step_time_s, *plain(s)[1:])
    )
    recording = read(tmp_path, content)
    assert_is_the_test(recording)
    assert not warned(recording, "--select")


def test_a_percentage_in_rows_from_newest_to_oldest_is_no_cell(tmp_path):
    header, *rows = lines(("Battery", *HEADER), lambda s: (round(90 + 99 * s.net_ah), *plain(s)))
    assert_is_the_test(read(tmp_path, [header, *reversed(rows)]))


def test_a_cell_that_moves_to_another_channel_is_read_with_a_warning(tmp_path):
    recording = read(tmp_path, lines(("Channel", *HEADER), lambda s: (s.step // 3, *plain(s))))
    assert_is_the_test(recording)
    assert warned(recording, '"Channel" changes', "--select")


def test_the_user_may_say_that_all_rows_are_one_cell(tmp_path):
    content = lines(("Cell ID", *HEADER), lambda s: (s.step, *plain(s)))
    assert_is_the_test(read(tmp_path, content, select="cell id=all"))


def test_cells_that_take_turns_under_an_unknown_name_are_warned_of(tmp_path):
    content = alternating("Ogniwo", 1, 2)
    assert warned(read(tmp_path, content), "every 2 rows", "--select")
    assert_is_the_test(read(tmp_path, content, select="1=2"))


@pytest.mark.parametrize(
    ("select", "message"),
    [("Channel=3", 'one of "1", "2"'), ("Chanel=1", 'mean "Channel"'), ("2", "COLUMN=VALUE")],
)
def test_a_wrong_choice_is_answered_with_the_right_ones(tmp_path, select, message):
    with pytest.raises(RecordingError, match=message):
        read(tmp_path, alternating("Channel", 1, 2), select=select)


def test_the_command_line_chooses_a_cell(tmp_path, capsys):
    path = save(tmp_path, alternating("Channel", 1, 2))
    assert main(["inspect", str(path), "--select", "Channel=2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rows"] == len(SAMPLES)
