"""Before any output goes on: off, baseline, cell and wiring checks, protections."""

import asyncio
import contextlib
import math
import statistics
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from concurrent import futures
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bench.config.benches import Bench
from bench.errors import SafetyError
from bench.safety.bms_preflight import with_bms
from bench.safety.hardware import Hardware, connected
from bench.safety.monitors import before_run
from bench.safety.monitors.instruments import POLL_S
from bench.safety.protections import protect
from bench.safety.readings import Baseline
from bench.safety.shutdown import release, send_off
from bench.safety.state import BenchState
from bench.safety.trip_levels import TripLevels
from estimators import Cell
from instruments import Block, InstrumentError, PowerUnit
from instruments.clock import now_s
from instruments.power.unit import Trace

T = TypeVar("T")

_BASELINE_S = (0.5, 5.0)
_BASELINE_SAMPLES = 20
_VIRTUAL_BASELINE_SAMPLES = 200
_DRAIN_S = 0.05
_TRIALS = 3


@dataclass(frozen=True)
class ReadyBench:
    hardware: Hardware
    levels: TripLevels
    baseline: Baseline
    caveats: list[str]
    """What this bench cannot protect against."""
    found_on_a: Mapping[str, float]
    """The units that were on at first contact, with their currents (NaN if unknown)."""
    write_s: Mapping[str, float]
    """By role, how long a setting takes. A query takes the unit's `command_s`."""

    async def idle_during(self, future: futures.Future[T], check: Callable[[], None]) -> T:
        """Wait for another thread's work, while the DAQ is emptied and the watchdogs are fed."""
        polled_s = 0.0
        while not future.done():
            check()
            if self.hardware.virtual:
                futures.wait([future], _DRAIN_S)  # Virtual time stands still meanwhile.
                if self.hardware.simulator:
                    self.hardware.simulator.feed_watchdogs()
                continue
            await self.hardware.daq.read(_DRAIN_S)
            if now_s() - polled_s > POLL_S:
                await _while_draining(self.hardware, self._poll())
                polled_s = now_s()
        return future.result()

    async def _poll(self) -> None:
        await asyncio.gather(*(unit.poll() for unit in self.hardware.units.values()))


@contextlib.asynccontextmanager
async def preflight(
    bench: Bench,
    cell: Cell,
    levels_of: Callable[[Hardware], TripLevels],
    *,
    trace: Trace | None = None,
    check: Callable[[], None] = lambda: None,
    chamber_c: Collection[float] = (),
) -> AsyncIterator[ReadyBench]:
    """If the block raises, the units are handed back. Otherwise that is left to the caller."""
    async with connected(bench, cell, trace=trace, chamber_c=chamber_c) as hardware:
        units = hardware.units.values()
        found = await _while_draining(hardware, asyncio.gather(*map(_current_if_on, units)))
        found_on_a = {str(u.role): a for u, a in zip(units, found, strict=True) if a is not None}
        report = await _while_draining(hardware, send_off(units))
        if report.failed:
            raise SafetyError(report.warning)
        levels = levels_of(hardware)
        async with contextlib.AsyncExitStack() as stack:
            try:
                # Only now, since its keep-alive may close a contactor.
                hardware = await stack.enter_async_context(
                    with_bms(hardware, bench, cell, transmit=True, check=check)
                )
                yield await _make_ready(hardware, cell, levels, found_on_a)
            except BaseException:
                await hand_back(hardware)
                raise


async def hand_back(hardware: Hardware) -> None:
    """For a bench that was made ready but never run."""
    if hardware.source_meter and (report := await send_off([hardware.source_meter])).failed:
        raise SafetyError(report.warning)  # Its watchdog stays armed.
    await release(hardware.units.values())


async def measure_baseline(hardware: Hardware, *, was_on: bool = False) -> Baseline:
    """Sample the resting cell."""
    daq = hardware.daq
    if hardware.string:
        await hardware.string.wait_for_readings(new=was_on)
    if hardware.virtual and not hardware.polled:
        blocks = [await daq.read(_VIRTUAL_BASELINE_SAMPLES / daq.rate_hz)]
    else:
        await daq.read(0.0)  # These may be from before the outputs were off.
        duration_s = min(max(_BASELINE_SAMPLES / daq.rate_hz, _BASELINE_S[0]), _BASELINE_S[1])
        reads = max(round(duration_s * daq.rate_hz), 1) if hardware.polled else 1
        blocks = [await daq.read(duration_s / reads) for _ in range(reads)]
    return Baseline.of(Block(*np.hstack([block[:4] for block in blocks])))


async def _make_ready(
    hardware: Hardware, cell: Cell, levels: TripLevels, found_on_a: Mapping[str, float]
) -> ReadyBench:
    units, gaps = hardware.units.values(), None
    before_run.check_ranges(hardware, levels)
    if source_meter := hardware.source_meter:
        gaps = await protect(hardware, levels, None)
        write_s = await _time_commands(hardware)
        await source_meter.set(0.0, levels.compliance_v(1))
        await source_meter.on()
    if found_on_a:  # Their meters still show the current.
        refresh_s = max(unit.accuracy.meter_refresh_s for unit in units)
        await _while_draining(hardware, asyncio.sleep(refresh_s + _DRAIN_S))
    baseline = await measure_baseline(hardware, was_on=bool(found_on_a))
    try:
        state = BenchState(hardware, cell, levels, baseline)
        before_run.check_resting_cell(state)
        baseline, caveats = await _while_draining(hardware, before_run.compare_meters(state))
    except SafetyError as error:
        done = "No current was driven" if source_meter else "Nothing was switched on"
        raise SafetyError(f"{done}. {error}") from error
    if gaps is None:
        gaps = await _while_draining(hardware, protect(hardware, levels, baseline))
        write_s = await _while_draining(hardware, _time_commands(hardware))
    caveats += [*before_run.bench_caveats(hardware, levels, baseline), *gaps]
    return ReadyBench(hardware, levels, baseline, caveats, found_on_a, write_s)


async def _while_draining(hardware: Hardware, work: Awaitable[T]) -> T:
    """Slow instruments must not let a DAQ's buffer overflow."""
    if hardware.virtual or hardware.polled:
        return await work
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=_DRAIN_S))[0]:
            await hardware.daq.read(0.0)
    finally:
        done = await task  # It may be a switch-off, which nothing must cut short.
    return done


async def _current_if_on(unit: PowerUnit) -> float | None:
    with contextlib.suppress(InstrumentError):
        if await unit.is_on():
            with contextlib.suppress(InstrumentError):
                return (await unit.measure())[1]
            return math.nan
    return None


async def _time_commands(hardware: Hardware) -> dict[str, float]:
    async def write_s(unit: PowerUnit) -> float:
        await unit.measure_latency()
        durations_s = []
        for _ in range(_TRIALS):
            began_s = now_s()
            await unit.off()
            durations_s.append(now_s() - began_s - unit.command_s)
        return max(statistics.median(durations_s), 0.0) / len(unit.dialect.for_role(unit.role).off)

    timed = await asyncio.gather(*map(write_s, hardware.units.values()))
    return dict(zip(hardware.units, timed, strict=True))
