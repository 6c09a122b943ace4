"""Runs a profile on a bench, and records it in a new session."""

import logging
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.comparison.comparison import Comparison
from bench.comparison.estimator_specs import read_estimator_specs
from bench.comparison.options import ComparisonOptions, comparison_options
from bench.comparison.recorder import Recorder
from bench.comparison.reference import closing_steps
from bench.comparison.scoring.caveats import BEST_CASE
from bench.config.benches import BenchSource
from bench.config.cells import CellSource, cell_toml, soc_termination_warnings
from bench.config.folders import new_session_folder
from bench.config.profile_files import ProfileSource, profile_texts
from bench.control.disk_space import thresholds_for
from bench.control.own_controller.process import ControllerSource, OwnController, started
from bench.control.plan import Plan
from bench.control.session import OpenSession, Preparation, run_session
from bench.control.soc_tracker import SocTracker
from bench.errors import InputError
from bench.feed import Viewer
from bench.safety.preflight import ReadyBench
from bench.version import __version__
from bench.workflows.result import Interrupted, Result
from estimators import SensorNoise
from logs import SessionWriter

_log = logging.getLogger("cellbench")


def run(
    profile: ProfileSource,
    *,
    bench: BenchSource,
    cell: CellSource,
    out: str | Path | None = None,
    speed: float | str | None = None,
    viewers: Iterable[Viewer] | None = None,
    report: bool = True,
    log_on_change: bool = False,
    controller: ControllerSource | None = None,
    **options: Any,
) -> Result:
    """Drive the cell through the profile, with the estimators side by side.

    What is wrong before anything is switched on raises an error. A run that starts returns a
    result, whose `outcome` may be "tripped"; one ended by a signal raises `Interrupted`.
    """
    plan = Plan.load(profile, bench, cell, speed)
    checked = comparison_options(**options)
    read_estimator_specs(checked.estimators)
    if checked.closing_discharge:
        plan = plan.followed_by(closing_steps(plan.cell, _discharge_limit_a(plan)))
    folder = new_session_folder(out, f"{plan.cell.name}-{Path(plan.profile.name).stem}")
    watching = default_viewers(plan) if viewers is None else list(viewers)
    with started(controller, plan.profile, plan.cell) as own:
        watching += own.viewers if own else []
        return run_and_report(
            plan,
            lambda ready: _prepare(plan, checked, folder, watching, ready, log_on_change),
            report=report,
            own=own,
        )


def _discharge_limit_a(plan: Plan) -> float:
    if limit_a := plan.limits().discharge_current_max_a:
        return limit_a
    raise InputError(f"{plan.bench.place} has no load. Leave --closing-discharge out.")


def _prepare(
    plan: Plan,
    options: ComparisonOptions,
    folder: Path,
    viewers: list[Viewer],
    ready: ReadyBench,
    on_change: bool,
) -> Callable[[], OpenSession]:
    hardware, baseline = ready.hardware, ready.baseline
    sequencer = plan.sequencer(ready.levels)
    noise = SensorNoise(baseline.voltage_noise_v, baseline.current_noise_a)
    measured = {"voltage_v", "current_a"} <= baseline.noisy
    has_soc = bool(hardware.bms and "soc" in hardware.bms.indices)
    options = options.model_copy(update={"bms": has_soc})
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
    warnings = plan.warnings(ready)
    if options.reference_soc is None:
        warnings += soc_termination_warnings(plan.profile, plan.cell)
    notes = [*warnings, *([BEST_CASE] if comparison.labels and _obeys_its_model(plan) else [])]
    manifest = _manifest(plan, ready) | {"comparison": comparison.describe(), "notes": notes}
    if hardware.bms:
        sampling = {"rate_hz": hardware.daq.rate_hz, "refresh_s": hardware.refresh_s}
        manifest["bms"] = hardware.bms.facts() | sampling
    if thresholds := thresholds_for(plan, ready, asked=on_change):
        manifest["on_change"] = thresholds
    texts = {"cell.toml": cell_toml(plan.cell), **plan.bench.texts(), **profile_texts(plan.profile)}

    def open_session() -> OpenSession:
        try:
            writer = SessionWriter.create(folder, manifest, texts | comparison.texts())
        except BaseException:
            comparison.close()
            raise
        recorder = Recorder(writer, comparison, viewers)
        return OpenSession(writer, comparison, recorder, sequencer, soc, warnings)

    return open_session


def _obeys_its_model(plan: Plan) -> bool:
    simulation = plan.bench.file.simulation
    if simulation is None or plan.bench.simulated_cell not in (None, plan.cell):
        return False
    return simulation.capacity_scale == simulation.resistance_scale == 1 and not simulation.fades


def _manifest(plan: Plan, ready: ReadyBench) -> dict[str, Any]:
    hardware = ready.hardware
    # `resume` looks at these again, for limits that have been tightened since.
    places = {"cell": Path(plan.cell_place), "bench": Path(plan.bench.place)}
    return {
        "software": f"cellbench {__version__}",
        "source": "simulated" if hardware.simulated else "live",
        "command": sys.argv,
        "cell_name": plan.cell.name,
        "bench_name": plan.bench.name,
        "profile_name": Path(plan.profile.name).name,
        "instruments": hardware.identities,
        "rate_hz": hardware.daq.rate_hz,
        "speed": "max" if plan.speed == float("inf") else plan.speed or 1,
        "limits": ready.levels.shown(),
        "truth": hardware.truth,
        "files": {key: str(place.resolve()) for key, place in places.items() if place.is_file()},
    }


def default_viewers(plan: Plan) -> list[Viewer]:
    if plan.bench.file.mqtt is None:
        return []
    from bench.mqtt.publisher import MqttViewer

    return [MqttViewer(plan.bench.file.mqtt)]


def run_and_report(
    plan: Plan, prepare: Preparation, *, report: bool, own: OwnController | None = None
) -> Result:
    written: Future[Path | None] = Future()

    def prepare_for_report(ready: ReadyBench) -> Callable[[], OpenSession]:
        create = prepare(ready)
        return lambda: replace(create(), report=written if report else None, own_controller=own)

    path = None
    try:
        folder, interrupted = run_session(plan, prepare_for_report)
        try:
            if own:
                own.process.close()
            path = _write_report(folder) if report else None
        except KeyboardInterrupt:
            interrupted = True
    finally:
        written.set_result(path)
    if interrupted:
        raise Interrupted(Result(folder))
    return Result(folder)


def _write_report(folder: Path) -> Path | None:
    """Its failure must not hide how the run ended."""
    from bench.reports.session import report

    try:
        return report(folder)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        _log.warning("No report was written (%s). Try cellbench report %s.", cause, folder)
        return None
