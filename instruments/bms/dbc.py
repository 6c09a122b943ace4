"""Reads a DBC file, and finds signals, conditions and units in it."""

import difflib
import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

from instruments.errors import ConfigError

if TYPE_CHECKING:
    from cantools.database import Message, Signal

MISSING_EXTRA = (
    "CAN needs python-can and cantools. Install the extra can, or: pip install python-can cantools"
)

# By dimension and spelling: the factor and then the offset that give SI units.
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "voltage": {
        "v": (1, 0), "volt": (1, 0), "mv": (1e-3, 0), "millivolt": (1e-3, 0), "uv": (1e-6, 0),
    },
    "current": {
        "a": (1, 0), "amp": (1, 0), "ampere": (1, 0), "ma": (1e-3, 0), "milliamp": (1e-3, 0),
        "ua": (1e-6, 0),
    },
    "soc": {
        "%": (0.01, 0), "percent": (0.01, 0), "pct": (0.01, 0), "perc": (0.01, 0),
        "%soc": (0.01, 0), "‰": (1e-3, 0), "1": (1, 0), "fraction": (1, 0),
    },
    "temperature": {
        "c": (1, 0), "celsiu": (1, 0), "℃": (1, 0), "k": (1, -273.15), "kelvin": (1, -273.15),
        "f": (5 / 9, -160 / 9), "fahrenheit": (5 / 9, -160 / 9),
    },
}  # fmt: skip
_UNIT = re.compile(r"(?P<scale>\d*\.\d+|\d+(?=\D))?(?:deg(?:rees?)?|grad)?(?P<name>.*?)(?:s|dc)?")
_SPELLINGS = str.maketrans(",µμ", ".uu", " \u00a0_()[]")
_DEGREE_SIGN = re.compile(r"[^ -~℃]|[?*^'-](?=[cfk]$)")  # It may have come through any code page.


class Located(NamedTuple):
    message: "Message"
    signal: "Signal"

    @property
    def name(self) -> str:
        return f"{self.message.name}.{self.signal.name}"


@dataclass(frozen=True)
class Condition:
    """Met by the raw values given; without any, by all but zero."""

    signal: str
    raw_values: frozenset[float] = frozenset()

    def is_met(self, raw: float) -> bool:
        return raw in self.raw_values if self.raw_values else raw != 0


class Dbc:
    def __init__(self, text: str, place: str) -> None:
        self.place = place
        try:
            self.messages = {message.name: message for message in _messages(text)}
        except ImportError:
            raise ConfigError(MISSING_EXTRA) from None
        except Exception as error:  # The parser can raise anything on a broken file.
            raise ConfigError(_unreadable(error, text, place)) from error
        every = (Located(m, signal) for m in self.messages.values() for signal in m.signals)
        self.signals = {found.name: found for found in every}
        if not self.signals:
            raise ConfigError(f"{place} describes no signal. Check that it is the BMS's DBC file.")

    def find(self, pattern: str) -> list[Located]:
        """In the order of the numbers in their names."""
        found = [each for name, each in self.signals.items() if fnmatchcase(name, pattern)]
        if not found:
            fix = nearest(pattern, self.signals)
            raise ConfigError(f"{self.place} has no signal {pattern}. {fix}")
        distinct = len({each.signal.name for each in found}) == len(found)
        return sorted(found, key=lambda each: _natural(each.signal.name if distinct else each.name))

    def conditions(self, text: str) -> list[tuple[Located, Condition]]:
        """`MESSAGE.SIGNAL = VALUE, VALUE`, with numbers or the names of the DBC's value table."""
        pattern, _, values = text.partition("=")
        words = [word.strip(" '\"=") for word in values.split(",") if word.strip()]
        return [
            (each, Condition(each.signal.name, frozenset(raw_value(each, w) for w in words)))
            for each in self.find(pattern.strip())
        ]

    def check_layout(self, message: "Message") -> None:
        """Only for the messages in use: many a DBC has flaws elsewhere."""
        from cantools.database.errors import Error

        try:
            message.refresh(strict=True)
        except Error as error:
            raise ConfigError(f"{self.place}: {error} Correct it in the DBC.") from error


def shipped_dbc(name: str) -> str:
    return (files("instruments.bms") / f"{name}.dbc").read_text(encoding="utf-8")


def raw_value(found: Located, value: float | str) -> float:
    """Of a physical value, or of a name in the signal's value table."""
    signal = found.signal
    choices = {str(name): raw for raw, name in (signal.choices or {}).items()}
    for name, raw in choices.items():
        if name.strip().lower() == str(value).lower():
            return raw
    try:
        scaled = (float(value) - signal.offset) / signal.scale
        raw_number = scaled if signal.is_float else round(scaled)
    except (ValueError, ArithmeticError):
        fix = nearest(str(value), choices) if choices else "Give a number."
        raise ConfigError(f"{found.name} has no value {value}. {fix}") from None
    if not raw_range(signal)[0] <= raw_number <= raw_range(signal)[1]:
        raise ConfigError(f"{found.name} cannot hold {value} in its {signal.length} bits.")
    return raw_number


def raw_range(signal: "Signal") -> tuple[float, float]:
    if signal.is_float:
        return -3e38, 3e38
    low = -(2 ** (signal.length - 1)) if signal.is_signed else 0
    return low, low + 2**signal.length - 1


def conversion(unit: str | None, dimension: str) -> tuple[float, float] | None:
    """The factor and offset to SI, or None if the unit is not plainly one of this dimension."""
    text = (unit or "").lower().translate(_SPELLINGS)
    if dimension == "temperature":
        text = _DEGREE_SIGN.sub("", text)
    match = _UNIT.fullmatch(text)
    if not match or match["name"] not in UNITS[dimension]:
        return None
    factor, offset = UNITS[dimension][match["name"]]
    return factor * float(match["scale"] or 1), offset


def nearest(word: str, names: Iterable[str]) -> str:
    """A name may be right but for its case or its message."""
    known = {name.lower(): name for name in names}
    wanted = word.lower()
    last = wanted.rpartition(".")[2]
    alike = [name for name in known if fnmatchcase(name.rpartition(".")[2], last)]
    close = difflib.get_close_matches(wanted, alike or list(known), n=1, cutoff=0)
    name = known[close[0]]
    if "*" in word:
        name = re.sub(r"\d+(?=[^.\d]*$)[^.]*$", "*", name)
    return f"Did you mean {name}?"


@lru_cache(maxsize=4)
def _messages(text: str) -> "tuple[Message, ...]":
    from cantools.database import Database

    logging.getLogger("cantools").setLevel(logging.ERROR)
    database = Database(strict=False)
    database.add_dbc_string(text.replace("\u00a0", " ") + "\n")
    return tuple(database.messages)


def _unreadable(error: Any, text: str, place: str) -> str:
    fix = "Correct it, or save the DBC file again from its editor."
    if line := re.search(r"line (\d+)", str(error)):
        lines = text.split("\n")
        number = min(int(line[1]), len(lines))
        return f"{place}, line {number}: {lines[number - 1].strip()[:80]!r} is not DBC. {fix}"
    return f"{place} cannot be read as a DBC file ({str(error)[:200]!r}). {fix}"


def _natural(name: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
