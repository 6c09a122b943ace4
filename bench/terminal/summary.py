"""The closing summary of a run or a replay: outcome, scores, verdict and where the files are."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.panel import Panel
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

from bench.comparison.notes import is_housekeeping, is_serious
from bench.display.bms import bms_findings
from bench.display.colours import colour_of
from bench.display.findings import (
    Notice,
    Scores,
    alarms,
    caveats,
    drove_outputs,
    had_wrong_start,
    in_order,
    leaders,
    remark,
    verdict,
)
from bench.display.wording import duration, significant
from bench.terminal.text import printable
from logs.wording import counted

if TYPE_CHECKING:
    from bench.comparison.scored_session import ScoredSession

# Heading, key, scale. A narrow terminal loses them from the right.
_NUMBERS = (
    ("RMSE %", "rmse", 100),
    ("Settled %", "settled_rmse", 100),
    ("Max %", "max_error", 100),
    ("Bias %", "bias", 100),
    ("us/sample", "cost_per_sample_s", 1e6),
)
_C_FIGURES = {
    "flash_bytes": "flash {:,} B",
    "ram_bytes": "RAM {:,} B",
    "stack_bytes": "stack {:,} B",
    "instructions_mean": "{:,} instructions a step",
    "instructions_worst": "{:,} at worst",
    "instructions_worst_late": "{:,} at worst in the second half",
}
_NUMBER_WIDTH, _OTHER_WIDTH = 11, 20


def summary(result: "ScoredSession", *, report: Path | None = None) -> RenderableType:
    """A renderable for rich. Alarms come last, where the eye rests."""
    return _Summary(result, report or result.report)


@dataclass(frozen=True)
class _Summary:
    result: "ScoredSession"
    report: Path | None

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        manifest, scores = self.result.session.manifest, self.result.summary
        if scores["estimators"] and scores["samples"]:
            yield _table(scores, options)
            found = verdict(scores)
            yield Text(printable(found.headline, options.encoding), style="bold")
            yield Text(printable(" ".join(found.details), options.encoding))
            yield from (Text(printable(line, options.encoding)) for line in _c_lines(scores))
        if self.result.bms and (lines := list(bms_findings(self.result.bms, scores))):
            yield Text("BMS validation", style="bold")
            yield from (Text(printable(f"  {line}", options.encoding)) for line in lines)
        for note in caveats(manifest, scores):
            label, style = "Note", "dim" if is_housekeeping(note) else ""
            if is_serious(note):
                label, style = "Warning", "bold yellow"
            yield Text(printable(f"{label}: {note}", options.encoding), style=style)
        yield Text()
        yield Text(self._ending())
        for name, path in (("Session:", self.result.folder), ("Report: ", self.report)):
            if path:  # A segment is not wrapped, so the path can be clicked or copied.
                yield Segment(printable(f"{name} {path}", options.encoding) + "\n")
        for notice in reversed(alarms(manifest)):
            yield _panel(notice, options)

    def _ending(self) -> str:
        manifest, scores = self.result.session.manifest, self.result.summary
        extent = f"{counted(scores['samples'], 'sample')} over {duration(scores['duration_s'])}"
        is_off = drove_outputs(manifest) and manifest.get("outputs_off_confirmed") is True
        opening = "Completed" if self.result.outcome == "completed" else "Recorded"
        return f"{opening}: {extent}.{' Outputs confirmed off.' if is_off else ''}"


def _table(scores: Scores, options: ConsoleOptions) -> Table:
    labels = in_order(scores)
    room = options.max_width - _OTHER_WIDTH - max(map(len, labels))
    converging = any(map(had_wrong_start, scores["estimators"].values()))
    numbers = [column for column in _NUMBERS if converging or column[1] != "settled_rmse"]
    numbers = numbers[: max(1, room // _NUMBER_WIDTH)]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("#", justify="right", overflow="fold")
    table.add_column("Estimator", overflow="fold")
    for heading, _, _ in numbers:
        table.add_column(heading, justify="right", min_width=7, overflow="fold")
    table.add_column("", overflow="fold")
    for label in labels:
        score = scores["estimators"][label]
        dot = ("* " if options.ascii_only else "● ", colour_of(label, labels))
        values = [None if score[key] is None else score[key] * scale for _, key, scale in numbers]
        table.add_row(
            str(score["rank"] or "-"),
            Text.assemble(dot, printable(label, options.encoding)),
            *(printable(significant(value)) for value in values),
            Text(remark(label, scores), style="" if score["rank"] else "yellow"),
            style="bold" if label in leaders(scores) else None,
        )
    return table


def _c_lines(scores: Scores) -> Iterator[str]:
    """What each C estimator takes of its processor."""
    for label, score in scores["estimators"].items():
        found = [text.format(score[key]) for key, text in _C_FIGURES.items() if key in score]
        if "twin" in score:
            apart = significant(100 * score["twin_rms_difference"], 2)
            found.append(f"{apart} points RMS from {score['twin']}")
        if "processor" in score:
            yield f"{label} on the {score['processor']}: {', '.join(found)}."


def _panel(notice: Notice, options: ConsoleOptions) -> Panel:
    details = [line for detail in notice.details for line in detail.splitlines()]
    text = Text(printable(notice.headline, options.encoding), style="bold")
    for line in details:
        text.append(f"\n{printable(line, options.encoding)}", style="not bold")
    if notice.level == "danger":
        return Panel(text, box=box.HEAVY, style="bright_white on red", padding=(1, 2))
    return Panel(text, border_style="yellow")
