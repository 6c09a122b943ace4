"""What each fault does to the simulated bench, and what clearing it undoes."""

from instruments.daq.samples import Signal
from instruments.power.config import Role
from instruments.simulation.cell import records as rec
from instruments.simulation.faults import (
    CHANNEL_FAULTS,
    STRING_FAULTS,
    TAP_FAULTS,
    UNIT_FAULTS,
    Fault,
)
from instruments.simulation.rig import Rig
from instruments.simulation.unit import SimulatedUnit

EXCURSION = 0.05
LOOSE_DROP = 0.1  # of the highest voltage, at the rated current
SHORT_CURRENT = 0.1  # of the rated current, at the highest voltage


def begin(
    rig: Rig, fault: Fault, role: Role | None, signal: Signal, size: float | None, row: int = 0
) -> None:
    size = _default_size(rig, fault) if size is None else size
    if fault in STRING_FAULTS:
        _disturb_member(rig, fault, row, size)
    elif fault in CHANNEL_FAULTS:
        rig.sensors.begin(fault, signal, size)
    elif fault in UNIT_FAULTS:
        units = list(rig.units.values())
        active = next((unit for unit in units if unit.conducting), units[0])
        _disturb_unit(rig, rig.units[role] if role else active, fault, size)
    else:
        rig.faults.add(fault)
        _disturb_cell(rig, fault, size)
    rig.changed_s = rig.time_s
    rig.commit_all()


def end(rig: Rig, fault: Fault) -> None:
    cell = rig.plant.cell
    rig.faults.discard(fault)
    rig.sensors.end(fault)
    for unit in rig.units.values():
        unit.faults.discard(fault)
        if fault == Fault.AMMETER_GAIN:
            unit.ammeter_gain = 1.0
    if fault in (Fault.OVER_VOLTAGE, Fault.UNDER_VOLTAGE):
        _shift_terminals(rig, -cell["fault_v"])
    elif fault == Fault.OVER_TEMPERATURE:
        cell["heating_k_per_s"] = 0.0
    elif fault == Fault.SOFT_SHORT:
        cell["short_siemens"] = 0.0
    elif fault == Fault.LOOSE_CONTACT:
        cell["contact_ohm"] = 0.0
    elif fault == Fault.HIGH_CELL:
        rig.plant.members["fault_v"] = 0.0
    elif fault == Fault.HOT_CELL:
        rig.plant.own_heating_k_per_s[:] = 0.0
    elif rig.taps:
        rig.taps.faults = {row: each for row, each in rig.taps.faults.items() if each[0] != fault}
    rig.changed_s = rig.time_s
    rig.commit_all()


def _default_size(rig: Rig, fault: Fault) -> float:
    rated_ohm = rig.parameters.voltage_max_v / rig.parameters.current_max_a
    return {
        Fault.OVER_TEMPERATURE: 25.0,
        Fault.HOT_CELL: 25.0,
        Fault.SOFT_SHORT: rated_ohm / SHORT_CURRENT,
        Fault.LOOSE_CONTACT: LOOSE_DROP * rated_ohm,
        Fault.WEAK_CELL: 0.5,
        Fault.CHANNEL_GAIN: 0.5,
        Fault.AMMETER_GAIN: 0.5,
        Fault.VOLTAGE_KNOB: 1.5,
        Fault.CURRENT_KNOB: 1.5,
    }.get(fault, 0.0)


def _disturb_unit(rig: Rig, unit: SimulatedUnit, fault: Fault, size: float) -> None:
    if fault == Fault.OWN_TRIP:
        rig.trip(unit, rec.OVER_TEMPERATURE)
    elif fault == Fault.ERROR_QUEUE:
        unit.errors.append('-310,"System error"')
    elif fault == Fault.OUTPUT_BUTTON:
        unit.turn("on", not unit.panel.on)
    elif fault == Fault.VOLTAGE_KNOB:
        unit.turn("ceiling_v", min(unit.panel.ceiling_v * size, unit.voltage_max_v))
    elif fault == Fault.CURRENT_KNOB:
        unit.turn("current_a", min(unit.panel.current_a * size, unit.current_max_a))
    elif fault == Fault.AMMETER_GAIN:
        unit.ammeter_gain = size
    elif fault != Fault.DROPPED_CONNECTION:
        unit.faults.add(fault)
    unit.drops += fault in (Fault.DROPPED_CONNECTION, Fault.LINK_DOWN)


def _disturb_cell(rig: Rig, fault: Fault, size: float) -> None:
    low_v, high_v = rig.parameters.voltage_min_v, rig.parameters.voltage_max_v
    cell = rig.plant.cell
    # The excursion must hold both with the current flowing and once it has stopped.
    levels_v = cell["terminal_v"], cell["terminal_v"] - cell["main_ohm"] * cell["current_a"]
    if fault == Fault.OVER_VOLTAGE:
        _shift_terminals(rig, high_v * (1 + EXCURSION) - min(levels_v))
    elif fault == Fault.UNDER_VOLTAGE:
        _shift_terminals(rig, low_v - high_v * EXCURSION - max(levels_v))
    elif fault == Fault.OVER_TEMPERATURE:
        cell["heating_k_per_s"] = size
    elif fault == Fault.SOFT_SHORT:
        cell["short_siemens"] = 1 / size
    elif fault == Fault.LOOSE_CONTACT:
        cell["contact_ohm"] = size


def _disturb_member(rig: Rig, fault: Fault, row: int, size: float) -> None:
    members = rig.plant.members
    if fault in TAP_FAULTS and rig.taps:
        rig.taps.faults[row] = fault, size
    elif fault == Fault.WEAK_CELL:
        members[row]["capacity_scale"] *= size
    elif fault == Fault.HOT_CELL:
        rig.plant.own_heating_k_per_s[row] = size
    elif fault == Fault.HIGH_CELL:
        cell = members[row]
        at_rest_v = cell["terminal_v"] - cell["source_ohm"] * rig.plant.cell["current_a"]
        jump_v = rig.parameters.voltage_max_v * (1 + EXCURSION) - min(cell["terminal_v"], at_rest_v)
        members["fault_v"] = -jump_v / max(len(members) - 1, 1)
        cell["fault_v"] = jump_v


def _shift_terminals(rig: Rig, volts: float) -> None:
    rig.plant.cell["fault_v"] += volts
    rig.plant.cell["terminal_v"] += volts
