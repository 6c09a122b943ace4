"""Labels, such as a channel's number or a cell's name, as numbers that a series can hold."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from logs.blocks import Floats
from logs.values.numbers import as_floats, is_missing

_MOST_NAMES = 100_000


def canonical(text: str) -> str:
    """A whole number without padding or decimals: "02" and "2.0" are "2"."""
    whole = re.fullmatch(r"\s*\+?0*(\d+)(?:[.,]0*)?\s*", text)
    return whole[1] if whole else text.strip()


class Categories:
    """Numbers the labels of one column in the order in which they first occur."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._codes: dict[str, float] = {}

    def codes(self, cells: Any) -> Floats:
        """NaN for an empty cell."""
        distinct = pc.dictionary_encode(cells.cast(pa.string()))
        codes = [self._added(text) for text in distinct.dictionary.to_pylist()]
        return as_floats(pa.array(codes, pa.float64()).take(distinct.indices))

    def code_of(self, text: str) -> float:
        return self._codes.get(canonical(text), np.nan)

    def _added(self, text: str) -> float:
        name = canonical(text)
        if name not in self._codes and not is_missing(name) and len(self.names) < _MOST_NAMES:
            self._codes[name] = len(self.names)
            self.names.append(name)
        return self._codes.get(name, np.nan)
