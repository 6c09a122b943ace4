"""Which column plays which role."""

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from logs.errors import RecordingError
from logs.recordings.candidates import (
    candidates,
    differing_namesakes,
    has_fitting_cells,
    is_zero,
    namesakes,
    preference,
    repeats_often,
    rough_numbers,
)
from logs.recordings.options import UNUSED, ReadOptions
from logs.recordings.preamble import unit_in_preamble
from logs.tables.table import Batch, Table, sample_texts
from logs.values.clocks import usual_kind
from logs.values.labels import key_of, stated_unit, stem_of
from logs.values.names import BY_BARE_UNIT, BY_WORD, QUANTITY_OF_ROLE, TIME_ROLES, meanings
from logs.values.numbers import is_number
from logs.values.units import Unit
from logs.wording import Assumption, listed, quoted

CURRENT_PAIR = ("current_in", "current_out")
_ESSENTIAL = ("time", "voltage", "current")
_SCALED_UNITS = {"time": "100ms", "voltage": "10mV"}
_COLUMNS_SEARCHED_FOR_CLOCKS = 64
_IMPEDANCE = re.compile(r"(?i)\W*(z'|z_?(re|im|mod)|(re|im)\(z\))")


@dataclass(frozen=True)
class Pick:
    index: int
    label: str
    unit: Unit | None
    unit_is_given: bool = False
    """By the user, so it is trusted."""


def choose_columns(
    table: Table,
    first: Batch,
    options: ReadOptions,
    warnings: list[str],
    *,
    roles: Collection[str] = tuple(QUANTITY_OF_ROLE),
) -> dict[str, Pick]:
    """The roles that could be filled. Two equally likely columns are refused, not guessed."""
    named, units = options.named_columns(), options.named_units()
    used = {role: name for role, name in named.items() if name.lower() != UNUSED}
    indices = {role: column_index(table, name, "--columns") for role, name in used.items()}
    if len(set(indices.values())) < len(indices):
        raise RecordingError("--columns names one column for two roles. Give each its own.")
    if CURRENT_PAIR[0] in roles and not named.keys() & {"current", *CURRENT_PAIR}:
        indices |= _current_pair(table, first, indices.values())
    if indices.keys() & {"current", *CURRENT_PAIR} not in (set(), {"current"}, {*CURRENT_PAIR}):
        raise RecordingError("--columns needs either current, or both current_in and current_out.")
    for role in roles:
        if role in named or _is_not_needed(role, indices, named):
            continue
        if (index := _likeliest(table, first, role, indices.values(), warnings)) is not None:
            indices[role] = index
    if indices.keys() >= {"voltage", "current"} and not named.keys() >= {"voltage", "current"}:
        _refuse_cells_side_by_side(table, first, indices["voltage"], indices["current"])
    if not named.keys() & TIME_ROLES:
        indices |= _clocks_by_content(table, first, indices, warnings)
        indices |= _finer_time(table, first, indices, warnings)
    if "current" in units:
        units = dict.fromkeys(CURRENT_PAIR, units["current"]) | units
    if "time" in units and (clock := next((role for role in TIME_ROLES if role in indices), None)):
        units = {clock: units["time"]} | units  # The only clock may be a "timestamp".
    return {
        role: _pick(role, index, table, units.get(role), warnings)
        for role, index in indices.items()
    }


def columns_found(table: Table) -> str:
    found = f"The columns are {listed(name for name in table.names if name)}."
    if any(_IMPEDANCE.match(name) for name in table.names):
        found += " It seems to be an impedance sweep, not a test over time."
    return " ".join([found, *table.warnings[:1]])


def _is_not_needed(role: str, indices: Collection[str], named: Collection[str]) -> bool:
    if role in CURRENT_PAIR:
        return True
    if role in ("current", "power", "charge_per_row"):
        return "current" in indices or CURRENT_PAIR[0] in indices
    if role == "time":
        return "step_time" in named or "date" in named
    return role == "step_time" and "time" in indices


def _refuse_cells_side_by_side(table: Table, first: Batch, voltage: int, current: int) -> None:
    """Cells of one test may well have equal currents."""
    others = differing_namesakes(table, first, "voltage", voltage)
    if others and namesakes(table, "current", current):
        raise RecordingError(
            f"{listed([table.names[voltage], *others], 8)} each have a current, as if of several "
            "cells. Choose one with --columns voltage=NAME,current=NAME."
        )


def _current_pair(table: Table, first: Batch, taken: Collection[int]) -> dict[str, int]:
    """One column of charging current and one of discharging, if no other is a better current."""
    sides = {role: dict(candidates(table, first, role, taken)) for role in CURRENT_PAIR}
    pair = {role: next(iter(found)) for role, found in sides.items() if len(found) == 1}
    currents = dict(candidates(table, first, "current", taken))
    others = [meaning for index, meaning in currents.items() if index not in pair.values()]
    is_alone = all(meaning.rank > BY_WORD for meaning in others)
    return pair if len(set(pair.values())) == 2 and is_alone else {}


def _clocks_by_content(
    table: Table, first: Batch, indices: dict[str, int], warnings: list[str]
) -> dict[str, int]:
    """Dates and times of day need no known name; a pandas index has none at all."""
    has_time = "time" in indices or "step_time" in indices
    dates = sample_texts(first.column(indices["date"])) if "date" in indices else []
    if dates and (has_time or usual_kind(dates) != "date" or any(":" in date for date in dates)):
        return {}
    found: dict[str, int] = {}
    for index, label in enumerate(table.names[:_COLUMNS_SEARCHED_FOR_CLOCKS]):
        if index in indices.values() or (has_time and "time" not in meanings(label)):
            continue
        texts = sample_texts(first.column(index))
        kind = usual_kind(texts[:20]) if len(set(texts)) > 1 else None
        if kind == "date" and "date" not in indices:
            found.setdefault("date", index)
        elif kind == "duration" and not has_time:
            found.setdefault("time", index)
    if found and not has_time:
        label = _label(table, found.get("time", found.get("date", 0)))
        warnings.append(f"Took {quoted(label)} as the time; --columns time=NAME picks another.")
    return found


def _finer_time(
    table: Table, first: Batch, indices: dict[str, int], warnings: list[str]
) -> dict[str, int]:
    """A clock that is too coarse for its rows gives way to a counter such as "millis"."""
    if "time" not in indices or not repeats_often(first.column(indices["time"])):
        return {}
    for index, meaning in candidates(table, first, "time", indices.values()):
        steps = np.diff(rough_numbers(sample_texts(first.column(index))))
        if meaning.unit and len(steps) and (steps > 0).all():
            warnings.append(
                f"Took {quoted(table.names[index])} as the time, since "
                f"{quoted(_label(table, indices['time']))} repeats; see --columns time=NAME."
            )
            return {"time": index}
    return {}


def _label(table: Table, index: int) -> str:
    return table.names[index] or f"column {index + 1}"


def column_index(table: Table, name: str, option: str) -> int:
    for same in (str.strip, key_of, stem_of):
        found = [i for i, label in enumerate(table.names) if same(label) == same(name) != ""]
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " and ".join(str(index + 1) for index in found)
            raise RecordingError(f"{quoted(name)} fits columns {numbers}. Give {option} a number.")
        if name.isdecimal() and 0 < int(name) <= len(table.names):
            return int(name) - 1
    near = difflib.get_close_matches(name, table.names, n=1)
    hint = f"Did you mean {quoted(near[0])}? " if near else ""
    raise RecordingError(
        f"{option} names {quoted(name)}, which is not there. {hint}{columns_found(table)}"
    )


def _likeliest(
    table: Table, first: Batch, role: str, taken: Collection[int], warnings: list[str]
) -> int | None:
    ranked = sorted(candidates(table, first, role, taken), key=lambda pair: preference(pair[1]))
    usable = [pair for pair in ranked if has_fitting_cells(role, first.column(pair[0]))]
    if not usable:
        texts = sample_texts(first.column(ranked[0][0])) if ranked else []
        if role == "temperature" and any(map(is_number, texts)):
            name = quoted(table.names[ranked[0][0]])
            warnings.append(Assumption(f"{name} holds no possible temperature; not used."))
        # A column that starts empty may fill later; one of words gets its own message.
        return ranked[0][0] if ranked and role in ("voltage", "current") else None
    if role == "voltage":  # A channel that is named but not recorded reads 0.
        recorded = [pair for pair in usable if not is_zero(first.column(pair[0]))]
        usable = recorded if recorded and recorded[0][1].rank < BY_BARE_UNIT else usable
    (index, best), label = usable[0], table.names[usable[0][0]]
    others = [
        (table.names[other], meaning)
        for other, meaning in usable[1:]
        if not (stem_of(table.names[other]) == stem_of(label) and meaning.unit != best.unit)
        and not first.column(other).equals(first.column(index))
    ]
    rivals = [name for name, meaning in others if preference(meaning) == preference(best)]
    if rivals and role in ("voltage", "current", "power"):
        raise RecordingError(
            f"several columns could be the {role}: {listed([label, *rivals], 8)}. "
            f"Choose one with --columns {role}=NAME, or by its number from 1."
        )
    if role in ("voltage", "current"):
        rivals = [name for name, meaning in others if meaning.rank <= BY_BARE_UNIT]
    if role in _ESSENTIAL:
        rivals = list(dict.fromkeys(rivals + differing_namesakes(table, first, role, index)))
    is_guess = role in _ESSENTIAL and best.rank >= BY_WORD
    if is_guess or (rivals and role in (*_ESSENTIAL, "temperature")):
        instead = f", not {listed(rivals, 4)}" if rivals else ""
        warnings.append(
            f"Took {quoted(label)} as the {role}{instead}; --columns {role}=NAME picks another."
        )
    if role == "voltage" and stem_of(label) == "ewe" and "ece" in map(stem_of, table.names):
        warnings.append(
            f"With three electrodes, {quoted(label)} is the potential of only one. For the cell's "
            "voltage, export Ewe-Ece."
        )
    return index


def _pick(role: str, index: int, table: Table, given: Unit | None, warnings: list[str]) -> Pick:
    label = _label(table, index)
    if given:
        return Pick(index, label, given, unit_is_given=True)
    quantity = QUANTITY_OF_ROLE[role]
    meaning = meanings(label).get(role)
    if meaning and meaning.odd_unit:
        raise RecordingError(
            f"{quoted(label)} is in {quoted(meaning.odd_unit)}, not a plain unit of {role}. Give "
            f"the unit with --units {role}=UNIT, optionally with a factor, as in "
            f"{_SCALED_UNITS.get(role, '2.5mA')}."
        )
    unit = meaning.unit if meaning else stated_unit(label)
    if unit and quantity and unit.quantity != quantity:
        warnings.append(f"The name {quoted(label)} gives a unit that is not one of {quantity}.")
        unit = None
    if unit is None and role in _ESSENTIAL:
        unit = unit_in_preamble(table, role, warnings)
    return Pick(index, label, unit)
