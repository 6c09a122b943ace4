"""One time axis that starts at 0 and never runs backwards, with each repair reported."""

from dataclasses import dataclass

import numpy as np

from logs.blocks import BLOCK_ROWS
from logs.errors import RecordingError
from logs.recordings.choosing import TIME_ROLES
from logs.recordings.jumps import running_forward
from logs.recordings.loading import Loaded
from logs.recordings.seconds import Seconds, seconds_of
from logs.series import Series
from logs.values.clocks import DAY_S


@dataclass(frozen=True)
class Timeline:
    time_s: Series
    first_s: float
    """The file's own time of the first sample, unless that is a date."""
    start_unix_s: float | None


def timeline_of(loaded: Loaded, interval_s: float | None, warnings: list[str]) -> Timeline:
    role = next((role for role in TIME_ROLES if role in loaded.columns), None)
    if role is None:
        starts = range(0, len(loaded.rows), BLOCK_ROWS)
        counts = (
            np.arange(start, min(len(loaded.rows), start + BLOCK_ROWS), dtype=np.float64)
            for start in starts
        )
        return Timeline(Series(count * float(interval_s or 0) for count in counts), 0.0, None)
    _put_oldest_first(loaded, role, warnings)
    clock = _clock(loaded) if role != "date" else None
    seconds = _with_dates(seconds_of(loaded.columns[role], clock, warnings), clock)
    time_s = running_forward(loaded, role, seconds, clock, warnings)
    first_s = time_s.at(0)
    if problem := _why_no_time(time_s, seconds.is_calendar):
        raise RecordingError(
            f"{loaded.columns[role].name} {problem}. Name another column with --columns "
            "time=NAME, or give --columns time=none with --sample-rate."
        )
    if first_s:
        # Taking away the start leaves rounding dust, the more so from a date.
        digits = 4 if abs(first_s) > 1e10 else 6 if seconds.is_calendar else 9
        time_s = time_s.map(lambda block: np.round(block - first_s, digits))
    unix = next((c.values.at(0) for c in (seconds, clock) if c and c.is_unix), None)
    return Timeline(time_s, 0.0 if seconds.is_calendar else first_s, unix)


def _why_no_time(time_s: Series, is_calendar: bool) -> str | None:
    span_s = time_s.at(-1) - time_s.at(0)
    if not span_s and len(time_s) > 1:
        return "never advances"
    is_daily = is_calendar and not any((block % DAY_S).any() for block in time_s)
    return "tells only the day" if is_daily and len(time_s) > 2 * (span_s / DAY_S + 1) else None


def _clock(loaded: Loaded) -> Seconds | None:
    try:
        clock = seconds_of(loaded.columns["date"], None, []) if "date" in loaded.columns else None
    except RecordingError:
        return None
    return clock if clock and clock.is_calendar else None


def _put_oldest_first(loaded: Loaded, role: str, warnings: list[str]) -> None:
    changes = [((c < 0).sum(), (c > 0).sum()) for c in loaded.columns[role].values.changes()]
    backward, forward = np.sum(changes, axis=0)
    if backward > 1 and forward <= backward / 100:
        loaded.rows = loaded.rows.reversed()
        for column in loaded.columns.values():
            column.reverse()
        warnings.append("The rows run from newest to oldest; read them in reverse.")


def _with_dates(seconds: Seconds, clock: Seconds | None) -> Seconds:
    """Join a time of day to the date in the column beside it."""
    if clock is None or seconds.is_calendar or any((b % DAY_S).any() for b in clock.values):
        return seconds
    pairs = zip(seconds.values.changes(), clock.values.changes(), strict=True)
    wraps = any(((step < 0) & (days > 0)).any() for step, days in pairs)
    if not wraps or seconds.values.extremes()[1] > DAY_S:
        return seconds
    return Seconds(Series(a + b for a, b in zip(seconds.values, clock.values, strict=True)), True)
