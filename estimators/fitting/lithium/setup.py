"""Sets a lithium fit up from the traces and the ratings: knots, unknowns and first guesses."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from estimators.cell import Cell
from estimators.fitting.decimation import decimated
from estimators.fitting.lithium.placement import Placement, hides_resistance, place
from estimators.fitting.lithium.problem import Key, Problem, Unknown
from estimators.fitting.lithium.response import Knots
from estimators.fitting.lithium.tables import TableSpace
from estimators.fitting.options import FitOptions
from estimators.fitting.step_analysis import Window
from estimators.fitting.temperatures import MIN_SPAN_K, temperature_span_k, usual_temperature_c
from estimators.fitting.traces import Trace, all_steady, slow_and_fast
from estimators.kernels.compiler import Floats
from estimators.ocv_curve import OcvCurve
from estimators.packing import USUAL_ACTIVATION_K

# Knots crowd at the ends, where the OCV and the resistances turn sharply.
_END_KNOTS = np.array([0, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.065, 0.08])
_OCV_KNOTS = np.concatenate([_END_KNOTS, np.linspace(0.1, 0.9, 41), 1 - _END_KNOTS[::-1]])
_TABLE_KNOTS = np.array([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1])
CONSTANT = np.array([0.5])

ACTIVATION = Unknown(USUAL_ACTIVATION_K, 1000.0, 0.0, 12_000.0, USUAL_ACTIVATION_K, 2000.0)
HYSTERESIS_RATE = Unknown(np.log(30.0), 0.7, np.log(3.0), np.log(300.0), np.log(30.0), 1.0)

_MAX_POINTS = 12_000
_SLOWEST_RC_S = 3000.0
_CYCLER_OFFSET_C_RATE = 0.002  # A cycler's error follows its range, so slow tests count worst.


def first_problem(
    traces: list[Trace], cell: Cell, options: FitOptions, blocks: int
) -> tuple[Problem, Placement]:
    curve = OcvCurve.of(cell, cell.model_named())
    traces = binned(traces, curve.full_charge_c)
    ocv = curve.fraction, curve.voltage_v
    placement = place(traces, ocv, curve.full_charge_c, Window.of(cell), trusted=options.keep_ocv)
    constant = options.dependence == "constant"
    ocv_knots, known_ocv = (np.zeros(0), curve) if options.keep_ocv else (_OCV_KNOTS, None)
    space = TableSpace(
        Knots(
            ocv_knots,
            CONSTANT if constant else _TABLE_KNOTS,
            known_ocv,
            usual_temperature_c(traces),
        ),
        blocks,
        PchipInterpolator(*ocv)(ocv_knots),
        placement.resistance_ohm,
        rested_full_v=placement.rested_full_v,
        top_v=cell.voltage_max_v,
        hysteresis=not constant and _travels_both_ways(traces, placement.capacity_c),
        resistance_hidden=hides_resistance(traces, curve.full_charge_c),
        two_rates=all_steady(traces) and slow_and_fast(traces, curve.full_charge_c),
    )
    log_capacity = float(np.log(placement.capacity_c))
    unknowns = {("log_capacity", 0): Unknown(log_capacity, 0.02, free=placement.spans_all)}
    unknowns |= time_constants(traces, blocks)
    if space.hysteresis:
        unknowns["log_rate", 0] = HYSTERESIS_RATE
    if any(np.isfinite(trace.temperature_c[0]) for trace in traces):
        # Self-heating follows the load, so over a few kelvin it can stand in for other effects.
        wide = temperature_span_k(traces) >= MIN_SPAN_K
        unknowns["activation_k", 0] = ACTIVATION if wide else replace(ACTIVATION, sigma=400.0)
    for index, trace in enumerate(traces):
        unknowns |= _of_trace(trace, index, placement, space)
    if space.two_rates:
        # A fast discharge ends early, and without rests that would pass for a smaller capacity.
        unknowns = {key: unknown for key, unknown in unknowns.items() if key[0] != "gain"}
    shares, emptied = _gain_weights(traces, unknowns), placement.emptied
    return Problem(traces, space, unknowns, emptied, shares, space.guess()), placement


def binned(traces: list[Trace], capacity_c: float) -> list[Trace]:
    limit = max(_MAX_POINTS // len(traces), 300)
    return [decimated(t, max_charge_c=0.002 * capacity_c, max_points=limit) for t in traces]


def initial_hysteresis(trace: Trace, top_soc: float, full: bool, capacity_c: float) -> Unknown:
    """A cell that starts full or empty got there in one direction."""
    start = top_soc + (trace.charge_c[0] - trace.charge_c.max()) / capacity_c
    level = float(full and start > 0.98) - float(start < 0.03)
    return Unknown(level, 0.5, -1.0, 1.0, sigma=0.6, free=not level)


def time_constants(traces: list[Trace], blocks: int) -> dict[Key, Unknown]:
    """Spread evenly over the decades between the sampling and the length of the recordings."""
    steps_s = np.concatenate([trace.step_s[trace.step_s > 0] for trace in traces])
    longest_s = max(float(np.ptp(trace.time_s)) for trace in traces)
    high = float(np.log(min(longest_s / 5, _SLOWEST_RC_S)))
    low = min(float(np.log(max(np.quantile(steps_s, 0.05), 0.01))), high - 1)
    starts = low + (high - low) * (np.arange(blocks) + 0.5) / max(blocks, 1)
    # Unconstrained, all RC pairs would fit the pulses, and none a sustained load.
    sigma = 0.2 if blocks >= 3 else 1.0
    return {
        ("log_tau", pair): Unknown(start, 0.7, low, high, start, sigma)
        for pair, start in enumerate(starts)
    }


def simplified(problem: Problem, space: TableSpace) -> Problem:
    """A smaller circuit on the same SoC scale, so that the two can share a cell file."""
    kept = {"log_rate": space.hysteresis, "log_tau": True, "activation_k": True}
    unknowns = {
        key: replace(unknown, free=kept.get(key[0], False))
        for key, unknown in problem.unknowns.items()
        if key[0] != "log_tau" or space.blocks == problem.space.blocks
    }
    unknowns = time_constants(problem.traces, space.blocks) | unknowns
    return replace(problem, space=space, unknowns=unknowns, tables=space.guess(), emptied=None)


def _gain_weights(traces: list[Trace], unknowns: dict[Key, Unknown]) -> Floats:
    """The capacity is that of the traces which cover most of it, the well counted ones first."""
    spans_c = np.array([np.ptp(trace.charge_c) for trace in traces])
    gains = [unknowns.get(("gain", index)) for index in range(len(traces))]
    weight = np.array([gain.sigma**-2 if gain else 0.0 for gain in gains])
    weight[spans_c < 0.7 * spans_c.max()] = 0.0
    return np.asarray(weight / (weight.sum() or 1.0))


def _travels_both_ways(traces: list[Trace], capacity_c: float) -> bool:
    """Hysteresis can be told from the OCV only after a long charge and a long discharge."""
    charges_c = [trace.charge_c for trace in traces]
    rise_c = max(float((each - np.minimum.accumulate(each)).max()) for each in charges_c)
    fall_c = max(float((np.maximum.accumulate(each) - each).max()) for each in charges_c)
    return min(rise_c, fall_c) > 0.1 * capacity_c


def _of_trace(
    trace: Trace, index: int, placement: Placement, space: TableSpace
) -> dict[Key, Unknown]:
    top, full = placement.top_soc[index], placement.full[index]
    # With the OCV unknown, one trace must be fixed, or all could slide along the SoC axis.
    anchor = index == placement.anchor
    sigma = 0.003 if full else 0.15
    unknowns = {"top_soc": Unknown(top, 0.01, usual=top, sigma=sigma, free=not anchor)}
    if space.hysteresis:
        unknowns["initial_hysteresis"] = initial_hysteresis(trace, top, full, placement.capacity_c)
    hours = float(trace.loaded_hours[-1])
    if hours and len(placement.full) > 1 and not space.knots.known_ocv:
        c_rate = float(np.abs(trace.current_a) @ trace.step_s) / placement.capacity_c / hours
        sigma = min(float(np.hypot(0.005, _CYCLER_OFFSET_C_RATE / c_rate)), 0.05)
        unknowns["gain"] = Unknown(0.0, 0.02, -0.3, 0.3, sigma=sigma)
    if hours > 10 and placement.spans_all and _travels_both_ways([trace], placement.capacity_c):
        sigma = _CYCLER_OFFSET_C_RATE
        unknowns["offset_c_rate"] = Unknown(0.0, sigma, -5 * sigma, 5 * sigma, sigma=sigma)
    return {(name, index): unknown for name, unknown in unknowns.items()}
