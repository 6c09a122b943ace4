"""Aligns a text table's names with its columns when their counts differ."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from logs.errors import RecordingError
from logs.tables.fields import SPACES, WIDE_SPACES
from logs.tables.headers import Header, Row, used_width
from logs.values.clocks import time_kind
from logs.values.names import meanings


def aligned_names(
    header: Header, sample: Sequence[Row], separator: str, warnings: list[str]
) -> list[str]:
    """One name a column; an empty one where the file gives none."""
    names = header.names[: used_width(header.names)]
    width = Counter(map(used_width, sample)).most_common(1)[0][0]
    spaced = separator in (SPACES, WIDE_SPACES)
    if spaced and len(names) > width and re.fullmatch(r"[#%~;!/]+", names[0]):
        names = names[1:]
    if spaced and width == len(names) + 1:
        names = _with_date_split(names, sample[0])
    if header.row == header.first_data_row:
        return names
    if width == len(names) or (width < len(names) and not spaced):
        return names
    found = f"line {header.row + 1} names {len(names)} columns, but the rows below have {width}"
    if width == len(names) + 1 and _starts_with_row_numbers(names, sample):
        warnings.append(f"{found.capitalize()}; took the first to hold the rows' numbers.")
        return ["", *names]
    if spaced:
        raise RecordingError(f"{found}. Save the file with tabs or commas between the columns.")
    if separator == "," and not _has_decimal_points(sample[0], len(names)):
        raise RecordingError(
            f"{found}, as if commas were both separators and decimal marks. "
            "Save the file with semicolons or tabs between the columns, or name every column."
        )
    warnings.append(f"{found.capitalize()}; the names were given to the first columns.")
    # The unnamed columns may be empty at first.
    return names + [""] * (Counter(map(len, sample)).most_common(1)[0][0] - len(names))


def _with_date_split(names: list[str], row: Row) -> list[str]:
    """Between spaces, a date with its time of day takes two columns under one name."""
    kinds = [time_kind(cell) for cell in row]
    if ("date", "duration") not in pairwise(kinds):
        return names
    index = kinds.index("date")
    others = [*names[:index], *names[index + 1 :]]
    has_time = any("time" in meanings(name) for name in others)
    return [*names[:index], *(("", "") if has_time else ("Date", "Time")), *names[index + 1 :]]


def _starts_with_row_numbers(names: list[str], sample: Sequence[Row]) -> bool:
    """R and pandas leave them unnamed. A time also counts 0, 1, 2, so another one must rise."""
    rows = [row for row in sample if len(row) > len(names)]
    counts = [row[0].strip() for row in rows[:3]]
    if counts not in (["0", "1", "2"], ["1", "2", "3"]) or "." not in "".join(rows[0]):
        return False
    if "time" not in meanings(names[0]) or time_kind(rows[0][1]):
        return True
    try:
        times = [float(row[1]) for row in rows]
    except ValueError:
        return False
    return times == sorted(times) and times[0] < times[-1]


def _has_decimal_points(row: Row, named: int) -> bool:
    pointed = [bool(re.fullmatch(r"\s*[-+]?\d*\.\d+([eE]\S+)?\s*", cell)) for cell in row]
    return sum(pointed) >= 3 or any(pointed[named - 1 :])
