"""The non-linear part of a lithium fit: time constants, and each trace's place on the SoC axis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from estimators.fitting.lithium.response import Dynamics, Response, split
from estimators.fitting.lithium.tables import TableSolution, TableSpace
from estimators.fitting.traces import Trace
from estimators.fitting.uncertainty import correlation_length, covariance
from estimators.fitting.weights import NEGLIGIBLE_SHARE, Loss, Observations
from estimators.kernels.compiler import Floats
from estimators.model import Diffusion

Key = tuple[str, int]
"""An unknown's name, and the RC pair or trace it belongs to."""

OF_A_TRACE = ("top_soc", "gain", "offset_c_rate", "initial_hysteresis")
_PIN_SIGMA = 2e-4
_MOST_DISCOUNT = 20.0


@dataclass(frozen=True)
class Unknown:
    """A value, the range it may take, and a normal prior about `usual`."""

    value: float
    scale: float
    """A change that is large but not absurd."""
    low: float = -np.inf
    high: float = np.inf
    usual: float = 0.0
    sigma: float = np.inf
    free: bool = True


@dataclass(frozen=True)
class Problem:
    """Variable projection: for any values of the unknowns, the tables are solved for exactly."""

    traces: list[Trace]
    space: TableSpace
    unknowns: dict[Key, Unknown]
    emptied: int | None
    """The trace whose lowest charge is SoC 0."""
    gain_weights: Floats
    """Each trace's weight in the capacity: their gains, so weighted, add up to zero."""
    tables: Floats
    spreads: list[Floats] | None = None
    """As in `Observations`, for a fit over temperature."""

    @cached_property
    def observations(self) -> Observations:
        return Observations.of(self.traces, self.spreads)

    @cached_property
    def free(self) -> list[Key]:
        return [key for key, unknown in self.unknowns.items() if unknown.free]

    def value(self, name: str, index: int = 0) -> float:
        unknown = self.unknowns.get((name, index))
        return unknown.value if unknown else 0.0

    @property
    def capacity_c(self) -> float:
        return float(np.exp(self.value("log_capacity")))

    @cached_property
    def dynamics(self) -> Dynamics:
        pairs = range(self.space.blocks)

        def of_log(name: str, index: int = 0, absent: float = 0.0) -> float:
            unknown = self.unknowns.get((f"log_{name}", index))
            return float(np.exp(unknown.value)) if unknown else absent

        diffusion = None
        if lead_s := of_log("lead"):
            tau_s = of_log("lead_tau")
            diffusion = Diffusion(lead_s=lead_s, tau_s=tau_s)
        return Dynamics(
            np.array([of_log("tau", pair) for pair in pairs]),
            np.array([1 / of_log("saturation", pair, np.inf) for pair in pairs]),
            self.value("activation_k"),
            of_log("rate") if self.space.hysteresis else 0.0,
            diffusion,
            self.capacity_c,
        )

    def response(self, index: int, trace: Trace | None = None) -> Response:
        """A trace, or its undecimated original, corrected for the fitted counting errors."""
        trace = trace or self.traces[index]
        top = np.argmax(trace.charge_c)
        counted = (trace.charge_c - trace.charge_c[top]) / self.capacity_c
        soc = self.value("top_soc", index) + counted * (1 + self.value("gain", index))
        if offset := self.value("offset_c_rate", index):
            soc += offset * (trace.loaded_hours - trace.loaded_hours[top])
        level = self.value("initial_hysteresis", index)
        return Response(trace, soc, level, self.space.knots, self.dynamics)

    @cached_property
    def responses(self) -> list[Response]:
        return [self.response(index) for index in range(len(self.traces))]

    @cached_property
    def each_modelled_v(self) -> list[Floats]:
        return [
            response.voltage(self.tables)[response.trace.measured] for response in self.responses
        ]

    @property
    def residual_v(self) -> Floats:
        return np.concatenate(self.each_modelled_v) - self.observations.voltage_v

    def moved(self, values: Iterable[tuple[Key, float]]) -> Self:
        changed = {key: replace(self.unknowns[key], value=float(value)) for key, value in values}
        return replace(self, unknowns=self.unknowns | changed)

    def prior_residuals(self) -> Floats:
        unknowns = [self.unknowns[key] for key in self.free]
        sigmas = [(each.value - each.usual) / each.sigma for each in unknowns]
        lowest = 0.0 if self.emptied is None else self.response(self.emptied).soc.min()
        gain = self.gain_weights @ [self.value("gain", index) for index in range(len(self.traces))]
        return np.array([*sigmas, lowest / _PIN_SIGMA, gain / _PIN_SIGMA])

    def derivatives(self) -> tuple[Floats, Floats]:
        """Of the voltages and the prior residuals by the free unknowns, with the tables held."""
        edges = np.cumsum([0, *(len(volts) for volts in self.each_modelled_v)])
        priors = self.prior_residuals()
        of_voltage = np.zeros((edges[-1], len(self.free)))
        of_priors = np.zeros((len(priors), len(self.free)))
        for column, key in enumerate(self.free):
            step = 1e-5 * self.unknowns[key].scale
            nudged = self.moved([(key, self.unknowns[key].value + step)])
            of_priors[:, column] = (nudged.prior_residuals() - priors) / step
            for index in [key[1]] if key[0] in OF_A_TRACE else range(len(self.traces)):
                change_v = self._change_v(nudged, key, index)
                of_voltage[edges[index] : edges[index + 1], column] = change_v / step
        return of_voltage, of_priors

    def _change_v(self, nudged: "Problem", key: Key, index: int) -> Floats:
        """Of one trace's measured voltages. An unknown of one RC pair moves only that pair."""
        response, (name, pair) = self.responses[index], key
        rows = response.trace.measured
        if name not in ("log_tau", "log_saturation"):
            return nudged.response(index).voltage(self.tables)[rows] - self.each_modelled_v[index]
        element = pair + 1
        table = split(self.tables, response.knots)[1][element]
        after_v = response.element_v(element, table, nudged.dynamics)
        return (after_v - response.element_v(element, table))[rows]


class Round:
    """One least-squares fit, with the weights and the tables' priors held."""

    def __init__(self, problem: Problem, weights: Floats) -> None:
        self._start, self._weights = problem, weights
        self._prior_rows, self._prior_targets = problem.space.priors(problem.tables)
        self._origin = np.array([problem.unknowns[key].value for key in problem.free])
        self._scale = np.array([problem.unknowns[key].scale for key in problem.free])
        self._latest: tuple[Floats, Problem, TableSolution] | None = None

    def tables_only(self) -> Problem:
        return self._at(np.zeros_like(self._origin))[0]

    def solve(self, *, steps: int) -> Problem:
        if not self._origin.size:
            return self.tables_only()
        unknowns = [self._start.unknowns[key] for key in self._start.free]
        down = np.array([min(each.low - each.value, -1e-3 * each.scale) for each in unknowns])
        up = np.array([max(each.high - each.value, 1e-3 * each.scale) for each in unknowns])
        found = least_squares(
            self._residuals,
            np.zeros_like(self._origin),
            self._jacobian,
            bounds=(down / self._scale, up / self._scale),
            ftol=1e-3,
            xtol=1e-5,
            max_nfev=steps,
        )
        return self._at(found.x)[0]

    def sigmas(self) -> tuple[Floats, dict[Key, float]]:
        """The standard errors of the table values and the free unknowns, from the data alone."""
        problem, solution = self._at(np.zeros_like(self._origin))
        basis, points = problem.space.basis, len(self._weights)
        of_voltage, of_priors = problem.derivatives()
        data = np.hstack([solution.rows[:points] @ basis, self._weights[:, None] * of_voltage])
        # A hundredth of a prior keeps the matrix regular, yet cannot make a value look known.
        believed = [key[0] in (*OF_A_TRACE, "log_capacity") for key in problem.free]
        priors = block_diag(
            0.01 * self._prior_rows @ basis, of_priors * np.where(believed, 1, 0.01)
        )
        spread = covariance(data, solution.residuals[:points], priors.T @ priors)
        tables = basis.shape[1]
        of_tables = np.einsum("ij,ij->i", basis @ spread[:tables, :tables], basis)
        of_unknowns = np.sqrt(np.abs(np.diag(spread)[tables:]))
        return np.sqrt(np.abs(of_tables)), dict(zip(problem.free, of_unknowns, strict=True))

    def _at(self, shift: Floats) -> tuple[Problem, TableSolution]:
        if self._latest is None or not np.array_equal(shift, self._latest[0]):
            values = self._origin + self._scale * shift
            problem = self._start.moved(zip(self._start.free, values, strict=True))
            solution = self._tables_of(problem)
            self._latest = shift.copy(), replace(problem, tables=solution.values), solution
        return self._latest[1:]

    def _tables_of(self, problem: Problem) -> TableSolution:
        knots, target_v = problem.space.knots, problem.observations.voltage_v
        responses, points = problem.responses, len(self._weights)
        if knots.known_ocv:
            soc = np.concatenate([response.soc[response.trace.measured] for response in responses])
            target_v = target_v - knots.known_ocv.voltage_at(soc)
        rows = np.zeros((points + len(self._prior_rows), len(problem.tables)))
        edges = np.cumsum([len(response.trace.measured) for response in responses])
        for response, block in zip(responses, np.split(rows, edges), strict=False):
            response.fill_design(block)
        rows[:points] *= self._weights[:, None]
        rows[points:] = self._prior_rows
        targets = np.concatenate([self._weights * target_v, self._prior_targets])
        return TableSolution(problem.space, rows, targets)

    def _residuals(self, shift: Floats) -> Floats:
        problem, solution = self._at(shift)
        return np.concatenate([solution.residuals, problem.prior_residuals()])

    def _jacobian(self, shift: Floats) -> Floats:
        problem, solution = self._at(shift)
        of_voltage, of_priors = problem.derivatives()
        changes = np.pad(self._weights[:, None] * of_voltage, ((0, len(self._prior_rows)), (0, 0)))
        return np.asarray(np.vstack([solution.unexplained(changes), of_priors]) * self._scale)


def solved(
    problem: Problem, loss: Loss, *, rounds: int, steps: int, may_be_exact: bool = True
) -> Problem:
    """Reweight and refit until the residuals stop shrinking.

    Large residuals lower the data's weight, so the priors can stall the fit of a clean recording.
    A fit at full weight is therefore tried too, and kept if it leaves only noise.
    """
    for _ in range(2):
        problem = Round(problem, weights_of(problem, loss)).tables_only()
    cautious = _iterated(problem, partial(weights_of, loss=loss), rounds, steps, gain=0.02)
    if not may_be_exact or is_exact(cautious, 0.2):
        return cautious
    trusting = _iterated(cautious, partial(_plain_weights, loss=loss), rounds, steps, gain=0.3)
    return trusting if is_exact(trusting) else cautious


def weights_of(problem: Problem, loss: Loss) -> Floats:
    """Autocorrelated residuals are model error, and get less weight."""
    weights = _plain_weights(problem, loss)
    correlation = min(correlation_length(weights * problem.residual_v), _MOST_DISCOUNT)
    return weights / float(np.sqrt(correlation))


def _plain_weights(problem: Problem, loss: Loss) -> Floats:
    return problem.observations.weights(problem.residual_v, loss)


def _iterated(
    problem: Problem, weigh: Callable[[Problem], Floats], rounds: int, steps: int, *, gain: float
) -> Problem:
    for _ in range(rounds):
        before_v = np.abs(problem.residual_v).mean()
        problem = Round(problem, weigh(problem)).solve(steps=steps)
        if np.abs(problem.residual_v).mean() > (1 - gain) * before_v:
            break
    return problem


def is_exact(problem: Problem, negligible: float = 1.0) -> bool:
    """Whether the mean residual is within the noise plus this many NEGLIGIBLE_SHAREs."""
    allowed_v = negligible * NEGLIGIBLE_SHARE * problem.space.top_v
    return bool(
        np.mean(np.abs(problem.residual_v) - 0.8 * problem.observations.noise_v) < allowed_v
    )
