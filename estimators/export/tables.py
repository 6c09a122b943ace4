"""The model as tables over SoC and temperature, laid out for Simscape's Battery (Table-Based)."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.io import savemat

from estimators.circuit import Circuit
from estimators.errors import ModelError
from estimators.export.curves import (
    LEAST_OHM,
    Grid,
    arrhenius,
    follows_direction,
    follows_temperature,
    ocv_points,
    typical_current_a,
)
from estimators.export.description import Export, Subject, wrapped
from estimators.export.losses import Change, Loss, Pulses, left_out
from estimators.export.zephyr import zephyr_files
from estimators.kernels.circuit import ZERO_CELSIUS_K
from estimators.kernels.compiler import Floats
from estimators.model import Model, RcPair, Table

_MOST_PAIRS = 5  # in the block
_STEP_K = 2.0  # A straight line then follows Arrhenius' law within about 0.2 %.


@dataclass(frozen=True)
class Tables:
    """Each table has a row for each SoC and a column for each temperature."""

    soc: Floats
    temperature_c: Floats
    ocv_v: Floats
    r0_discharge_ohm: Floats
    r0_charge_ohm: Floats
    pairs: list[tuple[Floats, Floats]]  # resistance and time constant

    @classmethod
    def of(cls, circuit: Circuit) -> Self:
        model, amps = circuit.model, typical_current_a(circuit.cell)
        points = np.clip([0, 1, *ocv_points(circuit)[0], *model.table_points], 0, 1)
        soc, temperature_c = np.unique(points.round(7)), _temperatures_c(circuit)

        def table(parameter: float | Table, *charging: bool) -> Floats:
            grids = [Grid.of(model, parameter, charging=way) for way in charging]
            return np.asarray(np.mean([[g.at(soc, c) for c in temperature_c] for g in grids], 0).T)

        def ohms(parameter: float | Table, pair: RcPair | None, *charging: bool) -> Floats:
            factors = [
                arrhenius(model, c, pair) * _saturated(model, pair, c, amps) for c in temperature_c
            ]
            return np.maximum(table(parameter, *charging) * factors, LEAST_OHM)

        return cls(
            soc,
            temperature_c,
            np.outer(circuit.store.voltage_at(soc), np.ones(len(temperature_c))),
            ohms(model.r0_ohm, None, False),
            ohms(model.r0_ohm, None, True),
            [(ohms(p.r_ohm, p, False, True), table(p.tau_s, False, True)) for p in model.blocks],
        )

    def between_columns(self, celsius: float) -> float:
        """The nearest temperature at which interpolation is at its worst."""
        middles_c = (self.temperature_c[1:] + self.temperature_c[:-1]) / 2
        return float(middles_c[np.abs(middles_c - celsius).argmin()])

    def voltage_v(self, pulses: Pulses, celsius: float) -> Floats:
        """By the block's documented circuit, whose leak is across the OCV source alone."""
        store, leak_ohm = pulses.circuit.store, pulses.circuit.model.leak_ohm or np.inf
        step_s, current_a = np.diff(pulses.time_s, prepend=0), pulses.current_a
        soc, fraction = np.empty(len(step_s)), pulses.start_soc
        ocv_v = self.ocv_v[:, 0]
        for row, per_amp in enumerate(step_s / store.full_charge_c):
            moved = 0.0
            for _ in range(2):  # the midpoint rule
                leak_a = float(np.interp(fraction + moved / 2, self.soc, ocv_v)) / leak_ohm
                moved = per_amp * (current_a[row] - leak_a)
            soc[row] = fraction = fraction + moved

        def read(table: Floats, at: Floats) -> Floats:
            grid = RegularGridInterpolator((self.soc, self.temperature_c), table)
            return np.asarray(grid((at.clip(0, 1), celsius)))

        charge_ohm, discharge_ohm = read(self.r0_charge_ohm, soc), read(self.r0_discharge_ohm, soc)
        r0_ohm = np.where(current_a > 0, charge_ohm, discharge_ohm)
        volts = read(self.ocv_v, soc) + current_a * r0_ohm
        middle = soc - np.diff(soc, prepend=soc[0]) / 2
        for r_ohm, tau_s in self.pairs:
            settled_v = read(r_ohm, middle) * current_a
            rises = -np.expm1(-step_s / read(tau_s, middle))
            pair_v = 0.0
            for row, rise in enumerate(rises):
                pair_v += rise * (settled_v[row] - pair_v)
                volts[row] += pair_v
        return volts


def table_files(subject: Subject) -> Export:
    circuit, model = subject.circuit, subject.circuit.model
    if len(model.blocks) > _MOST_PAIRS:
        raise ModelError(
            f"The model has {len(model.blocks)} RC pairs, and Simscape's block takes "
            f"{_MOST_PAIRS}. Fit one with fewer, or export --to fmu, which Simulink also imports."
        )
    tables = Tables.of(circuit)
    losses, zephyr = tuple(_losses(circuit, tables)), zephyr_files(subject)
    settings = [
        "temperature-dependent tables",
        "nearest extrapolation",
        f"charge dynamics with {len(model.blocks)} time constants",
        *["current directionality (R0_dis_mat and R0_ch_mat)"] * follows_direction(model.r0_ohm),
        *["self-discharge (Rleak_vec)"] * bool(model.leak_ohm),
    ]
    about = subject.paragraphs(
        [
            "tables.mat holds the parameters of Simscape's Battery (Table-Based) block, under the "
            "block's own names. Rows are SOC_vec and columns T_vec, in kelvin. Load it, enter each "
            f"name in the block, and select {', '.join(settings)}. Simscape has not been run on "
            "these files.",
            "tables.csv holds the same, a row for each SoC and temperature. Resistances are "
            "positive, and the voltage rises on charge.",
            subject.soc_meaning,
            "zephyr.overlay is the 11-point OCV table for Zephyr's fuel gauge."
            * bool(zephyr.files),
            *zephyr.warnings,
        ],
        losses,
    )
    files: dict[str, str | bytes] = {
        "tables.csv": _csv(circuit, tables),
        "tables.mat": _mat(circuit, tables, about),
        **zephyr.files,
        "README.txt": wrapped(about),
    }
    return Export(files, losses, zephyr.warnings)


def _temperatures_c(circuit: Circuit) -> Floats:
    """Over the cell's limits and all that the model was fitted to."""
    cell, model = circuit.cell, circuit.model
    own_c = model.table_temperatures_c
    known_c = [cell.temperature_min_c, cell.temperature_max_c, *own_c]
    known_c += model.fitted_temperatures_c or ()
    low_c, high_c = min(known_c), max(known_c)
    if not follows_temperature(model):
        return np.array([low_c, high_c])
    steps_c = _STEP_K * np.arange(np.ceil(low_c / _STEP_K), high_c / _STEP_K)
    return np.unique([low_c, high_c, *own_c, *steps_c])


def _saturated(model: Model, pair: RcPair | None, celsius: float, current_a: float) -> float:
    """The share of its resistance that a pair shows at a current."""
    if not (pair and pair.saturation_a):
        return 1.0
    drive = arrhenius(model, celsius, pair) * current_a / pair.saturation_a
    return float(np.arcsinh(drive) / drive)


def _losses(circuit: Circuit, tables: Tables) -> Iterator[Loss]:
    model, amps, pulses = circuit.model, typical_current_a(circuit.cell), Pulses.of(circuit)
    changes: dict[str, Change] = dict(left_out(model, "hysteresis", "diffusion", "branches"))

    def linear(model: Model, celsius: float) -> dict[str, Any]:
        blocks = []
        for pair in model.blocks:
            r_ohm = _scaled(pair.r_ohm, _saturated(model, pair, celsius, amps))
            blocks.append(pair.model_copy(update={"r_ohm": r_ohm, "saturation_a": None}))
        return {"blocks": tuple(blocks)}

    def undirected(model: Model, celsius: float) -> dict[str, Any]:
        means = ({"r_ohm": _mean(p.r_ohm), "tau_s": _mean(p.tau_s)} for p in model.blocks)
        return {"blocks": tuple(p.model_copy(update=next(means)) for p in model.blocks)}

    if any(pair.saturation_a for pair in model.blocks):
        changes[f"Saturating RC pairs have their resistance at {amps:.3g} A"] = linear
    if any(follows_direction(p.r_ohm) or follows_direction(p.tau_s) for p in model.blocks):
        changes["RC pairs have the mean of charge and discharge"] = undirected
    yield from (pulses.loss_by(what, change) for what, change in changes.items())
    yield pulses.loss(
        "Interpolation" + ", and the leak's place behind R0" * bool(model.leak_ohm),
        lambda c: tables.voltage_v(pulses, c) - pulses.voltage_v(c, *changes.values()),
        [tables.between_columns(c) for c in pulses.temperatures_c if follows_temperature(model)],
    )
    if changes:
        yield pulses.loss(
            "All together", lambda c: tables.voltage_v(pulses, c) - pulses.voltage_v(c)
        )


def _scaled(parameter: float | Table, factor: float) -> float | Table:
    if not isinstance(parameter, Table):
        return parameter * factor
    columns = parameter.model_dump(exclude_none=True, exclude={"soc", "temperature_c"})
    scaled = {key: (factor * np.array(values)).tolist() for key, values in columns.items()}
    return Table.model_validate(parameter.model_dump() | scaled)


def _mean(parameter: float | Table) -> float | Table:
    if not isinstance(parameter, Table):
        return parameter
    values = np.mean([parameter.column(charging=way) for way in (True, False)], axis=0)
    return parameter.model_copy(update={"values": tuple(values), "charge": None, "discharge": None})


def _csv(circuit: Circuit, tables: Tables) -> str:
    """Numbers only, so there is no text for a spreadsheet to run."""
    soc, temperature_c = np.meshgrid(tables.soc, tables.temperature_c, indexing="ij")
    columns = {"soc": soc, "temperature_c": temperature_c, "ocv_v": tables.ocv_v}
    if follows_direction(circuit.model.r0_ohm):
        columns["r0_discharge_ohm"] = tables.r0_discharge_ohm
        columns["r0_charge_ohm"] = tables.r0_charge_ohm
    else:
        columns["r0_ohm"] = tables.r0_discharge_ohm
    for number, (r_ohm, tau_s) in enumerate(tables.pairs, 1):
        columns |= {f"r{number}_ohm": r_ohm, f"tau{number}_s": tau_s}
    columns["capacity_ah"] = np.full_like(soc, circuit.store.full_charge_c / 3600)
    if circuit.model.leak_ohm:
        columns["leak_ohm"] = np.full_like(soc, circuit.model.leak_ohm)
    rows = np.column_stack([column.T.ravel() for column in columns.values()])
    text = io.StringIO()
    np.savetxt(text, rows, "%.9g", ",", header=",".join(columns), comments="")
    return text.getvalue()


def _mat(circuit: Circuit, tables: Tables, about: list[str]) -> bytes:
    variables = {
        "about": wrapped(about),
        "AH": circuit.store.full_charge_c / 3600,
        "SOC_vec": tables.soc,
        "T_vec": tables.temperature_c + ZERO_CELSIUS_K,
        "V0_mat": tables.ocv_v,
    }
    if follows_direction(circuit.model.r0_ohm):
        variables |= {"R0_dis_mat": tables.r0_discharge_ohm, "R0_ch_mat": tables.r0_charge_ohm}
    else:
        variables["R0_mat"] = tables.r0_discharge_ohm
    for number, (r_ohm, tau_s) in enumerate(tables.pairs, 1):
        variables |= {f"R{number}_mat": r_ohm, f"tau{number}_mat": tau_s}
    if circuit.model.leak_ohm:
        variables["Rleak_vec"] = np.full(len(tables.temperature_c), circuit.model.leak_ohm)
    content = io.BytesIO()
    savemat(content, variables)
    return content.getvalue()
