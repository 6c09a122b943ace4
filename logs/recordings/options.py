"""The user's options for reading an ambiguous file."""

import difflib
import math
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from logs.errors import RecordingError
from logs.values.labels import key_of
from logs.values.names import QUANTITY_OF_ROLE, meanings
from logs.values.units import Unit, parse_unit
from logs.wording import quoted

SIGNS = {"charge-positive": 1, "discharge-positive": -1}
MARKS = {"point": ".", "comma": ","}
UNUSED = "none"

_POSITIONAL_ROLES = ("time", "voltage", "current", "temperature")
_UNIT_EXAMPLES = {
    "time": "s, ms, min, h or d",
    "voltage": "V or mV",
    "current": "A, mA or uA",
    "power": "W, mW or kW",
    "charge": "Ah, mAh or As",
    "temperature": "C, K or F",
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the command-line option of the same name."""

    columns: str | Mapping[str, str | int] | None = None
    """Columns by name or number from 1: "time=t,voltage=3", or the same as a mapping."""
    units: str | Mapping[str, str] | None = None
    """The columns' units: "time=min,current=mA", or "current=100A" for a shunt."""
    current_sign: str | None = None
    """ "charge-positive" or "discharge-positive": the file's convention."""
    current_a: float | None = None
    """The constant current of a file without such a column; negative discharges."""
    sheet: str | int | None = None
    """The sheet, MATLAB variable or TDMS group, by name or number from 1."""
    select: str | Mapping[str, str | int] | None = None
    """Only the rows with a value in a column, as one cell of several: "Channel=2"."""
    decimal: str | None = None
    """ "point" or "comma"."""
    sample_rate_hz: float | None = None
    """For a file without a time column."""
    dbc: str | os.PathLike[str] | None = None
    """For a CAN log: a DBC file, "pylontech", or a bench file with a [bms] table."""
    signals: str | Mapping[str, str] | None = None
    """A CAN log's signals: "voltage=Pack.Voltage,soc=Status.SoC", or the same as a mapping."""

    def __post_init__(self) -> None:
        for option, value, choices in (
            ("--current-sign", self.current_sign, SIGNS),
            ("--decimal", self.decimal, MARKS),
        ):
            if value is not None and value not in choices:
                raise RecordingError(f"{option} is {quoted(value)}. Give {' or '.join(choices)}.")
        if self.current_a is not None and not abs(self.current_a) < 1e6:
            raise RecordingError(f"--current is {self.current_a}. Give amperes, such as -3.")
        if self.sample_rate_hz is not None and not 1e-9 < self.sample_rate_hz < 1e12:
            raise RecordingError(f"--sample-rate is {self.sample_rate_hz}. Give hertz, above 0.")
        self.named_columns()
        self.named_units()
        selection(self)
        if signal_names(self) and not self.dbc:
            raise RecordingError("--signals is for a CAN log. Add --dbc FILE.")

    def named_columns(self) -> dict[str, str]:
        if isinstance(self.columns, str) and self.columns.strip() and "=" not in self.columns:
            names = [name.strip() for name in self.columns.split(",")]
            if not 2 <= len(names) <= len(_POSITIONAL_ROLES):
                raise RecordingError(
                    f"--columns is {quoted(self.columns)}. Give it as time=NAME,voltage=NAME,"
                    "current=NAME, with only those that need naming."
                )
            return dict(zip(_POSITIONAL_ROLES, names, strict=False))
        return _by_role("--columns", self.columns, QUANTITY_OF_ROLE)

    def named_units(self) -> dict[str, Unit]:
        roles = [role for role, quantity in QUANTITY_OF_ROLE.items() if quantity]
        named = _by_role("--units", self.units, roles)
        return {role: _scaled_unit(role, text) for role, text in named.items()}


def selection(options: ReadOptions) -> dict[str, str]:
    return _by_name("--select", options.select, "COLUMN=VALUE, such as Channel=2")


def signal_names(options: ReadOptions) -> dict[str, str]:
    return _by_name("--signals", options.signals, "voltage=MESSAGE.SIGNAL,soc=...")


def _pairs(given: str | Mapping[str, str | int] | None) -> list[tuple[str, str]]:
    if not isinstance(given, str):
        return [(str(key), str(value)) for key, value in (given or {}).items()]
    # A value may hold commas, so split only before the next "key=".
    items = [item.partition("=") for item in re.split(r"[,;](?=[^,;=]*=)", given) if item.strip()]
    return [(key, value) for key, _, value in items]


def _by_name(option: str, given: str | Mapping[str, str | int] | None, form: str) -> dict[str, str]:
    pairs = [(key.strip(), value.strip()) for key, value in _pairs(given)]
    if not all(key and value for key, value in pairs) or len(dict(pairs)) < len(pairs):
        raise RecordingError(f"{option} is {quoted(given)}. Give it as {form}.")
    return dict(pairs)


def _by_role(
    option: str, given: str | Mapping[str, str | int] | None, roles: Collection[str]
) -> dict[str, str]:
    named: dict[str, str] = {}
    for text, value in _pairs(given):
        role = _role(option, text, roles)
        if role in named or not value.strip():
            raise RecordingError(f"{option} needs exactly one value for {role}, as {role}=VALUE.")
        named[role] = value.strip()
    return named


def _role(option: str, text: str, roles: Collection[str]) -> str:
    """Also takes the names of the sample columns, such as "voltage_v"."""
    exact = [role for role in roles if key_of(role) == key_of(text)]
    if found := exact or [
        role for role, m in meanings(text).items() if role in roles and m.rank < 4
    ]:
        return found[0]
    near = difflib.get_close_matches(text.strip().lower(), roles, n=1)
    hint = f"Did you mean {near[0]}?" if near else f"Give ROLE=VALUE with: {', '.join(roles)}."
    raise RecordingError(f"{option} does not know {quoted(text)}. {hint}")


def _scaled_unit(role: str, text: str) -> Unit:
    quantity = QUANTITY_OF_ROLE[role]
    match = re.fullmatch(r"(-?\d+\.?\d*(?:[eE][-+]?\d+)?)?\s*(.*)", text, re.S)
    unit = parse_unit(match[2]) if match else None
    scale = float(match[1] or 1) if match else math.nan
    if unit is None or unit.quantity != quantity or not 1e-15 < abs(scale) < 1e15:
        raise RecordingError(
            f"--units gives {quoted(text)} for {role}. Give {_UNIT_EXAMPLES[quantity]}."
        )
    if scale < 0 and role != "voltage":
        raise RecordingError(f"--units cannot reverse {role}. For a current use --current-sign.")
    return replace(unit, factor=unit.factor * scale)
