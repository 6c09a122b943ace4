"""Time that runs backwards: why it does, and the repair that fits the cause."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from logs.blocks import BLOCK_ROWS, Floats
from logs.errors import RecordingError
from logs.recordings.loader import Loaded
from logs.recordings.time_axis.seconds import Seconds, is_whole, typical_interval
from logs.series import Indices, Mask, Series
from logs.values.clocks import DAY_S
from logs.wording import ROWS_PER_SHEET, counted, listed

_MOST_JUMPS = 1_000_000
_MOST_STRAY_ROWS = 3
_HOUR_S = 3600.0
_MICROS_WRAP_S = 2**32 / 1e6  # A microcontroller's 32-bit count of microseconds.
# Dates are often written in whole seconds.
_CLOCK_SLACK_S = 2.0


@dataclass(frozen=True)
class _Jumps:
    """Classifies each row whose time is earlier than the previous row's."""

    stray: Mask
    """A few wrong stamps, after which time goes on as before."""
    spike: Mask
    """Of the stray ones: it is the row before that is wrong."""
    turn_s: Floats
    """The period of a clock that wrapped; else 0."""
    starts_over: Mask
    is_far: Mask
    """Further back than jitter goes."""


def running_forward(
    loaded: Loaded, role: str, seconds: Seconds, clock: Seconds | None, warnings: list[str]
) -> Series:
    """The times of the column in `role`, repaired. `clock` is a column of dates beside it."""
    times = seconds.values
    rows = _indices_where(change < 0 for change in times.changes())
    _refuse_separate_sheets(loaded, times, clock, restarts=len(rows))
    if not len(rows) and role != "step_time":
        return times
    steps = _step_starts(loaded)
    jumps = _described(rows, seconds, loaded.columns[role].kind, np.isin(rows, steps))
    turned = jumps.turn_s > 0
    # Jumps this common are not isolated mistakes, however each one looks.
    is_common = (~turned).sum() >= max(2, len(times) / 5)
    lasting = ~turned & (is_common | ~jumps.stray)
    if role == "step_time" or (lasting.any() and jumps.starts_over[lasting].mean() >= 0.9):
        starts = rows[jumps.starts_over | ~jumps.stray]
        if role == "step_time" or np.isin(steps, rows).sum() > 0.6 * len(steps):
            starts = np.union1d(starts, _unseen_restarts(times, steps, clock))
        return _joined_steps(loaded, role, times, starts, clock, warnings)
    if len(unexplained := rows[lasting & (is_common | jumps.is_far)]):
        return _by_clock_instead(loaded, role, unexplained, clock, warnings)
    warnings += _repairs(loaded, role, turns=rows[turned], strays=(rows - jumps.spike)[~turned])
    return _never_falling(_shifted(times, rows, jumps.turn_s, blank=rows[jumps.spike] - 1))


def _described(rows: Indices, seconds: Seconds, kind: str, at_step: Mask) -> _Jumps:
    times = seconds.values
    interval_s = typical_interval(times)
    before, after = times.take(rows - 1), times.take(rows)
    stray, spike = _strays(times, rows, at_step)
    # A step's first sample comes at once or one logging interval in.
    soon_s = max(2 * interval_s, 60)
    is_early, is_halved = (after >= 0) & (after <= soon_s), after <= before / 2
    starts_over = (is_early & is_halved) | (at_step & (is_halved | (after <= 2 * interval_s)))
    starts_over &= ~(stray & (before > soon_s)) & (not seconds.is_calendar)
    turn_s = _clock_turns_s(kind, seconds, before, after, interval_s)
    return _Jumps(stray, spike, turn_s, starts_over, before - after > 3 * interval_s)


def _repairs(loaded: Loaded, role: str, *, turns: Indices, strays: Indices) -> Iterator[str]:
    name, places = loaded.columns[role].name, loaded.places
    if len(turns):
        yield (
            f"The clock in {name} wraps or is set back at {places.of(loaded.tally(turns))}; "
            "unwrapped it."
        )
    if len(strays):
        yield (
            f"Time runs backwards {counted(len(strays), 'time')} in {name}, at "
            f"{places.of(loaded.tally(strays))}. Rows out of order were given the time of the row "
            "before."
        )


def _indices_where(masks: Iterator[Mask]) -> Indices:
    found, count = [], 0
    for number, mask in enumerate(masks):
        found.append(np.flatnonzero(mask) + number * BLOCK_ROWS)
        count += len(found[-1])
        if count > _MOST_JUMPS:
            raise RecordingError(
                f"time or step changes direction more than {_MOST_JUMPS:,} times. "
                "Name the right columns with --columns time=NAME,step=none."
            )
    return np.concatenate(found)


def _step_starts(loaded: Loaded) -> Indices:
    if "step" not in loaded.columns:
        return np.empty(0, np.int64)
    return _indices_where(abs(change) > 0 for change in loaded.columns["step"].values.changes())


def _strays(times: Series, jumps: Indices, at_step: Mask) -> tuple[Mask, Mask]:
    """Which jumps come from a few wrong stamps; and which from one stamp too late."""
    before, after = times.take(jumps - 1), times.take(jumps)
    later = [times.take(jumps + rows) for rows in range(1, _MOST_STRAY_ROWS + 1)]
    # A short step also climbs back, but from rows that advance as usual.
    dip = later[0] >= before
    for rows, stamp in enumerate(later[1:]):
        dip |= (stamp >= before) & (later[rows] == after)
    spike = ~dip & (after >= times.take(jumps - 2)) & (after > 0)
    # The last row has no successor, so it is classed like the other jumps.
    last = (jumps == len(times) - 1) & (dip[:-1].all() if len(jumps) > 1 else ~at_step)
    return dip | spike | last, spike


def _clock_turns_s(
    kind: str, seconds: Seconds, before: Floats, after: Floats, interval_s: float
) -> Floats:
    """What to add where a time of day passes midnight, or daylight saving ends."""
    periods = [_HOUR_S] if seconds.is_calendar and not seconds.is_unix else []
    if kind == "duration" and not seconds.is_calendar:
        periods = [DAY_S, DAY_S / 2, _HOUR_S]
    if kind == "number" and not seconds.is_calendar and seconds.factor == 1e-6:
        periods = [_MICROS_WRAP_S]
    offsets_s = np.zeros(len(before))
    for period in periods:
        step_s = after + period - before
        offsets_s[(step_s >= 0) & (step_s <= min(period / 4, 3 * interval_s + 1))] = period
    return offsets_s


def _unseen_restarts(times: Series, steps: Indices, clock: Seconds | None) -> Indices:
    """After a very short step the next one's first time is the greater, yet it restarted."""
    if clock is None:
        return steps
    after = times.take(steps)
    passed_s = clock.values.take(steps) - clock.values.take(steps - 1)
    return steps[after <= passed_s + _CLOCK_SLACK_S]


def _joined_steps(
    loaded: Loaded,
    role: str,
    times: Series,
    starts: Indices,
    clock: Seconds | None,
    warnings: list[str],
) -> Series:
    if not len(starts):
        return times
    before, after = times.take(starts - 1), times.take(starts)
    pauses_s = np.zeros(len(starts))
    if clock:
        unlogged_s = clock.values.take(starts) - clock.values.take(starts - 1) - after
        resolution_s = 120 if is_whole(clock.values, 60) else _CLOCK_SLACK_S
        pauses_s = np.where(unlogged_s > resolution_s, unlogged_s, 0)
    how = "with the pauses that the dates show" if pauses_s.any() else "end to end"
    are_steps = role == "step_time" or loaded.columns.keys() & {"step", "state"}
    warnings.append(
        f"Time in {loaded.columns[role].name} runs backwards to a new start at "
        f"{loaded.places.of(loaded.tally(starts))}. Took these as steps and joined them {how}."
        + " If they are several cells, choose one with --select COLUMN=VALUE."
        * (not are_steps)
    )
    return _never_falling(_shifted(times, starts, before + pauses_s, blank=starts[:0]))


def _by_clock_instead(
    loaded: Loaded, role: str, jumps: Indices, clock: Seconds | None, warnings: list[str]
) -> Series:
    column = loaded.columns[role]
    problem = f"runs backwards in {column.name} at {loaded.places.of(loaded.tally(jumps))}"
    if (
        clock is None
        or any((c < 0).any() for c in clock.values.changes())
        or typical_interval(clock.values) >= DAY_S
    ):
        raise RecordingError(
            f"time {problem}, and neither restarts nor recovers. Sort the rows or split the "
            "file there, or name another column with --columns time=NAME."
        )
    warnings.append(f"Time {problem}; used the dates in {loaded.columns['date'].name} instead.")
    start_s = clock.values.at(0)
    return clock.values.map(lambda block: np.round(block - start_s, 6))


def _refuse_separate_sheets(
    loaded: Loaded, times: Series, clock: Seconds | None, *, restarts: int
) -> None:
    """Sheets are parts of one recording only if time runs on from each to the next."""
    if len(loaded.places.sheets) < 2:
        return
    sheets = loaded.rows.map(lambda rows: rows // ROWS_PER_SHEET)
    borders = _indices_where(change != 0 for change in sheets.changes())
    judge = clock.values if clock and restarts > len(borders) else times
    if (judge.take(borders) < judge.take(borders - 1)).any():
        raise RecordingError(
            f"it holds several recordings, on the sheets {listed(loaded.places.sheets, 12)}. "
            "Choose one with --sheet."
        )


def _shifted(
    times: Series, starts: Indices, offsets_s: Floats, *, blank: Indices
) -> Iterator[Floats]:
    """Add each offset from its start on, and forget the stamps at `blank`."""
    totals_s = np.concatenate([[0.0], np.cumsum(offsets_s)])
    for number, block in enumerate(times):
        indices = np.arange(len(block)) + number * BLOCK_ROWS
        shifted = block + totals_s[np.searchsorted(starts, indices, side="right")]
        yield np.where(np.isin(indices, blank), -np.inf, shifted)


def _never_falling(blocks: Iterator[Floats]) -> Series:
    series = Series()
    for block in blocks:
        floor = series.at(-1) if len(series) else -np.inf
        series.append(np.maximum(np.maximum.accumulate(block), floor))
    return series
