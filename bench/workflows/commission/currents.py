"""Compares the set current, the unit's own ammeter, the bench's samples and a multimeter."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.workflows.commission.pulses import HALF_FULL, Pulse
from bench.workflows.commission.recording import Recording, Window
from bench.workflows.commission.result import Check, judged
from bench.workflows.commission.timing import rounded_up, settled
from instruments import PowerUnit

_SCALE_ERROR = 0.01  # A run warns beyond this.
_COARSE = 0.1  # of the current: a comparison that allows more proves nothing
_GROSS = 0.1
_ABSENT = 0.05  # of the set current
_WORST_SETTING = 0.05  # of the set current, beyond the stated error
_WORST_IDLE = 0.05  # of the highest current
_BEFORE_TRIP_S = 0.3
_MARGIN = 1.25


def current_checks(
    side: str, recording: Recording, unit: PowerUnit, pulse: Pulse, multimeter_a: float | None
) -> Iterator[Check]:
    """After an early trip, the last samples must do, and only a gross error counts."""
    set_a, window = pulse.current_a, settled(recording, pulse, pulse.current_a)
    samples, meter = recording.samples("current_a"), recording.meter(unit, "current_a")
    noise_a = 4 * recording.ready.baseline.current_noise_a
    if window:
        bench_a, own_a = samples.within(window).mean, meter.within(window).mean
        noise_a /= math.sqrt(len(samples.within(window)))
    elif recording.on_s - _BEFORE_TRIP_S < recording.ended_s < math.inf:
        bench_a = samples.within((recording.ended_s - _BEFORE_TRIP_S, recording.ended_s)).peak
        own_a = meter.within((0.0, math.inf)).peak
    else:
        bench_a = own_a = math.nan
    if math.isnan(bench_a):
        if recording.outcome.kind == "completed":
            finding = "The cell reached its limit before the current could be measured."
            yield Check(f"{side} current", "not tested", finding, HALF_FULL)
        return
    measured = {"set_a": set_a, "bench_a": bench_a, "own_meter_a": own_a}
    own = "" if recording.ready.hardware.own_ammeters or math.isnan(own_a) else unit.role
    finding = f"Set to {set_a:.4g} A, the bench reads {bench_a:.4g} A"
    finding += f" and the {own} {own_a:.4g} A." if own else "."
    if abs(bench_a) < max(_ABSENT * abs(set_a), noise_a):
        fix = f"Check the {unit.role}'s power leads and the fuse."
        if set_a > 0:
            fix += " If a diode follows it, give diode_drop_v."
        if abs(own_a) > abs(set_a) / 2:
            fix = "The sensor misses it. Put the shunt in the cell's own lead, and check its "
            fix += "channel and scale in [daq.current]."
        yield Check(f"{side} current", "fail", finding, fix, measured)
        return
    fix = "Swap the current sensor's leads, or change invert in [daq.current]. Charge is positive."
    if recording.ready.hardware.own_ammeters:
        fix = f"The {unit.role}'s driver has the sign wrong. Report it, with the wire trace."
    yield judged(f"{side} current sign", bench_a * set_a > 0, finding, fix, **measured)
    bench_a = math.copysign(bench_a, set_a)
    if window:
        yield _scale(f"{side} current scale", recording, unit, measured, noise_a, multimeter_a)
        yield _setpoint(f"{side} set-point", recording, unit, window, measured, noise_a)
    elif abs(bench_a - set_a) > _GROSS * abs(set_a) + noise_a + _errors_a(unit, set_a):
        if recording.ready.hardware.own_ammeters or abs(own_a / bench_a - 1) < _GROSS:
            yield Check(f"{side} set-point", "fail", finding, _unit_fix(unit), measured)
        else:
            fix = _rescale(bench_a / set_a, "set current")
            yield Check(f"{side} current scale", "fail", finding, fix, measured)


def idle_ammeter_check(recording: Recording, unit: PowerUnit) -> Check | None:
    name, stated = f"{unit.role} ammeter offset", unit.accuracy.current_reading
    before_s = recording.on_s - 3 * unit.command_s - 0.05
    idle_a = abs(recording.meter(unit, "current_a").within((0.0, before_s)).peak)
    if math.isnan(idle_a):
        return None
    check = judged(
        name,
        idle_a <= max(stated.offset, _WORST_IDLE * recording.ready.levels.current_max_a),
        f"It reads up to {1000 * idle_a:.1f} mA while off.",
        "Calibrate it, choose a lower range, or have its output stage checked.",
        idle_current_a=idle_a,
    )
    if idle_a <= stated.offset:
        return check
    wider = {"gain": stated.gain, "offset": rounded_up(_MARGIN * idle_a)}
    return replace(check, settings={f"{unit.role}.accuracy.current_reading": wider})


def _scale(
    name: str,
    recording: Recording,
    unit: PowerUnit,
    measured: dict[str, float],
    noise_a: float,
    multimeter_a: float | None,
) -> Check:
    set_a, own_a = abs(measured["set_a"]), abs(measured["own_meter_a"])
    bench_a, own_ammeters = abs(measured["bench_a"]), recording.ready.hardware.own_ammeters
    reading_a = unit.accuracy.current_reading.at(set_a)
    more = "Put a multimeter in series, and use --current with --multimeter-current."
    if multimeter_a is not None:
        who, true_a, error_a = "multimeter", abs(multimeter_a), reading_a * own_ammeters
    elif own_ammeters:
        return Check(name, "not tested", f"The {unit.role} has the only ammeter.", more)
    elif math.isnan(own_a):
        who, true_a, error_a = "set-point", set_a, unit.accuracy.current_setting.at(set_a)
    else:
        who, true_a, error_a = unit.role, own_a, reading_a
    allowed_a, ratio = _SCALE_ERROR * set_a + error_a + noise_a, bench_a / (true_a or math.nan)
    finding = (
        f"The bench reads {bench_a:.4g} A and the {who} {true_a:.4g} A; "
        f"{allowed_a / set_a:.1%} between them is allowed."
    )
    found = {"ratio": ratio, "allowed": allowed_a / set_a}
    if abs(bench_a - true_a) > allowed_a:
        fix = _rescale(ratio, who)
        if own_ammeters or (who == unit.role and abs(bench_a - set_a) < abs(own_a - set_a) / 2):
            fix = f"The {unit.role}'s own ammeter seems to be wrong. Have it calibrated."
        return Check(name, "fail", finding, fix, found)
    if allowed_a > _COARSE * set_a:
        return Check(name, "not tested", finding, f"That is too coarse. {more}", found)
    return Check(name, "pass", finding, "", found)


def _setpoint(
    name: str,
    recording: Recording,
    unit: PowerUnit,
    window: Window,
    measured: dict[str, float],
    noise_a: float,
) -> Check:
    set_a, stated, levels = measured["set_a"], unit.accuracy.current_setting, recording.ready.levels
    # The unit is blamed only for what both ammeters show.
    errors_a = np.abs([measured["bench_a"], measured["own_meter_a"]]) - abs(set_a)
    error_a = float(errors_a[np.nanargmin(np.abs(errors_a))])
    finding = f"The {unit.role} is {1000 * error_a:+z.1f} mA off its {abs(set_a):.4g} A."
    found = {"setpoint_offset_a": error_a}
    if abs(error_a) <= stated.at(set_a) + noise_a:
        return Check(name, "pass", finding, "", found)
    own_v = recording.meter(unit, "voltage_v").within(window).mean
    if error_a < 0 < set_a and own_v > levels.limits.voltage_max_v - levels.voltage_margin_v:
        return Check(name, "not tested", f"The {unit.role} reached its voltage limit.", HALF_FULL)
    if abs(error_a) > _WORST_SETTING * abs(set_a) + _errors_a(unit, set_a) + stated.offset:
        return Check(name, "fail", finding, _unit_fix(unit), found)
    if abs(error_a) <= _errors_a(unit, set_a) + noise_a:  # It may be the ammeter's error.
        return Check(name, "pass", finding, "", found)
    # One low current cannot tell a gain from an offset, so the bound covers both.
    bound_a = _MARGIN * abs(error_a)
    wider = {
        "gain": min(rounded_up(max(stated.gain, bound_a / abs(set_a))), _WORST_SETTING),
        "offset": rounded_up(max(stated.offset, bound_a)),
    }
    return Check(name, "pass", finding, "", found, {f"{unit.role}.accuracy.current_setting": wider})


def _errors_a(unit: PowerUnit, current_a: float) -> float:
    return unit.accuracy.current_setting.at(current_a) + unit.accuracy.current_reading.at(current_a)


def _rescale(ratio: float, who: str) -> str:
    return (
        f"If the {who} is right, multiply shunt_ohm in [daq.current] by {ratio:.3g}, or divide "
        "amps_per_volt by that."
    )


def _unit_fix(unit: PowerUnit) -> str:
    return f"Check the {unit.role}'s range and mode on its panel, its leads, and its calibration."
