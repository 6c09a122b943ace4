"""Continues an interrupted session where its profile stopped."""

import errno
import math
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from bench.comparison.comparison import Comparison
from bench.comparison.estimator_specs import EstimatorSources, Item, estimator_items
from bench.comparison.recorder import Recorder
from bench.comparison.stored_options import session_cell
from bench.config.benches import Bench, BenchSource, load_bench, load_bench_limits
from bench.config.cells import load_cell
from bench.config.folders import SESSION_ROOM_BYTES, check_room, writing
from bench.config.profile_files import stored_profile
from bench.control.disk_space import size
from bench.control.log_queue import LEAST_FREE_BYTES
from bench.control.own_controller.process import ControllerSource, started
from bench.control.plan import Plan
from bench.control.session import OpenSession
from bench.control.soc_tracker import SocTracker
from bench.errors import InputError
from bench.feed import Viewer
from bench.safety.locks import locked
from bench.safety.preflight import ReadyBench
from bench.workflows.result import Result
from bench.workflows.resume_gap import assess_gap
from bench.workflows.resume_point import ResumePoint, read_resume_point
from bench.workflows.run import default_viewers, run_and_report
from estimators import Cell, Circuit
from logs import Session, SessionWriter, open_session
from logs.sessions.on_change import restore_held_row
from profiles import Sequencer, check_profile
from profiles.limits import SECONDS_PER_HOUR

_GUARDIAN_WRITES_S = 2.0
_ELSEWHERE = "copy the session to another disk and resume it there"


def resume(
    session: str | Path,
    *,
    bench: BenchSource | None = None,
    speed: float | str | None = None,
    estimators: EstimatorSources | None = None,
    force: bool = False,
    viewers: Iterable[Viewer] | None = None,
    report: bool = True,
    controller: ControllerSource | None = None,
) -> Result:
    """Go on with a session's profile, appending to the session. Ends as `run` does.

    A session never runs code by itself. Your own estimators run again only if `estimators` gives
    their classes or files, and they then catch up on the whole log. A profile with a Control step
    needs its `controller` again, of which only the logged attributes are restored.
    """
    named = estimator_items(() if estimators is None else estimators)
    with locked([str(Path(session).resolve())], wait_s=_GUARDIAN_WRITES_S):
        opened = _resumable(session)
        with writing(opened.folder, _ELSEWHERE):
            check_room(opened.folder, SESSION_ROOM_BYTES)
            if shutil.disk_usage(opened.folder).free < LEAST_FREE_BYTES:  # It would stop at once.
                raise OSError(errno.ENOSPC, f"less than {size(LEAST_FREE_BYTES)} is free")
            restore_held_row(opened)
        cell = session_cell(opened)
        progress = read_resume_point(opened, cell)
        chosen = _where_it_stopped(session_bench(opened, bench), cell, progress, opened)
        if speed is None and chosen.simulated:
            speed = opened.manifest.get("speed")
        plan = Plan.load(stored_profile(opened), chosen, cell, speed)
        plan = replace(plan, tighter=list(_other_limits(opened, cell)))
        check_profile(plan.profile, plan.limits())
        watching = default_viewers(plan) if viewers is None else list(viewers)
        with started(controller, plan.profile, cell, opened) as own:
            watching += own.viewers if own else []
            resumption = _Resumption(opened, plan, progress, named, force, watching)
            return run_and_report(plan, resumption.prepare, report=report, own=own)


def session_bench(session: Session, bench: BenchSource | None) -> Bench:
    if bench is None and not session.has_text("bench.toml"):
        raise InputError(f"{session.folder} is a replay, which drove no bench. Replay it again.")
    loaded = load_bench(session.folder / "bench.toml" if bench is None else bench)
    if bench is None and loaded.file.daq and (code := loaded.file.daq.user_code):
        raise InputError(
            f"The bench of {session.folder} takes its samples from {code[0]}, and a session never "
            "runs code by itself.\nName your bench file again, with --bench."
        )
    return loaded


def _other_limits(session: Session, cell: Cell) -> Iterator[tuple[object, str]]:
    """The session's own, and those now in the files from which it was started."""
    yield load_bench_limits(session.folder / "bench.toml"), "[limits] of the session's bench.toml"
    files = dict(session.manifest.get("files", {}))
    if "files" not in session.manifest:  # Release 1.0.0 kept only the command line.
        files = {flag.removeprefix("--"): x for flag, x in pairwise(session.manifest["command"])}
    if (
        Path(path := files.get("cell", "")).is_file()
        and (edited := load_cell(path)).name == cell.name
    ):
        yield edited, path
    if Path(path := files.get("bench", "")).is_file():
        yield load_bench_limits(Path(path)), f"[limits] of {path}"


def _resumable(folder: str | Path) -> Session:
    session = open_session(folder)
    if session.manifest.get("source") == "replay":
        raise InputError(f"{folder} is a replay, which cannot be resumed. Replay it again.")
    if session.manifest.get("outcome") == "completed":
        raise InputError(
            f"{folder} ran to its end, so there is nothing to resume. Start a new run."
        )
    return session


def _where_it_stopped(bench: Bench, cell: Cell, progress: ResumePoint, session: Session) -> Bench:
    """A run's own simulator ended with it, so the new one starts at the last true state."""
    fraction, simulation = progress.last.get("true_charge_fraction"), bench.file.simulation
    if simulation is None or fraction is None:
        return bench
    circuit = Circuit.from_cell(bench.simulated_cell or cell)
    soc = float(circuit.convert(fraction, "charge-absolute", cell.soc_definition))
    if simulation.fades:
        cycles = simulation.initial_cycles + _true_cycles(session)
        simulation = simulation.model_copy(update={"initial_cycles": cycles})
    return bench.simulating(simulation, initial_soc=soc)


def _true_cycles(session: Session) -> float:
    travelled, before = 0.0, np.empty(0)
    for block in session.blocks("samples", columns=["true_charge_fraction"]):
        fraction = np.append(before, block["true_charge_fraction"])
        travelled, before = travelled + float(np.nansum(abs(np.diff(fraction)))), fraction[-1:]
    return travelled / 2


@dataclass(frozen=True)
class _Resumption:
    session: Session
    plan: Plan
    progress: ResumePoint
    estimators: tuple[Item, ...]
    force: bool
    viewers: list[Viewer]

    def prepare(self, ready: ReadyBench) -> Callable[[], OpenSession]:
        session, plan = self.session, self.plan
        if ready.hardware.simulated == (session.manifest["source"] == "live"):
            raise InputError(
                f"One session cannot mix a real and a simulated cell.\nResume {session.folder} on "
                "the kind of bench that it began on."
            )
        sequencer = plan.sequencer(ready.levels)
        warnings = [*plan.warnings(ready), *self._restore(sequencer, ready)]
        live = not ready.hardware.virtual
        comparison = Comparison.from_session(session, live=live, estimators=self.estimators)
        last_s = self.progress.last.get("time_s", 0.0)
        soc = self._soc_tracker(comparison, ready, last_s)
        comparison.warm_up()

        def open_session() -> OpenSession:
            with writing(session.folder, _ELSEWHERE):
                writer = SessionWriter.reopen(session.folder)
                writer.update(notes=list(dict.fromkeys([*writer.manifest["notes"], *warnings])))
                recorder = Recorder(writer, comparison, self.viewers)
                recorder.catch_up(session, self.progress.last.get("time_s", -math.inf))
            return OpenSession(writer, comparison, recorder, sequencer, soc, warnings, last_s)

        return open_session

    def _soc_tracker(self, comparison: Comparison, ready: ReadyBench, last_s: float) -> SocTracker:
        """It goes on from the checkpoint's SoC. Without one, it counts the whole log again."""
        point = self.progress
        saved = point.soc if point.soc is not None and -1 <= point.soc <= 1.5 else None
        soc = SocTracker(
            self.plan.profile,
            self.plan.cell,
            definition=comparison.definition,
            initial_soc=comparison.options.reference_soc if saved is None else saved,
            gaps_after_s=[*comparison.describe()["gaps_after_s"], last_s],
        )
        first_row, from_s = (
            (0, -math.inf) if saved is None else (point.first_row, point.checkpoint_s)
        )
        for block in self.session.blocks("samples", first_row=first_row) if soc.is_needed else ():
            block["time_s"] = np.maximum(block["time_s"], from_s)  # No charge flows before it.
            soc.take(block, ready.baseline.current_offset_a)
        return soc

    def _restore(self, sequencer: Sequencer, ready: ReadyBench) -> list[str]:
        point = self.progress
        if point.position is None or not point.last:
            return []
        gap = assess_gap(point, self.plan.cell, ready, force=self.force)
        gap_ah = gap.charge_c / SECONDS_PER_HOUR
        sequencer.restore(point.position)
        sequencer.credit(
            point.duration_s + (gap.charge_c / point.flowing_a if gap.charge_c else 0.0),
            point.charge_ah + gap_ah,
            point.energy_wh + gap_ah * point.last["voltage_v"],
        )
        return gap.warnings
