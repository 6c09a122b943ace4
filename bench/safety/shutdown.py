"""Switches every unit off at once, confirms it, and hands the instruments back."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field

from bench.safety.faults import SensorFault, StuckOn
from bench.safety.readings import Reading
from bench.safety.state import BenchState
from instruments import InstrumentError, PowerUnit
from instruments.clock import now_s

DANGER = "DANGER: THE OUTPUTS MAY STILL BE ON. Go to the bench and switch them off by hand."

_ATTEMPTS = 2
_DECAY_S = 0.6
_ZEROING_S = 1.0
_QUIET_READINGS = 3
_METER_PAUSE_S = 0.15


@dataclass
class OffReport:
    read_back: list[str] = field(default_factory=list)
    """The roles whose output was read back as off."""
    no_read_back: list[str] = field(default_factory=list)
    """The roles that took the command but have no way to report their state."""
    failed: dict[str, str] = field(default_factory=dict)
    """Why a role could not be switched off. Trying again may help."""
    problems: list[str] = field(default_factory=list)
    """What no further command can put right, such as current seen after off."""
    current_is_zero: bool = False
    """Whether the bench's own sensor showed that no current flows."""

    @property
    def doubts(self) -> list[str]:
        unseen = [] if self.current_is_zero else self.no_read_back
        return [
            *self.failed.values(),
            *self.problems,
            *(f"The {role} took the command, but cannot report its state." for role in unseen),
        ]

    @property
    def confirmed(self) -> bool:
        return not self.doubts

    @property
    def warning(self) -> str:
        if self.confirmed:
            return ""
        return "\n".join([DANGER, *self.doubts])


async def send_off(units: Iterable[PowerUnit]) -> OffReport:
    """Each unit has its own worker, so one that is stuck delays no other. Never raises."""
    report = OffReport()

    async def switch(unit: PowerUnit) -> None:
        try:
            (report.read_back if await unit.off() else report.no_read_back).append(unit.role)
        except Exception as error:
            report.failed[unit.role] = str(error) or f"{unit.name}: {type(error).__name__}"

    await asyncio.gather(*map(switch, units))
    return report


async def release(units: Iterable[PowerUnit]) -> None:
    """Disarm the watchdogs and unlock the panels. A unit that is on refuses, which does no harm."""
    await asyncio.gather(*(unit.release() for unit in units), return_exceptions=True)


async def zero_current(unit: PowerUnit, voltage_limit_v: float) -> None:
    """An output whose relay has welded still obeys its set-point."""
    with contextlib.suppress(InstrumentError, TimeoutError):
        async with asyncio.timeout(_ZEROING_S + 6 * unit.command_s):
            await unit.set(0.0, voltage_limit_v)
            await unit.sync()


async def confirm_by_own_meters(units: Iterable[PowerUnit], report: OffReport) -> None:
    """For when no DAQ can show the current: ask each unit that was reached what it measures."""

    async def confirm(unit: PowerUnit) -> None:
        give_up_s = now_s() + _DECAY_S + unit.accuracy.meter_refresh_s + 2 * unit.command_s
        while True:
            try:
                voltage_v, current_a = await unit.measure()
            except InstrumentError:
                return  # The read-back stands.
            if math.isnan(current_a):
                return
            # A supply that is off may draw a little from the cell, which is no output.
            if not unit.shows_current(current_a) or (unit.role == "supply" and current_a < 0):
                if unit.role in report.no_read_back:
                    report.no_read_back.remove(unit.role)
                return
            if now_s() > give_up_s:
                report.problems.append(f"{unit.name} still measures {current_a:.3g} A.")
                await zero_current(unit, voltage_v)
                return
            await asyncio.sleep(_METER_PAUSE_S)

    await asyncio.gather(*(confirm(unit) for unit in units if unit.role not in report.failed))


async def shut_down(
    state: BenchState,
    sample: Callable[[], Awaitable[Reading]],
    cause: BaseException | None,
    delay_s: float,
) -> OffReport:
    """The end of every run. `sample` logs the next block; a command takes `delay_s` to act."""
    hardware, units = state.hardware, state.hardware.units.values()
    problems = [str(cause).partition("\n")[0]] if isinstance(cause, StuckOn) else []
    trusted = not (isinstance(cause, SensorFault) and cause.signal == "current_a")
    for _ in range(_ATTEMPTS):
        switching, flowing_a = asyncio.create_task(send_off(units)), math.nan
        if not hardware.source_meter:
            # Whatever ended the run may have broken the sampling too.
            with contextlib.suppress(Exception):
                flowing_a = await _watch_current(state, switching, sample, trusted, delay_s)
        report = await switching
        report.current_is_zero = flowing_a == 0
        if math.isnan(flowing_a):
            await confirm_by_own_meters(units, report)
        elif flowing_a and not report.failed:
            report.problems.append(f"{flowing_a:.4g} A still flowed through the cell after off.")
        problems = report.problems = list(dict.fromkeys(problems + report.problems))
        if not report.failed:
            break
    ceiling_v = state.limits.voltage_max_v
    await asyncio.gather(*(zero_current(unit, ceiling_v) for unit in units))
    if report.confirmed:
        await release(units)
    return report


async def _watch_current(
    state: BenchState,
    switching: "asyncio.Task[OffReport]",
    sample: Callable[[], Awaitable[Reading]],
    trusted: bool,
    delay_s: float,
) -> float:
    """Keep recording until the current has died away. Returns it if it does not, or else 0."""
    await asyncio.sleep(0)
    while not switching.done():
        await sample()
    off_s, quiet = (await sample()).time_s, 0
    while quiet < _QUIET_READINGS:
        reading = await sample()
        quiet = quiet + 1 if state.is_zero(reading) or not trusted else 0
        allowed_s = _DECAY_S + 2 * delay_s + state.age_s + reading.duration_s
        if not quiet and reading.time_s - off_s > allowed_s:
            return reading.current_a.now
    return 0.0 if trusted else math.nan
