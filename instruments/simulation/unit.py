"""The front panel of a simulated supply, load or bidirectional unit."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from instruments.power.config import Role
from instruments.simulation.config import SimulationConfig
from instruments.simulation.faults import Fault

RUNAWAY = 1.5  # Times the cell's rated current.
ERROR_QUEUE_DEPTH = 16


class Drive(NamedTuple):
    """What the power stage does, in the order of the kernel's record."""

    target_a: float
    ceiling_v: float
    floor_v: float
    trip_high_v: float
    trip_low_v: float
    trip_charge_a: float
    trip_discharge_a: float
    on: bool


@dataclass
class Panel:
    """The settings, as after *RST."""

    on: bool = False
    current_a: float = 0.0
    ceiling_v: float = 0.0
    floor_v: float = 0.0
    trip_high_v: float = math.inf
    trip_low_v: float = 0.0
    trip_charge_a: float = math.inf
    trip_discharge_a: float = math.inf
    watchdog_s: float = 60.0
    watchdog_armed: bool = False


@dataclass(eq=False)
class SimulatedUnit:
    role: Role
    index: int
    voltage_max_v: float
    current_max_a: float
    cell_current_max_a: float
    config: SimulationConfig
    panel: Panel = field(default_factory=Panel)
    """As programmed, and as queries see it."""
    in_force: Panel = field(default_factory=Panel)
    """As far as the unit has got with its commands."""
    busy_until_s: float = 0.0
    last_setting_s: float = 0.0
    conducting: bool = False
    tripped: int = 0
    drops: int = 0
    """Counts the times that its connections were cut."""
    ammeter_gain: float = 1.0
    errors: deque[str] = field(default_factory=lambda: deque(maxlen=ERROR_QUEUE_DEPTH))
    faults: set[Fault] = field(default_factory=set)
    last_heard: float = field(default_factory=time.monotonic)

    @property
    def reports_on(self) -> bool:
        """A trip latches the output off but keeps the switch, so clearing it restores both."""
        stuck = Fault.STUCK_ON in self.faults and self.conducting
        return stuck or (self.panel.on and not self.tripped)

    @property
    def timed_out(self) -> bool:
        """Whether its watchdog has run out."""
        silence_s = time.monotonic() - self.last_heard
        return self.panel.watchdog_armed and silence_s > self.panel.watchdog_s

    @property
    def diode_v(self) -> float:
        return self.config.diode_drop_v if self.role == "supply" else 0.0

    def take(self, fault: Fault) -> bool:
        """Whether a one-time fault is due. This clears it."""
        due = fault in self.faults
        self.faults.discard(fault)
        return due

    def turn(self, setting: str, value: float) -> None:
        """Change a setting by hand."""
        for panel in (self.panel, self.in_force):
            setattr(panel, setting, value)

    def drive(self) -> Drive:
        panel, config = self.in_force, self.config
        size_a = rounded(abs(panel.current_a), config.setpoint_resolution_a)
        size_a = max(size_a + config.setpoint_offset_a, 0.0) if size_a else 0.0
        ceiling_v = (
            rounded(panel.ceiling_v, config.setpoint_resolution_v) + config.setpoint_offset_v
        )
        # The diode is outside the supply's loop unless it senses remotely, and its OVP's also
        # if that looks at the terminals.
        local = not config.remote_sense
        ovp_drop_v = self.diode_v * (local or config.ovp_at_terminals)
        ovp_offset_v = 0.0 if self.role == "load" else config.ovp_offset_v
        held_on = self.conducting and bool(self.faults & {Fault.STUCK_ON, Fault.WELDED})
        drive = Drive(
            target_a=-size_a if self.role == "load" else math.copysign(size_a, panel.current_a),
            ceiling_v=ceiling_v - self.diode_v * local,
            floor_v=panel.floor_v,
            trip_high_v=panel.trip_high_v + ovp_offset_v - ovp_drop_v,
            trip_low_v=panel.trip_low_v,
            trip_charge_a=panel.trip_charge_a,
            trip_discharge_a=panel.trip_discharge_a,
            on=held_on or (panel.on and not self.tripped),
        )
        return self._faulty(drive) if self.faults else drive

    def _faulty(self, drive: Drive) -> Drive:
        if Fault.WRONG_CURRENT in self.faults:
            drive = drive._replace(target_a=drive.target_a / 2)
        if Fault.OVER_CURRENT in self.faults:
            drive = drive._replace(
                target_a=math.copysign(RUNAWAY * self.cell_current_max_a, drive.target_a),
                trip_charge_a=math.inf,
                trip_discharge_a=math.inf,
            )
        if self.faults & {Fault.OVER_CURRENT, Fault.RUNAWAY_VOLTAGE}:
            drive = drive._replace(
                ceiling_v=math.inf, floor_v=0.0, trip_high_v=math.inf, trip_low_v=-math.inf
            )
        return drive


def rounded(value: float, step: float) -> float:
    return round(value / step) * step + 0.0 if step else value
