"""From a circuit's state to an estimator's result, in the comparison's SoC definition."""

import math

import numpy as np

from estimators.kernels.circuit import SOC, place_of, series_resistance
from estimators.kernels.compiler import Floats, Record, helper
from estimators.kernels.curve import CURVE, value_and_slope
from estimators.kernels.vectors import clear
from estimators.model import MAX_BRANCHES

# SoC = main(charge fraction) + the sum over branches of (per_volt·v + per_volt2·v²).
READOUT = np.dtype(
    [("per_volt", "f8", MAX_BRANCHES), ("per_volt2", "f8", MAX_BRANCHES), ("main", CURVE)],
    align=True,
)


@helper
def read_out(
    circuit: Record,
    readout: Record,
    state: Floats,
    current_a: float,
    voltage_v: float,
    result: Record,
) -> None:
    """Fill in the SoC of a state whose terminals show `voltage_v`, and the slopes of both."""
    soc, slope = value_and_slope(readout.main, state[SOC])
    for branch in range(circuit.branches):
        volts = state[circuit.first_branch + branch]
        soc += (readout.per_volt[branch] + readout.per_volt2[branch] * abs(volts)) * volts
    result.soc = soc
    result.soc_per_coulomb = slope * circuit.per_coulomb
    result.volts_per_coulomb = value_and_slope(circuit.ocv, state[SOC])[1] * circuit.per_coulomb
    result.volts_per_amp = series_resistance(circuit, place_of(circuit, state), current_a)
    result.unloaded_v = voltage_v - result.volts_per_amp * current_a


@helper
def soc_sigma(
    circuit: Record,
    readout: Record,
    state: Floats,
    covariance: Floats,
    more: float,
    gradient: Floats,
) -> float:
    """1 sd of the SoC, with `more` variance in the charge fraction. `gradient` is working space."""
    end = circuit.first_branch + circuit.branches
    clear(gradient)
    gradient[SOC] = value_and_slope(readout.main, state[SOC])[1]
    for branch in range(circuit.branches):
        index = circuit.first_branch + branch
        gradient[index] = readout.per_volt[branch]
        gradient[index] += 2 * readout.per_volt2[branch] * abs(state[index])
    variance = more * gradient[SOC] ** 2
    for row in range(end):
        for column in range(end):
            variance += gradient[row] * covariance[row, column] * gradient[column]
    return math.sqrt(max(variance, 0.0))
