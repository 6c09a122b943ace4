"""Prints the table of docs/performance.md: `python -m tests.benchmarks [NAME ...]`."""

import argparse
import tempfile
from pathlib import Path

from tests.benchmarks import fitting_speed, life_tests, long_runs
from tests.benchmarks.eight_runs import eight_runs
from tests.benchmarks.every_sample import every_sample
from tests.benchmarks.full_bus import full_bus
from tests.benchmarks.live import live
from tests.benchmarks.own_controller import own_controller
from tests.benchmarks.processes import measured
from tests.benchmarks.reactions import reactions
from tests.benchmarks.setpoint import setpoint
from tests.benchmarks.ukf_step import ukf_step


def ukf_rows(folder, options):
    found = ukf_step()
    yield (
        "UKF step, 3 states, through `process`",
        "300 times filterpy",
        f"**{found['ratio']:.0f} times**: {1e6 * found['step_s']:.2f} µs against "
        f"{1e6 * found['filterpy_step_s']:.0f} µs; with the Eaton module's three branches "
        f"{1e6 * found['three_branch_step_s']:.2f} µs",
    )


def live_rows(folder, options):
    found = live(folder, options.live_s)
    yield (
        f"Live, {options.live_s / 60:g} min at 20 kS/s: samples",
        "none lost",
        f"**none lost** of {found['samples']:,}; {found['disk_mb']:,.0f} MB on disk",
    )
    yield (
        "… control work per 10 ms tick",
        "under 2 ms at p99",
        f"**{1e3 * found['work_p99_s']:.2f} ms**; median {1e3 * found['work_p50_s']:.2f} ms, "
        f"longest {1e3 * found['work_max_s']:.0f} ms; {found['overruns']} overruns in "
        f"{found['ticks']:,} ticks",
    )
    yield (
        "… processor",
        "under one core",
        f"**{found['cores']:.2f} cores**, {found['peak_mb']:.0f} MB",
    )


def every_sample_rows(folder, options):
    found = every_sample(folder, duration_s := min(options.live_s, 60))
    yield (
        f"Live, {duration_s} s at 50 kS/s, all fifteen estimators on every sample",
        "they keep up",
        f"**{found['estimated']:,} of {found['samples']:,}** samples estimated; backlog at most "
        f"{found['largest_backlog_s']:.1f} s, and **{found['late_backlog_s']:.1f} s** in the last "
        f"quarter; {1e6 * found['sample_s']:.1f} µs a sample, {1e6 * found['joint_s']:.1f} of them "
        f"in `joint`; {found['cores']:.2f} cores; control work {1e3 * found['work_p99_s']:.1f} ms "
        "at p99",
    )


def bus_rows(folder, options):
    found = full_bus(folder, options.bus_s)
    yield (
        f"A full 500 kbit/s CAN bus for {options.bus_s} s, over slcan: frames",
        "none lost",
        f"**{found['lost']} lost** of {found['sent']:,}; reading them takes "
        f"{found['reader_cores']:.2f} cores",
    )
    yield (
        "… control work per 10 ms tick",
        "under 2 ms at p99",
        f"**{1e3 * found['work_p99_s']:.2f} ms**; median {1e3 * found['work_p50_s']:.2f} ms; "
        f"{found['overruns']} overruns in {found['ticks']:,} ticks",
    )


def setpoint_rows(folder, options):
    found = setpoint()
    yield (
        "Set-point change over loopback, confirmed",
        "under 1 ms",
        f"**{1e3 * found['median_s']:.2f} ms**, p99 {1e3 * found['p99_s']:.2f} ms: "
        f"{found['pyvisa_median_s'] / found['median_s']:.0f} times pyvisa-py's defaults "
        f"({1e3 * found['pyvisa_median_s']:.0f} ms)",
    )


def fit_rows(folder, options):
    found = fitting_speed.measure(options.pybop_python)
    ours = f"{found['fit_s']:.3f} s, worst value off by {found['worst_parameter_error']:.1%}"
    if found["pybop_s"]:
        peer = f"{found['pybop_s']:.0f} s and {found['pybop_worst_parameter_error']:.1%}"
        ours = f"**{found['times_pybop']:.0f} times**: {ours}, against {peer}"
    else:
        ours += "; PyBOP is not installed"
    yield "Constant 2-RC fit, 10,000 samples, OCV known", "100 times PyBOP", ours


def ten_hour_rows(folder, options):
    found = long_runs.ten_hours(folder)
    yield (
        "Ceraolo's 10 h test, virtual clock, 10 S/s",
        "under 10 s",
        f"**{found['wall_s']:.1f} s** for {found['samples']:,} samples",
    )


def week_rows(folder, options):
    found = long_runs.seven_days(folder)
    yield (
        "Memory over a simulated 7 days at 10 S/s",
        "flat, under 500 MB",
        f"**{found['peak_mb']:.0f} MB** at most; {found['early_mb']:.0f} MB early and "
        f"{found['late_mb']:.0f} MB late in the run, which took {found['wall_s']:.0f} s",
    )


def day_rows(folder, options):
    whole, changes = life_tests.day(folder, False), life_tests.day(folder, True)
    yield (
        "A day at 2 S/s with one estimator, every sample",
        "under 15 MB",
        f"**{whole['mb']:.1f} MB**; forecast {whole['forecast_mb']:.1f} MB",
    )
    yield (
        "… logged on change",
        "under 1 MB, charge within 0.01 %",
        f"**{changes['mb']:.2f} MB**; forecast {changes['forecast_mb']:.2f} MB; charge off by "
        f"{abs(changes['throughput_c'] / whole['throughput_c'] - 1):.5%}",
    )


def life_rows(folder, options):
    found = life_tests.thousand_cycles(folder)
    yield (
        "1,000 simulated cycles, killed near the end",
        "under 500 MB",
        f"**{found['peak_mb']:.0f} MB**; {found['samples']:,} samples",
    )
    yield (
        "… `resume` (with its report), `cycles`, `report`",
        "under 15 s each",
        ", ".join(f"**{found[name]:.1f} s**" for name in ("resume", "cycles", "report")),
    )


def table_rows(folder, options):
    found = long_runs.long_tables(folder)
    yield (
        "`cycles` of a 10-million-row CSV",
        "linear",
        f"**{found['long_s']:.0f} s** of processor time, {found['long_s'] / found['inspect_s']:.1f}"
        f" times `inspect`; {found['long_mb']:.0f} MB; a tenth of it {found['short_s']:.1f} s, "
        f"{found['short_mb']:.0f} MB",
    )


def million_rows(folder, options):
    found = long_runs.million_rows(folder)
    yield (
        "Replay of a million rows",
        "under 4 µs a row",
        f"**{found['whole_s']:.1f} s** for the whole command; each further row "
        f"**{1e6 * found['row_s']:.1f} µs**, or {1e6 * found['row_processor_s']:.1f} µs of "
        "processor time",
    )


def replay_rows(folder, options):
    found = long_runs.long_replay(folder)
    yield (
        "Replay of a 10-million-row CSV",
        "linear, under 500 MB",
        f"**{found['long_mb']:.0f} MB**, {found['long_s']:.0f} s; a tenth of it "
        f"{found['short_mb']:.0f} MB, {found['short_s']:.0f} s",
    )


def start_rows(folder, options):
    found = long_runs.start_up(folder)
    yield (
        "`cellbench --help`",
        "0.3 s",
        f"**{found['help_s']:.2f} s**; a bare Python {found['python_s']:.2f} s",
    )
    yield (
        "`cellbench demo`, first time",
        "under 20 s, progress at once",
        f"**{found['first_demo_s']:.0f} s**; the first line after {found['first_line_s']:.2f} s, "
        f"then one at least every {found['longest_silence_s']:.1f} s",
    )
    yield (
        "`cellbench demo`, later",
        "under 10 s, no compiling",
        f"**{found['later_demo_s']:.1f} s**; {found['recompiled']} kernels compiled again",
    )


def reaction_rows(folder, options):
    found = reactions(folder)
    yield "Limit passed to output off", "2 ticks, 20 ms", f"**{1e3 * found['limit_s']:.0f} ms**"
    yield "SIGKILL to output off", "1 s", f"**{found['kill_s']:.2f} s**"
    yield "Hang (SIGSTOP) to output off", "3 s", f"**{found['hang_s']:.2f} s**"
    lost_s = max(found["kill_lost_s"], found["hang_lost_s"])
    yield "Samples taken but lost in a kill or a hang", "1 s", f"**{lost_s:.2f} s**"


def controller_rows(folder, options):
    found = own_controller(folder, min(options.live_s, 60))
    yield (
        "A controller at 100 Hz: from its sample to the current",
        "2 ticks, 20 ms",
        f"**{1e3 * found['p99_s']:.1f} ms** at p99, median {1e3 * found['median_s']:.1f} ms; "
        f"{found['in_time']:.1%} of {found['calls']:,} calls in time, "
        f"{found['rate_hz']:.0f} a second",
    )
    yield (
        "… control work per tick",
        "under 2 ms at p99",
        f"**{1e3 * found['work_p99_s']:.2f} ms**; the SoC is {1e3 * found['soc_age_s']:.0f} ms old",
    )


def eight_rows(folder, options):
    found = eight_runs(folder, min(options.live_s, 120))
    yield (
        "Eight runs at 10 S/s on two cores, in one chamber",
        "no overrun",
        f"**{found['overruns']} overruns** in {found['ticks']:,} ticks; work "
        f"{1e3 * found['work_p99_s']:.1f} ms at p99; {found['cores']:.2f} cores, "
        f"{found['mb']:,.0f} MB",
    )


BENCHMARKS = {
    "ukf": ukf_rows,
    "live": live_rows,
    "every-sample": every_sample_rows,
    "bus": bus_rows,
    "setpoint": setpoint_rows,
    "fit": fit_rows,
    "ten-hours": ten_hour_rows,
    "week": week_rows,
    "day": day_rows,
    "life": life_rows,
    "tables": table_rows,
    "million": million_rows,
    "replay": replay_rows,
    "start": start_rows,
    "reactions": reaction_rows,
    "eight": eight_rows,
    "controller": controller_rows,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(BENCHMARKS)}")
    parser.add_argument("--live-s", type=int, default=600, help="length of the live run")
    parser.add_argument("--bus-s", type=int, default=60, help="length of the full CAN bus")
    parser.add_argument("--pybop-python", help="the Python of another environment that has PyBOP")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {min(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        measured(Path(folder), "demo")  # Compiles the kernels.
    print("| What | Target | Measured |\n|---|---|---|")
    for name in options.names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder:
            for row in BENCHMARKS[name](Path(folder), options):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
