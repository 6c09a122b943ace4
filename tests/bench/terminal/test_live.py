import dataclasses
import io
import re
import threading
from pathlib import Path

import numpy as np
import pytest

from bench.feed import Controls, Frame, RunInfo, Status
from bench.terminal.live import TerminalViewer
from bench.terminal.screen import Screen
from tests.bench.terminal.console import drawn

STEP = "Charge at 86 A until 48.6 V"
RUNNING = Status(step=STEP, progress=0.25, time_left_s=200)


def run_info(labels=("ukf", "coulomb"), cell_name="Eaton"):
    limits = {"voltage_max_v": 48.6, "current_max_a": 86}
    names = ("rig", cell_name, "pulses", Path("session"), "live")
    return RunInfo(*names, labels, "counted", "charge-relative", limits)


def frame(status=RUNNING, events=(), scores=None, temperature_c=25.04, rows=2):
    samples = {"time_s": 65, "voltage_v": 40.1234, "current_a": 86, "temperature_c": temperature_c}
    estimates = {"soc:reference": 0.5, "soc:ukf": 0.5012, "soc:coulomb": 0.47}
    scores = scores or {"ukf": {"rmse": 0.002, "max_error": 0.009, "status": "ok"}}
    blocks = [{k: np.full(rows, float(v)) for k, v in x.items()} for x in (samples, estimates)]
    return Frame(*blocks, status, scores, events)


def watch(stream, *frames, info=None):
    viewer = TerminalViewer(stream=stream)
    viewer.start(info or run_info(), Controls())
    for each in frames:
        viewer.show(each)
    close_and_wait(viewer)


def close_and_wait(viewer):
    viewer.close("completed", "")
    for thread in threading.enumerate():
        if thread.name == "terminal":
            thread.join(60)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_screen_shows_step_progress_signals_and_each_estimators_error():
    lines = [" ".join(line.split()) for line in drawn(Screen(run_info(), frame()))]
    assert lines[1] == STEP
    assert lines[2] == "━" * 9 + "─" * 27 + " 25 % at 1 min 05 s 3 min 20 s left"
    assert lines[3] == "40.123 V +86.00 A 25.0 °C"
    assert lines[5:] == [
        "reference (counted) 50.00",
        "● ukf 50.12 +0.120 0.200 0.900",
        "● coulomb 47.00 -3.000 - -",
    ]


def test_what_is_not_known_is_left_out():
    text = "\n".join(drawn(Screen(run_info(()), frame(Status(), temperature_c=np.nan))))
    assert "40.123 V" in text
    assert not re.search("nan|None|°C|left|─", text)


def test_a_small_window_keeps_the_estimators_in_trouble_and_the_best():
    labels = [f"own-{number}" for number in range(30)]
    scores = {label: {"rmse": 1 / (1 + n), "status": "ok"} for n, label in enumerate(labels)}
    scores["own-3"]["status"] = "hung"
    lines = drawn(Screen(run_info(labels), frame(scores=scores)), height=12)
    assert len(lines) < 12
    assert [line.split()[1] for line in lines[6:8]] == ["own-3", "own-29"]
    assert lines[6].split()[2] == "hung"
    assert lines[-1].strip() == "and 26 more"


def test_an_external_estimator_shows_its_latest_answer():
    info = dataclasses.replace(run_info(()), external=["bms"])
    scores = {"bms": {"soc": 0.52, "rmse": None, "max_error": None, "status": "ok"}}
    assert drawn(Screen(info, frame(scores=scores)))[-1].split()[1:4] == ["bms", "52.00", "+2.000"]


def test_a_pause_and_stale_data_are_called_out():
    assert "PAUSED" in drawn(Screen(run_info(), frame(Status("paused", STEP))))[1]
    assert drawn(Screen(run_info(), frame(), age_s=12))[1] == "No new data for 12 s"


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_the_screen_survives_a_windows_code_page(encoding):
    lines = drawn(Screen(run_info(cell_name="5 mΩ 電池"), frame()), encoding=encoding)
    assert lines[2].startswith("#########---")


def test_a_pipe_gets_plain_lines_even_if_colour_is_forced(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    watch(stream := io.StringIO(), frame())
    assert stream.getvalue().splitlines()[:3] == [
        "pulses on Eaton, bench rig",
        f"25 %, at 1 min 05 s, 3 min 20 s left | 40.123 V, +86.00 A, 25.0 °C | {STEP}",
        "  SoC % (error): reference 50.00, ukf 50.12 (+0.120), coulomb 47.00 (-3.000)",
    ]


def test_a_flood_of_frames_gives_few_lines_and_loses_no_trip():
    trip = {"time_s": 3.0, "kind": "trip", "message": "Over-voltage"}
    command = {"time_s": 3.0, "kind": "command", "message": "supply on"}
    frames = [frame(events=[command])] * 1000
    watch(stream := io.StringIO(), *frames, frame(events=[trip], rows=0), *frames)
    lines = stream.getvalue().splitlines()
    assert "At 3 s, trip: Over-voltage" in lines
    assert len(lines) < 20


@pytest.mark.parametrize("kind", [io.StringIO, Terminal])
def test_a_name_cannot_carry_markup_or_escape_codes(kind, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    watch(stream := kind(), frame(), info=run_info(cell_name="[/red] :fire: \x1b]0;title\x07"))
    assert "[/red] :fire:  ]0;title" in stream.getvalue()
    assert ("\x1b[" in stream.getvalue()) == (kind is Terminal)


def test_a_frozen_terminal_holds_up_neither_the_run_nor_its_end():
    stuck, thawed = threading.Event(), threading.Event()

    class Frozen(io.StringIO):
        def write(self, text):
            stuck.set()
            assert thawed.wait(120)
            return super().write(text)

    viewer = TerminalViewer(stream=(stream := Frozen()))
    viewer.start(run_info(), Controls())
    viewer.show(frame())
    assert stuck.wait(60)
    viewer.show(frame())
    viewer.close("completed", "")
    assert stream.getvalue() == ""
    thawed.set()
    close_and_wait(viewer)


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_terminal_that_is_gone_ends_the_display_quietly():
    writes = []

    class Gone(io.StringIO):
        def write(self, text):
            writes.append(text)
            raise BrokenPipeError

    watch(Gone(), frame(), frame())
    assert len(writes) == 1
