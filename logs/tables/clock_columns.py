"""A clock whose hours, minutes and seconds each have a column."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from logs.tables.table import Batch, Table, sample_texts
from logs.values.labels import stem_of
from logs.values.names import BY_BARE_UNIT, meanings

_PARTS = {
    "year": r"years?|yr|yyyy|yy|jahr",
    "month": r"months?|mon?|monat",
    "day": r"days?|dd?|tag",
    "hour": r"hours?|hrs?|hh?|stunden?",
    "minute": r"minutes?|mins?|mm?|minuten",
    "second": r"seconds?|secs?|ss?|sekunden?",
}
_WHOLE, _BELOW_60 = r"\d+([.,]0*)?", r"[0-5]?\d([.,]\d*)?"


def with_joined_clock(table: Table) -> Table:
    """One more column, "Time", unless the table has one."""
    parts = {
        part: index
        for part, pattern in _PARTS.items()
        for index, name in enumerate(table.names)
        if re.fullmatch(pattern, stem_of(name))
    }
    times = (meanings(name).get("time") for name in table.names)
    if "minute" not in parts or not parts.keys() & {"hour", "second"}:
        return table
    if any(time and time.rank < BY_BARE_UNIT for time in times):
        return table
    if (first := table.first_batch()) is None or not _is_clock(first, parts):
        return table
    width = len(table.names)

    def batches() -> Iterator[Batch]:
        return (b.with_columns(width, [_clock(b, parts)]) for b in table.batches())

    return replace(table, names=[*table.names, "Time"], batches=batches)


def _is_clock(first: Batch, parts: Mapping[str, int]) -> bool:
    """Not one elapsed time in several units, whose minutes have decimals or pass 59."""

    def holds(part: str, pattern: str) -> bool:
        texts = sample_texts(first.column(parts[part])) if part in parts else []
        return sum(not re.fullmatch(pattern, text) for text in texts) <= len(texts) / 20

    is_whole = holds("hour", _WHOLE) and holds("minute", _WHOLE)
    return is_whole and holds("second" if "second" in parts else "minute", _BELOW_60)


def _clock(batch: Batch, parts: Mapping[str, int]) -> Any:
    def field(part: str) -> Any:
        if part not in parts:
            return "0"
        texts = pc.utf8_trim_whitespace(batch.column(parts[part]).cast(pa.string()))
        return pc.replace_substring_regex(texts, r"[.,]0*$", "")

    clock = pc.binary_join_element_wise(field("hour"), field("minute"), field("second"), ":")
    if parts.keys() >= {"year", "month", "day"}:
        year = pc.replace_substring_regex(field("year"), r"^(\d\d)$", r"20\1")
        date = pc.binary_join_element_wise(year, field("month"), field("day"), "-")
        return pc.binary_join_element_wise(date, clock, " ")
    if "day" in parts and "month" not in parts:
        return pc.binary_join_element_wise(field("day"), clock, "d ")
    return clock
