"""A fit in a few lines, for the terminal."""

from bench.terminal.text import printable
from bench.workflows.fit.findings import headline, in_millivolts, verdict
from bench.workflows.fit.result import Characterisation, FitResult
from estimators.cell import Cell
from estimators.fitting.results import Track
from estimators.fitting.validation import WORKING_SOC, rmse_in_range_v


def summary(result: FitResult) -> str:
    fit = result.fit
    lines = [verdict(fit, result.validation), *(f"Warning: {each}" for each in fit.warnings)]
    lines += ["", f"Circuit: {fit.cell.model_named().note}"]
    lines += [f"{label}: {value}" for label, value in headline(fit).items()]
    if fit.undetermined:
        lines.append(f"Undetermined: {', '.join(fit.undetermined)}")
    lines.append("")
    lines += [f"Fitted to {_error(track, fit.cell)}" for track in fit.tracks]
    lines += [f"Checked on {_error(track, fit.cell)}" for track in result.validation]
    lines += ["", *(f"Note: {note}" for note in fit.notes)] if fit.notes else []
    lines += ["", f"Cell file: {result.path}"] * bool(result.path)
    lines += [f"Report: {result.report}"] * bool(result.report)
    return "\n".join(map(printable, lines))


def characterisation_summary(done: Characterisation) -> str:
    if done.result:
        return summary(done.result)
    if "validation" in done.sessions:
        path = printable(done.folder / "cell.toml")
        return f"The model was fitted but not checked. It is in {path}."
    session = printable(done.sessions["procedures"])
    return (
        f"Nothing was fitted. What was recorded is in {session}: `cellbench resume` continues it, "
        "and `cellbench fit` fits it."
    )


def _error(track: Track, cell: Cell) -> str:
    text = f"{track.trace.name}: {in_millivolts(track.rmse_v)} RMS"
    if cell.kind != "lithium":
        return text
    return (
        f"{text}, {in_millivolts(rmse_in_range_v(track, cell))} above {100 * WORKING_SOC:.0f} % SoC"
    )
