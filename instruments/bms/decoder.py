"""Turns CAN frames into the values that a bench file names, in SI units."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

from instruments.bms.config import SignalMap
from instruments.bms.dbc import Condition, Dbc, Located, conversion, raw_range
from instruments.bms.readings import Channel, Tracker
from instruments.errors import ConfigError

if TYPE_CHECKING:
    from cantools.database import Message

DIMENSIONS = {
    "soc": "soc",
    "voltage": "voltage",
    "current": "current",
    "cell_voltages": "voltage",
    "temperatures": "temperature",
    "charge_current_limit": "current",
    "discharge_current_limit": "current",
    "charge_voltage_limit": "voltage",
    "discharge_voltage_limit": "voltage",
}
STATES = ("contactor_closed", "charge_enabled", "discharge_enabled", "alarms")
_MANY = ("cell_voltages", "temperatures", "alarms")
_EXAMPLE_UNITS = {"soc": "%", "voltage": "mV", "current": "A", "temperature": "degC"}

_FLAG = re.compile(r"_?(?:is)?_?(?P<negated>in|not_?)?valid(?:ity)?_?(?:flag|bit)?", re.I)
_SAYS_VALID = re.compile(r"\s*(?:is ?)?(?:valid|ok)\s*", re.I)
_NO_VALUE = re.compile(r"invalid|not.?(?:avail|valid)|unavail|\bsna\b|\bn/a\b|error|\binit", re.I)
_SOC_RANGE = (-0.5, 1.5)


class Garbled(ValueError):
    """A frame cannot be the message that its identifier claims."""


@dataclass(frozen=True)
class Field:
    """Where one channel is in its message. Its value is `factor` × raw + `offset`."""

    index: int
    signal: str
    factor: float = 1.0
    offset: float = 0.0
    raw_range: tuple[float, float] = (-math.inf, math.inf)
    no_values: frozenset[float] = frozenset()
    valid: Condition | None = None
    state: Condition | None = None

    def value(self, raws: Any) -> float:
        raw = raws[self.signal]
        if self.valid and not self.valid.is_met(raws.get(self.valid.signal, math.nan)):
            return math.nan
        if self.state:
            return float(self.state.is_met(raw))
        if raw in self.no_values or not self.raw_range[0] <= raw <= self.raw_range[1]:
            return math.nan
        return float(self.factor * raw + self.offset)


@dataclass
class Layout:
    message: "Message"
    fields: dict[str, list[Field]] = field(default_factory=dict)
    """By signal."""
    min_bytes: int = 0
    """A frame of this length holds all that is wanted of it."""
    usual_bytes: int | None = None


class Decoder:
    """Raises `ConfigError` for whatever the DBC lacks."""

    def __init__(self, dbc: Dbc, signals: SignalMap) -> None:
        self.channels: list[Channel] = []
        self.layouts: dict[tuple[int, bool], Layout] = {}
        """By identifier, and whether that is extended."""
        for pattern in (*signals.units, *signals.valid):
            dbc.find(pattern)
        for quantity in (*DIMENSIONS, *STATES):
            try:
                self._add_quantity(dbc, signals, quantity)
            except ConfigError as error:
                raise ConfigError(f"{quantity}: {error}") from error
        if not self.channels:
            raise ConfigError('no signal is named. Add a line such as soc = "MESSAGE.SIGNAL".')
        for layout in self.layouts.values():
            dbc.check_layout(layout.message)

    def decode(self, frame_id: int, extended: bool, data: bytes) -> list[tuple[int, float]]:
        """The channels in a frame, each with its value or NaN. Raises `Garbled`."""
        if (layout := self.layouts.get((frame_id, extended))) is None:
            return []
        message, size = layout.message, len(data)
        # Some firmware always leaves out a message's last bytes. None does so only at times.
        if layout.usual_bytes is None and size >= layout.min_bytes:
            layout.usual_bytes = size
        if size < message.length and size != layout.usual_bytes:
            raise Garbled(f"{message.name} with {size} of its {message.length} bytes")
        from cantools.database import DecodeError

        try:
            raws = message.decode_simple(data.ljust(message.length, b"\0"), False, False)
        except DecodeError:  # A multiplexed page that the DBC leaves out.
            return []
        return [
            (each.index, each.value(raws)) for name in raws for each in layout.fields.get(name, ())
        ]

    def feed(
        self, tracker: Tracker, time_s: float, frame_id: int, extended: bool, data: bytes
    ) -> None:
        try:
            tracker.add(time_s, self.decode(frame_id, extended, data))
        except Garbled as error:
            tracker.add_garbled(time_s, str(error))

    def _add_quantity(self, dbc: Dbc, signals: SignalMap, quantity: str) -> None:
        for text in signals.names(quantity):
            matches: list[tuple[Located, Condition | None]]
            if quantity in STATES:
                matches = [*dbc.conditions(text)]
            else:
                matches = [(each, None) for each in _measured(dbc, signals, text, quantity)]
            if len(matches) > 1 and quantity not in _MANY:
                names = " and ".join(found.name for found, _ in matches[:2])
                raise ConfigError(f"{text} matches {names}. Name one signal.")
            flags = _validity(dbc, signals, [found for found, _ in matches])
            for (found, state), valid in zip(matches, flags, strict=True):
                if any((c.quantity, c.name) == (quantity, found.name) for c in self.channels):
                    raise ConfigError(f"{found.name} is named twice. Remove one.")
                place: dict[str, Any] = {"index": len(self.channels), "signal": found.signal.name}
                scaling = {} if state else _scaling(found, signals, quantity)
                added = Field(**place, **scaling, valid=valid, state=state)
                self._add(found, added, quantity, optional=len(matches) > 1 and not state)

    def _add(self, found: Located, added: Field, quantity: str, optional: bool) -> None:
        message, signal = found
        key = message.frame_id, message.is_extended_frame
        layout = self.layouts.setdefault(key, Layout(message))
        layout.fields.setdefault(signal.name, []).append(added)
        needed = {signal.name, added.valid and added.valid.signal}
        for each in message.signals:
            if each.is_multiplexer or each.name in needed:
                first = each.start if each.byte_order == "little_endian" else each.start ^ 7
                layout.min_bytes = max(layout.min_bytes, -(-(first + each.length) // 8))
        resolution = 0.0 if signal.is_float or added.state else abs(added.factor)
        cycle_s, multiplexed = (message.cycle_time or 0) / 1000, bool(signal.multiplexer_ids)
        self.channels.append(
            Channel(quantity, found.name, resolution, cycle_s, multiplexed, optional)
        )


def _unit(found: Located, signals: SignalMap) -> str:
    given = (unit for name, unit in signals.units.items() if fnmatchcase(found.name, name))
    return next(given, found.signal.unit or "").strip(" -")


def _measured(dbc: Dbc, signals: SignalMap, pattern: str, quantity: str) -> list[Located]:
    """A wildcard also catches flags, counters and the multiplexer, which are left out."""
    found = dbc.find(pattern)
    values = [each for each in found if each.signal.length > 4 and not each.signal.is_multiplexer]
    fitting = [each for each in values if conversion(_unit(each, signals), DIMENSIONS[quantity])]
    return fitting or values or found


def _scaling(found: Located, signals: SignalMap, quantity: str) -> dict[str, Any]:
    signal, dimension, unit = found.signal, DIMENSIONS[quantity], _unit(found, signals)
    if not signal.scale:
        raise ConfigError(f"{found.name} has a factor of 0. Correct it in the DBC.")
    low, high = signal.minimum or 0, signal.maximum or 0
    if dimension == "soc" and not unit and (0.9 < high < _SOC_RANGE[1] or 90 < high < 150):
        unit = "%" if high > 90 else "1"
    if (converted := conversion(unit, dimension)) is None:
        problem = f'is in "{unit}", which is no unit of {dimension}' if unit else "has no unit"
        raise ConfigError(
            f"{found.name} {problem}. Name another signal, or add "
            f'units = {{ "{found.name}" = "{_EXAMPLE_UNITS[dimension]}" }}.'
        )
    factor, offset = converted
    if quantity == "current" and signals.current_sign == "discharge-positive":
        factor = -factor
    if dimension == "soc" and low >= high:
        low, high = (end / factor for end in _SOC_RANGE)
    ends = sorted((end - signal.offset) / signal.scale for end in (low, high))
    slack = 1e-6 * (ends[1] - ends[0]) if signal.is_float else 0.5
    choices = signal.choices.items() if signal.choices else ()
    return {
        "factor": factor * signal.scale,
        "offset": factor * signal.offset + offset,
        "raw_range": (ends[0] - slack, ends[1] + slack) if low < high else raw_range(signal),
        "no_values": frozenset(raw for raw, name in choices if _NO_VALUE.search(str(name))),
    }


def _validity(dbc: Dbc, signals: SignalMap, found: list[Located]) -> Iterator[Condition | None]:
    """Each signal's flag: the one that `valid` gives it, or else the one that is named after it."""
    given: dict[str, Condition] = {}
    for pattern, text in signals.valid.items():
        covered = [each for each in found if fnmatchcase(each.name, pattern)]
        flags = dbc.conditions(text) if covered else []
        for message in {each.message.name for each in covered}:
            these = [each.name for each in covered if each.message.name == message]
            theirs = [condition for flag, condition in flags if flag.message.name == message]
            if len(theirs) not in (1, len(these)):
                raise ConfigError(
                    f"valid gives {len(theirs)} flags for the {len(these)} signals {pattern} in "
                    f"{message}. Name one flag for all or one for each, in the same message."
                )
            given |= dict(zip(these, theirs * len(these), strict=False))
    return (given.get(each.name) or _own_flag(each) for each in found)


def _own_flag(found: Located) -> Condition | None:
    name = found.signal.name
    for flag in found.message.signals:
        if flag.name.startswith(name) and (match := _FLAG.fullmatch(flag.name[len(name) :])):
            # The value table outranks the name: foxBMS's invalidFlag is 1 when valid.
            choices = flag.choices.items() if flag.choices else ()
            valid = {raw for raw, text in choices if _SAYS_VALID.fullmatch(str(text))}
            return Condition(flag.name, frozenset(valid or {0 if match["negated"] else 1}))
    return None
