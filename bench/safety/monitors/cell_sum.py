"""Compares a string's cells with its own voltage, which shows what their readings do not."""

import math

import numpy as np

from bench.errors import SafetyError
from bench.safety.cell_tracker import CellTracker, StringRange
from bench.safety.leads import LeadResistance
from bench.safety.monitors.cell_limits import beyond_limit
from bench.safety.monitors.debounce import Debounce
from bench.safety.state import BenchState

_GAIN_MISMATCH = 0.005
_COARSEST_STEP = 0.0025  # of the highest voltage
_NOISE_SIGMAS = 6
_LASTING_S = 1.0
_FROZEN_MARGINS = 2  # The mean cell moves this far while a frozen reading does not move at all.
_SMALLEST_SHARE = 0.8  # of the mean cell: a sum that lacks this much lacks a cell


class CellSumMonitor:
    def __init__(self, state: BenchState) -> None:
        string = state.hardware.string
        self._sums = [_Sum(state, tracker) for tracker in string.with_cells] if string else []

    def check_at_rest(self) -> None:
        for each in self._sums:
            each.check_at_rest()

    def check(self) -> None:
        for each in self._sums:
            each.check()


class _Sum:
    """The string's voltage less the cells' sum is an offset, measured at rest, and the drop of
    the links between the cells, whose bounds narrow as the run goes on. Anything more may all be
    one cell's error, so less of it is allowed as the worst cell nears its limit."""

    def __init__(self, state: BenchState, tracker: CellTracker) -> None:
        self._state, self._tracker, levels = state, tracker, state.levels
        self._seen_v = tracker.readings.voltage_v[:, -1].copy()
        seen = tracker.string_range()
        self._rest_v = (seen.low_v + seen.high_v) / 2
        self._offset_v = self._rest_v - float(self._seen_v.sum())
        self._offset_error_v = (seen.high_v - seen.low_v) / 2
        self._changed_at_v = np.full(tracker.cells, self._rest_v)
        """The string's voltage when each cell's reading last changed."""
        self._step_v = _COARSEST_STEP * state.limits.cell_window_v[1]
        """The smallest change of a reading so far, which bounds their resolution."""
        self._gain = _GAIN_MISMATCH + abs(self._offset_v) / state.limits.voltage_max_v
        most_ohm = levels.lead_drop_v(levels.current_max_a) + levels.agreement_v
        most_ohm /= levels.current_max_a
        # A unit's own voltmeter also sees its leads, but only while that unit drives them.
        self._links = LeadResistance(most_ohm, by_direction=state.hardware.voltmeter is not None)
        self._differs = Debounce(state, _LASTING_S, 3)
        self._beyond = Debounce(state, 0.0, 1)

    def check_at_rest(self) -> None:
        state, mean_v = self._state, self._state.limits.voltage_max_v / self._tracker.cells
        allowed_v = min(state.levels.agreement_v, _SMALLEST_SHARE * mean_v)
        allowed_v = state.levels.control.voltage_agreement_v or allowed_v
        if abs(self._offset_v) > allowed_v + self._offset_error_v:
            raise self._mismatch("Check series, and the taps' order and scaling.")

    def check(self) -> None:
        state, tracker = self._state, self._tracker
        voltage_v, string_v = tracker.readings.voltage_v[:, -1], state.reading.voltage_v.now
        change_v = abs(voltage_v - self._seen_v)
        self._changed_at_v[change_v > 0] = string_v
        self._step_v = float(change_v.min(initial=self._step_v, where=change_v > 0))
        self._seen_v = voltage_v.copy()
        error_v = self._unexplained_v(float(voltage_v.sum()), tracker.string_range())
        frozen = self._frozen_row() if error_v else None
        differs = bool(error_v) and (frozen is not None or error_v > self._room_v())
        if differs:
            state.suspect.add("cell_voltage")
        if self._differs.lasts(differs):
            if frozen is None:
                raise self._mismatch("Look for an open tap, a stuck channel or a loose link.")
            raise SafetyError(
                f"The reading of cell {frozen + 1} is stale: the {tracker.source.name} repeats "
                f"{voltage_v[frozen]:.4g} V, while the string has gone from "
                f"{self._changed_at_v[frozen]:.4g} V to {string_v:.4g} V.\nCheck its taps."
            )
        self._check_between_readings()

    def _unexplained_v(self, sum_v: float, seen: StringRange) -> float:
        """0 if the meters' errors and the links can account for the difference."""
        state, levels = self._state, self._state.levels
        noise_v = _NOISE_SIGMAS * state.baseline.voltage_noise_v
        slack_v = state.error_v if state.hardware.polled else noise_v
        slack_v += len(self._seen_v) * self._step_v + self._offset_error_v
        slack_v += self._gain * abs(state.reading.voltage_v.now - self._rest_v)
        if state.age_s:  # The string's own voltage lags by about as much as it has just moved.
            slack_v += seen.high_v - seen.low_v
        low_v, high_v = seen.low_v - sum_v - self._offset_v, seen.high_v - sum_v - self._offset_v
        low_a, high_a = (each - state.baseline.current_offset_a for each in seen[2:])
        least_v, most_v = self._links.drops_v(low_a, high_a)
        apart_v = max(low_v - most_v, least_v - high_v)
        if apart_v > max(
            slack_v + levels.cell_margin_v / 2, levels.control.voltage_agreement_v or 0.0
        ):
            return apart_v
        if state.steady_s > 0 and (low_a > state.error_a or high_a < -state.error_a):
            self._links.narrow(low_v - slack_v, high_v + slack_v, low_a, high_a)
        return 0.0

    def _room_v(self) -> float:
        """How wrong one cell's reading may be, and still leave that cell within its limits."""
        state, (least_v, most_v) = self._state, self._state.limits.cell_window_v
        return min(
            state.levels.agreement_v,
            most_v - float(self._seen_v.max()) if state.highest_a > 0 else math.inf,
            float(self._seen_v.min()) - least_v if state.lowest_a < 0 else math.inf,
        )

    def _frozen_row(self) -> int | None:
        """Only if the others move: if none does, the string's own voltage may be at fault."""
        moved_v = abs(self._state.reading.voltage_v.now - self._changed_at_v) / len(self._seen_v)
        frozen = moved_v > _FROZEN_MARGINS * self._state.levels.cell_margin_v
        return int(moved_v.argmax()) if frozen.any() and not frozen.all() else None

    def _check_between_readings(self) -> None:
        state, tracker = self._state, self._tracker
        (least_v, most_v), margin_v = state.limits.cell_window_v, state.levels.cell_margin_v
        row, voltage_v = tracker.lowest_cell, float(tracker.lowest_v[-1])
        beyond = state.current_a < -state.error_a and voltage_v < least_v - margin_v
        if state.current_a > state.error_a:
            row, voltage_v = tracker.highest_cell, float(tracker.highest_v[-1])
            beyond = voltage_v > most_v + margin_v
        if self._beyond.lasts(beyond and not state.suspect & {"voltage", "cell_voltage"}):
            age_s = tracker.readings.voltage_age_s[row]
            basis = f"'s reading of {age_s:.1f} s ago and the string's voltage since"
            raise beyond_limit(state, tracker, row, voltage_v, basis)

    def _mismatch(self, fix: str) -> SafetyError:
        return SafetyError(
            f"The {len(self._seen_v)} cell voltages of the {self._tracker.source.name} add up to "
            f"{self._seen_v.sum():.4g} V, but the string measures "
            f"{self._state.reading.voltage_v.now:.4g} V.\n{fix} If the meters can do no better, "
            "raise voltage_agreement_v in [control]."
        )
