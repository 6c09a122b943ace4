"""One short run's samples and the units' own readings, kept in memory."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.control.controller import Controller
from bench.feed import Columns, Status
from bench.safety.outcome import RunOutcome
from bench.safety.preflight import ReadyBench
from instruments import InstrumentError, PowerUnit
from instruments.daq.samples import Floats

Window = tuple[float, float]

POLL_S = 0.01
_SHORTEST_QUERY_GAP_S = 0.05
_DECIMAL_STEPS = (0.1, 0.01, 0.001, 0.0001)


@dataclass(frozen=True)
class Signal:
    time_s: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.values)

    def within(self, window: Window) -> "Signal":
        kept = (self.time_s >= window[0]) & (self.time_s <= window[1]) & np.isfinite(self.values)
        return Signal(self.time_s[kept], self.values[kept])

    @property
    def mean(self) -> float:
        return float(self.values.mean()) if len(self) else math.nan

    @property
    def peak(self) -> float:
        return float(self.values[np.argmax(np.abs(self.values))]) if len(self) else math.nan

    @property
    def changes(self) -> np.ndarray:
        """The places of the readings that differ from the one before."""
        return np.flatnonzero(np.abs(np.diff(self.values)) > 0) + 1

    @property
    def gap_s(self) -> float:
        return float(np.median(np.diff(self.time_s))) if len(self) > 1 else math.inf

    @property
    def resolution(self) -> float:
        """The last digit that the meter gives."""
        values = self.values[np.isfinite(self.values)]
        steps = (s for s in _DECIMAL_STEPS if np.allclose(values / s, (values / s).round(), 0))
        return next(steps, 0.0)


class Recording:
    """The controller's sink. Times are on the run's clock."""

    def __init__(self, ready: ReadyBench) -> None:
        self.ready, self.status, self.outcome = ready, Status(), RunOutcome()
        self._blocks: list[Columns] = []
        self._readings: dict[str, list[tuple[float, float, float]]] = {
            role: [] for role in ready.hardware.units
        }
        self.on_s = self.trimmed_s = self.ended_s = math.inf
        """When on was sent, the voltage limit was first corrected, and the run was cut short."""

    def add(self, samples: Columns) -> None:
        self._blocks.append(samples)

    def event(self, time_s: float, kind: str, message: str, **data: Any) -> None:
        if kind in ("trip", "stop"):
            self.ended_s = time_s

    def check(self) -> None:
        """Memory cannot fail as a disk can."""

    def catch_up(self) -> None:
        """Nothing is queued."""

    @property
    def latest_a(self) -> float:
        """The current in the latest block, less the sensor's offset."""
        if not self._blocks:
            return 0.0
        return float(self._blocks[-1]["current_a"].mean()) - self.ready.baseline.current_offset_a

    def samples(self, column: str) -> Signal:
        time_s, values = (
            np.concatenate([np.empty(0), *(block[name] for block in self._blocks)])
            for name in ("time_s", column)
        )
        offset = self.ready.baseline.current_offset_a if column == "current_a" else 0.0
        return Signal(time_s, values - offset)

    @property
    def true_charge_fraction(self) -> float | None:
        """Of a simulated cell, at the end."""
        fractions = self._blocks[-1].get("true_charge_fraction") if self._blocks else None
        return None if fractions is None else float(fractions[-1])

    def meter(self, unit: PowerUnit, column: str) -> Signal:
        rows = np.array(self._readings[unit.role]).reshape(-1, 3)
        return Signal(rows[:, 0], rows[:, 1 if column == "voltage_v" else 2])

    def commanded(self, current_a: float) -> Window | None:
        """From the first to the last sample at this set-point."""
        commanded = self.samples("commanded_current_a")
        time_s = commanded.time_s[np.isclose(commanded.values, current_a, 1e-4, 1e-9)]
        return (float(time_s[0]), float(time_s[-1])) if len(time_s) else None

    @property
    def charge_c(self) -> float:
        """As commanded, since the sensor may be what is wrong."""
        commanded = self.samples("commanded_current_a")
        return float(commanded.values[1:] @ np.diff(commanded.time_s))

    async def read_meters(self, unit: PowerUnit, now_s: Callable[[], float]) -> None:
        """Keep each reading that the controller takes, and fill the gaps between them."""
        hardware = self.ready.hardware
        longest_gap_s = max(_SHORTEST_QUERY_GAP_S, 2 * unit.command_s)
        if hardware.own_ammeters or unit is hardware.voltmeter:
            longest_gap_s = 2 / hardware.daq.rate_hz
        seen, seen_s = unit.last_measurement, now_s()
        while True:
            if unit.last_measurement is seen and now_s() - seen_s > longest_gap_s:
                with contextlib.suppress(InstrumentError):  # The controller's polls judge faults.
                    await unit.measure()
                seen_s = now_s()
            if unit.last_measurement is not seen:
                seen, seen_s = unit.last_measurement, now_s()
                self._readings[unit.role].append((seen_s - unit.command_s, *seen))
            await asyncio.sleep(POLL_S)

    async def time_commands(self, controller: Controller) -> None:
        units = self.ready.hardware.units.values()
        while True:
            now_s, setpoint = controller.sampler.now_s(), controller.setpoint
            if any(unit.commanded_on for unit in units):
                self.on_s = min(self.on_s, now_s)
            if setpoint and setpoint.trim_v:
                self.trimmed_s = min(self.trimmed_s, now_s)
            await asyncio.sleep(POLL_S)
