"""`bench.cycles`: the step and cycle tables of recordings, and a report that overlays them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bench.config.folders import refuse_existing
from bench.config.recording_sources import (
    ReadSource,
    RecordingSources,
    load_one_of_many,
    named_recordings,
)
from bench.display.findings import caveat_notice
from bench.display.wording import listed
from bench.errors import InputError
from bench.reports.cycling.curves import CurveChoice, curve_figures, drawn_curves
from bench.reports.cycling.findings import findings
from bench.reports.cycling.sections import write_folder
from bench.reports.cycling.tables import cycle_table, lot_table, stacked
from bench.reports.cycling.trends import rate_figure, trend_figure
from bench.reports.notebook import html_view, plotly_figure
from logs.analysis.cycle_tables import Tables, tables_of
from logs.cycling.settings import CycleOptions

if TYPE_CHECKING:
    import plotly.graph_objects as go


@dataclass(frozen=True, repr=False)
class CycleResult:
    tables: Mapping[str, Tables]
    """By the recordings' names."""
    report: Path | None

    def __repr__(self) -> str:
        return f"CycleResult({findings(self.tables).headline!r})"

    def _repr_html_(self) -> str:
        lot = self.tables
        table = lot_table(lot) if len(lot) > 1 else cycle_table(lot)
        return html_view([findings(lot), *self._simulated(), table, *caveat_notice(self.warnings)])

    def plot(self) -> "go.Figure":
        """A plotly figure of the trends over the cycles, or else of the one cycle's curves."""
        lot = self.tables
        figures = [*rate_figure(lot), *trend_figure(lot)]
        if not (figures := figures or [*curve_figures(lot, drawn_curves(lot, CurveChoice()))]):
            raise InputError("There is no cycle to plot. Look at .steps.")
        title = next(iter(lot)) if len(lot) == 1 else f"Cycles of {len(lot)} recordings"
        return plotly_figure(figures, title, "".join(self._simulated()))

    def _simulated(self) -> list[str]:
        names = [name for name, tables in self.tables.items() if tables.recording.is_simulated]
        return [f"Simulated, not measured: {listed(names)}."] * bool(names)

    @property
    def cycles(self) -> pd.DataFrame:
        return stacked({name: tables.cycles for name, tables in self.tables.items()})

    @property
    def steps(self) -> pd.DataFrame:
        return stacked({name: tables.steps for name, tables in self.tables.items()})

    @property
    def warnings(self) -> list[str]:
        return [
            f"{name}: {warning}" if len(self.tables) > 1 else warning
            for name, tables in self.tables.items()
            for warning in (*tables.warnings, *tables.recording.warnings)
        ]

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "cycles": self.cycles.to_dict("records"),
            "steps": self.steps.to_dict("records"),
            "recordings": [
                {
                    "recording": name,
                    "path": str(tables.recording.path),
                    "simulated": tables.recording.is_simulated,
                    "counted_by": "column" if tables.settings.follow_cycle_column else "current",
                    "dcir_after_s": tables.settings.dcir_after_s,
                    "current_uncertainty_a": tables.offset_a,
                }
                for name, tables in self.tables.items()
            ],
            "report": self.report and str(self.report),
            "warnings": self.warnings,
        }


def cycles(
    recordings: RecordingSources,
    *,
    out: str | Path | None = None,
    read: ReadSource = None,
    show: Sequence[int] = (),
    smoothing_v: float | None = None,
    **options: Any,
) -> CycleResult:
    """Count recordings into steps and cycles: capacity, efficiency, resistance and fade."""
    counting, choice = CycleOptions(**options), CurveChoice(tuple(show), smoothing_v)
    folder = None if out is None else refuse_existing(out)
    if folder is None and choice != CurveChoice():
        raise InputError("--show and --smoothing are for the report's curves. Give --out too.")
    if not (named := named_recordings(recordings)):
        raise InputError("There is no recording to read. Name files, sessions or a folder.")
    tables = {name: tables_of(load_one_of_many(x, read), counting) for name, x in named.items()}
    return CycleResult(
        tables, folder and write_folder(folder, tables, drawn_curves(tables, choice))
    )
