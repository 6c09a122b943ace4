"""A column of any length, parsed once and then scanned cheaply, in constant memory."""

import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from tempfile import SpooledTemporaryFile

import numpy as np
from numpy.typing import NDArray

from logs.blocks import BLOCK_ROWS, Floats, forward_filled

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

_IN_MEMORY_BYTES = 4 * 2**20
_SAMPLE_ROWS = 100_000


class Series:
    """Numbers in memory while they are few, and in a temporary file beyond that.

    Iterating gives blocks of one size, so series of one length zip row for row.
    """

    def __init__(self, blocks: Iterable[Floats] = ()) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="cellbench-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._rows = 0
        for block in blocks:
            self.append(block)

    def __len__(self) -> int:
        return self._rows

    def __iter__(self) -> Iterator[Floats]:
        return (self.read(start, BLOCK_ROWS) for start in range(0, self._rows, BLOCK_ROWS))

    def append(self, values: Floats) -> None:
        with self._lock:
            self._file.seek(8 * self._rows)
            self._file.write(np.ascontiguousarray(values, np.float64).data)
            self._rows += len(values)

    def read(self, start: int, rows: int) -> Floats:
        values = np.empty(max(0, min(rows, self._rows - start)))
        with self._lock:
            self._file.seek(8 * start)
            self._file.readinto(values.data)
        return values

    def at(self, index: int) -> float:
        return float(self.read(index % self._rows, 1)[0])

    def take(self, indices: Indices) -> Floats:
        """The values at rising indices; NaN beyond either end."""
        values = np.full(len(indices), np.nan)
        for start in range(0, self._rows, BLOCK_ROWS):
            low, high = np.searchsorted(indices, [start, min(start + BLOCK_ROWS, self._rows)])
            if high > low:
                values[low:high] = self.read(start, BLOCK_ROWS)[indices[low:high] - start]
        return values

    def map(self, change: Callable[[Floats], Floats]) -> "Series":
        return Series(change(block) for block in self)

    def reversed(self) -> "Series":
        starts = range(0, self._rows, BLOCK_ROWS)[::-1]
        return Series(self.read(start, BLOCK_ROWS)[::-1] for start in starts)

    def with_previous(self) -> Iterator[tuple[Floats, Floats]]:
        """Each block, and beside it each row's predecessor. The first row is its own."""
        last = None
        for block in self:
            yield block, np.concatenate([block[:1] if last is None else last, block[:-1]])
            last = block[-1:]

    def changes(self) -> Iterator[Floats]:
        return (block - previous for block, previous in self.with_previous())

    def held(self) -> "Series":
        """With each NaN replaced by the last number before it, or else the first after."""
        first = next((b[np.isfinite(b)][0] for b in self if np.isfinite(b).any()), np.nan)
        held = Series()
        for block in self:
            held.append(forward_filled(block, held.at(-1) if len(held) else first))
        return held

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest number; NaN if there is none."""
        ends = np.array([(np.fmin.reduce(block), np.fmax.reduce(block)) for block in self])
        return float(np.fmin.reduce(ends[:, 0])), float(np.fmax.reduce(ends[:, 1]))

    def sample(self) -> Floats:
        """Evenly spread numbers, enough for a median."""
        return sample_of(self, self._rows)


def sample_of(blocks: Iterable[Floats], rows: int) -> Floats:
    stride = rows // _SAMPLE_ROWS + 1
    return np.concatenate([block[np.isfinite(block)][::stride].copy() for block in blocks])


def running_sum(blocks: Iterable[Floats]) -> Iterator[Floats]:
    total = 0.0
    for block in blocks:
        sums = total + np.cumsum(block)
        total = sums[-1]
        yield sums
