"""What the templates are filled with. Every value comes from the Python circuit or estimator."""

from typing import Any

import numpy as np

from estimators.circuit import Circuit
from estimators.export.c import tables
from estimators.export.curves import ocv_points
from estimators.kernels import circuit as circuit_kernels
from estimators.kernels import extended, kalman, steps
from estimators.kernels.circuit import SOC
from estimators.kernels.joint import bank, hypothesis, sensor_offset, state
from estimators.kernels.joint import step as joint_step
from estimators.methods import joint as joint_method
from estimators.methods import joint_priors
from estimators.methods.kalman_defaults import PRECHARGED_ERROR, initial_covariance
from estimators.settings import JointSettings, KalmanSettings, Settings

Values = dict[str, Any]

_EXTRAS = {
    "OFFSET": "of the current sensor, in typical currents",
    "ELASTANCE": "1 + this scales 1/capacity",
    "SERIES_RESISTANCE": "1 + this scales R0 and the fast RC pairs",
    "SLOW_RESISTANCE": "1 + this scales the other resistances",
    "BRANCH_ELASTANCE": "1 + this scales the branches' 1/C",
    "CURVE_ERROR": "the model's error at any load, over its expected size",
    "FADING_ERROR": "the same for the error that grows with the load",
    "MEAN_CURRENT": "of the load; tells how far slow RC pairs had been charged",
    "MEAN_DIRECTION": "of the load; tells where the hysteresis had got to",
}


def circuit_values(circuit: Circuit, tolerance_v: float, *, with_errors: bool) -> Values:
    """`tolerance_v` is how far the OCV may be thinned."""
    model, packed = circuit.model, circuit.packed()[0]
    parameters, table_fraction, error_fraction = tables.parameters(circuit, packed)
    used = [each for name, each in parameters.items() if with_errors or "error" not in name]
    fraction, ocv_v = ocv_points(circuit, tolerance_v)
    tau_s = parameters["rc_tau_s"]
    saturates = any(pair.saturation_a for pair in model.blocks)
    activations_k = packed["rc_activation_k"][: len(model.blocks)]
    return {
        "circuit": circuit,
        "model": model,
        "packed": packed,
        "circuit_kernels": circuit_kernels,
        "entries": _entries(circuit),
        "pairs": len(model.blocks),
        "branches": len(model.branches),
        "hysteresis": model.hysteresis is not None,
        "diffusion": model.diffusion is not None,
        "coupled": packed["coupled"],
        # Whether each RC pair decays by itself, at a fixed rate.
        "separable": not (packed["coupled"] or tau_s.varies or tau_s.by_direction),
        "thermal": packed["thermal"],
        "one_activation": all(activations_k == packed["r0_activation_k"]),
        "saturates": saturates,
        "rc_follows_current": saturates or parameters["rc_ohm"].by_direction,
        "subdivides": packed["coupled"] or packed["points"] > 1,
        "by_temperature": any(each.by_temperature for each in used),
        "widens": with_errors and np.isfinite(packed["coldest_c"]),
        "ocv_fraction": tables.rising(fraction),
        "ocv_v": tables.rising(ocv_v),
        "table_fraction": tables.rising(table_fraction),
        "error_fraction": tables.rising(error_fraction),
        "table_c": tables.rising(np.array(model.table_temperatures_c)),
        "parameters": used,
        **parameters,
        **_readout(circuit, fraction),
    }


def _entries(circuit: Circuit) -> list[tuple[str, str]]:
    model = circuit.model
    found = [("FRACTION", "of the full charge, in the OCV source or main capacitor")]
    found += [(f"RC_{n + 1}", "" if n else "the RC pairs' volts") for n in range(len(model.blocks))]
    if model.diffusion:
        found.append(("SURFACE", "how far the electrodes' surface is ahead of FRACTION"))
    for n in range(len(model.branches)):
        found.append((f"BRANCH_{n + 1}", "" if n else "the branches' volts"))
    if model.hysteresis:
        found.append(("HYSTERESIS", "from -1 to 1"))
    return found


def _readout(circuit: Circuit, fraction: np.ndarray) -> Values:
    states = np.zeros((len(fraction), circuit.size))
    states[:, SOC] = fraction
    span, counts_energy = circuit.scale()[1], circuit.counts_energy(None)
    per_fraction = circuit.store.full_charge_c / span
    return {
        "definition": circuit.cell.soc_definition,
        "counts_energy": counts_energy,
        "ocv_soc": circuit.soc(states),
        "soc_per_volt": per_fraction,
        "soc_per_fraction": per_fraction,
        "soc_at_empty": float(circuit.soc(np.zeros(circuit.size))),
        "branch_soc": circuit.branch_capacitance_f / span / (2 if counts_energy else 1),
    }


def estimator_values(name: str, twin: Any, settings: Settings) -> Values:
    """`twin` is the Python estimator, before its first sample."""
    task, size = twin.task, twin.task.circuit.size
    found = {
        "name": name,
        "twin": twin,
        "task": task,
        "settings": settings,
        "sampler": twin._sampler[0],
        "steps": steps,
        "states": size,
    }
    if not isinstance(settings, KalmanSettings):
        return found
    found |= {"kalman": kalman, "extended": extended, "kept": np.arange(size), "movers": "STATES"}
    found["precharged_error"] = PRECHARGED_ERROR if task.lithium else 1.0
    for key, current_a in (("rested_sigma", 0.0), ("loaded_sigma", 2 * task.rest_current_a)):
        sigmas = np.sqrt(np.diag(initial_covariance(task, task.circuit, 0.5, 0.0, current_a)))
        sigmas[task.circuit.block_slice] = 1e-6 * task.window_v  # a floor; C finds the rest
        found[key] = sigmas
    if isinstance(settings, JointSettings):
        return found | _joint_values(twin, settings)
    weights = {"weights": twin._weights[0]} if name == "asr-ukf" else {}
    return found | weights | {"noise": twin.noise[0]}


def _joint_values(twin: joint_method.Joint, settings: JointSettings) -> Values:
    task, circuit, model = twin.task, twin.task.circuit, twin.task.circuit.model
    # An entry that this circuit has no use for affects no other, and is left out.
    needs = {
        "SLOW_RESISTANCE": model.blocks or model.branches,
        "BRANCH_ELASTANCE": model.branches,
        "MEAN_CURRENT": model.blocks,
        "MEAN_DIRECTION": model.hysteresis,
    }
    names = [name for name in _EXTRAS if needs.get(name, True)]
    extras = np.array([getattr(state, name) + state.EXTRAS for name in names])
    rows, columns = (extras[index] for index in np.tril_indices(len(extras)))
    chances, covariances = zip(*joint_priors.healths(task, settings), strict=True)
    own = [name for name, _ in _entries(circuit)]
    linear = ("FRACTION", "SURFACE") + (() if model.branches or model.leak_ohm else ("RC_",))
    nudged = [name for name in own if not name.startswith(linear)] + ["OFFSET", "SERIES_RESISTANCE"]
    size_name, fitted_size = twin.fitted_size
    return {
        "joint": twin._joint[0],
        "noise": twin._noise[0],
        "bank": bank,
        "hypothesis": hypothesis,
        "sensor_offset": sensor_offset,
        "priors": joint_priors,
        "joint_step": joint_step,
        "joint_method": joint_method,
        "entries": _entries(circuit) + [(name, _EXTRAS[name]) for name in names],
        "states": circuit.size + len(names),
        "kept": np.concatenate([np.arange(circuit.size), circuit.size + extras]),
        "movers": "CURVE_ERROR",
        "nudged": nudged + ["SLOW_RESISTANCE"] * bool(model.branches),
        "health_chance": chances,
        "health_covariance": [covariance[rows, columns] for covariance in covariances],
        "typical_tau_s": [task.typical(pair.tau_s) for pair in model.blocks],
        "size_name": size_name,
        "size_sigma_name": size_name.replace("_", "_sigma_"),
        "fitted_size": fitted_size,
    }
