"""The simulated bench's physics in time: the plant, and the units that drive it."""

import functools
import heapq
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from instruments.clock import current_clock
from instruments.daq.samples import Floats
from instruments.power.config import Role
from instruments.simulation.cell import records as rec
from instruments.simulation.cell.parameters import PlantParameters
from instruments.simulation.config import SimulationConfig
from instruments.simulation.faults import Fault
from instruments.simulation.meters import Meters
from instruments.simulation.plant import Plant
from instruments.simulation.sensors import Sensors
from instruments.simulation.series_string import CellSensors
from instruments.simulation.unit import Drive, SimulatedUnit

OVERRATING = 1.25  # The units' ratings over the cell's.
HISTORY_LENGTH = 100_000
MAX_BLOCK = 1 << 18
OPEN_CIRCUITS = frozenset({Fault.OPEN_POWER_LEAD, Fault.OPEN_CONTACT})


class Switching(NamedTuple):
    """An output changed. `wall_s` is `time.time()`."""

    time_s: float
    wall_s: float
    role: Role
    on: bool


class Rig:
    """Time moves in whole samples. Hold `lock` round every use.

    If `virtual`, it moves only through `advance`. Otherwise it follows the clock.
    """

    def __init__(
        self,
        parameters: PlantParameters,
        config: SimulationConfig,
        charge_fraction: float,
        roles: Sequence[Role],
        *,
        virtual: bool,
    ) -> None:
        self.lock = threading.RLock()
        self.parameters, self.config, self.virtual = parameters, config, virtual
        self.plant = Plant(parameters, config, charge_fraction, len(roles))
        self.sensors = Sensors(parameters, config)
        self.taps = CellSensors(parameters, config) if config.cells and config.cells.taps else None
        volts, amps = OVERRATING * parameters.voltage_max_v, parameters.current_max_a
        ratings_a = {"supply": config.supply_rating_a, "load": config.load_rating_a}
        self.units = {
            role: SimulatedUnit(
                role, index, volts + 2 * config.diode_drop_v,
                ratings_a.get(role) or OVERRATING * amps, amps, config,
            )
            for index, role in enumerate(roles)
        }  # fmt: skip
        self.unit_meters = {
            role: Meters(unit, config, functools.partial(self.at_meters, unit))
            for role, unit in self.units.items()
        }
        self.faults: set[Fault] = set()
        self.changed_s = -math.inf
        """When a fault last began or ended."""
        self.history: deque[Switching] = deque(maxlen=HISTORY_LENGTH)
        self.were_both_on = False
        self.observers: list[Callable[[Floats], None]] = []
        """They get the true samples; `listeners` get them as the DAQ reads them."""
        self.listeners: list[Callable[[Floats], None]] = []
        self.samples = 0
        self._agenda: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._commanded: dict[Role, Drive] = {}
        self._clock = current_clock()
        self._origin = self._clock()

    @property
    def time_s(self) -> float:
        return self.samples / self.config.rate_hz

    @property
    def now_s(self) -> float:
        """As `time_s`, but also between two samples."""
        return self.time_s if self.virtual else self._clock() - self._origin

    def wait_s(self, count: int) -> float:
        """How long the clock needs for this many more samples."""
        return max(0.0, (self.samples + count) / self.config.rate_hz - self.now_s)

    def catch_up(self) -> None:
        """Bring the plant up to the clock, and trip the watchdogs that have run out."""
        self.advance(int(self.now_s * self.config.rate_hz + 1e-6) - self.samples)
        for unit in self.units.values():
            if unit.timed_out and not unit.tripped:
                self.trip(unit, rec.WATCHDOG)

    def advance(self, count: int) -> None:
        end, rate_hz = self.samples + count, self.config.rate_hz
        for meters in self.unit_meters.values() if self.config.meter_refresh_s and count else ():
            refresh_s = meters.last_refresh_s((end + 0.5 - 1e-6) / rate_hz)
            if round(refresh_s * rate_hz) > self.samples:
                self.schedule(refresh_s, meters.refresh)
        while self.samples < end:
            stop = min(end, self._agenda[0][0]) if self._agenda else end
            samples = self.plant.advance(
                min(stop - self.samples, MAX_BLOCK // self.parameters.series)
            )
            self.samples += samples.shape[1]
            for observer in self.observers:
                observer(samples)
            if self.listeners:
                samples = self._sensed(samples)
            for listener in self.listeners:
                listener(samples)
            for unit, bits in zip(
                self.units.values(), self.plant.outputs["tripped"].tolist(), strict=True
            ):
                if bits:
                    self.trip(unit, bits)
            while self._agenda and self._agenda[0][0] <= self.samples:
                heapq.heappop(self._agenda)[-1]()

    def schedule(self, time_s: float, action: Callable[[], None]) -> None:
        """Act between the two samples that are nearest to a time; at once if that has passed."""
        sample = round(time_s * self.config.rate_hz)
        if sample <= self.samples:
            action()
        else:
            heapq.heappush(self._agenda, (sample, next(self._order), action))

    def commit(self, unit: SimulatedUnit) -> None:
        """Put a command's change of the panel in force, once the unit gets to that command."""
        panel = replace(unit.panel)
        unit.last_setting_s = done_s = max(unit.busy_until_s, self.now_s)

        def carry_out() -> None:
            unit.in_force = panel
            self._drive(unit, done_s + self.config.latency_s)

        self.schedule(done_s if self.config.command_s else 0.0, carry_out)

    def commit_all(self) -> None:
        for unit in self.units.values():
            self._drive(unit, self.time_s + self.config.latency_s)

    def trip(self, unit: SimulatedUnit, bits: int) -> None:
        unit.tripped |= bits
        self._drive(unit, 0.0)

    def at_meters(self, unit: SimulatedUnit) -> tuple[float, float]:
        """The true voltage and current at a unit's own meters."""
        cell, on = self.plant.cell, self.plant.drives[unit.index]["on"]
        current_a = float(self.plant.outputs[unit.index]["current_a"]) if on else 0.0
        local = not self.config.remote_sense
        if Fault.OPEN_CONTACT in self.faults or (local and Fault.OPEN_POWER_LEAD in self.faults):
            voltage_v = self._open_circuit_v
        else:
            voltage_v = cell["terminal_v"] + cell["contact_ohm"] * cell["current_a"]
        voltage_v += cell["unsensed_ohm"] * current_a + unit.diode_v * (local and current_a > 0)
        return float(-voltage_v if Fault.REVERSED_CELL in self.faults else voltage_v), current_a

    @property
    def _open_circuit_v(self) -> float:
        """On the instruments' side of a break: a supply's voltage limit, or nothing."""
        sources = [self.plant.drives[u.index] for u in self.units.values() if u.role != "load"]
        return max((float(drive["ceiling_v"]) for drive in sources if drive["on"]), default=0.0)

    def _sensed(self, samples: Floats) -> Floats:
        cell, voltage_v = self.plant.cell, samples[rec.VOLTAGE]
        if Fault.OPEN_SENSE_LEAD in self.faults:
            voltage_v[:] = 0.0
        elif Fault.OPEN_CONTACT in self.faults:
            voltage_v[:] = self._open_circuit_v
        elif Fault.REVERSED_CELL in self.faults:
            voltage_v *= -1
        elif Fault.LOOSE_CONTACT in self.faults:
            voltage_v += cell["contact_ohm"] * samples[rec.CURRENT]
        if Fault.DETACHED_THERMOCOUPLE in self.faults:
            samples[rec.TEMPERATURE] = cell["ambient_c"]
        self.sensors.measure(samples[: rec.CHARGE])
        of_string, of_cells = samples[: rec.FIRST_CELL], samples[rec.FIRST_CELL :]
        if self.taps is None:
            return of_string
        return np.vstack([of_string, self.taps.measure(of_cells, self.samples)])

    def _drive(self, unit: SimulatedUnit, at_s: float) -> None:
        """The power stage follows at `at_s`, or at once if that is 0."""
        drive = unit.drive()
        if drive.on != unit.conducting:
            unit.conducting = drive.on
            self.history.append(Switching(self.time_s, time.time(), unit.role, drive.on))
            self.were_both_on |= sum(each.conducting for each in self.units.values()) > 1
        if self.faults & OPEN_CIRCUITS:
            drive = drive._replace(target_a=0.0)
        if not at_s or drive != self._commanded.get(unit.role):
            self._commanded[unit.role] = drive
            self.schedule(at_s, lambda: self._apply(unit, drive))

    def _apply(self, unit: SimulatedUnit, drive: Drive) -> None:
        if unit.tripped:  # Neither may a delayed command undo a trip, nor a stuck unit repeat it.
            drive = drive._replace(
                on=unit.conducting,
                trip_high_v=math.inf,
                trip_low_v=-math.inf,
                trip_charge_a=math.inf,
                trip_discharge_a=math.inf,
            )
        self.plant.drives[unit.index] = drive
