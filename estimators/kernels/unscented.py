"""The unscented Kalman filter (Wang et al., eq. 33-38), with additive noise."""

import math

import numpy as np

from estimators.kernels.circuit import advance_rows, set_temperature, terminal_voltage
from estimators.kernels.compiler import (
    Floats,
    Record,
    Records,
    floats,
    helper,
    inlined,
    kernel,
    new_record,
)
from estimators.kernels.kalman import (
    SMALLEST_VARIANCE,
    KalmanState,
    correct,
    is_measured,
    measurement_noise,
    report,
    set_process_noise,
    track_bias,
)

WEIGHTS = np.dtype(floats("reach", "centre_mean", "centre_covariance", "outer"))


def sigma_weights(size: int, alpha: float, beta: float, kappa: float) -> Records:
    """Wang et al., eq. 34."""
    scale = alpha**2 * (size + kappa)
    centre = 1 - size / scale
    return new_record(
        WEIGHTS,
        reach=math.sqrt(scale),
        centre_mean=centre,
        centre_covariance=centre + 1 - alpha**2 + beta,
        outer=0.5 / scale,
    )


@helper
def cholesky(covariance: Floats, root: Floats) -> None:
    """The lower factor. A direction that rounding has made negative gets no spread."""
    size = len(root)
    for column in range(size):
        pivot = covariance[column, column]
        for inner in range(column):
            pivot -= root[column, inner] ** 2
        usable = pivot > 1e-14 * covariance[column, column]
        root[column, column] = math.sqrt(pivot if usable else SMALLEST_VARIANCE)
        scale = 1 / root[column, column] if usable else 0.0
        for row in range(column + 1, size):
            total = covariance[row, column]
            for inner in range(column):
                total -= root[row, inner] * root[column, inner]
            root[row, column] = total * scale


@inlined
def _draw_points(weights: Record, mean: Floats, root: Floats, points: Floats) -> None:
    size = len(mean)
    for index in range(size):
        points[0, index] = mean[index]
        for column in range(size):
            offset = weights.reach * root[index, column]
            points[1 + column, index] = mean[index] + offset
            points[1 + size + column, index] = mean[index] - offset


@helper
def advance_points(circuit: Record, weights: Record, kf: KalmanState, step: Record) -> None:
    """Wang et al., eq. 35 and 36: set the predicted mean; the points become deviations from it."""
    mean, points = kf.mean, kf.points
    count = 2 * len(mean) + 1
    _draw_points(weights, mean, kf.root, points)
    advance_rows(circuit, points, count, step.mean_a, step.duration_s)
    for index in range(len(mean)):
        total = 0.0
        for point in range(1, count):
            total += points[point, index] - points[0, index]
        mean[index] = points[0, index] + weights.outer * total
        for point in range(count):
            points[point, index] -= mean[index]


@helper
def predict_voltage(
    circuit: Record, weights: Record, kf: KalmanState, current_a: float
) -> tuple[float, float]:
    """Wang et al., eq. 37: the voltage's mean and variance. Also fills `kf.cross`."""
    size, voltages = len(kf.mean), kf.voltages
    _draw_points(weights, kf.mean, kf.root, kf.points)
    total = 0.0
    for point in range(2 * size + 1):
        voltages[point] = terminal_voltage(circuit, kf.points[point], current_a)
        total += voltages[point] - voltages[0]
    mean_v = voltages[0] + weights.outer * total
    variance = weights.centre_covariance * (voltages[0] - mean_v) ** 2
    for point in range(1, 2 * size + 1):
        variance += weights.outer * (voltages[point] - mean_v) ** 2
    for row in range(size):
        total = 0.0
        for column in range(row + 1):
            total += kf.root[row, column] * (voltages[1 + column] - voltages[1 + size + column])
        kf.cross[row] = weights.outer * weights.reach * total
    return mean_v, max(variance, 0.0)


@helper
def predict(circuit: Record, noise: Record, weights: Record, kf: KalmanState, step: Record) -> None:
    """Wang et al., eq. 35 and 36."""
    size, points = len(kf.mean), kf.points
    cholesky(kf.covariance, kf.root)
    advance_points(circuit, weights, kf, step)
    set_process_noise(noise, step, kf.process, 1.0)
    for row in range(size):
        for column in range(row + 1):
            total = 0.0
            for point in range(1, 2 * size + 1):
                total += points[point, row] * points[point, column]
            centre = weights.centre_covariance * points[0, row] * points[0, column]
            kf.covariance[row, column] = centre + weights.outer * total
            kf.covariance[column, row] = kf.covariance[row, column]
        kf.covariance[row, row] += kf.process[row]


@helper
def update(circuit: Record, noise: Record, weights: Record, kf: KalmanState, step: Record) -> float:
    """Wang et al., eq. 37 and 38. Returns the voltage predicted before the correction."""
    cholesky(kf.covariance, kf.root)
    predicted_v, variance = predict_voltage(circuit, weights, kf, step.current_a)
    if is_measured(step):
        variance += measurement_noise(circuit, noise, step, kf.mean)
        innovation = step.voltage_v - predicted_v
        track_bias(circuit, noise, kf, step, innovation, variance)
        correct(kf.mean, kf.covariance, kf.cross, innovation, variance)
    return predicted_v


@kernel
def run_unscented(
    circuits: Records,
    readouts: Records,
    noises: Records,
    weights: Records,
    kf: KalmanState,
    steps: Records,
    results: Records,
) -> None:
    circuit, noise = circuits[0], noises[0]
    for index in range(len(steps)):
        step, result = steps[index], results[index]
        set_temperature(circuit, step.temperature_c)
        predict(circuit, noise, weights[0], kf, step)
        result.predicted_v = update(circuit, noise, weights[0], kf, step)
        corrected_v = terminal_voltage(circuit, kf.mean, step.current_a)
        report(circuit, readouts[0], noise, kf, step, corrected_v, result)
