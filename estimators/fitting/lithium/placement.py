"""A first guess of where on the SoC axis each trace lies, and of the capacity."""

from dataclasses import dataclass

import numpy as np

from estimators.fitting.lithium.tables import USUAL_RC_SHARE
from estimators.fitting.step_analysis import Window
from estimators.fitting.steps import step_ratios_ohm, step_resistance_ohm
from estimators.fitting.traces import SECONDS_PER_HOUR, Trace, all_slow, all_steady
from estimators.kernels.compiler import Floats
from estimators.ocv_curve import OcvCurve

Curve = tuple[Floats, Floats]
"""A position (SoC, or charge) and the voltage there."""

_CURVE_POINTS = 200
_STEPS_OF_SWEEPS = 12  # on and off, both ways, three times
_FULL_SOC = 0.98
_USUAL_DROP = 0.015  # of the top voltage, across R0 at 1 C
_SUSTAINED_FACTOR = 1.8  # A sustained load meets roughly this much more resistance than a step.


@dataclass(frozen=True)
class Placement:
    capacity_c: float
    top_soc: list[float]
    """Each trace's SoC where it holds the most charge."""
    full: list[bool]
    """Which traces see the cell fully charged."""
    emptied: int | None
    """The trace that defines SoC 0, if any discharges to the lower limit."""
    anchor: int | None
    """The trace whose top SoC is taken as known, unless SoC 0 fixes the axis."""
    resistance_ohm: float
    rested_full_v: float = 0.0

    @property
    def spans_all(self) -> bool:
        """Whether the recordings reach both ends, and so measure the capacity."""
        return any(self.full) and self.emptied is not None


def place(
    traces: list[Trace], ocv: Curve, capacity_c: float, window: Window, *, trusted: bool
) -> Placement:
    """Align the widest trace with the expected OCV curve, and the others with that trace.

    If the curve and the capacity are `trusted`, align all with the curve.
    """
    resistance_ohm = _rough_resistance_ohm(traces, capacity_c, window)
    curves = [_unloaded_curve(trace, resistance_ohm) for trace in traces]
    if trusted:
        tops = [_slide((depth_c / capacity_c, v), time_s, ocv) for depth_c, v, time_s in curves]
        return Placement(capacity_c, tops, [False] * len(traces), None, None, resistance_ohm)
    spans_c = [float(np.ptp(trace.charge_c)) for trace in traces]
    full = [_sees_full(trace, window, capacity_c, ocv, resistance_ohm) for trace in traces]
    empty = [_sees_empty(trace, window, capacity_c) for trace in traces]
    order = sorted(range(len(traces)), key=lambda k: (-(full[k] + empty[k]), -spans_c[k]))
    widest = order[0]
    capacity_c = spans_c[widest] if full[widest] and empty[widest] else capacity_c
    capacity_c = max(capacity_c, spans_c[widest])
    top_soc = [1.0] * len(traces)
    for k in order:
        depth, voltage_v = curves[k][0] / capacity_c, curves[k][1]
        if empty[k] and not full[k] and k == widest:
            top_soc[k] = spans_c[k] / capacity_c
        elif not full[k]:
            top_soc[k] = _slide((depth, voltage_v), curves[k][2], ocv)
        ocv = _spliced(ocv, (top_soc[k] + depth, voltage_v)) if k == widest else ocv
    emptied = next((k for k in order if empty[k]), None)
    fullest = sorted((k for k in order if full[k]), key=lambda k: -_rested_top_v(traces[k]))
    anchor = next(iter(fullest), widest if emptied is None else None)
    rested_v = _rested_top_v(traces[fullest[0]]) if fullest else 0.0
    return Placement(capacity_c, top_soc, full, emptied, anchor, resistance_ohm, rested_v)


def placed_on(curve: OcvCurve, trace: Trace, window: Window) -> tuple[float, bool]:
    """A trace's top SoC on a known OCV curve, and whether it sees the cell full."""
    ocv, capacity_c = (curve.fraction, curve.voltage_v), curve.full_charge_c
    ohms = _rough_resistance_ohm([trace], capacity_c, window)
    if _sees_full(trace, window, capacity_c, ocv, ohms):
        return 1.0, True
    depth_c, voltage_v, time_s = _unloaded_curve(trace, ohms)
    return _slide((depth_c / capacity_c, voltage_v), time_s, ocv), False


def hides_resistance(traces: list[Trace], capacity_c: float) -> bool:
    """Sweeps step only at the ends, which leaves it open how fast the resistance builds up.

    Between the ends of slow ones, a resistance even looks like hysteresis.
    """
    if all_slow(traces, capacity_c):
        return len(step_ratios_ohm(traces)) <= _STEPS_OF_SWEEPS
    return all_steady(traces)


def _rough_resistance_ohm(traces: list[Trace], capacity_c: float, window: Window) -> float:
    usual_ohm = _USUAL_DROP * window.high_v * SECONDS_PER_HOUR / capacity_c
    if not hides_resistance(traces, capacity_c):
        return step_resistance_ohm(traces) or usual_ohm
    if sustained_ohm := _between_discharges_ohm(traces):
        return sustained_ohm / (1 + USUAL_RC_SHARE)
    # A slowly logged step at an end overstates R0, so it can only lower the guess.
    ratios_ohm = step_ratios_ohm(traces)
    return float(np.min(ratios_ohm[ratios_ohm > 0.1 * usual_ohm] / 2, initial=usual_ohm))


def _between_discharges_ohm(traces: list[Trace]) -> float:
    """ΔV/ΔI halfway down the slowest and the fastest discharge; zero if they are alike."""
    depth_c = max(float(np.ptp(trace.charge_c)) for trace in traces) / 2
    halfway = []
    for trace in traces:
        charge_c = trace.charge_c[trace.measured]
        below = trace.measured[np.maximum.accumulate(charge_c) - charge_c > depth_c]
        halfway += [(trace.current_a[row], trace.voltage_v[row]) for row in below[:1]]
    (fast_a, fast_v), (slow_a, slow_v) = min(halfway or [(0, 0)]), max(halfway or [(0, 0)])
    return max(float((fast_v - slow_v) / (fast_a - slow_a)), 0.0) if fast_a < 2 * slow_a else 0.0


def _step_ohm(trace: Trace, usual_ohm: float) -> float:
    """From the trace's own steps, unless its only ones are at the ends, where it is steep."""
    own_ohm = 0.0 if all_steady([trace]) else step_resistance_ohm([trace])
    return own_ohm or usual_ohm


def _unloaded_curve(trace: Trace, resistance_ohm: float) -> tuple[Floats, Floats, Floats]:
    """The charge below the trace's highest, the voltage less its drop, and the time spent there."""
    rows = trace.measured
    depth_c = trace.charge_c[rows] - trace.charge_c.max()
    sustained_ohm = _SUSTAINED_FACTOR * _step_ohm(trace, resistance_ohm)
    unloaded_v = trace.voltage_v[rows] - sustained_ohm * trace.current_a[rows]
    bins = np.rint(_CURVE_POINTS * (depth_c - depth_c.min()) / (np.ptp(depth_c) or 1)).astype(int)
    dwell_s = np.minimum(np.gradient(trace.time_s[rows]), 100.0) + 1e-6
    total_s = np.bincount(bins, dwell_s)
    used = total_s > 0
    return (
        np.bincount(bins, dwell_s * depth_c)[used] / total_s[used],
        np.bincount(bins, dwell_s * unloaded_v)[used] / total_s[used],
        total_s[used].astype(float),
    )


def _sees_full(trace: Trace, window: Window, capacity_c: float, ocv: Curve, ohms: float) -> bool:
    """Whether, at its highest charge, the cell is near its upper limit with little current.

    Off charge, the steep end of the expected OCV will do: a full LFP cell relaxes by 0.2 V.
    """
    rows = trace.measured
    rows = rows[trace.charge_c[rows] > trace.charge_c.max() - 0.005 * capacity_c]
    current_a, voltage_v = trace.current_a[rows], trace.voltage_v[rows]
    c_rate = current_a * SECONDS_PER_HOUR / capacity_c
    rested_v = min(window.high_v - 0.04 * window.width_v, float(np.interp(_FULL_SOC, *ocv)))
    if rows.size and rows[0] == trace.measured[0] and c_rate[0] < 0:  # it opens under load
        voltage_v[0] -= _step_ohm(trace, ohms) * current_a[0]
    least_v = np.where(c_rate > 0.005, window.high_v - 0.01 * window.width_v, rested_v)
    return bool(np.any((c_rate < 0.11) & (voltage_v > least_v)))


def _rested_top_v(trace: Trace) -> float:
    """The voltage at the end of a rest at the trace's highest charge; zero if there is none."""
    rows = trace.measured
    at_top = trace.charge_c[rows] > trace.charge_c.max() - 1e-3 * np.ptp(trace.charge_c)
    rested = rows[at_top & ~trace.loaded[rows]]
    # A rest that opens a recording began before it; any other must have lasted.
    if not rested.size or trace.step_s[rested].sum() < (0 if rested[0] == 0 else 300):
        return 0.0
    late = rested[-3:]
    return float(np.average(trace.voltage_v[late], weights=trace.count[late]))


def _sees_empty(trace: Trace, window: Window, capacity_c: float) -> bool:
    """Whether the trace's lowest charge comes with the lower limit, and not in a hard pulse.

    A slow discharge may stop short of the limit, where the steep fall shows that little is left.
    """
    rows = trace.measured
    left = (trace.charge_c[rows] - trace.charge_c.min()) / capacity_c
    last, before = rows[left < 0.005], rows[(left > 0.02) & (left < 0.04)]
    gentle = np.abs(trace.current_a[last]) * SECONDS_PER_HOUR < 2.2 * capacity_c
    lowest_v = float(np.min(trace.voltage_v[last[gentle]], initial=np.inf))
    fall_v = float(np.min(trace.voltage_v[before], initial=np.inf)) - lowest_v
    steep = before.size and fall_v > 0.07 * window.width_v and all_slow([trace], capacity_c)
    return lowest_v < window.low_v + (0.35 if steep else 0.05) * window.width_v


def _slide(curve: Curve, weights: Floats, along: Curve) -> float:
    """The top SoC at which `curve` lies closest to `along`."""
    depth, voltage_v = curve
    tops = np.linspace(min(-depth.min(), 1.0) - 0.02, 1.0, 400)
    error_v = np.abs(np.interp(tops[:, None] + depth, *along) - voltage_v) @ weights
    return float(tops[np.argmin(error_v)])


def _spliced(expected: Curve, seen: Curve) -> Curve:
    """`seen` where it reaches, and `expected` moved to meet it elsewhere."""
    (soc, voltage_v), (seen_soc, seen_v) = expected, seen
    shift_v = seen_v[[0, -1]] - np.interp(seen_soc[[0, -1]], soc, voltage_v)
    below, above = soc < seen_soc[0], soc > seen_soc[-1]
    return (
        np.concatenate([soc[below], seen_soc, soc[above]]),
        np.concatenate([voltage_v[below] + shift_v[0], seen_v, voltage_v[above] + shift_v[1]]),
    )
