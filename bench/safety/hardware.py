"""The connections to one bench, real or simulated, for as long as it is locked."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import cached_property

from bench.config.benches import Bench
from bench.config.simulator import simulator_for
from bench.safety.bms import Bms
from bench.safety.locks import locked
from bench.safety.series_string import SeriesString, with_cells
from bench.safety.sharing.chamber import SharedChamber
from bench.safety.sharing.outputs import claimed, keep_if_single_client, unit_of
from estimators import Cell
from instruments import Chamber, Daq, PowerUnit, Role, open_daq
from instruments.clock import is_virtual
from instruments.power.unit import Trace
from instruments.simulation import SimulatedBench

LOCK_WAIT_S = 0.3  # A guardian takes the lock for a moment, to see whether it is free.


@dataclass(frozen=True)
class Hardware:
    units: dict[Role, PowerUnit]
    daq: Daq
    chamber: Chamber | None
    identities: dict[str, str]
    simulator: SimulatedBench | None
    """If it runs in this process."""
    virtual: bool
    bms: Bms | None = None

    @property
    def truth(self) -> dict[str, float] | None:
        return getattr(self.daq, "truth", None)

    @property
    def simulated(self) -> bool:
        names = (self.identities[role] for role in self.units)
        return bool(self.truth) or all(name.startswith("cellbench,simulated") for name in names)

    @cached_property
    def polled(self) -> bool:
        """Whether the samples come from meters that are asked one at a time."""
        return hasattr(self.daq, "refresh_s")

    @property
    def refresh_s(self) -> float:
        """The longest time for which the samples repeat a reading."""
        return getattr(self.daq, "refresh_s", 0.0)

    @cached_property
    def voltmeter(self) -> PowerUnit | None:
        """The unit whose own meter gives the voltage samples."""
        return getattr(self.daq, "voltmeter", None)

    @cached_property
    def own_ammeters(self) -> bool:
        return getattr(self.daq, "own_ammeters", False)

    @property
    def source_meter(self) -> PowerUnit | None:
        """A unit that sees the cell only while it is on, and so rests at zero current."""
        return self.voltmeter if self.voltmeter and not self.voltmeter.measures_when_off else None

    @cached_property
    def string(self) -> SeriesString | None:
        """If a series string's cells or temperatures are read."""
        return self.daq if isinstance(self.daq, SeriesString) else None

    @property
    def chamber_held_at_c(self) -> float | None:
        """By another run, if this one sets no temperature."""
        return self.chamber.held_at_c if isinstance(self.chamber, SharedChamber) else None

    @cached_property
    def supply(self) -> PowerUnit | None:
        return self.units.get("supply") or self.units.get("bidirectional")

    @property
    def query_s(self) -> float:
        """How long the slowest unit takes to answer."""
        return max(unit.command_s for unit in self.units.values())

    def samples_in(self, tick_s: float) -> int:
        return max(round(tick_s * self.daq.rate_hz), 1)


@asynccontextmanager
async def connected(
    bench: Bench, cell: Cell, *, trace: Trace | None = None, chamber_c: Collection[float] = ()
) -> AsyncIterator[Hardware]:
    """Lock the bench, identify each instrument and start sampling. Nothing is switched.

    `chamber_c` are the temperatures that the chamber will be set to.
    """
    async with AsyncExitStack() as stack:
        stack.enter_context(locked(bench.resources, wait_s=LOCK_WAIT_S))
        stack.enter_context(claimed(bench.wirings if bench.resources else ()))
        chamber_config, simulator = bench.file.chamber, None
        units = {w.role: unit_of(w, trace) for w in bench.wirings}
        if settings := bench.file.simulation:
            simulator = stack.enter_context(simulator_for(bench, cell))
            units = {role: simulator.power_unit(role, trace=trace) for role in settings.roles}
            chamber_config = simulator.chamber_config() if settings.chamber else None
        for unit in units.values():
            stack.push_async_callback(unit.close)
        identities: dict[str, str] = dict(zip(units, await _identify(units), strict=True))
        for unit in units.values():
            await keep_if_single_client(unit, stack)
        chamber = None
        if chamber_config:
            chamber = (Chamber if simulator else SharedChamber)(chamber_config)
            stack.push_async_callback(chamber.close)
            if isinstance(chamber, SharedChamber):
                await chamber.join(chamber_c)
            await chamber.open()
            identities["chamber"] = chamber.identity
        daq: Daq
        if simulator and settings:
            daq = simulator.daq() if settings.daq else simulator.own_meters([*units.values()])
        else:
            assert bench.file.daq, "a bench file has [daq] or [simulation]"
            daq = open_daq(bench.file.daq, units, trace=trace)
        stack.push_async_callback(daq.close)
        await daq.start()
        identities["daq"] = daq.identity
        daq = with_cells(daq, [], has_thermometer=bench.has_thermometer)
        if chamber and getattr(daq, "truth", None):
            identities["chamber"] += ", simulated"
        yield Hardware(units, daq, chamber, identities, simulator, is_virtual())


async def _identify(units: dict[Role, PowerUnit]) -> list[str]:
    answers = await asyncio.gather(
        *(unit.identify() for unit in units.values()), return_exceptions=True
    )
    for answer in answers:
        if isinstance(answer, BaseException):
            raise answer
    return [str(answer) for answer in answers]
