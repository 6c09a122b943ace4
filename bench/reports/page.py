"""One HTML file that works offline, built from text, tables and figures.

Every string is shown as text: nothing given here is ever read as markup.
"""

import base64
import dataclasses
import gzip
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bench.display.findings import Notice
from bench.display.plotly_js import plotly_js
from bench.reports.figures import Figure
from bench.reports.tables import Table, shown
from bench.version import __version__

_SERIES_FIELDS = {"x": "<f8", "y": "<f4", "low": "<f4", "high": "<f4"}


@dataclass(frozen=True)
class Facts:
    """Names and their values, as a list or as a row of large tiles."""

    values: Mapping[str, object]
    tiles: bool = False


@dataclass(frozen=True)
class Listing:
    """A file or a command, word for word."""

    title: str
    text: str
    folded: bool = True


Block = str | Notice | Facts | Listing | Table | Figure
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    """Blocks under a heading. One with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


def write_page(path: Path, title: str, sections: Sequence[Section], *, subtitle: str = "") -> Path:
    """Write the page whole or not at all, in place of any file at `path`."""
    sections = [section for section in sections if section.blocks]
    figures = [block for part in sections for block in part.blocks if isinstance(block, Figure)]
    page = _template().render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        version=__version__,
        figures=_packed(_figures_json(figures)) if figures else "",
        plotly=_packed_plotly() if figures else "",
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_text(page, encoding="utf-8", errors="replace", newline="")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return path


@cache
def _packed_plotly() -> str:
    return _packed(plotly_js().read_bytes())


def _packed(content: bytes) -> str:
    """A third of the size, and no `</script>` can occur in it. The browser unpacks it."""
    return base64.b64encode(gzip.compress(content, compresslevel=4, mtime=0)).decode("ascii")


def _figures_json(figures: Sequence[Figure]) -> bytes:
    """The figures, each distinct series stored once: most lines share their times."""
    series: dict[tuple[str, str], int] = {}

    def plain(value: Any, name: str = "") -> Any:
        if name in _SERIES_FIELDS:
            with np.errstate(over="ignore"):
                numbers = np.asarray(value, dtype=_SERIES_FIELDS[name])
            text = base64.b64encode(numbers.tobytes()).decode("ascii")
            return series.setdefault((_SERIES_FIELDS[name], text), len(series))
        if dataclasses.is_dataclass(value):
            return {key: plain(item, key) for key, item in vars(value).items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, float | np.floating):
            return float(value) if np.isfinite(value) else None
        return value.item() if isinstance(value, np.generic) else value

    described = plain(list(figures))
    return json.dumps({"figures": described, "series": list(series)}).encode("ascii")


@cache
def _template() -> jinja2.Template:
    assets = files("bench.reports") / "assets"
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.globals["asset"] = lambda name: (assets / name).read_text(encoding="utf-8")
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        shown=shown,
        slug=lambda text: re.sub(r"\W+", "-", text.lower()).strip("-"),
    )
    return environment.from_string((assets / "page.html").read_text(encoding="utf-8"))
