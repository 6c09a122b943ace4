"""The results of `fit` and `characterise`."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.display.findings import Notice, alarms
from bench.errors import InputError
from bench.reports.notebook import html_view, plotly_figure
from bench.workflows.fit import figures
from bench.workflows.fit.findings import verdict, verdict_blocks
from estimators.cell import Cell
from estimators.fitting import Fit
from estimators.fitting.results import Track
from estimators.fitting.validation import rmse_in_range_v
from logs import open_session

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

_MOST_PLOTTED = 3


@dataclass(frozen=True, repr=False)
class FitResult:
    """A fitted cell, the evidence for it, and where both were written. It serves as a `cell`."""

    fit: Fit
    validation: list[Track]
    """The model run open loop on recordings that it was not fitted to."""
    path: Path | None = None
    report: Path | None = None

    def __repr__(self) -> str:
        origin = self.cell.model_named().origin
        return f"FitResult({self.cell.name!r}, {origin}: {verdict(self.fit, self.validation)})"

    def _repr_html_(self) -> str:
        return html_view(self._blocks())

    def _blocks(self) -> list[Any]:
        return [*verdict_blocks(self.fit, self.validation), self.cell.model_named().note]

    def plot(self, what: str = "voltage") -> "go.Figure":
        """A plotly figure, with a few thousand points a line however long the recordings are.

        "voltage" sets the model against the first three recordings, validation first, and a
        recording's name against that one. "ocv" is the OCV curve, and "parameters" the
        resistances over SoC with their intervals.
        """
        fit, tracks = self.fit, [*self.validation, *self.fit.tracks]
        of_model = {"ocv": figures.ocv_figure, "parameters": figures.tables_figure}
        remarks = ["This fit is poor"] * fit.poor + ["Simulated, not measured"] * bool(
            fit.simulated
        )
        if what in tuple(of_model):
            return plotly_figure([of_model[what](fit)], self.cell.name, " · ".join(remarks))
        if not (chosen := [each for each in tracks if what in ("voltage", each.trace.name)]):
            known = ", ".join(["voltage", *of_model, *(each.trace.name for each in tracks)])
            raise InputError(f"There is no plot {what!r}. Choose from: {known}.")
        drawn = []
        for track in chosen[:_MOST_PLOTTED]:
            figure = figures.track_figure(track, fit)
            use = "validation" if any(track is each for each in self.validation) else "fitted"
            first = replace(figure.panels[0], title=f"{figure.title} ({use})")
            drawn.append(replace(figure, panels=[first, *figure.panels[1:]], panel_height_px=130))
        if len(chosen) > len(drawn):
            remarks.append(f"{len(drawn)} of {len(chosen)} recordings")
        return plotly_figure(drawn, self.cell.name, " · ".join(remarks))

    @property
    def cell(self) -> Cell:
        return self.fit.cell

    @property
    def voltage_rmse_v(self) -> float:
        return self.fit.voltage_rmse_v

    @property
    def parameters(self) -> "pd.DataFrame":
        """Each value with its 95 % interval, and whether the data determine it."""
        return _frame([asdict(each) for each in self.fit.parameters])

    @property
    def extractions(self) -> "dict[str, pd.DataFrame]":
        """The values read straight off the recordings, a table for each method that applies."""
        return {name: _frame(rows) for name, rows in self.fit.extractions.items()}

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        fit = self.fit
        return {
            "cell": self.path and str(self.path),
            "report": self.report and str(self.report),
            "model": fit.cell.model_named().note,
            "origin": fit.cell.model_named().origin,
            "voltage_rmse_v": fit.voltage_rmse_v,
            "poor": fit.poor,
            **fit.headline,
            "recordings": [self._scores(track) for track in fit.tracks],
            "validation": [self._scores(track) for track in self.validation],
            "parameters": [asdict(each) for each in fit.parameters],
            "undetermined": fit.undetermined,
            "models_compared": [asdict(each) for each in fit.candidates],
            "extractions": fit.extractions,
            "warnings": fit.warnings,
            "notes": fit.notes,
        }

    def _scores(self, track: Track) -> dict[str, Any]:
        return {
            "name": track.trace.name,
            "samples": len(track.residual_v),
            "voltage_rmse_v": track.rmse_v,
            "working_range_rmse_v": rmse_in_range_v(track, self.cell),
            "max_error_v": track.max_error_v,
            "noise_v": track.trace.noise_v,
        }


@dataclass(frozen=True, repr=False)
class Characterisation:
    """How the runs ended, and the fit if the procedures were completed."""

    folder: Path
    outcome: str
    cause: str = ""
    sessions: dict[str, Path] = field(default_factory=dict)
    result: FitResult | None = None

    def __repr__(self) -> str:
        dangers = [alarm.headline for alarm in self._alarms() if alarm.level == "danger"]
        outcome = ": ".join([*dangers, self.outcome])
        return f"Characterisation({outcome}, {self.result or str(self.folder)!r})"

    def _repr_html_(self) -> str:
        blocks = self.result._blocks() if self.result else ["There is no checked model."]
        return html_view([*self._alarms(), *blocks, f"Folder: {self.folder}"])

    def _alarms(self) -> list[Notice]:
        return [x for path in self.sessions.values() for x in alarms(open_session(path).manifest)]

    def plot(self, what: str = "voltage") -> "go.Figure":
        """As the fit's `plot`."""
        return self._fitted().plot(what)

    @property
    def cell(self) -> Cell:
        """The fitted cell."""
        return self._fitted().cell

    def _fitted(self) -> FitResult:
        if self.result is None:
            raise InputError(
                f"The characterisation ended as {self.outcome}, with no model. {self.cause}\n"
                f"Resume {self.sessions['procedures']}, and fit it."
            )
        return self.result

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "outcome": self.outcome,
            "cause": self.cause,
            "sessions": {name: str(path) for name, path in self.sessions.items()},
            **(self.result.as_json() if self.result else {}),
        }


def _frame(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows)
