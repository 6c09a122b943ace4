"""The columns that could play a role, by their names and by what they hold."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from logs.blocks import Floats
from logs.tables.table import Batch, Table, sample_texts
from logs.values.clocks import time_kind
from logs.values.labels import key_of
from logs.values.names import BY_WORD, QUANTITY_OF_ROLE, TIME_ROLES, Meaning, meanings
from logs.values.numbers import NumberReader, is_number
from logs.values.states import tells_direction

_POSSIBLE_DEGREES = (-60.0, 700.0)


def candidates(
    table: Table, first: Batch, role: str, taken: Collection[int]
) -> Iterator[tuple[int, Meaning]]:
    has_clock = any(meanings(label).keys() & {"step_time", "date"} for label in table.names)
    for index, label in enumerate(table.names):
        meaning = meanings(label).get(role)
        if meaning is None or index in taken:
            continue
        if role == "time" and has_clock and _is_suspect_time(label, meaning, first.column(index)):
            continue
        if role == "current" and label.strip() == "i" and _counts_rows(first.column(index)):
            continue
        if role == "subsecond" and not _refines_a_clock(table, first, index, meaning):
            continue
        yield index, meaning


def _refines_a_clock(table: Table, first: Batch, index: int, meaning: Meaning) -> bool:
    """Else "ms" is the elapsed time itself."""
    others = (meanings(label) for other, label in enumerate(table.names) if other != index)
    values = rough_numbers(sample_texts(first.column(index)))
    beyond = (values < 0) | (values * (meaning.unit.factor if meaning.unit else 1) >= 1)
    is_part = beyond.sum() <= len(values) / 20  # A row of totals may be among them.
    return bool(is_part and any(roles.keys() & TIME_ROLES for roles in others))


def _is_suspect_time(label: str, meaning: Meaning, cells: Any) -> bool:
    """Beside another clock, "Charge Time" is a total and a bare "T" a temperature."""
    if key_of(label) != "t":
        return meaning.rank >= BY_WORD
    steps = np.diff(rough_numbers(sample_texts(cells)[:20]))
    return label.strip() == "T" or not (steps > 0).all()


def _counts_rows(cells: Any) -> bool:
    steps = np.diff(rough_numbers(sample_texts(cells)[:20]))
    return len(steps) > 2 and bool((steps == 1).all())


def namesakes(table: Table, role: str, index: int) -> list[int]:
    """The role's other columns, if their names differ only by a number: "Voltage 2 (V)"."""
    keys = {i: key_of(label) for i, label in enumerate(table.names) if role in meanings(label)}
    own = key_of(table.names[index])
    stem = re.sub(r"\d", "", own)
    return [i for i, key in keys.items() if key != own and re.sub(r"\d", "", key) == stem]


def differing_namesakes(table: Table, first: Batch, role: str, index: int) -> list[str]:
    """The names of those that hold other readings."""
    others = ((table.names[i], first.column(i)) for i in namesakes(table, role, index))
    own = first.column(index)
    return [name for name, cells in others if not cells.equals(own) and not is_zero(cells)]


def rough_numbers(texts: list[str]) -> Floats:
    """Good enough to judge a column by, before its decimal mark is known."""
    pointed = pa.array([text.replace(",", ".") for text in texts], pa.string())
    values = NumberReader("temperature", None, ".")(pointed)
    return values[np.isfinite(values)]


def preference(meaning: Meaning) -> tuple[bool, float]:
    return bool(meaning.odd_unit), meaning.rank


def has_fitting_cells(role: str, cells: Any) -> bool:
    texts = sample_texts(cells)
    if role == "state":
        return tells_direction(set(texts))
    fitting = [t for t in texts if is_number(t) or (role in TIME_ROLES and time_kind(t))]
    if QUANTITY_OF_ROLE[role] == "temperature":
        values, (low, high) = rough_numbers(fitting), _POSSIBLE_DEGREES
        # An unconnected probe reads 0 or far off the scale; a chamber may be set to 0.
        is_connected = values.any() or (role == "ambient" and len(values))
        return bool(is_connected and low < np.median(values) < high)
    return 2 * len(fitting) > len(texts)


def is_zero(cells: Any) -> bool:
    return not rough_numbers(sample_texts(cells)).any()


def repeats_often(cells: Any) -> bool:
    first = cells[:200]
    return bool(len(first.unique()) < 0.7 * len(first))
