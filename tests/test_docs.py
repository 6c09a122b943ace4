"""Runs each page's `sh` and `python` blocks in order, in an empty folder.

A block after `<!-- file: NAME -->` is written to that file instead. `console` blocks need hardware,
a broker or a long time, so only their commands and flags are checked.
"""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from bench.cli import build_app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\s*)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")
COMMAND = re.compile(r"(?:^|[ /])cellbench ([a-z]+\b[^|>&]*)")


def path(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in ("sh", "python") for _, kind, _ in blocks(page))],
    ids=path,
)
def test_the_examples_run(page, tmp_path):
    env = os.environ | {"PATH": f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"}
    for name, kind, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif kind in ("sh", "python"):
            command = ["bash", "-ec", text] if kind == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr[-3000:]}"


def test_the_commands_that_cannot_be_run_here_are_well_formed():
    shown = [text for page in PAGES for _, kind, text in blocks(page) if kind == "console"]
    lines = "\n".join(shown).replace("\\\n", " ").splitlines()
    commands = [found[1] for line in lines if (found := COMMAND.search(line))]
    assert commands
    for command in commands:
        words = [word for word in shlex.split(command, comments=True) if word != "--json"]
        build_app().parse_args(words, exit_on_error=False, print_error=False)


@pytest.mark.parametrize("page", PAGES, ids=path)
def test_links_lead_somewhere(page):
    for name, anchor in LINK.findall(page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    linked = {name for name, _ in LINK.findall((ROOT / "README.md").read_text(encoding="utf-8"))}
    assert set(map(path, PAGES[1:])) <= linked
