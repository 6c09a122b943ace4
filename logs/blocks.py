"""Blocks of named columns, for streaming long tables in constant memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Floats: TypeAlias = NDArray[np.float64]
Columns: TypeAlias = Mapping[str, Floats]

BLOCK_ROWS = 65_536


def row_count(block: Columns) -> int:
    return len(next(iter(block.values()), ()))


def joined(blocks: Sequence[Columns]) -> dict[str, Floats]:
    """One block from several with the same columns. Its arrays are fresh and writable."""
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def forward_filled(values: Floats, before: float) -> Floats:
    """With each NaN replaced by the last number before it; `before` precedes them all."""
    values = np.concatenate([[before], values])
    sources = np.where(np.isnan(values), 0, np.arange(len(values)))
    return values[np.maximum.accumulate(sources)][1:]


def rechunked(blocks: Iterable[Columns], rows: int) -> Iterator[dict[str, Floats]]:
    """The same rows in blocks of exactly `rows`, except the last."""
    if rows < 1:
        raise ValueError(f"a block needs at least one row, not {rows}")
    pieces: list[Columns] = []
    wanted = rows
    for block in blocks:
        start, count = 0, row_count(block)
        while start < count:
            stop = min(count, start + wanted)
            pieces.append({name: values[start:stop] for name, values in block.items()})
            wanted -= stop - start
            start = stop
            if not wanted:
                yield joined(pieces)
                pieces, wanted = [], rows
    if pieces:
        yield joined(pieces)


def as_frame(blocks: Iterable[Columns], names: Sequence[str]) -> "pd.DataFrame":
    import pandas as pd

    empty: Columns = {name: np.empty(0) for name in names}
    return pd.DataFrame(joined([empty, *blocks]), copy=False)
