"""Warnings about a fit."""

import numpy as np

from estimators.cell import Cell
from estimators.fitting.results import Track
from estimators.fitting.traces import all_slow, all_steady
from estimators.fitting.uncertainty import Parameter
from estimators.fitting.validation import POOR_SHARE, model_error_v, poor_limit_v


def poor_fits(tracks: list[Track], cell: Cell) -> list[str]:
    """A warning for each recording whose residual is well beyond the noise."""
    return [
        f"The fit to {track.trace.name} is poor: {1e3 * error_v:.3g} mV RMS beyond the noise, "
        f"over {POOR_SHARE:.0%} of the voltage window. Check that the recordings are of one cell "
        "and that the current's sign and size are right, or allow a richer model."
        for track in tracks
        if (error_v := model_error_v(track, cell)) > poor_limit_v(track, cell)
    ]


def warnings(tracks: list[Track], cell: Cell, parameters: list[Parameter]) -> list[str]:
    """Warnings about a fit that may be close and still mislead. `cell` has the ratings."""
    found = [text] if (text := untested(tracks, cell)) else []
    key = "capacity_ah" if cell.kind == "lithium" else "capacitance_f"
    fitted = next((each.value for each in parameters if each.name == key), None)
    if fitted and not 0.7 < fitted / getattr(cell, key) < 1.4:
        found.append(
            f"The fit finds {key} = {fitted:.4g}, far from the cell file's {getattr(cell, key):g}. "
            "Check the cell file, and the unit and size of the current."
        )
    if not any(each.determined for each in parameters if each.name == "r0_ohm"):
        found.append("The recordings do not determine R0. Add one with steps of the current.")
    has_leak = any(each.name == "leak_ohm" and each.determined for each in parameters)
    if has_leak and not any(track.trace.rests_long for track in tracks):
        found.append("The rests are too short to tell leak_ohm from a slow branch. Add a long one.")
    return found


def untested(tracks: list[Track], cell: Cell) -> str:
    """What kind of load the recordings lack, as a warning; empty if none."""
    currents_a = np.concatenate([track.trace.current_a[track.trace.loaded] for track in tracks])
    if cell.kind == "lithium":
        if all_slow([track.trace for track in tracks], cell.rated_charge_c):
            return "No recording exceeds C/5, so the model is untested under load. Add pulses."
        if all_steady([track.trace for track in tracks]):
            return "The current hardly changes, so the response to a step is a guess. Add pulses."
    elif currents_a.max() < 0 or currents_a.min() > 0:
        return "The current flows one way only, so the model is untested in the other."
    return ""
