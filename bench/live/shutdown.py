"""The end of every run: off, seen to be off, and the instruments handed back."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from bench.live.hardware import Hardware
from bench.live.readings import Reading
from bench.live.switching_off import OffReport, confirm_by_own_meters, release, switch_off

_ATTEMPTS = 2
_DECAY_S = 1.5
_QUIET_READINGS = 3


async def shut_down(
    hardware: Hardware,
    sample: Callable[[], Awaitable[Reading]],
    is_zero: Callable[[Reading], bool] | None,
) -> OffReport:
    """`sample` logs the next block. `is_zero` is None if the current channel has failed."""
    units = hardware.units.values()
    for _ in range(_ATTEMPTS):
        switching = asyncio.create_task(switch_off(units))
        try:
            flowing_a = await _watch_current(
                hardware, switching, sample, is_zero or (lambda _: True)
            )
        except Exception:  # Whatever ended the run may have broken the sampling too.
            flowing_a = is_zero = None
        report = await switching
        if is_zero is None or (flowing_a is not None and math.isnan(flowing_a)):
            await confirm_by_own_meters(units, report)
        elif flowing_a is None:
            report.current_is_zero = True
        else:
            report.problems.append(f"{flowing_a:.4g} A still flows through the cell.")
        if report.confirmed:
            await release(units)
            break
    return report


async def _watch_current(
    hardware: Hardware,
    switching: "asyncio.Task[OffReport]",
    sample: Callable[[], Awaitable[Reading]],
    is_zero: Callable[[Reading], bool],
) -> float | None:
    """Keep recording until the current has died away. Returns it if it does not."""
    if hardware.virtual:
        await asyncio.wait([switching])
    while not switching.done():
        await sample()
    off_s, quiet = (await sample()).time_s, 0
    while quiet < _QUIET_READINGS:
        reading = await sample()
        quiet = quiet + 1 if is_zero(reading) else 0
        if not quiet and reading.time_s - off_s > _DECAY_S:
            return reading.current_a.now
    return None
