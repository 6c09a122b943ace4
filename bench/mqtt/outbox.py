"""Rows on their way to the broker."""

from collections import deque
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from bench.feed import Columns

_MOST_ROWS = 20_000


class Outbox:
    """A queue between two threads that drops its oldest rows when the broker falls behind."""

    def __init__(self) -> None:
        self._names: tuple[str, ...] = ()
        self._blocks: deque[NDArray[np.float64]] = deque()
        self._lock = Lock()
        self.rows = 0
        self.dropped_rows = 0

    def put(self, columns: Columns) -> None:
        """Every call must bring the columns of the first."""
        self._names = self._names or tuple(columns)
        block = np.column_stack([columns[name][-_MOST_ROWS:] for name in self._names])
        if not len(block):
            return
        with self._lock:
            self._blocks.append(block)
            self.rows += len(block)
            excess = max(self.rows - _MOST_ROWS, 0)
            self._pop(excess)
            self.dropped_rows += excess + len(columns["time_s"]) - len(block)

    def take(self, most_rows: int) -> Columns | None:
        with self._lock:
            blocks = self._pop(min(most_rows, self.rows))
        return dict(zip(self._names, np.concatenate(blocks).T, strict=True)) if blocks else None

    def _pop(self, rows: int) -> list[NDArray[np.float64]]:
        self.rows -= rows
        popped = []
        while rows:
            block = self._blocks.popleft()
            if len(block) > rows:
                self._blocks.appendleft(block[rows:])
            popped.append(block[:rows])
            rows -= len(popped[-1])
        return popped
