"""The control loop: samples, checks, the profile's next demand, a set-point."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.concurrency import until_one_ends
from bench.control.chamber import ChamberControl
from bench.control.outputs import Outputs
from bench.control.own_controller.process import OwnController
from bench.control.own_controller.steering import Steering
from bench.control.profile_runner import ProfileRunner
from bench.control.regulator import Regulator, holds_voltage
from bench.control.sampler import Sampler, Sink
from bench.control.soc_tracker import SocTracker
from bench.control.step_timer import StepTimer
from bench.control.timing import TickTiming
from bench.control.virtual_clock import VirtualClock
from bench.control.voltage_trim import VoltageTrim
from bench.feed import Controls
from bench.safety.faults import SensorFault
from bench.safety.monitors import MONITORS
from bench.safety.monitors.bms import BmsMonitor
from bench.safety.monitors.instruments import POLL_S, InstrumentMonitor
from bench.safety.monitors.limits import LimitMonitor
from bench.safety.outcome import RunOutcome
from bench.safety.preflight import ReadyBench
from bench.safety.readings import Reading, Setpoint
from bench.safety.shutdown import shut_down
from bench.safety.state import BenchState
from estimators import Cell
from instruments import Block, InstrumentError, PowerUnit
from instruments.daq.samples import Floats
from profiles import Demand, Sequencer

_SUPERVISE_S = 0.02
_STATUS_S = 0.1
_CHAMBER_POLL_S = 1.0
_OVERRUN_TICKS = 2
_POLL_SPACING = 4  # times a query: a slow unit's link is left free for commands and samples
_AN_INSTANT_S = 1e-6


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """What the controller is to do, and who may end it."""

    cell: Cell
    sequencer: Sequencer
    soc: SocTracker
    controls: Controls
    speed: float = math.inf
    """Of a virtual clock."""
    supervisors: Sequence[Callable[[], None]] = ()
    """Each is called many times a second, and ends the run by raising."""
    own_controller: OwnController | None = None


class Controller:
    def __init__(self, ready: ReadyBench, job: Assignment, sink: Sink) -> None:
        hardware, levels, baseline = ready.hardware, ready.levels, ready.baseline
        self._hardware, self._job, self._sink = hardware, job, sink
        self.sampler = sampler = Sampler(hardware, levels.control.tick_s, baseline, sink)
        self.timing = TickTiming(None if hardware.virtual else sampler.tick_s)
        self._outputs = outputs = Outputs(
            hardware.units,
            ready.write_s,
            tell=lambda told: sink.event(sampler.latest.time_s, "command", told),
            now_s=sampler.now_s,
            latest=lambda: sampler.latest,
            is_zero=lambda reading: state.is_zero(reading),
        )
        self._at_rest = Setpoint(0.0, levels.compliance_v(1)) if hardware.source_meter else None
        outputs.active = hardware.source_meter
        outputs.wanted = outputs.applied = self._at_rest
        self._state = state = BenchState(hardware, job.cell, levels, baseline, outputs, self._warn)
        self._instruments = InstrumentMonitor(state, sampler.now_s)
        self._bms = BmsMonitor(state)
        monitors = [monitor(state).check for monitor in MONITORS]
        self._checks = [self._bms.check, *monitors, self._instruments.check]
        self._before_charging = LimitMonitor(state).check_charging_temperature
        self._runner = ProfileRunner(job.sequencer, job.controls, sink, state)
        self._timer = StepTimer(state, outputs)
        self._regulator, self._trim = Regulator(state), VoltageTrim(state)
        chamber = hardware.chamber
        self._chamber = chamber and ChamberControl(chamber, lambda: sampler.latest.time_s)
        self._clock = VirtualClock(state, job.speed) if hardware.virtual else None
        self._demand, self._demand_since_s = Demand(), 0.0
        self._timed_step: int | None = None
        """The step whose start the timer is looking for."""
        self._status_due_s, self._shown_stage = 0.0, (0, False)
        self._steering = job.own_controller and Steering(
            job.own_controller, job.sequencer, state, outputs, self._command
        )

    @property
    def setpoint(self) -> Setpoint | None:
        """The one last asked of the power units."""
        return self._outputs.wanted

    async def run(self) -> RunOutcome:
        """Run the profile. However that ends, switch off, and say how it went."""
        outcome, cause = RunOutcome(), None
        try:
            await until_one_ends(*self._tasks())
        except BaseException as error:
            outcome, cause = RunOutcome.by(error), error
        ended_s = self.sampler.latest.time_s
        good_s = self._state.previous.time_s if isinstance(cause, SensorFault) else None
        interrupted_a = self._bms.interrupted_a(cause)
        report = await shut_down(
            self._state, self._sample_at_rest, cause, self._timer.longest_delay_s
        )
        if interrupted_a is not None and report.confirmed:
            outcome = replace(
                outcome, cause=await self._bms.explained(outcome.cause, interrupted_a)
            )
        outcome = outcome.after(report)
        if self._chamber:
            try:
                await self._chamber.release()
            except InstrumentError as error:
                outcome = outcome.also(str(error))
        self._runner.conclude(outcome, ended_s, good_s, self.sampler.latest.time_s)
        shown = "off" if report.confirmed else "NOT CONFIRMED OFF"
        with contextlib.suppress(Exception):  # What failed in the loop may fail here again.
            self._publish_status(dict.fromkeys(self._hardware.units, shown))
        return outcome

    def _tasks(self) -> list[Coroutine[Any, Any, None]]:
        """A fault found by any of them ends them all at once, even in the middle of a read."""
        tasks = [self._sample_and_steer(), self._outputs.serve()]
        tasks += [self._poll_unit(unit) for unit in self._hardware.units.values()]
        if self._chamber:
            tasks.append(self._poll_chamber(self._chamber))
        if self._steering:
            tasks.append(self._steering.serve())
        return tasks if self._clock else [*tasks, self._supervise_continually()]

    async def _sample_and_steer(self) -> None:
        sampler, sequencer = self.sampler, self._job.sequencer
        while not (
            sequencer.done and self._outputs.settled and sampler.now_s() >= sequencer.due_s - 1e-6
        ):
            block_s = await self._virtual_block_s(self._clock) if self._clock else sampler.tick_s
            self._tick(await sampler.read(block_s))

    async def _virtual_block_s(self, clock: VirtualClock) -> float:
        state, reading = self._state, self.sampler.latest
        self._supervise()
        self._sink.catch_up()
        clock.keep_pace(reading)
        if not self._outputs.settled:
            await asyncio.sleep(_AN_INSTANT_S)  # Instant units have then taken the set-point.
            self._job.sequencer.respond(*self._timer.response(0.0))
        block_s, horizon_s = self.sampler.tick_s, self._runner.horizon_s(reading.time_s)
        if self._steering:
            horizon_s = min(horizon_s, self._steering.horizon_s)
        if self._outputs.settled and not state.watchful:
            block_s = clock.block_s(
                horizon_s,
                reading.time_s - self._demand_since_s,
                state.current_a if state.commanded_a else 0.0,
                self._regulator.in_software,
            )
        clock.ticked(block_s, horizon_s, self._instruments.suspicious or bool(state.suspect))
        return block_s

    async def _poll_unit(self, unit: PowerUnit) -> None:
        while True:
            await self._instruments.poll(unit)
            await asyncio.sleep(max(POLL_S, _POLL_SPACING * unit.command_s))
            if self._clock:
                await self._clock.until_poll(every_tick=False)

    async def _poll_chamber(self, chamber: ChamberControl) -> None:
        while True:
            await chamber.poll()
            await asyncio.sleep(_CHAMBER_POLL_S)
            if self._clock:
                await self._clock.until_poll(every_tick=True)
                while not (chamber.settling or chamber.is_stale or self._clock.hurried):
                    await self._clock.until_poll(every_tick=True)

    async def _supervise_continually(self) -> None:
        while True:
            self._supervise()
            await asyncio.sleep(_SUPERVISE_S)

    def _supervise(self) -> None:
        for supervisor in (*self._job.supervisors, self._runner.check, self._sink.check):
            supervisor()
        # Here and not in the tick, where a set-point would wait for it.
        stage = self._job.sequencer.step_number, self._runner.running
        if (wall_s := time.perf_counter()) >= self._status_due_s or stage != self._shown_stage:
            self._status_due_s, self._shown_stage = wall_s + _STATUS_S, stage
            self._publish_status(self._outputs.states())

    def _tick(self, block: Block) -> None:
        began_s, state = time.perf_counter(), self._state
        block = self.sampler.on_session_clock(block)
        if (effect_s := self._timer.began_s(block)) is not None:
            self._runner.begin(effect_s)
        self._log(block, self._commanded_a(block))
        reading = self.sampler.latest
        state.take(reading, self._outputs.changed_s + self._timer.longest_delay_s)
        state.chamber_moving = bool(self._chamber and self._chamber.moving)
        for check in self._checks:
            check()
        self._steer(block, reading)
        late = reading.samples > _OVERRUN_TICKS * self.sampler.tick_samples
        self.timing.add(time.perf_counter() - began_s, overran=late)

    def _steer(self, block: Block, reading: Reading) -> None:
        state, chamber, sequencer = self._state, self._chamber, self._job.sequencer
        if self._job.soc.is_needed:
            self._job.soc.take(block.columns(), state.baseline.current_offset_a)
        now_s = self.sampler.now_s()
        sequencer.respond(*self._timer.response(now_s - reading.time_s))
        demand = self._runner.demand(block, self._job.soc.soc, not chamber or chamber.stable)
        self._command(demand)
        step = sequencer.step_number if sequencer.pending and self._runner.running else None
        if step is not None and step != self._timed_step:
            if self._outputs.settled:  # Nothing has to change.
                self._runner.begin(max(sequencer.due_s, reading.time_s))
            else:
                self._timer.asked(now_s, self._regulator.may_be_limited)
        self._timed_step = step if sequencer.pending else None
        if self._regulator.short_of_demand:
            self._runner.warn_once("is held back by the current or power limit.", reading.time_s)
        if self._steering:
            self._steering.tick(running=self._runner.running)

    def _command(self, demand: Demand) -> None:
        state, chamber, sequencer = self._state, self._chamber, self._job.sequencer
        if demand != self._demand:
            self._demand, self._demand_since_s = demand, state.reading.time_s
            state.holding = holds_voltage(demand)
        if chamber and demand.chamber_c is not None:
            chamber.wanted_c = demand.chamber_c
        setpoint = self._trim.apply(self._bms.limited(self._regulator.setpoint(demand)))
        if setpoint and setpoint.current_a > 0 >= state.highest_a and state.limits.has_temperature:
            self._before_charging()
        self._outputs.request(setpoint or self._at_rest, sequencer.due_s - self._timer.delay_s)

    def _commanded_a(self, block: Block) -> Floats | float:
        """While a supply holds the voltage no current is commanded: the measured one stands in."""
        setpoint, levels = self._outputs.applied, self._state.levels
        if setpoint and self._state.holding and setpoint.current_a > 0:
            tapering = block.current_a < setpoint.current_a - self._state.error_a
            near = block.voltage_v > setpoint.voltage_limit_v - levels.agreement_v
            limited = near | self._state.at_voltage_limit
            return np.where(tapering & limited, block.current_a, setpoint.current_a)
        return self._state.commanded_a

    async def _sample_at_rest(self) -> Reading:
        block = await self.sampler.read(self.sampler.tick_s)
        self._log(self.sampler.on_session_clock(block), 0.0)
        return self.sampler.latest

    def _log(self, block: Block, commanded_a: Floats | float) -> None:
        ambient = {"ambient_temperature_c": self._chamber.temperature_c} if self._chamber else {}
        step = self._runner.steps_at(block.time_s)
        self.sampler.take(block, commanded_current_a=commanded_a, step=step, **ambient)

    def _warn(self, message: str) -> None:
        self._sink.event(self.sampler.latest.time_s, "warning", message, note=True)

    def _publish_status(self, instruments: dict[str, str]) -> None:
        left_s = self._job.sequencer.time_left_s
        if self._clock:
            left_s = self._clock.wall_s(left_s, self.sampler.latest)
        if self._chamber:
            instruments["chamber"] = f"{self._chamber.temperature_c:.1f} °C"
        self._sink.status = self._runner.status(left_s, instruments, self.timing.summary())
