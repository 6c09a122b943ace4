"""`cellbench tune`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from bench.cli.comparison_flags import ComparisonFlags
from bench.cli.output import Reply
from bench.cli.read_flags import ReadFlags

if TYPE_CHECKING:
    from bench.workflows.tune.result import Tuning


def tune(
    recording: Path,
    /,
    *,
    cell: str | None = None,
    out: Path = Path("tuned.toml"),
    validate: Path | None = None,
    hold_out: float = 0.4,
    from_s: Annotated[float | None, Parameter(name="--from")] = None,
    to_s: Annotated[float | None, Parameter(name="--to")] = None,
    comparison: ComparisonFlags | None = None,
    read: ReadFlags | None = None,
) -> Reply:
    """Fit estimators' noise settings and gains to a recording.

    Without --estimators it tunes luenberger, asr-ukf and joint. Of your own Python estimator it
    tunes the settings with a float above 0.

    Parameters
    ----------
    recording
        A session folder or a tester's file.
    cell
        A cell file or a preset. Default: the session's.
    out
        The file of tuned settings, which --estimators reads.
    validate
        A second recording to score on.
    hold_out
        Without --validate: the final fraction of the recording, kept for scoring.
    from_s
        Begin at this time of the recording, in seconds.
    to_s
        End at this time of the recording, in seconds.
    """
    from bench.workflows.tune import api as workflow
    from logs import ReadOptions

    found = workflow.tune(
        recording,
        cell=cell,
        out=out,
        validate=validate,
        hold_out=hold_out,
        read=ReadOptions(**(read or ReadFlags()).keywords()),
        from_s=from_s,
        to_s=to_s,
        announce=lambda label: print(f"Tuning {label}", file=sys.stderr),
        **(comparison or ComparisonFlags()).keywords(),
    )
    return Reply(found.as_json(), _summary(found))


def _summary(tuning: "Tuning") -> Any:
    from rich.console import Group
    from rich.table import Table
    from rich.text import Text

    def change(figures: dict[str, Any], name: str, digits: int = 3) -> str:
        before, after = figures[f"{name}_before"], figures[name]
        return (
            ""
            if None in (before, after)
            else f"{100 * before:.{digits}f} -> {100 * after:.{digits}f}"
        )

    table = Table("Estimator", box=None, pad_edge=False)
    for heading in ("RMSE tuned on", "RMSE held out", "Max held out", "95 % coverage"):
        table.add_column(heading, justify="right")
    for label, figures in tuning.estimators.items():
        errors = (
            change(figures, k) for k in ("tuning_rmse", "held_out_rmse", "held_out_max_error")
        )
        table.add_row(Text(label), *errors, change(figures, "held_out_coverage", 0))
    opening = (
        f"Tuned on {tuning.tuned_on}; held out: {tuning.scored_on}.\n"
        f"In %, before -> after, against the {tuning.reference} reference:\n"
    )
    advice = f"Nothing improved: {tuning.path} holds the old settings."
    if adopted := [label for label, figures in tuning.estimators.items() if figures["adopted"]]:
        advice = f"Use the new settings of {', '.join(adopted)} with --estimators {tuning.path}"
    closing = "\n".join(["", *tuning.notes, advice])
    return Group(Text(opening), table, Text(closing))
