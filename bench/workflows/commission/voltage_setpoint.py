"""Holds a voltage just above the cell's, to see where the supply really settles."""

import math

from bench.safety.preflight import ReadyBench
from bench.safety.trip_levels import unsensed_diode_v
from bench.workflows.commission.leads import Leads
from bench.workflows.commission.pulses import Pulse, room_v, settling_s
from bench.workflows.commission.recording import Recording
from bench.workflows.commission.result import Check, failed_by
from bench.workflows.commission.runner import Runner
from bench.workflows.commission.timing import rounded_up

_NAME = "voltage set-point"
_LIMITING, _FLOWING = 0.85, 0.1  # of the set current
# Of the pulse's rise. A lithium cell limits the current only within its ohmic drop.
_REACH = {"supercapacitor": 0.9, "lithium": 0.5}
_MARGIN = 1.25
_TAIL_S = 0.2


def rise_v(recording: Recording, pulse: Pulse, leads: Leads | None) -> float:
    """How far the pulse's first level raised the voltage at the supply."""
    window = recording.commanded(pulse.current_a) or (0.0, 0.0)
    highest_v = recording.samples("voltage_v").within(window).peak
    drop_v = leads.resistance_ohm * pulse.current_a if leads else 0.0
    return highest_v - recording.ready.baseline.voltage_v + drop_v


async def voltage_setpoint_check(
    runner: Runner, ready: ReadyBench, pulse: Pulse, risen_v: float, leads: Leads | None
) -> Check:
    """`pulse` has just raised the voltage by `risen_v`, which shows what can be reached."""
    supply, levels, start_v = ready.hardware.supply, ready.levels, ready.baseline.voltage_v
    assert supply
    if unsensed_diode_v(supply):
        return Check(_NAME, "not tested", "The diode's drop hides it.")
    stated_v = levels.setting_error_v(supply)
    step_v = supply.accuracy.voltage_resolution_v or 0.001
    # Any further, and a supply that settles below the cell would look like an open lead.
    above_v = min(_REACH[levels.limits.kind] * risen_v, stated_v + levels.voltage_margin_v / 2)
    if not step_v / 2 < above_v < room_v(ready, 1) - stated_v - step_v:
        return Check(_NAME, "not tested", "The cell has no room for a held voltage.")
    set_v = round((start_v + above_v) / step_v) * step_v
    duration_s = pulse.level_s + settling_s(ready) / 2
    steps = f"Charge at {pulse.current_a:.9f} A to {set_v:.6f} V for {duration_s:.2f} s"
    recording = await runner.run(ready, steps)
    runner.check_stop()
    if recording.outcome.kind != "completed":
        return failed_by(_NAME, recording.outcome.cause)
    # The controller corrects the set-point once it has seen the error, so look just before that.
    to_s = min(recording.trimmed_s, recording.on_s + duration_s)
    tail = to_s - _TAIL_S - 2 / ready.hardware.daq.rate_hz, to_s
    voltage, current = (recording.samples(name) for name in ("voltage_v", "current_a"))
    current_a = current.within(tail).mean
    lead_ohm, error_ohm = (leads.resistance_ohm, leads.error_ohm) if leads else (0.0, 0.0)
    error_v = voltage.within(tail).mean + lead_ohm * current_a - set_v
    offset_v = ready.baseline.voltmeter_offsets_v[supply.role]
    allowed_v = stated_v + error_ohm * abs(current_a) + voltage.resolution
    allowed_v += levels.voltage_margin_v / 4 if math.isnan(offset_v) else abs(offset_v)
    flowed = current.within((0.0, to_s)).peak > _FLOWING * pulse.current_a
    exact = flowed and current_a < _LIMITING * pulse.current_a
    if not (exact or (error_v if flowed else -error_v) > allowed_v):
        return Check(_NAME, "not tested", f"The {supply.role} did not settle at {set_v:.4g} V.")
    finding = (
        f"Set to {set_v:.4g} V, the {supply.role} settles {'' if exact else 'at least '}"
        f"{1000 * abs(error_v):.0f} mV {'high' if error_v > 0 else 'low'} by the bench."
    )
    measured = {"setpoint_offset_v": error_v}
    if abs(error_v) <= allowed_v:
        return Check(_NAME, "pass", finding, "", measured)
    # One voltage cannot tell a gain from an offset, so the bound covers both.
    bound_v = rounded_up(_MARGIN * abs(error_v) * min(levels.limits.voltage_max_v / set_v, 2))
    if exact and abs(error_v) < levels.agreement_v:
        key = f"{supply.role}.accuracy.voltage_setting"
        return Check(_NAME, "pass", finding, "", measured, {key: {"offset": bound_v}})
    fix = (
        f"Calibrate it, or give accuracy.voltage_setting = {{ offset = {bound_v:g} }} in "
        f"[{supply.role}]."
    )
    return Check(_NAME, "fail", finding, fix, measured)
