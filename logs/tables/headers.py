"""Finds the column names among titles, settings, units rows and data."""

import re
from bisect import bisect
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, islice, zip_longest

from logs.values.clocks import time_kind
from logs.values.labels import key_of, stated_unit, stem_of
from logs.values.names import BY_BARE_UNIT, meanings
from logs.values.numbers import is_number
from logs.values.units import parse_unit

Row = Sequence[str]

_ROWS_BETWEEN_NAMES_AND_DATA = 4
_LEAST_RUN, _CONVINCING_RUN = 8, 40
_SIGNAL_OF_ROLE = {
    "time": "time",
    "step_time": "time",
    "date": "time",
    "voltage": "voltage",
    "current": "current",
    "power": "current",
    "charge_per_row": "current",
}
_END_OF_SETTINGS = re.compile(r"(?i)\W*end.of.header|\[data\]")
_DECIMAL = re.compile(r"\s*[-+]?\d*[.,]\d+([eE][-+]?\d+)?\s*")
_SAME_DIGIT = str.maketrans("123456789", "111111111")


@dataclass(frozen=True)
class Header:
    names: list[str]
    row: int
    """The index of the row of names. All before it is preamble."""
    first_data_row: int
    signals: int
    run: int
    """How many data rows follow, counted up to `_CONVINCING_RUN`."""
    fits: bool
    """Whether there are as many names as the first data row has cells."""

    @property
    def merit(self) -> tuple[int, int, int]:
        ranks = (
            m.rank for name in self.names for r, m in meanings(name).items() if r in _SIGNAL_OF_ROLE
        )
        return self.signals, self.run, min(3, sum(rank < BY_BARE_UNIT for rank in ranks))

    @property
    def is_convincing(self) -> bool:
        return self.signals >= 3 and self.run >= _CONVINCING_RUN


def find_header(rows: Sequence[Row], wanted: Collection[str] = ()) -> Header | None:
    """The likeliest header. Data without one gets columns named "1", "2", "3"."""
    found = []
    ends = [index for index, row in enumerate(rows) if row and _END_OF_SETTINGS.match(row[0])]
    for above, run in _runs_of_data(rows):
        width = max(used_width(rows[index]) for index in run)
        for row, last, names in _namings(rows, above, run[0], width):
            fits = len(names) == len(rows[run[0]])
            found.append(Header(names, row, last + 1, count_signals(names, wanted), len(run), fits))
    if not found:
        return None
    best = max(found, key=lambda header: (not _is_setting(header, ends), header.merit))
    # A table may be broken into parts that each repeat the names.
    first = next(header for header in found if header.names == best.names) if best.signals else best
    return replace(first, run=best.run)


def _is_setting(header: Header, ends: list[int]) -> bool:
    """Settings may look like a small table, or like names, until the file says that they end."""
    following = bisect(ends, header.row)
    if following == len(ends):
        return False
    is_cut_off = ends[following] - header.row < _ROWS_BETWEEN_NAMES_AND_DATA
    return header.run < _LEAST_RUN or is_cut_off


def _runs_of_data(rows: Sequence[Row]) -> Iterator[tuple[list[int], list[int]]]:
    """The indices of the text rows just above each run of data, and of the run's start."""
    filled = (index for index, row in enumerate(rows) if used_width(row))
    above: list[int] = []
    for is_data, indices in groupby(filled, key=lambda index: is_data_row(rows[index])):
        if is_data:
            yield above, list(islice(indices, _CONVINCING_RUN))
        else:
            above = list(indices)[-_ROWS_BETWEEN_NAMES_AND_DATA:]


def is_data_row(row: Row) -> bool:
    cells = [cell for cell in row[:64] if cell and not cell.isspace()]
    values = sum(_is_value(cell.translate(_SAME_DIGIT)) for cell in cells)
    if 2 * values > len(cells):
        return True
    if values < 2 or 4 * values < len(cells):
        return False
    # Beside readings, "T" is a flag and "Volt DC" a unit.
    has_readings = any(_DECIMAL.fullmatch(cell) for cell in cells)
    names = [c for c in cells if len(c) > 1 and not parse_unit(c)] if has_readings else cells
    return count_signals(names) < 2


@lru_cache(maxsize=8192)
def _is_value(cell: str) -> bool:
    return is_number(cell) or time_kind(cell) is not None


def count_signals(names: Row, wanted: Collection[str] = ()) -> int:
    """How many of time, voltage, current and the wanted columns are among the names."""
    wanted_keys = {key_of(name) for name in wanted if not name.isdecimal()} - {""}
    signals = set()
    for name in names:
        if wanted_keys and wanted_keys & {key_of(name), stem_of(name)}:
            signals.add(name)
        elif found := [_SIGNAL_OF_ROLE[role] for role in meanings(name) if role in _SIGNAL_OF_ROLE]:
            signals.add(found[0])
    return len(signals)


def _namings(
    rows: Sequence[Row], above: list[int], data: int, width: int
) -> Iterator[tuple[int, int, list[str]]]:
    """The ways that the rows above some data may name its columns, likeliest first.

    Each is the first and the last row of the header, and the names.
    """
    units = next((i for i in reversed(above[1:]) if _is_units_row(rows[i])), -1)
    if units > 0 and not _names_over(rows[above[above.index(units) - 1]], rows[units]):
        units = -1
    named = [index for index in above if index != units]

    def naming(first: int, last: int, names: list[str]) -> tuple[int, int, list[str]]:
        return first, max(last, units), _with_units(names, rows[units] if units > last else ())

    for index in reversed(named):
        names = [cell.strip() for cell in rows[index]]
        is_wide_enough = 2 * used_width(names) > width or count_signals(names) >= 2
        if is_wide_enough and used_width(names) <= 3 * width + 10:
            yield naming(index, index, names)
    if len(named) >= 2:  # Names broken over two rows: "Test" above "Time (s)".
        upper, lower = rows[named[-2]], rows[named[-1]]
        pairs = zip_longest(upper, lower, fillvalue="")
        joined = [f"{top.strip()} {bottom.strip()}".strip() for top, bottom in pairs]
        if count_signals(joined) > count_signals(lower):
            yield naming(named[-2], named[-1], joined)
    yield data, data - 1, [str(number) for number in range(1, width + 1)]


def _is_units_row(row: Row) -> bool:
    cells = [cell.strip() for cell in row if cell.strip() not in ("", "-", "#", "1")]
    others = [
        cell for cell in cells if not parse_unit(cell) and not re.fullmatch(r"[(\[].*[)\]]", cell)
    ]
    units = len(cells) - len(others)
    names = sum(m.rank < BY_BARE_UNIT for cell in others for m in meanings(cell).values())
    return units >= len(others) and names < units


def _names_over(names: Row, units: Row) -> bool:
    """Whether a row has a name above nearly every unit, which a title has not."""
    over = [
        bool(name.strip()) for name, unit in zip_longest(names, units, fillvalue="") if unit.strip()
    ]
    return sum(over) >= 0.75 * len(over)


def _with_units(names: list[str], units: Row) -> list[str]:
    labels = []
    for name, cell in zip_longest(names, units[: len(names)], fillvalue=""):
        unit = cell.strip().strip("()[]")
        is_new = unit and unit not in "-#1" and not name.endswith((f"({unit})", f"[{unit}]"))
        is_unit = parse_unit(unit) is not None or "/" in unit
        if is_new and is_unit:
            labels.append(f"{name} [{unit}]")
        else:  # "Test" above "Time (s)"
            labels.append(f"{name} {cell.strip()}" if is_new and stated_unit(cell) else name)
    return labels


def used_width(row: Row) -> int:
    """The number of cells without the empty ones at the end."""
    return next((len(row) - n for n, cell in enumerate(reversed(row)) if cell.strip()), 0)
