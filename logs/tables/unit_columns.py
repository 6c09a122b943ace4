"""Units that stand in the rows: in a column of their own, or beside each value."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from logs.tables.table import Batch, Table, sample_texts
from logs.values.labels import stated_unit, with_unit, words_of
from logs.values.names import BY_UNIT, QUANTITY_OF_ROLE, meanings
from logs.values.numbers import is_number, unit_beside
from logs.values.units import parse_unit

_SIGNALS = {"voltage", "current"}
_ROWS_JUDGED, _COLUMNS_JUDGED = 20, 64
_NAME = re.compile(r"\b(units?|uom|einheit)( ?\d+)?$")


def with_units_in_names(table: Table) -> Table:
    """Where a meter changes its range, the row's unit is written beside its value."""
    found = [i for i, name in enumerate(table.names) if _NAME.search(words_of(name))]
    if lacks_signal := not {role for name in table.names for role in meanings(name)} >= _SIGNALS:
        found += [index for index, name in enumerate(table.names) if not name]
    if not (found or lacks_signal) or (first := table.first_batch()) is None:
        return table
    names, units = list(table.names), {}

    def cell(index: int) -> str:
        """The usual one."""
        texts = sample_texts(first.column(index)[:_ROWS_JUDGED])
        return max(texts, key=texts.count, default="")

    for index in found:
        unit = cell(index)
        beside = [i for i in (index - 1, index + 1) if 0 <= i < len(names) and i not in units]
        owners = [i for i in beside if is_number(cell(i)) and _takes(names[i], unit)]
        if owners and (names[index] or _is_electrical(unit)):
            names[owners[0]], units[owners[0]] = with_unit(names[owners[0]], unit), (index, unit)
            names[index] = "Unit"  # "Voltage unit" is no voltage.
    for index, name in enumerate(names[:_COLUMNS_JUDGED] if lacks_signal else ()):
        if _is_electrical(unit := unit_beside(cell(index))) and _takes(name, unit):
            names[index] = with_unit(name, unit)

    def with_own_units(batch: Batch) -> Batch:
        def column(index: int) -> Any:
            if index not in units:
                return batch.column(index)
            source, usual = units[index]
            return _beside(batch.column(index), batch.column(source), usual)

        return replace(batch, column=column)

    def batches() -> Iterator[Batch]:
        return map(with_own_units, table.batches())

    return replace(table, names=names, batches=batches)


def _is_electrical(text: str) -> bool:
    return bool((unit := parse_unit(text)) and unit.quantity in _SIGNALS)


def _takes(name: str, unit_text: str) -> bool:
    unit = parse_unit(unit_text)
    quantities = {QUANTITY_OF_ROLE[role] for role, m in meanings(name).items() if m.rank <= BY_UNIT}
    if stated_unit(name) or not unit_text or re.search(r"\d", unit_text):
        return False
    return not quantities or bool(unit and unit.quantity in quantities)


def _beside(cells: Any, units: Any, usual: str) -> Any:
    units = pc.utf8_trim_whitespace(pc.fill_null(units.cast(pa.string()), ""))
    is_usual = pc.is_in(units, pa.array([usual, ""]))
    if pc.all(is_usual).as_py():
        return cells
    other = pc.if_else(is_usual, "", pc.replace_substring(units, " ", ""))
    return pc.binary_join_element_wise(cells.cast(pa.string()), other, " ")
