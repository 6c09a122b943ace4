"""Whether a profile suits a cell and a bench, decided before anything is switched on."""

import math
from collections.abc import Iterator

from profiles.errors import ProfileError
from profiles.likely_mistakes import mistakes_in, unlike_capacities
from profiles.limits import ROUNDING, Limits, unusual_charge
from profiles.steps import FALLING, RISING, Condition, Node, Profile, Step, about

_KEEP_CHARGING_WARM = " and add charge_temperature_min_c = 0, so that no cold cell is charged."


def check_profile(profile: Profile, limits: Limits) -> list[str]:
    """Raise ProfileError at the first line outside the limits; return warnings on the rest."""
    warnings = [*_charging_temperatures(profile, limits), *unlike_capacities(profile)]
    for node in profile.lines():
        try:
            for condition in node.ends:
                _check_condition(condition, limits)
            if isinstance(node, Step):
                _check_step(node, limits)
        except ProfileError as error:
            raise ProfileError(about(profile, node, str(error))) from None
        warnings += [about(profile, node, text) for text in mistakes_in(node, limits)]
    return warnings


def _charging_temperatures(profile: Profile, limits: Limits) -> Iterator[str]:
    """Follows the chamber's set-point through the profile, and looks at each charge."""
    chamber_c, warned = None, set()
    usual_low_c, usual_high_c = limits.usual_charge_c
    for step in _in_running_order(profile.body):
        chamber_c = chamber_c if step.chamber_c is None else step.chamber_c
        if chamber_c is None or not _may_charge(step, limits):
            continue
        low = chamber_c < limits.charge_temperature_min_c
        if low or chamber_c > limits.charge_temperature_max_c:
            field = f"charge_temperature_{'min' if low else 'max'}_c"
            problem = (
                f"charges at {chamber_c:g} °C, against a limit of {getattr(limits, field):g} °C "
                f"({_source(limits, field)}).\nSet the chamber within that limit first."
            )
            raise ProfileError(about(profile, step, problem))
        if not usual_low_c <= chamber_c <= usual_high_c and chamber_c not in warned:
            warned.add(chamber_c)
            yield about(profile, step, unusual_charge(chamber_c))


def _in_running_order(body: tuple[Node, ...], passes: int = 2) -> Iterator[Step]:
    """An outermost repeat is gone through twice: its second pass starts where its first ended."""
    for node in body:
        if isinstance(node, Step):
            yield node
        else:
            for _ in range(min(node.count or passes, passes)):
                yield from _in_running_order(node.body, 1)


def _may_charge(step: Step, limits: Limits) -> bool:
    if step.waveform is not None:
        return bool(step.waveform.played.max() > 0)
    if step.sweep_v_per_s and step.amount:
        return step.amount.value > limits.voltage_min_v
    if step.mode == "voltage" and step.amount:  # A hold near the bottom follows a discharge.
        return step.amount.value > limits.voltage_min_v + limits.window_v / 2
    return step.direction > 0


def _source(limits: Limits, field: str) -> str:
    return limits.sources.get(field, field)


def _side(direction: float) -> str:
    return "charge" if direction > 0 else "discharge"


def _check_condition(condition: Condition, limits: Limits) -> None:
    level = condition.level.resolved(limits)
    largest_a = max(limits.charge_current_max_a, limits.discharge_current_max_a)
    if condition.quantity == "voltage":
        _check_voltage(level, limits)
    elif condition.quantity == "cell_voltage":
        _check_cell_voltage(level, limits)
    elif condition.quantity == "temperature":
        if not limits.has_temperature:
            raise ProfileError(
                "ends on temperature, which this bench does not measure.\n"
                "Add a temperature channel to the bench file, or remove that condition."
            )
        _check_temperature(level, limits)
    elif condition.quantity == "current" and level > largest_a * ROUNDING:
        raise ProfileError(
            f"ends on {level:g} A, but at most {largest_a:g} A can flow.\n"
            'Lower that level. A temperature is written "°C" or "degC".'
        )


def _check_step(step: Step, limits: Limits) -> None:
    for limit_v in (step.floor_v, step.ceiling_v):
        if limit_v is not None:
            _check_voltage(limit_v, limits)
    if step.chamber_c is not None:
        if not limits.has_chamber:
            raise ProfileError(
                "needs a chamber, and this bench has none.\n"
                "Add a [chamber] table to the bench file, or remove the line."
            )
        _check_temperature(step.chamber_c, limits)
    if step.waveform is not None:
        for peak in {float(step.waveform.played.min()), float(step.waveform.played.max())} - {0}:
            _check_drive(step, abs(peak), RISING if peak > 0 else FALLING, limits)
    elif step.amount is not None and step.mode == "voltage":
        _check_voltage(step.amount.value, limits)
        wider = limits.charge_current_max_a - limits.discharge_current_max_a or RISING
        if step.current_limit is not None:
            _check_current(step.current_limit.resolved(limits), wider, limits)
        elif step.sweep_v_per_s:
            _check_current(step.sweep_v_per_s / limits.volts_per_coulomb, wider, limits)
    elif step.amount is not None:
        _check_drive(step, abs(step.amount.resolved(limits)), step.direction, limits)


def _check_drive(step: Step, size: float, direction: int, limits: Limits) -> None:
    last_v = step.last_voltage_v(direction)
    highest_v = last_v if last_v and direction == RISING else limits.voltage_max_v
    if step.mode == "current":
        _check_current(size, direction, limits)
        power_w = size * highest_v
    elif step.mode == "power":
        # Only what is sure to be reached: where a step starts is not known yet.
        at_v = last_v if last_v and step.waveform is None else limits.voltage_max_v
        _check_current(size / at_v, direction, limits, at_v=at_v)
        power_w = size
    else:
        _check_current(highest_v / size, direction, limits, at_v=highest_v)
        power_w = highest_v**2 / size
    if power_w > limits.power_max_w(direction) * ROUNDING:
        raise ProfileError(
            f"can reach {power_w:.4g} W, above the limit of {limits.power_max_w(direction):g} W.\n"
            f"Lower the {step.mode if step.mode != 'resistance' else 'current'}, "
            f"or raise {_source(limits, f'{_side(direction)}_power_max_w')}."
        )


def _check_current(
    size_a: float, direction: float, limits: Limits, *, at_v: float | None = None
) -> None:
    limit_a, side = limits.current_max_a(direction), _side(direction)
    if limit_a == 0:
        role, source = "supply" if direction > 0 else "load", f"{side}_current_max_a"
        if f"no [{role}]" in limits.sources.get(source, f"no [{role}]"):
            cause = f"which this bench cannot do.\nAdd a [{role}] to the bench file"
        else:
            cause = f"which {limits.sources[source]} forbids: it is 0.\nRaise that"
        raise ProfileError(f"{side}s the cell, {cause}, or remove the line.")
    if size_a > limit_a * ROUNDING:
        where = "" if at_v is None else f" at {at_v:g} V"
        raise ProfileError(
            f"needs {size_a:.5g} A{where}, above the {side} limit of {limit_a:g} A.\n"
            f"Lower the current, or raise {_source(limits, f'{side}_current_max_a')}."
        )


def _check_voltage(level_v: float, limits: Limits) -> None:
    if level_v > limits.voltage_max_v * ROUNDING:
        raise ProfileError(
            f"goes to {level_v:g} V, above the limit of {limits.voltage_max_v:g} V.\n"
            f"Lower the voltage, or raise {_source(limits, 'voltage_max_v')}."
        )
    if level_v < limits.voltage_min_v / ROUNDING:
        raise ProfileError(
            f"goes to {level_v:g} V, below the limit of {limits.voltage_min_v:g} V.\n"
            f"Raise the voltage, or lower {_source(limits, 'voltage_min_v')}."
        )


def _check_cell_voltage(level_v: float, limits: Limits) -> None:
    if not limits.has_cell_voltages:
        raise ProfileError(
            "ends on a cell's voltage, which this bench does not read.\nAdd cells or taps to "
            "[daq], cell_voltages to [bms] or [simulation.cells], or remove that condition."
        )
    low_v, high_v = limits.cell_window_v
    if not low_v / ROUNDING <= level_v <= high_v * ROUNDING:
        field = "cell_voltage_max_v" if level_v > high_v else "cell_voltage_min_v"
        raise ProfileError(
            f"takes a cell to {level_v:g} V, outside its limits of {low_v:g} to {high_v:g} V.\n"
            f"Give one cell's voltage, or change {_source(limits, field)}."
        )


def _check_temperature(level_c: float, limits: Limits) -> None:
    if level_c > limits.temperature_max_c:
        raise ProfileError(
            f"goes to {level_c:g} °C, above the limit of {limits.temperature_max_c:g} °C.\n"
            f"Lower the temperature, or raise {_source(limits, 'temperature_max_c')}."
        )
    if level_c < limits.temperature_min_c:
        raise ProfileError(
            f"goes to {level_c:g} °C, below the limit of {limits.temperature_min_c:g} °C.\n"
            f"Raise the temperature, or lower {_source(limits, 'temperature_min_c')}"
            + (_KEEP_CHARGING_WARM if math.isfinite(limits.usual_charge_c[0]) else ".")
        )
