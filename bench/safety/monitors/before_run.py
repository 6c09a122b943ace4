"""What is checked once, with every output off, and what the bench cannot protect against."""

import math
from dataclasses import replace

from bench.errors import InputError, SafetyError
from bench.safety.bms_preflight import bms_caveats
from bench.safety.hardware import Hardware
from bench.safety.monitors.cell_limits import CellLimitMonitor
from bench.safety.monitors.cell_sum import CellSumMonitor
from bench.safety.monitors.limits import LimitMonitor
from bench.safety.monitors.sensors import SensorMonitor
from bench.safety.readings import Baseline
from bench.safety.state import BenchState
from bench.safety.trip_levels import TripLevels

OFFSET_TOLERANCES = 4  # More than this many current tolerances is a current, not an offset
_NOISE_SIGMAS = 6
BLIND_V = 0.1  # A supply that reads less than this while off is not looking at the cell.
_COARSE_METER = 0.02  # of the highest current
_COARSE_STEP = 0.2  # of the margin


def check_ranges(hardware: Hardware, levels: TripLevels) -> None:
    """The DAQ must be able to see every trip level."""
    trips = levels.trips
    needed = {
        "voltage_v": (0.0, trips.voltage_max_v),
        "current_a": (-trips.discharge_current_max_a, trips.charge_current_max_a),
    }
    for signal, (lowest, highest) in needed.items():
        low, high = hardware.daq.ranges.get(signal, (-math.inf, math.inf))
        if lowest < low or highest >= high:
            name, _, unit = signal.partition("_")
            raise InputError(
                f"The DAQ's {name} channel reads from {low:.4g} to {high:.4g} {unit.upper()}, but "
                f"must see {lowest:.4g} to {highest:.4g} {unit.upper()} to notice a fault.\n"
                f"Widen its range in [daq.{name}], or lower {name}_max_{unit} in [limits]."
            )
    _check_tap_ranges(hardware, levels)


def _check_tap_ranges(hardware: Hardware, levels: TripLevels) -> None:
    trip_v = levels.limits.cell_window_v[1] + levels.cell_margin_v
    for number in range(1, levels.limits.series + 1):
        for kind, cells in (("cell", 1), ("tap", number)):
            needed_v = min(cells * trip_v, levels.trips.voltage_max_v)
            high_v = hardware.daq.ranges.get(f"{kind}_{number}_voltage_v", (0, math.inf))[1]
            if high_v <= needed_v:
                raise InputError(
                    f"The DAQ reads {kind} {number} up to {high_v:.4g} V, but must see "
                    f"{needed_v:.4g} V to notice a fault.\nWiden its range in [[daq.{kind}s]], or "
                    "fit a divider."
                )


def check_resting_cell(state: BenchState) -> None:
    CellLimitMonitor(state).check()
    SensorMonitor(state).check()
    LimitMonitor(state).check()
    _check_no_current(state.levels, state.baseline)
    CellSumMonitor(state).check_at_rest()


def _check_no_current(levels: TripLevels, baseline: Baseline) -> None:
    noise_a = _NOISE_SIGMAS * baseline.current_noise_a / math.sqrt(baseline.reading.samples)
    if abs(baseline.current_offset_a) > OFFSET_TOLERANCES * levels.current_tolerance_a + noise_a:
        raise SafetyError(
            f"The current reads {baseline.current_offset_a:.3g} A with every output off.\n"
            "Remove what else is wired to the cell, or zero the current sensor. If the sensor "
            "can do no better, raise current_tolerance_a in [control]."
        )


async def compare_meters(state: BenchState) -> tuple[Baseline, list[str]]:
    """The baseline with the units' offsets, and caveats."""
    hardware, levels, baseline = state.hardware, state.levels, state.baseline
    offsets_v: dict[str, float] = {}
    idle_errors_a: dict[str, float] = {}
    caveats = []
    for role, unit in hardware.units.items():
        own_v, own_a = await unit.measure()
        idle_errors_a[role] = 0.0 if math.isnan(own_a) else abs(own_a)
        seen = baseline.reading.voltage_v  # All of it, since the cell may be relaxing or leaking.
        apart_v = max(own_v - seen.high, seen.low - own_v, 0.0)
        offsets_v[role] = math.copysign(apart_v, own_v - seen.now)
        near_zero = role != "load" and abs(own_v) < BLIND_V and unit is not hardware.voltmeter
        if math.isnan(own_v) or near_zero:
            offsets_v[role] = math.nan
            caveats.append(
                f"The {role} does not see the cell while off, so its wiring was not checked."
            )
        elif apart_v > levels.agreement_v:
            raise SafetyError(
                f"{unit.name} measures {own_v:.4g} V, but the bench samples "
                f"{baseline.voltage_v:.4g} V.\nLook for an open sense lead, an open power lead or "
                "swapped leads, and check the scaling in [daq]."
            )
        elif role != "load" and apart_v > levels.voltage_margin_v / 2:
            caveats.append(
                f"The {role} measures {own_v:.4g} V and the bench {baseline.voltage_v:.4g} V, "
                "so a charge to the limit may trip or never arrive. Calibrate one of them."
            )
    return replace(baseline, voltmeter_offsets_v=offsets_v, idle_errors_a=idle_errors_a), caveats


def bench_caveats(hardware: Hardware, levels: TripLevels, baseline: Baseline) -> list[str]:
    caveats = list(getattr(hardware.daq, "caveats", ())) + bms_caveats(hardware.bms)
    if not levels.limits.has_temperature:
        caveats.append("No temperature is measured, so nothing stops an overheating cell.")
    if (voltmeter := hardware.voltmeter) and not voltmeter.config.remote_sense:
        caveats.append(
            f"Without remote sense, the {voltmeter.role}'s voltmeter adds its leads' resistance "
            f"to the cell's. Wire it, and give remote_sense = true in [{voltmeter.role}]."
        )
    if (held_c := hardware.chamber_held_at_c) is not None:
        caveats.append(f"The chamber is shared with another run, which sets it to {held_c:g} °C.")
    if disabled := levels.control.disabled_checks:
        caveats.append(f"These checks are disabled in [control]: {', '.join(disabled)}.")
    if levels.reading_error_a > _COARSE_METER * levels.current_max_a:
        caveats.append(
            f"The units' ammeters may be {levels.reading_error_a:.2g} A off, which is coarse for "
            f"a cell of {levels.current_max_a:.3g} A. Charges are no better than that."
        )
    margins = {"voltage_v": levels.voltage_margin_v, "current_a": levels.current_margin_a}
    caveats += [
        f"The DAQ measures {signal[:-2]} in steps of {step:.2g} {signal[-1].upper()}, which is "
        "coarse for this cell. Choose a smaller range, or another sensor."
        for signal, step in getattr(hardware.daq, "steps", {}).items()
        if step > _COARSE_STEP * margins.get(signal, math.inf)
    ]
    noisy = {
        "voltage_margin_v": (baseline.voltage_noise_v, levels.voltage_margin_v / 2),
        "current_margin_a": (baseline.current_noise_a, levels.current_margin_a),
    }
    caveats += [
        f"Noise of {noise:.2g} may trip a run at a limit. Reduce it, or raise {key} in [control]."
        for key, (noise, margin) in noisy.items()
        if _NOISE_SIGMAS * noise > margin
    ]
    return caveats
