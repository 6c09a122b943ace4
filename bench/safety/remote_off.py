"""Switches a bench off over new connections, from outside the run that drives it."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence

from bench.concurrency import noting_signals, run_to_end
from bench.config.bench_file import Wiring
from bench.config.benches import Bench
from bench.errors import SafetyError
from bench.safety.locks import StopRequest, locked
from bench.safety.sharing.chamber import SharedChamber
from bench.safety.sharing.outputs import is_kept_by_another_output, unit_of
from bench.safety.shutdown import OffReport, confirm_by_own_meters, release, send_off
from instruments import ChamberConfig, InstrumentError, PowerUnit

_RUN_ENDS_WITHIN_S = 15.0
_RETRY_S = 0.5
_RETRY_TIMEOUT_S = 2.0  # A longer wait on a dead link would be slow to notice its return.


def stop_bench(bench: Bench) -> OffReport:
    """`cellbench off`: switch off, and stop any run that is using the bench."""

    def switch_off() -> OffReport:
        return run_to_end(_switch_all_off(bench.wirings, bench.file.chamber))

    with noting_signals():
        with contextlib.suppress(OSError):  # Nothing may stand between the user and off.
            StopRequest(bench.resources).make()
        report = switch_off()
        # Again once a run has ended: it may have held the only connection, or switched on again.
        try:
            with locked(bench.resources, wait_s=_RUN_ENDS_WITHIN_S):
                return switch_off()
        except SafetyError:
            report.problems.append("A run still holds the bench, and may switch on again. End it.")
        except OSError as error:
            report.problems.append(f"A run that uses the bench could not be stopped: {error}")
        return report


async def switch_off_unit(unit: PowerUnit) -> OffReport:
    """Off is sent first. It is confirmed only if this is the unit that the bench file means."""
    try:
        report = await send_off([unit])
        if not report.failed:
            try:
                await unit.identify(any_language=True)
            except InstrumentError as error:
                return OffReport(failed={unit.role: str(error)})
            await confirm_by_own_meters([unit], report)
        if report.confirmed:
            await release([unit])
        return report
    finally:
        await unit.close()


async def keep_switching_off(
    connect: Callable[[], PowerUnit], in_use: Callable[[], bool], failed: Callable[[str], None]
) -> OffReport:
    """Try without a time limit. A new run that has the bench switches it off for itself."""
    while (report := await switch_off_unit(connect())).failed:
        failed(report.warning)
        await asyncio.sleep(_RETRY_S)
        while in_use():  # noqa: ASYNC110 - another process holds the lock
            await asyncio.sleep(_RETRY_S)
    return report


def impatient_unit(wiring: Wiring) -> PowerUnit:
    timeout_s = min(wiring.config.timeout_s, _RETRY_TIMEOUT_S)
    config = wiring.config.model_copy(update={"timeout_s": timeout_s})
    return unit_of(wiring.model_copy(update={"config": config}))


async def idle_chamber(config: ChamberConfig | None, *, only_if_set: bool = False) -> OffReport:
    """Unless another run is using it."""
    if config is None:
        return OffReport()
    try:
        chamber = SharedChamber(config)
        try:
            await chamber.idle(only_if_set=only_if_set)
        finally:
            await chamber.close()
    except Exception as error:  # Raised, it would cancel the power units' switch-off beside it.
        return OffReport(failed={"chamber": str(error)})
    return OffReport()


def combined(reports: Sequence[OffReport]) -> OffReport:
    whole = OffReport()
    for report in reports:
        whole.read_back += report.read_back
        whole.no_read_back += report.no_read_back
        whole.failed |= report.failed
        whole.problems += report.problems
    return whole


async def _switch_all_off(wirings: Sequence[Wiring], chamber: ChamberConfig | None) -> OffReport:
    return combined(await asyncio.gather(*map(_switch_off_output, wirings), idle_chamber(chamber)))


async def _switch_off_output(wiring: Wiring) -> OffReport:
    try:
        unit = None if is_kept_by_another_output(wiring) else unit_of(wiring)
    except OSError:  # Without the folder of locks, there is no run to take turns with.
        unit = PowerUnit(wiring.role, wiring.config, wiring.dialect)
    if unit:
        return await switch_off_unit(unit)
    problem = (
        f"Nothing was sent to {wiring.config.resource}: a run on another of its outputs has it to "
        "itself. Stop that run first."
    )
    return OffReport(failed={wiring.role: problem})
