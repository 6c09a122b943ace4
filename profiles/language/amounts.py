"""Numbers with units."""

from profiles.errors import ProfileError
from profiles.language.words import Words
from profiles.steps import Amount, Quantity

SHORTEST_S = 1e-3
LONGEST_S = 3650 * 86400.0

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "k": 1e3}
_SPELT_PREFIXES = {"": 1.0, "milli": 1e-3, "micro": 1e-6, "kilo": 1e3}
_SYMBOLS: dict[str, Quantity] = {
    "A": "current", "V": "voltage", "W": "power", "Ah": "charge", "Wh": "energy",
    "Ohm": "resistance", "Ohms": "resistance", "Ω": "resistance",
}  # fmt: skip
_SPELT: dict[str, Quantity] = {
    "amp": "current", "ampere": "current", "volt": "voltage", "watt": "power", "ohm": "resistance",
}  # fmt: skip
_SECONDS = {
    "ms millisecond milliseconds": 1e-3,
    "s sec secs second seconds": 1.0,
    "m min mins minute minutes": 60.0,
    "h hr hrs hour hours": 3600.0,
    "d day days": 86400.0,
}
_UNITS: dict[str, Amount] = {
    **{
        prefix + name + plural: Amount(factor, quantity)
        for prefix, factor in _SPELT_PREFIXES.items()
        for name, quantity in _SPELT.items()
        for plural in ("", "s")
    },
    **{
        prefix + symbol: Amount(factor, quantity)
        for prefix, factor in _PREFIXES.items()
        for symbol, quantity in _SYMBOLS.items()
    },
    **{name: Amount(size, "time") for names, size in _SECONDS.items() for name in names.split()},
    **{name: Amount(1.0, "temperature") for name in ("°C", "℃", "degC", "oC", "celsius")},
    **{name: Amount(0.01, "soc") for name in ("%", "percent")},
    "C": Amount(1.0, "c_rate"),
    "mC": Amount(1e-3, "c_rate"),
}
_BY_LOWER_CASE = {name.lower(): unit for name, unit in _UNITS.items()}


def read_amount(words: Words, wanted: str, *allowed: Quantity) -> Amount:
    """Read `1.5 mA`, `C/20`, `2C/3`, `1 h 30 min` or `2 mV/min`, of one of the allowed kinds."""
    place = words.place
    amount = _read_any(words, wanted)
    if amount.quantity not in allowed:
        raise ProfileError(
            f'has "{words.since(place)}" where {wanted} should be.\nFor example: {words.example}'
        )
    if amount.value < 0 and amount.quantity != "temperature":
        raise ProfileError(
            f"has the negative amount {words.since(place)}.\n"
            'Write it without the sign: "Charge" and "Discharge" give the direction.'
        )
    return amount


def read_duration(words: Words) -> float:
    return checked_duration(read_amount(words, "a time such as 10 min", "time").value)


def checked_duration(duration_s: float) -> float:
    if not SHORTEST_S <= duration_s <= LONGEST_S:
        raise ProfileError(f"has a time of {duration_s:g} s.\nGive one from 1 ms to 3650 days.")
    return duration_s


def read_unit(words: Words) -> Amount:
    """One of whatever unit comes next."""
    written = words.peek().text
    unit = _unit(written)
    if unit is None:
        words.fail("a unit", *_UNITS)
    # Reading 1 MOhm as a milliohm would short the cell.
    could_be_mega = written[0] == "M" and unit.quantity in ("power", "energy", "resistance")
    if could_be_mega and len(written) <= len("MOhms") and not words.text.isupper():
        raise ProfileError(
            f'has "{written}", which could mean mega or milli.\n'
            f'Write "m{written[1:]}" for milli, or use "k{written[1:]}".'
        )
    words.take()
    return unit


def _unit(written: str) -> Amount | None:
    return _BY_LOWER_CASE.get("".join(written.lower().split()))


def _read_any(words: Words, wanted: str) -> Amount:
    bare_rate = words.peek().text in ("C", "c") and words.peek(1).text == "/"
    number = 1.0 if bare_rate else words.number(wanted)
    unit = read_unit(words)
    value = number * unit.value
    if unit.quantity == "c_rate" and words.accept("/"):
        divisor = words.number("a number")
        if divisor == 0:
            raise ProfileError("divides by zero.\nWrite a rate such as C/20.")
        return Amount(value / divisor, "c_rate")
    if unit.quantity == "voltage" and words.accept("/", "per"):
        if (per := _unit(words.peek().text)) is None or per.quantity != "time":
            words.fail("a unit of time")
        return Amount(value / read_unit(words).value, "slope")
    if unit.quantity == "time" and value >= 0:
        return Amount(value + _smaller_times_s(words, unit.value), "time")
    return Amount(value, unit.quantity)


def _smaller_times_s(words: Words, previous_unit_s: float) -> float:
    """The `30 min` of `1 h 30 min`."""
    unit = _unit(words.peek(1).text)
    unsigned = words.peek().kind == "number" and words.peek().text[0] not in "+-"
    if not (unsigned and unit and unit.quantity == "time" and unit.value < previous_unit_s):
        return 0.0
    return words.number("a time") * read_unit(words).value + _smaller_times_s(words, unit.value)
