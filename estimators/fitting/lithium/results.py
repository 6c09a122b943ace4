"""Puts a solved lithium problem into a model, parameters with intervals, and notes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.cell import Cell
from estimators.fitting.lithium.placement import Placement
from estimators.fitting.lithium.problem import Key, Problem, Round, weights_of
from estimators.fitting.lithium.response import Knots, split
from estimators.fitting.options import kept_ocv
from estimators.fitting.temperatures import MIN_SPAN_K, temperature_span_k
from estimators.fitting.traces import SECONDS_PER_HOUR
from estimators.fitting.uncertainty import Parameter, parameter, positive_parameter, unknown_value
from estimators.fitting.weights import Loss
from estimators.kernels.compiler import Floats
from estimators.model import Hysteresis, Model, RcPair, Table

_NOTEWORTHY_MISCOUNT = 0.01


def name(problem: Problem) -> str:
    knots = problem.space.knots
    words = [f"{problem.space.blocks}rc", "SoC tables" if len(knots.table) > 1 else "constant"]
    words += ["hysteresis"] * problem.space.hysteresis
    if problem.spreads:
        words.append(f"{len(knots.temperatures_c)} temperatures" if knots.others_c else "Arrhenius")
    return ", ".join(words)


def source(base: Problem, cell: Cell) -> dict[str, Any]:
    """The model's keys for the OCV and the capacity."""
    knots = base.space.knots
    if knots.known_ocv:
        return kept_ocv(cell)
    ocv_v = Table(soc=knots.ocv.tolist(), values=split(base.tables, knots)[0].tolist())
    return {"ocv_v": ocv_v, "full_charge_c": base.capacity_c}


def model(problem: Problem, ocv_source: dict[str, Any]) -> Model:
    knots, dynamics = problem.space.knots, problem.dynamics
    r0_ohm, *pairs_ohm, hysteresis_v = (
        _table(knots, each) for each in split(problem.tables, knots)[1]
    )
    loop = None
    if problem.space.hysteresis:
        loop = Hysteresis(voltage_v=hysteresis_v, rate=dynamics.hysteresis_rate)
    pairs = [
        RcPair(r_ohm=ohms, tau_s=tau_s, saturation_a=1 / per_amp if per_amp else None)
        for ohms, tau_s, per_amp in zip(
            pairs_ohm, dynamics.taus_s, dynamics.per_saturation_a, strict=True
        )
    ]
    return Model(
        note=name(problem),
        **ocv_source,
        r0_ohm=r0_ohm,
        blocks=tuple(pairs[pair] for pair in np.argsort(dynamics.taus_s)),
        hysteresis=loop,
        diffusion=dynamics.diffusion,
        activation_k=max(dynamics.activation_k, 0.0),
        reference_temperature_c=knots.reference_c,
    )


def parameters(problem: Problem, loss: Loss) -> list[Parameter]:
    """Those that were free in this fit. The tables' are those at the reference temperature."""
    table_sigmas, sigmas = Round(problem, weights_of(problem, loss)).sigmas()
    knots = problem.space.knots
    (ocv_v, tables), (ocv_sigmas, spreads) = (
        split(v, knots) for v in (problem.tables, table_sigmas)
    )

    def points(label: str, element: int, inner: slice = slice(None)) -> list[Parameter]:
        values, spread = (knots.rows(rows[element])[0][inner] for rows in (tables, spreads))
        return _points(label, knots.table[inner], values, spread)

    def logarithmic(label: str, key: Key) -> list[Parameter]:
        return [_logarithmic(label, problem, key, sigmas)] if key in sigmas else []

    found = [] if knots.known_ocv else [_capacity(problem, sigmas)]
    found += points("r0_ohm", 0)
    for number, pair in enumerate(np.argsort(problem.dynamics.taus_s).tolist(), 1):
        found += points(f"block{number}_r_ohm", pair + 1)
        found += logarithmic(f"block{number}_tau_s", ("log_tau", pair))
        found += logarithmic(f"block{number}_saturation_a", ("log_saturation", pair))
    if problem.space.hysteresis:
        found += points("hysteresis_v", -1, slice(1, -1) if len(knots.table) > 1 else slice(None))
        found += logarithmic("hysteresis_rate", ("log_rate", 0))
    found += logarithmic("diffusion_lead_s", ("log_lead", 0))
    found += logarithmic("diffusion_tau_s", ("log_lead_tau", 0))
    found.append(_activation(problem, sigmas))
    return [*found, *_points("ocv_v", knots.ocv, ocv_v, ocv_sigmas, within=0.006)]


def notes(problem: Problem, found: list[Parameter]) -> list[str]:
    texts = list(_miscounts(problem))
    if any(
        each.name == "activation_k" and each.value > 0 and not each.determined for each in found
    ):
        texts.append(
            "The temperatures vary too little to show their effect on resistance, so "
            "activation_k relies on the usual value for lithium-ion cells (3000 K, 25 kJ/mol)."
        )
    return texts


def warnings(problem: Problem, placement: Placement, series: int) -> list[str]:
    if placement.spans_all:
        return []
    missing = ["a full charge"] * (not any(placement.full))
    missing += ["a discharge to voltage_min_v"] * (placement.emptied is None)
    fix = "Add a slow discharge from full to empty."
    if series > 1:
        fix += (
            " If the string's worst cell ends that early, balance the string first; "
            "cellbench cycles gives the charge that it delivers as it is."
        )
    return [
        f"The recordings lack {' and '.join(missing)}, so the capacity is not measured: SoC is "
        f"scaled on {problem.capacity_c / SECONDS_PER_HOUR:.4g} Ah, and the OCV beyond the "
        f"recordings is a guess. {fix}"
    ]


def outlier_warnings(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"The resistance in {', '.join(names)} is far from that in the other recordings, so the "
        "model is a compromise. If they were made at other temperatures, add a temperature column."
    ]


def _miscounts(problem: Problem) -> Iterator[str]:
    for index, trace in enumerate(problem.traces):
        offset = problem.value("offset_c_rate", index)
        if abs(offset) * trace.loaded_hours[-1] > _NOTEWORTHY_MISCOUNT:
            offset_ma = -1e3 * offset * problem.capacity_c / SECONDS_PER_HOUR
            yield (
                f"{trace.name}: its charge and discharge do not balance. The fit and its "
                f"residuals take its current as reading {offset_ma:+.2g} mA off while it flows."
            )
        if abs(gain := problem.value("gain", index)) > _NOTEWORTHY_MISCOUNT:
            yield (
                f"{trace.name}: it behaves as a cell of {1 / (1 + gain) - 1:+.1%} capacity "
                "(ageing, another specimen or a counting error). Its residuals allow for that."
            )


def _capacity(problem: Problem, sigmas: dict[Key, float]) -> Parameter:
    capacity_ah = problem.capacity_c / SECONDS_PER_HOUR
    if ("log_capacity", 0) not in sigmas:
        return unknown_value("capacity_ah", capacity_ah)
    gains = [problem.value("gain", index) for index in range(len(problem.traces))]
    spread = np.sqrt(sigmas["log_capacity", 0] ** 2 + problem.gain_weights @ np.square(gains))
    return positive_parameter("capacity_ah", capacity_ah, float(spread) * capacity_ah, within=0.05)


def _activation(problem: Problem, sigmas: dict[Key, float]) -> Parameter:
    """Over a narrow range of temperatures, self-heating may stand in for other effects."""
    value_k = problem.value("activation_k")
    if ("activation_k", 0) not in sigmas:
        return unknown_value("activation_k", value_k)
    found = parameter("activation_k", value_k, sigmas["activation_k", 0])
    wide = temperature_span_k(problem.traces) >= MIN_SPAN_K
    return replace(found, determined=found.determined and wide)


def _logarithmic(label: str, problem: Problem, key: Key, sigmas: dict[Key, float]) -> Parameter:
    unknown = problem.unknowns[key]
    value = float(np.exp(unknown.value))
    if not unknown.low + 0.01 < unknown.value < unknown.high - 0.01:
        return unknown_value(label, value)
    return positive_parameter(label, value, sigmas[key] * value)


def _points(
    label: str, knots: Floats, values: Floats, sigmas: Floats, *, within: float = 0.25
) -> list[Parameter]:
    return [
        parameter(label, value, sigma, within=within, soc=float(soc) if len(knots) > 1 else None)
        for soc, value, sigma in zip(knots, values, sigmas, strict=True)
    ]


def _table(knots: Knots, values: Floats) -> float | Table:
    if len(values) == 1:
        return float(values[0])
    reference, others = knots.rows(values)
    return Table(
        soc=knots.table.tolist(),
        values=reference.tolist(),
        temperature_c=knots.others_c,
        by_temperature=others.tolist(),
    )
