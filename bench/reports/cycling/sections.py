"""The cycling sections of a session's report, and the folder that `cycles --out` writes."""

import math
from pathlib import Path

from bench.config.folders import new_folder
from bench.display.findings import caveat_notice
from bench.display.wording import significant
from bench.reports.cycling.curves import DrawnCurves, curve_figures
from bench.reports.cycling.findings import Lot, findings, lot_summary
from bench.reports.cycling.tables import cycle_table, lot_table, stacked, step_table, write_csv
from bench.reports.cycling.trends import rate_figure, trend_figure
from bench.reports.page import Block, Facts, Section, write_page
from logs.analysis.cycle_tables import Tables
from logs.wording import counted


def cycling_sections(lot: Lot, drawn: DrawnCurves) -> list[Section]:
    blocks: list[Block] = [*rate_figure(lot), *trend_figure(lot)]
    blocks += [lot_table(lot), cycle_table(lot)] if len(lot) > 1 else [cycle_table(lot)]
    several = len(lot) > 1
    methods = {name if several else "Method": _method(tables) for name, tables in lot.items()}
    return [
        Section("Cycles", [*blocks, Facts(methods)]),
        Section("Curves", curve_figures(lot, drawn)),
    ]


def write_folder(folder: Path, lot: Lot, drawn: DrawnCurves) -> Path:
    """Write a new folder, whole or not at all. Gives the report's path."""
    frames = {
        "cycles": stacked({name: tables.cycles for name, tables in lot.items()}),
        "steps": stacked({name: tables.steps for name, tables in lot.items()}),
        "recordings": lot_summary(lot),
        **drawn.frames(),
    }
    warnings = {
        name: "\n".join(found)
        for name, tables in lot.items()
        if (found := [*tables.warnings, *tables.recording.warnings])
    }
    counting = [
        f"{name}: " * (len(lot) > 1) + warning for name, t in lot.items() for warning in t.warnings
    ]
    sections = [
        Section("", [findings(lot), *caveat_notice(counting[:5])]),
        *cycling_sections(lot, drawn),
        Section("Steps", [step_table(lot)]),
        Section("Warnings", [Facts(warnings)] if warnings else []),
    ]
    title = next(iter(lot)) if len(lot) == 1 else f"Cycles of {len(lot)} recordings"
    with new_folder(folder):
        for name, frame in frames.items():
            write_csv(folder / f"{name}.csv", frame)
        return write_page(folder / "report.html", title, sections, subtitle=_sources(lot))


def _sources(lot: Lot) -> str:
    formats = dict.fromkeys(str(tables.recording.metadata["format"]) for tables in lot.values())
    simulated = sum(tables.recording.is_simulated for tables in lot.values())
    share = "Simulated" if simulated == len(lot) else f"{counted(simulated, 'recording')} simulated"
    return " · ".join([*([share] if simulated else []), *formats])


def _method(tables: Tables) -> str:
    counter = "charge_ah" in tables.recording.columns
    sentences = [
        "Cycles are the file's own."
        if tables.settings.follow_cycle_column
        else "A cycle is a charge and a discharge, in the order in which the test begins; small "
        "reversals are pulses.",
        "Charge is by the tester's counter." if counter else "Charge is the current's integral.",
        "Efficiencies are discharge over charge.",
        f"Their uncertainty is that of a current offset of {significant(tables.offset_a, 2)} A."
        if math.isfinite(tables.offset_a)
        else "No rest shows the sensor's offset, so they have no uncertainty; "
        "--current-uncertainty gives one.",
    ]
    if not tables.is_capacitor and tables.cycles.dcir_ohm.isna().any():
        sentences.append(
            f"DCIR needs a step in the current and a sample {tables.settings.dcir_after_s:g} s "
            "later; --dcir-after sets another time."
        )
    return " ".join(sentences)
