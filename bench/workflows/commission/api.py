"""`bench.commission`"""

import contextlib
import itertools
import logging
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bench.concurrency import noting_signals, responsive_interpreter, run_to_end
from bench.config.cells import CellSource
from bench.config.folders import refuse_existing, write_new, writing
from bench.control.plan import Plan
from bench.errors import InputError
from bench.safety.alerts import Notifier, kept_awake, show_danger
from bench.safety.hardware import LOCK_WAIT_S
from bench.safety.locks import StopRequest, locked
from bench.safety.outcome import Stop
from bench.safety.sharing.outputs import claimed
from bench.workflows.commission.bench_text import BenchText
from bench.workflows.commission.procedure import Options, Procedure
from bench.workflows.commission.report import file_heading, wire_text, write_report
from bench.workflows.commission.result import Commissioning
from bench.workflows.commission.runner import Runner
from profiles import parse_profile

_log = logging.getLogger("cellbench")


def commission(
    *,
    bench: str | Path | Mapping[str, Any],
    cell: CellSource,
    out: str | Path,
    current_a: float | None = None,
    multimeter_voltage_v: float | None = None,
    multimeter_current_a: float | None = None,
    progress: Callable[[str], object] = lambda _: None,
) -> Commissioning:
    """Check and measure the bench at a low current, and write the bench file `out`.

    If a check fails, the result is not `ok`, and only the report and the wire trace are written.
    A signal raises `KeyboardInterrupt`.
    """
    plan, path = Plan.load(parse_profile("Rest for 1 h"), bench, cell), refuse_existing(out)
    options = Options(current_a, multimeter_voltage_v, multimeter_current_a, progress)
    _check_options(options, plan)
    text, notifier = BenchText(bench), Notifier()
    result = Commissioning(plan.bench.name, plan.cell.name)
    with noting_signals() as interruption, contextlib.ExitStack() as stack:
        stop_request = StopRequest(plan.bench.resources)

        def check_stop() -> None:
            if name := interruption.signal_name:
                raise Stop("interrupted", f"Interrupted by {name}.")
            if stop_request.made:
                raise Stop("stopped", "Stopped by cellbench off.")

        if not plan.bench.simulated:
            result.warnings += stack.enter_context(kept_awake())
        with (
            locked(plan.bench.resources, wait_s=LOCK_WAIT_S),
            claimed(plan.bench.wirings, alone="commissioning lets its watchdog trip every output"),
            responsive_interpreter(),
        ):
            checking = _check(plan, options, result, check_stop)
            wire = run_to_end(checking, virtual=plan.bench.allows_virtual_clock)
        if result.off_confirmed is False:
            _log.critical(result.cause)
            show_danger(result.cause, None)
            notifier.send(f"cellbench: DANGER on {plan.bench.name}", result.cause, failure=True)
            stack.callback(notifier.wait)
        elif interruption.signal_name:
            raise KeyboardInterrupt
        _write(result, text, wire, path, has_units=not plan.bench.simulated)
    return result


async def _check(
    plan: Plan, options: Options, result: Commissioning, check_stop: Callable[[], None]
) -> str:
    runner = Runner(plan, check_stop)
    try:
        await Procedure(runner, options, result).carry_out()
    finally:
        runner.close()
    if runner.guardian and runner.off.failed:
        result.cause += (
            f"\nThe guardian (process {runner.guardian.pid}) keeps trying to switch off."
        )
    return wire_text(runner.wire)


def _check_options(options: Options, plan: Plan) -> None:
    limits, current_a, seen_a = plan.limits(), options.current_a, options.multimeter_current_a
    most_a = max(limits.charge_current_max_a, limits.discharge_current_max_a)
    if current_a is not None and not 0 < current_a <= most_a:
        raise InputError(
            f"--current cannot be {current_a}. Give amperes above 0, up to {most_a:g}."
        )
    seen_v = options.multimeter_voltage_v
    if seen_v is not None and not 0 <= seen_v <= 2 * limits.voltage_max_v:
        raise InputError(f"--multimeter-voltage cannot be {seen_v}. Give the cell's, in volts.")
    if seen_a is not None and current_a is None:
        raise InputError("--multimeter-current is a reading at a known set-point. Add --current.")
    if seen_a is not None and not (math.isfinite(seen_a) and 0 < abs(seen_a) <= 2 * most_a):
        raise InputError(
            f"--multimeter-current cannot be {seen_a}. Give amperes, negative for the discharge."
        )


def _write(
    result: Commissioning, text: BenchText, wire: str, path: Path, *, has_units: bool
) -> None:
    """A failed attempt keeps its report, so the next one with the same `path` is numbered."""
    stems = (f"{path.stem}-report{f'-{n}' if n > 1 else ''}" for n in itertools.count(1))
    pairs = ((path.with_name(f"{stem}.html"), path.with_name(f"{stem}.log")) for stem in stems)
    page, trace = next(pair for pair in pairs if not any(map(os.path.lexists, pair)))
    try:
        if result.ok:
            result.settings = _settings(result, has_units)
            heading = file_heading(result)
            edited = text.edited(result.settings, result.bench_name, heading, path.parent)
            result.bench_file = write_new(path, edited)
        result.wire_trace = write_new(trace, wire)
        with writing(page):
            result.report = write_report(result, page, wire)
    except InputError as error:  # The findings still reach the caller.
        result.warnings.append(problem := str(error))
        if result.ok and not result.bench_file:
            result.outcome, result.cause = "failed", problem


def _settings(result: Commissioning, has_units: bool) -> dict[str, Any]:
    """The looser of two bounds, and the tighter of two limits."""
    settings: dict[str, Any] = {}
    for key, value in (item for check in result.checks for item in check.settings.items()):
        old = settings.get(key, value)
        if isinstance(value, dict):
            settings[key] = {part: max(value[part], old[part]) for part in value}
        else:
            settings[key] = (min if key.startswith("limits.") else max)(value, old)
    # A [simulation] has no tables for its units.
    return {key: x for key, x in settings.items() if has_units or ".accuracy." not in key}
