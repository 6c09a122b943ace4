"""Estimates durations, for the progress bar.

The cell is modelled as an ideal capacitor across its window. `level` is 0 when empty, 1 when full.
"""

import math
from itertools import accumulate

import numpy as np

from profiles.limits import SECONDS_PER_HOUR, Limits
from profiles.running.position import Frame
from profiles.running.readings import Totals
from profiles.steps import Condition, Node, Profile, Repeat, Step
from profiles.waveforms import Array

_UNKNOWN_WAIT_S = 600.0
_UNKNOWN_PASSES, _UNKNOWN_LIFE = 10.0, 500.0
_TAPER_S = {"supercapacitor": 10.0, "lithium": 1800.0}
_MAX_TWO_PASS_DEPTH = 2


class Forecast:
    """Works out every line's time once, so that asking for the time left is cheap."""

    def __init__(self, profile: Profile, limits: Limits) -> None:
        self._limits = limits
        self._from_index_s: dict[int, list[float]] = {}
        """By a repeat's line: the time from each of its lines to the end of a pass."""
        self._passes: dict[int, float] = {0: 1.0}
        self._activity: dict[int, Array] = {}
        self.total_s, _ = self._pass(0, profile.body, 0.5, depth=0)
        self.activity = self._activity[0]
        """In all: the steps, the values of waveforms, the volts travelled, a controller's calls."""

    def level_of(self, voltage_v: float) -> float:
        return _clipped((voltage_v - self._limits.voltage_min_v) / self._limits.window_v)

    def time_left_s(self, frames: list[Frame], step_left_s: float, now: Totals) -> float:
        left_s = step_left_s
        for frame in reversed(frames):
            repeat = frame.repeat
            from_index_s = self._from_index_s[repeat.line]
            passes_left = max(self._passes[repeat.line] - frame.passes_done - 1, 0.0)
            left_s += from_index_s[frame.index + 1] + passes_left * from_index_s[0]
            left_s = min(left_s, repeat.longest_s - now.since(frame.start).time_s)
        return max(left_s, 0.0)

    def step(self, step: Step, level: float, moved: Totals) -> tuple[float, float]:
        """The time that a step still needs, and the level that it leaves."""
        rate = self._level_per_s(step, level)
        times_s = [step.longest_s - moved.time_s]
        times_s += [self._time_to_s(condition, step, level, rate, moved) for condition in step.ends]
        if step.sweep_v_per_s and step.amount:
            times_s.append((self.level_of(step.amount.value) - level) / rate)
        if step.waits_for_chamber:
            times_s.append(_UNKNOWN_WAIT_S)
        if step.duration_s is None and min(times_s) == times_s[0]:
            # No cut-off is in sight, but the cell cannot go beyond full or empty.
            room = 1 - level if rate > 0 else level
            times_s.append(room / abs(rate) if rate else _UNKNOWN_WAIT_S)
        time_s = max(min(times_s), 0.0)
        after = _clipped(level + rate * time_s)
        if rate and (held_v := _held_v(step)) is not None:
            after = (min if rate > 0 else max)(after, self.level_of(held_v))
        return time_s, after

    def _pass(
        self, line: int, body: tuple[Node, ...], level: float, depth: int
    ) -> tuple[float, float]:
        times_s, activity = [], np.zeros(4)
        for node in body:
            if isinstance(node, Step):
                before, (time_s, level) = level, self.step(node, level, Totals())
                values = 0 if node.waveform is None else len(node.waveform.values)
                calls = time_s / node.control_period_s if node.control_period_s else 0
                activity += (1, values, abs(level - before) * self._limits.window_v, calls)
            else:
                time_s, level = self._repeat(node, level, depth + 1)
                time_s /= node.every
                activity += self._activity[node.line] * self._passes[node.line] / node.every
            times_s.append(time_s)
        self._activity[line] = activity
        self._from_index_s[line] = list(accumulate(reversed(times_s), initial=0.0))[::-1]
        return sum(times_s), level

    def _repeat(self, repeat: Repeat, level: float, depth: int) -> tuple[float, float]:
        first_s, after = self._pass(repeat.line, repeat.body, level, depth)
        later_s, drift = first_s, after - level
        if repeat.count != 1 and depth <= _MAX_TWO_PASS_DEPTH:
            # The first pass starts wherever the cell happens to be; the second is typical.
            later_s, second = self._pass(repeat.line, repeat.body, after, depth)
            drift = second - after
        bounds = [float(repeat.count)] if repeat.count else []
        if repeat.duration_s is not None and later_s:
            bounds.append(repeat.duration_s / later_s + 1)
        for condition in repeat.ends:
            if (
                abs(drift) > 1e-9
                and (gap := self._gap(condition, level, drift, Totals())) is not None
            ):
                bounds.append(max(gap / abs(drift), 1.0))
        unknown = _UNKNOWN_PASSES if repeat.retention is None else _UNKNOWN_LIFE
        passes = self._passes[repeat.line] = min(bounds, default=unknown)
        time_s = min(first_s + later_s * (passes - 1), repeat.longest_s)
        return time_s, _clipped(after + drift * (passes - 1))

    def _level_per_s(self, step: Step, level: float) -> float:
        limits = self._limits
        voltage_v = max(limits.voltage_min_v + level * limits.window_v, limits.voltage_max_v / 4)
        if step.waveform is not None:
            value = float(step.waveform.integral[-1]) / step.waveform.duration_s
        else:
            value = step.amount.resolved(limits) if step.amount else 0.0
        if step.mode == "voltage":
            side = 1 if self.level_of(value) >= level else -1
            if step.sweep_v_per_s:
                return side * step.sweep_v_per_s / limits.window_v
            limit = step.current_limit
            value = side * (limit.resolved(limits) if limit else limits.current_max_a(side))
        elif step.mode == "power":
            value /= voltage_v
        elif step.mode == "resistance":
            value = -voltage_v / value
        return value / (limits.window_charge_ah * SECONDS_PER_HOUR)

    def _time_to_s(
        self, condition: Condition, step: Step, level: float, rate: float, moved: Totals
    ) -> float:
        if not rate:
            return math.inf
        if condition.quantity in ("current", "power") and (held_v := _held_v(step)) is not None:
            return max((self.level_of(held_v) - level) / rate, 0.0) + _TAPER_S[self._limits.kind]
        gap = self._gap(condition, level, rate, moved)
        return math.inf if gap is None else gap / abs(rate)

    def _gap(
        self, condition: Condition, level: float, heading: float, moved: Totals
    ) -> float | None:
        """How far the level must move to meet the condition, if moving that way meets it."""
        limits, value = self._limits, condition.level.value
        if condition.quantity == "charge":
            return (value - abs(moved.charge_ah)) / limits.window_charge_ah
        if condition.quantity == "energy":
            middle_v = limits.voltage_min_v + limits.window_v / 2
            return (value - abs(moved.energy_wh)) / middle_v / limits.window_charge_ah
        if (
            condition.quantity in ("voltage", "cell_voltage", "soc")
            and condition.direction * heading > 0
        ):
            value *= limits.series if condition.quantity == "cell_voltage" else 1
            target = value if condition.quantity == "soc" else self.level_of(value)
            return condition.direction * (target - level)
        return None


def _held_v(step: Step) -> float | None:
    if step.amount is None:
        return None
    return step.amount.value if step.mode == "voltage" else step.voltage_limit_v(step.direction)


def _clipped(level: float) -> float:
    return min(max(level, 0.0), 1.0)
