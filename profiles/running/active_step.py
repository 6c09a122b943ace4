"""The step that is running: what it demands and when it is over."""

import math
from dataclasses import replace
from typing import NamedTuple

from profiles.running.position import Frame
from profiles.running.readings import Block, Readings, Totals
from profiles.running.terminations import TerminationCheck, check_for, expected_current_a
from profiles.steps import Amount, Condition, Demand, Node, Step

_CHAMBER_POLL_S = 5.0
"""The chamber's polling interval, and the time it gets to apply a new set-point."""
_SWEEP_STAIR = 5e-5
"""A sweep's demand moves in stairs of this share of the highest voltage."""


class Termination(NamedTuple):
    """Why `node`, the step or a repeat around it, is over."""

    node: Node
    depth: int
    """How many frames stay open."""
    condition: Condition | None = None
    late_s: float | None = None
    """By how much its time was overrun, if it ended on time."""

    @property
    def reason(self) -> str:
        if self.condition is not None:
            return self.condition.text
        return "a stable chamber" if self.late_s is None else "time"

    @property
    def capped(self) -> bool:
        return self.late_s is not None and self.node.duration_s is None


class ActiveStep:
    def __init__(
        self,
        step: Step,
        start: Totals,
        frames: list[Frame],
        readings: Readings,
        chamber_c: float | None,
    ) -> None:
        self.step = step
        self._readings = readings
        self._repeats = [(frame.repeat, frame.start) for frame in frames]
        self._set_start(start)
        self._steady = Demand(
            step.mode,
            step.amount.resolved(readings.limits) if step.amount else 0.0,
            step.voltage_limit_v(step.direction) if step.amount else None,
            step.current_limit.resolved(readings.limits) if step.current_limit else None,
            chamber_c,
        )
        self.reset_checks()
        self.demand = self._demand()

    @property
    def moved(self) -> Totals:
        return self._readings.totals.since(self.start)

    def reset_checks(self) -> None:
        """On a real bench, the step then waits for `begin`."""
        readings = self._readings
        self._commanded = readings.totals._replace(
            time_s=max(readings.totals.time_s, self.start.time_s)
        )
        self.pending = readings.response is not None
        self._sweep_from_v = math.nan  # After a pause it goes on from where the cell then is.
        self._watch_from(readings.totals.time_s)

    def begin(self, time_s: float) -> None:
        """Count from when the demand took effect, and not from when it was made."""
        began = self._readings.totals_at(time_s)
        self._set_start(self.start.plus(*began.since(self._commanded)))
        self.pending = False
        self._watch_from(began.time_s)

    def _set_start(self, start: Totals) -> None:
        self.start = start
        self._scopes: list[tuple[Node, Totals]] = [*self._repeats, (self.step, start)]
        self._deadline_s, self._timed_depth = min(
            (began.time_s + node.cap_s(self._readings.limits), depth)
            for depth, (node, began) in enumerate(self._scopes)
        )

    def _watch_from(self, run_s: float) -> None:
        readings = self._readings
        self._watched_from_s = run_s
        self._unsettled = True
        self._checks: list[tuple[int, TerminationCheck]] = [
            (depth, check_for(condition, began, readings))
            for depth, (node, began) in enumerate(self._scopes)
            for condition in node.ends
        ]

    def already_over(self) -> Termination | None:
        """The condition that is met before the step begins, if there is one."""
        for depth, check in self._checks:
            if check.is_met_already(self.demand):
                return self._terminated_by(check.condition, depth)
        return self._timed_out()

    def update(self, block: Block) -> Termination | None:
        if self.step.sweep_v_per_s:
            self.demand = self._demand()
        if self.pending:
            return None
        if self.demand.sweep_v_per_s and self.demand.value == self._steady.value:
            target = Condition(Amount(self.demand.value, "voltage"), 0, f"{self.demand.value:g} V")
            return Termination(self.step, len(self._scopes) - 1, target)
        if self._checks:
            settled, response = self._settled(block), self._readings.response
            for depth, check in self._checks:
                if response and check.condition.quantity in response.suspect:
                    continue
                if check.is_met(settled, self.demand):
                    return self._terminated_by(check.condition, depth)
        waited = self.step.waits_for_chamber and self.moved.time_s >= _CHAMBER_POLL_S
        if waited and self._readings.chamber_stable:
            return Termination(self.step, len(self._scopes) - 1)
        if self.step.waveform is not None:
            self.demand = self._demand()
        return self._timed_out()

    @property
    def horizon_s(self) -> float:
        readings, demand = self._readings, self.demand
        if self.pending or self.step.sweep_v_per_s:
            return 0.0
        response = readings.response
        notice_s = response.latency_s + response.notice_s if response else 0.0
        times_s = [self._deadline_s - readings.totals.time_s - notice_s]
        times_s += [check.horizon_s(demand) for _, check in self._checks]
        if self.step.waits_for_chamber:
            times_s.append(_CHAMBER_POLL_S)
        if self.step.waveform is not None:
            change_s = self.step.waveform.next_change_s(self._waveform_time_s)
            times_s.append(change_s - self.moved.time_s)
        current_a = expected_current_a(demand, readings)
        supply_holds = current_a > 0 and demand.voltage_limit_v is not None
        if current_a and demand.mode != "voltage" and not supply_holds:
            edge_v = demand.voltage_limit_v or readings.limits.edge_v(current_a)
            gap_v = math.copysign(1, current_a) * (edge_v - readings.voltage_at(current_a))
            times_s.append(readings.time_to_move_s(gap_v, current_a))
        return max(min(times_s), 0.0)

    def left_over(self, credit: Totals, termination: Termination) -> Totals:
        """The part of a credit that came after the termination, and so belongs to later steps."""
        moved = self._readings.totals.since(self._scopes[termination.depth][1])
        if (condition := termination.condition) is None:
            excess, whole = termination.late_s or 0.0, credit.time_s
        elif condition.quantity == "charge":
            excess, whole = abs(moved.charge_ah) - condition.level.value, abs(credit.charge_ah)
        elif condition.quantity == "energy":
            excess, whole = abs(moved.energy_wh) - condition.level.value, abs(credit.energy_wh)
        else:
            return Totals()
        return credit.times(max(excess, 0.0) / whole) if whole else Totals()

    def _settled(self, block: Block) -> Block | None:
        """The block without samples from before the command, nor the first one after it."""
        if not self._unsettled:
            return block
        readings = self._readings
        watched_s = readings.totals.time_s - self._watched_from_s
        response = readings.response
        blind_s = response.tick_s + response.refresh_s if response else readings.reaction_s
        from_s = readings.time_s - watched_s + blind_s + readings.sample_period_s / 2
        first = int(block.time_s.searchsorted(from_s))
        if first == len(block.time_s):
            return None
        self._unsettled = False
        return Block(*(column[first:] for column in block))

    def _terminated_by(self, condition: Condition, depth: int) -> Termination:
        """Reaching a cut-off voltage also ends any outer repeat with the same or an earlier one."""
        limits = self._readings.limits
        for outer, check in self._checks:
            other = check.condition
            alike = (other.quantity, other.direction) == (condition.quantity, condition.direction)
            if outer < depth and alike and condition.quantity in ("voltage", "cell_voltage"):
                lead = condition.level.resolved(limits) - other.level.resolved(limits)
                if condition.direction * lead >= 0:
                    return Termination(self._scopes[outer][0], outer, other)
        return Termination(self._scopes[depth][0], depth, condition)

    def _timed_out(self) -> Termination | None:
        late_s = self._readings.totals.time_s - self._deadline_s
        if late_s < -self._readings.lead_s:
            return None
        if self.moved.time_s <= 0 < self._deadline_s - self.start.time_s and self._is_own_deadline:
            return None  # A step shorter than a sample still gets one tick.
        node = self._scopes[self._timed_depth][0]
        return Termination(node, self._timed_depth, late_s=late_s)

    @property
    def _is_own_deadline(self) -> bool:
        return self._timed_depth == len(self._scopes) - 1

    @property
    def _waveform_time_s(self) -> float:
        """Half a sample ahead, so that a change falls on the sample nearest to it."""
        return max(self.moved.time_s, 0.0) + self._readings.sample_period_s / 2

    def _demand(self) -> Demand:
        waveform, readings = self.step.waveform, self._readings
        if self.step.sweep_v_per_s:
            return self._swept(self.step.sweep_v_per_s)
        if waveform is None:
            return self._steady
        now_s = self._waveform_time_s
        change_s = waveform.next_change_s(now_s)
        tick_s = max(readings.sample_period_s, readings.reaction_s)
        if change_s < waveform.duration_s and waveform.next_change_s(change_s) - now_s < tick_s:
            # Finer than the bench can follow: the mean keeps the charge right.
            from_s = max(self.moved.time_s, 0.0)
            value = waveform.mean_over(from_s, from_s + tick_s)
        else:
            value = waveform.value_at(now_s)
        limit_v = self.step.voltage_limit_v(value)
        if limit_v is not None and value:
            value = self._capped(value, limit_v)
        if not value:
            return replace(self._steady, mode="rest")
        steady = self._steady
        return Demand(steady.mode, value, limit_v, steady.current_limit_a, steady.chamber_c)

    def _swept(self, rate_v_per_s: float) -> Demand:
        readings, to_v = self._readings, self._steady.value
        if math.isnan(self._sweep_from_v):
            self._sweep_from_v = readings.voltage_v
        if math.isnan(span_v := to_v - self._sweep_from_v):
            return Demand(chamber_c=self._steady.chamber_c)
        swept_s = 0.0 if self.pending else max(readings.totals.time_s - self._watched_from_s, 0.0)
        stair_v = _SWEEP_STAIR * readings.limits.voltage_max_v
        left_v = max(abs(span_v) - rate_v_per_s * swept_s // stair_v * stair_v, 0.0)
        return replace(
            self._steady,
            value=to_v - math.copysign(left_v, span_v),
            sweep_v_per_s=math.copysign(rate_v_per_s, span_v),
        )

    def _capped(self, value: float, limit_v: float) -> float:
        """Cap the value to stay within the voltage limit: a load reacts only once past it."""
        readings = self._readings
        blind_s = readings.blind_s + 2 * readings.refresh_s
        stiffness_ohm = readings.resistance_ohm + readings.limits.volts_per_coulomb * blind_s
        room = (limit_v - readings.voltage_at(0.0)) / stiffness_ohm
        if self.step.mode == "power":
            room *= limit_v
        if math.isnan(room):
            return value
        return min(value, max(room, 0.0)) if value > 0 else max(value, min(room, 0.0))
