"""Runs the papers' experiments and writes the comparison as Markdown and as a page."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bench.config.folders import new_session_folder
from bench.config.near_misses import nearest
from bench.errors import InputError
from bench.reports.page import Section, write_page
from bench.reports.tables import Table
from bench.workflows.reproduce import ceraolo, fusco, nurdiansyah, wang
from bench.workflows.reproduce.experiment import Experiment
from bench.workflows.reproduce.findings import Paper

PAPERS = {"fusco": fusco, "ceraolo": ceraolo, "wang": wang, "nurdiansyah": nurdiansyah}
HEADINGS = ("Figure", "Published", "Simulated here", "Result")


@dataclass(frozen=True)
class Reproduction:
    folder: Path
    papers: dict[str, Paper]

    def as_json(self) -> dict[str, Any]:
        papers = {name: asdict(paper) for name, paper in self.papers.items()}
        return {"folder": str(self.folder), "papers": papers}


def reproduce(
    papers: Iterable[str] = (),
    *,
    out: str | Path | None = None,
    seed: int = 0,
    announce: Callable[[str], None] = lambda name: None,
) -> Reproduction:
    """With no `papers`, all four. Each experiment leaves a session in the folder."""
    names = list(dict.fromkeys(name.lower() for name in papers)) or list(PAPERS)
    for name in names:
        if name not in PAPERS:
            raise InputError(f"There is no paper {name}. {nearest(name, PAPERS)}")
    if seed < 0:
        raise InputError(f"--seed cannot be {seed}. Give a whole number from 0 up.")
    lab = Experiment(new_session_folder(out, "reproduce"), seed, announce)
    found = {name: PAPERS[name].reproduce(lab) for name in names}
    text = "\n".join(markdown(paper) for paper in found.values())
    (lab.folder / "reproduced.md").write_text(text, encoding="utf-8")
    subtitle = f"Simulated with seed {seed}; nothing here was measured on hardware."
    if seed:
        subtitle += " The discussion was written for seed 0."
    sections = [_section(paper) for paper in found.values()]
    write_page(lab.folder / "report.html", "The papers, reproduced", sections, subtitle=subtitle)
    return Reproduction(lab.folder, found)


def rows(paper: Paper) -> list[tuple[str, ...]]:
    return [(each.quantity, each.published, each.obtained, each.verdict) for each in paper.findings]


def markdown(paper: Paper) -> str:
    def lines() -> Iterator[str]:
        yield f"## {paper.title}\n"
        for row in (HEADINGS, ["---"] * len(HEADINGS), *rows(paper)):
            yield f"| {' | '.join(row)} |"
        yield from (f"\n{paragraph}" for paragraph in paper.discussion)
        yield "\nAssumptions:\n"
        yield from (f"- {assumption}" for assumption in paper.assumptions)

    return "\n".join(lines()) + "\n"


def _section(paper: Paper) -> Section:
    unmet = [place for place, finding in enumerate(paper.findings) if finding.met is False]
    results = Table("Published and simulated", HEADINGS, rows(paper), strong_rows=unmet)
    assumed = Table("Assumptions", ["Assumption"], [[text] for text in paper.assumptions])
    return Section(paper.title, [results, *paper.discussion, assumed])
