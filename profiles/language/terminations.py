"""Parses termination conditions (`for ... or until ...`), and refuses ineffective ones."""

import re
from dataclasses import replace

from profiles.errors import ProfileError
from profiles.language.amounts import checked_duration, read_amount, read_duration
from profiles.language.words import Words
from profiles.steps import FALLING, RISING, Condition, Node, Quantity, Repeat, Step

MAX_CONDITIONS = 10

_UNSET = 0
_COMPARISONS = {
    "<": FALLING, "<=": FALLING, "below": FALLING, "under": FALLING,
    ">": RISING, ">=": RISING, "above": RISING, "over": RISING,
}  # fmt: skip
_NAMES: dict[str, tuple[Quantity, ...]] = {
    "voltage": ("voltage",),
    "current": ("current", "c_rate"),
    "power": ("power",),
    "SoC": ("soc",),
    "temperature": ("temperature",),
    "dV / dt": ("slope",),
}
_LEADING_NAME = re.compile(
    "|".join(name.replace(" ", " *") + " *" for name in ("any cell (voltage)?", *_NAMES)), re.I
)
_FOLLOW_THE_CHARGE = ("voltage", "cell_voltage", "soc")
_OF_CAPACITY = ("of the first capacity", "of first capacity", "capacity")
_ANY: tuple[Quantity, ...] = (
    "voltage", "current", "c_rate", "power", "soc", "temperature", "slope",
    "charge", "energy", "time",
)  # fmt: skip


def read_conditions(words: Words) -> tuple[float | None, tuple[Condition, ...]]:
    """A duration and conditions, in any order. `with_directions` fills in directions."""
    durations_s: list[float] = []
    conditions: list[Condition] = []
    while True:
        comma, joined = words.accept(","), words.accept("or")
        if words.accept("for"):
            durations_s.append(read_duration(words))
        elif words.accept("until") or ((joined or comma) and (conditions or durations_s)):
            condition = _read_condition(words)
            if condition.quantity == "time":
                durations_s.append(checked_duration(condition.level.value))
            else:
                conditions.append(condition)
        elif joined:
            words.fail('"for" or "until"')
        else:
            break
    _refuse_what_follows(words)
    if len(durations_s) > 1:
        raise ProfileError('has two durations.\nKeep one; "1 h 30 min" counts as one.')
    if len(conditions) > MAX_CONDITIONS:
        raise ProfileError(f"has more than {MAX_CONDITIONS} conditions.\nRemove some.")
    return (durations_s[0] if durations_s else None), tuple(conditions)


def _read_condition(words: Words) -> Condition:
    place = words.place
    if words.accept("any cell voltage", "any cell"):
        side = words.accept(*_COMPARISONS)
        level = read_amount(words, "one cell's voltage, such as 4.2 V", "voltage")
        direction = _COMPARISONS[side] if side else _UNSET
        return Condition(replace(level, quantity="cell_voltage"), direction, words.since(place))
    name = words.accept(*_NAMES)
    comparison = words.accept(*_COMPARISONS)
    if name:
        level = read_amount(words, f"a level of {name.replace(' ', '')}", *_NAMES[name])
    else:
        level = read_amount(words, "a cut-off such as 4.2 V, 50 mA or 80 % SoC", *_ANY)
    if level.quantity == "soc" and not name and words.accept(*_OF_CAPACITY):
        if not 0 < level.value < 1 or (comparison and _COMPARISONS[comparison] == RISING):
            raise ProfileError(
                f'ends on "{words.since(place)}".\nName a share between 0 and 100 % that the '
                "capacity falls to: until 80 % of the first capacity"
            )
        return Condition(replace(level, quantity="retention"), FALLING, words.since(place))
    if level.quantity == "soc":
        words.accept("SoC")
    direction = _COMPARISONS[comparison] if comparison else _UNSET
    if level.quantity in ("charge", "energy", "time") and direction == FALLING:
        raise ProfileError(
            f'ends on "{words.since(place)}", but this counts up from zero.\n'
            f'Leave out "{comparison}".'
        )
    if level.quantity == "soc" and level.value > 1:
        raise ProfileError("ends above 100 % SoC.\nGive a SoC from 0 to 100 %.")
    symbol_alone = not name and comparison is not None and not comparison.isalpha()
    signed = level.quantity == "current" and symbol_alone
    if level.value == 0 and not signed and level.quantity not in ("voltage", "soc", "temperature"):
        raise ProfileError(f'ends on "{words.since(place)}".\nGive a level above zero.')
    return Condition(level, direction, words.since(place), signed)


def _refuse_what_follows(words: Words) -> None:
    """Specific errors for common mistakes after a condition."""
    fixes = {
        "and": 'joins conditions with "and".\nThe first one met ends it: write "or".',
        "then": "holds two steps.\nGive each its own line, or write CC-CV as one step: "
        "Charge at 1C to 4.2 V until C/20",
        "capacity": "ends on capacity fade, which is written as a share.\n"
        'Write "Repeat until 80 % of the first capacity:".',
        "at": "gives a temperature or a second set-point.\n"
        "A temperature takes a line of its own: Set chamber to 25 °C",
    }
    if fix := fixes.get(words.peek().text.lower()):
        raise ProfileError(fix)


def with_directions(node: Node) -> tuple[Condition, ...]:
    """The node's conditions, each with the direction in which it is met."""
    conditions = tuple(
        replace(condition, direction=condition.direction or _implied(condition, node))
        for condition in node.ends
    )
    if isinstance(node, Step):
        alone = len(conditions) == 1 and node.duration_s is None
        for condition in conditions:
            _refuse_if_ignored(condition, node, alone=alone)
    return conditions


def _implied(condition: Condition, node: Node) -> int:
    if condition.quantity in ("charge", "energy"):
        return RISING
    if isinstance(node, Repeat):
        direction = _UNSET
    elif condition.quantity in _FOLLOW_THE_CHARGE:
        direction = node.direction
    elif condition.quantity == "temperature":
        direction = RISING if node.direction else _UNSET
    else:
        # At constant power the current rises as the cell empties, so it never falls to a level.
        rises = node.mode == "power" and node.direction == FALLING and node.floor_v is None
        varies = node.waveform is not None or node.sweep_v_per_s or node.control_period_s
        unclear = varies or (rises and condition.quantity == "current")
        direction = _UNSET if unclear else FALLING
    if direction == _UNSET:
        text = condition.text
        level = _LEADING_NAME.sub("", text, count=1) if text[0].isalpha() else text
        until = "until any cell" if condition.quantity == "cell_voltage" else "until"
        raise ProfileError(
            f"does not say from which side {level} is reached, so it would be ignored.\n"
            f'Write "{until} above {level}" or "{until} below {level}".'
        )
    return direction


def _refuse_if_ignored(condition: Condition, step: Step, *, alone: bool) -> None:
    quantity, direction = condition.quantity, condition.direction
    limit_v = step.voltage_limit_v(direction)
    steady = step.amount is not None and step.voltage_limit_v(step.direction) is None
    if quantity == "retention":
        cause, fix = "capacity fade ends a repeat, not a step", 'Move it to the "Repeat" line'
    elif step.mode == "rest" and quantity in ("current", "power", "charge", "energy"):
        cause, fix = "no current flows in a rest", "End it on time, voltage, dV/dt or temperature"
    elif quantity == step.mode != "voltage" and steady:
        cause = f"the step keeps its {step.mode} constant"
        fix = "To let it taper, name a voltage to hold: Charge at 1C to 4.2 V until C/20"
    elif (
        quantity == "voltage"
        and limit_v is not None
        and direction * (condition.level.value - limit_v) >= 0
    ):
        cause, fix = f"the step holds the voltage at {limit_v:g} V", "End it on current or time"
    elif alone and quantity in _FOLLOW_THE_CHARGE and direction == -step.direction:
        cause, fix = "the step moves away from it", "Reverse the comparison, or leave it out"
    else:
        return
    if condition.level.quantity == "c_rate" and "/" not in condition.text:
        fix += '. A temperature is written "°C" or "degC"'
    raise ProfileError(
        f'has the condition "{condition.text}", which would be ignored: {cause}.\n{fix}.'
    )
