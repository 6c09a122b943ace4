"""A model's curves and tables as plain arrays, for the writers."""

from typing import NamedTuple, Self

import numpy as np

from estimators.cell import Cell
from estimators.circuit import Circuit
from estimators.kernels.circuit import ZERO_CELSIUS_K
from estimators.kernels.compiler import Floats
from estimators.model import Model, RcPair, Table, as_table

LEAST_OHM = 1e-9  # Other tools divide by resistances, which a model may give as 0.
_FEW_POINTS = 128  # an OCV table of up to so many is kept as it is


class Grid(NamedTuple):
    """A parameter for one direction, without its Arrhenius factor: a row for each temperature."""

    soc: Floats
    temperature_c: Floats
    rows: Floats

    @classmethod
    def of(cls, model: Model, parameter: float | Table, *, charging: bool) -> Self:
        table = as_table(parameter)
        temperature_c = np.array([model.reference_temperature_c, *table.temperature_c])
        rows = np.array([table.column(charging=charging), *table.by_temperature])
        order = np.argsort(temperature_c)
        return cls(np.array(table.soc), temperature_c[order], rows[order])

    def at(self, soc: Floats, celsius: float) -> Floats:
        row = [np.interp(celsius, self.temperature_c, column) for column in self.rows.T]
        return np.asarray(np.interp(soc, self.soc, row))


def follows_direction(parameter: float | Table) -> bool:
    table = as_table(parameter)
    return table.column(charging=True) != table.column(charging=False)


def activation_k(model: Model, pair: RcPair | None = None) -> float:
    """That of an RC pair, or of R0."""
    return model.activation_k if pair is None or pair.activation_k is None else pair.activation_k


def arrhenius(model: Model, celsius: float, pair: RcPair | None = None) -> float:
    coldness = 1 / (celsius + ZERO_CELSIUS_K) - 1 / (model.reference_temperature_c + ZERO_CELSIUS_K)
    return float(np.exp(activation_k(model, pair) * coldness))


def follows_temperature(model: Model) -> bool:
    activations_k = [activation_k(model, pair) for pair in (None, *model.blocks)]
    return any(activations_k) or len(model.table_temperatures_c) > 1


def ocv_points(circuit: Circuit, tolerance_v: float = 5e-5) -> tuple[Floats, Floats]:
    """The OCV curve; a finely sampled one with as few points as keep it within the tolerance."""
    fraction, voltage_v = circuit.store.fraction, circuit.store.voltage_v
    last = len(fraction) - 1
    if last < _FEW_POINTS:
        return fraction, voltage_v
    kept = [0, 1]  # The end segments stay, since they set the slopes beyond.
    for end in range(3, last):
        span = slice(kept[-1], end + 1)
        chord_v = np.interp(fraction[span], fraction[[kept[-1], end]], voltage_v[[kept[-1], end]])
        if np.abs(chord_v - voltage_v[span]).max() > tolerance_v:
            kept.append(end - 1)
    kept += [last - 1, last]
    return fraction[kept], voltage_v[kept]


def middle_soc(circuit: Circuit) -> float:
    """Half way through the cell's window: where an export starts by default."""
    return round((1 + circuit.lowest_fraction) / 2, 3)


def typical_current_a(cell: Cell) -> float:
    """1 C, or half the largest current if that is less."""
    return min(cell.current_max_a / 2, cell.capacity_ah or np.inf)
