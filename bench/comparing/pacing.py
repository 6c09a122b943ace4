"""Hands out a recording's samples at the pace at which they were taken, or a multiple of it."""

import math
import time
from collections.abc import Iterable, Iterator

import numpy as np

from bench.errors import InputError
from bench.feed import Columns, Controls

FRAME_S = 0.05


def speed_factor(speed: float | str | None) -> float:
    """Infinite for "max" or None."""
    if speed is None or str(speed).lower() == "max":
        return math.inf
    try:
        factor = float(speed)
    except ValueError:
        factor = math.nan
    if not 0 < factor < math.inf:
        raise InputError(f"--speed cannot be {speed}. Give a factor above 0, or max.")
    return factor


def paced(blocks: Iterable[Columns], factor: float, controls: Controls) -> Iterator[Columns]:
    """The samples that are due, every frame, until a viewer asks to stop.

    While it is paused, or nothing is due, the blocks are empty.
    """
    due_s = looked_s = math.nan
    for block in blocks:
        time_s, begin = block["time_s"], 0
        if math.isnan(due_s):
            due_s, looked_s = float(time_s[0]), time.monotonic()
        while begin < len(time_s):
            paused, end = controls.pause.is_set(), begin
            if paused or (factor < math.inf and due_s < time_s[begin]):
                controls.stop.wait(FRAME_S)
            if controls.stop.is_set():
                return
            elapsed_s, looked_s = time.monotonic() - looked_s, time.monotonic()
            if not paused:
                due_s = due_s + factor * elapsed_s if factor < math.inf else math.inf
                end = int(np.searchsorted(time_s, due_s, side="right"))
            yield {name: values[begin:end] for name, values in block.items()}
            begin = end
