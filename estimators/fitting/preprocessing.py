"""Prepares a bench's samples for fitting: averages steady currents, decimates long logs."""

from collections.abc import Mapping

import numpy as np

from estimators.fitting.noise import noise_of
from estimators.kernels.compiler import Floats

_KEPT_AFTER_A_STEP = 200  # samples
_LEAST_HELD = 30  # samples at one set-point, for their mean to be worth taking


def steadied(current_a: Floats, commanded_a: Floats) -> Floats:
    """The current, with its mean wherever the bench held one set-point.

    Integrated over hours, the sensor's noise would pass for leakage or redistribution.
    """
    peak_a = float(np.nanmax(np.abs(current_a), initial=0.0))
    reach_a = 5 * noise_of(current_a) + 1e-4 * peak_a
    result = current_a.copy()
    levels, counts = np.unique(commanded_a[np.isfinite(commanded_a)], return_counts=True)
    for level in levels[counts >= max(_LEAST_HELD, len(current_a) // 5000)]:
        rows = np.flatnonzero(commanded_a == level)
        rows = rows[np.abs(current_a[rows] - level) <= reach_a + 0.02 * peak_a]
        if rows.size:
            rows = rows[np.abs(current_a[rows] - np.median(current_a[rows])) <= reach_a]
        if rows.size and current_a[rows].std() <= reach_a / 3:
            result[rows] = current_a[rows].mean()
    return result


def zeroed(current_a: Floats, commanded_a: Floats) -> Floats:
    """The current less the sensor's offset, which is what it reads while the outputs are off."""
    resting = commanded_a == 0
    if resting.sum() < _LEAST_HELD:
        return current_a
    offset_a = np.median(current_a[resting])
    # More than that is a real current, such as one that another instrument drove.
    return current_a - offset_a if abs(offset_a) < 0.05 * np.abs(current_a).max() else current_a


def condensed(block: Mapping[str, Floats], stride: int) -> dict[str, Floats]:
    """One sample in `stride`, but all of those just after a step. No charge is lost."""
    complete = np.isfinite(block["time_s"] + block["current_a"])
    if stride == 1 or not complete.any():
        return dict(block)
    # As in a trace, the next row's current covers for one that is missing.
    block = {name: values[complete] for name, values in block.items()}
    time_s, current_a = block["time_s"], block["current_a"]
    step_a = 8 * noise_of(current_a) + 0.01 * np.abs(current_a).max()
    if "commanded_current_a" in block:
        current_a = steadied(current_a, block["commanded_current_a"])
    rows = np.arange(len(time_s))
    stepped = np.abs(np.diff(current_a, prepend=current_a[0])) > step_a
    since_step = rows - np.maximum.accumulate(np.where(stepped, rows, -_KEPT_AFTER_A_STEP))
    keep = (rows % stride == 0) | (since_step < _KEPT_AFTER_A_STEP) | np.append(stepped[1:], True)
    kept = {name: values[keep] for name, values in block.items()}
    charge_c = np.cumsum(current_a * np.diff(time_s, prepend=time_s[0]))[keep]
    step_s = np.diff(kept["time_s"])
    kept["current_a"] = current_a[keep]
    np.divide(np.diff(charge_c), step_s, out=kept["current_a"][1:], where=step_s > 0)
    return kept
