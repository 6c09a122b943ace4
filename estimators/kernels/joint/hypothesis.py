"""One hypothesis of `joint`: an extended Kalman filter over the state in `state.py`.

Times are in swings, the time that the typical current takes to cross the window, and charges in
full charges, so that the same numbers serve every cell.
"""

import math

from estimators.kernels.circuit import FIRST_RC, SOC, locate, series_resistance
from estimators.kernels.compiler import Record, helper
from estimators.kernels.curve import value_and_slope
from estimators.kernels.extended import NUDGE, propagate
from estimators.kernels.joint.state import (
    BRANCH_ELASTANCE,
    CURVE_ERROR,
    ELASTANCE,
    FADING_ERROR,
    MEAN_CURRENT,
    MEAN_DIRECTION,
    OFFSET,
    advance_state,
    voltage,
)
from estimators.kernels.kalman import KalmanState, confine, correct, project, set_process_noise
from estimators.kernels.vectors import copy_into

# The load: 1 sd of its means, which last for a swing, and how long one of its pulses lasts.
LOAD_SIGMA = 0.7
PULSE_TIME = 0.004

_LEAST_WANDER = 1e-4  # of the process noise, for a model that has shown no error
_WIDEST_SLOPE = 0.05  # of the charge, each way
_OUTLIER_SIGMAS = 3.5
_DEGREES = 7.0  # of freedom of Student's t, whose tails let no single sample rule a hypothesis out
_LEAST_SCALE, _LARGEST_SCALE = 0.2, 10.0


@helper
def _move(circuit: Record, joint: Record, kf: KalmanState, step: Record) -> None:
    """Advance the circuit's state, and carry the covariance along."""
    mean, covariance, jacobian_t = kf.mean, kf.covariance, kf.points
    size = len(mean)
    movers = size + (CURVE_ERROR if circuit.branches else BRANCH_ELASTANCE)
    for row in range(movers):
        copy_into(jacobian_t[row], mean)
        jacobian_t[row, row] += NUDGE
        advance_state(circuit, joint, jacobian_t[row], step)
    advance_state(circuit, joint, mean, step)
    for row in range(movers):
        for column in range(circuit.size):
            jacobian_t[row, column] = (jacobian_t[row, column] - mean[column]) / NUDGE
    for pair in range(FIRST_RC, circuit.first_branch):
        jacobian_t[SOC, pair] = 0.0  # see _gradient
    propagate(covariance, jacobian_t, kf.root, circuit.size, movers)
    # Noise in the measured current moves the circuit as an offset lasting one step would.
    jolt = jacobian_t[size + OFFSET]
    jolt_variance = joint.current_variance / (step.samples * joint.typical_a**2)
    for row in range(circuit.size):
        for column in range(circuit.size):
            covariance[row, column] += jolt_variance * jolt[row] * jolt[column]


@helper
def _fade(kf: KalmanState, index: int, lifetimes: float, variance: float) -> None:
    """Age one entry as a Gauss-Markov process with this steady variance."""
    kept = math.exp(-lifetimes)
    kf.mean[index] *= kept
    for other in range(len(kf.mean)):
        kf.covariance[index, other] *= kept
        kf.covariance[other, index] *= kept
    kf.covariance[index, index] += (1 - kept**2) * variance


@helper
def _observe(kf: KalmanState, index: int, value: float, variance: float) -> None:
    """Correct by a direct reading of one entry."""
    copy_into(kf.cross, kf.covariance[index])
    total = variance + kf.covariance[index, index]
    correct(kf.mean, kf.covariance, kf.cross, value - kf.mean[index], total)


@helper
def _watch_load(joint: Record, kf: KalmanState, step: Record, moved: float) -> None:
    """A load's mean persists, so the current since the start is evidence of that before it."""
    swings, load = step.duration_s / joint.swing_s, step.mean_a / joint.typical_a
    _fade(kf, MEAN_CURRENT, swings, LOAD_SIGMA**2)
    _fade(kf, MEAN_DIRECTION, moved, LOAD_SIGMA**2)
    if moved > 1e-15:
        repeats = max(2 * PULSE_TIME / swings, 1.0)
        _observe(kf, MEAN_CURRENT, load, repeats)
        _observe(kf, MEAN_DIRECTION, math.copysign(1.0, load), repeats / (2 * abs(load)))


@helper
def predict(circuit: Record, noise: Record, joint: Record, kf: KalmanState, step: Record) -> None:
    _move(circuit, joint, kf, step)
    # A model that fits closely gets less process noise.
    wander = min(max((joint.error_v / joint.rough_error_v) ** 2, _LEAST_WANDER), 1.0)
    set_process_noise(noise, step, kf.process, wander)
    for index in range(len(kf.mean)):
        kf.covariance[index, index] += kf.process[index]
    moved = abs(step.mean_a) * step.duration_s * joint.per_coulomb
    _fade(kf, CURVE_ERROR, moved / joint.curve_span, 1.0)
    _fade(kf, FADING_ERROR, step.duration_s / (joint.fading_swings * joint.swing_s), 1.0)
    _watch_load(joint, kf, step, moved)


@helper
def _gradient(
    circuit: Record, joint: Record, kf: KalmanState, current_a: float, predicted_v: float
) -> None:
    """Fill `kf.work` with the voltage's derivatives."""
    mean, gradient, trial = kf.mean, kf.work, kf.points[0]
    copy_into(trial, mean)
    gradient[CURVE_ERROR], gradient[FADING_ERROR] = joint.curve_v, joint.fading_v
    gradient[MEAN_CURRENT] = gradient[MEAN_DIRECTION] = 0.0
    for index in range(FIRST_RC, len(mean) + CURVE_ERROR):
        trial[index] += NUDGE
        gradient[index] = (voltage(circuit, joint, trial, current_a) - predicted_v) / NUDGE
        trial[index] = mean[index]
    if circuit.surface_index:
        gradient[circuit.surface_index] = 0.0
    # Use the OCV's smoothed slope only: ripples in the tables are artefacts of the fit.
    slope = value_and_slope(circuit.ocv, mean[SOC])[1]
    reach = max(min(2 * joint.error_v / slope, _WIDEST_SLOPE), NUDGE)
    above_v = value_and_slope(circuit.ocv, mean[SOC] + reach)[0]
    gradient[SOC] = (above_v - value_and_slope(circuit.ocv, mean[SOC] - reach)[0]) / (2 * reach)


@helper
def _measurement_noise(circuit: Record, joint: Record, step: Record) -> float:
    """The sensors' noise and the model's brief error, which the samples within it share."""
    r0_ohm = series_resistance(circuit, locate(circuit, 0.5), step.current_a)
    variance = joint.white_variance + joint.current_variance * r0_ohm**2
    repeats = 1 / max(step.duration_s / (joint.brief_swings * joint.swing_s), 1e-5)
    if not joint.seen:  # the first sample is independent
        repeats = 1.0
    return float(joint.r_scale * (variance + repeats * (joint.error_v**2 + joint.load_error_v**2)))


@helper
def update(
    circuit: Record, joint: Record, kf: KalmanState, step: Record, predicted_v: float
) -> float:
    """Correct by the measured voltage, and return its likelihood."""
    mean, innovation = kf.mean, step.voltage_v - predicted_v
    _gradient(circuit, joint, kf, step.current_a, predicted_v)
    variance = project(kf.covariance, kf.work, kf.cross)
    variance += _measurement_noise(circuit, joint, step)
    sigmas = abs(innovation) / math.sqrt(variance)
    # Huber's weight: a spike pulls no harder than a sample at the threshold.
    damping = max(sigmas / _OUTLIER_SIGMAS, 1.0)
    correct(mean, kf.covariance, kf.cross, innovation, damping * variance)
    confine(circuit, mean)
    for index in range(ELASTANCE, CURVE_ERROR):
        mean[index] = min(max(mean[index], _LEAST_SCALE - 1), _LARGEST_SCALE - 1)
    return math.pow(1 + sigmas**2 / _DEGREES, -(_DEGREES + 1) / 2) / math.sqrt(variance)
