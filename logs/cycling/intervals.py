"""The charge and energy of the interval that ends at each sample, and which way they flowed."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from logs.blocks import Columns, Floats, forward_filled
from logs.cycling.settings import Settings

_HELD = ("voltage_v", "step", "cycle", "charge_ah")
_EXTREMES_A = ("current_low_a", "current_high_a")
_REST_STEP = re.compile(r"(?i)\s*rest\b")
_STILL_FLOWING = 0.02  # of the peak current: in a rest step, more than this is not noise
_UNLOGGED_RATIO = 5.0  # times the interval before: a counter that moves in it missed a step


class Intervals(NamedTuple):
    """One entry a sample."""

    time_s: Floats
    span_s: Floats
    voltage_v: Floats
    current_a: Floats
    temperature_c: Floats
    before_v: Floats
    before_a: Floats
    step: Floats
    cycle: Floats
    direction: Floats
    """1 charges, -1 discharges, 0 rests."""
    starts: NDArray[np.bool_]
    """The direction, the step or the tester's cycle has changed."""
    is_gap: NDArray[np.bool_]
    in_rest_step: NDArray[np.bool_]
    charge_ah: Floats
    """Positive charges; 0 at rest."""
    energy_wh: Floats
    late_ah: Floats
    """What the previous direction still moved in this interval; `charge_ah` is without it."""


@dataclass
class Integrator:
    settings: Settings
    rest_current_a: float = 0.0
    peak_a: float = 0.0
    last: dict[str, float] = field(default_factory=dict)
    rest_steps: list[float] = field(default_factory=list)
    gaps_after_s: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.last and self.settings.lead_in_ah:
            self.last = {"time_s": -self.settings.lead_in_s, "charge_ah": -self.settings.lead_in_ah}

    def note(self, event: Mapping[str, Any]) -> None:
        if event.get("kind") == "step" and _REST_STEP.match(str(event.get("message"))):
            self.rest_steps.append(float(event["step"]))
        elif event.get("kind") == "gap" and "from_s" in event:
            self.gaps_after_s.append(float(event["from_s"]))

    def intervals(self, block: Columns) -> Intervals | None:
        """Rows without a current are left to the interval of the next row that has one."""
        now = self._filled(block)
        if not len(time_s := now["time_s"]):
            return None
        settings, current_a, voltage_v = self.settings, now["current_a"], now["voltage_v"]
        before = {name: self._before(name, now[name]) for name in ("time_s", "current_a", *_HELD)}
        span_s = time_s - before["time_s"]
        is_gap = (span_s > settings.longest_interval_s) | np.isin(
            before["time_s"], self.gaps_after_s
        )
        in_rest_step = np.isin(now["step"], self.rest_steps)
        in_rest_step |= settings.interval_means & (now["step"] == 0)
        direction = np.sign(current_a) * self._flows(now, in_rest_step)
        counted_ah = now["charge_ah"] - before["charge_ah"]
        has_counter = np.isfinite(counted_ah)
        unlogged = (
            (span_s > _UNLOGGED_RATIO * self._before("span_s", span_s))
            & (direction == 0)
            & (before["current_a"] * counted_ah <= 0)
            & (np.abs(counted_ah) * 3600 > 2 * self.rest_current_a * span_s)
        )
        direction = np.where(unlogged, np.sign(counted_ah), direction)
        was = self._before("direction", direction)
        new_step = (now["step"] != before["step"]) | (now["cycle"] != before["cycle"])
        starts = new_step | (direction != was)

        hours = np.where(is_gap, 0.0, span_s) / 3600
        charge_ah, late_ah = current_a * hours, np.zeros(len(hours))
        mean_v = np.where(starts & ~unlogged, voltage_v, (voltage_v + before["voltage_v"]) / 2)
        if not settings.interval_means:
            # A tester logs a step's end, so the next step has the whole interval. A switch
            # within a step came at an unknown time, taken as halfway.
            shared = ~starts | (~new_step & settings.follow_step_column)
            earlier_ah = shared * before["current_a"] * hours / 2
            charge_ah = np.where(shared, charge_ah / 2, charge_ah) + earlier_ah * ~starts
            late_ah = earlier_ah * starts
            is_gap &= ~has_counter & ~(new_step & (direction == 0))
        is_late = starts & (direction != was) & (counted_ah * was > 0)
        late_ah = np.where(has_counter, counted_ah * is_late, late_ah) * (was != 0)
        charge_ah = np.where(has_counter, counted_ah * ~is_late, charge_ah) * (direction != 0)
        energy_wh = np.where(np.isnan(now["power_w"]), charge_ah * mean_v, now["power_w"] * hours)

        kept = {name: now[name] for name in before} | {"span_s": span_s, "direction": direction}
        self.last = {name: float(values[-1]) for name, values in kept.items()}
        self.rest_steps = [step for step in self.rest_steps if step >= self.last["step"]]
        self.gaps_after_s = [gap_s for gap_s in self.gaps_after_s if gap_s >= time_s[-1]]
        return Intervals(
            time_s, span_s, voltage_v, current_a, now["temperature_c"], before["voltage_v"],
            before["current_a"], now["step"], now["cycle"], direction, starts,
            is_gap, in_rest_step, charge_ah,
            np.nan_to_num(energy_wh) * (direction != 0), late_ah,
        )  # fmt: skip

    def _filled(self, block: Columns) -> dict[str, Floats]:
        known = np.isfinite(block["time_s"]) & np.isfinite(block["current_a"])
        absent = np.full(np.count_nonzero(known), np.nan)
        names = ("time_s", "current_a", "temperature_c", "power_w", *_EXTREMES_A, *_HELD)
        now = {
            name: np.asarray(block[name], float)[known] if name in block else absent
            for name in names
        }
        for name in _HELD:
            if name in block and np.isnan(now[name]).any():
                now[name] = forward_filled(now[name], self.last.get(name, math.nan))
        for name, follow in (
            ("step", self.settings.follow_step_column),
            ("cycle", self.settings.follow_cycle_column),
        ):
            now[name] = np.nan_to_num(now[name] if follow else absent, nan=-1.0)
        return now

    def _before(self, name: str, values: Floats) -> Floats:
        return np.concatenate([[self.last.get(name, values[0])], values[:-1]])

    def _flows(self, now: Columns, in_rest_step: NDArray[np.bool_]) -> NDArray[np.bool_]:
        noise_a = size_a = np.abs(now["current_a"])
        if (opening := in_rest_step & (now["step"] == 0)).any():
            # In a log of means, the noise shows in the extremes.
            noise_a = np.fmax.reduce(np.abs([size_a, *(now[name] for name in _EXTREMES_A)]))
        noise_a = np.maximum.accumulate(2 * noise_a * opening)
        rest_a = np.maximum(noise_a, max(self.rest_current_a, self.settings.rest_current_a))
        peak_a = np.maximum(np.maximum.accumulate(size_a * ~in_rest_step), self.peak_a)
        self.rest_current_a, self.peak_a = float(rest_a[-1]), float(peak_a[-1])
        is_noise = in_rest_step & ((peak_a == 0) | (size_a <= _STILL_FLOWING * peak_a))
        flows: NDArray[np.bool_] = (size_a > rest_a) & ~is_noise
        return flows
