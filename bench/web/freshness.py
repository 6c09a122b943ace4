"""How old the data on a board is."""

from collections import deque
from itertools import pairwise
from statistics import median
from time import monotonic

_STALE_AFTER_S = 3.0
_CLOCK_DRIFT = 1e-3
"""More than an acquisition clock and the computer's will ever differ by."""


class Freshness:
    """Data is old if none has come lately or, in real time, if it waited in a queue on its way."""

    def __init__(self, *, real_time: bool) -> None:
        self._real_time = real_time
        self._created_at = monotonic()
        self._arrivals: deque[float] = deque(maxlen=8)
        self._least_offset_s = float("inf")
        self._delay_s = 0.0

    def note(self, time_s: float) -> None:
        """The sample taken at `time_s` has just arrived."""
        now = monotonic()
        if self._real_time:
            drift_s = _CLOCK_DRIFT * (now - self._arrivals[-1]) if self._arrivals else 0.0
            self._least_offset_s = min(self._least_offset_s + drift_s, now - time_s)
            self._delay_s = now - time_s - self._least_offset_s
        self._arrivals.append(now)

    @property
    def age_s(self) -> float:
        arrived_at = self._arrivals[-1] if self._arrivals else self._created_at
        return monotonic() - arrived_at + self._delay_s

    @property
    def stale(self) -> bool:
        # A bench that reads once in ten seconds is not stale after three.
        intervals_s = [later - earlier for earlier, later in pairwise(self._arrivals.copy())]
        usual_s = median(intervals_s) if len(intervals_s) > 2 else 0.0
        return self.age_s > max(_STALE_AFTER_S, 3 * usual_s)
