"""One time axis that starts at 0 and never runs backwards, with each repair reported."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from logs.blocks import BLOCK_ROWS, Floats
from logs.errors import RecordingError
from logs.recordings.loader import Loaded
from logs.recordings.time_axis.jumps import running_forward
from logs.recordings.time_axis.seconds import (
    Seconds,
    is_whole,
    refuse_other_counts,
    seconds_of,
    typical_interval,
)
from logs.series import Series
from logs.values.clocks import DAY_S
from logs.values.names import TIME_ROLES
from logs.wording import Assumption, Places, Remark, Tally, counted

# Testers log each step at its own rate, so an interval is judged against those around it.
_NEIGHBOURS = 3
_GAP_RATIO = 5.0
_LEAST_PAUSE_S = 30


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
    seconds = seconds_of(loaded.columns[role], clock, warnings)
    clock = clock if clock and clock.is_calendar else None
    if clock is None or is_whole(clock.values, DAY_S):
        refuse_other_counts(loaded.columns[role], seconds)
    seconds = _with_dates(_with_subseconds(seconds, loaded, role, warnings), clock)
    time_s = running_forward(loaded, role, seconds, clock, warnings)
    if clock and role == "time":
        warnings += _pause_warnings(time_s, clock.values, loaded)
    first_s = time_s.at(0)
    if problem := _why_no_time(time_s, seconds.is_calendar):
        raise RecordingError(
            f"{loaded.columns[role].name} {problem}. Name another column with --columns "
            "time=NAME, or give --columns time=none with --sample-rate."
        )
    if first_s:
        # Subtracting the start leaves rounding error, most of all from a date.
        digits = 4 if abs(first_s) > 1e10 else 6 if seconds.is_calendar else 9
        time_s = time_s.map(lambda block: np.round(block - first_s, digits))
    unix = next((c.values.at(0) for c in (seconds, clock) if c and c.is_unix), None)
    return Timeline(time_s, 0.0 if seconds.is_calendar else first_s, unix)


def _why_no_time(time_s: Series, is_calendar: bool) -> str | None:
    span_s = time_s.at(-1) - time_s.at(0)
    if not span_s and len(time_s) > 1:
        return "never advances"
    is_daily = is_calendar and is_whole(time_s, DAY_S)
    return "gives only the day" if is_daily and len(time_s) > 2 * (span_s / DAY_S + 1) else None


def _clock(loaded: Loaded) -> Seconds | None:
    try:
        return seconds_of(loaded.columns["date"], None, []) if "date" in loaded.columns else None
    except RecordingError:
        return None


def _with_subseconds(seconds: Seconds, loaded: Loaded, role: str, warnings: list[str]) -> Seconds:
    """Add a column such as "ms" to a clock of whole seconds."""
    time, part = loaded.columns[role], loaded.columns.get("subsecond")
    if part is None or not is_whole(seconds.values, 1):
        return seconds
    if time.kind == "number" and part.pick.index != time.pick.index + 1:
        return seconds  # It belongs to the dates beside an elapsed time.
    steps = zip(seconds.values.changes(), part.values.changes(), strict=True)
    rises, falls = np.sum(
        [((p[s == 0] > 0).sum(), (p[s == 0] < 0).sum()) for s, p in steps], axis=0
    )
    if falls > max(1, rises / 4):
        return seconds  # A part of a second rises within it; this is an interval or a latency.
    factor = part.unit.factor if part.unit else 1.0
    pairs = zip(seconds.values, part.values, strict=True)
    values = Series(whole + np.nan_to_num(rest) * factor for whole, rest in pairs)
    note = f"Added {part.name} to the whole seconds of {time.name}"
    warnings.append(f"{note}; --columns subsecond=none leaves it out.")
    return replace(seconds, values=values)


def _pause_warnings(time_s: Series, clock_s: Series, loaded: Loaded) -> Iterator[str]:
    """A tester's clock stands still while a test is paused.

    It is kept: the row after a pause would count its current over all of it.
    """
    if is_whole(clock_s, DAY_S) or any((step < -2 * 3600).any() for step in clock_s.changes()):
        return  # Days alone, or a 12-hour clock without AM and PM.
    least_s = 120 if is_whole(clock_s, 60) else _LEAST_PAUSE_S
    pauses, total_s = Tally(), 0.0
    for rows, step_s, passed_s in zip(
        loaded.rows, time_s.changes(), clock_s.changes(), strict=True
    ):
        paused = passed_s - step_s > least_s + 0.01 * step_s
        pauses.add(rows[paused], int(paused.sum()))
        total_s += (passed_s - step_s)[paused].sum()
    if pauses:
        time, date = loaded.columns["time"].name, loaded.columns["date"].name
        yield (
            f"{date} shows {counted(pauses.count, 'pause')} before {loaded.places.of(pauses)}, "
            f"{total_s:.6g} s in all, that {time} leaves out; or the computer's clock was changed. "
            f"Kept {time}; --columns time={date} includes such pauses."
        )


def _put_oldest_first(loaded: Loaded, role: str, warnings: list[str]) -> None:
    changes = [((c < 0).sum(), (c > 0).sum()) for c in loaded.columns[role].values.changes()]
    backward, forward = np.sum(changes, axis=0)
    if backward > 1 and forward <= backward / 100:
        loaded.rows = loaded.rows.reversed()
        for column in loaded.columns.values():
            column.reverse()
        warnings.append(Remark("The rows run from newest to oldest; read them in reverse."))


def _with_dates(seconds: Seconds, clock: Seconds | None) -> Seconds:
    """Join a time of day to the date in the column beside it."""
    if clock is None or seconds.is_calendar or not is_whole(clock.values, DAY_S):
        return seconds
    pairs = zip(seconds.values.changes(), clock.values.changes(), strict=True)
    wraps = any(((step < 0) & (days > 0)).any() for step, days in pairs)
    if not wraps or seconds.values.extremes()[1] > DAY_S:
        return seconds
    return Seconds(Series(a + b for a, b in zip(seconds.values, clock.values, strict=True)), True)


def time_warnings(time_s: Series, rows: Series, places: Places) -> Iterator[str]:
    gaps, repeats, longest_s, longest_row = Tally(), Tally(), 0.0, 0.0
    usual_s = typical_interval(time_s)
    for start in range(0, len(time_s), BLOCK_ROWS):
        numbers = rows.read(start, BLOCK_ROWS)
        steps_s, around_s = _steps_with_surroundings(time_s, start, len(numbers))
        is_gap = steps_s > _GAP_RATIO * np.maximum(around_s, usual_s)
        gaps.add(numbers[is_gap], int(is_gap.sum()))
        repeats.add(numbers[steps_s == 0], int((steps_s == 0).sum()))
        if is_gap.any() and steps_s[is_gap].max() > longest_s:
            longest = np.argmax(np.where(is_gap, steps_s, 0))
            longest_s, longest_row = steps_s[longest], numbers[longest]
    if gaps:
        longest_gap = (
            f"; the longest, before {places.one(longest_row)}," if gaps.count > 1 else "; it"
        )
        yield Assumption(
            f"Found {counted(gaps.count, 'gap')} in time, before {places.of(gaps)}"
            f"{longest_gap} lasts {longest_s:.6g} s."
        )
    if repeats:
        note = f"The time stamp repeats in {places.of(repeats)}; such duplicates are kept."
        is_coarse = repeats.count > len(time_s) / 3
        yield f"{note} The clock is too coarse for these rows." if is_coarse else Remark(note)


def _steps_with_surroundings(time_s: Series, start: int, rows: int) -> tuple[Floats, Floats]:
    """The interval before each row of a block, and the longest of the intervals around it."""
    window = time_s.take(np.arange(start - _NEIGHBOURS - 1, start + rows + _NEIGHBOURS))
    steps_s = np.diff(window)
    shifts = [shift for shift in range(2 * _NEIGHBOURS + 1) if shift != _NEIGHBOURS]
    around_s = np.fmax.reduce([steps_s[shift : shift + rows] for shift in shifts])
    return steps_s[_NEIGHBOURS : _NEIGHBOURS + rows], around_s
