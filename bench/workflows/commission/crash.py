"""Proves the guardian: a second controller switches a low current on, and then dies.

The first keeps the locks and its own guardian meanwhile, and switches off whatever happens.
"""

import asyncio
import contextlib
import json
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from typing import IO, Any

import psutil

from bench.concurrency import in_background, noting_signals, responsive_interpreter, run_to_end
from bench.control.plan import Plan
from bench.errors import SafetyError
from bench.feed import Controls
from bench.safety.alerts import URL_VARIABLE
from bench.safety.hardware import connected
from bench.safety.outcome import Stop
from bench.safety.preflight import measure_baseline
from bench.safety.remote_off import combined, switch_off_unit
from bench.safety.sharing.outputs import unit_of
from bench.workflows.commission.pulses import (
    HALF_FULL,
    low_current_a,
    room_v,
    settling_s,
    step_text,
)
from bench.workflows.commission.recording import POLL_S, Recording
from bench.workflows.commission.result import Check
from bench.workflows.commission.runner import Runner
from instruments import InstrumentError

_NAME = "guardian"
_MARK = b"commission "  # A user's own source may print too.
_START_S, _EXIT_S = 180.0, 20.0
_RESCUE_S, _RESCUE_COMMANDS = 6.0, 12
_RESCUED = "The guardian switched the outputs off."
_FIX = (
    "Check that the instruments take a new connection once the old one has died, and that nothing "
    "ends a program's child processes with it."
)


async def guardian_check(runner: Runner) -> Check:
    if runner.guardian is None:
        finding = "A bench that is simulated inside the run has no guardian."
        return Check(_NAME, "not tested", finding, "Serve the bench with cellbench sim.")
    # A staged crash is nothing to notify anyone of.
    environment = {key: value for key, value in os.environ.items() if key != URL_VARIABLE}
    process = subprocess.Popen(  # noqa: ASYNC220 - nothing is on
        [sys.executable, "-P", "-m", "bench.workflows.commission.crash"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=environment,
    )
    facts: dict[str, Any] = {}
    try:
        return await _watch_crash(runner, process, facts)
    finally:
        await _end(process, facts.get("guardian_pid"))
        units = [unit_of(wiring, runner.trace) for wiring in runner.plan.bench.wirings]
        runner.off = combined(await asyncio.gather(*map(switch_off_unit, units)))


async def _watch_crash(
    runner: Runner, process: "subprocess.Popen[bytes]", facts: dict[str, Any]
) -> Check:
    assert process.stdout
    assert process.stderr
    plan, answers, errors = runner.plan, process.stdout, process.stderr
    orders = pickle.dumps((plan, runner.charge_c))
    error_lines: list[str] = []

    def read_report() -> None:
        assert process.stdin
        with contextlib.suppress(OSError, ValueError):
            process.stdin.write(orders)
            process.stdin.flush()
        with answers:
            facts.update(_first_answer(answers))

    def read_errors() -> None:
        """Its guardian writes to the same pipe, which so ends only when that has finished."""
        with errors:
            error_lines.extend(line.decode(errors="replace").strip() for line in errors)

    reporting, listening = in_background(read_report, "crash"), in_background(read_errors, "crash")
    await _wait(reporting.done, _START_S, runner.check_stop)
    runner.wire += map(tuple, facts.get("wire", ()))
    if "current_a" not in facts:
        runner.check_stop()
        if facts.get("no_room"):
            return Check(_NAME, "not tested", "The cell has no room for the test.", HALF_FULL)
        await _wait(listening.done, 1.0)
        cause = facts.get("cause") or " ".join(error_lines[-1:]) or "It did not answer."
        return Check(_NAME, "fail", "The test's controller did not switch on.", cause)
    await _wait(listening.done, facts["rescue_s"], runner.check_stop)
    took_s, current_a = time.time() - facts["died_s"], facts["current_a"]
    runner.charge_c += current_a * (facts["on_for_s"] + took_s / 2)
    event = f"A controller died with {current_a:.3g} A flowing."
    if not any(_RESCUED in line for line in error_lines):
        finding = f"{event} Its guardian had not confirmed off after {took_s:.1f} s."
        return Check(_NAME, "fail", " ".join([finding, *filter(None, error_lines)]), _FIX)
    if await _is_still_on(runner, current_a):
        return Check(_NAME, "fail", f"{event} Its guardian reported off, but it was on.", _FIX)
    finding = f"{event} Its guardian had switched off, and confirmed it, within {took_s:.1f} s."
    return Check(_NAME, "pass", finding, measured={"current_a": current_a, "off_within_s": took_s})


def _first_answer(answers: IO[bytes]) -> Any:
    lines = (line.removeprefix(_MARK) for line in answers if line.startswith(_MARK))
    return json.loads(next(lines, b"{}"))


async def _is_still_on(runner: Runner, current_a: float) -> bool:
    """Looks before this process has sent any off of its own."""
    async with connected(runner.plan.bench, runner.plan.cell, trace=runner.trace) as hardware:
        if any(await asyncio.gather(*(unit.is_on() for unit in hardware.units.values()))):
            return True
        if hardware.own_ammeters:  # The guardian has just read these.
            return False
        return (await measure_baseline(hardware)).current_offset_a / current_a > 0.5


async def _end(process: "subprocess.Popen[bytes]", guardian_pid: int | None) -> None:
    """Closing its input stops a controller that is still alive. Neither may outlast the test."""
    assert process.stdin
    in_background(process.stdin.close, "crash")
    await _wait(lambda: process.poll() is not None, _EXIT_S)
    process.kill()
    with contextlib.suppress(psutil.Error):
        guardian = psutil.Process(guardian_pid) if guardian_pid else None
        if guardian and "bench.safety.guardian.process" in guardian.cmdline():
            guardian.kill()


async def _wait(
    done: Callable[[], bool], timeout_s: float, check: Callable[[], None] = lambda: None
) -> None:
    give_up_s = time.monotonic() + timeout_s
    while not done() and time.monotonic() < give_up_s:
        check()
        await asyncio.sleep(2 * POLL_S)


def main() -> None:
    plan, moved_c = pickle.load(sys.stdin.buffer)
    # On Windows, loading a vendor's library can hang while a thread is reading standard input.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    orphaned = in_background(lambda: os.read(pipe, 1), "input")
    with noting_signals() as interruption, responsive_interpreter():

        def check_stop() -> None:
            if interruption.signal_name or orphaned.done():
                raise Stop("interrupted", "Interrupted.")

        run_to_end(_switch_on_and_die(plan, moved_c, check_stop))


async def _switch_on_and_die(plan: Plan, moved_c: float, check_stop: Callable[[], None]) -> None:
    runner = Runner(plan, check_stop)

    def report(**facts: object) -> None:
        with contextlib.suppress(OSError):
            line = json.dumps({**facts, "wire": list(runner.wire)}).encode()
            sys.stdout.buffer.write(b"\n" + _MARK + line + b"\n")
            sys.stdout.buffer.flush()

    async def die(recording: Recording, _: Controls) -> None:
        while recording.latest_a / current_a < 0.7:  # noqa: ASYNC110 - the profile ends
            await asyncio.sleep(POLL_S)
        assert runner.guardian
        on_for_s = float(recording.samples("current_a").time_s[-1]) - recording.on_s
        times = {"died_s": time.time(), "rescue_s": rescue_s, "on_for_s": max(on_for_s, 0.0)}
        report(current_a=current_a, guardian_pid=runner.guardian.pid, **times)
        os._exit(1)

    try:
        async with runner.ready() as ready:
            command_s = max(unit.command_s for unit in ready.hardware.units.values())
            on_s = 2 * settling_s(ready) + 1
            rescue_s = _RESCUE_S + _RESCUE_COMMANDS * command_s + settling_s(ready)
            # Towards the charge that the cell came with, unless the other way has far more room.
            direction = max((1, -1), key=lambda d: room_v(ready, d) * (1 + (d * moved_c < 0)))
            if current_a := low_current_a(ready, direction, on_s + rescue_s):
                recording = await runner.run(ready, step_text(ready, current_a, on_s), die)
                report(cause=recording.outcome.cause or "No current flowed.")
            else:
                report(no_room=True)
    except (SafetyError, InstrumentError, Stop) as error:
        report(cause=str(error))
    finally:
        runner.close()


if __name__ == "__main__":
    main()
