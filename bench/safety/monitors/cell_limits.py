"""Checks that every cell of a series string is being read, and is within its limits."""

import math

import numpy as np

from bench.errors import SafetyError
from bench.safety.cell_tracker import CellTracker
from bench.safety.monitors.debounce import Debounce
from bench.safety.monitors.limits import NO_CELL
from bench.safety.state import BenchState
from instruments.daq.samples import Floats

_DWELL_S = 10.0


class CellLimitMonitor:
    def __init__(self, state: BenchState) -> None:
        self._state, string = state, state.hardware.string
        self._trackers = string.trackers if string else []
        self._dwell = Debounce(state, _DWELL_S, 3, urgent=False)

    def check(self) -> None:
        for tracker in self._trackers:
            readings = tracker.readings
            if tracker.cells:
                _check_present(tracker, "cell", readings.voltage_v, readings.voltage_age_s)
                self._check_voltages(tracker)
            if tracker.sensors:
                ages_s = readings.temperature_age_s
                _check_present(tracker, "temperature sensor", readings.temperature_c, ages_s)

    def _check_voltages(self, tracker: CellTracker) -> None:
        state, voltage_v = self._state, tracker.readings.voltage_v
        low_v, high_v = float(voltage_v.min()), float(voltage_v.max())
        (least_v, most_v), margin_v = state.limits.cell_window_v, state.levels.cell_margin_v
        lithium = state.limits.kind == "lithium"
        if low_v < -margin_v or (lithium and low_v < NO_CELL * least_v):
            raise SafetyError(
                f"Under-voltage of cell {_row_of(voltage_v, low_v) + 1}: the {tracker.source.name} "
                f"reads {low_v:.4g} V, as with an open or swapped tap, or a cell that is shorted "
                "or reversed.\nCheck the cell and its taps."
            )
        if high_v > most_v + margin_v:
            raise beyond_limit(state, tracker, _row_of(voltage_v, high_v), high_v)
        # A supercapacitor comes to no harm below its window, and may be charged from there.
        if low_v < least_v - margin_v and (lithium or state.lowest_a < 0):
            raise beyond_limit(state, tracker, _row_of(voltage_v, low_v), low_v)
        # A string held at the sum of its cells' limits always has a cell a little above its own.
        above = state.lowest_a > 0 and high_v > most_v + margin_v / 2
        if tracker is self._trackers[0] and self._dwell.lasts(above):
            state.warn_once(
                "high cell",
                f"Cell {_row_of(voltage_v, high_v) + 1} is being charged at {high_v:.4g} V, above "
                f"its limit of {most_v:g} V. Balance the string, or end the step with "
                f'"or until any cell {most_v:g} V".',
            )


def beyond_limit(
    state: BenchState, tracker: CellTracker, row: int, voltage_v: float, basis: str = ""
) -> SafetyError:
    least_v, most_v = state.limits.cell_window_v
    cause, field, limit_v = "Under", "cell_voltage_min_v", least_v
    if voltage_v > most_v:
        cause, field, limit_v = "Over", "cell_voltage_max_v", most_v
    return SafetyError(
        f"{cause}-voltage of cell {row + 1}: {voltage_v:.4g} V by the {tracker.source.name}{basis}"
        f", against a limit of {limit_v:g} V ({state.limits.sources.get(field, field)}). The "
        f"string is at {state.reading.voltage_v.now:.4g} V.\nCheck the cell and its taps, and "
        f'balance the string. A step can end there, with "or until any cell {limit_v:g} V".'
    )


def _check_present(tracker: CellTracker, kind: str, values: Floats, age_s: Floats) -> None:
    name, timeout_s = tracker.source.name, tracker.source.timeout_s
    if age_s.max() <= timeout_s and math.isfinite(values.sum()):
        return
    if (rows := np.isinf(age_s)).any():
        problem = f"is missing: the {name} has given none"
    elif (rows := ~(age_s <= timeout_s)).any():
        problem = f"is stale: the {name} has not renewed it for {age_s.max():.3g} s"
    else:
        rows = ~np.isfinite(values.sum(axis=1))
        problem = f"is invalid: the {name} gives no number within its range"
    first, *others = (np.flatnonzero(rows) + 1).tolist()
    more = f" (and of {len(others)} more)" if others else ""
    raise SafetyError(
        f"The reading of {kind} {first}{more} {problem}.\n"
        f"Check its leads, and its entry in [{name.lower()}]."
    )


def _row_of(values: Floats, value: float) -> int:
    return int(np.argwhere(values == value)[0, 0])
