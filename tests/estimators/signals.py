"""Test signals for any cell, and a short way to run an estimator on them."""

from typing import NamedTuple

import numpy as np

from estimators import Circuit, create_estimator, preset_cell

# The 3000 F cell in the definition of its paper, where SoC is V / 2.85 V.
CERAOLO = preset_cell("edlc-3000f").model_copy(update={"soc_definition": "charge-absolute"})


class Run(NamedTuple):
    time_s: np.ndarray
    voltage_v: np.ndarray
    current_a: np.ndarray
    soc: np.ndarray


def typical_current_a(cell):
    return min(cell.current_max_a, cell.capacity_ah or np.inf)


def pulsed_cycles(cell, *, model=None, samples_per_swing=300, cycles=2, seed=0, noise=5e-4):
    """Pulsed discharges and charges from 90 % of the window, with rests and noisy sensors."""
    circuit = Circuit.from_cell(cell, model)
    swing_s = circuit.scale("charge-relative")[1] / typical_current_a(cell)
    swings = np.arange(2 * cycles * samples_per_swing) / samples_per_swing
    direction = np.select([swings % 1 <= 0.1, swings % 1 > 0.9, swings % 2 < 1], [0, 0, -1], 1)
    current_a = typical_current_a(cell) * direction * np.where(swings * 20 % 1 < 0.4, 0.5, 1.0)
    start = circuit.state_at_soc(0.9, "charge-relative")
    voltage_v, _, soc = circuit.simulate(swings * swing_s, current_a, None, start)
    random = np.random.default_rng(seed)
    voltage_v += random.normal(0, noise * (cell.voltage_max_v - cell.voltage_min_v), len(soc))
    current_a = current_a + random.normal(0, noise * typical_current_a(cell), len(soc))
    return Run(swings * swing_s, voltage_v, current_a, soc)


def estimate(spec, cell, run, **options):
    """The estimator after the run, and its estimates."""
    estimator = create_estimator(spec, cell, **options)
    return estimator, estimator.process(run.time_s, run.voltage_v, run.current_a)


def with_model(cell, **changes):
    """The cell with some keys of its model changed."""
    data = cell.model_dump(exclude_none=True)
    return type(cell).model_validate(data | {"model": data["model"] | changes})


PHOSPHATE = {
    "name": "Synthetic LFP",
    "kind": "lithium",
    "capacity_ah": 2.0,
    "voltage_min_v": 2.0,
    "voltage_max_v": 3.6,
    "current_max_a": 10.0,
    "model": {
        "ocv_v": {
            "soc": [0.0, 0.05, 0.1, 0.3, 0.4, 0.6, 0.7, 0.8, 0.95, 1.0],
            "values": [2.0, 3.05, 3.2, 3.27, 3.3, 3.31, 3.33, 3.34, 3.35, 3.58],
        },
        "r0_ohm": {"soc": [0.0, 0.3, 1.0], "values": [0.015, 0.01, 0.009]},
        "blocks": [{"r_ohm": 0.007, "tau_s": 20.0}, {"r_ohm": 0.02, "tau_s": 300.0}],
        "hysteresis": {"voltage_v": 0.015, "rate": 30.0},
        "activation_k": 3000.0,
        "voltage_error_v": 0.002,
    },
}
