"""The estimators that keep no covariance: voltage, counting, the open loop and the observer."""

import math

import numpy as np

from estimators.estimator import Estimator
from estimators.kernels.circuit import SOC
from estimators.kernels.compiler import Floats, Record, Records, new_record
from estimators.kernels.curve import extrapolate, fill_curve
from estimators.kernels.direct import COUNTER, count, observe
from estimators.settings import ObserverSettings, RestSettings, Settings
from estimators.task import Task

_RECOVERY_S = 300.0  # Ceraolo's 10 A/V on 3000 F


class Voltage(Estimator):
    """The terminal voltage taken as the OCV (Fusco et al., eq. 1; Ceraolo et al., eq. 3)."""

    usual_period_s = 0.0

    def __init__(self, task: Task, settings: Settings) -> None:
        super().__init__(task)
        circuit = task.circuit
        self._ocv_v = circuit.store.voltage_at(task.fractions)
        self._soc = circuit.soc(circuit.settled(task.fractions), task.definition)

    def _start(self, first: Record) -> None:
        """There is no state to set."""

    def _internal_voltage(self, steps: Records) -> Floats:
        return steps["voltage_v"]

    def _run(self, steps: Records, results: Records) -> None:
        soc = extrapolate(self._internal_voltage(steps), self._ocv_v, self._soc)
        if self.task.lithium:  # its curve means nothing beyond the ends
            soc = np.clip(soc, 0, 1)
        if (missing := np.isnan(soc)).any():
            latest = np.maximum.accumulate(np.where(missing, -1, np.arange(len(soc))))
            soc = np.append(soc, self._results["soc"][0])[latest]
        results["soc"] = soc


class Coulomb(Estimator):
    """The charge of every sample, added up (Fusco et al., eq. 3)."""

    usual_period_s = 0.0

    def __init__(self, task: Task, settings: Settings) -> None:
        super().__init__(task)
        circuit = task.circuit
        self._counter = new_record(
            COUNTER, per_coulomb=1 / circuit.full_charge_c, rest_s=math.inf, rested_v=math.nan
        )
        states = circuit.settled(task.fractions)
        fractions = circuit.soc(states, "charge-absolute")
        fill_curve(self._counter[0]["ocv"], fractions, circuit.store.voltage_at(states[:, SOC]))
        fill_curve(self._counter[0]["soc"], fractions, circuit.soc(states, task.definition))

    def _start(self, first: Record) -> None:
        state = self.task.first_state(first)
        self._counter["fraction"] = self.task.circuit.soc(state, "charge-absolute")

    def _run(self, steps: Records, results: Records) -> None:
        count(self._counter, steps, results)


class CoulombOcv(Coulomb):
    """Counting, corrected from the voltage after a rest (Ceraolo et al., sec. 3.1)."""

    def __init__(self, task: Task, settings: RestSettings) -> None:
        super().__init__(task, settings)
        self._counter["rest_current_a"] = settings.rest_current_a or task.rest_current_a
        self._counter["rest_s"] = settings.rest_s or settling_time_s(task)


def settling_time_s(task: Task) -> float:
    """The rest after which the voltage is taken as the OCV."""
    slowest_s = max((task.typical(pair.tau_s) for pair in task.circuit.model.blocks), default=0.0)
    shortest_s, longest_s = (300.0, 1200.0) if task.lithium else (2.0, 15.0)
    return min(max(3 * slowest_s, shortest_s), longest_s)


class OpenLoop(Estimator):
    """The circuit driven by the measured current alone."""

    usual_period_s = 0.0
    predicts_voltage = True

    def __init__(self, task: Task, settings: Settings) -> None:
        super().__init__(task)
        self._circuit, self._readout = task.circuit.packed(), task.readout()
        self._state, self._trial = np.zeros((2, task.circuit.size))
        self.gain_a_per_v = 0.0

    def _start(self, first: Record) -> None:
        self._state[:] = self.task.first_state(first)

    def _run(self, steps: Records, results: Records) -> None:
        observe(
            self._circuit,
            self._readout,
            self._state,
            self._trial,
            self.gain_a_per_v,
            steps,
            results,
        )


class Luenberger(OpenLoop):
    """The circuit driven by I + k·(V − V̂) (Ceraolo et al., eq. 8)."""

    usual_period_s = 0.001

    def __init__(self, task: Task, settings: ObserverSettings) -> None:
        super().__init__(task, settings)
        # A cell that crosses its window in seconds cannot wait five minutes for a correction.
        recovery_s = min(_RECOVERY_S, 10 * task.swing_s)
        usual_a_per_v = task.window_c / task.window_v / recovery_s
        self.gain_a_per_v = settings.gain_scale * (settings.gain_a_per_v or usual_a_per_v)
