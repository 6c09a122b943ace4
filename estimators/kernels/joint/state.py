"""The state of `joint`: the circuit's, followed by the errors of the model and the sensors."""

import math

import numpy as np

from estimators.kernels.circuit import (
    SOC,
    advance,
    expected_error,
    set_temperature,
    terminal_voltage,
)
from estimators.kernels.compiler import Floats, Record, floats, helper
from estimators.kernels.curve import value_and_slope
from estimators.kernels.joint.sensor_offset import REST
from estimators.kernels.kalman import KalmanState, project
from estimators.kernels.vectors import clear
from estimators.model import MAX_BRANCHES, MAX_RC_PAIRS

# The entries that follow the circuit's state, counted from the end. Those that scale a value hold
# the cell's over the model's, less 1; the voltage is linear in them, which suits the EKF.
EXTRAS = 9
(
    OFFSET,  # of the current sensor, in typical currents
    ELASTANCE,  # scales 1/capacity
    SERIES_RESISTANCE,  # scales R0 and the fast RC pairs, which sampling cannot tell apart
    SLOW_RESISTANCE,  # scales the slow RC pairs' and the branches' resistances
    BRANCH_ELASTANCE,  # scales the branches' 1/C
    CURVE_ERROR,  # the model's error at any load, over its expected size; changes with charge
    FADING_ERROR,  # the same for the error that grows with the load; fades with time
    MEAN_CURRENT,  # of the load, in typical currents; tells how far slow RC pairs had been charged
    MEAN_DIRECTION,  # of the load, by charge; tells where the hysteresis had got to
) = range(-EXTRAS, 0)

JOINT = np.dtype(
    [
        *floats("typical_a", "swing_s", "current_variance", "r_scale"),
        *floats("curve_span", "fading_swings", "brief_swings"),  # how long the model's errors last
        *floats("least_error_v", "rough_error_v", "least_white_variance", "unlike_factor"),
        *floats("branches_empty", "branches_full"),  # their part of the SoC at SoC 0 and 1
        ("rc_fastness", "f8", MAX_RC_PAIRS),  # 1 if it follows the load's pulses, 0 if not
        # The model's own values, at the present temperature.
        *floats("per_coulomb", "r0_factor"),
        ("rc_factor", "f8", MAX_RC_PAIRS),
        ("branch_ohm", "f8", MAX_BRANCHES),
        ("branch_per_farad", "f8", MAX_BRANCHES),
        # Identified online, and shared by all hypotheses.
        *floats("error_v", "white_variance", "unexplained_variance", "lag_product", "seen"),
        *floats("load_error_v", "last_residual_v"),
        *floats("curve_v", "fading_v"),  # set by size_errors, for the hypothesis in hand
        ("rest", REST),
        *floats("search_s", "searched_s"),  # how long a search may take, and has
        ("most_settled", "i8"),  # hypotheses after that
        ("alive", "i8"),
    ],
    align=True,
)


@helper
def _scale_circuit(circuit: Record, joint: Record, state: Floats) -> None:
    """Give the circuit the values estimated in this state."""
    fast, slow = 1 + state[SERIES_RESISTANCE], 1 + state[SLOW_RESISTANCE]
    circuit.r0_factor = joint.r0_factor * fast
    circuit.per_coulomb = joint.per_coulomb * (1 + state[ELASTANCE])
    for pair in range(circuit.rc_pairs):
        scale = slow + joint.rc_fastness[pair] * (fast - slow)
        circuit.rc_factor[pair] = joint.rc_factor[pair] * scale
    for branch in range(circuit.branches):
        circuit.branch_ohm[branch] = joint.branch_ohm[branch] * slow
        circuit.branch_siemens[branch] = 1 / circuit.branch_ohm[branch]
        per_farad = joint.branch_per_farad[branch] * (1 + state[BRANCH_ELASTANCE])
        circuit.branch_per_farad[branch] = per_farad
        circuit.branch_step_s = math.nan  # forget the working values


@helper
def note_temperature(circuit: Record, joint: Record, temperature_c: float) -> None:
    if set_temperature(circuit, temperature_c):
        joint.r0_factor = circuit.r0_factor
        for pair in range(circuit.rc_pairs):
            joint.rc_factor[pair] = circuit.rc_factor[pair]


@helper
def advance_state(circuit: Record, joint: Record, state: Floats, step: Record) -> None:
    _scale_circuit(circuit, joint, state)
    advance(circuit, state, step.mean_a - joint.typical_a * state[OFFSET], step.duration_s)


@helper
def size_errors(circuit: Record, joint: Record, state: Floats, current_a: float) -> None:
    """Set the volts that one unit of each error state stands for, here and now."""
    error_v, share, overpotential_v = expected_error(circuit, state, current_a)
    if not circuit.thermal or math.isinf(circuit.seen_coldest_c):
        # With the temperature unknown, the resistance tells how far it is from the model's.
        error_v *= math.hypot(1.0, joint.unlike_factor * state[SERIES_RESISTANCE])
    joint.curve_v = max(error_v, joint.least_error_v, math.sqrt(joint.unexplained_variance))
    joint.fading_v = share * overpotential_v


@helper
def voltage(circuit: Record, joint: Record, state: Floats, measured_a: float) -> float:
    _scale_circuit(circuit, joint, state)
    circuit_v = terminal_voltage(circuit, state, measured_a - joint.typical_a * state[OFFSET])
    return circuit_v + float(
        joint.curve_v * state[CURVE_ERROR] + joint.fading_v * state[FADING_ERROR]
    )


@helper
def soc_and_variance(
    circuit: Record, readout: Record, joint: Record, kf: KalmanState
) -> tuple[float, float]:
    """The SoC, with the branches counted at the size that this hypothesis gives them."""
    mean, gradient = kf.mean, kf.work
    clear(gradient)
    soc, gradient[SOC] = value_and_slope(readout.main, mean[SOC])
    branches, larger = 0.0, (1 + mean[ELASTANCE]) / (1 + mean[BRANCH_ELASTANCE]) - 1
    for branch in range(circuit.branches):
        index = circuit.first_branch + branch
        linear, square = readout.per_volt[branch], readout.per_volt2[branch] * abs(mean[index])
        branches += (linear + square) * mean[index]
        gradient[index] = (1 + larger) * (linear + 2 * square)
    above_empty, span = branches - joint.branches_empty, joint.branches_full - joint.branches_empty
    soc = (soc + branches + larger * above_empty) / (1 + larger * span)
    gradient[ELASTANCE] = (above_empty - soc * span) / (1 + mean[BRANCH_ELASTANCE])
    gradient[BRANCH_ELASTANCE] = -(1 + larger) * gradient[ELASTANCE]
    return soc, project(kf.covariance, gradient, kf.cross) / (1 + larger * span) ** 2
