"""ZKETECH logs an unsigned current, and above it each step's mode and Ah: "*1-2,D-CC,2.2,7.1"."""

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from logs.blocks import Floats
from logs.recordings.sign import Labels
from logs.series import Series
from logs.values.states import direction_of

_STEP = re.compile(r"\*\d+-\d+\t([^\t]+)\t(\d+(?:[.,]\d*)?)(\t.*)?")
_ONLY_STEP = re.compile(r"^Mode:(\S+).*^Capacity:(\d+)mAh", re.M | re.S)
_TOLERANCE, _RESOLUTION_AH = 0.03, 0.002


def step_table_labels(
    preamble: Sequence[Sequence[str]], time_s: Series, voltage_v: Series, current_a: Series
) -> Labels | None:
    """None without such a table, or if its charges are not those of the rows."""
    lines = ["\t".join(cell.strip() for cell in row) for row in preamble]
    rows = map(_STEP.fullmatch, lines)
    steps = [(direction_of(row[1]), float(row[2].replace(",", "."))) for row in rows if row]
    if not steps and (only := _ONLY_STEP.search("\n".join(lines))):
        steps = [(direction_of(only[1]), int(only[2]) / 1000)]
    if not any(abs(way) == 1 for way, _ in steps):
        return None
    seconds, volts, amperes = (np.concatenate([*x]) for x in (time_s, voltage_v.held(), current_a))
    gains_ah = np.nan_to_num(abs(amperes)) * np.diff(seconds, prepend=seconds[0]) / 3600
    ways = _directions(steps, np.cumsum(gains_ah), volts, amperes == 0)
    if ways is None:
        return None
    direction = Series([ways])
    return Labels(direction, direction, "the table of steps above the data")


def _directions(
    steps: Sequence[tuple[float, float]], moved_ah: Floats, volts: Floats, rests: np.ndarray
) -> Floats | None:
    """Each step ends near the row where its charge has passed."""
    ways, start = np.zeros(len(moved_ah)), 0
    slack_ah = _RESOLUTION_AH + np.diff(moved_ah, prepend=0).max()
    for (way, step_ah), (next_way, _) in zip_longest(steps, steps[1:], fillvalue=(0.0, 0.0)):
        if abs(way) != 1 or not step_ah:
            continue
        end_ah = step_ah + (moved_ah[start - 1] if start else 0.0)
        margin_ah = slack_ah + _TOLERANCE * step_ah
        low, high = np.searchsorted(moved_ah, [end_ah - margin_ah, end_ah + margin_ah])
        ends = np.arange(max(low, start), min(high, len(moved_ah) - 1))
        stops = ends[~rests[ends] & rests[ends + 1]]
        if len(stops) and not next_way:
            end = stops[0]
        elif not len(ends) or (high == len(moved_ah) and not next_way):  # The rows end here.
            end = len(moved_ah) - 1
        elif next_way == -way:
            end = ends[np.argmax(next_way * (volts[ends + 1] - volts[ends]))]
        elif next_way == way:
            end = ends[np.argmin(abs(moved_ah[ends] - end_ah))]
        else:
            return None
        ways[start : end + 1], start = way, end + 1
    left_ah = moved_ah[-1] - moved_ah[start - 1]
    return ways if start and left_ah <= slack_ah else None
