"""Least squares for one supercapacitor circuit, run by the same kernel as the estimators."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from estimators.cell import Cell
from estimators.circuit import Circuit
from estimators.fitting.capacitor.layout import Builder, Layout, Values
from estimators.fitting.decimation import decimated
from estimators.fitting.steps import step_resistance_ohm
from estimators.fitting.temperatures import MIN_SPAN_K, temperature_span_k, usual_temperature_c
from estimators.fitting.traces import Trace
from estimators.fitting.uncertainty import covariance
from estimators.fitting.weights import Observations
from estimators.kernels import circuit as kernels
from estimators.kernels.compiler import Floats

_MAX_POINTS = 6000
_NOISE_DRAWS = 20
_MISMATCHES = ("ammeter_gain", "ammeter_offset")
_SAMPLES_PER_TAU = 3  # An RC pair that settles in fewer looks like R0.

# In a linear circuit an RC pair and a branch can be equivalent, so time decides:
# faster is an RC pair, slower is redistribution (Ceraolo et al., sec. 2.1).
_SLOWEST_RC_S, _FASTEST_BRANCH_S = 30.0, 20.0


@dataclass(frozen=True)
class Solution:
    layout: Layout
    values: Values
    residual_v: Floats


@dataclass(frozen=True)
class Problem:
    """The decimated traces, with a rough capacitance and resistance from them."""

    traces: list[Trace]
    builder: Builder
    capacitance_f: float
    resistance_ohm: float
    two_ammeters: bool = False

    @classmethod
    def of(cls, traces: list[Trace], cell: Cell, two_ammeters: bool = False) -> Self:
        limit = max(_MAX_POINTS // len(traces), 200)
        step_c = 0.01 * max(float(np.ptp(trace.charge_c)) for trace in traces)
        # A leak may drain the whole voltage in a rest, and wide averages would bend that curve.
        rest_s = 0.003 * max(float(np.ptp(trace.time_s)) for trace in traces)
        binned = [
            decimated(t, max_charge_c=step_c, max_points=limit, max_rest_s=rest_s) for t in traces
        ]
        capacitance_f, resistance_ohm = _rough_values(binned, cell)
        binned = [_without_edges(trace) for trace in binned]
        volts = np.concatenate(
            [trace.voltage_v - resistance_ohm * trace.current_a for trace in binned]
        )
        top_v = cell.voltage_max_v
        low_v = float(np.clip(np.nanmin(volts), 0, 0.95 * top_v))
        high_v = float(np.clip(np.nanmax(volts), low_v + 0.05 * top_v, top_v))
        builder = Builder(cell, low_v, high_v, usual_temperature_c(binned))
        return cls(binned, builder, capacitance_f, resistance_ohm, two_ammeters)

    @cached_property
    def observations(self) -> Observations:
        return Observations.of(self.traces)

    @cached_property
    def time_range_s(self) -> tuple[float, float]:
        """The fastest and the slowest time constant that the traces can show."""
        steps_s = np.concatenate([trace.step_s[trace.step_s > 0] for trace in self.traces])
        longest_s = max(float(np.ptp(trace.time_s)) for trace in self.traces)
        return min(_SAMPLES_PER_TAU * float(np.quantile(steps_s, 0.02)), longest_s / 10), longest_s

    @property
    def shows_temperature(self) -> bool:
        return temperature_span_k(self.traces) >= MIN_SPAN_K

    @cached_property
    def shows_soc(self) -> bool:
        """Whether the current steps at voltages far enough apart to show a trend of R0."""
        stepped_v = []
        for trace in self.traces:
            rows = trace.measured
            steps = np.abs(np.diff(trace.current_a[rows])) > 0.2 * np.abs(trace.current_a).max()
            stepped_v += trace.voltage_v[rows[1:][steps]].tolist()
        covered_v = self.builder.high_v - self.builder.low_v
        return len(stepped_v) >= 6 and bool(np.ptp(stepped_v) > 0.4 * covered_v)

    @cached_property
    def shows_leak(self) -> bool:
        """In discharges alone, a leak looks like a slow branch or less capacitance."""
        charges = any((trace.loaded & (trace.current_a > 0)).any() for trace in self.traces)
        discharges = any((trace.loaded & (trace.current_a < 0)).any() for trace in self.traces)
        return any(trace.rests_long for trace in self.traces) or (charges and discharges)

    @cached_property
    def _starts(self) -> Values:
        """Each trace's opening voltage and, if it is unsettled, how far the branches `lag`.

        Both are shares of the top voltage.
        """
        top_v, starts = self.builder.cell.voltage_max_v, {}
        for index, trace in enumerate(self.traces):
            starts[f"start{index}"] = trace.opening_voltage_v(self.resistance_ohm) / top_v
            if not _starts_settled(trace, top_v):
                starts[f"lag{index}"] = 0.0
        return starts | dict.fromkeys(_MISMATCHES if self.two_ammeters else (), 0.0)

    def names(self, layout: Layout) -> list[str]:
        """A well measured start is held fixed, or it would absorb the model's error."""
        names, sharp_v = layout.names, 2e-3 * self.builder.cell.voltage_max_v
        for index, trace in enumerate(self.traces):
            unsettled, samples = (
                f"lag{index}" in self._starts,
                trace.count[trace.opening_rest].sum(),
            )
            if unsettled or trace.noise_v > sharp_v * np.sqrt(samples):
                names.append(f"start{index}")
            if unsettled and layout.branches:
                names.append(f"lag{index}")
        return names + [name for name in _MISMATCHES if name in self._starts]

    def limits(self, name: str, layout: Layout) -> tuple[float, float]:
        """The range of one value. Only a circuit with no branches may have slow RC pairs."""
        fastest_s, slowest_s = self.time_range_s
        if name in self._starts:
            return self._starts[name] - 0.5, self._starts[name] + 0.5
        if name.endswith("tilt") or name == "activation":
            return (-2.0, 2.0) if name.endswith("tilt") else (-5.0, 12.0)
        if name.startswith("block") and name.endswith("tau_s"):
            low, high = fastest_s, _SLOWEST_RC_S if layout.fast_rc else slowest_s
        elif name.endswith("tau_s"):
            low, high = min(_FASTEST_BRANCH_S, slowest_s / 4), slowest_s
        elif name == "leak_ohm":
            low, high = 10 * self.resistance_ohm, 1e4 * slowest_s / self.capacitance_f
        elif name.endswith("ohm"):
            low, high = 1e-3 * self.resistance_ohm, 100 * self.resistance_ohm
        else:
            low, high = 1e-4 * self.capacitance_f, 30 * self.capacitance_f
        return float(np.log(low)), float(np.log(max(high, 2 * low)))

    def simulate(
        self, layout: Layout, values: Values, traces: list[Trace]
    ) -> list[tuple[Floats, Floats]]:
        """The voltages and the states along each trace."""
        cell = self.builder.cell
        circuit = Circuit.from_cell(cell, self.builder.model(layout, values))
        packed, runs = circuit.packed(), []
        for index, trace in enumerate(traces):
            start = values.get(f"start{index}", self._starts[f"start{index}"])
            state = circuit.state_at_voltage(cell.voltage_max_v * start)
            state[circuit.branch_slice] += cell.voltage_max_v * values.get(f"lag{index}", 0.0)
            volts, states = np.empty(len(trace.time_s)), np.empty((len(trace.time_s), len(state)))
            # A record keeps the last temperature it saw, so each trace needs a fresh copy.
            kernels.simulate(
                packed.copy() if packed["thermal"][0] else packed,
                state,
                trace.time_s,
                _reconciled(trace.current_a, values, cell.current_max_a),
                trace.temperature_c,
                volts,
                states,
            )
            runs.append((volts, states))
        return runs

    def evaluate(self, layout: Layout, values: Values) -> Solution:
        runs = zip(self.simulate(layout, values, self.traces), self.traces, strict=True)
        modelled_v = np.concatenate([volts[trace.measured] for (volts, _), trace in runs])
        return Solution(layout, values, modelled_v - self.observations.voltage_v)

    def solve(self, layout: Layout, guess: Values, weights: Floats, *, steps: int = 25) -> Solution:
        names = self.names(layout)
        low, high = np.transpose([self.limits(name, layout) for name in names])
        guess = self._starts | guess
        start = np.clip([guess[name] for name in names], low + 0.01, high - 0.01)
        found = least_squares(
            lambda shift: self._residuals(layout, names, start + shift, weights),
            np.zeros(len(names)),
            lambda shift: self._jacobian(layout, names, start + shift, weights),
            bounds=(low - start, high - start),
            ftol=3e-3,
            xtol=1e-7,
            gtol=None,
            max_nfev=steps,
        )
        return self.evaluate(layout, dict(zip(names, (start + found.x).tolist(), strict=True)))

    def covariance(self, solution: Solution, weights: Floats) -> Floats:
        names, values = list(solution.values), np.array(list(solution.values.values()))
        jacobian = self._jacobian(solution.layout, names, values, weights)
        points = len(weights)
        of_priors = jacobian[points:]
        of_voltage = jacobian[:points]
        spread = covariance(of_voltage, weights * solution.residual_v, of_priors.T @ of_priors)
        shifts = np.linalg.lstsq(of_voltage, weights[:, None] * self._drifts_v(solution))[0]
        return np.asarray(spread + shifts @ shifts.T / _NOISE_DRAWS)

    def _drifts_v(self, solution: Solution) -> Floats:
        """Random draws of the voltage error from noise in the current and start, one a column.

        Both shift all later samples, which the branches and leak mostly absorb.
        """
        random, draws = np.random.default_rng(0), []
        sample_s = self.time_range_s[0] / _SAMPLES_PER_TAU
        for _ in range(_NOISE_DRAWS):
            noisy = replace(
                self, traces=[_renoised(each, sample_s, random) for each in self.traces]
            )
            residual_v = noisy.evaluate(solution.layout, solution.values).residual_v
            draws.append(residual_v + noisy.observations.voltage_v)
        return np.transpose(draws) - (solution.residual_v + self.observations.voltage_v)[:, None]

    def _residuals(self, layout: Layout, names: list[str], x: Floats, weights: Floats) -> Floats:
        residual_v = self.evaluate(layout, dict(zip(names, x.tolist(), strict=True))).residual_v
        # Branches seldom lag the main capacitor by over a tenth of the top voltage.
        lags = [value / 0.1 for name, value in zip(names, x, strict=True) if name.startswith("lag")]
        mismatches = [value for name, value in zip(names, x, strict=True) if name in _MISMATCHES]
        return np.concatenate([weights * residual_v, lags, 0.01 * np.array(mismatches)])

    def _jacobian(self, layout: Layout, names: list[str], x: Floats, weights: Floats) -> Floats:
        step = 1e-5
        here = self._residuals(layout, names, x, weights)
        nudged = [self._residuals(layout, names, row, weights) for row in x + step * np.eye(len(x))]
        return np.asarray((np.array(nudged) - here).T / step)


def _reconciled(current_a: Floats, values: Values, largest_a: float) -> Floats:
    """Two ammeters disagree, which over many cycles would pass for a slow branch or a leak.

    Nothing says which is right, so each is moved half way to the other.
    """
    if _MISMATCHES[0] not in values:
        return current_a
    gain, offset = (
        values[name] * most for name, most in zip(_MISMATCHES, (0.04, 0.02), strict=True)
    )
    return np.asarray(current_a + gain * np.abs(current_a) + offset * largest_a * (current_a != 0))


def _rough_values(traces: list[Trace], cell: Cell) -> tuple[float, float]:
    """C and R of the ideal capacitor that fits best, or the ratings' if the data show none."""
    columns = []
    for trace in traces:
        signals = np.column_stack([trace.charge_c, trace.current_a, trace.voltage_v])
        columns.append(signals[trace.measured] - signals[trace.measured].mean(axis=0))
    table = np.vstack(columns)
    per_farad = np.linalg.lstsq(table[:, :2], table[:, 2])[0][0]
    capacitance_f = 1 / per_farad if per_farad > 0 else cell.capacitance_f or 1.0
    return float(capacitance_f), step_resistance_ohm(traces) or cell.esr_ohm or 0.5 / capacitance_f


def _renoised(trace: Trace, sample_s: float, random: np.random.Generator) -> Trace:
    """The trace with a new draw of sensor noise."""
    sigma_a = trace.noise_a * np.sqrt(sample_s / np.maximum(trace.step_s, sample_s))
    sigma_v = trace.noise_v / np.sqrt(np.maximum(trace.count, 1))
    return replace(
        trace,
        current_a=trace.current_a + random.normal(0, sigma_a) * (trace.current_a != 0),
        voltage_v=trace.voltage_v + random.normal(0, sigma_v),
    )


def _without_edges(trace: Trace) -> Trace:
    """The first sample after a step may have caught it half way, which would hide R0."""
    step_a = np.abs(np.diff(trace.current_a, prepend=trace.current_a[0]))
    edge = (step_a > 0.05 * np.abs(trace.current_a).max()) & (trace.count > 0)
    # Where the current changes at nearly every sample, there is nothing else to go by.
    few = edge.sum() < 0.3 * len(trace.measured)
    return replace(trace, count=np.where(edge, 0.0, trace.count)) if few else trace


def _starts_settled(trace: Trace, top_v: float) -> bool:
    """Not if the trace opens under load, or in a rest in which the voltage still moves."""
    volts = trace.voltage_v[trace.opening_rest]
    return bool(volts.size and np.ptp(volts) <= 8 * trace.noise_v + 1e-3 * top_v)
