"""A string is full or empty when its worst cell is, which is short of the string's own limits."""

from collections.abc import Iterable

import numpy as np

from estimators import Cell
from logs import Session

_AT_LIMIT_V = 0.005
_COLUMNS = ("voltage_v", "lowest_cell_v", "highest_cell_v")


def usable_window(sessions: Iterable[Session], cell: Cell) -> dict[str, float]:
    """The string's voltages at which a cell reached its own limit, by the ratings' keys."""
    if cell.kind != "lithium" or not cell.series:
        return {}
    low_v = cell.cell_voltage_min_v or cell.voltage_min_v / cell.series
    high_v = cell.cell_voltage_max_v or cell.voltage_max_v / cell.series
    empty_v: list[float] = []
    full_v: list[float] = []
    for session in sessions:
        if "lowest_cell_v" not in session.columns("samples"):
            continue
        for block in session.blocks("samples", columns=_COLUMNS):
            empty_v += block["voltage_v"][block["lowest_cell_v"] < low_v + _AT_LIMIT_V].tolist()
            full_v += block["voltage_v"][block["highest_cell_v"] > high_v - _AT_LIMIT_V].tolist()
    # The median falls in the slowest steps, where the cells' resistances matter least.
    window = {}
    if empty_v and (found_v := float(np.nanmedian(empty_v))) > cell.voltage_min_v:
        window["voltage_min_v"] = found_v
    if full_v and (found_v := float(np.nanmedian(full_v))) < cell.voltage_max_v:
        window["voltage_max_v"] = found_v
    return window


def window_warning(usable: Cell) -> str:
    return (
        f"The string's worst cells reach their limits at {usable.voltage_min_v:.4g} and "
        f"{usable.voltage_max_v:.4g} V. Capacity and SoC are those between, as it is balanced now."
    )
