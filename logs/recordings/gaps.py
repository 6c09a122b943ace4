"""Where a time axis has holes or stands still."""

from collections.abc import Iterator

import numpy as np

from logs.blocks import BLOCK_ROWS, Floats
from logs.recordings.seconds import typical_interval
from logs.series import Series
from logs.wording import Places, Tally, counted

# Testers log each step at its own rate, so an interval is judged against those around it.
_NEIGHBOURS = 3
_GAP_RATIO = 5.0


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
        yield (
            f"Found {counted(gaps.count, 'gap')} in time, before {places.of(gaps)}"
            f"{longest_gap} lasts {longest_s:.6g} s."
        )
    if repeats:
        yield f"The time stamp repeats in {places.of(repeats)}; such duplicates are kept."


def _steps_with_surroundings(time_s: Series, start: int, rows: int) -> tuple[Floats, Floats]:
    """The interval before each row of a block, and the longest of the intervals around it."""
    window = time_s.take(np.arange(start - _NEIGHBOURS - 1, start + rows + _NEIGHBOURS))
    steps_s = np.diff(window)
    shifts = [shift for shift in range(2 * _NEIGHBOURS + 1) if shift != _NEIGHBOURS]
    around_s = np.fmax.reduce([steps_s[shift : shift + rows] for shift in shifts])
    return steps_s[_NEIGHBOURS : _NEIGHBOURS + rows], around_s
