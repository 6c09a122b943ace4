"""Checks files and instruments as a run would, and drives no current."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.comparison.notes import by_importance, is_housekeeping
from bench.concurrency import run_to_end
from bench.config.benches import Bench, BenchSource, load_bench
from bench.config.cells import CellSource, cell_place, load_cell, soc_termination_warnings
from bench.config.limits import cell_limits
from bench.config.profile_files import ProfileSource, load_profile
from bench.config.simulator import check_initial_soc
from bench.control.disk_space import session_bytes, space_warnings, thresholds_for
from bench.control.own_controller.process import ControllerSource, control_steps, started
from bench.control.plan import Plan
from bench.errors import InputError
from bench.safety.bms_preflight import with_bms
from bench.safety.hardware import Hardware, connected
from bench.safety.preflight import ReadyBench, hand_back, measure_baseline, preflight
from bench.safety.readings import Baseline
from bench.workflows.dry_run import dry_run
from estimators import ESTIMATOR_NAMES, Cell, Circuit, preset_cell, preset_names
from logs.sessions.cell_columns import cell_columns, sensor_columns
from profiles import Limits, check_profile, parse_profile

_ROOM_C = 25.0


def check(
    *,
    bench: BenchSource | None = None,
    cell: CellSource | None = None,
    profile: ProfileSource | None = None,
    initial_soc: float | None = None,
    controller: ControllerSource | None = None,
) -> dict[str, Any]:
    """Validate what is given, probe the bench, and dry-run the profile on the cell's model.

    The dry run starts at `initial_soc`, or else where the probed cell is, or else at half.
    A wrong file or a failed probe raises, as it would in `run`. A profile with a Control step
    is dry-run only if `controller` names its code, which then drives the model.
    """
    if bench is None and cell is None and profile is None:
        raise InputError("There is nothing to check. Give --bench, --cell or --profile.")
    if controller is not None and (cell is None or profile is None):
        raise InputError("A controller is checked by a dry run. Give --cell and --profile too.")
    check_initial_soc(initial_soc)
    loaded_bench = None if bench is None else load_bench(bench)
    if cell is None:
        return _check_without_cell(loaded_bench, profile)
    return _check(loaded_bench, load_cell(cell), cell_place(cell), profile, initial_soc, controller)


def _check_without_cell(bench: Bench | None, profile: ProfileSource | None) -> dict[str, Any]:
    found: dict[str, Any] = {"ok": True, "warnings": []}
    any_cell = preset_cell(preset_names()[0])  # Only scales a simulator or a named profile.
    if profile is not None:
        found["profile"] = load_profile(profile, any_cell).name
        found["warnings"].append(
            "Only the profile's wording was checked. Add --cell for a dry run."
        )
    if bench:
        probing = _probe_only(bench, bench.simulated_cell or any_cell)
        found |= run_to_end(probing, virtual=bench.allows_virtual_clock)
        found["warnings"].append("Add --cell to check the wiring and set the protections.")
    return found


async def _probe_only(bench: Bench, cell: Cell) -> dict[str, Any]:
    async with (
        connected(bench, cell) as without_bms,
        with_bms(without_bms, bench, None, transmit=False) as hardware,
    ):
        return _facts(bench, hardware, await measure_baseline(hardware))


def _check(
    bench: Bench | None,
    cell: Cell,
    place: str,
    profile: ProfileSource | None,
    initial_soc: float | None,
    controller: ControllerSource | None,
) -> dict[str, Any]:
    limits = cell_limits(cell, bench, cell_place=place)
    steps = parse_profile("Rest for 1 h") if profile is None else load_profile(profile, limits)
    if bench is None and limits.series > 1:  # Whether its cells are read is for a bench to say.
        ends = (end.quantity for node in steps.lines() for end in node.ends)
        limits = replace(limits, has_cell_voltages="cell_voltage" in ends)
    plan = Plan(cell, bench or load_bench("sim"), steps, place)
    warnings = [*cell.implausible_ratings(), *check_profile(steps, limits)]
    found: dict[str, Any] = {"ok": True, "cell": cell.name}
    soc, ambient_c, ready = 0.5, _ROOM_C, None
    if bench:
        ready = run_to_end(_probe(plan), virtual=bench.allows_virtual_clock)
        limits, baseline = ready.levels.limits, ready.baseline
        found |= _facts(bench, ready.hardware, baseline) | {"trips": asdict(ready.levels.trips)}
        found["on_at_zero_current"] = ready.hardware.source_meter is not None
        warnings += [*plan.warnings(ready), *_tightened(cell_limits(cell), limits)]
        # Nobody can pull a simulated instrument's cable, or measure its leads.
        warnings += [x for x in ready.caveats if not (bench.simulated and is_housekeeping(x))]
        soc = float(Circuit.from_cell(cell).soc_at_voltage(baseline.voltage_v))
        ambient_c = baseline.reading.temperature_c.now if limits.has_temperature else _ROOM_C
    found["limits"] = {
        field: {"value": getattr(limits, field), "from": source}
        for field, source in limits.sources.items()
    }
    if controller is None and control_steps(steps):
        found["profile"] = steps.name
        warnings.append("The profile has a Control step. Add --controller for a dry run.")
    elif profile is not None:
        ambient_c = min(max(ambient_c, limits.temperature_min_c + 1), limits.temperature_max_c - 1)
        with started(controller, steps, cell) as own:
            soc = soc if initial_soc is None else initial_soc
            result = dry_run(plan, limits, soc, ambient_c, ready, own)
        warnings += result.pop("warnings")
        if ready:
            needed = session_bytes(
                result["duration_s"], plan, ready, len(ESTIMATOR_NAMES), thresholds_for(plan, ready)
            )
            result["session_bytes"] = round(needed)
            warnings += space_warnings(Path(), needed)
        found |= {"profile": steps.name, "dry_run": result}
        found["ok"] = result["outcome"] in ("completed", "stopped")
    warnings += [*cell.model_caveats(), *soc_termination_warnings(steps, cell)]
    return found | {"warnings": by_importance(warnings)}


async def _probe(plan: Plan) -> ReadyBench:
    async with preflight(plan.bench, plan.cell, plan.levels, chamber_c=plan.chamber_c) as ready:
        await hand_back(ready.hardware)
    return ready


def _facts(bench: Bench, hardware: Hardware, baseline: Baseline) -> dict[str, Any]:
    temperature_c = baseline.reading.temperature_c.now
    return {
        "bench": bench.name,
        "instruments": hardware.identities,
        "ratings": {role: asdict(unit.ratings) for role, unit in hardware.units.items()},
        "rate_hz": hardware.daq.rate_hz,
        "command_s": {role: unit.command_s for role, unit in hardware.units.items()},
        **({"bms": list(hardware.bms.probed())} if hardware.bms else {}),
        "measured": {
            "voltage_v": baseline.voltage_v,
            "voltage_noise_v": baseline.voltage_noise_v,
            "current_a": baseline.current_offset_a,
            "current_noise_a": baseline.current_noise_a,
            **_of_a_string(hardware),
            "temperature_c": None if math.isnan(temperature_c) else temperature_c,
        },
    }


def _of_a_string(hardware: Hardware) -> dict[str, list[float]]:
    columns = hardware.string.columns() if hardware.string else {}
    kinds = {
        "cell_voltages_v": cell_columns(columns),
        "sensor_temperatures_c": sensor_columns(columns),
    }
    return {
        key: [float(np.mean(columns[x])) for x in names] for key, names in kinds.items() if names
    }


def _tightened(of_cell: Limits, on_bench: Limits) -> list[str]:
    return [
        f"The cell allows {field} = {getattr(of_cell, field):g}, this bench only "
        f"{getattr(on_bench, field):g} ({on_bench.sources[field]})."
        for field in (
            "voltage_min_v",
            "voltage_max_v",
            "charge_current_max_a",
            "discharge_current_max_a",
        )
        if getattr(on_bench, field) != getattr(of_cell, field)
    ]
