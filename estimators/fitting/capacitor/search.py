"""Fits a supercapacitor, adding one element at a time while Schwarz's criterion improves."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from estimators.cell import Cell
from estimators.fitting.capacitor import results
from estimators.fitting.capacitor.layout import FREE_FORM, Layout, Values
from estimators.fitting.capacitor.problem import Problem, Solution
from estimators.fitting.options import FitOptions
from estimators.fitting.results import Candidate, Identified
from estimators.fitting.traces import Trace
from estimators.fitting.uncertainty import correlation_length
from estimators.fitting.weights import NEGLIGIBLE_SHARE, Loss, weighted_rms_v

_ALWAYS_COMPARED = ("0rc", "1rc", "2rc", "three-branch")
_BRANCH_KNOWN = 1.25  # the top of its capacitance's interval, over the value
_LARGEST = Layout(FREE_FORM, blocks=2, branches=2, leak=True, follows_soc=True, thermal=True)


def fit_capacitor(traces: list[Trace], cell: Cell, options: FitOptions) -> Identified:
    problem = Problem.of(traces, cell, options.two_ammeters)
    search = _Search(problem)
    least, most = _range_of(options, problem)
    chosen = search.best_between(least, most)
    while chosen.layout.branches > least.branches and search.branch_may_be_ammeters(chosen):
        chosen = search.best_between(least, replace(most, branches=chosen.layout.branches - 1))
    others = {
        name: search.fit(_plain(name, chosen.layout, options, problem))
        for name in _ALWAYS_COMPARED
        if options.model == "auto"
    }
    candidates = search.candidates(chosen)
    chosen = search.polished(chosen, options.loss or "squares")
    return Identified(
        results.model(problem, chosen),
        results.tracks(problem, chosen, traces),
        results.parameters(problem, chosen, search.weights),
        candidates,
        {
            name: (results.model(problem, other), results.tracks(problem, other, traces))
            for name, other in others.items()
        },
    )


def _plain(name: str, chosen: Layout, options: FitOptions, problem: Problem) -> Layout:
    """A named circuit with constant values, and the leak and C(v) of the chosen one."""
    least = _range_of(replace(options, model=name, dependence="constant"), problem)[0]
    return replace(least, degree=least.degree or chosen.degree, leak=chosen.leak)


def _range_of(options: FitOptions, problem: Problem) -> tuple[Layout, Layout]:
    """The smallest and the largest circuit that the options and the data allow."""
    least, most = Layout(), replace(_LARGEST, leak=problem.shows_leak)
    if (blocks := options.blocks) is not None:
        least = Layout(blocks=blocks, fast_rc=False)
        most = replace(most, blocks=blocks, branches=0, fast_rc=False)
    elif options.model == "three-branch":
        least = most = Layout(degree=1, branches=2, leak=problem.shows_leak)
    elif options.model == "hybrid":
        least = Layout(blocks=1, leak=problem.shows_leak, fast_rc=False)
        most = replace(least, degree=FREE_FORM)
    if options.keep_ocv:
        least, most = replace(least, degree=None), replace(most, degree=None)
    follows = options.dependence == "soc"
    may_follow = follows or (
        most.follows_soc and problem.shows_soc and options.dependence == "auto"
    )
    most = replace(most, follows_soc=may_follow, thermal=problem.shows_temperature)
    return replace(least, follows_soc=follows), most


class _Search:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._tried: dict[Layout, Solution] = {}
        self.weights = np.sqrt(problem.observations.share) / problem.builder.cell.voltage_max_v

    def best_between(self, least: Layout, most: Layout) -> Solution:
        # A greedy search can stop at a local optimum, so start from a typical circuit.
        usual = replace(
            least,
            degree=least.degree if most.degree is None else min(2, most.degree),
            blocks=max(least.blocks, min(1, most.blocks)),
            branches=max(least.branches, min(1, most.branches)),
            leak=most.leak,
        )
        best = self._refined(self.fit(usual), "squares")
        visited = {usual}
        while True:
            penalty = self._penalty(best)
            layouts = [
                layout
                for layout in _neighbours(best.layout, least, most)
                if layout not in visited and self._could_win(best, layout, penalty)
            ]
            solutions = [self._from(best, layout) for layout in layouts]
            better = min([best, *solutions], key=partial(self._score, penalty=penalty))
            if better is best:
                break
            best = self._refined(better, "squares")
            visited.add(best.layout)
        return best

    def branch_may_be_ammeters(self, solution: Solution) -> bool:
        """Two ammeters that disagree mimic a slow branch, whose size the data then leave open."""
        return self._problem.two_ammeters and any(
            not found.high < _BRANCH_KNOWN * found.value
            for found in results.parameters(self._problem, solution, self.weights)
            if found.name.startswith("branch") and found.name.endswith("capacitance_f")
        )

    def polished(self, solution: Solution, loss: Loss) -> Solution:
        """Reweighting favours the circuit that set the weights, so it comes after the choice."""
        for _ in range(1 if loss == "squares" else 10):
            solution = self._refined(solution, loss)
        return solution

    def fit(self, layout: Layout) -> Solution:
        """A given circuit, built up element by element, since each gives the next its start."""
        size = {"c0": self._problem.capacitance_f, "r0_ohm": self._problem.resistance_ohm}
        bare = Layout(None if layout.degree is None else 0, fast_rc=layout.fast_rc)
        guess = {name: float(np.log(value)) for name, value in size.items()}
        solution = self._problem.solve(bare, guess, self.weights)
        stages = [replace(bare, degree=layout.degree, leak=layout.leak)]
        stages += [replace(stages[-1], branches=n + 1) for n in range(layout.branches)]
        stages += [replace(stages[-1], blocks=n + 1) for n in range(layout.blocks)]
        for stage in dict.fromkeys([*stages, layout]):
            solution = self._from(solution, stage)
        return solution

    def candidates(self, chosen: Solution) -> list[Candidate]:
        best_by_name: dict[str, Solution] = {str(chosen.layout): chosen}
        for solution in sorted(self._tried.values(), key=self._rms_v):
            best_by_name.setdefault(str(solution.layout), solution)
        return [
            Candidate(name, len(each.layout.names), self._rms_v(each), each is chosen)
            for name, each in best_by_name.items()
        ]

    def _from(self, parent: Solution, layout: Layout) -> Solution:
        guesses = _guesses(self._problem, parent, layout)
        if len(guesses) > 1:
            brief = [self._problem.solve(layout, each, self.weights, steps=4) for each in guesses]
            guesses = [min(brief, key=self._rms_v).values]
        self._tried[layout] = self._problem.solve(layout, guesses[0], self.weights, steps=15)
        return self._tried[layout]

    def _refined(self, solution: Solution, loss: Loss) -> Solution:
        self.weights = self._problem.observations.weights(solution.residual_v, loss)
        refined = self._problem.solve(solution.layout, solution.values, self.weights)
        self._tried[solution.layout] = refined
        return refined

    def _rms_v(self, solution: Solution) -> float:
        return weighted_rms_v(solution.residual_v, self.weights)

    def _score(self, solution: Solution, penalty: float) -> float:
        floor_v = NEGLIGIBLE_SHARE * self._problem.builder.cell.voltage_max_v
        log_rms = np.log(np.hypot(self._rms_v(solution), floor_v))
        return float(log_rms) + penalty * len(solution.layout.names)

    def _could_win(self, best: Solution, layout: Layout, penalty: float) -> bool:
        """Whether the circuit would win if it left nothing but the sensor's noise."""
        ideal = Solution(layout, {}, 0.9 * self._problem.observations.noise_v)
        simpler = len(layout.names) < len(best.layout.names)
        return simpler or self._score(ideal, penalty) < self._score(best, penalty)

    def _penalty(self, solution: Solution) -> float:
        """The share by which a further unknown must lower the RMSE: Schwarz's criterion."""
        weighted = self.weights * solution.residual_v
        independent = max(len(weighted) / correlation_length(weighted), 3.0)
        return float(np.clip(np.log(independent) / (2 * independent), 0.02, 0.1))


def _neighbours(layout: Layout, least: Layout, most: Layout) -> Iterator[Layout]:
    """The circuits with one element more or less, within the range."""
    steps: dict[str, list[int] | list[bool]] = {
        "degree": [] if layout.degree is None else [0, 1, 2, FREE_FORM],
        "blocks": [layout.blocks - 1, layout.blocks + 1],
        "branches": [layout.branches - 1, layout.branches + 1],
        "leak": [not layout.leak],
        "follows_soc": [not layout.follows_soc],
        "thermal": [not layout.thermal],
    }
    for name, choices in steps.items():
        for choice in choices:
            allowed = getattr(least, name) <= choice <= getattr(most, name)
            if allowed and choice != getattr(layout, name):
                yield replace(layout, **{name: choice})  # type: ignore[arg-type]


def _guesses(problem: Problem, parent: Solution, layout: Layout) -> list[Values]:
    """Starting values for a circuit that differs from its parent by one element."""
    builder, old = problem.builder, parent.layout
    values = dict.fromkeys(layout.names, 0.0) | parent.values
    if layout.degree != old.degree:
        nodes_f = np.exp([parent.values[name] for name in old.c_names])
        seen_v = np.clip(builder.nodes_v(layout), builder.low_v, builder.high_v)
        farads = builder.capacitance_f(old, nodes_f, seen_v)
        values |= dict(zip(layout.c_names, np.log(farads).tolist(), strict=True))
    if layout.leak and not old.leak:
        values["leak_ohm"] = float(np.log(30 * problem.time_range_s[1] / problem.capacitance_f))
    for kind, count, had, key, size in (
        ("block", layout.blocks, old.blocks, "r_ohm", 0.2 * problem.resistance_ohm),
        ("branch", layout.branches, old.branches, "capacitance_f", 0.03 * problem.capacitance_f),
    ):
        if count > had:
            tau, other = f"{kind}{count}_tau_s", {f"{kind}{count}_{key}": float(np.log(size))}
            low, high = problem.limits(tau, layout)
            return [values | other | {tau: low + share * (high - low)} for share in (0.25, 0.75)]
        if count < had:
            return [values, values | _without_first(parent.values, kind, had)]
    return [values]


def _without_first(values: Values, kind: str, count: int) -> Values:
    """The last element of a kind moved into the first one's place."""
    last = f"{kind}{count}_"
    return {name.replace(last, f"{kind}1_"): v for name, v in values.items() if last in name}
