"""Runs a model open loop on recordings that it was not fitted to."""

from collections.abc import Mapping

import numpy as np

from estimators.cell import Cell
from estimators.circuit import Circuit
from estimators.fitting.checks import checked_traces
from estimators.fitting.results import Track, rms
from estimators.fitting.traces import Trace
from estimators.kernels.circuit import SOC
from estimators.kernels.compiler import Floats

WORKING_SOC = 0.15  # Below it no circuit describes a lithium cell well.
POOR_SHARE = 0.01  # of the voltage window, in the fit; twice that on other data
_POOR_LOAD_SHARE = 0.2


def validate_cell(
    recordings: Mapping[str, Mapping[str, Floats]], cell: Cell
) -> tuple[list[Track], list[str], list[str]]:
    """The model's tracks, notes on repairs, and a warning for each large residual."""
    traces, notes = checked_traces(recordings, cell)
    tracks = [open_loop(Circuit.from_cell(cell), trace) for trace in traces]
    warnings = [
        f"The model predicts {track.trace.name} poorly: {1e3 * error_v:.3g} mV RMS beyond the "
        "noise. Check that it starts from a rest, or fit to a recording with a load like it."
        for track in tracks
        if (error_v := model_error_v(track, cell)) > 2 * poor_limit_v(track, cell)
    ]
    return tracks, notes, warnings


def open_loop(circuit: Circuit, trace: Trace) -> Track:
    """Open loop from the settled state that the opening voltage shows. Nothing is adjusted."""
    r0_ohm = circuit.resistances_ohm(0.5, trace.current_a[0], trace.temperature_c[0])[0]
    start = circuit.state_at_voltage(trace.opening_voltage_v(r0_ohm))
    run = circuit.simulate(trace.time_s, trace.current_a, trace.temperature_c, start)
    fraction = run.states[:, SOC].copy()
    if circuit.cell.kind != "lithium":
        return Track(trace, run.voltage_v, fraction)
    return Track(
        trace, run.voltage_v, fraction, abs(run.voltage_v - circuit.store.voltage_at(fraction))
    )


def rmse_in_range_v(track: Track, cell: Cell) -> float:
    """The RMS residual; for lithium, above the knee of the discharge."""
    above = track.fraction[track.trace.measured] > WORKING_SOC
    return rms(track.residual_v[above]) if cell.kind == "lithium" and above.any() else track.rmse_v


def model_error_v(track: Track, cell: Cell) -> float:
    """That residual without the sensor's noise."""
    return float(np.sqrt(max(rmse_in_range_v(track, cell) ** 2 - track.trace.noise_v**2, 0.0)))


def poor_limit_v(track: Track, cell: Cell) -> float:
    """A share of the window, or of the overpotential if that is large, as it is in the cold."""
    limit_v = POOR_SHARE * (cell.voltage_max_v - cell.voltage_min_v)
    if track.overpotential_v is None or not track.trace.loaded.any():
        return limit_v
    return max(limit_v, _POOR_LOAD_SHARE * rms(track.overpotential_v[track.trace.loaded]))
