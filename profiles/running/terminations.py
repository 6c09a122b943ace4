"""A check for each termination condition of the running step and its repeats."""

import math
from abc import ABC, abstractmethod

import numpy as np

from profiles.limits import SECONDS_PER_HOUR
from profiles.running.crossings import Crossing
from profiles.running.readings import Block, Readings, Totals
from profiles.running.slopes import SlopeCrossing
from profiles.steps import FALLING, Condition, Demand
from profiles.waveforms import Array

_START_UP_S = 2.0
"""How long an instrument may take to bring the current up."""
_AT_VOLTAGE = 0.01
_METER_RESOLUTION = 2.5e-4
"""Both are shares of the highest voltage."""
_THERMAL_POLL_S = 5.0


def expected_current_a(demand: Demand, readings: Readings) -> float:
    """The current that a demand will draw at first, as far as can be told beforehand."""
    if demand.mode in ("rest", "current"):
        return demand.value
    open_circuit_v = readings.voltage_at(0.0)
    if demand.mode == "power":
        current_a = demand.value / max(open_circuit_v, 1e-9)
    elif demand.mode == "resistance":
        current_a = -open_circuit_v / (demand.value + readings.resistance_ohm)
    else:
        current_a = (demand.value - open_circuit_v) / max(readings.resistance_ohm, 1e-9)
    largest_a = demand.current_limit_a or readings.limits.current_max_a(current_a)
    return math.copysign(min(abs(current_a), largest_a), current_a)


class TerminationCheck(ABC):
    """Checks one condition during one step. `start` is the totals when its scope began."""

    def __init__(self, condition: Condition, start: Totals, readings: Readings) -> None:
        self.condition, self._direction = condition, condition.direction
        self._start = start
        self._readings = readings
        self._level = condition.level.resolved(readings.limits)

    def is_met_already(self, demand: Demand) -> bool:
        """Whether to skip the step without switching anything on."""
        return False

    @abstractmethod
    def is_met(self, settled: Block | None, demand: Demand) -> bool:
        """Take the tick's samples, less those from before the step took effect."""

    @abstractmethod
    def horizon_s(self, demand: Demand) -> float:
        """A time in which it will surely not be met."""


class _Moved(TerminationCheck):
    """Charge or energy. A sum needs no debouncing."""

    def _time_left_s(self, current_a: float) -> float:
        moved = self._readings.totals.since(self._start)
        if self.condition.quantity == "charge":
            left, rate = self._level - abs(moved.charge_ah), current_a
        else:
            left, rate = self._level - abs(moved.energy_wh), current_a * self._readings.voltage_v
        if left <= 0:
            return 0.0
        return left * SECONDS_PER_HOUR / abs(rate) if rate else math.inf

    def is_met_already(self, demand: Demand) -> bool:
        return self._time_left_s(0.0) == 0

    def is_met(self, settled: Block | None, demand: Demand) -> bool:
        # Half the reaction time, so that it ends early as often as late.
        readings = self._readings
        current_a = 0.0 if settled is None else readings.current_a
        lag_s = readings.response.latency_s + readings.refresh_s if readings.response else 0.0
        return self._time_left_s(current_a) <= (readings.reaction_s + lag_s) / 2

    def horizon_s(self, demand: Demand) -> float:
        return self._time_left_s(expected_current_a(demand, self._readings)) / 2


class _Soc(TerminationCheck):
    """The caller's SoC is a count or a filter's output, and so already smooth."""

    def _gap(self) -> float:
        return self._direction * (self._level - self._readings.soc)

    def is_met_already(self, demand: Demand) -> bool:
        return self._gap() <= 0

    def is_met(self, settled: Block | None, demand: Demand) -> bool:
        return self._gap() <= 0

    def horizon_s(self, demand: Demand) -> float:
        current_a = abs(expected_current_a(demand, self._readings))
        gap_c = self._gap() * self._readings.limits.window_charge_ah * SECONDS_PER_HOUR
        return gap_c / current_a / 4 if current_a and gap_c > 0 else _THERMAL_POLL_S


class _Slope(TerminationCheck):
    def __init__(self, condition: Condition, start: Totals, readings: Readings) -> None:
        super().__init__(condition, start, readings)
        resolution_v = _METER_RESOLUTION * readings.limits.voltage_max_v
        self._crossing = SlopeCrossing(self._level, condition.direction, resolution_v)

    def is_met(self, settled: Block | None, demand: Demand) -> bool:
        if settled is not None:
            self._crossing.add(settled.time_s, settled.voltage_v)
        return self._crossing.is_met

    def horizon_s(self, demand: Demand) -> float:
        return self._crossing.horizon_s


class _Level(TerminationCheck):
    """A measured signal that reaches a level."""

    def __init__(self, condition: Condition, start: Totals, readings: Readings) -> None:
        super().__init__(condition, start, readings)
        self._crossing = Crossing(0.0)

    @abstractmethod
    def _signal(self, block: Block) -> Array: ...

    def is_met(self, settled: Block | None, demand: Demand) -> bool:
        if settled is None:
            return False
        excess = self._signal(settled) - self._level
        if self._direction == FALLING:
            excess = -excess
        self._crossing.add(settled.time_s, excess, self._readings.samples_per_point)
        return self._crossing.is_met

    def horizon_s(self, demand: Demand) -> float:
        return self._crossing.horizon_s

    def _is_past(self) -> bool:
        latest = self._readings.last_two[self.condition.quantity.removeprefix("cell_")]
        return all(self._direction * (value - self._level) >= 0 for value in latest)


class _Temperature(_Level):
    def _signal(self, block: Block) -> Array:
        return block.temperature_c

    def is_met_already(self, demand: Demand) -> bool:
        return self._is_past()

    def horizon_s(self, demand: Demand) -> float:
        return min(super().horizon_s(demand), _THERMAL_POLL_S)


class _Voltage(_Level):
    def __init__(self, condition: Condition, start: Totals, readings: Readings) -> None:
        super().__init__(condition, start, readings)
        self._fresh_s, self._fresh_v = readings.totals.time_s, math.nan
        self._before_v, self._open_circuit_v = readings.voltage_v, readings.voltage_at(0.0)
        self._stale_s = readings.stale_s

    def _signal(self, block: Block) -> Array:
        return block.voltage_v

    def is_met(self, settled: Block | None, demand: Demand) -> bool:
        """A slow meter's repeats are left out, and the look-ahead grows with its reading's age."""
        readings, now_s = self._readings, self._readings.totals.time_s
        if settled is None and readings.refresh_s and self._shows(demand):
            values = readings.time_s, readings.voltage_v, readings.current_a, math.nan
            settled = Block(*(np.array([value]) for value in values))
        if settled is not None:
            repeats = settled.voltage_v[-1] == self._fresh_v
            short = self._direction * (self._fresh_v - self._level) < 0
            if repeats and short and now_s - self._fresh_s < readings.refresh_s:
                settled = None
            else:
                self._fresh_s, self._fresh_v = now_s, float(settled.voltage_v[-1])
        age_s = now_s - self._fresh_s + (readings.sample_period_s if readings.refresh_s else 0.0)
        self._crossing.lead_s = readings.reaction_s + age_s
        self._crossing.knee_rises = 1 if self._may_pass_trip(demand) else 2
        if settled is not None:
            super().is_met(settled, demand)
        if self._crossing.has_trend or demand.voltage_limit_v is not None:
            return self._crossing.is_met
        return self._crossing.is_met or self._may_be_empty(demand, age_s)

    def _may_pass_trip(self, demand: Demand) -> bool:
        """Whether a lithium cell's knee could take it past its margin between two decisions."""
        readings, limits = self._readings, self._readings.limits
        if limits.kind != "lithium":
            return False
        current_a = expected_current_a(demand, readings)
        fall_v = -readings.blind_drift_v(current_a, 2 * self._crossing.lead_s)
        room_v = self._level - limits.voltage_min_v + _AT_VOLTAGE * limits.voltage_max_v
        return fall_v > room_v

    def _shows(self, demand: Demand) -> bool:
        """Whether both meters have been refreshed since the step began."""
        readings, current_a = self._readings, expected_current_a(demand, self._readings)
        flowing = abs(readings.current_a - current_a) < 0.2 * abs(current_a)
        return flowing and readings.voltage_v != self._before_v

    def _may_be_empty(self, demand: Demand, age_s: float) -> bool:
        """Until the samples show a trend, only the charge drawn says where the voltage is."""
        readings = self._readings
        current_a = expected_current_a(demand, readings)
        if current_a >= 0 or self._direction != FALLING:
            return False
        last_v, blind_s = self._fresh_v, readings.reaction_s + age_s
        if math.isnan(last_v):
            last_v = self._open_circuit_v + current_a * readings.resistance_ohm
            blind_s += self._stale_s
        return last_v + readings.blind_drift_v(current_a, blind_s) <= readings.limits.voltage_min_v

    def is_met_already(self, demand: Demand) -> bool:
        readings, direction = self._readings, self._direction
        current_a = expected_current_a(demand, readings)
        blind_s = readings.blind_s
        if readings.response:  # Its supply has a voltage limit, and a step is watched at once.
            blind_s = (current_a < 0) * (readings.shortest_step_s + readings.stale_s)
        soon_v = readings.voltage_at(current_a) + readings.blind_drift_v(current_a, blind_s)
        if demand.voltage_limit_v is None and direction * current_a > 0:
            edge_v = readings.limits.edge_v(direction)
            if direction * (soon_v - edge_v) >= 0:
                return True  # It would leave the cell's window before it could be stopped.
        # After a larger current the voltage recovers, so its present value misleads.
        noise_a = 0.02 * max(abs(current_a), readings.limits.current_max_a(direction) / 10)
        eases = direction * (current_a - readings.current_a) < -noise_a
        return not eases and self._is_past()

    def horizon_s(self, demand: Demand) -> float:
        current_a = expected_current_a(demand, self._readings)
        if self._direction * current_a <= 0:
            return super().horizon_s(demand)
        by_charge_s = self._readings.time_to_move_s(self._crossing.gap, current_a)
        return min(super().horizon_s(demand), by_charge_s)


class _CellVoltage(_Voltage):
    """A string's worst cell, which no instrument's own voltage limit protects."""

    def __init__(self, condition: Condition, start: Totals, readings: Readings) -> None:
        self._string, self._cell = readings, readings.worst_cells[condition.direction]
        self._cell.follow()
        super().__init__(condition, start, self._cell)

    def is_met(self, settled: Block | None, demand: Demand) -> bool:
        cell, response = self._cell, self._string.response
        if response and "voltage" in response.suspect:  # Old readings are carried forward by it.
            return False
        demand = self._as_current(demand)
        met = super().is_met(settled and cell.seen_in(settled), demand)
        return met or (not self._crossing.has_trend and self._may_be_full(demand, cell.reaction_s))

    def is_met_already(self, demand: Demand) -> bool:
        demand = self._as_current(demand)
        return super().is_met_already(demand) or self._may_be_full(
            demand, self._cell.shortest_step_s
        )

    def horizon_s(self, demand: Demand) -> float:
        return super().horizon_s(self._as_current(demand))

    def _may_be_full(self, demand: Demand, blind_s: float) -> bool:
        cell, current_a = self._cell, demand.value
        soon_v = cell.voltage_at(current_a) + cell.blind_drift_v(
            current_a, blind_s + cell.refresh_s
        )
        return current_a > 0 and self._direction != FALLING and soon_v >= cell.limits.edge_v(1)

    def _as_current(self, demand: Demand) -> Demand:
        """What will flow, which is less where the string's voltage is held."""
        self._cell.follow()
        string, limit_v = self._string, demand.voltage_limit_v
        current_a = expected_current_a(demand, string)
        if limit_v is not None:
            held_a = expected_current_a(Demand("voltage", limit_v), string)
            current_a = min(max(held_a, min(current_a, 0.0)), max(current_a, 0.0))
        return Demand("current", current_a)


class _Flow(_Level):
    """Current or power. Both start from zero, which must not be taken for a taper."""

    def __init__(self, condition: Condition, start: Totals, readings: Readings) -> None:
        super().__init__(condition, start, readings)
        self._armed = condition.direction != FALLING
        self._began_s = readings.totals.time_s

    def _signal(self, block: Block) -> Array:
        if self.condition.signed:
            return -block.current_a
        is_power = self.condition.quantity == "power"
        return abs(block.current_a * block.voltage_v if is_power else block.current_a)

    def is_met_already(self, demand: Demand) -> bool:
        charges = expected_current_a(demand, self._readings) > 0
        return self.condition.signed and self._direction == FALLING and charges

    def is_met(self, settled: Block | None, demand: Demand) -> bool:
        met = super().is_met(settled, demand)
        self._armed = self._armed or self._crossing.is_clear or self._has_started(demand)
        return met and self._armed and (self._direction != FALLING or self._is_held(demand))

    def horizon_s(self, demand: Demand) -> float:
        readings, limit_v = self._readings, _held_voltage_v(demand)
        if limit_v is None or self._is_at(limit_v):
            return super().horizon_s(demand)
        # The current is steady until the voltage arrives, and then falls without warning.
        by_charge_s = readings.time_to_move_s(abs(limit_v - readings.voltage_v), readings.current_a)
        return min(super().horizon_s(demand), by_charge_s)

    def _has_started(self, demand: Demand) -> bool:
        readings = self._readings
        start_up_s = max(_START_UP_S, 2 * readings.blind_s) + readings.refresh_s
        return readings.totals.time_s - self._began_s >= start_up_s and self._is_held(demand)

    def _is_held(self, demand: Demand) -> bool:
        """Short of the held voltage, a current that falls is a fault and no taper."""
        limit_v = _held_voltage_v(demand)
        if limit_v is None or self._is_at(limit_v):
            return True
        return demand.mode != "voltage" and demand.value * (self._readings.voltage_v - limit_v) > 0

    def _is_at(self, level_v: float) -> bool:
        readings = self._readings
        return abs(readings.voltage_v - level_v) <= _AT_VOLTAGE * readings.limits.voltage_max_v


def _held_voltage_v(demand: Demand) -> float | None:
    return demand.value if demand.mode == "voltage" else demand.voltage_limit_v


_CHECKS: dict[str, type[TerminationCheck]] = {
    "voltage": _Voltage, "current": _Flow, "power": _Flow, "temperature": _Temperature,
    "charge": _Moved, "energy": _Moved, "soc": _Soc, "slope": _Slope,
    "cell_voltage": _CellVoltage,
}  # fmt: skip


def check_for(condition: Condition, start: Totals, readings: Readings) -> TerminationCheck:
    return _CHECKS[condition.quantity](condition, start, readings)
