"""Runs a profile on a bench, and records it in a new session."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from bench import __version__
from bench.comparing.caveats import BEST_CASE
from bench.comparing.closing import closing_steps
from bench.comparing.comparison import Comparison
from bench.comparing.options import ComparisonOptions, comparison_options
from bench.comparing.recorder import Recorder
from bench.comparing.roster import read_roster
from bench.config.benches import BenchSource
from bench.config.cells import cell_toml
from bench.config.folders import new_session_folder
from bench.config.profile_files import profile_texts
from bench.errors import InputError
from bench.feed import Viewer
from bench.live.conducting import Opening, conduct, default_viewers
from bench.live.plan import Plan
from bench.live.readying import ReadyBench
from bench.live.soc_tracker import SocTracker
from bench.result import Result
from estimators import Cell, SensorNoise
from logs import SessionWriter
from profiles import Profile, check_profile


def run(
    profile: str | Path | Profile,
    *,
    bench: BenchSource,
    cell: str | Path | Cell,
    out: str | Path | None = None,
    speed: float | str | None = None,
    viewers: Iterable[Viewer] | None = None,
    report: bool = True,
    **options: Any,
) -> Result:
    """Drive the cell through the profile, with the estimators side by side.

    `speed` is a factor or "max", for a simulated bench. `options` are those of
    `ComparisonOptions`. Without `viewers`, only the bench file's broker is told of the run.

    What is wrong before anything is switched on raises an error. A run that starts returns a
    result, whose `outcome` may be "tripped"; one ended by a signal raises `Interrupted`.
    """
    plan = Plan.load(profile, bench, cell, speed)
    checked = comparison_options(**options)
    read_roster(checked.estimators)
    if checked.closing_discharge:
        plan = plan.followed_by(closing_steps(plan.cell, _discharge_limit_a(plan)))
    folder = new_session_folder(out, f"{plan.cell.name}-{Path(plan.profile.name).stem}")
    watching = default_viewers(plan) if viewers is None else list(viewers)
    return conduct(
        plan, lambda ready: _prepare(plan, checked, folder, watching, ready), report=report
    )


def _discharge_limit_a(plan: Plan) -> float:
    if limit_a := plan.limits().discharge_current_max_a:
        return limit_a
    raise InputError(f"{plan.bench.place} has no load. Leave --closing-discharge out.")


def _prepare(
    plan: Plan, options: ComparisonOptions, folder: Path, viewers: list[Viewer], ready: ReadyBench
) -> Callable[[], Opening]:
    hardware, baseline = ready.hardware, ready.baseline
    sequencer = plan.sequencer(hardware, ready.envelope)
    noise = SensorNoise(baseline.voltage_noise_v, baseline.current_noise_a)
    measured = {"voltage_v", "current_a"} <= baseline.lively
    comparison = Comparison(
        plan.cell,
        options,
        truth=hardware.truth,
        noise=noise if measured else None,
        live=not hardware.virtual,
    )
    soc = SocTracker(
        plan.profile, plan.cell, definition=comparison.definition, initial_soc=options.reference_soc
    )
    comparison.warm_up()
    warnings = check_profile(plan.profile, ready.envelope.limits)
    notes = [*warnings, *([BEST_CASE] if comparison.labels and _obeys_its_model(plan) else [])]
    manifest = _manifest(plan, ready) | {"comparison": comparison.describe(), "notes": notes}
    texts = {"cell.toml": cell_toml(plan.cell), **plan.bench.texts(), **profile_texts(plan.profile)}

    def open_session() -> Opening:
        try:
            writer = SessionWriter.create(folder, manifest, texts | comparison.texts())
        except BaseException:
            comparison.close()
            raise
        recorder = Recorder(writer, comparison, viewers)
        return Opening(writer, comparison, recorder, sequencer, soc, warnings)

    return open_session


def _obeys_its_model(plan: Plan) -> bool:
    simulation = plan.bench.file.simulation
    if simulation is None or plan.bench.simulated_cell not in (None, plan.cell):
        return False
    return simulation.capacity_scale == simulation.resistance_scale == 1


def _manifest(plan: Plan, ready: ReadyBench) -> dict[str, Any]:
    hardware = ready.hardware
    return {
        "software": f"cellbench {__version__}",
        "source": "simulated" if hardware.truth else "live",
        "command": sys.argv,
        "cell_name": plan.cell.name,
        "bench_name": plan.bench.name,
        "profile_name": Path(plan.profile.name).name,
        "instruments": hardware.identities,
        "rate_hz": hardware.daq.rate_hz,
        "speed": "max" if plan.speed == float("inf") else plan.speed or 1,
        "limits": ready.envelope.shown(),
        "truth": hardware.truth,
    }
