"""Neware's layered exports, in which rows for cycles and steps stand between the records."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from logs.tables.headers import Header, Row
from logs.tables.table import Batch, Table
from logs.values.names import meanings
from logs.values.numbers import is_text
from logs.values.states import direction_of


def is_layered(rows: Sequence[Row], header: Header) -> bool:
    """The names of the records are indented further than those of the steps above them."""
    return any(
        0 < _indent(row) < _indent(header.names) and "step" in meanings(row[_indent(row)].strip())
        for row in rows[: header.row][-6:]
    )


def flattened(table: Table) -> Table:
    """The records alone, with their cycle and the number and type of their step as more columns."""
    indent, width = _indent(table.names), len(table.names)

    def batches() -> Iterator[Batch]:
        steps_before, step_type = 0, ""
        cycle: int | None = None
        for batch in table.batches():
            outer = np.any([_is_filled(batch.column(index)) for index in range(indent)], axis=0)
            types, starts = [step_type], np.zeros(len(outer), np.int64)
            cycles = [cycle]
            for row in np.flatnonzero(outer):
                cells = batch.cells(int(row))
                cycle = int(cells[0]) if cells[0].strip().isdecimal() else cycle
                word = next((cell for cell in cells if not np.isnan(direction_of(cell))), "")
                if word or not cells[0].strip():
                    types.append(word)
                    cycles.append(cycle)
                    starts[row] = 1
            steps = np.cumsum(starts)
            added = [pa.array(steps + steps_before), pa.array(types).take(steps)]
            added.append(pa.array(cycles, pa.int64()).take(steps))
            steps_before, step_type = steps_before + len(types) - 1, types[-1]
            yield batch.with_columns(width, added).only(~outer)

    names = [*table.names, "Step Count", "Step Type", "Cycle Count"]
    return replace(table, names=names, batches=batches)


def _indent(row: Row) -> int:
    return next((index for index, cell in enumerate(row) if cell.strip()), 0)


def _is_filled(cells: Any) -> Any:
    filled = (
        pc.not_equal(pc.utf8_trim_whitespace(cells), "") if is_text(cells) else cells.is_valid()
    )
    return pc.fill_null(filled, False).to_numpy(zero_copy_only=False)
