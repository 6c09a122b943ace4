"""A circuit's tables, each with only the axes that it varies along."""

from dataclasses import dataclass

import numpy as np

from estimators.circuit import Circuit
from estimators.export.c.syntax import array
from estimators.kernels.compiler import Floats, Record
from estimators.model import Table


@dataclass(frozen=True)
class Parameter:
    """`values` is by RC pair, direction, temperature and charge fraction."""

    name: str
    values: Floats
    per_pair: bool
    points_name: str
    temperatures_c: list[float]

    @property
    def by_direction(self) -> bool:
        return bool(np.ptp(self.values, axis=1).any())

    @property
    def by_temperature(self) -> bool:
        return bool(np.ptp(self.values, axis=2).any())

    @property
    def varies(self) -> bool:
        """Whether it is read from a table."""
        return self.by_temperature or bool(np.ptp(self.values, axis=3).any())

    def declaration(self) -> str:
        axes = (self.per_pair, self.by_direction, self.by_temperature, self.varies)
        values = self.values[tuple(slice(None) if kept else 0 for kept in axes)]
        sizes = "[RC_PAIRS]" * self.per_pair + "[2]" * self.by_direction
        if self.varies:
            sizes += f"[{'TEMPERATURES * ' * self.by_temperature}{self.points_name}]"
        rows = [f"{celsius:g} C" for celsius in self.temperatures_c] if self.by_temperature else []
        return array(self.name + sizes, values, rows=rows)

    def read(self, sign: str, place: str = "at") -> str:
        """The expression for its value, with the direction of `sign`."""
        row = self.name + "[pair]" * self.per_pair + f"[direction_of({sign})]" * self.by_direction
        if self.by_temperature:
            return f"read_rows({row}, {self.points_name}, &c->temperature, {place})"
        return f"read_row({row}, {place})" if self.varies else row


def parameters(circuit: Circuit, packed: Record) -> tuple[dict[str, Parameter], Floats, Floats]:
    """Each by its name in the kernels; then the points of the values and of the errors."""
    model = circuit.model
    values = [model.r0_ohm, *(each for pair in model.blocks for each in (pair.r_ohm, pair.tau_s))]
    values += [model.hysteresis.voltage_v] if model.hysteresis else []
    grids = {
        "TABLE_POINTS": _points(values),
        "ERROR_POINTS": _points([model.voltage_error_v, model.load_error]),
    }
    all_points, layers_c = packed["table_soc"][: packed["points"]], model.table_temperatures_c
    found = {}
    for name in ("r0_ohm", "rc_ohm", "rc_tau_s", "hysteresis_v", "error_v", "load_error"):
        per_pair, grid = name.startswith("rc_"), "ERROR" if "error" in name else "TABLE"
        layers = packed[f"{name}_by_c"][: len(layers_c)] if layers_c[1:] else packed[name][None]
        layers = layers[:, : max(len(model.blocks), 1)] if per_pair else layers[:, None]
        table = np.apply_along_axis(
            lambda row, at: np.interp(at, all_points, row),
            -1,
            np.moveaxis(layers, 0, 2)[..., : len(all_points)],
            grids[f"{grid}_POINTS"],
        )
        single = table.astype(np.float32).astype(float)
        found[name] = Parameter(name.upper(), single, per_pair, f"{grid}_POINTS", layers_c)
    return found, grids["TABLE_POINTS"], grids["ERROR_POINTS"]


def _points(values: list[float | Table]) -> Floats:
    points = sorted({soc for each in values if isinstance(each, Table) for soc in each.soc})
    return np.array(points if points[1:] else [0.0, 1.0])


def rising(values: Floats) -> Floats:
    """As floats that still rise strictly, so that no segment divides by zero."""
    single = values.astype(np.float32)
    for index in range(1, len(single)):
        least = np.nextafter(single[index - 1], np.float32(np.inf))
        single[index] = max(single[index], least)
    return single.astype(float)
