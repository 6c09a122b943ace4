"""The report of a session: what the test was for, then the evidence, then how to repeat it."""

import math
import os
from pathlib import Path

import numpy as np

from bench.comparison.notes import by_importance, is_housekeeping
from bench.comparison.scoring.session_scores import score_session
from bench.config.folders import refuse_existing, writing
from bench.display.findings import (
    Manifest,
    Notice,
    Scores,
    alarms,
    caveat_notice,
    caveats,
    drove_outputs,
    source_of,
    verdict,
)
from bench.display.wording import duration, significant
from bench.reports.bms import bms_blocks
from bench.reports.cells import cell_blocks
from bench.reports.cycling.curves import CurveChoice, drawn_curves
from bench.reports.cycling.findings import findings, is_plain_cycling
from bench.reports.cycling.sections import cycling_sections
from bench.reports.cycling.tables import step_table
from bench.reports.events import EventDigest, digest, event_tables, utc_text
from bench.reports.health import health_blocks
from bench.reports.page import Block, Facts, Section, write_page
from bench.reports.provenance import provenance_blocks
from bench.reports.score_figures import cost_figure, ranking_figure
from bench.reports.score_tables import further_tables, main_table, reference_blocks
from bench.reports.series import Series, read_series
from bench.reports.time_figures import TimeFigures
from estimators.scoring.ranking import RESOLUTION
from logs import Session, open_session
from logs.analysis.cycle_tables import Tables, session_tables
from logs.wording import counted

_FILE_NAME = "report.html"
_MOST_WARNINGS = 5


def report(session: str | os.PathLike[str], *, out: str | Path | None = None) -> Path:
    """Write a session's report, and return its path.

    The session's own report.html is written afresh; an `out` that exists is refused.
    """
    opened = open_session(session)
    path = opened.folder / _FILE_NAME
    if out is not None and Path(out).resolve() != path.resolve():
        path = refuse_existing(out)
    sections = _sections(opened)
    with writing(path, "name another place with cellbench report SESSION --out FILE"):
        return write_page(path, _title(opened), sections, subtitle=_subtitle(opened.manifest))


def _sections(session: Session) -> list[Section]:
    manifest, scores = session.manifest, score_session(session)
    series, events = read_series(session, scores), digest(session.iter_events())
    figures = TimeFigures(series, manifest, scores, events)
    tables = session_tables(session)
    lot, leads = {_title(session): tables}, _is_cycling_test(tables, manifest, scores)
    cycling = []
    if tables.cycles.complete.any():
        cycling = cycling_sections(lot, drawn_curves(lot, CurveChoice()))
    comparison: list[Block] = [
        *ranking_figure(scores),
        *figures.state_of_charge(),
        *figures.errors(),
    ]
    if leads and scores["estimators"]:
        comparison.insert(0, _verdict(scores, series))
    notes = _notes([*tables.warnings, *caveats(manifest, scores)], events)
    weighty = [note for note in notes if not is_housekeeping(note)]
    opening: list[Block] = [
        *alarms(manifest),
        findings(lot) if leads else _verdict(scores, series),
        *caveat_notice(weighty),
        _tiles(manifest, series),
    ]
    return [
        Section("", opening),
        Section("BMS validation", bms_blocks(session, scores, series.duration_s)),
        *(cycling if leads else []),
        Section("Comparison", comparison),
        Section("Health", health_blocks(session, scores, series.duration_s)),
        Section("Signals", [*figures.signals(), *figures.voltage_residuals()]),
        Section("Cells", cell_blocks(session, figures)),
        Section("Metrics", [*main_table(scores), *further_tables(scores), *cost_figure(scores)]),
        Section("Reference", reference_blocks(scores)),
        *([] if leads else cycling),
        Section("Steps", [step_table(lot)] if len(tables.steps) else []),
        Section("Notes", [note for note in notes if is_housekeeping(note)]),
        Section("Events", event_tables(events)),
        Section("Provenance", provenance_blocks(session)),
    ]


def _is_cycling_test(tables: Tables, manifest: Manifest, scores: Scores) -> bool:
    """A replay is for its estimators, and so is a run of pulses that compares some."""
    complete = tables.cycles[tables.cycles.complete]
    if len(scores["estimators"]) < 2:
        return len(complete) > 0 and (drove_outputs(manifest) or not scores["estimators"])
    is_life_test = is_plain_cycling(tables) or (complete.label != "").any()
    return drove_outputs(manifest) and bool(is_life_test)


def _title(session: Session) -> str:
    return str(session.manifest.get("cell_name") or session.folder.resolve().name)


def _subtitle(manifest: Manifest) -> str:
    parts = [source_of(manifest), manifest.get("profile_name")]
    if drove_outputs(manifest):
        bench, started = manifest.get("bench_name"), utc_text(manifest.get("started_utc"))
        parts += [bench and f"bench {bench}", started and f"{started} UTC"]
    return " · ".join(filter(None, parts))


def _verdict(scores: Scores, series: Series) -> Notice:
    if not series.samples:
        return Notice("No samples were recorded", ["There is nothing to plot or to score."])
    found = verdict(scores)
    if series.lead_share is None or scores["verdict"]["margin"] < RESOLUTION:
        return found
    steadiness = (
        f"{scores['verdict']['winner']} was closer than {scores['verdict']['runner_up']} at "
        f"{math.floor(100 * series.lead_share)} % of the scored samples. This is one run: "
        "another profile, cell or noise may rank them differently."
    )
    return Notice(found.headline, [*found.details, steadiness])


def _notes(noted: list[str], events: EventDigest) -> list[str]:
    messages = (str(event.get("message")) for event in events.of_kind("warning", "gap"))
    warnings = by_importance(message for message in messages if message not in noted)
    more = ["More warnings are listed under Events."] * (len(warnings) > _MOST_WARNINGS)
    return by_importance([*noted, *warnings[:_MOST_WARNINGS], *more])


def _tiles(manifest: Manifest, series: Series) -> Facts:
    outcome = manifest.get("outcome", "running")
    tiles = {"Outcome": "no recorded end" if outcome == "running" else outcome}
    if drove_outputs(manifest):
        is_off = manifest.get("outputs_off_confirmed") is True
        tiles["Outputs off"] = "confirmed" if is_off else "NOT confirmed"
    if series.samples:
        tiles[counted(series.samples, "sample")] = duration(series.duration_s)
    for name, column, unit in (
        ("Voltage", "voltage_v", "V"),
        ("Current", "current_a", "A"),
        ("Temperature", "temperature_c", "°C"),
    ):
        if curve := series.curves.get(column):
            low, high = (significant(float(end(curve.values))) for end in (np.nanmin, np.nanmax))
            tiles[name] = f"{low} to {high} {unit}"
    return Facts(tiles, tiles=True)
