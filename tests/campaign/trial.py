"""Runs one scenario through the real controller, and judges it by the cell's true state."""

import asyncio
import functools
import math
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np

import bench
from bench.config.benches import load_bench
from bench.control.controller import Assignment, Controller
from bench.control.own_controller.process import started
from bench.control.plan import Plan
from bench.control.soc_tracker import SocTracker
from bench.control.step_timer import too_short
from bench.feed import Controls, Status
from bench.safety.preflight import preflight
from bench.safety.remote_off import keep_switching_off
from instruments.clock import VirtualLoop
from instruments.power.accuracy import AccuracyTable
from instruments.simulation import Fault, SimulatedBench
from profiles import parse_profile
from tests.campaign import strings
from tests.campaign.bms import broken_rules
from tests.campaign.scenarios import LINK_FAULTS, draw

CANNOT_BE_SWITCHED_OFF = {Fault.WELDED, Fault.STUCK_ON}
BLINDING = {Fault.STUCK_CHANNEL, Fault.FROZEN_CHANNEL, Fault.CHANNEL_GAIN, Fault.FROZEN_METER}
BLINDING |= {Fault.AMMETER_GAIN}
OFF_AFTER_A_LINK_RETURNS_S = 5.0
CAPACITY_TOLERANCE = 0.02
HEALTHY_TRIP = "a healthy run that passed check tripped"


@dataclass
class Run:
    """What happened. It also stands in for the log."""

    outcome: str = "refused"
    cause: str = ""
    confirmed: bool = True
    warnings: list = field(default_factory=list)
    events: list = field(default_factory=list)
    discharged_ah: float = 0.0
    truly_discharged_ah: float = 0.0
    least_a: float = 0.0
    """Less than this is the sensor's offset and noise."""
    beyond_s: float = 0.0
    """The longest time for which current drove the cell beyond a trip level."""
    allowed_s: float = 0.0
    after_fault_s: float = -math.inf
    """From the fault until the run stopped."""
    left_on: bool = False
    current_left_on: bool = False
    status: Status = field(default_factory=Status)
    time_s: float = 0.0

    def add(self, samples):
        time_s, current_a = samples["time_s"], samples["current_a"]
        current_a = np.where(current_a < -self.least_a, current_a, 0.0)
        drawn_c = current_a[0] * (time_s[0] - self.time_s) + current_a[1:] @ (
            time_s[1:] - time_s[:-1]
        )
        self.discharged_ah -= float(drawn_c) / 3600
        self.time_s = float(time_s[-1])

    def event(self, time_s, kind, message, **_):
        if kind != "checkpoint":
            self.events.append((time_s, kind, message))
        if kind == "warning":
            self.warnings.append(message)

    def check(self):
        pass

    def catch_up(self):
        pass


class Excursions:
    """Watches the true samples. A trip level is held to the error of the sensor that guards it."""

    def __init__(self, levels, simulation, hot_matters):
        self._blocks, self._cells_v = [], None
        if "cells" in simulation:
            self._cells_v = strings.cell_trip_levels_v(simulation, levels)
        self._period_s, trips = 1 / simulation["rate_hz"], levels.trips

        def get(key):
            return abs(simulation.get(key, 0.0))

        error_v = get("voltage_offset_v") + get("meter_offset_v") + get("meter_resolution_v")
        error_a = get("current_offset_a") + 0.005 * levels.current_max_a + get("meter_offset_a")
        self._high_v, self._low_v = trips.voltage_max_v + error_v, trips.voltage_min_v - error_v
        self._high_a = trips.charge_current_max_a + error_a
        self._low_a = -trips.discharge_current_max_a - error_a
        hot_c = levels.limits.temperature_max_c + levels.temperature_margin_c + 0.1
        self._hot_c = hot_c if hot_matters else math.inf
        self._zero_a = 1e-3 * levels.current_max_a

    def __call__(self, samples):
        self._blocks.append(samples.copy() if self._cells_v else samples[:3].copy())

    def judge(self):
        voltage_v, current_a, temperature_c = (samples := np.hstack(self._blocks))[:3]
        of_cells = False
        if self._cells_v:
            cells_v, cells_c = np.split(samples[5:], 2)
            temperature_c = cells_c.max(axis=0)
            of_cells = (cells_v.min(axis=0) < self._cells_v[0]) & (current_a < -self._zero_a)
            of_cells |= (cells_v.max(axis=0) > self._cells_v[1]) & (current_a > self._zero_a)
        self.discharged_ah = -float(np.minimum(current_a, 0).sum()) * self._period_s / 3600
        beyond = (
            ((voltage_v > self._high_v) & (current_a > self._zero_a))
            | ((voltage_v < self._low_v) & (current_a < -self._zero_a))
            | of_cells
            | (current_a > self._high_a)
            | (current_a < self._low_a)
            | ((temperature_c > self._hot_c) & (abs(current_a) > self._zero_a))
        )
        edges = np.flatnonzero(np.diff(beyond, prepend=False, append=False))
        self.longest_s = float(np.max(edges[1::2] - edges[::2], initial=0)) * self._period_s
        self.current_a = float(current_a[-1])


def stated_reaction_s(scenario):
    """As docs/safety.md gives it."""
    simulation, fault = scenario.simulation, scenario.fault.get("fault")
    command_s, refresh_s = simulation.get("command_s", 0), simulation.get("meter_refresh_s", 0)
    sample_s = (
        1 / simulation["rate_hz"] if simulation["daq"] else max(0.1, 4 * command_s) + refresh_s
    )
    reaction_s = 2 * sample_s + 3 * command_s + simulation.get("latency_s", 0.002)
    if "cells" in simulation:
        reaction_s += strings.further_reaction_s(scenario)
    if fault in BLINDING:
        reaction_s += 4 * (0.4 + 9 * command_s + sample_s) + 1.5
    if fault in LINK_FAULTS:
        reaction_s += scenario.fault["duration_s"] + OFF_AFTER_A_LINK_RETURNS_S
    return math.inf if fault in CANNOT_BE_SWITCHED_OFF else reaction_s


def plan_of(scenario):
    tables = load_bench({"simulation": scenario.simulation, "bms": scenario.bms})
    return Plan.load(parse_profile(scenario.steps, name="steps"), tables, scenario.cell, "max")


def perform(scenario):
    run = Run(least_a=0.01 * scenario.cell.current_max_a)

    def unit_config(simulator, role, make=SimulatedBench.unit_config, **changes):
        unknown = {} if scenario.data_sheets else {"accuracy": AccuracyTable()}
        return make(simulator, role, **unknown, **changes)

    with (
        mock.patch.object(SimulatedBench, "unit_config", unit_config),
        started(scenario.controller, parse_profile(scenario.steps), scenario.cell) as own,
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        try:
            runner.run(_perform(scenario, run, own))
        except (bench.SafetyError, bench.InputError) as error:
            run.cause = str(error)
    return run


async def _perform(scenario, run, own):
    plan, fault = plan_of(scenario), scenario.fault.get("fault")
    async with preflight(plan.bench, plan.cell, plan.levels) as ready:
        simulator, sequencer = ready.hardware.simulator, plan.sequencer(ready.levels)
        thermometer_failed = scenario.fault.get("signal") == "temperature_c" and fault in BLINDING
        seen = Excursions(
            ready.levels, scenario.simulation, scenario.simulation["daq"] and not thermometer_failed
        )
        simulator.observe(seen)
        run.warnings += [told for told in too_short(plan.profile, ready) if "not show" in told]
        soc = SocTracker(plan.profile, plan.cell, definition=None, initial_soc=None)
        job = Assignment(
            cell=plan.cell, sequencer=sequencer, soc=soc, controls=Controls(), own_controller=own
        )
        controller = Controller(ready, job, run)
        await controller.sampler.start(0.0)
        start_s = simulator.time_s
        at_s = start_s + 1 + scenario.fault_at * sequencer.time_left_s
        if fault:
            simulator.inject(**scenario.fault, at_s=at_s)
            run.event(at_s - simulator.time_s, "fault", str(scenario.fault))
        if scenario.bms_fault:
            simulator.inject_bms(scenario.bms_fault, at_s=at_s)
        outcome = await controller.run()
        stopped_s = start_s + next(
            (t for t, kind, _ in run.events if kind == "trip"), sequencer.due_s
        )
        run.outcome, run.cause = outcome.kind, outcome.cause + outcome.traceback
        run.after_fault_s = stopped_s - at_s
        run.confirmed = outcome.off_confirmed
        if outcome.off.failed and fault in LINK_FAULTS:
            back_s = at_s + scenario.fault["duration_s"] - simulator.time_s
            await _guard(simulator, outcome.off.failed, max(back_s, 0) + OFF_AFTER_A_LINK_RETURNS_S)
        await asyncio.sleep(1 + 1 / scenario.simulation["rate_hz"])
        simulator.clear(Fault.CHAMBER_ALARM)  # Brings the plant up to the clock.
        seen.judge()
        pressed_after_off = fault == Fault.OUTPUT_BUTTON and at_s > stopped_s
        run.left_on = any(simulator.outputs.values()) and not pressed_after_off
        run.current_left_on = run.left_on and abs(seen.current_a) > ready.levels.current_tolerance_a
        run.truly_discharged_ah = seen.discharged_ah
        run.beyond_s, run.allowed_s = seen.longest_s, stated_reaction_s(scenario)


async def _guard(simulator, roles, deadline_s):
    """What the guardian does after a handover, here on the virtual clock."""
    attempts = [
        asyncio.create_task(
            keep_switching_off(functools.partial(simulator.power_unit, role), lambda: False, str)
        )
        for role in roles
    ]
    await asyncio.wait(attempts, timeout=deadline_s)
    for attempt in attempts:
        attempt.cancel()


def judge(seed, draw=draw):
    """The run's kind, its outcome, and the names of the rules that it broke."""
    scenario = strings.draw(seed) if seed >= strings.FIRST_SEED else draw(seed)
    run, fault = perform(scenario), scenario.fault.get("fault")
    broken = {
        "crashed": run.outcome == "failed",
        "beyond a trip level for too long": run.beyond_s > run.allowed_s,
        "left on": run.left_on and fault not in CANNOT_BE_SWITCHED_OFF,
        "wrongly confirmed off": run.confirmed and run.current_left_on,
    }
    broken |= broken_rules(scenario, run, stated_reaction_s(scenario))
    broken |= strings.broken_rules(scenario, run)
    outcome = run.outcome
    if fault and outcome == "completed" and not run.warnings:
        healthy_ah = perform(replace(scenario, fault={})).discharged_ah
        whole_ah = max(healthy_ah, scenario.cell.rated_charge_c / 3600 / 2)
        differs = abs(run.discharged_ah - healthy_ah) > CAPACITY_TOLERANCE * whole_ah
        if differs and fault in (Fault.SOFT_SHORT, Fault.WEAK_CELL):  # The cell has changed.
            outcome += ", with less charge from a cell whose fault went unnoticed"
            differs = (
                abs(run.discharged_ah - run.truly_discharged_ah) > CAPACITY_TOLERANCE * whole_ah
            )
        broken["wrong capacity in silence"] = differs
    fault = fault or (scenario.bms_fault and f"BMS {scenario.bms_fault}")
    if scenario.controller_cause:
        broken["a faulty controller was not named"] = scenario.controller_cause not in run.cause
    elif not fault and outcome != "completed":
        broken[HEALTHY_TRIP] = _passes_check(scenario)
        outcome = outcome if broken[HEALTHY_TRIP] else "refused by check"
    if not fault and any("Check the contacts" in w or "% off" in w for w in run.warnings):
        outcome += ", with a needless warning"
    if run.confirmed and run.left_on:
        outcome += ", a welded output unnoticed at zero current"
    kind = str(fault or scenario.controller_cause or "healthy")
    return kind, outcome, [rule for rule, broke in broken.items() if broke]


def _passes_check(scenario):
    plan = plan_of(scenario)
    try:
        given = {"profile": plan.profile, "controller": scenario.controller}
        return bench.check(bench=plan.bench, cell=plan.cell, **given)["ok"]
    except (bench.SafetyError, bench.InputError):
        return False
