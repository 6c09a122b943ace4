"""The common table type for text files, workbooks and binary files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from logs.blocks import BLOCK_ROWS
from logs.values.numbers import is_missing

_FIRST_CELLS, _SAMPLE_CELLS = 20, 400


@dataclass(frozen=True)
class Batch:
    """Some rows of a table. Only the columns that are asked for get converted."""

    numbers: NDArray[np.int64]
    """Each row's number in the file, from 1."""
    column: Callable[[int], Any]
    """An Arrow array of texts or of numbers."""
    cells: Callable[[int], list[str]]
    """The texts of one row."""
    ragged: NDArray[np.bool_]
    """Rows whose cells may have shifted into other columns."""
    cut_number: int | None = None
    """The number of the last row, if the file ends in the middle of it."""

    def only(self, keep: NDArray[np.bool_]) -> "Batch":
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        return replace(
            self,
            numbers=self.numbers[kept],
            column=lambda index: self.column(index).take(kept),
            cells=lambda row: self.cells(int(kept[row])),
            ragged=self.ragged[kept],
        )

    def with_columns(self, width: int, added: Sequence[Any]) -> "Batch":
        """With more columns after its own `width`."""
        return replace(self, column=lambda i: self.column(i) if i < width else added[i - width])


@dataclass(frozen=True)
class Table:
    names: Sequence[str]
    batches: Callable[[], Iterator[Batch]]
    container: str
    """What holds it: "text", "workbook", "MATLAB"..."""
    sheet: str = ""
    """What `--sheet` calls it."""
    preamble: Sequence[Sequence[str]] = ()
    decimal_mark: str | None = None
    interval_s: float | None = None
    """The time between rows, where the file states that instead of a time for each."""
    warnings: list[str] = field(default_factory=list)
    joins_others: bool = False
    """It is made of the file's other tables, and is read unless one of those is named."""
    row_name: str = "row"
    """What the user's editor calls one."""

    def first_batch(self) -> Batch | None:
        return next((batch for batch in self.batches() if len(batch.numbers)), None)


def sample_texts(cells: Any) -> list[str]:
    """Some of a column's filled cells: the first, and others from all over it."""
    rows = np.arange(len(cells))
    spread = rows[:: len(cells) // _SAMPLE_CELLS + 1]
    values = cells.take(np.union1d(rows[:_FIRST_CELLS], spread)).to_pylist()
    texts = (str(value).strip() for value in values if value is not None)
    return [text for text in texts if not is_missing(text)]


def typed_batch(column: Callable[[int], Any], width: int, first: int, rows: int) -> Batch:
    """A batch of a binary file, whose rows cannot be ragged."""

    def cells(row: int) -> list[str]:
        values = (column(index)[row].as_py() for index in range(width))
        return ["" if value is None else str(value) for value in values]

    return Batch(np.arange(first, first + rows), column, cells, np.zeros(rows, bool))


def table_of_arrays(arrays: Mapping[str, Any], container: str, sheet: str = "") -> Table:
    """A table of vectors of one length, each of which can be sliced into a numpy array."""
    vectors = list(arrays.values())
    rows = min(map(len, vectors), default=0)

    def batch(start: int) -> Batch:
        stop = min(rows, start + BLOCK_ROWS)
        return typed_batch(
            lambda index: _as_arrow(vectors[index][start:stop]),
            len(vectors),
            start + 1,
            stop - start,
        )

    return Table(list(arrays), lambda: map(batch, range(0, rows, BLOCK_ROWS)), container, sheet)


def _as_arrow(values: Any) -> Any:
    if values.dtype.kind in "biuf":
        return pa.array(values.astype(np.float64))
    return pa.array([str(value) for value in values], pa.string())
