"""A step whose demand comes from the user's controller, kept within the voltage window."""

import math
from dataclasses import replace

from profiles.running.active_step import ActiveStep, Termination
from profiles.running.readings import Block
from profiles.running.terminations import expected_current_a
from profiles.steps import FALLING, RISING, Amount, Condition, Demand, Mode

_OFF_AFTER_S = 1.0  # A shorter spell at zero current leaves the unit on, to spare its relay.
_ABOVE_FLOOR = 0.0025  # of the highest voltage: noise and a load's error must not pass the floor
# The cell may have this many times the resistance that was measured, or that its file gives.
_MEASURED, _UNMEASURED = 2.0, 10.0
_LEAST_DROP = 0.01  # of the window at the highest current, for a file that gives no resistance
_CONTROLLER_DONE = Condition(Amount(0.0, "time"), RISING, "the controller's request")


class ControlledStep(ActiveStep):
    """It begins as a rest, also after a pause, and stays one until `ask` is called."""

    _ended = False

    def reset_checks(self) -> None:
        super().reset_checks()
        self.demand = self._asked = Demand(chamber_c=self._steady.chamber_c)
        self._flowed_s = -math.inf
        self.at_floor = False
        """Whether the discharge that was asked for would pass the lowest voltage."""

    @property
    def current_limit_a(self) -> float:
        return self._steady.current_limit_a or math.inf

    def ask(self, mode: Mode, value: float) -> None:
        self._asked = replace(self._steady, mode=mode, value=value)
        self.demand = self._demand()

    def end(self) -> None:
        self._ended, self._flowed_s = True, -math.inf
        self.ask("current", 0.0)

    def update(self, block: Block) -> Termination | None:
        if self._ended:
            return Termination(self.step, len(self._scopes) - 1, _CONTROLLER_DONE)
        if self.demand.value:
            self._flowed_s = self._readings.totals.time_s
        termination = super().update(block)
        self.demand = self._demand()
        if termination is None and self.at_floor and (cut_off := self._cut_off(FALLING)):
            return self._terminated_by(*cut_off)  # Held above the floor, it might never get there.
        return termination

    @property
    def horizon_s(self) -> float:
        if self._ended or self.at_floor:
            return 0.0
        idles = self.demand.mode != "rest" and not self.demand.value
        return min(super().horizon_s, _OFF_AFTER_S if idles else math.inf)

    def _demand(self) -> Demand:
        asked, readings, self.at_floor = self._asked, self._readings, False
        if asked.value > 0:
            # The supply holds the ceiling. A cut-off at the cell's limit has to be reachable.
            limit_v = None if self._cut_off(RISING) else readings.limits.voltage_max_v
            return replace(asked, voltage_limit_v=self.step.ceiling_v or limit_v)
        if asked.value < 0:
            wanted_a = expected_current_a(asked, readings)
            max_a = self._max_discharge_a(wanted_a)
            if max_a > 0:
                return replace(asked, current_limit_a=max_a) if max_a < -wanted_a else asked
        stays_on = readings.totals.time_s - self._flowed_s < _OFF_AFTER_S
        return Demand("current" if stays_on else "rest", chamber_c=asked.chamber_c)

    def _max_discharge_a(self, wanted_a: float) -> float:
        """A load has no floor of its own, so the current is limited before it flows."""
        readings, limits = self._readings, self._readings.limits
        floor_v = max(
            self.step.floor_v or 0.0, limits.voltage_min_v + _ABOVE_FLOOR * limits.voltage_max_v
        )
        unseen_s = readings.reaction_s + readings.refresh_s
        soon_v = readings.voltage_at(wanted_a) + readings.blind_drift_v(wanted_a, unseen_s)
        self.at_floor = soon_v <= floor_v
        measured = readings.resistance_ohm != limits.resistance_ohm
        least_ohm = _LEAST_DROP * limits.window_v / (limits.discharge_current_max_a or math.inf)
        guarded_ohm = max(readings.resistance_ohm, limits.resistance_ohm, least_ohm) * (
            _MEASURED if measured or readings.voltage_v < floor_v else _UNMEASURED
        )
        drift_ohm = -readings.blind_drift_v(-1.0, readings.blind_s + 2 * readings.refresh_s)
        room_v = readings.voltage_v - guarded_ohm * readings.current_a - floor_v
        if readings.current_a > 0:  # The end of a charge surely lowers the voltage.
            room_v = max(room_v, readings.voltage_at(0.0) - floor_v)
        return room_v / (guarded_ohm + drift_ohm)

    def _cut_off(self, direction: int) -> tuple[Condition, int] | None:
        """A cut-off voltage, of the step or a repeat, that no `between` keeps it from."""
        limit_v = self.step.voltage_limit_v(direction)
        for depth, check in reversed(self._checks):
            condition = check.condition
            reachable = limit_v is None or direction * (limit_v - condition.level.value) > 0
            if (condition.quantity, condition.direction) == ("voltage", direction) and reachable:
                return condition, depth
        return None
