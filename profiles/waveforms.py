"""A current or a power over time."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from profiles.errors import ProfileError

Array = NDArray[np.float64]

MAX_ROWS = 10_000_000


@dataclass(frozen=True, eq=False)
class Waveform:
    """Each value holds from its row's time to the next row's; the last row marks the end.

    Values are amperes or watts, and positive ones charge. Time is counted from the first row.
    """

    time_s: Array
    values: Array
    quantity: Literal["current", "power"] = "current"

    def __post_init__(self) -> None:
        time_s, values = np.array(self.time_s, dtype=float), np.array(self.values, dtype=float)
        if self.quantity not in ("current", "power"):
            raise ProfileError(f'A waveform is of "current" or "power", not {self.quantity!r}.')
        _check_rows(time_s, values)
        object.__setattr__(self, "time_s", time_s - time_s[0])
        object.__setattr__(self, "values", values)
        # Worked out now, so that the control loop never has to.
        _ = self.integral, self._change_times_s

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    @cached_property
    def integral(self) -> Array:
        """Coulombs or joules moved up to each row."""
        return np.concatenate(([0.0], np.cumsum(self.values[:-1] * np.diff(self.time_s))))

    @cached_property
    def played(self) -> Array:
        """The values that last for some time."""
        return self.values[:-1][np.diff(self.time_s) > 0]

    def value_at(self, time_s: float) -> float:
        return float(self.values[self._row_at(time_s)])

    def next_change_s(self, time_s: float) -> float:
        """When the value next differs from the one at `time_s`, or the waveform ends."""
        changes_s = self._change_times_s
        passed = bisect_right(changes_s, time_s)  # numpy would give up the GIL within a tick.
        return float(changes_s[min(passed, len(changes_s) - 1)])

    def mean_over(self, start_s: float, end_s: float) -> float:
        return (self._integral_at(end_s) - self._integral_at(start_s)) / (end_s - start_s)

    @cached_property
    def _change_times_s(self) -> Array:
        changes = np.flatnonzero(np.diff(self.values[:-1])) + 1
        return np.append(self.time_s[changes], self.duration_s)

    def _row_at(self, time_s: float) -> int:
        row = bisect_right(self.time_s, time_s) - 1
        return min(max(row, 0), len(self.time_s) - 2)

    def _integral_at(self, time_s: float) -> float:
        time_s = min(time_s, self.duration_s)
        row = self._row_at(time_s)
        return float(self.integral[row] + self.values[row] * (time_s - self.time_s[row]))


def _check_rows(time_s: Array, values: Array) -> None:
    if time_s.ndim != 1 or time_s.shape != values.shape:
        raise ProfileError("A waveform needs two flat columns with one value for each time.")
    if len(time_s) > MAX_ROWS:
        raise ProfileError(f"A waveform may have {MAX_ROWS:,} rows. Split or downsample it.")
    if (missing := np.flatnonzero(~(np.isfinite(time_s) & np.isfinite(values)))).size:
        raise ProfileError(
            f"Data row {missing[0] + 1} of the waveform lacks a number. Fill it in or remove it."
        )
    if (backwards := np.flatnonzero(np.diff(time_s) < 0)).size:
        raise ProfileError(
            f"Time runs backwards at data row {backwards[0] + 2} of the waveform. "
            "Give each row its time from the start, not its duration."
        )
    if len(time_s) < 2 or time_s[-1] == time_s[0]:
        raise ProfileError(
            "A waveform needs rows at two different times. Add a last row to mark its end."
        )
