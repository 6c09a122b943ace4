"""Start-up, long tests on the virtual clock, and a long replay."""

import os
import shutil
import statistics
import subprocess
import sys
import time

import numpy as np
import pyarrow as pa
import pyarrow.csv

from estimators import Circuit, preset_cell
from tests.bench.rigs import COMMAND
from tests.benchmarks.processes import measured, write

WEEK = """Repeat for 7 days:
    Charge at 5 A until 2.7 V
    Rest for 10 min
    Discharge at 5 A until 1.5 V
    Rest for 10 min
"""


def start_up(folder):
    """The first demo has an empty cache of compiled kernels."""
    cache = folder / "kernels"
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    first_s, lines_s = _demo_lines(folder, env)
    compiled = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
    later = measured(folder, "demo", env=env)
    now = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
    return {
        "help_s": _median_s([*COMMAND, "--help"]),
        "python_s": _median_s([sys.executable, "-c", "pass"]),
        "first_demo_s": first_s,
        "first_line_s": lines_s[0],
        "longest_silence_s": np.diff(lines_s).max(),
        "later_demo_s": later.wall_s,
        "recompiled": len(now.items() - compiled.items()),
    }


def _demo_lines(folder, env):
    """How long the demo takes, and when each line of its progress comes through a pipe."""
    began_s, pipes = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "demo"], cwd=folder, env=env, **pipes) as demo:
        lines_s = [time.perf_counter() - began_s for _ in demo.stderr]
    assert demo.returncode == 0
    return time.perf_counter() - began_s, lines_s


def ten_hours(folder):
    run = measured(folder, "run", "ceraolo-cycles-rest", *_at_10_hz(folder))
    return {"wall_s": run.wall_s, "samples": run.found["samples"]}


def seven_days(folder):
    run = measured(folder, "run", write(folder / "week.txt", WEEK), *_at_10_hz(folder))
    # The report is made at the end, so flatness is judged before it.
    early, late = (
        max(megabytes for at_s, _, megabytes in run.history if begin < at_s / run.wall_s < end)
        for begin, end in ((0.15, 0.3), (0.6, 0.75))
    )
    return {"early_mb": early, "late_mb": late, "peak_mb": run.peak_mb, "wall_s": run.wall_s}


def long_replay(folder):
    found = {}
    for name, rows in (("short", 1_000_000), ("long", 10_000_000)):
        path = _recording(folder / f"{name}.csv", rows)
        run = measured(folder, "replay", path, "--cell", "eaton-xlr-166f", "--out", name)
        found |= {f"{name}_s": run.wall_s, f"{name}_mb": run.peak_mb}
        shutil.rmtree(folder / name)
    return found


def million_rows(folder):
    """The whole command, and what the second million rows add to it: each the best of three."""
    runs = {}
    for rows in (1_000_000, 2_000_000):
        path, taken = _recording(folder / f"{rows}.csv", rows), []
        for _ in range(3):
            run = measured(folder, "replay", path, "--cell", "eaton-xlr-166f", "--out", "out")
            assert (run.found["samples"], len(run.found["estimators"])) == (rows, 15)
            taken.append((run.wall_s, run.history[-1][1]))
            shutil.rmtree(folder / "out")
        runs[rows] = np.min(taken, axis=0)
    row_s, row_processor_s = (runs[2_000_000] - runs[1_000_000]) / 1_000_000
    return {"whole_s": runs[1_000_000][0], "row_s": row_s, "row_processor_s": row_processor_s}


def long_tables(folder):
    found = {}
    for name, rows in (("short", 1_000_000), ("long", 10_000_000)):
        path = _recording(folder / f"{name}.csv", rows)
        run = measured(folder, "cycles", path)
        assert abs(len(run.found["cycles"]) - rows * 0.01 / (20 * np.pi)) < 1
        found |= {f"{name}_s": run.history[-1][1], f"{name}_mb": run.peak_mb}
    return found | {"inspect_s": measured(folder, "inspect", path).history[-1][1]}


def _at_10_hz(folder):
    bench = write(folder / "slow.toml", "[simulation]\nrate_hz = 10\n")
    return "--bench", bench, "--cell", "edlc-3000f", "--speed", "max"


def _recording(path, rows):
    time_s = np.arange(rows) * 0.01
    current_a = 20 * np.sign(np.sin(time_s / 10))
    voltage_v = Circuit.from_cell(preset_cell("eaton-xlr-166f")).simulate(time_s, current_a)[0]
    columns = {"Test Time / s": time_s, "Voltage / V": voltage_v, "Current / A": current_a}
    pyarrow.csv.write_csv(pa.table({name: v.round(4) for name, v in columns.items()}), path)
    return path


def _median_s(command):
    durations_s = []
    for _ in range(11):
        began_s = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        durations_s.append(time.perf_counter() - began_s)
    return statistics.median(durations_s)
