"""Refuses recordings that cannot be fitted, and says why."""

from collections.abc import Mapping

import numpy as np

from estimators.cell import Cell
from estimators.errors import ModelError
from estimators.fitting.traces import MIN_SAMPLES, REQUIRED_COLUMNS, Trace, traces_of
from estimators.kernels.compiler import Floats

_MAX_TRACES = 60


def checked_traces(
    recordings: Mapping[str, Mapping[str, Floats]], cell: Cell
) -> tuple[list[Trace], list[str]]:
    traces, notes = [], []
    for name, columns in recordings.items():
        if missing := [column for column in REQUIRED_COLUMNS if column not in columns]:
            raise ModelError(f"{name} lacks {' and '.join(missing)}.\nGive columns of these names.")
        if (np.diff(columns["time_s"]) < 0).any():
            raise ModelError(f"In {name}, time_s runs backwards.\nSort the samples by time.")
        pieces, repairs = traces_of(name, columns)
        pieces = [piece for piece in pieces if np.ptp(piece.time_s) > 0]
        if not pieces:
            raise ModelError(
                f"{name} has fewer than {MIN_SAMPLES} samples in a row with a time, a voltage and "
                "a current.\nLeave it out, or check its columns with `cellbench inspect`."
            )
        for piece in pieces:
            _check_voltage(piece, cell)
            _check_sign(piece, cell)
        traces += pieces
        notes += repairs
    return traces, notes


def require_fittable(traces: list[Trace], cell: Cell) -> None:
    if len(traces) > _MAX_TRACES:
        raise ModelError(
            f"The recordings fall into {len(traces)} parts, and a fit takes at most {_MAX_TRACES}."
            "\nGive fewer, or export them with the tester's Ah counter, which bridges gaps."
        )
    if not any(np.ptp(trace.charge_c) > 1e-5 * cell.rated_charge_c for trace in traces):
        raise ModelError(
            "No charge moves in the recordings, so there is nothing to fit.\n"
            "Give one in which the cell is charged or discharged."
        )


def _check_sign(trace: Trace, cell: Cell) -> None:
    rows = trace.measured
    charge_c, voltage_v = trace.charge_c[rows], trace.voltage_v[rows]
    if np.ptp(charge_c) < 0.05 * cell.rated_charge_c or not np.ptp(voltage_v):
        return
    if np.corrcoef(charge_c, voltage_v)[0, 1] < -0.8:
        raise ModelError(
            f"In {trace.name} the voltage falls as the cell is charged.\n"
            "Check the current's sign: here, positive charges. See --current-sign."
        )


def _check_voltage(trace: Trace, cell: Cell) -> None:
    middle_v = float(np.nanmedian(trace.voltage_v))
    lowest_v = 0.8 * cell.voltage_min_v if cell.kind == "lithium" else -0.02 * cell.voltage_max_v
    if not lowest_v <= middle_v <= 1.1 * cell.voltage_max_v:
        raise ModelError(
            f"{trace.name} is mostly near {middle_v:.4g} V, but {cell.name} works from "
            f"{cell.voltage_min_v:g} to {cell.voltage_max_v:g} V.\n"
            "Give the cell file of the recorded cell, or check the voltage's unit."
        )
