"""From recordings and ratings to a complete cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.cell import Cell
from estimators.circuit import Circuit
from estimators.errors import ModelError
from estimators.fitting import quality
from estimators.fitting.capacitor.search import fit_capacitor
from estimators.fitting.extractions import extract, first_order_model
from estimators.fitting.options import FitOptions
from estimators.fitting.results import Fit, Identified, Track
from estimators.fitting.series.search import fit_series
from estimators.fitting.traces import MIN_SAMPLES, Trace, traces_of
from estimators.kernels.circuit import STORE
from estimators.kernels.compiling import Floats
from estimators.model import Model

_DIGITS = 6
_MAX_TRACES = 200


def fit_cell(
    recordings: Mapping[str, Mapping[str, Floats]], cell: Cell, options: FitOptions | None = None
) -> Fit:
    """Fit one model to all the recordings, given by name as sample columns.

    Each recording has a start of its own. Nothing but the ratings is taken from `cell`, except
    that its present OCV curve fills in beyond the recordings.
    """
    options = options or FitOptions()
    if options.keep_ocv and cell.model is None:
        raise ModelError(f"{cell.name} has no model whose OCV could be kept. Fit one first.")
    traces, notes = _traces(recordings, cell)
    method = fit_series if cell.kind == "lithium" else fit_capacitor
    found = method(traces, cell, options)
    fitted = _cell_with(found, cell)
    circuit = Circuit.from_cell(fitted)
    extractions = extract(found.tracks, circuit)
    if cell.kind != "lithium" and (
        pulsed := first_order_model(extractions.get("ppc", []), circuit)
    ):
        pulsed = _finished(pulsed, _driven(pulsed, fitted, found.tracks), fitted)
        fitted = fitted.model_copy(update={"models": fitted.models | {"first-order": pulsed}})
    poor = quality.poor_fits(found.tracks, cell)
    return Fit(
        fitted,
        found.tracks,
        found.parameters,
        sorted(found.candidates, key=lambda each: (each.unknowns, each.misfit_v)),
        extractions,
        notes + found.notes,
        poor + found.warnings + quality.doubts(found.tracks, cell, found.parameters),
        poor=bool(poor),
    )


def _traces(
    recordings: Mapping[str, Mapping[str, Floats]], cell: Cell
) -> tuple[list[Trace], list[str]]:
    traces, notes = [], []
    for name, columns in recordings.items():
        pieces, repairs = traces_of(name, columns)
        pieces = [piece for piece in pieces if np.ptp(piece.time_s) > 0]
        if not pieces:
            raise ModelError(
                f"{name} has fewer than {MIN_SAMPLES} samples in a row with a time, a voltage and "
                "a current.\nLeave it out, or check its columns with `cellbench inspect`."
            )
        for piece in pieces:
            _check_voltage(piece, cell)
        traces += pieces
        notes += repairs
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
    return traces, notes


def _check_voltage(trace: Trace, cell: Cell) -> None:
    middle_v = float(np.nanmedian(trace.voltage_v))
    lowest_v = 0.8 * cell.voltage_min_v if cell.kind == "lithium" else -0.02 * cell.voltage_max_v
    if not lowest_v <= middle_v <= 1.1 * cell.voltage_max_v:
        raise ModelError(
            f"{trace.name} is mostly near {middle_v:.4g} V, but {cell.name} works from "
            f"{cell.voltage_min_v:g} to {cell.voltage_max_v:g} V.\n"
            "Give the cell file of the recorded cell, or check the voltage's unit."
        )


def _cell_with(found: Identified, rated: Cell) -> Cell:
    # Every limit is written out, so that none that defaults from the capacity moves with it.
    fields = rated.model_dump()
    if found.capacity_ah:
        fields["capacity_ah"] = _rounded(found.capacity_ah)
    fields["model"] = _finished(found.model, found.tracks, rated)
    fields["models"] = {
        name: _finished(model, tracks, rated) for name, (model, tracks) in found.others.items()
    }
    return Cell.model_validate(fields)


def _finished(model: Model, tracks: list[Track], cell: Cell) -> Model:
    error_v = quality.expected_error_v(tracks, cell)
    fields = model.model_dump(exclude_defaults=True)
    fields["voltage_error_v"] = _rounded(error_v.model_dump(exclude_defaults=True), 3)
    return Model.model_validate(_rounded(fields))


def _driven(model: Model, cell: Cell, tracks: list[Track]) -> list[Track]:
    """What a model that was not fitted makes of the same traces."""
    circuit, driven = Circuit.from_cell(cell, model), []
    for trace, fitted in ((track.trace, track) for track in tracks):
        start = circuit.state_at_voltage(float(circuit.store.voltage_at(fitted.fraction[0])))
        run = circuit.simulate(trace.time_s, trace.current_a, trace.temperature_c, start)
        driven.append(Track(trace, run.voltage_v, run.states[:, STORE]))
    return driven


def _rounded(value: Any, digits: int = _DIGITS) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return tuple(_rounded(item, digits) for item in value)
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
