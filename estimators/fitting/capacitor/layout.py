"""Which elements a supercapacitor's circuit has, and the model that a set of values makes."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy.interpolate import CubicSpline

from estimators.cell import Cell
from estimators.fitting.options import kept_ocv
from estimators.kernels.compiler import Floats
from estimators.model import Branch, Model, RcPair, Table

Values = dict[str, float]
"""Logarithms of the circuit's values, by the names that `Layout.names` gives."""

FREE_FORM = 8  # The `degree` that stands for a C(v) spline through nine points.
_OCV_POINTS = 65


@dataclass(frozen=True)
class Layout:
    degree: int | None = 0
    """Of C(v); None keeps that of the cell's present model."""
    blocks: int = 0
    branches: int = 0
    leak: bool = False
    follows_soc: bool = False
    """Whether R0 and the RC pairs are linear in SoC (Ceraolo et al., sec. 2.3)."""
    thermal: bool = False
    fast_rc: bool = True
    """Whether slow processes are left to the branches."""

    @property
    def c_names(self) -> list[str]:
        return [] if self.degree is None else [f"c{k}" for k in range(self.degree + 1)]

    @property
    def series_names(self) -> list[str]:
        blocks = range(1, self.blocks + 1)
        return ["r0_ohm", *(f"block{n}_{key}" for n in blocks for key in ("r_ohm", "tau_s"))]

    @property
    def names(self) -> list[str]:
        keys = ("capacitance_f", "tau_s")
        return [
            *self.c_names,
            *self.series_names,
            *(f"{name}_tilt" for name in self.series_names if self.follows_soc),
            *(f"branch{n}_{key}" for n in range(1, self.branches + 1) for key in keys),
            *["leak_ohm"] * self.leak,
            *["activation"] * self.thermal,
        ]

    def __str__(self) -> str:
        sources = {None: "OCV kept", 0: "constant C", 1: "linear C(v)", 2: "quadratic C(v)"}
        words = [sources.get(self.degree, "OCV table"), f"{self.blocks}rc"]
        words += [f"{self.branches} branch{'es' * (self.branches > 1)}"] * (self.branches > 0)
        words += ["leak"] * self.leak + ["linear in SoC"] * self.follows_soc
        return ", ".join(words + ["temperature"] * self.thermal)


@dataclass(frozen=True)
class Builder:
    """Makes models for one cell and the range that its recordings cover."""

    cell: Cell
    low_v: float
    high_v: float
    reference_c: float

    def model(self, layout: Layout, values: Values) -> Model:
        """Unchecked, for speed: the parametrisation itself keeps every value physical."""
        size = {name: float(np.exp(value)) for name, value in values.items()}

        def series(name: str) -> float | Table:
            if not layout.follows_soc:
                return size[name]
            ends = (size[name] / size[f"{name}_tilt"], size[name] * size[f"{name}_tilt"])
            return Table.model_construct(soc=self.soc_range, values=ends)

        def branch(name: str) -> Branch:
            farads = size[f"{name}_capacitance_f"]
            return Branch.model_construct(
                r_ohm=size[f"{name}_tau_s"] / farads, capacitance_f=farads
            )

        return Model.model_construct(
            note=str(layout),
            **self._source(layout, np.array([size[name] for name in layout.c_names])),
            r0_ohm=series("r0_ohm"),
            blocks=tuple(
                RcPair.model_construct(
                    r_ohm=series(f"block{n}_r_ohm"), tau_s=series(f"block{n}_tau_s")
                )
                for n in range(1, layout.blocks + 1)
            ),
            branches=tuple(branch(f"branch{n}") for n in range(1, layout.branches + 1)),
            leak_ohm=size["leak_ohm"] if layout.leak else None,
            activation_k=1000 * values["activation"] if layout.thermal else 0.0,
            reference_temperature_c=self.reference_c,
        )

    @property
    def soc_range(self) -> tuple[float, float]:
        top_v = self.cell.voltage_max_v
        return round(self.low_v / top_v, 3), round(self.high_v / top_v, 3)

    def capacitance_f(self, layout: Layout, nodes_f: Floats, voltage_v: Floats) -> Floats:
        if layout.degree != FREE_FORM:
            return np.asarray(polynomial.polyval(voltage_v, self._coefficients(nodes_f)))
        weights = self._spline_weights(np.clip(voltage_v, self.low_v, self.high_v))
        return np.asarray(np.exp(weights @ np.log(nodes_f)))

    @cached_property
    def _spline_weights(self) -> CubicSpline:
        """A spline is linear in its nodes, so one for each node serves every fit."""
        nodes_v = self.nodes_v(Layout(FREE_FORM))
        return CubicSpline(nodes_v, np.eye(len(nodes_v)), bc_type="natural")

    def nodes_v(self, layout: Layout) -> Floats:
        """The voltages at which the capacitance is fitted."""
        if layout.degree == FREE_FORM:
            return np.linspace(self.low_v, self.high_v, FREE_FORM + 1)
        return np.linspace(0, self.cell.voltage_max_v, len(layout.c_names))

    def _source(self, layout: Layout, nodes_f: Floats) -> dict[str, Any]:
        if layout.degree is None:
            return kept_ocv(self.cell)
        if layout.degree != FREE_FORM:
            return {"capacitance_f": tuple(self._coefficients(nodes_f).tolist())}
        top_v = self.cell.voltage_max_v
        voltage_v = np.linspace(self.low_v, top_v, _OCV_POINTS)
        voltage_v = np.concatenate([[0.0], voltage_v[voltage_v > 1e-3 * top_v]])
        farads = self.capacitance_f(layout, nodes_f, (voltage_v[1:] + voltage_v[:-1]) / 2)
        charge_c = np.concatenate([[0.0], np.cumsum(farads * np.diff(voltage_v))])
        soc = tuple((charge_c / charge_c[-1]).tolist())
        table = Table.model_construct(soc=soc, values=tuple(voltage_v.tolist()))
        return {"ocv_v": table, "full_charge_c": float(charge_c[-1])}

    def _coefficients(self, nodes_f: Floats) -> Floats:
        """From Bernstein's form, in which positive values make a positive capacitance."""
        degree = len(nodes_f) - 1
        return np.array(
            [
                comb(degree, power) * np.diff(nodes_f, power)[0] / self.cell.voltage_max_v**power
                for power in range(degree + 1)
            ]
        )
