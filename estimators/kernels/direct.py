"""The estimators that keep no covariance."""

import math

import numpy as np

from estimators.kernels.circuit import advance, set_temperature, terminal_voltage
from estimators.kernels.compiler import Floats, Record, Records, floats, helper, kernel
from estimators.kernels.curve import CURVE, inverse, value_and_slope
from estimators.kernels.readout import read_out
from estimators.kernels.vectors import copy_into

COUNTER = np.dtype(
    [
        *floats("fraction", "per_coulomb"),  # of the full charge, branches included
        *floats("rest_current_a", "rest_s", "rested_s", "rested_v"),
        ("ocv", CURVE),  # of the settled cell, against the fraction
        ("soc", CURVE),
    ],
    align=True,
)


@helper
def _correct_at_rest(counter: Record, step: Record) -> None:
    if abs(step.mean_a) > counter.rest_current_a or abs(step.current_a) > counter.rest_current_a:
        counter.rested_s, counter.rested_v = 0.0, np.nan
        return
    counter.rested_s += step.duration_s
    if math.isnan(step.voltage_v):
        return
    if math.isnan(counter.rested_v):
        counter.rested_v = step.voltage_v
    # Averaged over the last tenth of the rest, or the estimate would copy the sensor's noise.
    weight = min(10 * step.duration_s / counter.rest_s, 1.0)
    counter.rested_v += weight * (step.voltage_v - counter.rested_v)
    if counter.rested_s >= counter.rest_s:
        counter.fraction = inverse(counter.ocv, counter.rested_v)


@kernel
def count(counters: Records, steps: Records, results: Records) -> None:
    """Fusco et al., eq. 3; a finite `rest_s` adds OCV correction (Ceraolo et al., sec. 3.1)."""
    counter = counters[0]
    for index in range(len(steps)):
        step = steps[index]
        counter.fraction += step.mean_a * step.duration_s * counter.per_coulomb
        if math.isfinite(counter.rest_s):
            _correct_at_rest(counter, step)
        results[index].soc, slope = value_and_slope(counter.soc, counter.fraction)
        results[index].soc_per_coulomb = slope * counter.per_coulomb


@helper
def _try_current(
    circuit: Record, state: Floats, trial: Floats, step: Record, extra_a: float
) -> float:
    """The voltage that the step would end at if the model were given more current."""
    copy_into(trial, state)
    advance(circuit, trial, step.mean_a + extra_a, step.duration_s)
    return terminal_voltage(circuit, trial, step.current_a + extra_a)


@helper
def _feedback_current(
    circuit: Record, state: Floats, trial: Floats, step: Record, gain_a_per_v: float
) -> tuple[float, float]:
    """Solve Ceraolo et al., eq. 8 for k·(V − V̂); also return V̂ without that feedback.

    V̂ depends on the feedback through R0 and, in a long step, through the OCV. Solving the
    loop keeps the observer stable at any gain and step.
    """
    predicted_v = _try_current(circuit, state, trial, step, 0.0)
    error_v = step.voltage_v - predicted_v
    if math.isnan(error_v) or error_v == 0:
        return 0.0, predicted_v
    # A probe that moves at most 1 % of the charge stays on the right part of the OCV curve.
    probe_a = min(gain_a_per_v * abs(error_v), 0.01 / (circuit.per_coulomb * step.duration_s))
    probe_a = math.copysign(probe_a, error_v)
    ohms = (_try_current(circuit, state, trial, step, probe_a) - predicted_v) / probe_a
    feedback_a = gain_a_per_v * error_v / (1 + gain_a_per_v * max(ohms, 0.0))
    largest_a = 0.5 / (circuit.per_coulomb * step.duration_s)  # a flat OCV misleads the probe
    return min(max(feedback_a, -largest_a), largest_a), predicted_v


@kernel
def observe(
    circuits: Records,
    readouts: Records,
    state: Floats,
    trial: Floats,
    gain_a_per_v: float,
    steps: Records,
    results: Records,
) -> None:
    """Ceraolo's Luenberger observer. With no gain it is the open-loop model."""
    circuit = circuits[0]
    for index in range(len(steps)):
        step, result = steps[index], results[index]
        set_temperature(circuit, step.temperature_c)
        feedback_a = 0.0
        if gain_a_per_v > 0:
            feedback_a, result.predicted_v = _feedback_current(
                circuit, state, trial, step, gain_a_per_v
            )
        advance(circuit, state, step.mean_a + feedback_a, step.duration_s)
        voltage_v = terminal_voltage(circuit, state, step.current_a)
        if gain_a_per_v == 0:
            result.predicted_v = voltage_v
        read_out(circuit, readouts[0], state, step.current_a, voltage_v, result)
