"""The constant and linear circuits that some estimators put in place of the cell's model."""

import math
from dataclasses import replace

import numpy as np

from estimators.circuit import Circuit
from estimators.kernels.compiler import Floats, Records
from estimators.kernels.curve import fill_curve
from estimators.model import RcPair
from estimators.ocv_curve import OcvCurve
from estimators.task import Task


def constant_pairs(task: Task) -> list[RcPair]:
    """The model's RC pairs with their values in the middle of the window."""
    return [
        RcPair(
            r_ohm=task.typical(pair.r_ohm),
            tau_s=task.typical(pair.tau_s),
            activation_k=pair.activation_k,
        )
        for pair in task.circuit.model.blocks
    ]


def pairs_of_order(task: Task, order: int) -> list[RcPair]:
    """`order` constant RC pairs that respond roughly as the model's do, fastest first."""
    least_ohm = 0.01 * task.typical(task.circuit.model.r0_ohm) + 1e-9
    pairs = sorted(
        (task.typical(pair.tau_s), max(task.typical(pair.r_ohm), least_ohm))
        for pair in task.circuit.model.blocks
    ) or [(task.swing_s / 10, least_ohm)]
    while len(pairs) < order:
        tau_s, ohms = largest = max(pairs, key=lambda pair: pair[1])
        pairs.remove(largest)
        pairs = sorted([*pairs, (tau_s / 3, ohms / 2), (tau_s * 3, ohms / 2)])
    merged, previous_s = [], 0.0
    for group in np.array_split(np.array(pairs), order):
        tau_s = math.exp(np.average(np.log(group[:, 0]), weights=group[:, 1]))
        previous_s = max(tau_s, 2 * previous_s)  # equal poles could not be told apart
        merged.append(RcPair(r_ohm=float(group[:, 1].sum()), tau_s=previous_s))
    return merged


def constant_circuit(task: Task, pairs: list[RcPair], **changes: object) -> Circuit:
    """The task's circuit with these RC pairs, and nothing but the OCV left to follow SoC."""
    model = task.circuit.model
    constants: dict[str, object] = {
        "blocks": tuple(pairs),
        "r0_ohm": task.typical(model.r0_ohm),
        "voltage_error_v": task.typical(model.voltage_error_v),
        "load_error": task.typical(model.load_error),
        "diffusion": None,
    }
    if len(model.table_temperatures_c) > 1:  # its rows are lost, and with them their range
        constants["fitted_temperatures_c"] = None
    if model.hysteresis:
        amplitude = {"voltage_v": task.typical(model.hysteresis.voltage_v)}
        constants["hysteresis"] = model.hysteresis.model_copy(update=amplitude)
    return replace(task.circuit, model=model.model_copy(update=constants | changes))


class LinearOcv:
    """An ideal capacitor in place of the OCV curve. Its voltage gives SoC through that curve."""

    def __init__(self, task: Task) -> None:
        self._task = task
        real = task.circuit.store
        lowest = task.circuit.lowest_fraction
        inner = lowest + (1 - lowest) * np.linspace(0.1, 0.9, 17)  # clear of a battery's knees
        voltage_v = real.voltage_at(inner)
        self.curve = OcvCurve(inner[[0, -1]], voltage_v[[0, -1]], real.full_charge_c)
        rises = np.diff(voltage_v)
        self.counting_error = float(rises.std() / rises.mean())

    def circuit(self, pairs: list[RcPair], **changes: object) -> Circuit:
        constant = constant_circuit(self._task, pairs, hysteresis=None, **changes)
        return replace(constant, store=self.curve)

    def fraction_of(self, real_fraction: Floats | float) -> Floats:
        """The capacitor's charge fraction at the same voltage on the real curve."""
        return self.curve.fraction_at(self._task.circuit.store.voltage_at(real_fraction))

    def readout(self, *, with_branches: bool) -> Records:
        task = self._task
        packed = task.readout()
        soc = packed[0]["main"]["y"][: len(task.fractions)].copy()
        if not with_branches:
            soc = task.circuit.soc(task.circuit.settled(task.fractions), task.definition)
        fill_curve(packed[0]["main"], self.fraction_of(task.fractions), soc)
        return packed
