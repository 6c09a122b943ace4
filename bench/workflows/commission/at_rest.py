"""Checks of the resting cell's readings, before any current flows."""

import math
from collections.abc import Iterator, Mapping

from bench.safety.hardware import Hardware
from bench.safety.monitors.before_run import BLIND_V, OFFSET_TOLERANCES
from bench.safety.readings import Baseline
from bench.safety.trip_levels import TripLevels
from bench.workflows.commission.result import Check, judged

_DAQ_ERROR = _MULTIMETER_ERROR = 0.002
_LEAST_VOLTAGE = 0.2  # of the highest: below this, an offset hides an error of scale
_NOISE_SIGMAS = 4


def resting_checks(
    hardware: Hardware,
    levels: TripLevels,
    baseline: Baseline,
    own_v: Mapping[str, float],
    multimeter_v: float | None,
) -> Iterator[Check]:
    """`own_v` is what each unit's voltmeter reads."""
    voltage_v = baseline.voltage_v
    if not math.isfinite(voltage_v + baseline.current_offset_a):
        return
    yield (sign := _voltage_sign(levels, voltage_v, own_v))
    if sign.verdict != "fail":
        yield _voltage_scale(hardware, levels, baseline, own_v, multimeter_v)
    offset_a, noise_a = baseline.current_offset_a, baseline.current_noise_a
    most_a = (
        OFFSET_TOLERANCES * levels.current_tolerance_a + 6 * noise_a / baseline.reading.samples**0.5
    )
    yield judged(
        "current offset",
        abs(offset_a) <= most_a,
        f"The current reads {1000 * offset_a:z.1f} mA at rest. Each run measures and removes that.",
        "Remove what else is wired to the cell, or zero the sensor with zero_v in [daq.current].",
        current_offset_a=offset_a,
    )
    noise_v = baseline.voltage_noise_v
    yield judged(
        "noise",
        _NOISE_SIGMAS * noise_v < levels.voltage_margin_v
        and _NOISE_SIGMAS * noise_a < levels.current_margin_a,
        f"{1000 * noise_v:.2f} mV and {1000 * noise_a:.2f} mA, as one standard deviation.",
        "That would trip a run at a limit. Twist and shield the sense leads, choose smaller "
        "ranges, or raise voltage_margin_v or current_margin_a in [control].",
        voltage_noise_v=noise_v,
        current_noise_a=noise_a,
    )


def _voltage_sign(levels: TripLevels, voltage_v: float, own_v: Mapping[str, float]) -> Check:
    finding = f"The cell reads {voltage_v:.5g} V."
    if abs(voltage_v) <= levels.voltage_margin_v:
        fix = "That is too near zero to show a sign. Repeat this with some charge in the cell."
        return Check("voltage sign", "not tested", finding, fix, {"voltage_v": voltage_v})
    fix = "The cell is reversed, or its sense leads are. Check both with a multimeter."
    if any(each > BLIND_V for each in own_v.values()):
        fix = "A power unit sees it the right way round, so swap the voltage channel's leads."
    return judged("voltage sign", voltage_v > 0, finding, fix, voltage_v=voltage_v)


def _voltage_scale(
    hardware: Hardware,
    levels: TripLevels,
    baseline: Baseline,
    own_v: Mapping[str, float],
    multimeter_v: float | None,
) -> Check:
    name, voltage_v, voltmeter = "voltage scale", baseline.voltage_v, hardware.voltmeter
    others: dict[str, tuple[float, float]] = {}
    if multimeter_v is not None:
        others["multimeter"] = multimeter_v, _MULTIMETER_ERROR * multimeter_v
    for role, unit in hardware.units.items():
        sees = role == "load" or abs(own_v[role]) >= BLIND_V
        if unit is not voltmeter and sees and math.isfinite(own_v[role]):
            others[role] = own_v[role], unit.accuracy.voltage_reading.at(own_v[role])
    more = "Measure the resting cell, and give that with --multimeter-voltage."
    if not others:
        return Check(name, "not tested", "No second voltmeter sees the resting cell.", more)
    error_v = voltmeter.accuracy.voltage_reading.at(voltage_v) if voltmeter else 0.0
    error_v = max(error_v, _DAQ_ERROR * abs(voltage_v))
    read = ", ".join(f"the {who} {volts:.5g} V" for who, (volts, _) in others.items())
    finding = f"The bench reads {voltage_v:.5g} V, {read}."
    offsets_v = {f"{who}_offset_v": volts - voltage_v for who, (volts, _) in others.items()}
    for who, (volts, own_error_v) in others.items():
        if abs(volts - voltage_v) > max(error_v + own_error_v, levels.voltage_margin_v / 2):
            fix = "Check the sense leads, and calibrate the meter that a multimeter shows wrong."
            if not voltmeter and min(volts, voltage_v) > BLIND_V:
                factor = volts / voltage_v
                fix = f"If the {who} is right, multiply divider in [daq.voltage] by {factor:.4g}. "
                fix += "Otherwise check the sense leads."
            return Check(name, "fail", finding, fix, offsets_v)
    if voltage_v < _LEAST_VOLTAGE * levels.limits.voltage_max_v:
        fix = "That is too low to show the scale. Repeat this with the cell half full."
        return Check(name, "not tested", finding, fix, offsets_v)
    return Check(name, "pass", finding, "", offsets_v)
