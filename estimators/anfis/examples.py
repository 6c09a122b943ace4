"""Where training examples come from: the cell's model, or a recording."""

from collections.abc import Mapping

import numpy as np

from estimators.anfis.network import Network
from estimators.anfis.training import train
from estimators.circuit import Circuit
from estimators.errors import ModelError
from estimators.kernels.compiler import Floats
from estimators.settings import Shape

_LEVELS = (1.0, 0.6, 0.3, 0.1)  # of the largest current
_PULSES, _SAMPLES = 20, 6  # in a sweep; in a pulse and in the rest after it


def train_on_model(
    circuit: Circuit, *, shape: Shape = "triangular", memberships: int = 3, epochs: int = 20
) -> Network:
    """Train on patterned currents: pulsed sweeps of the window at four currents, each way."""
    cell = circuit.cell
    largest_a = min(cell.current_max_a, 3 * (cell.capacity_ah or np.inf))
    window_c = circuit.scale("charge-relative")[1]
    pattern = np.tile(np.repeat([1.0, 0.0], _SAMPLES), _PULSES)
    examples = []
    for level in _LEVELS:
        for sign, start in ((1, circuit.lowest_fraction), (-1, 1.0)):
            current_a = np.append(0.0, sign * level * largest_a * pattern)
            time_s = np.arange(len(current_a)) * window_c / (level * largest_a * pattern.sum())
            run = circuit.simulate(time_s, current_a, None, circuit.settled(start))
            examples.append((run.voltage_v, current_a, circuit.voltage_at_soc(run.soc)))
    voltage_v, current_a, internal_v = np.hstack(examples)
    margin_v = 0.05 * (cell.voltage_max_v - cell.voltage_min_v)
    used = (voltage_v > cell.voltage_min_v - margin_v) & (voltage_v < cell.voltage_max_v + margin_v)
    return train(
        voltage_v[used],
        current_a[used],
        internal_v[used],
        shape=shape,
        memberships=memberships,
        epochs=epochs,
    )


def train_on_recording(
    circuit: Circuit,
    samples: Mapping[str, Floats],
    *,
    shape: Shape = "triangular",
    memberships: int = 3,
    epochs: int = 20,
) -> Network:
    """Train on the columns `voltage_v` and `current_a`.

    The target is the OCV at the column `soc`, in the cell's definition, if there is one; else it
    is V − I·Rs (Nurdiansyah et al., eq. 2).
    """
    if missing := {"voltage_v", "current_a"} - set(samples):
        raise ModelError(f"The samples to train ANFIS on lack {' and '.join(sorted(missing))}.")
    voltage_v, current_a = (np.asarray(samples[name], float) for name in ("voltage_v", "current_a"))
    if "soc" in samples:
        internal_v = circuit.voltage_at_soc(samples["soc"])
    else:
        fraction = circuit.store.fraction_at(voltage_v)
        internal_v = voltage_v - current_a * circuit.parameter_at(circuit.model.r0_ohm, fraction)
    return train(
        voltage_v, current_a, internal_v, shape=shape, memberships=memberships, epochs=epochs
    )
