"""`cellbench --help` and `--version`, answered without loading the parser or any command."""

import ast
from pathlib import Path

from bench.cli.output import Reply
from bench.version import __version__

# Command to the name of its module and function.
COMMANDS = {
    name: "listing" if name == "list" else name
    for name in (
        "demo", "run", "replay", "characterise", "fit", "inspect", "convert", "check", "sim", "off",
        "resume", "report", "cycles", "watch", "tune", "batch", "reproduce", "list", "init",
        "commission", "export",
    )
}  # fmt: skip
ALIASES = {"characterize": "characterise"}

_PAGE = """\
Usage: cellbench COMMAND [OPTIONS]

Test bench controller for supercapacitors and lithium cells. Start with cellbench demo.

{commands}

Every command takes --help, --json (one JSON object on stdout) and --debug (tracebacks).
Exit status: 0 done, 2 bad input, 3 stopped for safety or by a fault, 130 interrupted, 1 other."""


def overview() -> Reply:
    summaries = {name: _summary(function) for name, function in COMMANDS.items()}
    lines = "\n".join(f"  {name:14}{summary}" for name, summary in summaries.items())
    return Reply({"commands": summaries}, _PAGE.format(commands=lines))


def version() -> Reply:
    return Reply({"version": __version__}, __version__)


def _summary(function: str) -> str:
    """The first line of a command's docstring."""
    module = ast.parse(Path(__file__).with_stem(function).read_bytes())
    (node,) = (n for n in module.body if isinstance(n, ast.FunctionDef) and n.name == function)
    return (ast.get_docstring(node) or "").partition("\n")[0]
