"""The findings as text, as the new bench file's heading, and as a page."""

import textwrap
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

from bench.safety.shutdown import DANGER
from bench.version import __version__
from bench.workflows.commission.result import Commissioning

_WIDTH = 96


def headline(result: Commissioning) -> str:
    if result.off_confirmed is False:
        return DANGER
    if result.failures:
        return f"Failed: {', '.join(c.name for c in result.failures)}. No bench file was written."
    if not result.ok:
        return f"{result.cause} No bench file was written."
    untested = sum(check.verdict == "not tested" for check in result.checks)
    passed = f"{len(result.checks) - untested} checks passed and none failed"
    return passed + (f"; {untested} could not be tested." if untested else ".")


def summary(result: Commissioning) -> str:
    lines = [f"Bench    {result.bench_name}", f"Cell     {result.cell_name}", *_origin(result), ""]
    lines += _check_lines(result)
    if result.warnings:
        lines += ["", "Warnings:", *(f"  - {warning}" for warning in result.warnings)]
    if result.settings:
        lines += ["", "Runs will use:", *(f"  {k} = {x}" for k, x in result.settings.items())]
    lines += ["", headline(result), f"Net charge: {1000 * result.net_charge_ah:z.3g} mAh."]
    files = {"Bench file": result.bench_file, "Report": result.report, "Wire": result.wire_trace}
    return "\n".join([*lines, *(f"{name:12}{path}" for name, path in files.items() if path)])


def file_heading(result: Commissioning) -> str:
    first = f"Commissioned by cellbench {__version__} on {date.today()}, with {result.cell_name}."
    again = "Commission again after changing an instrument, a lead or a sensor."
    return "\n".join([first, again, *_origin(result), "", *_check_lines(result)])


def wire_text(wire: Sequence[tuple[float, str, str, str]]) -> str:
    """Seconds from the first command, the instrument, the direction and the text."""
    start_s = wire[0][0] if wire else 0.0
    return "".join(f"{t - start_s:.4f}\t{who}\t{way}\t{text!a}\n" for t, who, way, text in wire)


def write_report(result: Commissioning, path: Path, wire: str) -> Path:
    from bench.display.findings import Notice
    from bench.reports.page import Facts, Listing, Section, write_page
    from bench.reports.tables import Table

    fixes = [f"{check.name}: {check.finding} {check.fix}" for check in result.failures]
    notice = Notice(
        headline(result), [*fixes, *_origin(result)], "finding" if result.ok else "danger"
    )
    checks = Table(
        "Checks",
        ["Check", "Result", "Finding", "Fix"],
        [[check.name, check.verdict, check.finding, check.fix] for check in result.checks],
        strong_rows=[row for row, check in enumerate(result.checks) if check.verdict == "fail"],
    )
    written = [Facts({"Bench file": result.bench_file, **result.settings})] if result.ok else []
    facts = {**result.instruments, "net charge": f"{1000 * result.net_charge_ah:z.3g} mAh"}
    sections = [
        Section("", [notice, checks]),
        Section("What runs will use", written),
        Section("Warnings", result.warnings),
        Section("For a bug report", [Facts(facts), Listing("Wire trace", wire)]),
    ]
    subtitle = f"{result.cell_name}, {date.today()}"
    return write_page(path, f"Commissioning of {result.bench_name}", sections, subtitle=subtitle)


def _origin(result: Commissioning) -> list[str]:
    return ["The instruments were simulated."] if result.simulated else []


def _check_lines(result: Commissioning) -> Iterator[str]:
    for check in result.checks:
        verdict = "FAIL" if check.verdict == "fail" else check.verdict
        start = f"{verdict:12}{check.name:29} "
        text = f"{check.finding} {check.fix}"
        yield from textwrap.wrap(
            text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
        )
