"""The public API of a recording."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from logs.blocks import BLOCK_ROWS, Columns, Floats, as_frame, rechunked
from logs.sessions.reader import Session

if TYPE_CHECKING:
    import pandas as pd


SIMULATED_COLUMN = "Simulated / 1"
"""Marks an exported file whose samples a simulator made."""


@dataclass(frozen=True, repr=False)
class Recording:
    """Samples in SI units, in which positive current charges and time never runs backwards."""

    path: Path
    columns: tuple[str, ...]
    """time_s, voltage_v, current_a and temperature_c, then what else the file has."""
    warnings: list[str]
    """Every assumption that was made, and every repair."""
    metadata: Mapping[str, Any]
    session: Session | None
    _source: Callable[[], Iterable[Columns]] = field(repr=False)
    is_simulated: bool = False

    def __repr__(self) -> str:
        facts = [repr(str(self.path)), *["simulated"] * self.is_simulated]
        facts += [f"columns: {len(self.columns)}", f"warnings: {len(self.warnings)}"]
        return f"Recording({', '.join(facts)})"

    def blocks(self, *, rows: int = BLOCK_ROWS) -> Iterator[dict[str, Floats]]:
        """The samples in blocks of exactly `rows`, except the last, in constant memory."""
        return rechunked(self._source(), rows)

    def frame(self) -> "pd.DataFrame":
        return as_frame(self._source(), self.columns)

    def summary(self) -> dict[str, Any]:
        """What `inspect` shows. `net_ah` is by the trapezoid rule, unless the currents are means.

        What is unknown is None.
        """
        return {**self._figures, "warnings": list(self.warnings)}

    @cached_property
    def _figures(self) -> dict[str, Any]:
        ranges = {name: _Range() for name in self.columns}
        rows, charge_c = 0, 0.0
        last_s = last_a = np.empty(0)
        for block in self._source():
            rows += len(block["time_s"])
            for name, values in block.items():
                ranges[name].add(values)
            known = np.isfinite(block["current_a"])
            time_s = np.concatenate([last_s, block["time_s"][known]])
            current_a = np.concatenate([last_a, block["current_a"][known]])
            are_means = "current_low_a" in block
            mean_a = current_a[1:] if are_means else (current_a[1:] + current_a[:-1]) / 2
            charge_c += float(mean_a @ np.diff(time_s))
            last_s, last_a = time_s[-1:], current_a[-1:]
        voltage, current, temperature = (
            ranges[n] for n in ("voltage_v", "current_a", "temperature_c")
        )
        return {
            "rows": rows,
            "duration_s": ranges["time_s"].change,
            "v_first": voltage.first,
            "v_last": voltage.last,
            "v_min": voltage.least,
            "v_max": voltage.most,
            "i_min_a": current.least,
            "i_max_a": current.most,
            "net_ah": None if current.first is None else charge_c / 3600,
            "counter_net_ah": ranges.get("charge_ah", _Range()).change,
            "temp_min_c": temperature.least,
            "temp_max_c": temperature.most,
        }


@dataclass
class _Range:
    first: float | None = None
    last: float | None = None
    least: float | None = None
    most: float | None = None

    @property
    def change(self) -> float | None:
        return None if self.first is None or self.last is None else self.last - self.first

    def add(self, values: Floats) -> None:
        values = values[np.isfinite(values)]
        if len(values):
            low, high = float(values.min()), float(values.max())
            self.first = float(values[0]) if self.first is None else self.first
            self.last = float(values[-1])
            self.least = low if self.least is None else min(self.least, low)
            self.most = high if self.most is None else max(self.most, high)
