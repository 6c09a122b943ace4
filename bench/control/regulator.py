"""Turns what the profile demands into a current and a voltage limit.

Only a supply's own constant-voltage mode is used. Power, resistance and a voltage held by the load
are regulated here through the current, because a load's own modes have no current limit.
"""

import math

from bench.control.sweep import Sweep
from bench.safety.readings import Setpoint
from bench.safety.state import BenchState
from profiles import Demand

_GAIN = 0.5
_TICKS_AHEAD = 3
_LARGEST_CHANGE = 0.1  # of the current limit, each time the held voltage is corrected
_SMALLEST_CHANGE = 1e-3  # of the current: less is not worth a command
_RESISTANCE_STEP = 0.05  # of the highest current: such a step shows the cell's resistance
_LIMITED_WITHIN = 2.0  # times the ohmic rise
_FAR = 0.25  # of the voltage window
_DEADBAND = 0.002  # of the highest voltage: a hold changes direction only beyond this


class Regulator:
    def __init__(self, state: BenchState) -> None:
        self._state, self._levels, self._limits = state, state.levels, state.limits
        baseline = state.baseline
        self._deadband_v = _DEADBAND * self._limits.voltage_max_v + 4 * baseline.voltage_noise_v
        self._resistance_ohm = self._limits.resistance_ohm
        self._before = baseline.reading
        self._demand, self._sweep = Demand(), Sweep(state)
        self._setpoint: Setpoint | None = None
        self.short_of_demand = False
        """Whether a limit of the cell or the bench keeps the power or resistance from being met."""

    @property
    def in_software(self) -> bool:
        """Whether the set-point depends on the next samples."""
        demand, setpoint = self._demand, self._setpoint
        if demand.mode in ("power", "resistance"):
            return True
        if setpoint is None:
            return holds_voltage(demand)
        in_full = setpoint.current_a == demand.value and self._is_far_from_floor()
        return holds_voltage(demand) and not (setpoint.current_a > 0 or in_full)

    @property
    def may_be_limited(self) -> bool:
        """Whether the unit may deliver much less than the set current from the start."""
        setpoint, state = self._setpoint, self._state
        if setpoint is None:
            return False
        if setpoint.current_a < 0:
            return state.reading.voltage_v.now < self._levels.dropout_v
        room_v = setpoint.voltage_limit_v - self._inner_v()
        return room_v < _LIMITED_WITHIN * self._resistance_ohm * setpoint.current_a

    def setpoint(self, demand: Demand) -> Setpoint | None:
        """A set-point is corrected only once the samples show all of the last one."""
        state = self._state
        settled = state.steady_s > min(state.reading.duration_s, state.tick_s) - 1e-4
        if settled:
            self._measure_resistance()
        fresh, self._demand = demand != self._demand, demand
        if demand.sweep_v_per_s:
            range_a = -self._most_a(demand, -1), self._most_a(demand, 1)
            current_a = self._sweep.follow(demand, self._resistance_ohm, range_a, settled)
            self._setpoint = self._constant(current_a) if current_a else None
            self.short_of_demand = self._sweep.held_back
            return self._setpoint
        self._sweep.stop()
        if demand.mode == "rest":
            self._setpoint, self.short_of_demand = None, False
        elif fresh or self._setpoint is None:
            self._setpoint = self._next(demand, None)
        elif settled and (demand.mode != "current" or holds_voltage(demand)):
            old, new = self._setpoint, self._next(demand, self._setpoint.current_a)
            if abs(new.current_a - old.current_a) > _SMALLEST_CHANGE * abs(old.current_a):
                self._setpoint = new
        return self._setpoint

    def _next(self, demand: Demand, before_a: float | None) -> Setpoint:
        self.short_of_demand = False
        if demand.mode == "voltage":
            return self._hold(demand, before_a)
        wanted_a = self._wanted_a(demand)
        current_a = math.copysign(min(abs(wanted_a), self._most_a(demand, wanted_a)), wanted_a)
        self.short_of_demand = abs(current_a) < 0.99 * abs(wanted_a) and not demand.current_limit_a
        if demand.voltage_limit_v is None:
            return self._constant(current_a)
        if current_a >= 0:
            return Setpoint(current_a, demand.voltage_limit_v)
        return self._down_to(demand.voltage_limit_v, -current_a, before_a)

    def _wanted_a(self, demand: Demand) -> float:
        if demand.mode == "current":
            return demand.value
        inner_v, resistance_ohm = max(self._inner_v(), 1e-6), self._resistance_ohm
        if demand.mode == "resistance":
            return -inner_v / (demand.value + resistance_ohm)
        # The root of P = I·(V + I·R); past the most that the cell can give, that most.
        root_v = math.sqrt(max(inner_v**2 + 4 * resistance_ohm * demand.value, 0.0))
        return 2 * demand.value / (inner_v + root_v)

    def _hold(self, demand: Demand, before_a: float | None) -> Setpoint:
        target_v, above_v = demand.value, self._state.reading.voltage_v.now - demand.value
        if before_a is None:
            charging = self._inner_v() <= target_v + self._deadband_v
        elif before_a > 0:
            idle = self._state.current_a < self._state.error_a
            charging = not (idle and above_v > self._deadband_v)
        else:
            charging = before_a == 0 and above_v < -self._deadband_v
        if charging:
            return Setpoint(self._most_a(demand, 1), target_v)
        before_a = None if before_a is None else min(before_a, 0.0)
        return self._down_to(target_v, self._most_a(demand, -1), before_a)

    def _down_to(self, floor_v: float, most_a: float, before_a: float | None) -> Setpoint:
        """Discharge at up to `most_a`, and at less where that would pass `floor_v`."""
        reading, flowing_a = self._state.reading, min(self._state.current_a, 0.0)
        # At a few samples a second, the voltage falls far before the next correction takes effect.
        drift_ohm = _TICKS_AHEAD * self._cycle_s() * self._limits.volts_per_coulomb
        below_v = floor_v - (reading.voltage_v.now + drift_ohm * flowing_a)
        if before_a is None:
            # Guarded, since the true resistance may be many times the datasheet's.
            change_a = below_v / (self._resistance_ohm + drift_ohm)
            current_a = flowing_a + max(change_a, _LARGEST_CHANGE * change_a)
        else:
            change_a = below_v / (self._resistance_ohm / _GAIN + drift_ohm)
            current_a = before_a + max(change_a, -_LARGEST_CHANGE * most_a)
        return self._constant(min(max(current_a, -most_a), 0.0))

    def _cycle_s(self) -> float:
        """From one correction to the next."""
        state = self._state
        tick_s = state.tick_s if self._is_far_from_floor() else state.reading.duration_s
        return tick_s + state.age_s + 4 * state.hardware.query_s

    def _is_far_from_floor(self) -> bool:
        """If so, a virtual clock's long ticks cannot delay a correction, since none is due."""
        state, floor_v = self._state, self._demand.voltage_limit_v
        if floor_v is None or state.steered or not state.hardware.virtual:
            return False
        return state.reading.voltage_v.now - floor_v > _FAR * self._limits.window_v

    def _constant(self, current_a: float) -> Setpoint:
        return Setpoint(current_a, self._levels.compliance_v(-1 if current_a < 0 else 1))

    def _most_a(self, demand: Demand, direction: float) -> float:
        return min(self._state.most_a(direction), demand.current_limit_a or math.inf)

    def _inner_v(self) -> float:
        return self._state.reading.voltage_v.now - self._state.current_a * self._resistance_ohm

    def _measure_resistance(self) -> None:
        reading = self._state.reading
        before, self._before = self._before, reading
        step_a = reading.current_a.now - before.current_a.now
        if abs(step_a) > _RESISTANCE_STEP * self._levels.current_max_a:
            moved_c = self._state.current_a * (reading.time_s - before.time_s)
            drift_v = moved_c * self._limits.volts_per_coulomb
            seen_ohm = (reading.voltage_v.now - before.voltage_v.now - drift_v) / step_a
            self._resistance_ohm = max(seen_ohm, self._limits.resistance_ohm)


def holds_voltage(demand: Demand) -> bool:
    held = demand.mode == "voltage" and not demand.sweep_v_per_s
    return held or demand.voltage_limit_v is not None
