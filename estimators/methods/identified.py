"""Wang's estimators, which identify the circuit as they run: rls-kf, rls-ukf and kf-ukf."""

import math

import numpy as np

from estimators.circuit import Circuit
from estimators.kernels.circuit import CHARGE
from estimators.kernels.compiler import Record, Records, new_record
from estimators.kernels.identification import (
    DIRECT,
    ELASTANCE,
    FIRST_GAIN,
    IDENTIFIER,
    LEAKAGE,
    LEVEL,
    MAX_ORDER,
    Regression,
)
from estimators.kernels.identified import run_identified
from estimators.kernels.unscented import WEIGHTS
from estimators.methods.direct import settling_time_s
from estimators.methods.kalman import Extended, Linear, Unscented
from estimators.methods.simplified import LinearOcv, constant_circuit, pairs_of_order
from estimators.settings import KfUkfSettings, RlsKfSettings, RlsUkfSettings
from estimators.task import Task

_PRIOR_ERROR = 0.5  # 1 sd of how far each of the model's values is off, as a share of it
_POLE_ERROR = 0.15  # 1 sd of each feedback coefficient
_IDENTIFIED_ERROR = 0.15  # of the RC pairs' voltage at the typical current
_UPDATES_PER_TIME_CONSTANT = 30
_WANDER_SPAN = 0.1  # of the window, over which the capacitance may change by its spread


class Identification:
    """The regression's state, which starts from the circuit's own values."""

    def __init__(
        self,
        task: Task,
        circuit: Circuit,
        *,
        period_s: float | None,
        forgetting: float,
        drift: float,
        linear: LinearOcv | None,
    ) -> None:
        model = circuit.model
        tau_s = np.array([task.typical(pair.tau_s) for pair in model.blocks])
        ohms = np.array([task.typical(pair.r_ohm) for pair in model.blocks])
        r0_ohm = task.typical(model.r0_ohm)
        low_v, high_v = circuit.store.voltage_at(task.middle + np.array([-0.1, 0.1]))
        elastance = (high_v - low_v) / (0.2 * circuit.store.full_charge_c)
        leak_siemens = 1 / model.leak_ohm if model.leak_ohm else 0.0
        leak_error = max(leak_siemens, 1e-3 * task.typical_current_a / circuit.cell.voltage_max_v)
        noise_v = task.noise.voltage_v + r0_ohm * task.noise.current_a
        error_v = max(task.typical(model.voltage_error_v), 1e-4 * task.window_v)
        self.identifier = new_record(
            IDENTIFIER,
            order=len(tau_s),
            identifies_c=linear is not None,
            period_s=period_s or np.exp(np.log(tau_s).mean()) / _UPDATES_PER_TIME_CONSTANT,
            forgetting=forgetting,
            drift=drift,
            level_variance_per_s=error_v**2 / (0.1 * task.swing_s),
            voltage_variance=noise_v**2 + error_v**2,
            model_ohm=r0_ohm + ohms.sum(),
            model_elastance=elastance,
            largest_leak_siemens=leak_siemens + 3 * leak_error,
        )
        self.identifier[0]["filter_tau_s"][: len(tau_s)] = tau_s

        gains = slice(FIRST_GAIN, FIRST_GAIN + len(tau_s))
        coefficients, errors = np.zeros((2, gains.stop + len(tau_s)))
        coefficients[DIRECT], coefficients[gains] = r0_ohm, ohms
        errors[LEVEL], errors[ELASTANCE] = task.window_v, _PRIOR_ERROR * elastance
        errors[DIRECT] = _PRIOR_ERROR * (r0_ohm + ohms.min())
        errors[gains], errors[gains.stop :] = _PRIOR_ERROR * (ohms + 0.1 * r0_ohm), _POLE_ERROR
        errors[LEAKAGE] = leak_error * elastance
        if linear:
            # The capacitance follows SoC, and the RC pairs must not absorb that.
            wander = (linear.counting_error * elastance) ** 2 / (_WANDER_SPAN * task.window_c)
            self.identifier["elastance_variance_per_c"] = wander
            coefficients[ELASTANCE], coefficients[LEAKAGE] = elastance, leak_siemens * elastance
        regressors, cross, shift = np.zeros((3, len(errors)))
        self.regression = Regression(
            coefficients, np.diag(errors**2), regressors, errors**2, cross, shift
        )


class _Identified(Extended):
    _identification: Identification
    _weights: Records
    _rest_s = 0.0

    def _run(self, steps: Records, results: Records) -> None:
        run_identified(
            self._packed,
            self._readout,
            self.noise,
            self._weights,
            self.kf,
            self._identification.identifier,
            self._identification.regression,
            self._rest_s,
            steps,
            results,
        )

    def learnt(self) -> dict[str, float]:
        circuit: Record = self._packed[0]
        values = {"r0_ohm": float(circuit["r0_ohm"][CHARGE, 0])}
        for pair in range(circuit["rc_pairs"]):
            values[f"r{pair + 1}_ohm"] = float(circuit["rc_ohm"][pair, CHARGE, 0])
            values[f"tau{pair + 1}_s"] = float(circuit["rc_tau_s"][pair, CHARGE, 0])
        return values

    def health(self) -> dict[str, tuple[float, float]]:
        """R0 is that at the present SoC and temperature."""
        return {"resistance_ohm": (self.learnt()["r0_ohm"], self._sigma(DIRECT))}

    def _sigma(self, coefficient: int) -> float:
        return math.sqrt(self._identification.regression.covariance[coefficient, coefficient])


class RlsKf(_Identified, Linear):
    """RLS gives Rs, Rf, Cf, Cd and Rp; a KF gives Ud and Uf (Wang et al., eq. 3-13, 25-32)."""

    def __init__(self, task: Task, settings: RlsKfSettings) -> None:
        pairs = pairs_of_order(task, 1)
        circuit = LinearOcv(task).circuit(pairs, branches=(), activation_k=0.0)
        super().__init__(task, settings, circuit)
        self._packed["coupled"] = True  # a leak may yet be found
        self._weights = new_record(WEIGHTS)
        self._rest_s = settling_time_s(task) if settings.rest_s is None else settings.rest_s
        self._identification = Identification(
            task,
            circuit,
            period_s=settings.identify_period_s,
            forgetting=settings.forgetting,
            drift=0.0,
            linear=self._linear,
        )

    def learnt(self) -> dict[str, float]:
        circuit: Record = self._packed[0]
        return super().learnt() | {
            "capacitance_f": float(1 / (circuit["per_coulomb"] * circuit["ocv"]["slope"][0])),
            "leak_siemens": float(circuit["leak_siemens"]),
        }

    def health(self) -> dict[str, tuple[float, float]]:
        if self.task.lithium:  # its capacitance is the OCV's local slope, not a measure of health
            return super().health()
        farads = self.learnt()["capacitance_f"]
        return super().health() | {"capacitance_f": (farads, farads**2 * self._sigma(ELASTANCE))}


class IdentifiedUkf(_Identified, Unscented):
    """RLS (SOCL) or a KF (SOCK) gives RC values, a UKF SoC (Wang et al., eq. 14-20, 39-41)."""

    def __init__(self, task: Task, settings: RlsUkfSettings | KfUkfSettings) -> None:
        order = settings.order or min(max(len(task.circuit.model.blocks), 1), MAX_ORDER)
        circuit = constant_circuit(task, pairs_of_order(task, order), activation_k=0.0)
        super().__init__(task, settings, circuit)
        # Values identified online are less certain than a fit, whatever its error.
        rc_ohm = sum(task.typical(pair.r_ohm) for pair in circuit.model.blocks)
        self.noise["least_error_v"] += _IDENTIFIED_ERROR * rc_ohm * task.typical_current_a
        self._identification = Identification(
            task,
            circuit,
            period_s=settings.identify_period_s,
            forgetting=settings.forgetting if isinstance(settings, RlsUkfSettings) else 1.0,
            drift=settings.drift if isinstance(settings, KfUkfSettings) else 0.0,
            linear=None,
        )
