"""Runs short profiles as any run does: after a preflight, under the monitors and a guardian."""

import asyncio
import contextlib
import os
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from dataclasses import replace
from typing import Any

from bench.concurrency import in_background
from bench.config.benches import Bench
from bench.control.controller import Assignment, Controller
from bench.control.plan import Plan
from bench.control.soc_tracker import SocTracker
from bench.feed import Controls
from bench.safety.guardian.client import Guardian
from bench.safety.guardian.protocol import GuardianConfig, Handover
from bench.safety.outcome import RunOutcome
from bench.safety.preflight import ReadyBench, hand_back, preflight
from bench.safety.shutdown import OffReport, send_off
from bench.workflows.commission.recording import Recording
from estimators import Circuit
from instruments.clock import current_clock, is_virtual
from profiles import check_profile, parse_profile

Experiment = Callable[[Recording, Controls], Coroutine[Any, Any, None]]
"""Runs beside the controller, and is cancelled when that ends."""


class LockedBench(Bench):
    """Commissioning holds the locks throughout, so that nothing gets in between its runs."""

    @property
    def resources(self) -> list[str]:
        return []


class Runner:
    """Make it inside the event loop, and close it whatever happens."""

    def __init__(self, plan: Plan, check_stop: Callable[[], None]) -> None:
        bench = plan.bench
        self.plan, self.check_stop = replace(plan, bench=LockedBench(**vars(bench))), check_stop
        self.wire: list[tuple[float, str, str, str]] = []
        self.charge_c = 0.0
        self.off = OffReport()
        """Of the latest switch-off."""
        self.guardian = None
        if not bench.simulated:  # Otherwise the instruments would die with this process.
            self.guardian = Guardian(
                GuardianConfig(
                    controller_pid=os.getpid(),
                    units=bench.wirings,
                    resources=tuple(bench.resources),
                )
            )
        self._clock = current_clock() if is_virtual() else time.time
        self._beating: asyncio.Task[None] | None = None
        self._has_run = False

    def trace(self, role: str, direction: str, text: str) -> None:
        self.wire.append((self._clock(), role, direction, text))

    @contextlib.asynccontextmanager
    async def ready(self) -> AsyncIterator[ReadyBench]:
        """Good for one `run`, which ends by handing the instruments back."""
        plan, self._has_run = self.plan, False
        self.check_stop()
        async with preflight(plan.bench, plan.cell, plan.levels, trace=self.trace) as ready:
            try:
                yield ready
            finally:
                # The preflight has switched it on, and the guardian must hear of a failed off.
                if (source_meter := ready.hardware.source_meter) and not self._has_run:
                    self.off = await send_off([source_meter])
            if not self._has_run:
                await hand_back(ready.hardware)

    async def run(
        self, ready: ReadyBench, steps: str, experiment: Experiment | None = None
    ) -> Recording:
        plan = replace(self.plan, profile=parse_profile(steps, name="commission"))
        check_profile(plan.profile, ready.levels.limits)
        guardian, recording, units = self.guardian, Recording(ready), ready.hardware.units.values()
        if guardian:
            starting = in_background(guardian.wait_until_ready, "start")
            await ready.idle_during(starting, self.check_stop)
        job = Assignment(
            cell=plan.cell,
            sequencer=plan.sequencer(ready.levels),
            soc=SocTracker(plan.profile, plan.cell, definition=None, initial_soc=None),
            controls=Controls(),
            supervisors=[self.check_stop, *([guardian.check] if guardian else [])],
        )
        controller = Controller(ready, job, recording)
        await controller.sampler.start(0.0)
        now_s = controller.sampler.now_s
        if guardian and not self._beating:
            self._beating = asyncio.create_task(guardian.beat())
        jobs = [recording.time_commands(controller)]
        jobs += [recording.read_meters(unit, now_s) for unit in units]
        jobs += [experiment(recording, job.controls)] if experiment else []
        tasks, self._has_run = [asyncio.create_task(each) for each in jobs], True
        try:
            recording.outcome = await controller.run()
        except BaseException as error:  # A bug in the controller's own way out.
            recording.outcome = RunOutcome.by(error).after(await send_off(units))
        self.off = recording.outcome.off
        for task in tasks:
            task.cancel()
        for ending in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(ending, Exception):
                raise ending
        self.charge_c += recording.charge_c
        self._keep_simulated_charge(recording.true_charge_fraction)
        return recording

    def _keep_simulated_charge(self, fraction: float | None) -> None:
        """Each preflight starts a new simulator, whose cell must be where this one was left."""
        bench, cell = self.plan.bench, self.plan.cell
        if bench.file.simulation and fraction is not None:
            circuit = Circuit.from_cell(bench.simulated_cell or cell)
            soc = float(circuit.convert(fraction, "charge-absolute", cell.soc_definition))
            bench = bench.simulating(bench.file.simulation, initial_soc=soc)
            self.plan = replace(self.plan, bench=bench)

    def close(self) -> None:
        """The guardian stays on if a unit could not be switched off."""
        if self._beating:
            self._beating.cancel()
        if self.guardian:
            if self.off.failed:
                problems = tuple(self.off.problems)
                self.guardian.hand_over(Handover(roles=tuple(self.off.failed), problems=problems))
            self.guardian.dismiss()
