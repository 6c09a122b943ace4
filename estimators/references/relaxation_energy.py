"""The energy that a count of charge cannot show."""

from collections.abc import Mapping

import numpy as np

from estimators.catalogue import create_estimator
from estimators.kernels.compiler import Floats
from estimators.references.ocv_gauge import OcvGauge
from estimators.spec import parse_spec

MODEL = "open-loop"
# The excess changes no faster than the slow branches do.
_STEPS_A_TIME_CONSTANT = 200


class RelaxationEnergy:
    """While its slow branches lag, a cell holds more energy than a settled one of equal charge."""

    def __init__(self, gauge: OcvGauge) -> None:
        self._gauge, circuit = gauge, gauge.circuit
        self.matters = bool(circuit.model.branches) and circuit.counts_energy(gauge.definition)
        self.latest = 0.0
        if self.matters:
            fastest_s = min(each.r_ohm * each.capacitance_f for each in circuit.model.branches)
            spec = parse_spec(f"{MODEL}:period_s={fastest_s / _STEPS_A_TIME_CONSTANT}")
            self._energy, self._charge = (
                create_estimator(spec, circuit.cell, definition=each, initial_soc=None, noise=None)
                for each in (gauge.definition, "charge-absolute")
            )

    def process(self, samples: Mapping[str, Floats]) -> Floats | float:
        """What to add to the settled SoC, as the cell's model has it."""
        if not self.matters:
            return 0.0
        signals = [samples[name] for name in ("time_s", "voltage_v", "current_a", "temperature_c")]
        settled = self._gauge.soc_of(self._charge.process(*signals).soc)
        excess: Floats = np.nan_to_num(self._energy.process(*signals).soc - settled)
        self.latest = float(excess[-1])
        return excess
