"""Readings that no cell gave: a logger's mark for a failure, a dropout, a garbled row.

They become missing before units are judged, since a few of them would look like another unit.
"""

import re
from collections.abc import Callable
from functools import reduce

import numpy as np

from logs.blocks import BLOCK_ROWS, Floats
from logs.recordings.loader import Column, Loaded
from logs.series import Indices, Mask, Series
from logs.wording import Tally, counted

# Full scale of 16 and 32 bits, with the decimal point anywhere; and -9999.
_MARK = re.compile(r"-?(65535|3276[78]|4294967295|214748364[78]|9999+)0*")
_LONGEST_GLITCH_ROWS, _FEWEST_ROWS = 4, 10
_LEAST_SPIKE_V, _SPIKE_SHARE = 0.5, 0.25
_LEAST_DROP_V, _LEAST_RESPONSE_V = 0.05, 0.005
_LEAST_SPIKE_A, _SPIKE_RATIO = 50.0, 20.0


def clean_voltage(loaded: Loaded, warnings: list[str]) -> None:
    column = loaded.columns["voltage"]
    current = loaded.columns["current"].values if "current" in loaded.columns else None
    for end in column.values.extremes():
        if _is_mark(column.values, end):
            _drop_outliers(loaded, column, _where(column.values, end), end, warnings)
    _drop_zeros(loaded, column, current, warnings)
    low, high = _sustained_range(column.values)
    level = max(-low, high)
    margin = max(_SPIKE_SHARE * level, _in_own_unit(_LEAST_SPIKE_V, column))
    rows = _rare_rows(column.values, lambda v: (v < low - margin) | (v > high + margin))
    before, volts, after = _with_neighbours(column.values, rows)
    is_spike = abs(after - before) < margin / 2
    if current:  # A short pulse moves the voltage too, but the current shows it.
        amperes = _with_neighbours(current, rows)
        is_spike &= np.ptp(amperes, axis=0) <= 0.1 * np.abs(_sustained_range(current)).max()
    is_impossible = abs(volts) > 2 * level + 10 * _in_own_unit(_LEAST_SPIKE_V, column)
    _drop_rows(loaded, column, rows[is_spike | is_impossible], warnings)


def clean_current(loaded: Loaded, voltage_v: Series, warnings: list[str]) -> None:
    """A vast current that leaves the voltage where it was did not flow."""
    column = loaded.columns["current"]
    level = np.abs(_sustained_range(column.values)).max()
    least = max(_SPIKE_RATIO * level, _in_own_unit(_LEAST_SPIKE_A, column))
    rows = _rare_rows(column.values, lambda amperes: abs(amperes) > least)
    before_v, volts, after_v = _with_neighbours(voltage_v, rows)
    usual_v = np.fmax(_LEAST_RESPONSE_V, abs(after_v - before_v))
    responds = np.fmin(abs(volts - before_v), abs(volts - after_v)) > usual_v
    _drop_rows(loaded, column, rows[~responds], warnings)


def _in_own_unit(value: float, column: Column) -> float:
    return value / abs(column.unit.factor) if column.unit else value


def _is_mark(values: Series, end: float) -> bool:
    if not _MARK.fullmatch(f"{end:.10g}".replace(".", "")):
        return False
    others = values.map(lambda block: np.where(block == end, np.nan, abs(block)))
    return abs(end) > 1.5 * others.extremes()[1] > 0


def _drop_zeros(
    loaded: Loaded, column: Column, current: Series | None, warnings: list[str]
) -> None:
    """An empty supercapacitor also reads 0, but gets there gradually."""
    values = column.values
    if len(values) < _FEWEST_ROWS or not any((block == 0).any() for block in values):
        return
    pairs = values.with_previous()
    edges = np.concatenate([abs(v - before)[(v == 0) != (before == 0)] for v, before in pairs])
    edges, sizes = edges[np.isfinite(edges)], abs(values.sample())
    level = np.median(sizes[sizes > 0]) if sizes.any() else 0.0
    if len(edges) and np.median(edges) < max(level / 2, _in_own_unit(_LEAST_DROP_V, column)):
        return
    flows = current and any(
        (abs(i[v == 0]) > 0).any() for v, i in zip(values, current, strict=True)
    )
    zeros = _where(values, 0)
    problem = f"{column.name} is exactly 0 in {loaded.places.of(_tally(loaded, zeros))}"
    problem += " while current flows" if flows else ""
    if len(edges) > (0 if flows else 1):
        warnings.append(f"{problem}; {_drop(column, zeros)} --columns voltage=NAME picks another.")
    else:
        warnings.append(f"{problem}, as if no cell were connected; kept.")


def _sustained_range(values: Series) -> tuple[float, float]:
    """The least and the greatest level that lasts longer than a glitch; NaN if none does."""
    low = high = np.nan
    for block in values:
        if len(block) >= _FEWEST_ROWS:
            rows = len(block) - _LONGEST_GLITCH_ROWS
            window = [block[start : start + rows] for start in range(_LONGEST_GLITCH_ROWS + 1)]
            low = np.fmin(low, np.fmin.reduce(reduce(np.maximum, window)))
            high = np.fmax(high, np.fmax.reduce(reduce(np.minimum, window)))
    return float(min(low, high)), float(max(low, high))


def _rare_rows(values: Series, is_odd: Callable[[Floats], Mask]) -> Indices:
    """What happens in many rows is no glitch."""
    rows = [np.flatnonzero(is_odd(block)) + n * BLOCK_ROWS for n, block in enumerate(values)]
    is_rare = sum(map(len, rows)) <= max(_LONGEST_GLITCH_ROWS, len(values) / 8)
    return np.concatenate(rows) if is_rare else np.empty(0, np.int64)


def _with_neighbours(values: Series, rows: Indices) -> Floats:
    """The value before each row's run of consecutive rows, its own, and the one after."""
    runs = rows - np.arange(len(rows))
    first, last = np.searchsorted(runs, runs), np.searchsorted(runs, runs, "right") - 1
    return np.array([values.take(at) for at in (rows[first] - 1, rows, rows[last] + 1)])


def _drop_rows(loaded: Loaded, column: Column, rows: Indices, warnings: list[str]) -> None:
    if len(rows):
        numbers = (np.arange(len(b)) + n * BLOCK_ROWS for n, b in enumerate(column.values))
        odd = Series(np.isin(block, rows).astype(np.float64) for block in numbers)
        _drop_outliers(loaded, column, odd, column.values.at(rows[0]), warnings)


def _drop_outliers(
    loaded: Loaded, column: Column, odd: Series, example: float, warnings: list[str]
) -> None:
    tally = _tally(loaded, odd)
    warnings.append(
        f"{column.name} is far outside its other readings in {counted(tally.count, 'row')} "
        f"({loaded.places.of(tally)}), such as {example:g}; {_drop(column, odd)}"
    )


def _drop(column: Column, odd: Series) -> str:
    """Blank the rows in which `odd` is 1, unless the user vouches for them. Says which."""
    option = f"--units {column.role}={'V' if column.role == 'voltage' else 'A'}"
    if column.pick.unit_is_given and column.unit and column.unit.factor == 1:
        return f"kept, because of {option}."
    pairs = zip(column.values, odd, strict=True)
    column.values = Series(np.where(mask, np.nan, block) for block, mask in pairs)
    is_in_si = column.unit is None or column.unit.factor == 1
    return "taken as missing." + f" {option} keeps them." * is_in_si


def _where(values: Series, value: float) -> Series:
    return values.map(lambda block: (block == value) * 1.0)


def _tally(loaded: Loaded, odd: Series) -> Tally:
    tally = Tally()
    for numbers, mask in zip(loaded.rows, odd, strict=True):
        tally.add(numbers[mask > 0], int(mask.sum()))
    return tally
