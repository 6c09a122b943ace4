"""The state in which a trace begins."""

import numpy as np

from estimators.circuit import Circuit
from estimators.fitting.traces import Trace
from estimators.kernels import circuit as kernels
from estimators.kernels.compiling import Floats, Records

_OPENING_S = 2.0


def opening_voltage_v(trace: Trace, r0_ohm: float) -> float:
    """The mean over the first moments of the opening rest, or the first sample less its drop."""
    rows = trace.opening_rest if trace.opening_rest.size else trace.measured[:1]
    rows = rows[trace.time_s[rows] <= trace.time_s[rows[0]] + _OPENING_S]
    unloaded_v = trace.voltage_v[rows] - r0_ohm * trace.current_a[rows]
    return float(np.average(unloaded_v, weights=trace.count[rows]))


def rested_state(circuit: Circuit, packed: Records, voltage_v: float) -> Floats:
    """The settled state whose terminals show this voltage, with the leak's drop across R0."""
    state = circuit.state_at_voltage(voltage_v)
    if circuit.model.leak_ohm is None:
        return state
    zero, shown_v, states = np.zeros(1), np.empty(1), np.empty((1, len(state)))
    kernels.simulate(packed, state, zero, zero, zero + np.nan, shown_v, states)
    return circuit.state_at_voltage(voltage_v**2 / shown_v[0]) if shown_v[0] > 0 else state
