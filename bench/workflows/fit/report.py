"""The fit report: the verdict first, then the evidence."""

from pathlib import Path

from bench.config.cells import cell_toml
from bench.reports.page import Listing, Section, write_page
from bench.reports.tables import Column, Table
from bench.workflows.fit import figures
from bench.workflows.fit.findings import verdict_blocks
from bench.workflows.fit.labels import COLUMNS, EXTRACTIONS
from bench.workflows.fit.result import FitResult
from estimators.fitting import Fit
from estimators.fitting.uncertainty import Parameter

_MOST_FIGURES = 12
_UNFOLDED_ROWS = 12


def write_report(result: FitResult, path: Path) -> Path:
    fit = result.fit
    sections = [
        Section("Verdict", verdict_blocks(fit, result.validation)),
        Section(
            "Validation", [figures.track_figure(t, fit) for t in result.validation[:_MOST_FIGURES]]
        ),
        Section("Fit", [figures.track_figure(track, fit) for track in fit.tracks[:_MOST_FIGURES]]),
        Section("Model", [figures.ocv_figure(fit), figures.tables_figure(fit), *_parameters(fit)]),
        Section("Circuits compared", [_candidates(fit)] if len(fit.candidates) > 1 else []),
        Section(
            "Direct readings",
            [_extraction(fit, name) for name in EXTRACTIONS if name in fit.extractions],
        ),
        Section("Notes", list(fit.notes)),
        Section(
            "Cell file",
            [Listing(result.path.name if result.path else "cell.toml", cell_toml(fit.cell))],
        ),
    ]
    return write_page(
        path, f"Model of {fit.cell.name}", sections, subtitle=fit.cell.model_named().note
    )


def _parameters(fit: Fit) -> list[Table]:
    def row(each: Parameter) -> list[str | float]:
        return [each.value, each.low, each.high, each.determined]

    columns = [*(Column(text, digits=4) for text in ("Value", "From", "To")), Column("Determined")]
    caption = (
        "95 % intervals, in the unit that ends the name. They allow for correlated residuals, "
        "but not for the sensors' gain errors. An element with no value is not in the circuit."
    )
    constants = [[each.name, *row(each)] for each in fit.parameters if each.soc is None]
    points = [[each.name, each.soc, *row(each)] for each in fit.parameters if each.soc is not None]
    tables = [Table("Parameters", ["Name", *columns], constants, caption=caption)]
    if points:
        tables.append(Table("Tables", ["Name", COLUMNS["soc"], *columns], points, folded=True))
    return tables


def _candidates(fit: Fit) -> Table:
    hint = "the RMS residual, weighted as in the fit"
    return Table(
        "Circuits",
        ["Circuit", "Unknowns", Column("Residual (mV)", scale=1e3, hint=hint), "Chosen"],
        [[each.name, each.unknowns, each.misfit_v, "yes" * each.chosen] for each in fit.candidates],
        caption="A larger circuit is chosen only if it lowers the residual significantly.",
        strong_rows=[place for place, each in enumerate(fit.candidates) if each.chosen],
        folded=len(fit.candidates) > _UNFOLDED_ROWS,
    )


def _extraction(fit: Fit, name: str) -> Table:
    (title, caption), rows = EXTRACTIONS[name], fit.extractions[name]
    return Table(
        title,
        [COLUMNS[key] for key in rows[0]],
        [list(row.values()) for row in rows],
        caption=caption,
        folded=len(rows) > _UNFOLDED_ROWS,
    )
