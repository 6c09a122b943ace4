"""Goes silent to a unit whose output is on, and sees whether its watchdog switches it off."""

import asyncio
import math

from bench.feed import Controls
from bench.safety.preflight import ReadyBench
from bench.workflows.commission.pulses import (
    HALF_FULL,
    low_current_a,
    room_v,
    settling_s,
    step_text,
    unit_for,
)
from bench.workflows.commission.recording import POLL_S, Recording
from bench.workflows.commission.result import Check, failed_by, judged
from bench.workflows.commission.runner import Runner
from instruments import InstrumentError, PowerUnit
from instruments.clock import now_s

_LONGEST_S = 30
_LATE = 1.2
_GONE = 0.3  # of the current
_GONE_FOR_S = 0.05


def untestable(unit: PowerUnit, virtual: bool) -> Check | None:
    name = f"{unit.role} watchdog"
    if not unit.watchdog_s:
        finding = "It has none armed, so it stays on if this computer loses power or its link."
        has_one = unit.dialect.for_role(unit.role).watchdog.set
        fix = f"If it has one, give watchdog_s in [{unit.role}]." if has_one else ""
        return Check(name, "not tested", finding, fix)
    if virtual:
        finding = "It counts real seconds, and this bench ran on the virtual clock."
        return Check(name, "not tested", finding, "Serve the bench with cellbench sim.")
    if unit.watchdog_s > _LONGEST_S:
        finding = f"Its {unit.watchdog_s} s are too long to leave the cell unwatched."
        return Check(name, "not tested", finding, f"Lower watchdog_s in [{unit.role}].")
    return None


async def watchdog_check(runner: Runner, ready: ReadyBench, unit: PowerUnit) -> Check:
    """A DAQ and the monitors go on watching. Without one, the current is safe for that long."""
    name, hardware, settle_s = f"{unit.role} watchdog", ready.hardware, settling_s(ready)
    silence_s = _LATE * unit.watchdog_s + settle_s + 0.5
    duration_s = silence_s + 3 * settle_s + 1
    directions = [each for each in (1, -1) if unit_for(hardware, each) is unit]
    direction = max(directions, key=lambda each: room_v(ready, each))
    if not (current_a := low_current_a(ready, direction, duration_s)):
        return Check(name, "not tested", "The cell has no room for that long.", HALF_FULL)
    sampled = hardware.own_ammeters or unit is hardware.voltmeter
    seen: dict[str, float] = {}

    async def fall_silent(recording: Recording, controls: Controls) -> None:
        while recording.latest_a / current_a < 1 - _GONE:  # noqa: ASYNC110 - the profile ends
            await asyncio.sleep(POLL_S)
        await asyncio.sleep(0.3 + 4 * unit.command_s)  # Until the last set-point has been sent.
        began_s = flowing_s = now_s()
        with unit.reserved():
            # A switch-off is never held back, and ends the silence.
            while unit.commanded_on and now_s() < min(began_s + silence_s, flowing_s + _GONE_FOR_S):
                await asyncio.sleep(POLL_S)
                if sampled or recording.latest_a / current_a > _GONE:
                    flowing_s = now_s()
        try:
            if unit.commanded_on:  # This query is the first in line.
                left_a = (await unit.measure())[1] if sampled else recording.latest_a
                seen.update(current_a=left_a, silence_s=flowing_s - began_s)
        except InstrumentError:
            return  # The controller names the fault.
        controls.stop.set()

    recording = await runner.run(ready, step_text(ready, current_a, duration_s), fall_silent)
    runner.check_stop()
    if not recording.outcome.off_confirmed or math.isnan(seen.get("current_a", math.nan)):
        if recording.outcome.kind in ("completed", "stopped"):
            return Check(name, "not tested", "The current ended before the silence did.", HALF_FULL)
        return failed_by(name, recording.outcome.cause)
    off = seen["current_a"] / current_a < _GONE
    return judged(
        name,
        off,
        f"Set to {unit.watchdog_s} s, it {'had switched' if off else 'had not switched'} "
        f"{abs(current_a):.3g} A off after {seen['silence_s']:.1f} s of silence.",
        "Close any other program that talks to it, and check its firmware. If it has no watchdog, "
        f"set watchdog_s = 0 in [{unit.role}].",
        silence_s=seen["silence_s"],
    )
