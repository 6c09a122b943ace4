"""What the Kalman filters share: their state, their noise model and the measurement update."""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernels.circuit import SOC, expected_error, place_of, series_resistance
from estimators.kernels.compiler import Floats, Record, floats, helper, inlined
from estimators.kernels.curve import inverse, value_and_slope
from estimators.kernels.readout import read_out, soc_sigma
from estimators.kernels.vectors import add_scaled, clear, dot
from estimators.model import MAX_BRANCHES, MAX_RC_PAIRS

MAX_STATES = 3 + MAX_RC_PAIRS + MAX_BRANCHES + 9  # with room for those that `joint` adds
SMALLEST_VARIANCE = 1e-30
_LARGEST_BIAS = 0.3  # of the full charge: that of knowing nothing


class KalmanState(NamedTuple):
    """A Gaussian over the state, with the working space to update it."""

    mean: Floats
    covariance: Floats
    root: Floats  # lower triangular, root·rootᵀ = covariance; working space in an EKF
    process: Floats  # the diagonal of Q in this step
    cross: Floats  # covariance of the state with the voltage
    work: Floats
    points: Floats  # sigma points or trial states, one a row
    voltages: Floats  # one for each point


def new_kalman_state(mean: Floats, covariance: Floats) -> KalmanState:
    size = len(mean)
    rows = 3 * size + 2  # the square-root filter stacks Q under the sigma points
    return KalmanState(
        mean=mean.copy(),
        covariance=covariance.copy(),
        root=np.ascontiguousarray(np.linalg.cholesky(covariance), dtype=float),
        process=np.zeros(size),
        cross=np.zeros(size),
        work=np.zeros(size),
        points=np.zeros((rows, size)),
        voltages=np.zeros(rows),
    )


# Variances are rates, so that one tuning holds at any sampling rate.
NOISE = np.dtype(
    [
        ("per_second", "f8", MAX_STATES),
        ("per_coulomb", "f8", MAX_STATES),
        ("memory_s", "f8", MAX_STATES),  # a state that decays stops gathering noise after this
        *floats("voltage_variance", "current_variance", "r_scale"),
        *floats("least_error_v", "error_time_s"),  # of the model
        *floats("error_v"),  # of the model in this step
        *floats("bias", "mean_innovation_v"),  # see track_bias
    ]
)


@inlined
def set_process_noise(noise: Record, step: Record, process: Floats, scale: float) -> None:
    for index in range(len(process)):
        rate = noise.per_second[index] + noise.per_coulomb[index] * abs(step.mean_a)
        process[index] = scale * rate * min(step.duration_s, noise.memory_s[index])
    process[SOC] += step.gap_sigma**2


@inlined
def measurement_noise(circuit: Record, noise: Record, step: Record, state: Floats) -> float:
    """R: the sensors' noise, and the model's error here and now.

    Samples within the correlation time of the model's error share one sample's weight. The
    first, whose step has no duration, shares with none.
    """
    error_v, share, overpotential_v = expected_error(circuit, state, step.current_a)
    squared = max(error_v, noise.least_error_v) ** 2 + (share * overpotential_v) ** 2
    noise.error_v = math.sqrt(squared)
    repeats = max(2 * noise.error_time_s / step.duration_s, 1.0) if step.duration_s else 1.0
    r0_ohm = series_resistance(circuit, place_of(circuit, state), step.current_a)
    sensors = noise.voltage_variance + noise.current_variance * r0_ohm**2
    variance: float = noise.r_scale * (sensors + repeats * squared)
    return variance


@inlined
def track_bias(
    circuit: Record,
    noise: Record,
    kf: KalmanState,
    step: Record,
    innovation: float,
    variance: float,
) -> None:
    """Follow how far a lasting model error of the expected size would have moved the SoC.

    The covariance takes that error as noise, and so expects it to average out. It does not.
    """
    gain = abs(kf.cross[SOC]) / variance
    kept = max(1 - gain * value_and_slope(circuit.ocv, kf.mean[SOC])[1], 0.0)
    noise.bias = min(kept * noise.bias + gain * noise.error_v, _LARGEST_BIAS)
    weight = min(step.duration_s / noise.error_time_s, 1.0)
    noise.mean_innovation_v += weight * (innovation - noise.mean_innovation_v)


@inlined
def _unexplained(circuit: Record, noise: Record, fraction: float) -> float:
    """The change of charge that would explain the innovations, beyond the model's error."""
    excess_v = abs(noise.mean_innovation_v) - noise.error_v
    if excess_v <= 0:
        return 0.0
    ocv_v = value_and_slope(circuit.ocv, fraction)[0]
    there = inverse(circuit.ocv, ocv_v + math.copysign(excess_v, noise.mean_innovation_v))
    return min(abs(there - fraction), _LARGEST_BIAS)


@helper
def correct(
    mean: Floats, covariance: Floats, cross: Floats, innovation: float, variance: float
) -> None:
    """Wang et al., eq. 24 and 38, for one measurement whose innovation has this variance."""
    weight = 1 / variance
    for row in range(len(mean)):
        own = cross[row]
        mean[row] += own * weight * innovation
        for column in range(len(mean)):
            covariance[row, column] -= own * cross[column] * weight  # rounds symmetrically
        covariance[row, row] = max(covariance[row, row], SMALLEST_VARIANCE)


@helper
def project(covariance: Floats, gradient: Floats, cross: Floats) -> float:
    """Fill `cross` with P·Hᵀ and return H·P·Hᵀ."""
    clear(cross)
    for row in range(len(cross)):
        add_scaled(cross, covariance[row], gradient[row])
    return max(dot(gradient, cross), 0.0)


@inlined
def confine(circuit: Record, state: Floats) -> None:
    """Clamp the state, so that the filter can recover from an outlier."""
    state[SOC] = min(max(state[SOC], -0.5), 1.5)
    if circuit.hysteresis_index:
        state[circuit.hysteresis_index] = min(max(state[circuit.hysteresis_index], -1.0), 1.0)


@inlined
def report(
    circuit: Record,
    readout: Record,
    noise: Record,
    kf: KalmanState,
    step: Record,
    corrected_v: float,
    result: Record,
) -> None:
    confine(circuit, kf.mean)
    read_out(circuit, readout, kf.mean, step.current_a, corrected_v, result)
    lasting = noise.bias**2 + _unexplained(circuit, noise, kf.mean[SOC]) ** 2
    result.sigma = soc_sigma(circuit, readout, kf.mean, kf.covariance, lasting, kf.work)


@inlined
def is_measured(step: Record) -> bool:
    return not math.isnan(step.voltage_v)
