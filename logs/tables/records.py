"""Text that names each value: JSON Lines, and labelled readings such as "V=3.9 I=120 mA"."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from logs import size_limits as limits
from logs.blocks import BLOCK_ROWS
from logs.errors import RecordingError
from logs.tables.lines import TextFile
from logs.tables.log_stamps import CLOCK, STAMP_NAME
from logs.tables.table import Batch, Table
from logs.values.labels import with_unit
from logs.values.names import meanings
from logs.values.numbers import decimal_mark_of_rows, unit_beside

_STAMP = re.compile(rf"\[?({CLOCK})\]?[-> :,;|\t]*")
# Milliseconds since boot: ESP-IDF's "I (312) ", perhaps in colour, and "[  312][I][main.cpp:42] ".
_UPTIME = re.compile(r"(?:\x1b\[[\d;]*m)?[EWIDV] \((\d+)\) |\[ *(\d+)\]\[[EWIDV]\](?:\[.*?\])? ")
# What stands before the labels: "[CH1] ", "Cell 1: ", "loop(): " or "Charging... ".
_TAG = re.compile(
    r"[\s,;|]*(?:\[([^\]]+)\]:?|([^\W\d][\w ()-]{0,30})(?::|\.\.\.))\s*(?=[^\W\d]\w*\s*[:=])"
)
_TAG_NAME = "Tag"
_UNIT = r"(?:[mµuk]?(?:[AW]h|[VAWs])|°?[CF]|%|min|h|(?i:volts|amps))(?![\w/]|\s*[:=])"
_LABELLED = re.compile(
    r"[\s,;|>]*(?P<key>[^\W\d][^:=,;|\t]{0,60}?)\s*[:=]\s*"
    rf"(?P<value>{CLOCK}Z?|[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?(?: *{_UNIT}|(?![\w.]))|[^\s,;|]+)"
)
_LINES_JUDGED = 20


class _Record(NamedTuple):
    line: int
    fields: dict[str, str | None]
    text: str = ""
    """Of a line without fields."""


def record_table(file: TextFile, lines: Sequence[str]) -> Table | None:
    """None unless most of the first `lines` name their values, a voltage or current among them."""
    first = next(line.strip() for line in lines if line.strip())
    prepare = _unindented if first in ("[", "{") else iter
    lines = list(prepare(lines))
    last = [line for line in lines if any(map(str.isalnum, line))][-_LINES_JUDGED:]
    if 2 * sum(bool(_objects(line) or _labelled(line)) for line in last) <= len(last):
        return None
    is_json = any(map(_objects, last))
    leader = None if is_json else _leading_key(lines)
    sample = [record.fields for record in _records(lines, leader)]
    if is_json and len(sample) == 1:
        raise RecordingError(
            "this JSON is a single object. Save the data as CSV, or with one object a sample."
        )
    counts = Counter(key for fields in sample for key in fields)
    keys = [key for key, count in counts.items() if count > 1 or is_json][: limits.COLUMNS]
    if not is_json and not _has_signal(sample, keys):
        return None

    def batches() -> Iterator[Batch]:
        records = _records(prepare(file.lines()), leader)
        while chunk := list(islice(records, BLOCK_ROWS // 4)):
            yield _batch(chunk, keys)

    mark = "." if is_json else decimal_mark_of_rows(filter(None, f.values()) for f in sample)
    return Table(keys, batches, "JSON" if is_json else "text", decimal_mark=mark, row_name="line")


def _unindented(lines: Iterable[str]) -> Iterator[str]:
    """Of indented JSON, each object of an array on its first line, and every other line empty."""
    held: list[str] = []
    for line in lines:
        if held or (line.strip() == "{" and line[0].isspace()):
            held.append(line)
            if line.startswith(held[0].rstrip().replace("{", "}")):
                yield from ["".join(held), *[""] * (len(held) - 1)]
                held = []
        else:
            yield ""
    yield "".join(held)


def _has_signal(sample: Sequence[dict[str, str | None]], keys: Sequence[str]) -> bool:
    labels = (with_unit(key, unit_beside(f.get(key) or "")) for f in sample[-9:] for key in keys)
    return any(meanings(label).keys() & {"voltage", "current"} for label in labels)


def _records(lines: Iterable[str], leader: str | None) -> Iterator[_Record]:
    """Labelled readings may take several lines, from one `leader` to the next."""
    pending = _Record(0, {})
    for number, line in enumerate(lines, 1):
        if leader is None and (objects := _objects(line)):
            yield from (_Record(number, fields) for fields in objects)
        elif leader and (fields := _labelled(line)):
            repeats = (fields.keys() & pending.fields.keys()) - {STAMP_NAME, _TAG_NAME}
            if leader in fields or repeats or not pending.fields:
                yield from [pending] * bool(pending.fields)
                pending = _Record(number, {})
            for key, value in fields.items():
                pending.fields.setdefault(key, value)
        elif any(map(str.isalnum, _split_stamp(line)[1])):
            yield _Record(number, {}, line)
    yield from [pending] * bool(pending.fields)


def _split_stamp(line: str) -> tuple[dict[str, str | None], str]:
    stamp: dict[str, str | None] = {}
    if clock := _STAMP.match(line):
        stamp, line = {STAMP_NAME: clock[1]}, line[clock.end() :]
    if uptime := _UPTIME.match(line):
        stamp, line = stamp or {STAMP_NAME: f"{uptime[1] or uptime[2]} ms"}, line[uptime.end() :]
    return stamp, line


def _objects(line: str) -> list[dict[str, str | None]]:
    """A line's JSON object, or its array of them."""
    stamp, text = _split_stamp(line)
    text = text.strip().removesuffix(",")
    if not text.startswith(("{", "[{")):
        return []
    try:
        value = json.loads(text)
        items = value if isinstance(value, list) else [value]
        return [dict(_flattened(item, "")) | stamp for item in items if isinstance(item, dict)]
    except (ValueError, RecursionError):
        return []


def _flattened(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, str | None]]:
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, None if value is None else str(value)


def _labelled(line: str) -> dict[str, str | None]:
    stamp, text = _split_stamp(line)
    readings = list(_readings(text))
    tags = {tag for tag, _, _ in readings}
    fields: dict[str, str | None] = {}
    for tag, label, value in readings:
        key = f"{tag} {label}".strip() if len(tags) > 1 else label
        fields[f"{key} {len(fields) + 1}" if key in fields else key] = value
    if len(tags) == 1 and any(tags):
        fields[_TAG_NAME] = tags.pop()
    return fields | stamp if fields else {}


def _readings(text: str) -> Iterator[tuple[str, str, str]]:
    """The tag in force, the label and the value of each."""
    tag, start = "", 0
    while True:
        if tagged := _TAG.match(text, start):
            tag, start = tagged[1] or tagged[2], tagged.end()
        if not (match := _LABELLED.match(text, start)):
            return
        yield tag, match["key"].strip(), match["value"]
        start = match.end()


def _leading_key(lines: Sequence[str]) -> str:
    """The label that begins each sample: the one after an empty line, or else the first."""
    keys = [next(iter(_labelled(line)), "") for line in lines]
    counts = Counter(filter(None, keys))
    after_blank = Counter(key for before, key in pairwise(keys) if not before)
    usual = [key for key, count in counts.items() if 2 * count >= max(counts.values())]
    return max(usual, key=lambda key: 2 * after_blank[key] > counts[key])


def _batch(records: Sequence[_Record], keys: Sequence[str]) -> Batch:
    def column(index: int) -> Any:
        return pa.array([record.fields.get(keys[index]) for record in records], pa.string())

    def cells(row: int) -> list[str]:
        _, fields, text = records[row]
        return [fields.get(key) or "" for key in keys] if fields else [text]

    numbers = np.array([record.line for record in records])
    return Batch(numbers, column, cells, np.zeros(len(records), bool))
