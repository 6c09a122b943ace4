"""What a reader must know before quoting a comparison's scores."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from estimators import Cell, EstimatorSpec

BEST_CASE = (
    "The simulated cell obeys the model that the estimators were given, so these scores are a "
    "best case. [simulation] in a bench file can make the two differ."
)
_IMPLAUSIBLE = 0.1
_PERCENT_LIKE = 2.0
_FAULTS = {
    "current_offset_a": ("a current offset of {:g} A", 1),
    "current_gain_error": ("a current gain error of {:g} %", 100),
    "current_noise_a": ("{:g} A of added noise", 1),
    "current_resolution_a": ("current in steps of {:g} A", 1),
    "voltage_offset_v": ("a voltage offset of {:g} V", 1),
    "voltage_gain_error": ("a voltage gain error of {:g} %", 100),
    "voltage_noise_v": ("{:g} V of added noise", 1),
    "voltage_resolution_v": ("voltage in steps of {:g} V", 1),
}


def caveats(summary: Mapping[str, Any], options: Mapping[str, Any]) -> list[str]:
    return [*_about_inputs(options), *_about_scores(summary), *summary["reference"]["notes"]]


def reference_caveats(
    reference: Mapping[str, Any], described: Mapping[str, Any], lowest: float, highest: float
) -> list[str]:
    """Caveats that apply to every estimator. `lowest` and `highest` are the reference's range."""
    return [
        *described["notes"],
        *_about_reference(reference, described["options"]),
        *_about_range(lowest, highest, described),
    ]


def model_notes(cell: Cell, specs: Iterable[object]) -> list[str]:
    """Where the models in use came from, unless from the cell. References use the default one."""
    named = [spec.model for spec in specs if isinstance(spec, EstimatorSpec)]
    notes = {
        caveat: f"{cell.name}{f', model {name}' if name else ''}: {caveat}"
        for name in [*named, None]
        for caveat in cell.model_caveats(name)
    }
    return list(notes.values())


def tuning_caveat(tuned_on: str) -> str:
    return f"Tuned: {tuned_on}. A score on those samples is not a fair test."


def _about_inputs(options: Mapping[str, Any]) -> Iterator[str]:
    faults = [
        text.format(options[name] * scale)
        for name, (text, scale) in _FAULTS.items()
        if options[name]
    ]
    if options["initial_soc"] is not None:
        faults.append(f"an initial SoC of {100 * options['initial_soc']:g} %")
    if (until_s := options["current_valid_until_s"]) is not None:
        yield f"Nothing is estimated or scored after {until_s:g} s, where the current is unknown."
    if faults:
        yield f"The estimators were given {', '.join(faults)}."
    yield from map(tuning_caveat, options.get("tuned_on", ()))


def _about_scores(summary: Mapping[str, Any]) -> Iterator[str]:
    scores = summary["estimators"]
    if circular := [label for label, score in scores.items() if score["circular"]]:
        yield (
            f"Not independent of the reference, so not ranked: {', '.join(circular)}. It counts "
            "the same current in the same way. For a real test, give a --current-offset whose "
            "drift exceeds the reference's uncertainty."
        )
    for label, score in scores.items():
        if score["kind"] == "own" and (score["max_error"] or 0) > _PERCENT_LIKE:
            yield f"{label} is far out of range. Its step must return a fraction: 0.8 for 80 %."
    warned: dict[str, list[str]] = {}
    for label, score in scores.items():
        for warning in score.get("warnings", ()):
            warned.setdefault(warning, []).append(label)
    yield from (f"{', '.join(labels)}: {warning}" for warning, labels in warned.items())
    yield from _about_convergence(summary)
    if scores and summary["score_after_s"] > summary["duration_s"]:
        yield (
            f"Nothing was scored: scoring starts after {summary['score_after_s']:g} s, and the "
            f"samples span {summary['duration_s']:g} s. Lower --score-after."
        )


def _about_convergence(summary: Mapping[str, Any]) -> Iterator[str]:
    """Says so if a wrong start, and not the error after it, decides the first place."""
    scores = {label: summary["estimators"][label] for label in summary["ranking"]}
    settled = {k: score for k, score in scores.items() if score["settled_rmse"] is not None}
    if (winner := summary["verdict"]["winner"]) not in settled:
        return
    # One that settles late is scored on a short part of the run, which may be an easy one.
    early = [k for k in settled if settled[k]["settled_after_s"] <= summary["duration_s"] / 2]
    best = min(early, key=lambda label: settled[label]["settled_rmse"], default=winner)
    lead = settled[winner]["settled_rmse"] - settled[best]["settled_rmse"]
    if lead > summary["verdict"]["tie_band"]:
        yield (
            f"The ranking includes convergence from the start. Once settled, after "
            f"{settled[best]['settled_after_s']:.3g} s, {best} has an RMSE of "
            f"{100 * settled[best]['settled_rmse']:.3g} % against {winner}'s "
            f"{100 * settled[winner]['settled_rmse']:.3g} %. --score-after ranks without the start."
        )


def _about_reference(reference: Mapping[str, Any], options: Mapping[str, Any]) -> Iterator[str]:
    if reference["name"] == "model":
        yield (
            "The reference is the cell's model, and its uncertainty excludes model error. "
            "Filters that run on the same model are favoured."
        )
    for anchor in reference["anchors"]:
        if anchor["kind"] == "loaded voltage":
            yield (
                f"The samples begin under load, so the reference's start is known only to "
                f"±{100 * anchor['band']:.2g} points. Give it with --reference-soc."
            )
        if not anchor.get("trusted", True):
            yield (
                f"The {anchor['kind']} at {anchor['time_s']:g} s does not correct the count: "
                "the cell's OCV curve is not known to hold there (too cold or hot, or a guess)."
            )
        elif not anchor["consistent"]:
            yield (
                f"The {anchor['kind']} at {anchor['time_s']:g} s puts the charge "
                f"{100 * anchor['miss']:+.2f} points from the count, beyond their uncertainties. "
                "Check the start, the cell's capacity and the current sensor."
            )
    audit = reference["audit"]
    if audit is None and options["closing_discharge"]:
        yield "No closing discharge: the run did not end empty and at rest."
    elif audit is not None and not audit["passed"]:
        yield (
            f"The closing discharge found the reference {100 * audit['difference']:+.2f} points "
            f"off, beyond the ±{100 * audit['band']:.2f} expected."
        )


def _about_range(lowest: float, highest: float, described: Mapping[str, Any]) -> Iterator[str]:
    # A relative SoC is rightly negative below the minimum voltage. Format 1 does not say how far.
    is_absolute = described["soc_definition"].endswith("absolute")
    empty = described.get("empty_soc", 0.0 if is_absolute else -math.inf)
    if highest > 1 + _IMPLAUSIBLE or lowest < empty - _IMPLAUSIBLE:
        yield (
            f"The reference runs from {100 * lowest:.0f} % to {100 * highest:.0f} %, which is "
            "impossible. Check its start, the cell's size and the sign of the current."
        )
