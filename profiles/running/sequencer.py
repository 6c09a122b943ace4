"""Says what to do next, from a profile and the samples. It does no I/O and reads no clock."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from profiles.checks import check_profile
from profiles.errors import ProfileError, quoted
from profiles.limits import SECONDS_PER_HOUR, Limits
from profiles.running.active_step import ActiveStep, Termination
from profiles.running.capacities import Capacities
from profiles.running.controlled_step import ControlledStep
from profiles.running.forecast import Forecast
from profiles.running.position import Position
from profiles.running.readings import Block, Readings, Response, Totals, WorstCell
from profiles.running.terminations import expected_current_a
from profiles.steps import FALLING, Demand, Node, Profile, Step, about
from profiles.waveforms import Array

_MAX_SKIPS_PER_TICK = 20
# Shares of the voltage window: the drift in one reaction time, and the gap to a cut-off.
_FAST_DRIFT, _LARGE_GAP = 0.005, 0.03
_TIME_TOLERANCE, _LEAST_TIME_TOLERANCE_S = 0.1, 0.05


class Sequencer:
    """Runs a profile. Call `update` once a tick and apply the demand that it returns.

    `reaction_s` is the longest time from a sample until a decision that just missed it takes
    effect: one tick plus the instruments' latency. Cut-off voltages look that far ahead.
    The first step begins at the first update. A profile outside the limits raises ProfileError.
    """

    def __init__(self, profile: Profile, limits: Limits, *, reaction_s: float) -> None:
        if not 0 <= reaction_s < math.inf:
            raise ProfileError(f"reaction_s must be zero or more, not {reaction_s}.")
        check_profile(profile, limits)
        self._profile = profile
        self._fingerprint = hashlib.sha256(
            "\n".join(node.text for node in profile.lines()).encode("utf-8", "replace")
        ).hexdigest()[:16]
        self._readings = Readings(limits, reaction_s)
        conditions = (condition for node in profile.lines() for condition in node.ends)
        for direction in {
            condition.direction for condition in conditions if condition.quantity == "cell_voltage"
        }:
            self._readings.worst_cells[direction] = WorstCell(self._readings)
        self._position = Position(profile)
        self._forecast = Forecast(profile, limits)
        self._active: ActiveStep | None = None
        self._chamber_c: float | None = None
        self._events: list[dict[str, Any]] = []
        self._interrupted = False
        self._credit = Totals()
        """Credited progress that may reach beyond the running step."""
        self._progress = 0.0
        self.step_number = 0
        """Counts the steps that were run, from 1. It never repeats."""
        self.due_s = -math.inf
        """When the running step should take effect: after a timed step, when that one is up."""
        self._capacities = Capacities()
        self._warned: set[tuple[int, str]] = set()

    def update(
        self,
        time_s: Array,
        voltage_v: Array,
        current_a: Array,
        temperature_c: Array,
        *,
        soc: float,
        chamber_stable: bool = True,
        worst_cells_v: tuple[Array, Array] | None = None,
    ) -> Demand:
        """Take the samples since the last call. `chamber_stable` is about `demand.chamber_c`.

        `worst_cells_v` are a string's lowest and highest cell voltage at each sample.
        """
        if self.done or not len(time_s):
            return self.demand
        block = Block(time_s, voltage_v, current_a, temperature_c)
        for direction, cell in self._readings.worst_cells.items():
            if worst_cells_v is None:
                raise ProfileError("A step ends on a cell's voltage, so give worst_cells_v.")
            cell.take_cell(block, worst_cells_v[direction != FALLING])
        self._readings.take(block)
        self._readings.soc, self._readings.chamber_stable = soc, chamber_stable
        interrupted, self._interrupted = self._interrupted, False
        if (active := self._active) is None:
            self._begin_next(late_s=0.0)
        elif termination := (interrupted and active.already_over()) or active.update(block):
            self._finish(active, termination)
        if self._active:
            self._credit = Totals()
        return self.demand

    def respond(self, response: Response, reaction_s: float) -> None:
        """Take the bench's delays into account. Each step then waits for `begin`."""
        self._readings.response, self._readings.reaction_s = response, reaction_s

    def begin(self, time_s: float) -> None:
        """The running step's demand took effect at this time."""
        if self._active and self._active.pending:
            self._active.begin(time_s)

    @property
    def pending(self) -> bool:
        return self._active is not None and self._active.pending

    @property
    def demand(self) -> Demand:
        return self._active.demand if self._active else Demand(chamber_c=self._chamber_c)

    @property
    def controlled(self) -> ControlledStep | None:
        """The running step, if it is a controller's. It rests until it is asked for more."""
        return self._active if isinstance(self._active, ControlledStep) else None

    @property
    def done(self) -> bool:
        return not self._position.frames

    @property
    def step_text(self) -> str:
        return self._active.step.text if self._active else ""

    @property
    def labels(self) -> list[str]:
        """Of the running step and the repeats around it, the outermost first."""
        if self._active is None:
            return []
        nodes: list[Node] = [*(frame.repeat for frame in self._position.frames), self._active.step]
        return [node.label for node in nodes if node.label]

    @property
    def moved(self) -> Totals | None:
        """The running step's time, charge and energy so far. A rest's noise is no charge."""
        if (active := self._active) is None:
            return None
        return Totals(active.moved.time_s) if active.step.mode == "rest" else active.moved

    @property
    def horizon_s(self) -> float:
        """A time in which no decision will be needed. 0 means: look at the next sample."""
        return self._active.horizon_s if self._active and not self._interrupted else 0.0

    @property
    def time_left_s(self) -> float:
        """An estimate, exact only where every step is timed."""
        readings, forecast, step_left_s = self._readings, self._forecast, 0.0
        if self._active:
            known = math.isfinite(readings.voltage_v)
            level = forecast.level_of(readings.voltage_v) if known else 0.5
            step_left_s, _ = forecast.step(self._active.step, level, self._active.moved)
        elif not (self.done or self.step_number):
            return forecast.total_s
        return forecast.time_left_s(self._position.frames, step_left_s, readings.totals)

    @property
    def progress(self) -> float:
        """From 0 to 1 by the estimated time. It never falls, and is 1 only when done."""
        if self.done:
            return 1.0
        if run_s := self._readings.totals.time_s:
            self._progress = max(self._progress, min(run_s / (run_s + self.time_left_s), 0.999))
        return self._progress

    def take_events(self) -> list[dict[str, Any]]:
        """What happened since the last call: each has `time_s`, `kind`, `message` and `line`."""
        events, self._events = self._events, []
        return events

    def interrupt(self) -> None:
        """The outputs were off for a while: restart the checks, and do not count that time."""
        self._readings.forget_time()
        self._interrupted = True
        if self._active:
            self._active.reset_checks()

    def credit(self, duration_s: float, charge_ah: float, energy_wh: float) -> None:
        """Count progress that was made but never sampled. Charging is positive."""
        if not (duration_s >= 0 and math.isfinite(duration_s + charge_ah + energy_wh)):
            raise ProfileError("Credit needs finite amounts and a duration of zero or more.")
        self._readings.totals = self._readings.totals.plus(duration_s, charge_ah, energy_wh)
        self._credit = self._credit.plus(duration_s, charge_ah, energy_wh)
        if self._active:
            self._active.reset_checks()

    def snapshot(self) -> dict[str, Any]:
        """All that `restore` needs, as JSON types."""
        return {
            "profile": self._fingerprint,
            "step_number": self.step_number,
            "totals": self._readings.totals._asdict(),
            "credit": self._credit._asdict(),
            "repeats": self._position.snapshot(),
            "step_start": self._active.start._asdict() if self._active else None,
            "chamber_c": self._chamber_c,
            "sample_period_s": self._readings.sample_period_s,
            "resistance_ohm": self._readings.resistance_ohm,
            "capacities": asdict(self._capacities),
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Carry on from a snapshot of the same profile, as after an interruption."""
        readings = self._readings
        try:
            if snapshot["profile"] != self._fingerprint:
                raise ValueError("its steps have changed since")
            self._position.restore(snapshot["repeats"])
            self.step_number, self._chamber_c = int(snapshot["step_number"]), snapshot["chamber_c"]
            readings.totals = Totals(**snapshot["totals"])
            self._credit = Totals(**snapshot["credit"])
            readings.sample_period_s = float(snapshot["sample_period_s"])
            readings.resistance_ohm = float(snapshot["resistance_ohm"])
            self._capacities = Capacities(**snapshot.get("capacities", {}))
            start = snapshot["step_start"]
            self._active = self._activate(Totals(**start)) if start else None
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise ProfileError(
                f"The saved position does not fit {self._profile.name} ({error}).\n"
                "Put the original profile back, or start a new run."
            ) from error
        self.interrupt()

    def _finish(self, active: ActiveStep, termination: Termination) -> None:
        readings, step = self._readings, active.step
        self.due_s, moved = readings.time_s - min(termination.late_s or 0.0, 0.0), active.moved
        if readings.response:
            ends_s = max(self.due_s, readings.time_s + readings.response.latency_s)
            moved = readings.totals_at(ends_s).since(active.start)
            if step.mode != "rest":
                readings.driven_until_s = active.start.time_s + moved.time_s
            self._warn_if_short(active, termination)
            slack_s = max(_TIME_TOLERANCE * step.longest_s, _LEAST_TIME_TOLERANCE_S)
            if moved.time_s > (step.duration_s or math.inf) + slack_s and not any(self._credit):
                problem = f"lasted {moved.time_s:.3g} s: the bench could not end it sooner."
                self._warn_once(step, "overrun", problem)
        self._event(
            "step_end", active.step, f"Step {self.step_number} ended on {termination.reason}",
            step=self.step_number, reason=termination.reason, duration_s=moved.time_s,
            charge_ah=moved.charge_ah, energy_wh=moved.energy_wh,
        )  # fmt: skip
        self._leave(active, termination, moved.charge_ah)
        self._begin_next(termination.late_s or 0.0)

    def _leave(self, active: ActiveStep, termination: Termination, charge_ah: float = 0.0) -> None:
        self._note_capacity(active.step, termination, charge_ah)
        if termination.capped:
            hours = termination.node.cap_s(self._readings.limits) / SECONDS_PER_HOUR
            problem = f'reached no cut-off in {hours:.4g} h. Add "for" to extend it.'
            self._warn(termination.node, problem, capped=True)
        self._credit = active.left_over(self._credit, termination)
        self._active = None
        retention = self._capacities.retention
        for repeat, faded in self._position.advance(termination.depth, retention):
            if faded:
                message = f"The capacity is down to {100 * retention:.1f} % of the first"
                self._event("end_of_life", repeat, message, retention=retention)
            else:
                self._warn(repeat, "ended early: all its steps were already at their cut-offs.")

    def _note_capacity(self, step: Step, termination: Termination, charge_ah: float) -> None:
        capacities = self._capacities
        if problem := capacities.take(step, termination.condition, charge_ah):
            self._warn_once(step, problem, f"did not count as a capacity: {problem}.")
        elif step.measures_capacity:
            share = capacities.retention
            message = f"Capacity {-charge_ah:.5g} Ah, {100 * share:.1f} % of the first"
            self._event("capacity", step, message, capacity_ah=-charge_ah, retention=share)

    def _begin_next(self, late_s: float) -> None:
        for _ in range(_MAX_SKIPS_PER_TICK):
            if self.done:
                return
            active = self._activate(self._next_start(late_s))
            step, termination = active.step, active.already_over()
            if termination is None or any(active.left_over(self._credit, termination)):
                self._position.mark_ran()
            if termination is None:
                self._active = active
                self.step_number += 1
                passes = [frame.passes_done + 1 for frame in self._position.frames[1:]]
                named = {"label": labels[-1], "labels": labels} if (labels := self.labels) else {}
                self._event("step", step, step.text, step=self.step_number, passes=passes, **named)
                return
            if termination.condition is not None:
                message = f"Skipped {quoted(step.text)}: {termination.reason} is already met"
                self._event("skip", step, message, reason=termination.reason)
                self._warn_if_short(active, termination)
            self._leave(active, termination)

    def _next_start(self, late_s: float) -> Totals:
        start = self._readings.totals.since(self._credit)
        step = self._position.enter(start)
        if self._readings.response:
            return start.plus(max(-late_s, 0.0), 0.0, 0.0)
        # Steps end on a tick, so the next makes up the lag and a long run keeps its schedule.
        if abs(late_s) <= min(self._readings.blind_s, step.longest_s / 2) and not any(self._credit):
            return start.plus(-late_s, 0.0, 0.0)
        return start

    def _activate(self, start: Totals) -> ActiveStep:
        step = self._position.enter(start)
        if step.chamber_c is not None:
            self._chamber_c = step.chamber_c
        if step.on_measured_capacity and self._capacities.last_ah:
            step = step.at_capacity(self._capacities.last_ah, self._readings.limits)
        kind = ControlledStep if step.control_period_s else ActiveStep
        return kind(step, start, self._position.frames, self._readings, self._chamber_c)

    def _warn_if_short(self, active: ActiveStep, termination: Termination) -> None:
        """A slow bench must stop a large current long before its cut-off, to be sure of it."""
        readings, condition, step = self._readings, termination.condition, active.step
        if not (readings.response and condition and condition.quantity == "voltage"):
            return
        current_a, limits = expected_current_a(active.demand, readings), readings.limits
        unseen_s = (
            readings.response.latency_s + readings.refresh_s / 2 if active is self._active else 0
        )
        last_v = readings.voltage_at(current_a) + limits.volts_per_coulomb * current_a * unseen_s
        short_v = condition.direction * (condition.level.value - last_v)
        drift_v = abs(readings.blind_drift_v(current_a, readings.reaction_s))
        if drift_v > _FAST_DRIFT * limits.window_v and short_v > _LARGE_GAP * limits.window_v:
            problem = f"ended near {last_v:.3g} V: the bench is too slow for this current."
            self._warn_once(step, "short", f"{problem} Lower it.")

    def _warn_once(self, step: Step, topic: str, message: str) -> None:
        if (step.line, topic) not in self._warned:
            self._warned.add((step.line, topic))
            self._warn(step, message)

    def _warn(self, node: Node, message: str, **data: Any) -> None:
        self._event("warning", node, about(self._profile, node, message), **data)

    def _event(self, kind: str, node: Node, message: str, **data: Any) -> None:
        event = {"time_s": self._readings.time_s, "kind": kind, "message": message}
        self._events.append(event | {"line": node.line} | data)
