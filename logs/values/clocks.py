"""Times written as text: durations such as "1d 02:03:04.5", and dates in any order."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from logs.blocks import Floats
from logs.values.numbers import as_floats

TimeKind = Literal["number", "duration", "date"]
DAY_S = 86_400.0

# These patterns serve both Python's engine and Arrow's, on text in lower case.
_SECONDS = r"(?P<seconds>\d+(?:[.,]\d*)?(?:e-\d+)?)"
_HALF = r"\s*(?P<half>[ap]\.?m\.?)?"
_DURATION = (
    r"^:?(?P<sign>-)?(?:(?P<days>\d+)(?:\s*d(?:ays?)?,?\s*|[-. :]\s*))??"
    rf"(?:(?P<hours>\d+):\s?)?(?P<minutes>\d+):\s?{_SECONDS}{_HALF}$"
)
_SPELLED = (
    r"^(?:(?P<days>\d+)\s*d\s*)?(?:(?P<hours>\d+)\s*h\s*)?(?:(?P<minutes>\d+)\s*m(?:in|n)?\s*)?"
    rf"(?:{_SECONDS}\s*s)?$"
)
_DATE = (
    r"^(?:[a-z]{3,9},? )??(?P<first>\d{1,4}|\pL{3,9})[-/. 年]+(?P<second>\d{1,2}|\pL{3,9})"
    r"[-/., 月]+(?P<third>\d{1,4})日?(?:[t_, ]+(?P<hours>\d{1,2})[:.-](?P<minutes>\d{1,2})"
    rf"(?:[:.-]{_SECONDS})?{_HALF}\s*(?:(?P<zone>z|utc|gmt)|[a-z][a-z]?[a-z]?t)?"
    r"(?:(?P<zone_hours>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?)?$"
)
# Rarer spellings are first rewritten: in brackets, milliseconds after a colon, digits alone,
# the time before the date, C's ctime.
_REWRITES = (
    (r"^['\[](.*)['\]]$", r"\1"),
    (r"(\d:\d\d?:\d\d?):(\d{3})$", r"\1.\2"),
    (
        r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t_ -]?(\d\d):?(\d\d):?(\d\d)([.,]\d+z?|z?)$",
        r"\1-\2-\3 \4:\5:\6\7",
    ),
    (r"^(\d\d?:[\d:.,]+(?: [ap]m)?) (\d+[-/.]\d+[-/.]\d+)$", r"\2 \1"),
    (r"^[a-z]{3} ([a-z]{3}) +(\d\d?) ([\d:.]+) (\d{4})$", r"\1 \2 \4 \3"),
)
_MONTHS = (
    "jan", "feb|fév", "mar|mär|mrz", "apr|avr", "may|mai", "jun|juin", "jul|juil", "aug|aoû",
    "sep", "oct|okt", "nov", "dec|dez|déc",
)  # fmt: skip
_IS_DATE = re.compile(_DATE.replace(r"\pL", r"[^\W\d]"))
_IS_DURATION = re.compile(_DURATION)
_IS_SPELLED = re.compile(r"(\d+\s*(d|h|m|min|mn)\s*)+[\d.,]+\s*(m|min|s)")


def time_kind(text: str) -> TimeKind | None:
    """Whether a text is a duration or a date. Plain numbers give None."""
    if len(text) > 64:
        return None
    text = text.strip().lower()
    for pattern, plain in _REWRITES:
        text = re.sub(pattern, plain, text)
    if _IS_DURATION.match(text) or _IS_SPELLED.fullmatch(text):
        return "duration"
    return "date" if _IS_DATE.match(text) and not re.fullmatch(r"\d+([. ]\d{3})+", text) else None


def usual_kind(texts: Iterable[str]) -> TimeKind:
    kinds = Counter[TimeKind](time_kind(text) or "number" for text in texts)
    return max(kinds, key=lambda kind: kinds[kind], default="number")


def durations_s(cells: Any) -> Floats:
    """Seconds of texts like "26:03:04", "1d 02:03:04.5", "03:04.5" or "2:03:04 PM"."""
    cells = _tidy(cells)
    fields = pc.extract_regex(cells, _DURATION)
    seconds = _time_of_day_s(fields) + DAY_S * _field(fields, "days")
    seconds = np.where(_has(fields, "sign"), -seconds, seconds)
    if fields.null_count:
        spelled = pc.extract_regex(pc.replace_substring_regex(cells, "^0$", "0s"), _SPELLED)
        other = DAY_S * _field(spelled, "days") + 3600 * _field(spelled, "hours")
        other += 60 * _field(spelled, "minutes") + _field(spelled, "seconds")
        filled = pc.fill_null(pc.not_equal(cells, ""), False).to_numpy(zero_copy_only=False)
        seconds = np.where(np.isnan(seconds) & filled, other, seconds)
    return seconds


def dates_s(cells: Any) -> tuple[Floats, Floats]:
    """Seconds since 1970, read day first and read month first. No such date gives NaN."""
    with suppress(pa.ArrowInvalid):  # Arrow reads ISO dates thirty times quicker than a pattern.
        seconds = as_floats(cells.cast(pa.timestamp("us")).cast(pa.int64())) / 1e6
        return seconds, seconds
    distinct = pc.dictionary_encode(cells, null_encoding="encode")
    day_first, month_first = _dates_s(distinct.dictionary)
    rows = distinct.indices.to_numpy()
    return day_first[rows], month_first[rows]


def _dates_s(cells: Any) -> tuple[Floats, Floats]:
    fields = pc.extract_regex(_tidy(cells), _DATE)
    first, first_is_named = _number_or_month(fields, "first")
    second, second_is_named = _number_or_month(fields, "second")
    third = _field(fields, "third")
    zone_hours = _field(fields, "zone_hours")
    zone_s = 3600 * zone_hours + np.copysign(60 * _field(fields, "zone_minutes"), zone_hours)
    clock_s = _time_of_day_s(fields) - zone_s
    year_leads = first > 31
    year = np.where(year_leads, first, third)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)

    def read(month_leads: Any) -> Floats:
        month = np.where(month_leads & ~year_leads, first, second)
        day = np.where(year_leads, third, np.where(month_leads, second, first))
        return _midnight_s(year, month, day) + clock_s

    return read(first_is_named), read(~second_is_named)


def has_short_year(text: str) -> bool:
    """Whether a date like "25/03/14" may also begin with its year."""
    return re.match(r"\W?[0-3]\d[-/.]\d\d?[-/.]\d\d?(?!\d)", text) is not None


def year_first_s(day_first_s: Floats) -> Floats:
    """Such dates with day and year exchanged."""
    days = np.nan_to_num(day_first_s // DAY_S).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day, count = (days - months).astype(np.float64) + 1, months.astype(np.float64)
    return _midnight_s(2000 + day, count % 12 + 1, (1970 + count // 12) % 100) + day_first_s % DAY_S


def has_zone(text: str) -> bool:
    match = _IS_DATE.match(text.strip().lower())
    return bool(match and (match["zone"] or match["zone_hours"]))


def _tidy(cells: Any) -> Any:
    cells = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
    for pattern, plain in _REWRITES:
        if pc.any(pc.match_substring_regex(cells, pattern)).as_py():
            cells = pc.replace_substring_regex(cells, pattern, plain)
    return cells


def _has(fields: Any, name: str, start: str = "") -> Any:
    texts = pc.struct_field(fields, name)
    found = pc.starts_with(texts, start) if start else pc.not_equal(texts, "")
    return pc.fill_null(found, False).to_numpy(zero_copy_only=False)


def _field(fields: Any, name: str) -> Floats:
    """A field's number: 0 where it was left out, NaN where the text did not match at all."""
    texts = pc.replace_substring(pc.struct_field(fields, name), ",", ".")
    return as_floats(pc.if_else(pc.equal(texts, ""), "0", texts))


def _time_of_day_s(fields: Any) -> Floats:
    hours, minutes, seconds = (_field(fields, name) for name in ("hours", "minutes", "seconds"))
    hours = np.where(_has(fields, "half"), hours % 12 + 12 * _has(fields, "half", "p"), hours)
    possible = (seconds <= 61) & ((minutes < 60) | ~_has(fields, "hours"))
    return np.where(possible, 3600 * hours + 60 * minutes + seconds, np.nan)


def _number_or_month(fields: Any, name: str) -> tuple[Floats, Any]:
    texts = pc.struct_field(fields, name)
    distinct = pc.unique(texts.drop_null())
    numbers = [_month_or_number(text) for text in distinct.to_pylist()]
    values = as_floats(pa.array(numbers, pa.float64()).take(pc.index_in(texts, distinct)))
    return values, pc.fill_null(pc.utf8_is_alpha(texts), False).to_numpy(zero_copy_only=False)


def _month_or_number(text: str) -> float:
    if text.isdecimal():
        return float(text)
    return next((n for n, month in enumerate(_MONTHS, 1) if re.match(month, text)), np.nan)


def _midnight_s(year: Floats, month: Floats, day: Floats) -> Floats:
    possible = (month >= 1) & (month <= 12) & (day >= 1) & np.isfinite(year)
    months = np.where(possible, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    start, end = (
        (months + later).astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)
        for later in (0, 1)
    )
    return np.where(possible & (day <= end - start), (start + day - 1) * DAY_S, np.nan)
