"""A report's blocks in a notebook: figures as one plotly figure, and the rest as short HTML."""

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.display.colours import ALARM_COLOUR, RULE_COLOUR
from bench.display.findings import Notice
from bench.reports.figures import Band, Figure, Line, Panel, Rule
from bench.reports.page import Facts
from bench.reports.tables import Table, shown

if TYPE_CHECKING:
    import plotly.graph_objects as go

_MOST_ROWS, _MOST_DETAILS = 20, 5
_LEVEL_COLOURS = {"finding": RULE_COLOUR, "warning": "#E69F00", "danger": ALARM_COLOUR}
_MARGIN_PX = {"l": 70, "r": 20, "t": 70, "b": 0}
_GAP_PX, _AXIS_PX, _TITLE_PX = 14, 46, 22
_COLUMN_GAP = 0.08
_MOST_LARGE_MARKERS = 50


def html_view(blocks: Sequence[str | Notice | Facts | Table]) -> str:
    """No string is read as markup, nor as a formula. It has no script and loads nothing."""
    parts = "".join(map(_html, blocks))
    return f'<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">{parts}</div>'


def _html(block: str | Notice | Facts | Table) -> str:
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    if isinstance(block, Facts):
        facts = (f"{escape(name)}: <b>{escape(str(x))}</b>" for name, x in block.values.items())
        return f"<p>{' · '.join(facts)}</p>"
    if isinstance(block, Notice):
        details = [*block.details[:_MOST_DETAILS], *_more(len(block.details) - _MOST_DETAILS)]
        lines = "<br>".join([f"<b>{escape(block.headline)}</b>", *map(escape, details)])
        style = f"border-left:4px solid {_LEVEL_COLOURS[block.level]};padding-left:0.6em"
        return f'<p style="{style}">{lines}</p>'
    table = shown(block, range(min(len(block.rows), _MOST_ROWS)))
    rows = ["".join(f"<th>{escape(column.heading)}</th>" for column in table.columns)]
    rows += ["".join(f"<td>{escape(cell.text)}</td>" for cell in row) for row in table.rows]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table>{body}</table>" + "".join(map(_html, _more(len(block.rows) - _MOST_ROWS)))


def _more(count: int) -> list[str]:
    return [f"And {count:,} more."] if count > 0 else []


def plotly_figure(figures: Sequence[Figure], title: str, subtitle: str = "") -> "go.Figure":
    """The figures one above the other. The panels of each zoom along x together."""
    import plotly.graph_objects as go

    placed = list(_placed(figures))
    height_px = placed[-1][3] + placed[-1][0].panel_height_px + _AXIS_PX
    layout: dict[str, Any] = {
        "title": {"text": _inert(title), "subtitle": {"text": _inert(subtitle)}},
        "template": "plotly_white",
        "height": height_px + _MARGIN_PX["t"],
        "margin": _MARGIN_PX,
        "legend": {"tracegroupgap": 0},
        "shapes": [],
        "annotations": [],
    }
    data, named = [], {""}
    for number, (figure, panel, place, top_px) in enumerate(placed, start=1):
        x, y, first_x = _axis("x", number), _axis("y", number), _axis("x", number - place)
        columns = min(figure.columns, len(figure.panels))
        width = (1 + _COLUMN_GAP) / columns
        left, is_lowest = place % columns * width, place + columns >= len(figure.panels)
        layout[f"xaxis{number}"] = _scale(figure.log_x, figure.x_range) | {
            "title": {"text": _inert(figure.x_label) * is_lowest, "standoff": 4},
            "domain": [left, min(left + width - _COLUMN_GAP, 1)],
            "anchor": y,
            "matches": first_x if place else None,
            "showticklabels": is_lowest,
        }
        layout[f"yaxis{number}"] = _scale(panel.log_y, panel.y_range) | {
            "title": {"text": _inert(panel.y_label), "standoff": 4, "font": {"size": 12}},
            "domain": [1 - (top_px + figure.panel_height_px) / height_px, 1 - top_px / height_px],
            "anchor": x,
        }
        for trace in panel.traces:
            entry = {
                "name": _inert(trace.name),
                "legendgroup": trace.name,
                "showlegend": trace.name not in named,
                "visible": "legendonly" if trace.hidden else True,
            }
            style = _line(trace) if isinstance(trace, Line) else _band(trace)
            data.append(style | entry | {"xaxis": x, "yaxis": y})
            named.add(trace.name)
        layout["shapes"] += [_rule(rule, {"y": y, "x": f"{x} domain"}) for rule in panel.rules]
        layout["shapes"] += [_rule(rule, {"x": x, "y": f"{y} domain"}) for rule in figure.rules]
        if panel.title:
            corner = {"xref": f"{x} domain", "yref": f"{y} domain", "x": 0, "y": 1}
            above = {"xanchor": "left", "yanchor": "bottom", "showarrow": False}
            layout["annotations"].append({"text": _inert(panel.title), **corner, **above})
    return go.Figure(data, layout)


def _placed(figures: Sequence[Figure]) -> Iterator[tuple[Figure, Panel, int, int]]:
    """Each panel with its figure, its place in that, and its distance from the top in pixels."""
    top_px = 0
    for figure in figures:
        title_px = _TITLE_PX * any(panel.title for panel in figure.panels)
        row_px = title_px + figure.panel_height_px + _GAP_PX
        for place, panel in enumerate(figure.panels):
            yield figure, panel, place, top_px + title_px + place // figure.columns * row_px
        top_px += math.ceil(len(figure.panels) / figure.columns) * row_px + _AXIS_PX


def _axis(letter: str, number: int) -> str:
    return letter if number == 1 else f"{letter}{number}"


def _scale(is_log: bool, ends: tuple[float, float] | None) -> dict[str, Any]:
    shown_ends = ends and [math.log10(end) if is_log else end for end in ends]
    return {"type": "log" if is_log else "linear", "range": shown_ends, "zeroline": False}


def _line(line: Line) -> dict[str, Any]:
    x = np.asarray(line.x, dtype=float)
    size = 4 if len(x) > _MOST_LARGE_MARKERS else 8
    return {
        "type": "scatter",
        "x": x,
        "y": np.asarray(line.y, dtype=float),
        "mode": line.mode,
        "line": {"color": line.colour, "width": line.width, "dash": line.dash},
        "marker": {"color": line.colour, "symbol": line.marker, "size": size},
    }


def _band(band: Band) -> dict[str, Any]:
    """One closed outline for each unbroken segment, so that a gap stays empty."""
    x, low, high = (np.asarray(each, dtype=float) for each in (band.x, band.low, band.high))
    known = np.flatnonzero(np.isfinite(low + high))
    segments = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    return {
        "type": "scatter",
        "x": np.concatenate([[*x[rows], *x[rows[::-1]], np.nan] for rows in segments]),
        "y": np.concatenate([[*high[rows], *low[rows[::-1]], np.nan] for rows in segments]),
        "mode": "lines",
        "line": {"width": 0},
        "fill": "toself",
        "fillcolor": band.colour,
        "opacity": band.opacity,
        "hoverinfo": "skip",
    }


def _rule(rule: Rule, axes: Mapping[str, str]) -> dict[str, Any]:
    """At its value on the first of the axes, and across the whole of the second."""
    along, across = axes
    label = {"text": _inert(rule.label), "font": {"size": 10, "color": rule.colour}}
    return {
        "type": "line",
        "line": {"color": rule.colour, "width": 1, "dash": "dash"},
        "label": label | {"textposition": "end", "yanchor": "top"},
        **{f"{letter}ref": axis for letter, axis in axes.items()},
        **{f"{along}0": rule.at, f"{along}1": rule.at, f"{across}0": 0, f"{across}1": 1},
    }


def _inert(text: str) -> str:
    """plotly reads some HTML in its labels, and a formula between dollar signs."""
    return escape(text, quote=False).replace("$", "&#36;")
