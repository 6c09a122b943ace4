"""The extended Kalman filter (Wang et al., eq. 21-24); on a linear circuit, the plain one."""

from estimators.kernels.circuit import advance_rows, set_temperature, terminal_voltage
from estimators.kernels.compiler import Floats, Record, Records, helper, kernel
from estimators.kernels.kalman import (
    KalmanState,
    correct,
    is_measured,
    measurement_noise,
    project,
    report,
    set_process_noise,
    track_bias,
)
from estimators.kernels.vectors import add_scaled, clear, copy_into

# Derivatives are differences over this much of each state. The circuit is linear in all but the
# charge fraction, where a wide difference also smooths the corners of a measured OCV table.
NUDGE = 2.0**-8


@helper
def propagate(
    covariance: Floats, jacobian_t: Floats, work: Floats, moved: int, movers: int
) -> None:
    """P ← F·P·Fᵀ, where row j of `jacobian_t` is the change of the state with its entry j.

    Only the first `moved` entries change, and only the first `movers` affect them.
    """
    size = len(covariance)
    for row in range(moved):  # F·P
        clear(work[row])
        for inner in range(movers):
            add_scaled(work[row], covariance[inner], jacobian_t[inner, row])
    for row in range(moved):
        for column in range(row + 1):
            total = 0.0
            for inner in range(movers):
                total += work[row, inner] * jacobian_t[inner, column]
            covariance[row, column] = covariance[column, row] = total
        for column in range(moved, size):
            covariance[row, column] = covariance[column, row] = work[row, column]


@helper
def predict(circuit: Record, noise: Record, kf: KalmanState, step: Record) -> None:
    """Wang et al., eq. 22."""
    mean, jacobian_t = kf.mean, kf.points
    size = len(mean)
    for row in range(size + 1):  # the last is the mean itself
        copy_into(jacobian_t[row], mean)
    for row in range(size):
        jacobian_t[row, row] += NUDGE
    advance_rows(circuit, jacobian_t, size + 1, step.mean_a, step.duration_s)
    copy_into(mean, jacobian_t[size])
    for row in range(size):
        for column in range(size):
            jacobian_t[row, column] = (jacobian_t[row, column] - mean[column]) / NUDGE
    propagate(kf.covariance, jacobian_t, kf.root, size, size)
    set_process_noise(noise, step, kf.process, 1.0)
    for index in range(size):
        kf.covariance[index, index] += kf.process[index]


@helper
def update(circuit: Record, noise: Record, kf: KalmanState, step: Record) -> float:
    """Wang et al., eq. 23 and 24. Returns the voltage predicted before the correction."""
    mean, gradient, trial = kf.mean, kf.work, kf.points[0]
    predicted_v = terminal_voltage(circuit, mean, step.current_a)
    if not is_measured(step):
        return predicted_v
    copy_into(trial, mean)
    for index in range(len(mean)):
        trial[index] = mean[index] + NUDGE
        above_v = terminal_voltage(circuit, trial, step.current_a)
        trial[index] = mean[index] - NUDGE
        gradient[index] = (above_v - terminal_voltage(circuit, trial, step.current_a)) / (2 * NUDGE)
        trial[index] = mean[index]
    variance = project(kf.covariance, gradient, kf.cross)
    variance += measurement_noise(circuit, noise, step, mean)
    track_bias(circuit, noise, kf, step, step.voltage_v - predicted_v, variance)
    correct(mean, kf.covariance, kf.cross, step.voltage_v - predicted_v, variance)
    return predicted_v


@kernel
def run_extended(
    circuits: Records,
    readouts: Records,
    noises: Records,
    kf: KalmanState,
    steps: Records,
    results: Records,
) -> None:
    circuit, noise = circuits[0], noises[0]
    for index in range(len(steps)):
        step, result = steps[index], results[index]
        set_temperature(circuit, step.temperature_c)
        predict(circuit, noise, kf, step)
        result.predicted_v = update(circuit, noise, kf, step)
        corrected_v = terminal_voltage(circuit, kf.mean, step.current_a)
        report(circuit, readouts[0], noise, kf, step, corrected_v, result)
