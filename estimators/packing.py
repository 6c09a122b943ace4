"""Turns a model into the record that kernels take."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.cell import Cell
from estimators.kernels.circuit import CIRCUIT, FIRST_RC, ZERO_CELSIUS_K
from estimators.kernels.compiler import Floats, Record, Records, new_record
from estimators.kernels.curve import fill_curve
from estimators.model import Model, Table, as_table
from estimators.ocv_curve import OcvCurve

_REST_SHARE = 0.002  # of current_max_a: below it the current has no direction
_FIRST_SUBSTEP_SHARE = 0.01  # of the fastest time constant that is not integrated exactly
# Beyond the fitted temperatures of a lithium cell, as RMS errors:
_OCV_DRIFT_PER_K = 2e-4  # of voltage_max_v
_ACTIVATION_ERROR_K = 1000.0
USUAL_ACTIVATION_K = 3000.0  # 25 kJ/mol, usual for the resistance of lithium-ion cells
_ASSUMED_REACH_K = 10.0  # each way from the reference, if the model names no range


def sample_parameter(parameter: float | Table, fraction: ArrayLike, *, charging: bool) -> Floats:
    """A constant or a table, at charge fractions."""
    at = np.asarray(fraction, dtype=float)
    if not isinstance(parameter, Table):
        return np.full(at.shape, float(parameter))
    return np.asarray(np.interp(at, parameter.soc, parameter.column(charging=charging)))


def sample_over_temperature(model: Model, parameter: float | Table, fraction: ArrayLike) -> Floats:
    """The same by each of the model's `table_temperatures_c`, then discharging and charging."""
    table, at = as_table(parameter), np.asarray(fraction, dtype=float)
    others = [np.interp(at, table.soc, row) for row in table.by_temperature]
    rows_c = np.array([model.reference_temperature_c, *table.temperature_c])
    order = np.argsort(rows_c)

    def one_way(*, charging: bool) -> Floats:
        rows = np.array([sample_parameter(table, at, charging=charging), *others])[order]
        return np.array([np.interp(model.table_temperatures_c, rows_c[order], c) for c in rows.T]).T

    return np.stack([one_way(charging=False), one_way(charging=True)], axis=1)


def pack_circuit(cell: Cell, model: Model, curve: OcvCurve) -> Records:
    """An array of one CIRCUIT record."""
    first_branch = FIRST_RC + len(model.blocks) + (model.diffusion is not None)
    end = first_branch + len(model.branches)
    packed = new_record(
        CIRCUIT,
        size=end + (model.hysteresis is not None),
        rc_pairs=len(model.blocks),
        branches=len(model.branches),
        first_branch=first_branch,
        hysteresis_index=end if model.hysteresis else 0,
        hysteresis_rate=model.hysteresis.rate if model.hysteresis else 0.0,
        coupled=bool(model.branches or model.leak_ohm),
        constant=not (model.table_points or model.diffusion),
        per_coulomb=1 / curve.full_charge_c,
        leak_siemens=1 / model.leak_ohm if model.leak_ohm else 0.0,
        rest_current_a=_REST_SHARE * cell.current_max_a,
        first_substep_s=_FIRST_SUBSTEP_SHARE * _fastest_coupling_s(model, curve),
        reference_k=model.reference_temperature_c + ZERO_CELSIUS_K,
        r0_activation_k=model.activation_k,
        fitted_a=model.fitted_current_a or np.inf,
        seen_coldest_c=np.inf,
        seen_warmest_c=-np.inf,
        r0_factor=1.0,
        lead_factor=1.0,
        rc_factor=1.0,
        rc_memory=1.0,
    )
    circuit = packed[0]
    fill_curve(circuit["ocv"], curve.fraction, curve.voltage_v)
    _fill_tables(circuit, model)
    for index, branch in enumerate(model.branches):
        circuit["branch_ohm"][index] = branch.r_ohm
        circuit["branch_siemens"][index] = 1 / branch.r_ohm
        circuit["branch_per_farad"][index] = 1 / branch.capacitance_f
    for index, pair in enumerate(model.blocks):
        own_k = pair.activation_k
        circuit["rc_activation_k"][index] = model.activation_k if own_k is None else own_k
        circuit["rc_per_saturation_a"][index] = 1 / (pair.saturation_a or np.inf)
    circuit["rc_per_amp"] = circuit["rc_per_saturation_a"]
    if diffusion := model.diffusion:
        circuit["surface_index"], circuit["lead_s"] = first_branch - 1, diffusion.lead_s
        circuit["lead_tau_s"] = diffusion.tau_s
    circuit["thermal"] = model.activation_k != 0 or circuit["rc_activation_k"].any()
    circuit["coldest_c"], circuit["warmest_c"] = known_temperatures_c(cell, model)
    circuit["error_v_per_k"] = _OCV_DRIFT_PER_K * cell.voltage_max_v
    circuit["activation_error_k"] = (
        _ACTIVATION_ERROR_K if circuit["thermal"] else USUAL_ACTIVATION_K
    )
    return packed


def known_temperatures_c(cell: Cell, model: Model) -> tuple[float, float]:
    """The range over which the model's error is as it states."""
    if model.fitted_temperatures_c or cell.kind != "lithium":
        return model.fitted_temperatures_c or (-np.inf, np.inf)
    tables_c = model.table_temperatures_c
    return tables_c[0] - _ASSUMED_REACH_K, tables_c[-1] + _ASSUMED_REACH_K


def _fill_tables(circuit: Record, model: Model) -> None:
    points = model.table_points or [0.5]
    circuit["points"] = len(points)
    circuit["table_soc"][: len(points)] = points

    layers_c = model.table_temperatures_c
    circuit["temperatures"], circuit["tables_c"] = len(layers_c), model.reference_temperature_c
    circuit["table_c"][: len(layers_c)] = layers_c

    def fill(name: str, parameter: float | Table, *pair: int) -> None:
        where = (*pair, slice(None), slice(len(points)))
        circuit[name][where] = [
            sample_parameter(parameter, points, charging=way) for way in (False, True)
        ]
        if len(layers_c) > 1:
            layers = sample_over_temperature(model, parameter, points)
            circuit[f"{name}_by_c"][(slice(len(layers_c)), *where)] = layers

    fill("r0_ohm", model.r0_ohm)
    fill("error_v", model.voltage_error_v)
    fill("load_error", model.load_error)
    if model.hysteresis:
        fill("hysteresis_v", model.hysteresis.voltage_v)
    for index, pair in enumerate(model.blocks):
        fill("rc_ohm", pair.r_ohm, index)
        fill("rc_tau_s", pair.tau_s, index)


def _fastest_coupling_s(model: Model, curve: OcvCurve) -> float:
    """The shortest time in which a branch or the leak exchanges charge with the main branch."""
    main_f = curve.full_charge_c / np.max(np.diff(curve.voltage_v) / np.diff(curve.fraction))
    times_s = [b.r_ohm / (1 / b.capacitance_f + 1 / main_f) for b in model.branches]
    if model.leak_ohm:
        times_s.append(model.leak_ohm * main_f)
    return float(min(times_s, default=np.inf))
