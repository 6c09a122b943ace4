"""Answers a key or a value that is nearly right with the right one, in the right unit.

Keys end in their unit, so `capacity_mah = 2500` is enough to say: write capacity_ah = 2.5.
"""

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

CHOOSE = "Choose from: "

Assignment = Callable[[str, str], str]
"""How a key is written with a value, or alone if the value is empty."""


class _Unit(NamedTuple):
    base: str
    """The unit in which keys give this quantity."""
    factor: float = 1.0
    zero: float = 0.0
    """The reading at which the base unit reads zero."""


class _Name(NamedTuple):
    words: frozenset[str]
    units: tuple[_Unit, ...]


_FRACTION = "fractions of 1"
_OF_KEYS = {
    "v": "V", "a": "A", "w": "W", "ohm": "ohms", "f": "F", "ah": "Ah", "s": "s", "hz": "Hz",
    "c": "°C", "k": "K",
}  # fmt: skip
_PREFIXES = {"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
_SPELLINGS = {
    "V": "v volt volts", "A": "a amp amps", "W": "w watt watts", "ohms": "ohm ohms ω",
    "F": "f farad farads", "Ah": "ah", "Hz": "hz", "s": "s sec secs second seconds",
}  # fmt: skip
_OTHER_UNITS = {
    "min mins minute minutes": _Unit("s", 60),
    "h hr hrs hour hours": _Unit("s", 3600),
    "d day days": _Unit("s", 86400),
    "c degc °c celsius": _Unit("°C"),
    "f degf °f fahrenheit": _Unit("°C", 1 / 1.8, 32),
    "k kelvin": _Unit("°C", 1, 273.15),
    "k": _Unit("K"),
    "c coulombs": _Unit("coulombs"),
    "ah": _Unit("coulombs", 3600),
    "mah": _Unit("coulombs", 3.6),
    "% pct percent": _Unit(_FRACTION, 0.01),
}
_SYNONYMS = {
    "maximum": "max", "upper": "max", "highest": "max", "minimum": "min", "lower": "min",
    "lowest": "min", "temp": "temperature", "volt": "voltage", "charging": "charge",
    "resistance": "r", "esr": "r", "r0": "r",
}  # fmt: skip
_SIDES = {"min", "max"}
# Other temperatures are differences, which have no zero to shift.
_ABSOLUTE = {*_SIDES, "ambient", "reference", "junction", "temperatures"}
_AMOUNT = re.compile(r"""["']?([-+]?\d*[.]?\d+(?:[eE][-+]?\d+)?)\s*([^\s\d"'.,]+)["']?""")


def nearest(word: str, choices: Iterable[str]) -> str:
    """The fix for an unknown word: the closest choice, or else all of them."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"{CHOOSE}{', '.join(known)}."


def _as_in_toml(key: str, value: str) -> str:
    return f"{key} = {value}" if value else key


def key_fix(
    name: str, value: object, keys: Collection[str], write: Assignment = _as_in_toml
) -> str:
    """The fix for an unknown key: which was meant, its unit, and `value` in that unit."""
    readings = _readings(name)
    if (key := _meant(name, readings, keys)) is not None:
        advice = _conversion(key, readings[0].units, value, write)
        return f"Did you mean {write(key, '')}?{advice and ' '}{advice}"
    fix = f"{CHOOSE}{', '.join(write(key, '') for key in sorted(keys))}."
    for unit in readings[0].units[:1]:
        if unit.factor != 1 and (converted := _converted(value, unit)):
            return f"Keys are in {unit.base}, so {_operation(unit)}: {converted}. {fix}"
    return fix


def amount_fix(key: str, text: str, write: Assignment = _as_in_toml) -> str:
    """The fix for a value that has its unit with it, as in "2500 mAh". Empty for any other."""
    if not (found := _AMOUNT.fullmatch(text.strip())):
        return ""
    units = _units_named(found[2])
    fits = any(unit.base == _of_key(key)[1] for unit in units)
    return _conversion(key, units, float(found[1]), write) if fits else ""


def _units_named(symbol: str) -> tuple[_Unit, ...]:
    if re.fullmatch("M(Ω|[oO]hms?)", symbol):
        return (_Unit("ohms", 1e6),)
    name = symbol.lower()
    return (
        *(
            _Unit(base, factor)
            for base, spellings in _SPELLINGS.items()
            for prefix, factor in _PREFIXES.items()
            if name in (prefix + spelling for spelling in spellings.split())
        ),
        *(unit for spellings, unit in _OTHER_UNITS.items() if name in spellings.split()),
    )


def _words(parts: Iterable[str]) -> frozenset[str]:
    return frozenset(_SYNONYMS.get(part.lower(), part.lower()) for part in parts)


def _of_key(key: str) -> tuple[frozenset[str], str]:
    """Its words and its unit. A key without one is taken to be a fraction."""
    *stem, last = key.split("_")
    if not stem or last not in _OF_KEYS or "per" in stem:
        return _words([*stem, last]), _FRACTION
    return _words(stem), "coulombs" if key.endswith("charge_c") else _OF_KEYS[last]


def _readings(name: str) -> list[_Name]:
    """With its last word as a unit, if it can be one, and without: `min` is also a word."""
    *stem, last = re.split(r"[-_\s]+", name.strip("-_ "))
    plain = _Name(_words([*stem, last]), ())
    units = _units_named(last) if stem else ()
    return [_Name(_words(stem), units), plain] if units else [plain]


def _meant(name: str, readings: list[_Name], keys: Collection[str]) -> str | None:
    """By its words in any order; failing that by its spelling, or by its quantity alone."""
    if f"{name}s" in keys:
        return f"{name}s"
    side = readings[-1].words & _SIDES - ({"min"} if name.lower().endswith("min") else set())
    # The other side's limit is never a near miss.
    known = {key: _of_key(key) for key in keys if not side or not _of_key(key)[0] & _SIDES - side}
    bases = {unit.base for unit in readings[0].units}
    alike = [key for key, (_, base) in known.items() if base in bases - {_FRACTION}]
    for reading in readings:
        shares = {
            key: len(words & reading.words) / len(words | reading.words)
            for key, (words, base) in known.items()
            if (words <= reading.words or reading.words <= words)
            and (not reading.units or base in bases or words == reading.words)
        }
        best = [key for key, share in shares.items() if share == max(shares.values()) >= 0.5]
        if len(best) == 1:
            return best[0]
        if best:
            return None
    spelt = name.lower().replace("-", "_").strip("_")
    close = difflib.get_close_matches(spelt, alike or known, n=1, cutoff=0.7)
    return close[0] if close else alike[0] if len(alike) == 1 else None


def _conversion(key: str, units: Iterable[_Unit], value: object, write: Assignment) -> str:
    words, base = _of_key(key)
    unit = next((unit for unit in units if unit.base == base), None)
    if unit is None:
        return "" if base == _FRACTION else f"It is in {base}."
    if not (words & _ABSOLUTE or isinstance(value, list)):
        unit = unit._replace(zero=0.0)
    converted = _converted(value, unit)
    if unit == _Unit(base):
        return f"Write {write(key, converted)}" if converted else ""
    ending = f": write {write(key, converted)}" if converted else "."
    return f"It is in {base}, so {_operation(unit)}{ending}"


def _operation(unit: _Unit) -> str:
    steps = [f"subtract {unit.zero:g}"] if unit.zero else []
    if unit.factor > 1:
        steps.append(f"multiply by {unit.factor:.10g}")
    elif unit.factor < 1:
        steps.append(f"divide by {1 / unit.factor:.10g}")
    return " and ".join(steps)


def _converted(value: object, unit: _Unit) -> str:
    """Empty unless it is a number, or a short list of them."""
    if isinstance(value, list) and 0 < len(value) <= 8:
        items = [_converted(item, unit) for item in value]
        return f"[{', '.join(items)}]" if all(items) else ""
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return ""
    exact = (value - unit.zero) * unit.factor
    return f"{round(exact, 2) if unit.zero else exact:.10g}" if math.isfinite(exact) else ""
