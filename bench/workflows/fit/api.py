"""`bench.fit`: from recordings to a cell file and a report."""

import itertools
import os
import textwrap
from dataclasses import replace
from pathlib import Path

from bench.comparison.notes import by_importance
from bench.config.cells import CellSource, cell_toml, load_cell
from bench.config.folders import refuse_existing, write_new, writing
from bench.config.recording_sources import ReadSource, RecordingSources
from bench.errors import InputError
from bench.terminal.text import printable
from bench.version import __version__
from bench.workflows.fit.origin import with_origin
from bench.workflows.fit.recordings import Loaded, load
from bench.workflows.fit.result import FitResult
from bench.workflows.fit.strings import usable_window, window_warning
from estimators.cell import Cell
from estimators.fitting import Fit, FitOptions, fit_cell
from estimators.fitting.options import Dependence
from estimators.fitting.validation import validate_cell
from estimators.fitting.weights import Loss


def fit(
    recordings: RecordingSources,
    *,
    cell: CellSource,
    out: str | Path | None = None,
    validate: RecordingSources = (),
    read: ReadSource = None,
    model: str = "auto",
    dependence: Dependence = "auto",
    loss: Loss | None = None,
    keep_ocv: bool = False,
    report: bool = True,
) -> FitResult:
    """Fit one model to all the recordings, which are of one cell.

    The model is then run open loop on those in `validate`. The result serves as a `cell`.
    """
    options = FitOptions(model=model, dependence=dependence, loss=loss, keep_ocv=keep_ocv)
    rated = load_cell(cell)
    options.check_for(rated)
    path = None if out is None else refuse_existing(Path(out))
    loaded, held_out = load(recordings, read), load(validate, read)
    if not loaded.columns:
        raise InputError("There is no recording to fit.\nName at least one file or session folder.")
    result = validated(fitted(loaded, rated, options), held_out)
    if path is None:
        return result
    write_cell(result.fit, path)
    result = replace(result, path=path)
    return reported(result, _free_report_path(path)) if report else result


def fitted(loaded: Loaded, cell: Cell, options: FitOptions) -> Fit:
    window = {} if options.keep_ocv else usable_window(loaded.sessions, cell)
    usable = cell.model_copy(update=window)
    found = fit_cell(loaded.columns, usable, replace(options, two_ammeters=loaded.two_ammeters))
    found = replace(
        found,
        cell=found.cell.model_copy(update={key: getattr(cell, key) for key in window}),
        notes=found.notes + loaded.notes,
        warnings=found.warnings + [window_warning(usable)] * bool(window),
    )
    return with_origin(found, loaded, cell, options)


def validated(found: Fit, held_out: Loaded) -> FitResult:
    tracks, notes, warnings = validate_cell(held_out.columns, found.cell)
    found = replace(
        found,
        notes=by_importance(found.notes + held_out.notes + notes),
        warnings=by_importance(found.cell.implausible_ratings() + warnings + found.warnings),
        poor=found.poor or bool(warnings),
    )
    return FitResult(replace(found, simulated=[*found.simulated, *held_out.simulated]), tracks)


def write_cell(found: Fit, path: Path) -> None:
    lines = [f"Fitted by cellbench {__version__}. Voltage RMSE of each recording:"]
    lines += [f"{track.trace.name}: {1e3 * track.rmse_v:.3g} mV" for track in found.tracks]
    lines += [f"Warning: {warning}" for warning in found.warnings]
    if found.undetermined:
        lines.append(f"The recordings do not determine: {', '.join(found.undetermined)}.")
    comment = "\n".join(textwrap.fill(printable(line), 96) for line in lines)
    write_new(path, cell_toml(found.cell, comment))


def reported(result: FitResult, path: Path) -> FitResult:
    from bench.workflows.fit.report import write_report

    with writing(path, f"do without the report: the model is in {result.path}"):
        return replace(result, report=write_report(result, path))


def _free_report_path(cell_path: Path) -> Path:
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (cell_path.with_name(f"{cell_path.stem}-report{ending}.html") for ending in endings)
    return next(path for path in paths if not os.path.lexists(path))
