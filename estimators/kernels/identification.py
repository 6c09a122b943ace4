"""Online identification of R0, RC pairs, capacitance and leak (Wang et al., eq. 3-20).

Wang regresses the voltage on its own past samples and the current's. At a fast rate those are
nearly equal, and their noise biases the result. Here the same ARX model is written in signals
that have passed low-pass filters F at the cell model's own time constants:

    y = level + direct·I + Σ gain·F(I) + Σ feedback·F(y) + elastance·∫I − leakage·∫V

With no feedback the poles are the model's and the gains are the RC pairs' resistances.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernels.circuit import CHARGE, DISCHARGE
from estimators.kernels.compiler import Floats, Record, floats, helper, inlined
from estimators.kernels.kalman import correct, project
from estimators.kernels.vectors import dot

MAX_ORDER = 3
LEVEL, DIRECT, ELASTANCE, LEAKAGE, FIRST_GAIN = range(5)  # the gains, then the feedbacks
_LEEWAY = 10.0  # an identified value stays within this factor of the model's

IDENTIFIER = np.dtype(
    [
        ("order", "i8"),
        ("identifies_c", "?"),
        ("primed", "?"),
        *floats("period_s", "elapsed_s", "forgetting", "drift", "level_variance_per_s"),
        *floats("elastance_variance_per_c", "voltage_variance", "origin_v", "last_y"),
        *floats("model_ohm", "model_elastance", "largest_leak_siemens"),
        ("filter_tau_s", "f8", MAX_ORDER),
        ("filter_rate", "f8", MAX_ORDER),  # (1 − exp(−h/τ))/h in the last step
        ("poles", "f8", MAX_ORDER),  # as (z − 1)/h, which keeps its digits at any rate
    ],
    align=True,
)


class Regression(NamedTuple):
    """Wang's θ, P and φ; the variances that P starts from and never exceeds; working space."""

    coefficients: Floats
    covariance: Floats
    regressors: Floats
    prior_variance: Floats
    cross: Floats
    shift: Floats


@helper
def track(identifier: Record, regressors: Floats, step: Record, source_change_v: float) -> None:
    """Run the filters over one step. y is the voltage less the known change of OCV."""
    for pair in range(identifier.order):
        rise = -math.expm1(-step.duration_s / identifier.filter_tau_s[pair])
        identifier.filter_rate[pair] = rise / step.duration_s
        gain, feedback = FIRST_GAIN + pair, FIRST_GAIN + identifier.order + pair
        regressors[gain] += rise * (step.mean_a - regressors[gain])
        regressors[feedback] += rise * (identifier.last_y - regressors[feedback])
    identifier.origin_v += source_change_v
    identifier.elapsed_s += step.duration_s
    if not math.isnan(step.voltage_v):
        if not identifier.primed:
            identifier.origin_v, identifier.primed = step.voltage_v, True
        identifier.last_y = step.voltage_v - identifier.origin_v
    regressors[LEVEL], regressors[DIRECT] = 1.0, step.current_a
    regressors[ELASTANCE] += step.mean_a * step.duration_s
    regressors[LEAKAGE] -= (identifier.origin_v + identifier.last_y) * step.duration_s


@helper
def _forget(identifier: Record, regression: Regression, gap_sigma: float) -> None:
    """Wang et al., eq. 5 (forgetting) and 20 (random walk), capped against windup at rest."""
    covariance, prior = regression.covariance, regression.prior_variance
    for row in range(len(prior)):
        growth = math.sqrt(min(1 / identifier.forgetting, prior[row] / covariance[row, row]))
        for column in range(len(prior)):
            covariance[row, column] *= growth
            covariance[column, row] *= growth
        room = max(prior[row] - covariance[row, row], 0.0)
        covariance[row, row] += min(identifier.drift * prior[row], room)
    covariance[LEVEL, LEVEL] += identifier.level_variance_per_s * identifier.elapsed_s
    moved_c = abs(regression.regressors[ELASTANCE])
    covariance[ELASTANCE, ELASTANCE] += identifier.elastance_variance_per_c * moved_c
    covariance[LEVEL, LEVEL] += gap_sigma * prior[LEVEL]


@helper
def _recentre(identifier: Record, regression: Regression) -> None:
    """Restart y and the integrals from zero, moving what they explained into the level."""
    coefficients, covariance, regressors, _, cross, shift = regression
    y = identifier.last_y
    shift[LEVEL], shift[ELASTANCE], shift[LEAKAGE] = 1.0, regressors[ELASTANCE], regressors[LEAKAGE]
    regressors[ELASTANCE] = regressors[LEAKAGE] = 0.0
    for feedback in range(FIRST_GAIN + identifier.order, len(shift)):
        shift[feedback] = y
        regressors[feedback] -= y
    variance = project(covariance, shift, cross)
    level = dot(shift, coefficients) - y
    for index in range(len(shift)):
        covariance[LEVEL, index] = covariance[index, LEVEL] = cross[index]
    coefficients[LEVEL], covariance[LEVEL, LEVEL] = level, variance
    identifier.origin_v += y
    identifier.last_y = identifier.elapsed_s = 0.0


@helper
def regress(identifier: Record, regression: Regression, gap_sigma: float) -> None:
    """Wang et al., eq. 4 and 6."""
    _forget(identifier, regression, gap_sigma)
    coefficients, covariance, regressors, _, cross, _ = regression
    error = identifier.last_y - dot(regressors, coefficients)
    variance = project(covariance, regressors, cross) + identifier.voltage_variance
    variance = max(variance, (error / 5) ** 2)  # a spike counts as five standard deviations
    correct(coefficients, covariance, cross, error, variance)
    _recentre(identifier, regression)


@helper
def _polynomial(
    identifier: Record, coefficients: Floats, first: int, constant: float, scale: float, at: float
) -> float:
    """(constant + scale·Σ coefficient·F(at)), cleared of the filters' denominators."""
    product, total = 1.0, 0.0
    for pair in range(identifier.order):
        rate = identifier.filter_rate[pair]
        total = total * (at + rate) + coefficients[first + pair] * rate * product
        product *= at + rate
    return constant * product + scale * total


@inlined
def _separation(identifier: Record, pair: int) -> float:
    product = 1.0
    for other in range(identifier.order):
        if other != pair:
            product *= identifier.poles[pair] - identifier.poles[other]
    return product


@helper
def _find_poles(identifier: Record, coefficients: Floats, step_s: float) -> bool:
    """Weierstrass' iteration. False unless every pole is real and stable, like an RC pair's."""
    poles, first = identifier.poles, FIRST_GAIN + identifier.order
    for pair in range(identifier.order):
        poles[pair] = -identifier.filter_rate[pair]
    for _ in range(20):
        found = True
        for pair in range(identifier.order):
            value = _polynomial(identifier, coefficients, first, 1.0, -1.0, poles[pair])
            change = value / _separation(identifier, pair)
            poles[pair] -= change
            found &= abs(change) < 1e-8 * abs(poles[pair]) and -0.99 < poles[pair] * step_s < 0
        if found:
            return True
    return False


@inlined
def _near(value: float, centre: float) -> float:
    return min(max(value, centre / _LEEWAY), centre * _LEEWAY)


@helper
def _set_rc_pairs(identifier: Record, coefficients: Floats, circuit: Record, step_s: float) -> None:
    """Time constants from the poles of Wang et al., eq. 17, resistances from the residues."""
    for pair in range(identifier.order):
        pole = identifier.poles[pair]
        z = 1 + pole * step_s
        constant = coefficients[DIRECT] + coefficients[ELASTANCE] * z / pole
        numerator = _polynomial(identifier, coefficients, FIRST_GAIN, constant, z, pole)
        ohms = -numerator / (_separation(identifier, pair) * pole * z)
        tau_s = -step_s / math.log1p(pole * step_s)
        for direction in (DISCHARGE, CHARGE):
            circuit.rc_ohm[pair, direction, 0] = min(max(ohms, 0.0), _LEEWAY * identifier.model_ohm)
            circuit.rc_tau_s[pair, direction, 0] = _near(tau_s, identifier.filter_tau_s[pair])


@helper
def set_circuit(identifier: Record, coefficients: Floats, circuit: Record, step_s: float) -> None:
    """Write the identified values into a constant circuit. Unphysical ones leave the last."""
    feedback = 0.0
    r0_ohm = coefficients[DIRECT] + coefficients[ELASTANCE] * step_s
    for pair in range(identifier.order):
        feedback += coefficients[FIRST_GAIN + identifier.order + pair]
        r0_ohm += coefficients[FIRST_GAIN + pair] * identifier.filter_rate[pair] * step_s
    if not feedback < 1 - 1 / _LEEWAY:
        return
    if _find_poles(identifier, coefficients, step_s):
        _set_rc_pairs(identifier, coefficients, circuit, step_s)
    elastance = coefficients[ELASTANCE] / (1 - feedback)
    r0_ohm -= elastance * step_s
    for pair in range(identifier.order):
        rise = -math.expm1(-step_s / circuit.rc_tau_s[pair, CHARGE, 0])
        r0_ohm -= rise * circuit.rc_ohm[pair, CHARGE, 0]
    if 0 < r0_ohm < _LEEWAY * identifier.model_ohm:
        circuit.r0_ohm[DISCHARGE, 0] = circuit.r0_ohm[CHARGE, 0] = r0_ohm
    if identifier.identifies_c and elastance > 0:
        circuit.per_coulomb = _near(elastance, identifier.model_elastance) / circuit.ocv.slope[0]
        leak_siemens = coefficients[LEAKAGE] / coefficients[ELASTANCE]
        circuit.leak_siemens = min(max(leak_siemens, 0.0), identifier.largest_leak_siemens)
