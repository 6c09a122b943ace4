"""The simulated bench's public API."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self, get_args

from instruments.bms.link import BmsSetup
from instruments.chamber.config import ChamberConfig
from instruments.clock import is_virtual
from instruments.daq.config import DaqConfig
from instruments.daq.samples import Floats, Signal
from instruments.daq.simulated import SimulatedDaq
from instruments.errors import ConfigError
from instruments.links.link import Link
from instruments.power.config import Role, UnitConfig
from instruments.power.unit import PowerUnit, Trace
from instruments.simulation import injection
from instruments.simulation.acquisition import DaqSession, LocalSource, OwnMeters
from instruments.simulation.bms import BmsFault, SimulatedBms, SlcanSession
from instruments.simulation.cell.parameters import PlantParameters
from instruments.simulation.chamber import ChamberSession, SimulatedChamber
from instruments.simulation.config import SimulationConfig
from instruments.simulation.faults import STRING_FAULTS, TAP_FAULTS, Fault
from instruments.simulation.meters import data_sheet
from instruments.simulation.rig import Rig, Switching
from instruments.simulation.scpi import Interpreter
from instruments.simulation.server import HOST, Server, Service
from instruments.simulation.unit_session import UnitSession
from instruments.simulation.virtual_link import VirtualLink

# After a fault, ticks keep their real length for this long, and then grow by this share.
_REAL_TICKS_S, _TICK_GROWTH = 3.0, 0.1


class SimulatedBench:
    """Serves its instruments on loopback from entering the `with` block to leaving it.

    On the virtual clock, time moves only when a DAQ is read, and by as much as is read. A watchdog
    always counts real seconds, since it is there to notice a controller that has stopped.
    """

    def __init__(
        self,
        plant: PlantParameters,
        config: SimulationConfig | None = None,
        *,
        initial_charge_fraction: float = 0.5,
        clock: Literal["virtual", "real"] = "virtual",
        roles: Sequence[Role] = ("supply", "load"),
        chamber: bool = False,
    ) -> None:
        _check_choice("clock", clock, ("virtual", "real"))
        if not roles:
            raise ConfigError("The simulated bench has no power unit. Give it one or more roles.")
        for role in roles:
            _check_choice("role", role, get_args(Role))
        self.config = config or SimulationConfig()
        self._rig = Rig(
            plant,
            self.config,
            initial_charge_fraction,
            list(dict.fromkeys(roles)),
            virtual=clock == "virtual",
        )
        self._chamber = SimulatedChamber(self._rig) if chamber else None
        self._bms: SimulatedBms | None = None
        self._services: dict[str, Service] = {}
        self._sessions: dict[Role, Callable[[], UnitSession]] = {}
        self._fault_times_s: list[float] = []
        self.resources: dict[str, str] = {}
        """The VISA resource of each power unit, by its role."""

    def __enter__(self) -> Self:
        rig = self._rig
        self._server = server = Server(rig.lock, rig.catch_up)
        for role, unit in rig.units.items():
            session = functools.partial(UnitSession, rig, unit, Interpreter(rig, unit))
            self._sessions[role] = session
            self._services[role] = server.listen(session, single_client=self.config.single_client)
        self._services["daq"] = server.listen(functools.partial(DaqSession, rig))
        if self._chamber:
            session_of_chamber = functools.partial(ChamberSession, self._chamber)
            self._services["chamber"] = server.listen(session_of_chamber)
        self.resources = {role: self._services[role].resource for role in rig.units}
        server.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.stop()

    @property
    def truth(self) -> dict[str, float]:
        """The true charge and energy fractions of the cell settled at its lowest voltage."""
        return dict(self._rig.plant.truth)

    @property
    def time_s(self) -> float:
        return self._rig.time_s

    @property
    def cell_voltages_v(self) -> list[float]:
        """The true voltage of each cell in series, from the negative end."""
        with self._rig.lock:
            self._rig.catch_up()
            return list(map(float, self._rig.plant.cell_voltages_v(self._rig.parameters.series)))

    @property
    def outputs(self) -> dict[Role, bool]:
        """Which outputs are really on, whatever the units report."""
        with self._rig.lock:
            return {role: unit.conducting for role, unit in self._rig.units.items()}

    @property
    def history(self) -> list[Switching]:
        """The latest 100,000 changes of `outputs`, oldest first."""
        with self._rig.lock:
            return list(self._rig.history)

    @property
    def were_both_on(self) -> bool:
        return self._rig.were_both_on

    @property
    def chamber_running(self) -> bool:
        return self._chamber is not None and self._chamber.running

    def unit_config(self, role: Role, **changes: Any) -> UnitConfig:
        """The bench-file table that points at one of the units."""
        unit = self._rig.units[role]
        table = {
            "driver": "generic",
            "resource": self.resources[role],
            "voltage_max_v": unit.voltage_max_v,
            "current_max_a": unit.current_max_a,
            "power_max_w": unit.voltage_max_v * unit.current_max_a,
            "watchdog_s": self.config.watchdog_s,
            "diode_drop_v": unit.diode_v or None,
            "accuracy": data_sheet(unit),
        }
        if self.config.remote_sense and (self.config.ovp_at_terminals or unit.diode_v):
            table["remote_sense"] = True
        return UnitConfig.model_validate(table | changes)

    def power_unit(self, role: Role, *, trace: Trace | None = None, **changes: Any) -> PowerUnit:
        """A driver for one of the units, which also works inside a `VirtualLoop`."""
        link = functools.partial(VirtualLink, self._sessions[role]) if is_virtual() else Link
        return PowerUnit(role, self.unit_config(role, **changes), trace=trace, link=link)

    def own_meters(self, units: Sequence[PowerUnit]) -> OwnMeters:
        """The units' own meters in place of the DAQ, not yet started."""
        return OwnMeters(self._rig, units)

    def add_bms(self, setup: BmsSetup, cells: int, soc_definition: str) -> SimulatedBms:
        with self._rig.lock:
            self._bms = SimulatedBms(self._rig, setup, cells, soc_definition)
        return self._bms

    def serve_bms(self, bms: SimulatedBms) -> str:
        """The channel at which python-can's slcan interface reaches it."""
        with self._rig.lock:
            service = self._server.listen(functools.partial(SlcanSession, bms))
        return f"socket://{HOST}:{service.listener.getsockname()[1]}"

    def inject_bms(self, fault: BmsFault | str, *, at_s: float = 0.0) -> None:
        """As `inject`, for the simulated BMS."""
        _check_choice("BMS fault", fault, list(BmsFault) if self._bms else [])
        assert self._bms
        with self._rig.lock:
            self._rig.catch_up()
            self._schedule(at_s, functools.partial(self._bms.begin, BmsFault(fault)))

    def observe(self, observer: Callable[[Floats], None]) -> None:
        """Show it every true sample: rows of voltage, current, temperature, charge and energy,
        and in a string of unequal cells each one's voltage and then each one's temperature."""
        with self._rig.lock:
            self._rig.observers.append(observer)

    def feed_watchdogs(self) -> None:
        """For real seconds in which the virtual clock stands still, and no unit can be polled."""
        for unit in self._rig.units.values():
            unit.last_heard = time.monotonic()

    @property
    def has_been_disturbed(self) -> bool:
        return self._rig.changed_s > -math.inf

    def calm_s(self) -> float:
        """How long a virtual tick may be, so that a fault is met as promptly as in real time."""
        now_s = self._rig.now_s
        ahead_s = (time_s - now_s for time_s in self._fault_times_s if time_s >= self.time_s)
        return min([(now_s - self._rig.changed_s - _REAL_TICKS_S) * _TICK_GROWTH, *ahead_s])

    def daq_config(self) -> DaqConfig:
        """The table by which another process reaches the DAQ."""
        table: dict[str, object] = {"driver": "sim", "resource": self._services["daq"].resource}
        if taps := self._rig.taps:
            table |= {"cells": taps.series, "temperatures": taps.series}
        return DaqConfig.model_validate(table | {"rate_hz": self.config.rate_hz})

    def chamber_config(self, **changes: Any) -> ChamberConfig:
        return ChamberConfig.model_validate(
            {"resource": self._services["chamber"].resource} | changes
        )

    def daq(self, *, timeout_s: float = 1.0) -> SimulatedDaq:
        """A DAQ in this process, not yet started."""
        return SimulatedDaq(LocalSource(self._rig), timeout_s)

    def inject(
        self,
        fault: Fault | str,
        *,
        at_s: float = 0.0,
        role: Role | None = None,
        signal: Signal = "voltage_v",
        size: float | None = None,
        duration_s: float | None = None,
        cell: int = 1,
    ) -> None:
        """Start a fault when `time_s` reaches `at_s`, or now if it has.

        A unit's fault goes to `role`, or else the unit that is on by then, or else the first.
        `Fault` says which faults take a `size` or a `cell`. After `duration_s` it clears itself.
        """
        _check_choice("fault", fault, list(Fault))
        _check_choice("signal", signal, get_args(Signal))
        if role is not None:
            _check_choice("role", role, list(self._rig.units))
        if fault in (Fault.SOFT_SHORT, Fault.WEAK_CELL) and size is not None and not size > 0:
            raise ConfigError(f'The fault "{fault}" needs a size above zero, not {size:g}.')
        rig = self._rig
        if fault in STRING_FAULTS and not (
            1 <= cell <= len(rig.plant.members) and (rig.taps or fault not in TAP_FAULTS)
        ):
            raise ConfigError(
                f'The simulated bench has no cell {cell} for "{fault}". '
                "Give series in the cell file, and add [simulation.cells]."
            )

        def begin() -> None:
            drops = {name: unit.drops for name, unit in rig.units.items()}
            injection.begin(rig, Fault(fault), role, signal, size, cell - 1)
            for name, unit in rig.units.items():
                if unit.drops != drops[name] and name in self._services:
                    self._services[name].drop_clients()
            if duration_s is not None:
                self._schedule(rig.time_s + duration_s, lambda: injection.end(rig, Fault(fault)))

        with rig.lock:
            rig.catch_up()
            self._schedule(at_s, begin)

    def clear(self, fault: Fault | str) -> None:
        """End a fault."""
        _check_choice("fault", fault, list(Fault))
        with self._rig.lock:
            self._rig.catch_up()
            injection.end(self._rig, Fault(fault))

    def _schedule(self, time_s: float, change: Callable[[], None]) -> None:
        self._fault_times_s.append(time_s)
        self._rig.schedule(time_s, change)


def _check_choice(what: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise ConfigError(
            f'The simulated bench has no {what} "{given}". Choose from {", ".join(choices)}.'
        )
