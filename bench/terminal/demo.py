"""The demo's closing summary: the best case and the aged module side by side."""

from collections.abc import Iterator
from dataclasses import dataclass

from rich import box
from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

from bench.comparison.scored_session import ScoredSession
from bench.comparison.scoring.caveats import BEST_CASE
from bench.config.benches import load_bench
from bench.display.findings import caveats, in_order, leaders, remark, verdict
from bench.display.wording import significant
from bench.terminal.text import printable

_HEALTH = {
    "capacitance_f": ("capacitance", "F", 1.0),
    "resistance_ohm": ("resistance", "mOhm", 1e3),
    "current_offset_a": ("sensor offset", "A", 1.0),
}


@dataclass(frozen=True)
class DemoSummary:
    best: ScoredSession
    aged: ScoredSession

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        yield self._table(options.encoding)
        for line, style in self._lines():
            yield Text(printable(line, options.encoding), style=style)
        paths = {"Session:": self.best.folder, "Report: ": self.best.report}
        for name, path in (paths | {"Aged:   ": self.aged.report or self.aged.folder}).items():
            if path:  # A segment is not wrapped, so the path can be clicked or copied.
                yield Segment(printable(f"{name} {path}", options.encoding) + "\n")

    def _table(self, encoding: str) -> Table:
        best, aged = self.best.summary, self.aged.summary
        table = Table("Estimator", box=box.SIMPLE_HEAD, pad_edge=False)
        for heading in ("Best case RMSE %", "Aged RMSE %", "Aged max %"):
            table.add_column(heading, justify="right", overflow="fold")
        table.add_column("")
        for label in dict.fromkeys([*in_order(aged), *in_order(best)]):
            old = aged["estimators"].get(label, {})
            errors = best["estimators"][label]["rmse"], old.get("rmse"), old.get("max_error")
            table.add_row(
                Text(printable(label, encoding)),
                *(printable(significant(error and 100 * error), encoding) for error in errors),
                remark(label, aged) if old else "",
                style="bold" if label in leaders(aged) else None,
            )
        return table

    def _lines(self) -> Iterator[tuple[str, str]]:
        yield "Best case: the simulated module obeys the model that the estimators were given.", ""
        yield f"{verdict(self.best.summary).headline}.", ""
        yield "", ""
        ageing = load_bench("demo-aged").file.simulation
        assert ageing
        yield (
            f"Aged: it has {100 * (1 - ageing.capacity_scale):.0f} % less capacitance and "
            f"{100 * (ageing.resistance_scale - 1):.0f} % more resistance than that model.",
            "",
        )
        notes = (caveats(run.session.manifest, run.summary) for run in (self.aged, self.best))
        for note in dict.fromkeys(note for each in notes for note in each if note != BEST_CASE):
            yield note, ""
        found = verdict(self.aged.summary)
        yield found.headline, "bold"
        yield " ".join(found.details), ""
        yield from ((line, "") for line in self._health())
        yield "", ""
        yield "Completed, all simulated. Outputs confirmed off.", ""

    def _health(self) -> Iterator[str]:
        winner = self.aged.summary["verdict"]["winner"]
        new, old = (
            run.summary["estimators"].get(winner, {}).get("health", {})
            for run in (self.best, self.aged)
        )
        if known := [key for key in _HEALTH if key in new and key in old]:
            yield f"What {winner} identified, best case -> aged:"
        for key in known:
            name, unit, scale = _HEALTH[key]
            values = " -> ".join(significant(scale * run[key]["value"]) for run in (new, old))
            yield f"  {name} {values} {unit}"
