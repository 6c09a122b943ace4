"""From recordings and ratings to a complete cell."""

from collections.abc import Mapping
from typing import Any

from estimators.cell import Cell
from estimators.circuit import Circuit
from estimators.fitting import quality
from estimators.fitting.capacitor.search import fit_capacitor
from estimators.fitting.checks import checked_traces, require_fittable
from estimators.fitting.expected_error import error_fields
from estimators.fitting.extractions import extract, first_order_model
from estimators.fitting.lithium.search import fit_lithium
from estimators.fitting.options import FitOptions
from estimators.fitting.results import Fit, Identified, Track
from estimators.fitting.validation import open_loop
from estimators.kernels.compiler import Floats
from estimators.model import Model

_DIGITS = 6


def fit_cell(
    recordings: Mapping[str, Mapping[str, Floats]], cell: Cell, options: FitOptions | None = None
) -> Fit:
    """Fit one model to all the recordings, given by name as sample columns.

    Each recording has its own initial state. Nothing but the ratings is taken from `cell`, except
    that its present OCV curve fills in beyond the recordings.
    """
    options = options or FitOptions()
    options.check_for(cell)
    traces, notes = checked_traces(recordings, cell)
    require_fittable(traces, cell)
    method = fit_lithium if cell.kind == "lithium" else fit_capacitor
    found = method(traces, cell, options)
    fitted = _cell_with(found, cell)
    circuit = Circuit.from_cell(fitted)
    extractions = extract(found.tracks, circuit)
    ppc = extractions.get("ppc", []) if cell.kind == "supercapacitor" else []
    if first_order := first_order_model(ppc, circuit):
        tracks = [open_loop(Circuit.from_cell(fitted, first_order), trace) for trace in traces]
        models = fitted.models | {"first-order": _finished(first_order, tracks, fitted)}
        fitted = fitted.model_copy(update={"models": models})
    poor = quality.poor_fits(found.tracks, cell)
    return Fit(
        fitted,
        found.tracks,
        found.parameters,
        sorted(found.candidates, key=lambda each: (each.unknowns, each.misfit_v)),
        extractions,
        found.notes + notes,
        poor + found.warnings + quality.warnings(found.tracks, cell, found.parameters),
        poor=bool(poor),
    )


def _cell_with(found: Identified, rated: Cell) -> Cell:
    fields = rated.model_dump()
    fields["model"] = _finished(found.model, found.tracks, rated)
    fields["models"] = {
        name: _finished(model, tracks, rated) for name, (model, tracks) in found.others.items()
    }
    return Cell.model_validate(fields)


def _finished(model: Model, tracks: list[Track], cell: Cell) -> Model:
    """With its expected error, and rounded for the cell file."""
    errors = _rounded(error_fields(tracks, cell, model), 3)
    return Model.model_validate(_rounded(model.model_dump(exclude_defaults=True) | errors))


def _rounded(value: Any, digits: int = _DIGITS) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return tuple(_rounded(item, digits) for item in value)
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
