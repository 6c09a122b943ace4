import pytest

from bench.cli.output import Reply, show
from bench.comparison.scored_session import ScoredSession
from bench.terminal.summary import summary
from tests.bench.reports.sessions import write_session
from tests.bench.terminal.console import drawn

OFFSETS = {"ekf": -0.03, "coulomb": 0.0, "joint": 0.01}


def summarised(folder, offsets=OFFSETS, *, width=80, encoding="utf-8", **session):
    result = ScoredSession(write_session(folder, offsets, circular=["coulomb"], **session))
    lines = drawn(summary(result), width=width, encoding=encoding)
    return [" ".join(line.split()) for line in lines if line.strip()]


def test_the_scores_come_best_first_then_the_verdict(tmp_path):
    lines = summarised(tmp_path)
    assert lines[2:6] == [
        "1 ● joint 1.00 1.00 1.00 - best",
        "2 ● ekf 3.00 3.00 -3.00 -",
        "- ● coulomb 0 0 0 - not independent",
        "joint wins: RMSE 1.00 %, largest error 1.00 %",
    ]
    assert lines[-2] == "Completed: 600 samples over 1 min 00 s. Outputs confirmed off."


def test_a_long_path_is_printed_whole_on_one_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    folder = write_session(tmp_path / "a session with a long name", OFFSETS)
    show(Reply({}, summary(ScoredSession(folder))), as_json=False)
    assert f"Session: {folder}" in capsys.readouterr().out.splitlines()


def test_outputs_not_confirmed_off_are_the_last_thing_shown(tmp_path):
    lines = summarised(tmp_path, outcome="tripped", cause="Stuck.", outputs_off_confirmed=False)
    text = "\n".join(lines)
    assert text.index("Session:") < text.index("Stuck.") < text.index("OUTPUTS NOT CONFIRMED OFF")
    assert "Outputs confirmed off" not in text
    assert "Completed" not in text


def test_a_narrow_terminal_loses_columns_and_no_digit(tmp_path):
    assert summarised(tmp_path, width=40)[2] == "1 ● joint 1.00 best"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii"])
def test_a_cause_stays_text_in_any_encoding(tmp_path, encoding):
    cause = "[/bold] \x1b[2J 5 mΩ"
    text = "\n".join(summarised(tmp_path, outcome="failed", cause=cause, encoding=encoding))
    assert "[/bold] [2J 5 m" in text


def test_an_empty_session_has_no_score_table(tmp_path):
    lines = summarised(tmp_path, rows=0, outcome="interrupted")
    assert lines[0].startswith("Recorded: 0 samples")


def test_what_spoils_the_scores_comes_first_and_housekeeping_last(tmp_path):
    notes = [
        'Read "U" as volts, since its name gives no unit; see --units.',
        "Found 7 gaps in time.",
        "capacity_ah = 2500 is too large for a cell of 4.2 V and 5 A: if it is in mAh, write 2.5.",
    ]
    said = [x for x in summarised(tmp_path, width=300, notes=notes) if x[:4] in ("Note", "Warn")]
    assert said[:2] == [f"Warning: {notes[2]}", f"Note: {notes[1]}"]
    assert said[-1] == f"Note: {notes[0]}"
    assert ScoredSession(tmp_path).as_json()["notes"][0] == notes[2]
