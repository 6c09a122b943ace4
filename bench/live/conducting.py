"""One stretch of a session, new or resumed: from claiming the bench to writing the report."""

import asyncio
import contextlib
import logging
import math
import os
import shutil
from collections.abc import Callable, Iterator
from concurrent import futures
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bench.comparing.comparison import Comparison
from bench.comparing.recorder import Recorder
from bench.errors import Interrupted, SafetyError
from bench.feed import Controls, RunInfo, Viewer
from bench.live.claims import StopRequest, claimed
from bench.live.controller import Controller, Task
from bench.live.disk_space import session_bytes, space_warnings
from bench.live.endings import Ending, Stop
from bench.live.guardian.handle import Guardian
from bench.live.guardian.orders import Orders
from bench.live.journal import Journal
from bench.live.plan import Plan
from bench.live.readying import ReadyBench, readied
from bench.live.soc_tracker import SocTracker
from bench.live.switching_off import switch_off
from bench.live.threads import (
    Interruption,
    in_background,
    noting_signals,
    responsive_interpreter,
    run_to_end,
)
from bench.live.wire_trace import WireTrace
from bench.result import Result
from logs import SessionWriter
from profiles import Sequencer

_OPEN_S = 60.0

_log = logging.getLogger("cellbench")


@dataclass(frozen=True)
class Opening:
    """An open session, with everything compiled and restored."""

    writer: SessionWriter
    comparison: Comparison
    recorder: Recorder
    sequencer: Sequencer
    soc: SocTracker
    warnings: list[str]
    resumes_after_s: float | None = None
    """The time of the last sample, if the session has any."""


Preparation = Callable[[ReadyBench], Callable[[], Opening]]
"""Does the slow work that writes nothing, and may be abandoned. Returns what opens the session."""


def default_viewers(plan: Plan) -> list[Viewer]:
    if plan.bench.file.mqtt is None:
        return []
    from bench.mqtt.publisher import MqttViewer

    return [MqttViewer(plan.bench.file.mqtt)]


def conduct(plan: Plan, prepare: Preparation, *, report: bool) -> Result:
    """`prepare` is called on another thread, once the bench has passed its checks."""
    with noting_signals() as interruption, contextlib.ExitStack() as claims:
        stretch = _Stretch(plan, prepare, interruption, claims)
        try:
            run_to_end(stretch.drive())
        except BaseException as error:
            if stretch.ending is None:
                stretch.withdraw(Ending.by(error))
                if isinstance(error, Stop):
                    raise KeyboardInterrupt from None
                raise
            stretch.ending = stretch.ending.also(f"The bench was not closed in order: {error}")
        folder = stretch.close()
    try:
        if report:
            _write_report(folder)
    except KeyboardInterrupt:
        raise Interrupted(Result(folder)) from None
    if interruption.signal_name:
        raise Interrupted(Result(folder))
    return Result(folder)


def _write_report(folder: Path) -> None:
    """Its failure must not hide how the run ended."""
    from bench.reports.session import report

    try:
        report(folder)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        _log.warning("No report was written (%s). Try cellbench report %s.", cause, folder)


class _Stretch:
    def __init__(
        self,
        plan: Plan,
        prepare: Preparation,
        interruption: Interruption,
        claims: contextlib.ExitStack,
    ) -> None:
        self._plan, self._prepare = plan, prepare
        self._interruption, self._claims = interruption, claims
        self._trace = WireTrace() if plan.bench.file.control.wire_trace else None
        self._controls = Controls()
        self._stop_request = StopRequest(plan.bench.resources)
        self._opened: futures.Future[Opening] | None = None
        self._opening: Opening | None = None
        self._journal: Journal | None = None
        self._timing: dict[str, float] = {}
        self.ending: Ending | None = None
        """None for as long as nothing can have been switched on."""

    async def drive(self) -> None:
        plan, virtual = self._plan, self._plan.speed is not None
        readying = readied(plan.bench, plan.cell, plan.envelope, virtual=virtual, trace=self._trace)
        async with readying as ready:
            with self._guardian() as guardian:
                if guardian:
                    starting = in_background(guardian.wait_until_ready, "preparation")
                    await ready.idle_during(starting, self._check_for_stop)
                preparing = in_background(lambda: self._prepare(ready), "preparation")
                open_session = await ready.idle_during(preparing, self._check_for_stop)
                self._opened = in_background(lambda: self._open(ready, open_session), "opening")
                opening = await ready.idle_during(self._opened, self._check_for_stop)
                if guardian:
                    guardian.name_session(opening.writer.folder)
                with responsive_interpreter():
                    await self._control(ready, opening, guardian)

    def withdraw(self, ending: Ending) -> None:
        """A run that never began leaves no folder, and a resumed session keeps its outcome."""
        if self._opened:
            futures.wait([self._opened], _OPEN_S)
        if self._opening:
            if self._journal:
                with _noting_failure():
                    self._journal.close()
            _finish(self._opening, ending)
            if self._opening.resumes_after_s is None:
                shutil.rmtree(self._opening.writer.folder, ignore_errors=True)

    def close(self) -> Path:
        """Finish the log and the scores. The outcome is told whatever else fails."""
        assert self._opening
        assert self._journal
        assert self.ending
        writer, ending = self._opening.writer, self.ending
        if not ending.off_confirmed:
            _log.critical(ending.cause)  # Now: scoring a long session takes minutes.
        with _noting_failure() as failure:
            self._journal.close()
        ending = ending.also(self._journal.problem or "".join(failure))
        try:
            writer.update(
                outcome=ending.outcome,
                cause=ending.cause,
                outputs_off_confirmed=ending.off_confirmed,
                timing=self._timing,
            )
        except OSError as error:
            off = "The outputs are off. " if ending.off_confirmed else ""
            lost = f"{off}The outcome cannot be recorded in {writer.folder}: {error.strerror}."
            raise SafetyError(ending.also(lost).cause) from error
        finally:
            _finish(self._opening, ending)
        return writer.folder

    def _open(self, ready: ReadyBench, open_session: Callable[[], Opening]) -> Opening:
        self._opening = opening = open_session()
        writer, comparison = opening.writer, opening.comparison
        if opening.resumes_after_s is None:
            self._claims.enter_context(claimed([str(writer.folder.resolve())]))
        unprotected = [] if ready.hardware.truth else ready.caveats
        writer.update(notes=list(dict.fromkeys([*writer.manifest["notes"], *unprotected])))
        info = RunInfo(
            bench_name=self._plan.bench.name,
            cell_name=self._plan.cell.name,
            profile_name=writer.manifest["profile_name"],
            session=writer.folder,
            source=writer.manifest["source"],
            estimators=comparison.labels,
            reference=comparison.reference_name,
            soc_definition=comparison.definition,
            limits=ready.envelope.shown(),
            external=comparison.options.external,
        )
        needed_bytes = session_bytes(
            opening.sequencer.time_left_s, ready.hardware, len(comparison.labels)
        )
        opening.warnings.extend([*unprotected, *space_warnings(writer.folder, needed_bytes)])
        opening.recorder.start(info, self._controls)
        return opening

    async def _control(
        self, ready: ReadyBench, opening: Opening, guardian: Guardian | None
    ) -> None:
        self._journal = journal = Journal(opening.writer, opening.recorder, self._trace)
        task = Task(
            envelope=ready.envelope,
            baseline=ready.baseline,
            sequencer=opening.sequencer,
            soc=opening.soc,
            controls=self._controls,
            speed=self._plan.speed or math.inf,
            supervisors=[self._check_for_stop, *([guardian.check] if guardian else [])],
        )
        controller = Controller(ready.hardware, task, journal)
        start_s = await _start_clock(controller, opening, journal)
        for warning in opening.warnings:
            journal.event(start_s, "warning", warning)
        beating = asyncio.create_task(guardian.beat()) if guardian else None
        try:
            self.ending = await controller.run()
        except BaseException as error:  # A bug in the controller's own way out.
            self.ending = Ending.by(error).after(await switch_off(ready.hardware.units.values()))
        finally:
            self._timing = controller.timing.summary()
            if beating:
                beating.cancel()

    @contextlib.contextmanager
    def _guardian(self) -> Iterator[Guardian | None]:
        bench = self._plan.bench
        if bench.simulated:  # Its simulator lives in this process, and would die with it.
            yield None
            return
        uses_chamber = any(
            getattr(n, "chamber_c", None) is not None for n in self._plan.profile.lines()
        )
        chamber = bench.file.chamber if uses_chamber else None
        guardian = Guardian(
            Orders(controller_pid=os.getpid(), units=bench.wirings, chamber=chamber)
        )
        try:
            yield guardian
        finally:
            guardian.dismiss()

    def _check_for_stop(self) -> None:
        if name := self._interruption.signal_name:
            raise Stop("interrupted", f"Interrupted by {name}.")
        if self._stop_request.made:
            raise Stop("stopped", "Stopped by cellbench off.")


async def _start_clock(controller: Controller, opening: Opening, journal: Journal) -> float:
    """A new session starts at 0. A resumed one keeps its clock, so the gap has its true length."""
    writer, last_s = opening.writer, opening.resumes_after_s
    if last_s is None:
        await controller.sampler.start(0.0)
        writer.update(started_utc=datetime.now(UTC).isoformat(timespec="milliseconds"))
        return 0.0
    elapsed = datetime.now(UTC) - datetime.fromisoformat(writer.manifest["started_utc"])
    start_s = round(max(elapsed / timedelta(seconds=1), last_s + 1), 3)
    await controller.sampler.start(start_s)
    writer.update(outcome="running", cause="", outputs_off_confirmed=None)
    message = f"Resumed after {start_s - last_s:.1f} s without samples"
    journal.event(start_s, "gap", message, from_s=last_s, to_s=start_s)
    return start_s


def _finish(opening: Opening, ending: Ending) -> None:
    """Close the viewers, the estimators and the files."""
    writer = opening.writer
    with _noting_failure() as failure:
        try:
            opening.recorder.finish(ending.outcome, ending.cause)
        finally:
            writer.close()
    if failure:
        with contextlib.suppress(OSError):
            writer.update(notes=[*writer.manifest.get("notes", ()), *failure])


@contextlib.contextmanager
def _noting_failure() -> Iterator[list[str]]:
    failure: list[str] = []
    try:
        yield failure
    except Exception as error:
        failure.append(f"The session could not be closed in order: {type(error).__name__}: {error}")
