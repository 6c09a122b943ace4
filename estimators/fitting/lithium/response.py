"""A lithium cell's voltage as a sum of tables, each weighted by a filtered current.

This is the circuit of `estimators.kernels.circuit` without branches or leak, in the form that
lets linear least squares find all its tables at once. Its elements are R0, each RC pair and the
hysteresis, in that order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.fitting.traces import Indices, Trace
from estimators.kernels.circuit import ZERO_CELSIUS_K
from estimators.kernels.compiler import Floats, kernel
from estimators.kernels.curve import extrapolate
from estimators.model import Diffusion
from estimators.ocv_curve import OcvCurve


@dataclass(frozen=True)
class Dynamics:
    """The parameters in which the voltage is not linear."""

    taus_s: Floats
    per_saturation_a: Floats
    """Of each RC pair; zero if it is linear."""
    activation_k: float
    hysteresis_rate: float
    """Zero if there is no hysteresis."""
    diffusion: Diffusion | None
    capacity_c: float


@dataclass(frozen=True)
class Knots:
    """The points of the tables. Each element has a row over `table` for each temperature."""

    ocv: Floats
    table: Floats
    known_ocv: OcvCurve | None = None
    """If the OCV is not fitted; `ocv` then has no points."""
    reference_c: float = 25.0
    others_c: tuple[float, ...] = ()

    @cached_property
    def temperatures_c(self) -> Floats:
        return np.array(sorted([self.reference_c, *self.others_c]))

    @property
    def size(self) -> int:
        """The number of values of one element."""
        return len(self.table) * len(self.temperatures_c)

    def rows(self, values: Floats) -> tuple[Floats, Floats]:
        """One element's values as the row of the reference temperature, and the other rows."""
        rows = values.reshape(-1, len(self.table))
        reference = self.temperatures_c == self.reference_c
        return rows[reference][0], rows[~reference]


def split(values: Floats, knots: Knots) -> tuple[Floats, Floats]:
    """A vector of table values as the OCV, and one row for each element."""
    return values[: len(knots.ocv)], values[len(knots.ocv) :].reshape(-1, knots.size)


@dataclass(frozen=True)
class Response:
    """The circuit's response to one trace, at its place on the SoC axis and so in the tables."""

    trace: Trace
    soc: Floats
    initial_hysteresis: float
    knots: Knots
    dynamics: Dynamics

    def voltage(self, values: Floats) -> Floats:
        """The terminal voltage at every sample."""
        ocv_v, tables = split(values, self.knots)
        if self.knots.known_ocv:
            volts = self.knots.known_ocv.voltage_at(self.soc)
        else:
            volts = extrapolate(self.soc, self.knots.ocv, ocv_v)
        for element in range(len(tables) - (not self.dynamics.hysteresis_rate)):
            volts += self.element_v(element, tables[element])
        return volts

    def element_v(self, element: int, table: Floats, dynamics: Dynamics | None = None) -> Floats:
        """One element's voltage; with `dynamics`, what it would be with their time constants."""
        volts = np.empty(len(self.soc))
        _lag_table(*self._input(element, dynamics or self.dynamics), *self._corners, table, volts)
        return volts

    def fill_design(self, rows: Floats) -> None:
        """Fill zeros with the matrix that turns table values into the measured voltages."""
        first, size = len(self.knots.ocv), self.knots.size
        if first:
            point, share = _located(self.soc[self.trace.measured], self.knots.ocv)
            each = np.arange(len(rows))
            rows[each, point], rows[each, point + 1] = 1 - share, share
        for element in range(len(self.dynamics.taus_s) + 1 + bool(self.dynamics.hysteresis_rate)):
            signals = (*self._input(element, self.dynamics), *self._corners, self.trace.count)
            _lag_each_knot(*signals, np.zeros(size), rows, first + element * size)

    @cached_property
    def _temperature_c(self) -> Floats:
        return np.nan_to_num(self.trace.temperature_c, nan=self.knots.reference_c)

    @cached_property
    def _scaled_current_a(self) -> Floats:
        """The current times Arrhenius' factor, which all the elements share."""
        if not self.dynamics.activation_k:
            return self.trace.current_a
        reference_k = self.knots.reference_c + ZERO_CELSIUS_K
        coldness = 1 / (self._temperature_c + ZERO_CELSIUS_K) - 1 / reference_k
        return np.asarray(self.trace.current_a * np.exp(self.dynamics.activation_k * coldness))

    def _input(self, element: int, dynamics: Dynamics) -> tuple[Floats, Floats]:
        """What the element's table multiplies, and how much of its voltage outlasts each step."""
        at_once = np.zeros(len(self.soc))
        if element > len(dynamics.taus_s):
            levels = dynamics.hysteresis_rate * np.diff(self.soc, prepend=self.soc[0])
            _add_between_stops(levels, float(self.initial_hysteresis))
            return levels, at_once
        current_a = self._scaled_current_a
        if element == 0:
            return current_a, at_once
        if per_amp := dynamics.per_saturation_a[element - 1]:
            current_a = np.arcsinh(per_amp * current_a) / per_amp
        return current_a, np.exp(-self.trace.step_s / dynamics.taus_s[element - 1])

    @cached_property
    def _corners(self) -> tuple[Indices, Floats]:
        """The table values around each sample, and their weights: one row a corner."""
        surface, points = self.soc, len(self.knots.table)
        if diffusion := self.dynamics.diffusion:
            lead = diffusion.lead_s * self._scaled_current_a
            surface = surface + lagged(lead / self.dynamics.capacity_c, self.trace, diffusion.tau_s)
        indices, weights = hats(surface, self.knots.table)
        if not self.knots.others_c:
            return indices, weights
        rows, shares = hats(self._temperature_c, self.knots.temperatures_c)
        corners = (rows[:, None] * points + indices).reshape(-1, len(surface))
        return corners, (shares[:, None] * weights).reshape(corners.shape)


def hats(values: Floats, knots: Floats) -> tuple[Indices, Floats]:
    """The knots on both sides of each value and their weights, constant beyond the ends."""
    if len(knots) == 1:
        return np.zeros((1, len(values)), dtype=np.intp), np.ones((1, len(values)))
    point, share = _located(values, knots)
    share = np.clip(share, 0, 1)
    return np.array([point, point + 1]), np.array([1 - share, share])


def lagged(target: Floats, trace: Trace, tau_s: float) -> Floats:
    """A first-order lag behind `target`."""
    result, constant = np.empty_like(target), hats(target, np.zeros(1))
    _lag_table(target, np.exp(-trace.step_s / tau_s), *constant, np.ones(1), result)
    return result


def _located(values: Floats, knots: Floats) -> tuple[Indices, Floats]:
    """The knot below each value and the share of the way to the next, past 0 or 1 outside them."""
    point = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    return point, (values - knots[point]) / np.diff(knots)[point]


@kernel
def _add_between_stops(changes: Floats, level: float) -> None:
    """Replace the changes by their running sum, which stops at −1 and 1."""
    for row in range(len(changes)):
        level = changes[row] = min(max(level + changes[row], -1.0), 1.0)


@kernel
def _lag_table(
    signal: Floats, decay: Floats, corners: Indices, weights: Floats, table: Floats, result: Floats
) -> None:
    """Wang et al., eq. 14, exact for a constant current: a lag behind the table times `signal`."""
    state = 0.0
    for row in range(len(signal)):
        target = 0.0
        for corner in range(len(corners)):
            target += weights[corner, row] * table[corners[corner, row]] * signal[row]
        # Flushed to zero, because arithmetic on denormal numbers is a hundred times slower.
        state = target + decay[row] * (state - target) if abs(state - target) > 1e-30 else target
        result[row] = state


@kernel
def _lag_each_knot(
    signal: Floats,
    decay: Floats,
    corners: Indices,
    weights: Floats,
    count: Floats,
    state: Floats,
    design: Floats,
    first_column: int,
) -> None:
    """The same per unit of each table value, at the measured samples.

    The lags are `state` times `kept`, so that a step need not decay each of them.
    """
    measured, kept = 0, 1.0
    for row in range(len(signal)):
        kept *= decay[row]
        if kept < 1e-6:
            for knot in range(len(state)):
                state[knot] = state[knot] * kept if abs(state[knot]) * kept > 1e-30 else 0.0
            kept = 1.0
        rise = (1 - decay[row]) * signal[row] / kept
        for corner in range(len(corners)):
            state[corners[corner, row]] += weights[corner, row] * rise
        if count[row] > 0:
            for knot in range(len(state)):
                design[measured, first_column + knot] = state[knot] * kept
            measured += 1
