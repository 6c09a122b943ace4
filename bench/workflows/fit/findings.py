"""A fit's verdict, worded once for the report, the terminal and a notebook."""

from bench.display.findings import Notice
from bench.display.wording import significant
from bench.reports.page import Facts
from bench.reports.tables import Column, Table
from estimators.fitting import Fit
from estimators.fitting.results import Track
from estimators.fitting.validation import WORKING_SOC, rmse_in_range_v

_HEADLINE = {
    "capacity_ah": ("Capacity", "Ah", 1.0),
    "capacitance_f": ("Capacitance", "F", 1.0),
    "r0_ohm": ("R0", "mOhm", 1e3),
}


def verdict(fit: Fit, validation: list[Track]) -> str:
    def worst(tracks: list[Track]) -> str:
        return in_millivolts(max(rmse_in_range_v(track, fit.cell) for track in tracks))

    above = f" above {100 * WORKING_SOC:.0f} % SoC" * (fit.cell.kind == "lithium")
    opening = "This fit is poor. The model" if fit.poor else "The model"
    text = f"{opening} follows each recording within {worst(fit.tracks)} RMS{above}"
    if not validation:
        return f"{text}. It has not been checked on other data."
    return f"{text}, and data that it was not fitted to within {worst(validation)}."


def headline(fit: Fit) -> dict[str, str]:
    facts = {}
    for key, value in fit.headline.items():
        label, unit, scale = _HEADLINE[key]
        known = any(each.determined for each in fit.parameters if each.name == key)
        facts[label] = f"{significant(scale * value, 4)} {unit}{'' if known else ' (undetermined)'}"
    return facts


def verdict_blocks(fit: Fit, validation: list[Track]) -> list[Notice | Facts | Table]:
    details = [f"The data do not determine: {', '.join(fit.undetermined)}."] * bool(
        fit.undetermined
    )
    blocks: list[Notice | Facts | Table] = [
        Notice(verdict(fit, validation), details, "danger" if fit.poor else "finding")
    ]
    blocks += [Notice(warning, level="warning") for warning in fit.warnings]
    return [*blocks, Facts(headline(fit), tiles=True), _errors(fit, validation)]


def _errors(fit: Fit, validation: list[Track]) -> Table:
    def millivolts(heading: str, hint: str = "") -> Column:
        return Column(f"{heading} (mV)", scale=1e3, hint=hint)

    lithium = fit.cell.kind == "lithium"
    columns: list[Column | str] = ["Recording", "Use", "Samples", millivolts("RMSE")]
    columns += [millivolts(f"RMSE above {100 * WORKING_SOC:.0f} % SoC")] * lithium
    columns += [millivolts("Largest"), millivolts("Noise", "of the sensor; the RMSE includes it")]
    rows: list[list[str | float]] = [
        [
            *(track.trace.name, use, len(track.residual_v), track.rmse_v),
            *[rmse_in_range_v(track, fit.cell)] * lithium,
            *(track.max_error_v, track.trace.noise_v),
        ]
        for use, tracks in (("validation", validation), ("fit", fit.tracks))
        for track in tracks
    ]
    return Table("Voltage errors", columns, rows)


def in_millivolts(volts: float) -> str:
    return f"{significant(1e3 * volts)} mV"
