"""Arrow's record batches and pandas' DataFrames as tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from logs import size_limits as limits
from logs.blocks import BLOCK_ROWS
from logs.errors import RecordingError
from logs.tables.table import Batch, Table, typed_batch
from logs.values.names import meanings
from logs.values.numbers import as_floats
from logs.values.units import parse_unit

if TYPE_CHECKING:
    import pandas as pd

_CLOCKS = {"M": "Date time", "m": "Time"}
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def arrow_table(
    schema: Any, record_batches: Callable[[], Iterable[Any]], container: str, first_row: int = 1
) -> Table:
    if len(schema) > limits.COLUMNS:
        raise RecordingError(
            f"it has more than the limit of {limits.COLUMNS:,} columns. Save fewer."
        )

    def batch(records: Any, first: int) -> Batch:
        return typed_batch(lambda i: _readable(records.column(i)), len(schema), first, len(records))

    def batches() -> Iterator[Batch]:
        first = first_row
        for records in record_batches():
            if len(records):
                yield batch(records, first)
            first += len(records)

    names = [f"{f.name} [s]" if pa.types.is_duration(f.type) else f.name for f in schema]
    return Table(names, batches, container)


def frame_table(frame: "pd.DataFrame", container: str, first_row: int = 1) -> Table:
    """The index comes last, so that `--columns` numbers the columns as the frame does."""
    names = [_label(name) for name in frame.columns]
    columns = [_as_arrow(values) for _, values in frame.items()]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is not None or values.dtype.kind not in "iu":
            label = "index" if name is None else _label(name)
            is_clock = values.dtype.kind in _CLOCKS and not meanings(label)
            names.append(_CLOCKS[values.dtype.kind] if is_clock else label)
            columns.append(_as_arrow(values))
    table = pa.table(columns, names=names)
    return arrow_table(table.schema, lambda: table.to_batches(BLOCK_ROWS), container, first_row)


def _label(name: Any) -> str:
    """Of names on several levels, one may be the unit."""
    first, *others = [str(part) for part in name] if isinstance(name, tuple) else [str(name)]
    others = [part for part in others if part and not part.startswith("Unnamed: ")]
    return " ".join([first, *(f"[{p.strip('()[]')}]" if parse_unit(p) else p for p in others)])


def _as_arrow(values: Any) -> Any:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # Numbers and texts, mixed.
        return pa.array(values.astype("string"), from_pandas=True)


def _readable(values: Any) -> Any:
    """A column of any Arrow type as numbers or as texts."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if pa.types.is_duration(kind):
        return pa.array(as_floats(values.cast(pa.int64())) / _PER_SECOND[kind.unit])
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return values
    if pa.types.is_timestamp(kind):
        texts = values.cast(pa.timestamp("us"), safe=False).cast(pa.string())
        return pc.binary_join_element_wise(texts, "Z", "") if kind.tz else texts
    try:
        return values.cast(pa.string())
    except pa.ArrowException:
        return pa.nulls(len(values), pa.string())
