"""Extends a fit at one temperature to the others, and leaves its OCV and capacity as they are.

Fitted together, the large residuals of cold recordings would bend both.
"""

from dataclasses import replace

import numpy as np

from estimators.fitting.lithium.placement import placed_on
from estimators.fitting.lithium.problem import Problem, Unknown, is_exact, solved
from estimators.fitting.lithium.response import split
from estimators.fitting.lithium.setup import ACTIVATION, HYSTERESIS_RATE, binned, initial_hysteresis
from estimators.fitting.step_analysis import Window
from estimators.fitting.temperatures import MIN_SPAN_K, ambient_c
from estimators.fitting.traces import SECONDS_PER_HOUR, Trace
from estimators.fitting.weights import Loss
from estimators.model import MAX_TEMPERATURES
from estimators.ocv_curve import OcvCurve

_ROW_SPACING_K = 16.0  # at most, between the rows of the tables
_LIGHT_LOAD = 0.03  # of the top voltage: the model's error grows with any overpotential above it


def over_temperature(
    base: Problem, traces: list[Trace], window: Window, loss: Loss, *, rows: bool
) -> tuple[Problem, Problem]:
    """Fits to `traces`, of which the base's come first: by Arrhenius' law alone, and the best.

    The two are the same if that law leaves only noise, or if the tables may have no `rows`.
    """
    plain = _with_traces(base, traces, window)
    plain = solved(plain, loss, rounds=3, steps=5, may_be_exact=is_exact(base))
    if is_exact(plain) or not rows:
        return plain, plain
    return plain, solved(_enriched(plain), loss, rounds=3, steps=4, may_be_exact=False)


def _with_traces(base: Problem, traces: list[Trace], window: Window) -> Problem:
    knots = base.space.knots
    curve = knots.known_ocv or OcvCurve(knots.ocv, split(base.tables, knots)[0], base.capacity_c)
    traces = binned(traces, base.capacity_c)
    unknowns = {
        key: replace(unknown, free=key[0] == "log_tau")
        for key, unknown in base.unknowns.items()
        if key[0] != "activation_k"
    }
    unknowns["activation_k", 0] = ACTIVATION
    for index, trace in enumerate(traces[len(base.traces) :], len(base.traces)):
        top, full = placed_on(curve, trace, window)
        unknowns["top_soc", index] = Unknown(top, 0.01, -0.1, 1.005, top, 0.003 if full else 0.15)
        unknowns["initial_hysteresis", index] = initial_hysteresis(
            trace, top, full, base.capacity_c
        )
    space = replace(
        base.space,
        knots=replace(knots, ocv=np.zeros(0), known_ocv=curve),
        expected_ocv_v=np.zeros(0),
    )
    problem = replace(
        base,
        traces=traces,
        space=space,
        unknowns=unknowns,
        emptied=None,
        gain_weights=np.zeros(len(traces)),
        tables=space.guess(),
    )
    # The error grows with the overpotential, so the rests count more than the peaks.
    loads_v = [
        (r.trace.voltage_v - curve.voltage_at(r.soc))[r.trace.measured] for r in problem.responses
    ]
    return replace(
        problem, spreads=[np.hypot(_LIGHT_LOAD * window.high_v, each) for each in loads_v]
    )


def _enriched(plain: Problem) -> Problem:
    """With rows by temperature, the Butler-Volmer law and the lead of the surface."""
    one_c_a = plain.capacity_c / SECONDS_PER_HOUR
    # The rows now follow temperature, and Arrhenius' law only shapes the steps between them.
    held = ("activation_k",) if plain.space.hysteresis else ("activation_k", "initial_hysteresis")
    unknowns = {
        key: replace(unknown, free=False) if key[0] in held else unknown
        for key, unknown in plain.unknowns.items()
    }

    def usually(value: float, sigma: float) -> Unknown:
        usual = float(np.log(value))
        return Unknown(usual, 0.7, usual - 5, usual + 5, usual, sigma)

    for pair in range(plain.space.blocks):
        unknowns["log_saturation", pair] = usually(10 * one_c_a, 1.0)
    if len(plain.space.knots.table) > 1:
        unknowns["log_lead", 0] = usually(100.0, 1.0)
        unknowns["log_lead_tau", 0] = usually(80.0, 0.5)
    unknowns.setdefault(("log_rate", 0), replace(HYSTERESIS_RATE, free=False))
    knots = replace(plain.space.knots, others_c=_row_temperatures_c(plain))
    # A cold cell rests further from its OCV, even if the base shows no hysteresis.
    space = replace(plain.space, knots=knots, hysteresis=len(knots.table) > 1)
    return replace(plain, space=space, unknowns=unknowns, tables=space.guess())


def _row_temperatures_c(problem: Problem) -> tuple[float, ...]:
    """The tested temperatures nearest to even steps from the reference to the extremes."""
    reference_c = problem.space.knots.reference_c
    tested_c = np.nan_to_num([ambient_c(trace) for trace in problem.traces], nan=reference_c)
    spacing_k = max(_ROW_SPACING_K, float(np.ptp(tested_c)) / (MAX_TEMPERATURES - 3))
    rows_c = [reference_c]
    for end_c in (tested_c.min(), tested_c.max()):
        count = int(np.ceil(abs(end_c - reference_c) / spacing_k))
        for step_c in np.linspace(end_c, reference_c, count, endpoint=False):
            nearest_c = float(tested_c[np.argmin(np.abs(tested_c - step_c))].round())
            if np.abs(np.subtract(rows_c, nearest_c)).min() > MIN_SPAN_K / 2:
                rows_c.append(nearest_c)
    return tuple(sorted(rows_c[1:]))
