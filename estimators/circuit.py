"""A cell's model, ready to run: simulation, settled states and the four SoC definitions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.cell import DEFINITIONS, Cell
from estimators.errors import ModelError, unknown
from estimators.kernels import circuit as kernels
from estimators.kernels.circuit import FIRST_RC, SOC
from estimators.kernels.compiler import Floats, Records
from estimators.kernels.curve import extrapolate
from estimators.model import Model, Table
from estimators.ocv_curve import OcvCurve
from estimators.packing import pack_circuit, sample_parameter

_SLOPE_SOC = 1e-3


class Simulation(NamedTuple):
    """One row a sample. `soc` is in the cell's own definition."""

    voltage_v: Floats
    states: Floats
    soc: Floats


class CircuitValues(NamedTuple):
    """The circuit's elements at one SoC, current and temperature."""

    ocv_v: float
    ocv_slope_v_per_soc: float
    r0_ohm: float
    rc_ohm: Floats
    rc_tau_s: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """A state is [charge fraction, RC voltages..., surface lead, branch voltages..., hysteresis].

    It has a lead or a hysteresis only if the model does. The charge fraction is that of `store`.
    A `definition` defaults to the cell's `soc_definition`.
    """

    cell: Cell
    model: Model
    store: OcvCurve  # the OCV source or main capacitor

    def __repr__(self) -> str:
        return f"Circuit({self.cell.name!r}, {self.model!r})"

    @classmethod
    def from_cell(cls, cell: Cell, model: str | Model | None = None) -> Self:
        """The circuit of the cell's default model, of one it names, or of the one given."""
        chosen = model if isinstance(model, Model) else cell.model_named(model)
        return cls(cell, chosen, OcvCurve.of(cell, chosen))

    @property
    def size(self) -> int:
        """The length of a state."""
        return int(self.branch_slice.stop) + (self.model.hysteresis is not None)

    @property
    def block_slice(self) -> slice:
        return slice(FIRST_RC, FIRST_RC + len(self.model.blocks))

    @property
    def branch_slice(self) -> slice:
        start = self.block_slice.stop + (self.model.diffusion is not None)
        return slice(start, start + len(self.model.branches))

    @cached_property
    def branch_capacitance_f(self) -> Floats:
        return np.array([branch.capacitance_f for branch in self.model.branches], dtype=float)

    @cached_property
    def full_charge_c(self) -> float:
        """The charge from empty to full, branches included: what absolute SoC is scaled on."""
        return float(self.charge_c(self.settled(1.0)))

    @cached_property
    def full_energy_j(self) -> float:
        return float(self.energy_j(self.settled(1.0)))

    @cached_property
    def lowest_fraction(self) -> float:
        """The charge fraction at voltage_min_v, or 0 if it is empty before that."""
        return float(np.clip(self.store.fraction_at(self.cell.voltage_min_v), 0, 0.99))

    def packed(self) -> Records:
        """A private copy in the form that kernels take."""
        return pack_circuit(self.cell, self.model, self.store)

    def parameter_at(
        self, parameter: float | Table, fraction: ArrayLike, *, charging: bool | None = None
    ) -> Floats:
        """A model parameter at charge fractions; by default the mean of both directions."""
        if charging is None:
            both = [sample_parameter(parameter, fraction, charging=way) for way in (True, False)]
            return np.asarray((both[0] + both[1]) / 2)
        return sample_parameter(parameter, fraction, charging=charging)

    def resistances_ohm(
        self, fraction: float, current_a: float, temperature_c: float
    ) -> tuple[float, Floats]:
        """R0 and each RC pair's resistance. A temperature of NaN is the reference."""
        ohms = np.zeros(len(self.model.blocks))
        conditions = float(fraction), float(current_a), self._celsius(temperature_c)
        return kernels.rc_resistances(self._scratch, *conditions, ohms), ohms

    def values_at(
        self, soc: float, current_a: float = 0.0, temperature_c: float = math.nan
    ) -> CircuitValues:
        """The OCV, R0 and the RC pairs. Any branches, leak and hysteresis are in `model`."""
        fractions = self._fraction_at([soc - _SLOPE_SOC, soc, soc + _SLOPE_SOC], None)
        below_v, ocv_v, above_v = self.store.voltage_at(fractions).tolist()
        r0_ohm, rc_ohm = self.resistances_ohm(fractions[1], current_a, temperature_c)
        tables = self._scratch[0]  # They are now at that temperature.
        points, direction = int(tables["points"]), int(current_a > 0)
        rows = tables["rc_tau_s"][: len(rc_ohm), direction, :points]
        tau_s = np.array([np.interp(fractions[1], tables["table_soc"][:points], x) for x in rows])
        return CircuitValues(ocv_v, (above_v - below_v) / (2 * _SLOPE_SOC), r0_ohm, rc_ohm, tau_s)

    def step(
        self, state: ArrayLike, current_a: float, dt_s: float, temperature_c: float = math.nan
    ) -> tuple[Floats, float]:
        """The state after `dt_s` at a constant current, and the terminal voltage then.

        With `dt_s` 0 it gives the voltage of `state` itself, which is never changed.
        """
        if not (0 <= dt_s < math.inf and math.isfinite(current_a)):
            raise ModelError(f"Cannot step by {dt_s} s at {current_a} A. Give finite numbers.")
        after, celsius = self._state(state), self._celsius(temperature_c)
        time, current, temperature, voltage_v = np.array(
            [[0, dt_s], [current_a] * 2, [celsius] * 2, [0, 0]], dtype=float
        )
        states = np.empty((2, len(after)))
        kernels.simulate(self._scratch, after, time, current, temperature, voltage_v, states)
        return after, float(voltage_v[1])

    def _celsius(self, temperature_c: float) -> float:
        is_known = -100 < temperature_c < 200
        return float(temperature_c if is_known else self.model.reference_temperature_c)

    def _state(self, given: ArrayLike) -> Floats:
        state = np.array(given, dtype=float)
        if state.shape != (self.size,):
            raise ModelError(f"This circuit's state has {self.size} numbers, not {state.size}.")
        return state

    @cached_property
    def _scratch(self) -> Records:
        return self.packed()

    def simulate(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        temperature_c: ArrayLike | None = None,
        initial_state: ArrayLike | None = None,
    ) -> Simulation:
        """Drive the circuit; each current flows over the interval that ends at its time stamp.

        `initial_state` holds at the first stamp, and is settled at half charge by default.
        """
        time = np.array(time_s, dtype=float, ndmin=1)
        current = _column(current_a, time, "current_a")
        temperature_c = np.nan if temperature_c is None else temperature_c
        temperature = _column(temperature_c, time, "temperature_c")
        if not (np.isfinite(time).all() and np.isfinite(current).all()):
            raise ModelError("time_s and current_a must be finite. Drop or fill missing samples.")
        if (np.diff(time) < 0).any():
            raise ModelError("time_s runs backwards. Sort the samples by time.")
        state = self.state_at_soc(0.5) if initial_state is None else self._state(initial_state)
        voltage_v, states = np.empty(len(time)), np.empty((len(time), self.size))
        kernels.simulate(self.packed(), state, time, current, temperature, voltage_v, states)
        return Simulation(voltage_v, states, self.soc(states))

    def settled(self, fraction: Floats | float, hysteresis: float = 0.0) -> Floats:
        """The state, or states, after a long rest at this charge fraction."""
        states = np.zeros((*np.shape(fraction), self.size))
        states[..., SOC] = fraction
        states[..., self.branch_slice] = self.store.voltage_at(fraction)[..., np.newaxis]
        states[..., self.branch_slice.stop :] = hysteresis
        return states

    def state_at_voltage(self, voltage_v: float, *, hysteresis: float = 0.0) -> Floats:
        """The settled state whose terminals show this voltage at rest."""
        if self.model.leak_ohm:  # The leak's current comes through R0 and the branches.
            r0_ohm = float(self.parameter_at(self.model.r0_ohm, self.store.fraction_at(voltage_v)))
            source_ohm = r0_ohm / (1 + sum(r0_ohm / each.r_ohm for each in self.model.branches))
            voltage_v *= 1 + source_ohm / self.model.leak_ohm
        rested_v = self.store.voltage_v
        if self.model.hysteresis and hysteresis:
            parameter, charging = self.model.hysteresis.voltage_v, hysteresis > 0
            shift_v = self.parameter_at(parameter, self.store.fraction, charging=charging)
            rested_v = np.maximum.accumulate(rested_v + hysteresis * shift_v)
            rested_v = rested_v + 1e-9 * self.store.fraction
        return self.settled(extrapolate(voltage_v, rested_v, self.store.fraction), hysteresis)

    def state_at_soc(
        self, soc: float, definition: str | None = None, *, hysteresis: float = 0.0
    ) -> Floats:
        """The settled state with this SoC."""
        return self.settled(self._fraction_at(soc, definition), hysteresis)

    def soc(self, states: ArrayLike, definition: str | None = None) -> Floats:
        """The SoC of each state (Ceraolo et al., eq. 1a to 2b; Fusco et al., eq. 2 and 8)."""
        zero, span = self.scale(definition)
        return (self._content(np.asarray(states, dtype=float), definition) - zero) / span

    def soc_at_voltage(self, voltage_v: ArrayLike, definition: str | None = None) -> Floats:
        """The SoC of the settled cell at this open-circuit voltage."""
        fraction = self.store.fraction_at(np.asarray(voltage_v, dtype=float))
        return self.soc(self.settled(fraction), definition)

    def voltage_at_soc(self, soc: ArrayLike, definition: str | None = None) -> Floats:
        """The open-circuit voltage of the settled cell."""
        return self.store.voltage_at(self._fraction_at(soc, definition))

    def convert(self, soc: ArrayLike, source: str | None, target: str | None) -> Floats:
        """SoC in another definition. Between charge and energy the cell is taken as settled."""
        if self.counts_energy(source) != self.counts_energy(target):
            return self.soc(self.settled(self._fraction_at(soc, source)), target)
        (zero, span), (target_zero, target_span) = self.scale(source), self.scale(target)
        return np.asarray((np.asarray(soc, dtype=float) * span + zero - target_zero) / target_span)

    def charge_c(self, states: Floats) -> Floats:
        """The charge above empty, branches included."""
        above_empty_v = states[..., self.branch_slice] - self._empty_v
        branches_c = (above_empty_v * self.branch_capacitance_f).sum(axis=-1)
        return np.asarray(self.store.full_charge_c * states[..., SOC] + branches_c)

    def energy_j(self, states: Floats) -> Floats:
        """The energy above empty, branches included. That in RC pairs is lost as heat."""
        volts = states[..., self.branch_slice]
        squares = volts * np.abs(volts) - self._empty_v**2
        branches_j = (squares * self.branch_capacitance_f).sum(axis=-1) / 2
        return np.asarray(self.store.energy_j(states[..., SOC]) + branches_j)

    def counts_energy(self, definition: str | None) -> bool:
        return self._checked(definition).startswith("energy")

    def scale(self, definition: str | None = None) -> tuple[float, float]:
        """The charge (C) or energy (J) at SoC 0, and how much more there is at SoC 1."""
        full = self.full_energy_j if self.counts_energy(definition) else self.full_charge_c
        if self._checked(definition).endswith("absolute"):
            return 0.0, full
        zero = self._lowest_content[self.counts_energy(definition)]
        return zero, full - zero

    @cached_property
    def _lowest_content(self) -> tuple[float, float]:
        """The charge and the energy at `lowest_fraction`."""
        state = self.settled(self.lowest_fraction)
        return float(self.charge_c(state)), float(self.energy_j(state))

    @cached_property
    def _empty_v(self) -> float:
        return float(self.store.voltage_at(0.0))

    def _checked(self, definition: str | None) -> str:
        if definition is not None and definition not in DEFINITIONS:
            raise unknown("SoC definition", definition, DEFINITIONS)
        return definition or self.cell.soc_definition

    def _content(self, states: Floats, definition: str | None) -> Floats:
        return self.energy_j(states) if self.counts_energy(definition) else self.charge_c(states)

    def _fraction_at(self, soc: ArrayLike, definition: str | None) -> Floats:
        """The charge fraction of the settled cell with this SoC."""
        zero, span = self.scale(definition)
        content = zero + span * np.asarray(soc, dtype=float)
        fractions, charge_c, energy_j = self._settled_table
        return extrapolate(
            content, energy_j if self.counts_energy(definition) else charge_c, fractions
        )

    @cached_property
    def _settled_table(self) -> tuple[Floats, Floats, Floats]:
        fractions = np.linspace(-0.25, 1.25, 6001)
        states = self.settled(fractions)
        return fractions, self.charge_c(states), self.energy_j(states)


def _column(values: ArrayLike, time_s: Floats, name: str) -> Floats:
    column = np.asarray(values, dtype=float)
    if time_s.ndim != 1 or column.shape not in ((), time_s.shape):
        raise ModelError(f"{name} has shape {column.shape}, but time_s has {time_s.shape}.")
    return np.broadcast_to(column, time_s.shape).copy()
