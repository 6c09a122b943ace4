"""A column of times in seconds, whatever it was written in."""

from dataclasses import dataclass

import numpy as np

from logs.errors import RecordingError
from logs.recordings.loader import Column
from logs.series import Series, sample_of
from logs.values.clocks import DAY_S, has_short_year, has_zone, year_first_s
from logs.wording import Assumption

_UNIT_NAMES = {1e-9: "nanoseconds", 1e-6: "microseconds", 1e-3: "milliseconds", 1.0: "seconds",
               60.0: "minutes", 3600.0: "hours", DAY_S: "days"}  # fmt: skip
# LabVIEW counts from 1904, and so is 2e9 s ahead of Unix.
_EPOCH_S, _LAST_UNIX_S = (6e8, 5e9), 2.8e9
_EXCEL_DAYS, _MATLAB_DAYS = (30_000, 60_000), (720_000, 760_000)
_DIGITS_OF_A_DATE = (1990_00_00_000000, 2100_00_00_000000)
_ROUND_INTERVALS_S = np.array([0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60])
# Whole numbers this far apart are more often milliseconds, unless they are a slow logger's rate.
_LONG_INTERVAL, _SLOW_INTERVALS_S = 450, np.array([600, 900, 1200, 1800, 3600, DAY_S])
_FEWEST_ROWS = 10


@dataclass(frozen=True)
class Seconds:
    values: Series
    is_calendar: bool = False
    """Whether the values tell the date, and so cannot restart."""
    is_unix: bool = False
    """Whether they count from 1970 in UTC."""
    factor: float = 1.0
    """The seconds in one unit of a column of numbers."""


def seconds_of(column: Column, clock: Seconds | None, warnings: list[str]) -> Seconds:
    """`clock` is a column of dates or times of day, which can tell an elapsed time's unit."""
    if column.kind == "date":
        return Seconds(_likelier_dates(column, warnings), True, has_zone(column.texts[0]))
    if column.kind == "duration":
        return Seconds(_scaled(column.values, _last_field_s(column)))
    first = float(next(iter(column.values.sample()), 0.0))
    factor = _factor_s(column, first, clock, warnings)
    is_epoch = _EPOCH_S[0] < first * factor < _EPOCH_S[1]
    is_serial = factor == DAY_S and _is_serial_day(first)
    return Seconds(
        _scaled(column.values, factor),
        is_epoch or is_serial,
        is_epoch and first * factor < _LAST_UNIX_S,
        factor,
    )


def typical_interval(times: Series) -> float:
    """The median step forward; 0 if there is none."""
    steps = sample_of((step[step > 0] for step in times.changes()), len(times))
    return float(np.median(steps)) if len(steps) else 0.0


def is_whole(times: Series, period_s: float) -> bool:
    """Whether a clock shows only whole seconds, minutes or days."""
    return not any((block % period_s > 0).any() for block in times)


def _scaled(values: Series, factor: float) -> Series:
    return values if factor == 1 else values.map(lambda block: block * factor)


def _likelier_dates(column: Column, warnings: list[str]) -> Series:
    """Of day, month or year first, the valid reading with the smallest jumps."""
    readings = {"day": column.values, "month": column.month_first}
    if has_short_year(column.texts[0]):
        readings["year"] = column.values.map(year_first_s)
    merits = {
        order: (
            sum(np.isnan(b).sum() for b in dates),
            sum(np.nansum(abs(c)) for c in dates.changes()),
        )
        for order, dates in readings.items()
    }
    order = min(merits, key=lambda order: (merits[order][0], round(merits[order][1], 2)))
    holes, travel_s = merits[order]
    rivals = [name for name, merit in merits.items() if merit[0] == holes and name != "year"]
    if any(merits[name][1] > travel_s + 1 for name in rivals):
        orders = " first or ".join(dict.fromkeys([*rivals, order]))
        warnings.append(
            f"The dates in {column.name} can be read {orders} first. Took {order} first, "
            "which gives the shorter test; dates like 2024-02-01 are unambiguous."
        )
    return readings[order].held()


def _last_field_s(column: Column) -> float:
    """ "12:30" may be minutes and seconds, or hours and minutes."""
    if any(text.count(":") != 1 or not text.replace(":", "").isdecimal() for text in column.texts):
        return 1.0
    if column.unit is None and column.role != "date":
        raise RecordingError(
            f'{column.name} holds times like "{column.texts[-1]}", which may be minutes:seconds or '
            "hours:minutes. Give --units time=mm:ss or --units time=hh:mm."
        )
    if column.unit is None or column.unit.factor == 3600:
        return 60.0
    ends_in_minutes = column.pick.unit_is_given or ":" in column.pick.label
    return column.unit.factor if ends_in_minutes else 1.0


def _factor_s(column: Column, first: float, clock: Seconds | None, warnings: list[str]) -> float:
    if column.unit and column.pick.unit_is_given:
        return column.unit.factor
    by_clock = _factor_by_clock(column.values, clock.values) if clock else None
    if column.unit and by_clock in (None, column.unit.factor):
        return column.unit.factor
    if by_clock == 1 and column.unit is None:
        return 1.0
    factor = by_clock or _factor_by_size(column, first)
    why = "as the dates beside it show" if by_clock else "since its name gives no unit"
    note = f"Read {column.name} as {_UNIT_NAMES[factor]}, {why}; --units time=UNIT overrides this."
    warnings.append(Assumption(note) if factor == 1 else note)
    return factor


def _factor_by_clock(values: Series, clock_s: Series) -> float | None:
    steps, clock_steps = next(values.changes()), next(clock_s.changes())
    # Pauses move the clock alone, so the longest steps of the clock are left out.
    forward = (steps > 0) & (clock_steps >= 0)
    if forward.sum() < 5:
        return None
    usual = forward & (clock_steps <= max(1.0, np.quantile(clock_steps[forward], 0.98)))
    if clock_steps[usual].sum() < 10 or clock_steps[clock_steps > 0].min() >= DAY_S:
        return None
    ratio = clock_steps[usual].sum() / steps[usual].sum()
    return next((factor for factor in _UNIT_NAMES if 0.8 < ratio / factor < 1.25), None)


def _factor_by_size(column: Column, first: float) -> float:
    if _DIGITS_OF_A_DATE[0] < first < _DIGITS_OF_A_DATE[1]:
        raise RecordingError(f"{column.name} holds dates as numbers. Save them as text or dates.")
    interval = typical_interval(column.values)
    for factor in (1.0, 1e-3, 1e-6, 1e-9):
        if _EPOCH_S[0] < first * factor < _EPOCH_S[1]:
            return factor
    # A spreadsheet counts in days, where a second is no round number.
    is_round_in_days = np.isclose(interval * DAY_S, _ROUND_INTERVALS_S, rtol=2e-3).any()
    if is_round_in_days or (_is_serial_day(first) and column.role == "date" and interval < 0.05):
        return DAY_S
    if _is_serial_day(first) and interval < 1e-3 * 0.99:
        raise RecordingError(
            f"{column.name} starts at {first:g}, which may be seconds or a spreadsheet's date. "
            "Give --units time=s or --units time=d."
        )
    return 1.0


def refuse_other_counts(column: Column, seconds: Seconds) -> None:
    """A logger's whole numbers without a unit need not be seconds."""
    is_assumed = column.kind == "number" and column.unit is None and seconds.factor == 1
    is_count = len(column.values) >= _FEWEST_ROWS and is_whole(column.values, 1)
    if not is_assumed or not is_count or seconds.is_calendar:
        return
    interval = typical_interval(column.values)
    if interval >= _LONG_INTERVAL and not np.isclose(interval, _SLOW_INTERVALS_S, rtol=5e-3).any():
        raise RecordingError(
            f"{column.name} advances by {interval:.0f} a row, and its name gives no unit. Give "
            "--units time=ms, time=us or time=s."
        )
    values = next(iter(column.values))
    # Where 145959 is followed by 150000, a field skips from 59 to 100.
    fields = values // 10_000, values // 100 % 100, values % 100
    steps_s = np.diff(3600 * fields[0] + 60 * fields[1] + fields[2])
    carries = np.diff(values) > steps_s
    is_clock = (
        values.min() >= 0 and fields[0].max() < 24 and max(fields[1].max(), fields[2].max()) < 60
    )
    if is_clock and carries.sum() > 1 and np.median(steps_s[carries]) <= interval < 40:
        raise RecordingError(
            f"{column.name} holds numbers like {values[-1]:06.0f}, which seem to be hours, minutes "
            "and seconds. Save them with colons, or give --columns time=none with --sample-rate."
        )


def _is_serial_day(value: float) -> bool:
    return any(low < value < high for low, high in (_EXCEL_DAYS, _MATLAB_DAYS))
