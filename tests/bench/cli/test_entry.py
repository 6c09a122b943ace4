import signal
import subprocess
import sys
import time
import weakref

import pytest

import bench
from bench.cli import main
from bench.config import catalogue


@pytest.mark.parametrize(
    ("words", "more"), [(["--help"], {"cyclopts", "rich"}), (["run", "--help"], set())]
)
def test_help_loads_no_heavy_library(words, more):
    heavy = {"numpy", "numba", "pandas", "pyarrow", "pydantic", *more}
    code = (
        f"import sys; from bench.cli import main; main({words}); "
        f"print(sorted({heavy} & set(sys.modules)))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert printed.startswith("Usage: cellbench")
    assert printed.endswith("[]\n")


def test_the_overview_says_of_each_command_what_its_own_help_says(cellbench, capsys):
    summaries = cellbench("--help")[1]["commands"]
    assert {"demo", "characterise", "list", "off"} <= set(summaries)
    for name, summary in summaries.items():
        assert main([name, "--help"]) == 0
        page = " ".join(capsys.readouterr().out.split())
        assert summary
        assert summary in page
        assert ("--external" in page) == (name in ("demo", "run", "replay"))


def test_the_version_is_one_json_object(cellbench):
    assert cellbench("--version") == (0, {"version": bench.__version__}, "")


def test_a_path_with_spaces_and_no_quotes_is_explained(cellbench):
    status, _, error = cellbench("inspect my drive cycle.csv")
    assert status == 2
    assert '"drive cycle.csv" was not expected' in error


def test_sigterm_ends_any_command_as_ctrl_c_does(cellbench, monkeypatch):
    before = signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr(catalogue, "catalogue", lambda: signal.raise_signal(signal.SIGTERM))
    assert cellbench("list")[:2] == (130, {"error": "Interrupted.", "status": 130})
    assert signal.getsignal(signal.SIGTERM) == before


def test_an_interruption_that_python_drops_in_a_callback_still_ends_the_command(
    cellbench, monkeypatch
):
    def work():
        doomed = {0}
        reference = weakref.ref(doomed, lambda _: signal.raise_signal(signal.SIGTERM))
        del doomed
        assert reference() is None
        for _ in range(3000):
            time.sleep(0.01)

    monkeypatch.setattr(catalogue, "catalogue", work)
    assert cellbench("list")[0] == 130


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("relpay x", "Did you mean replay?"),
        ("analyze x", "Did you mean cycles?"),
        ("zzz", "commission, export"),
        ("--cell x check", "cellbench check --cell"),
        ("replay x --intial-soc 0.2", "Did you mean --initial-soc?"),
        ("replay x --current-offset-ma 50", "divide by 1000: write --current-offset 0.05"),
        ("replay x --current-offset=-50mA", "write --current-offset -0.05"),
        ("replay x --score-after-min 2", "write --score-after 120"),
        ("replay x --initial-soc 80%", "write --initial-soc 0.8"),
        ("replay x --initial-soc 0,8", "Write a decimal point"),
        ("replay x -o y", "Did you mean --out?"),
        ("init --capacity-mah 2500", "write --capacity-ah 2.5"),
        ("init --series 2.5", "give a whole number"),
        ("run x --bench sim --cel y", "Unknown option: --cel. Did you mean --cell?"),
        ("run x", "run needs --bench and --cell."),
        ("replay", "replay needs RECORDING."),
        ("check cell.toml", "check takes each file after its flag"),
    ],
)
def test_a_near_miss_on_the_command_line_gets_a_hint(cellbench, line, hint):
    status, _, error = cellbench(line)
    assert status == 2
    assert hint in error
