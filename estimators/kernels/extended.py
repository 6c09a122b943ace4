"""The extended Kalman filter (Wang 21-24). On a linear circuit it is the plain Kalman filter."""

from estimators.kernels.belief import (
    Belief,
    correct,
    is_measured,
    measurement_noise,
    project,
    report,
    set_process_noise,
)
from estimators.kernels.circuit import STORE, advance, set_temperature, terminal_voltage
from estimators.kernels.compiling import Floats, Record, Records, helper, inlined, kernel

# Derivatives are differences over this much of each state. The circuit is linear in all but the
# charge fraction, where a wide difference also smooths the corners of a measured OCV table.
NUDGE = 2.0**-8


@inlined
def copy_into(target: Floats, source: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@helper
def propagate(
    covariance: Floats, jacobian_t: Floats, work: Floats, moved: int, movers: int
) -> None:
    """P ← F·P·Fᵀ, where row j of `jacobian_t` is the change of the state with its entry j.

    Only the first `moved` entries change, and only the first `movers` affect them.
    """
    size = len(work)
    for column in range(size):
        for row in range(moved):
            total = 0.0
            for inner in range(movers):
                total += jacobian_t[inner, row] * covariance[inner, column]
            work[row] = total
        for row in range(moved):
            covariance[row, column] = work[row]
    for row in range(moved):
        copy_into(work, covariance[row])
        for column in range(row + 1):
            total = 0.0
            for inner in range(movers):
                total += work[inner] * jacobian_t[inner, column]
            covariance[row, column] = covariance[column, row] = total
        for column in range(moved, size):
            covariance[column, row] = work[column]


@helper
def predict(circuit: Record, noise: Record, belief: Belief, step: Record) -> None:
    """Wang 22."""
    mean, jacobian_t = belief.mean, belief.points
    size = len(mean)
    for row in range(size):
        copy_into(jacobian_t[row], mean)
        jacobian_t[row, row] += NUDGE
        advance(circuit, jacobian_t[row], step.mean_a, step.duration_s)
    advance(circuit, mean, step.mean_a, step.duration_s)
    for row in range(size):
        for column in range(size):
            jacobian_t[row, column] = (jacobian_t[row, column] - mean[column]) / NUDGE
    propagate(belief.covariance, jacobian_t, belief.work, size, size)
    set_process_noise(noise, step, belief.process, 1.0)
    for index in range(size):
        belief.covariance[index, index] += belief.process[index]


@helper
def update(circuit: Record, noise: Record, belief: Belief, step: Record) -> float:
    """Wang 23 and 24. Returns the voltage predicted before the correction."""
    mean, gradient, trial = belief.mean, belief.work, belief.points[0]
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
    variance = project(belief.covariance, gradient, belief.cross)
    variance += measurement_noise(circuit, noise, step, mean[STORE])
    correct(mean, belief.covariance, belief.cross, step.voltage_v - predicted_v, variance)
    return predicted_v


@kernel
def run_extended(
    circuits: Records,
    readouts: Records,
    noises: Records,
    belief: Belief,
    steps: Records,
    results: Records,
) -> None:
    circuit, noise = circuits[0], noises[0]
    for index in range(len(steps)):
        step, result = steps[index], results[index]
        set_temperature(circuit, step.temperature_c)
        predict(circuit, noise, belief, step)
        result.predicted_v = update(circuit, noise, belief, step)
        corrected_v = terminal_voltage(circuit, belief.mean, step.current_a)
        report(circuit, readouts[0], belief, step, corrected_v, result)
