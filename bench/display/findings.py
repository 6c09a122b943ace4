"""Alarms, verdict and caveats, worded once for the report and the terminal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from bench.comparison.notes import by_importance
from bench.display.wording import duration, listed, percent, significant
from estimators.scoring.ranking import RESOLUTION, ROUGH_BAND
from logs.sessions.reader import is_simulated

Manifest = Mapping[str, Any]
Scores = Mapping[str, Any]

NOTABLE_KINDS = frozenset(
    {"trip", "warning", "pause", "continue", "gap", "estimator", "end_of_life"}
)

_OUTCOMES = {
    "stopped": "The run was stopped before its end",
    "interrupted": "The run was interrupted",
    "tripped": "The run was stopped for safety",
    "failed": "The run failed",
    "running": "The run has no recorded end",
}
_REFERENCES = {
    "truth": "the simulated cell's true state",
    "counted": "counted charge",
    "model": "the cell's model",
}
_TROUBLES = {
    "nan": "gave NaN",
    "lagging": "lagged",
    "silent": "fell silent",
}


@dataclass(frozen=True)
class Notice:
    """A box that stands out: a finding, a warning or a danger."""

    headline: str
    details: Sequence[str] = ()
    level: Literal["finding", "warning", "danger"] = "finding"


def alarms(manifest: Manifest) -> list[Notice]:
    """Outputs that may be on, and any end but the planned one. Empty if all went well."""
    outcome = manifest.get("outcome", "running")
    notices = []
    if drove_outputs(manifest) and manifest.get("outputs_off_confirmed") is not True:
        notices.append(_unconfirmed(manifest))
    if outcome != "completed":
        cause = manifest.get("cause") or ""
        if outcome == "running":
            cause = cause or "It was killed or lost power, or it is still going."
        headline = _OUTCOMES.get(outcome, f"The run ended as {outcome}")
        notices.append(Notice(headline, [cause] if cause else [], "warning"))
    return notices


def drove_outputs(manifest: Manifest) -> bool:
    return manifest.get("source") != "replay"


def source_of(manifest: Manifest) -> str:
    """Simulated numbers must never pass for measured ones."""
    if not drove_outputs(manifest):
        return "Replay of a simulated run" if is_simulated(manifest) else "Replay of a recording"
    return "Simulated, not measured" if is_simulated(manifest) else "Measured"


def had_wrong_start(score: Mapping[str, Any]) -> bool:
    """Whether an estimator's largest error came before it settled."""
    return (score.get("settled_max_error") or math.inf) < (score["max_error"] or 0)


def _unconfirmed(manifest: Manifest) -> Notice:
    if manifest.get("source") == "simulated":
        advice = "This bench was simulated, so no cell is at risk."
    else:
        advice = (
            "The cell may still be charging or discharging. Unless this run is still going, "
            "switch the supply and the load off now, by hand or with `cellbench off --bench BENCH`."
        )
    return Notice("OUTPUTS NOT CONFIRMED OFF", [advice], "danger")


def verdict(scores: Scores) -> Notice:
    """Who won, by how much, against what, and how sure that is."""
    if not scores["estimators"]:
        return Notice("No estimator ran", ["To compare them on this session, replay it."])
    if not (best := leaders(scores)):
        return Notice("No estimator could be ranked", [_why_unranked(scores)])
    winner, runner_up = best[0], scores["verdict"]["runner_up"]
    first = scores["estimators"][winner]
    figures = f"RMSE {percent(first['rmse'])}, largest error {percent(first['max_error'])}"
    if runner_up is None:
        return Notice(f"{winner}: {figures}", ["No other estimator was ranked.", _against(scores)])
    margin = _points(scores["verdict"]["margin"])
    second = _with_rmse(runner_up, scores)
    within = _points(scores["verdict"]["tie_band"])
    if unresolved := _unresolved(scores):
        lead = (
            f"{winner} is nominally first: {figures}. But {_with_rmse(unresolved[-1], scores)} may "
            f"be as good, since the reference resolves only {within}. A known start "
            "(--reference-soc) or a rest before and after would narrow it."
        )
        headline = f"The reference cannot tell {listed(unresolved, 5)} apart"
        return Notice(headline, [lead, _against(scores)])
    if len(best) == 1:
        beyond = (
            ", more than the reference's uncertainty" if scores["reference"]["band_rms"] else ""
        )
        lead = f"It leads {second} by {margin}{beyond}."
        return Notice(f"{winner} wins: {figures}", [lead, _against(scores)])
    lead = f"{winner} is nominally first: {figures}."
    if scores["reference"]["band_rms"]:
        lead += f" It leads {second} by {margin}, but the reference resolves only {within}."
    else:
        lead += f" The tied ones are within {within} of it."
    if rest := scores["ranking"][len(best) :]:
        lead += f" Next comes {_with_rmse(rest[0], scores)}."
    return Notice(f"A tie between {listed(best, 5)}", [lead, _against(scores)])


def _unresolved(scores: Scores) -> list[str]:
    """The winner and all that it has not beaten, if the reference is too rough to call a tie."""
    found = scores["verdict"]
    undecided = found.get("undecided", [])
    if undecided or (found["tied"] and found["tie_band"] > ROUGH_BAND):
        return [*leaders(scores), *undecided]
    return []


def _with_rmse(label: str, scores: Scores) -> str:
    return f"{label} (RMSE {percent(scores['estimators'][label]['rmse'])})"


def _against(scores: Scores) -> str:
    reference = scores["reference"]
    name, band = _REFERENCES.get(reference["name"], reference["name"]), reference["band_rms"]
    margin = f", itself uncertain by ±{significant(100 * band, 2)} points" if band else ""
    span = (
        f" after the first {duration(scores['score_after_s'])}," if scores["score_after_s"] else ""
    )
    return f"Scored{span} in {scores['soc_definition']} SoC against {name}{margin}."


def _points(gap: float) -> str:
    if gap < RESOLUTION:
        return f"less than {100 * RESOLUTION:g} points"
    return f"{significant(100 * gap, 2)} points"


def _why_unranked(scores: Scores) -> str:
    by_reason: dict[str, list[str]] = {}
    for label in scores["estimators"]:
        by_reason.setdefault(remark(label, scores), []).append(label)
    return " ".join(f"{listed(labels)}: {reason}." for reason, labels in by_reason.items())


def caveats(manifest: Manifest, scores: Scores) -> list[str]:
    """What must be known before the scores are quoted, the most important first."""
    troubles = [
        f"Not ranked: {label} {score['message'] or remark(label, scores)}"
        for label, score in scores["estimators"].items()
        if score["status"] != "ok"
    ]
    about_scores = [*troubles, *scores["notes"]] if scores["samples"] else []
    return by_importance([*about_scores, *(manifest.get("notes") or ())])


def caveat_notice(notes: Sequence[str]) -> list[Notice]:
    """Empty if there are none."""
    return [Notice("Read the results with this in mind", notes, "warning")] if notes else []


def in_order(scores: Scores) -> list[str]:
    """Every label: the ranked ones, best first, then the rest."""
    return list(dict.fromkeys([*scores["ranking"], *scores["estimators"]]))


def remark(label: str, scores: Scores) -> str:
    """Why an estimator has no rank, or that it won or tied."""
    score = scores["estimators"][label]
    if score["status"] != "ok":
        return str(_TROUBLES.get(score["status"], score["status"]))
    if score["circular"]:
        return "not independent"
    if score["rmse"] is None:
        return "not scored"
    if label in _unresolved(scores):
        return "undecided"
    if label in leaders(scores):
        return "tied" if scores["verdict"]["tied"] else "best"
    return ""


def leaders(scores: Scores) -> list[str]:
    """The winner, and those tied with it."""
    winner = scores["verdict"]["winner"]
    return [winner, *scores["verdict"]["tied"]] if winner else []
