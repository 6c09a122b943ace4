"""Brings a bench from nothing to ready: off, looked at and protected."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from bench.config.benches import Bench
from bench.errors import SafetyError
from bench.live.checks import preflight
from bench.live.checks.health import POLL_S
from bench.live.envelope import Envelope
from bench.live.hardware import Hardware, connected
from bench.live.readings import Baseline
from bench.live.switching_off import release, switch_off
from estimators import Cell
from instruments.power.unit import Trace

T = TypeVar("T")

_DRAIN_S = 0.05


@dataclass(frozen=True)
class ReadyBench:
    hardware: Hardware
    envelope: Envelope
    baseline: Baseline
    caveats: list[str]
    """What this bench cannot protect against."""

    async def idle_during(self, future: Future[T], check: Callable[[], None]) -> T:
        """Wait for another thread's work, while the DAQ is emptied and the watchdogs are fed."""
        polled_s = 0.0
        while not future.done():
            check()
            if self.hardware.virtual:
                await asyncio.sleep(0.005)
            else:
                await self.hardware.daq.read(_DRAIN_S)
            if (now_s := asyncio.get_running_loop().time()) - polled_s > POLL_S:
                polled_s = now_s
                for unit in self.hardware.units.values():
                    await unit.poll()
        return future.result()


@asynccontextmanager
async def readied(
    bench: Bench,
    cell: Cell,
    envelope_of: Callable[[Hardware], Envelope],
    *,
    virtual: bool = False,
    trace: Trace | None = None,
) -> AsyncIterator[ReadyBench]:
    async with connected(bench, cell, virtual=virtual, trace=trace) as hardware:
        report = await switch_off(hardware.units.values())
        if report.problems:
            raise SafetyError(report.warning)
        envelope = envelope_of(hardware)
        baseline = await preflight.look(hardware)
        caveats = await preflight.check_cell(hardware, envelope, baseline)
        try:
            protecting = asyncio.create_task(preflight.protect(hardware, envelope))
            while not (hardware.virtual or hardware.own_meters or protecting.done()):
                await hardware.daq.read(_DRAIN_S)
            yield ReadyBench(hardware, envelope, baseline, caveats + await protecting)
        except BaseException:
            protecting.cancel()
            await release(hardware.units.values())
            raise
