"""Units as testers spell them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor`, plus `offset`, is in s, V, A, W, Ah or °C."""

    quantity: str
    factor: float = 1.0
    offset: float = 0.0


_BASES = (
    (r"v(dc)?|volts?(dc)?|в|伏", Unit("voltage")),
    (r"a(dc)?|amps?(dc)?|amperes?|а|安", Unit("current")),
    (r"w|watts?|вт", Unit("power")),
    (r"(a|amps?|amperes?)(h|hrs?|hours?)|ач", Unit("charge")),
    (r"as|asec|coulombs?", Unit("charge", 1 / 3600)),
    (r"s|secs?|seconds?|secondes|segundos|sek|sekunden?|секунд|сек|с|秒", Unit("time")),
    (r"(w|watts?)(h|hrs?|hours?)|j|ohms?|ω|hz|pa", Unit("other")),
)
_PREFIXES = (
    (r"", 1.0),
    (r"m|milli|м|毫", 1e-3),  # No cell sees a megaampere, so "MA" is "mA" in capitals.
    (r"u|micro|мк|\?{1,2}|[^\x00-\x7f]{1,3}", 1e-6),  # Code pages turn µ into many things.
    (r"n|nano", 1e-9),
    (r"p|pico", 1e-12),
    (r"k|kilo", 1e3),
)
_DEGREES = r"(deg|degrees?|grad|o|\?{1,2}|[^\x00-\x7f]{1,3})?"
_UNPREFIXED = (
    (r"%|pa|[μu]f", Unit("other")),
    (r"m|mins?|minutes?|minuten|minutos|мин|分钟?", Unit("time", 60.0)),
    (r"h|hrs?|hours?|heures|horas|std|stunden?|ч|小时", Unit("time", 3600.0)),
    (r"d|days?|tage?", Unit("time", 86400.0)),
    (r"millis", Unit("time", 1e-3)),
    # For a clock, the factor is that of its last field.
    (r"(d+:?)?(h+:)?(m+|min):(s+|sec)(:?(ms|f+|0+|x+))?|hms", Unit("time")),
    (r"h+:(m+|min)", Unit("time", 60.0)),
    (_DEGREES + r"(c|celsius)|°с", Unit("temperature")),
    (_DEGREES + r"(f|fahrenheit)", Unit("temperature", 5 / 9, -160 / 9)),
    (_DEGREES + r"(k|kelvin)", Unit("temperature", 1.0, -273.15)),
)
_SPELLINGS = [(re.compile(pattern), unit) for pattern, unit in _UNPREFIXED] + [
    (re.compile(f"({prefix})({base})"), Unit(unit.quantity, unit.factor * factor))
    for prefix, factor in _PREFIXES
    for base, unit in _BASES
]


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that a text such as "mA.h", "[°C]" or "V vs. Ref." names, if it names one."""
    if len(text) > 40:
        return None
    plain = unicodedata.normalize("NFKC", text).casefold()
    plain = re.sub(r"\svs\b.*|^\W*(in\s|units?\s*[:=])|[\s.·*_\-()\[\]{}]", "", plain)
    return next((unit for spelling, unit in _SPELLINGS if spelling.fullmatch(plain)), None)
