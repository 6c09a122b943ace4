"""Least squares for one supercapacitor circuit, run by the same kernel as the estimators."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from estimators.cell import Cell
from estimators.circuit import Circuit
from estimators.fitting.capacitor.layout import Builder, Layout, Values
from estimators.fitting.steps import step_resistance_ohm
from estimators.fitting.thinning import thinned
from estimators.fitting.traces import Trace
from estimators.fitting.uncertainty import covariance
from estimators.fitting.weighting import Observations
from estimators.kernels import circuit as kernels
from estimators.kernels.compiling import Floats

_MAX_POINTS = 6000
_LEAST_TEMPERATURE_SPAN_K = 8.0

# In a linear circuit a block and a branch can mimic each other exactly, so time decides:
# faster than this is a block, slower is redistribution (Ceraolo 2.1).
_SLOWEST_BLOCK_S, _FASTEST_BRANCH_S = 30.0, 20.0


@dataclass(frozen=True)
class Solution:
    layout: Layout
    values: Values
    residual_v: Floats


@dataclass(frozen=True)
class Problem:
    """The thinned traces, with the capacitance and resistance that they roughly show."""

    traces: list[Trace]
    builder: Builder
    capacitance_f: float
    resistance_ohm: float
    temperature_span_k: float

    @classmethod
    def of(cls, traces: list[Trace], cell: Cell) -> Self:
        limit = max(_MAX_POINTS // len(traces), 200)
        step_c = 0.01 * max(float(np.ptp(trace.charge_c)) for trace in traces)
        thin = [thinned(trace, max_charge_c=step_c, max_points=limit) for trace in traces]
        capacitance_f, resistance_ohm = _rough_values(thin, cell)
        volts = np.concatenate(
            [trace.voltage_v - resistance_ohm * trace.current_a for trace in thin]
        )
        top_v = cell.voltage_max_v
        low_v = float(np.clip(np.nanmin(volts), 0, 0.95 * top_v))
        high_v = float(np.clip(np.nanmax(volts), low_v + 0.05 * top_v, top_v))
        temperatures_c = np.concatenate([trace.temperature_c[trace.loaded] for trace in thin])
        known_c = temperatures_c[np.isfinite(temperatures_c)]
        cool_c, usual_c, warm_c = np.quantile(known_c if known_c.size else 25.0, [0.05, 0.5, 0.95])
        builder = Builder(cell, low_v, high_v, round(float(usual_c), 1))
        return cls(thin, builder, capacitance_f, resistance_ohm, float(warm_c - cool_c))

    @cached_property
    def observations(self) -> Observations:
        return Observations.of(self.traces)

    @cached_property
    def time_range_s(self) -> tuple[float, float]:
        """The fastest and the slowest time constant that the traces can show."""
        steps_s = np.concatenate([trace.step_s[trace.step_s > 0] for trace in self.traces])
        longest_s = max(float(np.ptp(trace.time_s)) for trace in self.traces)
        # A block that settles within a few samples cannot be told from R0.
        return min(3 * float(np.quantile(steps_s, 0.02)), longest_s / 10), longest_s

    @property
    def shows_temperature(self) -> bool:
        return self.temperature_span_k >= _LEAST_TEMPERATURE_SPAN_K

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
        """In discharges alone, a leak cannot be told from a slow branch or a smaller store."""
        charges = any((trace.loaded & (trace.current_a > 0)).any() for trace in self.traces)
        discharges = any((trace.loaded & (trace.current_a < 0)).any() for trace in self.traces)
        rests = any(trace.step_s @ ~trace.loaded > 600 for trace in self.traces)
        return rests or (charges and discharges)

    @cached_property
    def _starts(self) -> dict[str, tuple[float, float]]:
        """Each trace's own unknowns, as shares of the top voltage: a guess, and how far off it is.

        `lag` is how far the branches start from the store.
        """
        top_v, starts = self.builder.cell.voltage_max_v, {}
        for index, trace in enumerate(self.traces):
            if rested := _settled_start(trace, top_v):
                starts[f"start{index}"] = rested[0] / top_v, rested[1] / top_v + 1e-5
            else:
                first = trace.measured[0]
                drop_v = self.resistance_ohm * trace.current_a[first]
                starts[f"start{index}"] = float(trace.voltage_v[first] - drop_v) / top_v, 0.5
                starts[f"lag{index}"] = 0.0, 0.5
        return starts

    def names(self, layout: Layout) -> list[str]:
        starts = [name for name in self._starts if layout.branches or name.startswith("start")]
        return [*layout.names, *starts]

    def limits(self, name: str, layout: Layout) -> tuple[float, float]:
        """The range of one value. Only a circuit with no branches may have slow blocks."""
        fastest_s, slowest_s = self.time_range_s
        if name in self._starts:
            guess, reach = self._starts[name]
            return guess - reach, guess + reach
        if name.endswith("tilt") or name == "activation":
            return (-2.0, 2.0) if name.endswith("tilt") else (-5.0, 12.0)
        if name.startswith("block") and name.endswith("tau_s"):
            low, high = fastest_s, _SLOWEST_BLOCK_S if layout.fast_blocks else slowest_s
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
            state = circuit.state_at_voltage(cell.voltage_max_v * values[f"start{index}"])
            state[circuit.branch_slice] += cell.voltage_max_v * values.get(f"lag{index}", 0.0)
            volts, states = np.empty(len(trace.time_s)), np.empty((len(trace.time_s), len(state)))
            # A record keeps the last temperature it saw, so each trace needs a fresh copy.
            kernels.simulate(
                packed.copy(),
                state,
                trace.time_s,
                trace.current_a,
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
        guess = {name: value for name, (value, _) in self._starts.items()} | guess
        start = np.clip([guess[name] for name in names], low + 1e-7, high - 1e-7)
        found = least_squares(
            lambda shift: self._residuals(layout, names, start + shift, weights),
            np.zeros(len(names)),
            lambda shift: self._jacobian(layout, names, start + shift, weights),
            bounds=(low - start, high - start),
            ftol=1e-3,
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
        return covariance(jacobian[:points], weights * solution.residual_v, of_priors.T @ of_priors)

    def _residuals(self, layout: Layout, names: list[str], x: Floats, weights: Floats) -> Floats:
        residual_v = self.evaluate(layout, dict(zip(names, x.tolist(), strict=True))).residual_v
        # Branches are seldom more than a tenth of the top voltage away from the store.
        lags = [value / 0.1 for name, value in zip(names, x, strict=True) if name.startswith("lag")]
        return np.concatenate([weights * residual_v, lags])

    def _jacobian(self, layout: Layout, names: list[str], x: Floats, weights: Floats) -> Floats:
        step = 1e-5
        here = self._residuals(layout, names, x, weights)
        nudged = [self._residuals(layout, names, row, weights) for row in x + step * np.eye(len(x))]
        return np.asarray((np.array(nudged) - here).T / step)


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


def _settled_start(trace: Trace, top_v: float) -> tuple[float, float] | None:
    """The opening voltage and its margin, unless the trace opens under load or still drifts."""
    rows = trace.measured
    opening = rows[~np.logical_or.accumulate(trace.loaded)[rows]]
    if not opening.size:
        return None
    volts = trace.voltage_v[opening]
    if np.ptp(volts) > 8 * trace.noise_v + 1e-3 * top_v:
        return None
    samples = float(trace.count[opening].sum())
    mean_v = float(np.average(volts, weights=trace.count[opening]))
    # Held close, or the start would soak up model error that every replay then shows.
    return mean_v, trace.noise_v / np.sqrt(samples) + float(np.ptp(volts))
