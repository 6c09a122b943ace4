"""A clock that is spread over several columns."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from logs.tables.table import Batch, Table, sample_texts
from logs.values.clocks import time_kind
from logs.values.labels import key_of, stem_of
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
    """With one more column that holds all of it."""
    return _with_joined_date(_with_joined_parts(table))


def _with_joined_parts(table: Table) -> Table:
    parts = {part: index for index, name in enumerate(table.names) if (part := _part_of(name))}
    if "minute" not in parts or not parts.keys() & {"hour", "second"}:
        return table
    others = [name for index, name in enumerate(table.names) if index not in parts.values()]
    if any(_rank(name, "time") < BY_BARE_UNIT for name in others):
        return table
    if (first := table.first_batch()) is None or not _is_clock(first, parts):
        return table
    return _with_column(table, "Test time", lambda batch: _clock(batch, parts))


def _with_joined_date(table: Table) -> Table:
    """ "Date" and "Time" beside an elapsed time, whose pauses they show."""
    ranks = [_rank(name, "time") for name in table.names]
    for index, name in enumerate(table.names[:-1]):
        if _rank(name, "date") == 1 and min(ranks) < ranks[index + 1] < BY_BARE_UNIT:
            first = table.first_batch()
            cells = [first.column(i)[0].as_py() for i in (index, index + 1)] if first else []
            if time_kind(" ".join(str(cell).strip() for cell in cells)) == "date":
                return _with_column(table, "Date and time", partial(_date_and_time, index=index))
    return table


def _date_and_time(batch: Batch, index: int) -> Any:
    return pc.binary_join_element_wise(_texts(batch, index), _texts(batch, index + 1), " ")


def _with_column(table: Table, name: str, cells: Callable[[Batch], Any]) -> Table:
    def batches() -> Iterator[Batch]:
        return (b.with_columns(len(table.names), [cells(b)]) for b in table.batches())

    return replace(table, names=[*table.names, name], batches=batches)


def _texts(batch: Batch, index: int) -> Any:
    return pc.utf8_trim_whitespace(batch.column(index).cast(pa.string()))


def _rank(name: str, role: str) -> float:
    return meaning.rank if (meaning := meanings(name).get(role)) else math.inf


def _part_of(name: str) -> str | None:
    """Of "Minute", or of "Time (min)"."""
    word = key_of(name).removeprefix("time") if stem_of(name) == "time" else stem_of(name)
    return next((part for part, pattern in _PARTS.items() if re.fullmatch(pattern, word)), None)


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
        return pc.replace_substring_regex(_texts(batch, parts[part]), r"[.,]0*$", "")

    clock = pc.binary_join_element_wise(field("hour"), field("minute"), field("second"), ":")
    if parts.keys() >= {"year", "month", "day"}:
        year = pc.replace_substring_regex(field("year"), r"^(\d\d)$", r"20\1")
        date = pc.binary_join_element_wise(year, field("month"), field("day"), "-")
        return pc.binary_join_element_wise(date, clock, " ")
    if "day" in parts and "month" not in parts:
        return pc.binary_join_element_wise(field("day"), clock, "d ")
    return clock
