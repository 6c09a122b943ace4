"""Splits a column's label into a name and a unit, wherever the unit is."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from logs.values.units import Unit, parse_unit

_WITHOUT_ACCENTS = str.maketrans("äáãąčČéèęěíıóöőøüÁ", "aaaacCeeeeiiooooua")
_BRACKETED = re.compile(r"(.*)[(\[{<]([^()\[\]{}<>]*)[)\]}>]\W*")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SEPARATED = re.compile(r"(.+?)\s*(?:[/#,]| in )\s*(\S.*)")
_NO_UNIT = re.compile(r"(?i)^(1|t|utc|gmt|cet|iso|local|dc|avg|rms|raw|rel|abs|out|)$|yy")
_LIKE_A_UNIT = re.compile(r"(?i)[^\d\s]{1,3}|.*[^\d\s]\s*/.*|.*[-−]\d|c.?rate|.* per .*")
_GLUED_UNIT = re.compile(
    r"(.+?)(mah|ah|mv|ma|ms|m?secs?|seconds|millis|micros|min|hours|hrs?|degc"
    r"|(?:(?<=time)|(?<=stamp))[unμ]s(?:ec)?|(?<=current)[unμ]a)|(.{4,})([vashcw])"
)
# Units that cannot be ordinary words, so they count anywhere in a label.
_UNMISTAKABLE = re.compile(
    r"(?<!\d )\b([muμ][av]|(milli|micro) ?(amp|amperes?|volt|sec|second)s?|ms|minutes|hours"
    r"|m? ?(amps|amperes|volts)(?! h))\b"
)


class Split(NamedTuple):
    name: str
    unit: Unit | None = None
    unit_text: str = ""
    """What stands in brackets or behind a slash, whether it is a known unit or not."""


def plain(label: str) -> str:
    text = unicodedata.normalize("NFKC", label[:200].replace("º", "°").replace("ï¿½", "?")).strip()
    return text.translate(_WITHOUT_ACCENTS)


def key_of(label: str) -> str:
    """A name without case, spaces or signs, for comparing."""
    return re.sub(r"[\W_]", "", plain(label).casefold())


def stem_of(label: str) -> str:
    """The key of a name without its unit."""
    match = _name_and_rest(plain(label))
    return key_of(match[1] if match else label)


def words_of(name: str) -> str:
    """ "cellVoltage_raw" as "cell voltage raw"."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[\W_]+", " ", name).casefold().strip()


def stated_unit(label: str) -> Unit | None:
    return next((split.unit for split in splits(plain(label)) if split.unit), None)


def with_unit(name: str, unit: str) -> str:
    """The label for a name and a unit that a file gives apart from it."""
    return f"{name} [{unit.strip()}]" if unit.strip() and not stated_unit(name) else name


def splits(text: str) -> Iterator[Split]:
    """Each way to split a label. The last is the whole of it, unless it surely has a unit."""
    if match := _name_and_rest(text):
        unit, inside = parse_unit(match[2]), match[2].strip()
        if not unit and _NO_UNIT.search(inside):
            yield Split(match[1])
        elif unit or _LIKE_A_UNIT.fullmatch(inside):
            yield Split(match[1], unit, inside)
            if unit and (again := _name_and_rest(match[1])):
                yield Split(again[1], unit, inside)  # A units row repeats the unit in the name.
            return
    yield from _units_at_the_end(text)
    yield from _units_within(text)
    yield Split(text)


def _name_and_rest(text: str) -> re.Match[str] | None:
    return _BRACKETED.fullmatch(text) or _SEPARATED.fullmatch(text)


def _units_at_the_end(text: str) -> Iterator[Split]:
    parts = re.split(r"[\s_.\-]+", text)
    for count in (2, 1):
        if len(parts) > count and (unit := parse_unit("".join(parts[-count:]))):
            yield Split(" ".join(parts[:-count]), unit)
    if glued := _GLUED_UNIT.fullmatch(key_of(text)):
        yield Split(glued[1] or glued[3], parse_unit(glued[2] or glued[4]))


def _units_within(text: str) -> Iterator[Split]:
    """As in "[mA] Current", "Time (hours in hh:mm:ss)" or "current_mA_avg"."""
    for group in _BRACKETS.finditer(text):
        first_word = re.split(r"[,;]| in ", group[1])[0]
        if unit := parse_unit(first_word):
            yield Split(f"{text[: group.start()]} {text[group.end() :]}", unit, first_word)
    words = words_of(text)
    is_ratio = "/" in text or re.search(r"\b(per|cm2|g|kg)\b", words)
    if not is_ratio and (found := _UNMISTAKABLE.search(words)):
        yield Split(words[: found.start()] + words[found.end() :], parse_unit(found[0]))
