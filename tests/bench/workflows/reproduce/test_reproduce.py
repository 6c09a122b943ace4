import json
from pathlib import Path

import pytest

from bench.cli import main
from bench.workflows.reproduce.findings import at_most, within

MANUAL = Path(__file__).parents[4] / "docs" / "reproduced.md"
HEADLINES = {
    "fusco": ["three-branch"],
    "ceraolo": ["observer", "recovered", "Counting"],
    "wang": ["Supercapacitor, rls-kf", "Lithium, SOCL1"],
    "nurdiansyah": ["triangular"],
}


def rows(markdown):
    """Each row of the tables but for our own figure, whose last digit may vary by machine."""
    lines = [line.split(" | ") for line in markdown.splitlines() if line.startswith("| ")]
    return {(cells[0], cells[1], cells[3]) for cells in lines}


@pytest.mark.parametrize("paper", HEADLINES)
def test_the_headlines_are_met_and_the_manual_has_the_same_verdicts(paper, tmp_path, capsys):
    assert main(["reproduce", paper, "--out", str(tmp_path / "out"), "--json"]) == 0
    findings = json.loads(capsys.readouterr().out)["papers"][paper]["findings"]
    for words in HEADLINES[paper]:
        assert {each["met"] for each in findings if words in each["quantity"]} == {True}, words
    written = (tmp_path / "out" / "reproduced.md").read_text(encoding="utf-8")
    section = MANUAL.read_text(encoding="utf-8").split(f"## {paper.title()}")[1].split("## ")[0]
    assert len(rows(section)) > 1
    assert rows(section) <= rows(written)
    assert (tmp_path / "out" / "report.html").exists()


def test_a_bound_is_met_only_within_it():
    assert [at_most("max", 1, error).met for error in (0.0099, 0.0101)] == [True, False]
    assert [within("range", (-0.94, 0.34), 0, high).met for high in (0.009, 0.01)] == [True, False]


def test_an_unknown_paper_is_refused_before_anything_runs(tmp_path, capsys):
    assert main(["reproduce", "fusko", "--out", str(tmp_path / "out")]) == 2
    assert "fusco" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
