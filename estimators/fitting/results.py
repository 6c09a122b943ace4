"""The results of a fit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimators.cell import Cell
from estimators.circuit import Circuit
from estimators.fitting.step_analysis import Row
from estimators.fitting.traces import Trace
from estimators.fitting.uncertainty import Parameter
from estimators.kernels.compiler import Floats
from estimators.model import Model


@dataclass(frozen=True, repr=False)
class Track:
    """A trace, with the model's values at each sample."""

    trace: Trace
    voltage_v: Floats
    fraction: Floats
    """The charge fraction, by which the model's tables are indexed."""
    overpotential_v: Floats | None = None
    """The sizes of the voltages across R0 and the RC pairs, added up."""
    typical: bool = True
    """False if its resistance is far from the other recordings', for no recorded reason."""

    def __repr__(self) -> str:
        return f"Track({self.trace.name!r}, RMSE {1e3 * self.rmse_v:.3g} mV)"

    @cached_property
    def residual_v(self) -> Floats:
        """Modelled less measured, at the measured samples."""
        rows = self.trace.measured
        return self.voltage_v[rows] - self.trace.voltage_v[rows]

    @property
    def rmse_v(self) -> float:
        return rms(self.residual_v)

    @property
    def max_error_v(self) -> float:
        return float(np.abs(self.residual_v).max())


@dataclass(frozen=True)
class Candidate:
    """One of the circuits that were compared."""

    name: str
    unknowns: int
    misfit_v: float
    """The weighted RMS residual, by which they were compared."""
    chosen: bool = False


@dataclass(frozen=True)
class Identified:
    """The outcome of either fitting method, before it becomes a cell."""

    model: Model
    tracks: list[Track]
    parameters: list[Parameter]
    candidates: list[Candidate]
    others: dict[str, tuple[Model, list[Track]]]
    """The circuits of fixed order that were fitted for comparison."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted cell with the evidence for it."""

    cell: Cell
    tracks: list[Track]
    parameters: list[Parameter]
    candidates: list[Candidate]
    extractions: dict[str, list[Row]]
    notes: list[str]
    """What was assumed or repaired."""
    warnings: list[str]
    """Why the model may mislead."""
    poor: bool
    simulated: list[str] = field(default_factory=list)
    """The recordings that a simulated bench made."""

    def __repr__(self) -> str:
        poor = "poor, " * self.poor
        return f"Fit({poor}{self.cell.name!r}, RMSE {1e3 * self.voltage_rmse_v:.3g} mV)"

    @property
    def voltage_rmse_v(self) -> float:
        """Over every measured sample of every recording."""
        return rms(np.concatenate([track.residual_v for track in self.tracks]))

    @property
    def headline(self) -> dict[str, float]:
        """The capacity, or the settled capacitance between the limits, and R0 half way up."""
        sizes = ("capacity_ah", "capacitance_f")
        found = {each.name: each.value for each in self.parameters if each.name in sizes}
        circuit = Circuit.from_cell(self.cell)
        middle = (1 + circuit.lowest_fraction) / 2
        return found | {"r0_ohm": float(circuit.parameter_at(circuit.model.r0_ohm, middle))}

    @property
    def undetermined(self) -> list[str]:
        """The undetermined parameters; a table counts if most of its points are."""
        verdicts: dict[str, list[bool]] = {}
        for each in self.parameters:
            verdicts.setdefault(each.name, []).append(each.determined)
        return [name for name, points in verdicts.items() if np.mean(points) < 0.5]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
