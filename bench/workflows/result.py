"""What `run`, `resume` and `replay` return."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from bench.comparison.health import HEALTH_STREAM
from bench.comparison.scored_session import ScoredSession
from bench.comparison.scoring.session_scores import scored_blocks
from bench.comparison.stored_options import session_cell
from bench.display.findings import (
    alarms,
    caveat_notice,
    caveats,
    in_order,
    source_of,
    verdict,
)
from bench.errors import InputError
from estimators import Cell
from logs.blocks import as_frame

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

    from bench.reports.figures import Figure
    from logs.analysis.cycle_tables import Tables

_PLOTS = ("overview", "signals", "soc", "errors", "cycles")


class Result(ScoredSession):
    """The session in `folder`: its outcome, scores, tables and plots, each read when asked for.

    Opening one runs nothing that the session holds or names.
    """

    def __repr__(self) -> str:
        dangers = [
            each.headline for each in alarms(self.session.manifest) if each.level == "danger"
        ]
        return f"Result({': '.join([*dangers, self.outcome])}, {str(self.folder)!r})"

    def _repr_html_(self) -> str:
        from bench.reports.notebook import html_view
        from bench.reports.score_tables import main_table

        manifest, scores = self.session.manifest, self.summary
        facts = (manifest.get("cell_name"), manifest.get("profile_name"), source_of(manifest))
        return html_view(
            [
                *alarms(manifest),
                " · ".join(filter(None, [*facts, f"{scores['samples']:,} samples"])),
                *([verdict(scores)] if scores["estimators"] else []),
                *main_table(scores),
                *caveat_notice(caveats(manifest, scores)),
                f"Session: {self.folder}",
            ]
        )

    @cached_property
    def cell(self) -> Cell:
        """The cell that the session was run or replayed with."""
        return session_cell(self.session)

    @cached_property
    def samples(self) -> "pd.DataFrame":
        """One row a sample: time_s, voltage_v, current_a, temperature_c and more."""
        return self.session.frame("samples")

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a sample, with the reference as it was scored."""
        return as_frame(scored_blocks(self.session), self.session.columns("estimates"))

    @cached_property
    def health(self) -> "pd.DataFrame":
        """What the estimators identified over time: `capacity_ah:joint`, `sigma_capacity_ah:joint`
        (one standard deviation) and so on. Empty if none did."""
        columns = self.session.columns(HEALTH_STREAM) or ["time_s"]
        return self.session.frame(HEALTH_STREAM, columns=columns)

    @property
    def steps(self) -> "pd.DataFrame":
        """One row a step, as `cellbench cycles` gives them."""
        return self._tables.steps

    @property
    def cycles(self) -> "pd.DataFrame":
        """One row a cycle, as `cellbench cycles` gives them."""
        return self._tables.cycles

    @cached_property
    def events(self) -> "pd.DataFrame":
        """One row for each step, command, warning and trip."""
        import pandas as pd

        events = self.session.events()
        return pd.DataFrame(
            events, columns=None if events else ["time_s", "utc", "kind", "message"]
        )

    @cached_property
    def scores(self) -> "pd.DataFrame":
        """One row an estimator, best first. Errors are fractions of SoC."""
        import pandas as pd

        scores = self.summary["estimators"]
        labels = in_order(self.summary)
        return pd.DataFrame([scores[label] for label in labels], pd.Index(labels, name="estimator"))

    def plot(
        self, what: Literal["overview", "signals", "soc", "errors", "cycles"] = "overview"
    ) -> "go.Figure":
        """A plotly figure, with a few thousand points a line however long the session is.

        "signals" are voltage, current and temperature. "soc" is the estimates and their errors,
        and "overview" is both. "errors" has a panel for each estimator, and "cycles" the
        capacity, efficiency and resistance over the cycles. No spike is lost.
        """
        from bench.reports.notebook import plotly_figure

        if what not in _PLOTS:
            raise InputError(f"There is no plot {what!r}. Choose from: {', '.join(_PLOTS)}.")
        if not (figures := self._figures(what)):
            needed = {"errors": "an estimator", "cycles": "two complete cycles"}.get(
                what, "samples"
            )
            raise InputError(f'The plot "{what}" needs {needed}, which {self.folder} lacks.')
        manifest = self.session.manifest
        remarks = [*(alarm.headline for alarm in alarms(manifest)), source_of(manifest)]
        return plotly_figure(figures, str(manifest.get("cell_name", "")), " · ".join(remarks))

    def _figures(self, what: str) -> "list[Figure]":
        from bench.reports.cycling.trends import trend_figure
        from bench.reports.events import digest
        from bench.reports.series import read_series
        from bench.reports.time_figures import TimeFigures

        if what == "cycles":
            return trend_figure({self.folder.name: self._tables})
        session, scores = self.session, self.summary
        series, events = read_series(session, scores), digest(session.iter_events())
        drawn = TimeFigures(series, session.manifest, scores, events)
        single = {"signals": drawn.signals, "soc": drawn.state_of_charge, "errors": drawn.errors}
        if what in single:
            return single[what]()
        parts = [*drawn.signals(), *(drawn.state_of_charge() if scores["estimators"] else [])]
        panels = [panel for part in parts for panel in part.panels]
        return [replace(last, panels=panels, panel_height_px=140) for last in parts[-1:]]

    @cached_property
    def _tables(self) -> "Tables":
        from logs.analysis.cycle_tables import session_tables

        return session_tables(self.session)


class Interrupted(KeyboardInterrupt):
    """A signal ended a run, and `result` holds what was recorded.

    It is raised once the outputs are off and the session is closed, so that a script does not go
    on to its next run.
    """

    def __init__(self, result: Result) -> None:
        super().__init__(result.cause)
        self.result = result
