"""What the sequencer knows of the cell: the latest samples and what has flowed so far."""

import math
from collections import deque
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from profiles.limits import SECONDS_PER_HOUR, Limits
from profiles.waveforms import Array

_MIN_JUMP = 0.05
"""The smallest current step that measures resistance, as a fraction of the smaller limit."""
_SMOOTHING_S = 0.003
_CAPACITANCE_MARGIN = 1.4
"""A supercapacitor's rated capacitance over the least that it may have near empty."""
_KNEE = 75.0
"""How many times its mean slope a lithium cell's voltage may fall when it is nearly empty."""
_ABOVE_KNEE = (0.35, 0.55), (_KNEE, 5.0)
"""The same, by the height of its open-circuit voltage in the window."""
_STEEPEST_SUPERCAPACITOR, _STEEPEST_CHARGE, _STEEPEST_DISCHARGE = 5.0, _KNEE, 3.5 * _KNEE
"""The same with a margin for cells unlike their ratings, to look ahead safely."""


class Totals(NamedTuple):
    """Running time, and net charge and energy into the cell."""

    time_s: float = 0.0
    charge_ah: float = 0.0
    energy_wh: float = 0.0

    def plus(self, time_s: float, charge_ah: float, energy_wh: float) -> "Totals":
        return Totals(self.time_s + time_s, self.charge_ah + charge_ah, self.energy_wh + energy_wh)

    def times(self, share: float) -> "Totals":
        return Totals(*(share * total for total in self))

    def since(self, start: "Totals") -> "Totals":
        return self.plus(-start.time_s, -start.charge_ah, -start.energy_wh)


class Block(NamedTuple):
    time_s: Array
    voltage_v: Array
    current_a: Array
    temperature_c: Array


class Response(NamedTuple):
    """How a real bench follows the demands. It also says when each step has taken effect."""

    tick_s: float
    """The longest time until the next update."""
    latency_s: float
    """From the latest sample until a new demand could end the running step."""
    notice_s: float = 0.0
    """How much earlier still the bench must know of a demand, to apply it exactly on time."""
    refresh_s: float = 0.0
    """The longest time for which a meter repeats a reading."""
    suspect: frozenset[str] = frozenset()
    """The quantities whose samples may show a fault, and so must not end a step."""


class Readings:
    """Follows the samples. `time_s` is the caller's clock, `totals.time_s` the time run."""

    def __init__(self, limits: Limits, reaction_s: float) -> None:
        self.limits = limits
        self.reaction_s = reaction_s
        self.response: Response | None = None
        self.totals = Totals()
        self.driven_until_s = -math.inf
        """The time run at which the last current stopped."""
        self.time_s = math.nan
        self.sample_period_s = 0.0
        self.voltage_v = math.nan
        self.current_a = 0.0
        self.last_two: dict[str, list[float]] = {"voltage": [], "temperature": []}
        self.worst_cells: dict[int, WorstCell] = {}
        """By direction, where a step ends on a string's lowest or highest cell."""
        self.soc = math.nan
        self.chamber_stable = False
        self.resistance_ohm = limits.resistance_ohm
        self._resistances_ohm: deque[float] = deque(maxlen=3)
        currents_a = (limits.charge_current_max_a, limits.discharge_current_max_a)
        self._min_jump_a = _MIN_JUMP * min(filter(None, currents_a), default=math.inf)

    def take(self, block: Block) -> None:
        time_s, voltage_v, current_a, temperature_c = block
        count, first_s, last_s = len(time_s), float(time_s[0]), float(time_s[-1])
        continuous = last_s >= self.time_s
        if count > 1 and last_s > first_s:
            self.sample_period_s = (last_s - first_s) / (count - 1)
        elif last_s > self.time_s:
            self.sample_period_s = last_s - self.time_s
        steps_s = np.empty(count)
        steps_s[0] = first_s - self.time_s if continuous else self.sample_period_s
        np.subtract(time_s[1:], time_s[:-1], out=steps_s[1:])
        coulombs = current_a * steps_s
        charge_c, energy_j = float(coulombs.sum()), float(coulombs @ voltage_v)
        if not math.isfinite(energy_j):
            charge_c, energy_j = float(np.nansum(coulombs)), float(np.nansum(coulombs * voltage_v))
        self.totals = self.totals.plus(
            last_s - first_s + float(steps_s[0]),
            charge_c / SECONDS_PER_HOUR,
            energy_j / SECONDS_PER_HOUR,
        )
        if continuous and abs(current_a[-1] - self.current_a) > self._min_jump_a:
            self._measure_resistance(block)
        self.time_s = last_s
        for signal, values in (("voltage", voltage_v), ("temperature", temperature_c)):
            self.last_two[signal] = (self.last_two[signal] + values[-2:].tolist())[-2:]
        if math.isfinite(voltage_v[-1] + current_a[-1]):
            self.voltage_v, self.current_a = float(voltage_v[-1]), float(current_a[-1])

    def forget_time(self) -> None:
        """The next block does not follow on from the last one."""
        self.time_s = math.nan

    def totals_at(self, time_s: float) -> Totals:
        """At a time near the latest sample, if its current flowed on."""
        ahead_s = time_s - self.time_s
        if not ahead_s or math.isnan(ahead_s + self.voltage_v):
            return self.totals
        charge_ah = self.current_a * ahead_s / SECONDS_PER_HOUR
        return self.totals.plus(ahead_s, charge_ah, charge_ah * self.voltage_v)

    @property
    def refresh_s(self) -> float:
        return self.response.refresh_s if self.response else 0.0

    @property
    def stale_s(self) -> float:
        """How much of the last step's current a slow meter may have yet to show."""
        return min(
            max(self.driven_until_s + self.refresh_s - self.totals.time_s, 0), self.refresh_s
        )

    @property
    def shortest_step_s(self) -> float:
        """How long a current flows if its first samples end it."""
        return self.reaction_s + 2 * (self.response.tick_s if self.response else 0.0)

    @property
    def lead_s(self) -> float:
        """How long before its time is up a step must end."""
        if self.response is None:
            return self.sample_period_s / 2 + 1e-9
        return self.response.latency_s + self.response.notice_s + self.response.tick_s - 1e-6

    @property
    def samples_per_point(self) -> int:
        """Fast samples are averaged over a few milliseconds before conditions are checked."""
        return max(1, round(_SMOOTHING_S / self.sample_period_s)) if self.sample_period_s else 1

    @property
    def blind_s(self) -> float:
        """How long a new step runs before a cut-off voltage can stop it."""
        return 2 * (self.reaction_s + self.sample_period_s)

    def voltage_at(self, current_a: float) -> float:
        """Where the voltage would jump to if this current flowed now."""
        return self.voltage_v + self.resistance_ohm * (current_a - self.current_a)

    def blind_drift_v(self, current_a: float, blind_s: float) -> float:
        """How far this current may move the voltage before a new step can be stopped."""
        limits, steepness = self.limits, _CAPACITANCE_MARGIN
        if limits.kind == "lithium" and current_a < 0:
            height = (self.voltage_at(0.0) - limits.voltage_min_v) / limits.window_v
            steepness = float(np.interp(height, *_ABOVE_KNEE))
        return steepness * limits.volts_per_coulomb * current_a * blind_s

    def time_to_move_s(self, gap_v: float, current_a: float) -> float:
        """A time in which this current surely moves the voltage by less than the gap."""
        factor = _STEEPEST_SUPERCAPACITOR
        if self.limits.kind == "lithium":
            factor = _STEEPEST_CHARGE if current_a > 0 else _STEEPEST_DISCHARGE
        steepest = factor * self.limits.volts_per_coulomb * abs(current_a)
        return max(gap_v, 0.0) / steepest if steepest else math.inf

    def _measure_resistance(self, block: Block) -> None:
        """A datasheet's resistance can be several times too low, so measure it at each jump."""
        jumps_a = block.current_a - self.current_a
        arrived = int(np.argmax(jumps_a / jumps_a[-1] > 0.9))
        if block.time_s[arrived] - self.time_s > self.blind_s:
            return  # A slow drift, in which the voltage moved for other reasons.
        resistance_ohm = float((block.voltage_v[arrived] - self.voltage_v) / jumps_a[arrived])
        # Slow meters may show the current before the voltage.
        if resistance_ohm > (self.limits.resistance_ohm if self.refresh_s else 0):
            self._resistances_ohm.append(resistance_ohm)
            self.resistance_ohm = median(self._resistances_ohm)


class WorstCell(Readings):
    """A string's lowest or highest cell as if it were alone, so that the same cut-offs serve."""

    def __init__(self, string: Readings) -> None:
        limits, (low_v, high_v) = string.limits, string.limits.cell_window_v
        share = (high_v - low_v) * limits.series / limits.window_v
        one_cell = replace(
            limits,
            voltage_min_v=low_v,
            voltage_max_v=high_v,
            usable_charge_ah=share * limits.window_charge_ah,
            resistance_ohm=limits.resistance_ohm / limits.series,
        )
        super().__init__(one_cell, string.reaction_s)
        self._string = string
        self._voltage_v: Array | None = None

    def take_cell(self, block: Block, voltage_v: Array) -> None:
        """Call before the string's readings take the block."""
        self.time_s, self._voltage_v = self._string.time_s, voltage_v
        self.take(self.seen_in(block))

    def seen_in(self, block: Block) -> Block:
        """The last block, or its end, with this cell's voltage."""
        assert self._voltage_v is not None
        return block._replace(voltage_v=self._voltage_v[-len(block.time_s) :])

    def follow(self) -> None:
        """The clock, the totals and the bench's delays are the string's."""
        string = self._string
        self.totals, self.driven_until_s = string.totals, string.driven_until_s
        self.response, self.reaction_s = string.response, string.reaction_s
