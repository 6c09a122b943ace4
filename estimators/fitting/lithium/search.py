"""Fits a lithium cell: the largest circuit first, then the simplest that does as well."""

from dataclasses import replace
from itertools import compress

import numpy as np

from estimators.cell import Cell
from estimators.fitting.lithium import results
from estimators.fitting.lithium.over_temperature import over_temperature
from estimators.fitting.lithium.placement import Placement
from estimators.fitting.lithium.problem import Problem, is_exact, solved, weights_of
from estimators.fitting.lithium.response import split
from estimators.fitting.lithium.scale import on_counted_scale
from estimators.fitting.lithium.setup import CONSTANT, first_problem, simplified
from estimators.fitting.options import ORDERS, FitOptions
from estimators.fitting.results import Candidate, Identified, Track
from estimators.fitting.step_analysis import Window
from estimators.fitting.temperatures import at_base_temperature, split_by_temperature
from estimators.fitting.traces import Trace, all_slow, all_steady
from estimators.fitting.weights import NEGLIGIBLE_SHARE, Loss, weighted_rms_v

_AS_GOOD = 1.02  # A circuit within this factor of the least RMSE is as good as the best.
_OUTLIER = 1.3  # a factor on the resistance; about 10 K


def fit_lithium(traces: list[Trace], cell: Cell, options: FitOptions) -> Identified:
    """The traces at one temperature decide the OCV, the capacity and the circuit's order."""
    loss = options.loss or "robust"
    blocks = len(ORDERS) - 1 if options.blocks is None else options.blocks
    given = [part for each in traces for part in split_by_temperature(each, cell.rated_charge_c)]
    at_base = at_base_temperature(given, cell.rated_charge_c)
    largest, placement = _largest(list(compress(given, at_base)), cell, options, blocks)
    outliers = [trace.name for trace in compress(largest.traces, _outliers(largest))]
    if outliers:
        at_base = [
            near and trace.name not in outliers for trace, near in zip(given, at_base, strict=True)
        ]
        largest, placement = _largest(list(compress(given, at_base)), cell, options, blocks)
    traces = list(compress(given, at_base))
    others = [trace for trace, near in zip(given, at_base, strict=True) if not near]
    selection = _Selection(largest, loss)
    orders = {}
    chosen = largest
    if options.blocks is None:
        orders = {name: selection.enter(largest, blocks=n) for n, name in enumerate(ORDERS[:-1])}
        orders[ORDERS[-1]] = largest
        if not largest.space.resistance_hidden:  # or it would drop RC pairs that every cell has
            chosen = selection.simplest([*orders.values()])
    if chosen.space.hysteresis:
        chosen = selection.simplest([selection.enter(chosen, hysteresis=False), chosen])
    if options.dependence == "auto":
        chosen = selection.simplest([selection.enter(chosen, constant=True), chosen])
    parameters = results.parameters(_freed(chosen, largest), loss)
    final = chosen
    if others:
        window, rows = Window.of(cell), options.dependence != "constant"
        plain, final = over_temperature(chosen, traces + others, window, loss, rows=rows)
        activation = [
            each for each in results.parameters(plain, loss) if each.name == "activation_k"
        ]
        refitted = [each for each in results.parameters(final, loss) if each.name != "activation_k"]
        stale = {"activation_k", *(each.name for each in refitted)}
        parameters = refitted + activation + [e for e in parameters if e.name not in stale]
    tracks = {id(track.trace): track for track in _tracks(final, traces + others)}
    found = Identified(
        results.model(final, results.source(chosen, cell)),
        [replace(tracks[id(trace)], typical=trace.name not in outliers) for trace in given],
        parameters,
        selection.candidates(chosen),
        {
            name: (results.model(problem, results.source(problem, cell)), _tracks(problem, traces))
            for name, problem in orders.items()
            if 0 < problem.space.blocks != chosen.space.blocks
        },
        results.notes(chosen, parameters),
        ([] if options.keep_ocv else results.warnings(chosen, placement, cell.series or 1))
        + results.outlier_warnings(outliers),
    )
    return on_counted_scale(found, largest)


def _largest(
    traces: list[Trace], cell: Cell, options: FitOptions, blocks: int
) -> tuple[Problem, Placement]:
    problem, placement = first_problem(traces, cell, options, blocks)
    return solved(problem, options.loss or "robust", rounds=4, steps=12), placement


def _outliers(problem: Problem) -> list[bool]:
    """Which traces meet a resistance far from the others', as at an unrecorded temperature."""
    factors = np.full(len(problem.traces), np.nan)
    for index, (response, modelled_v) in enumerate(
        zip(problem.responses, problem.each_modelled_v, strict=True)
    ):
        if not (all_steady([response.trace]) or all_slow([response.trace], problem.capacity_c)):
            rows = response.trace.measured
            jumps_v, measured_v = np.diff(modelled_v), np.diff(response.trace.voltage_v[rows])
            large = np.abs(jumps_v) > np.quantile(np.abs(jumps_v), 0.9)
            factors[index] = (
                np.median(measured_v[large] / jumps_v[large]) if large.any() else np.nan
            )
    known = np.sort(factors[factors > 0])
    usual = known[(len(known) - 1) // 2] if known.size else 1.0
    return [bool(factor > _OUTLIER * usual or 0 < factor < usual / _OUTLIER) for factor in factors]


class _Selection:
    """Simpler circuits, each scored with the weights of the largest."""

    def __init__(self, largest: Problem, loss: Loss) -> None:
        self._loss: Loss = loss
        self._weights = weights_of(largest, loss)
        self._entries = [largest]

    def enter(
        self,
        parent: Problem,
        *,
        blocks: int | None = None,
        hysteresis: bool = True,
        constant: bool = False,
    ) -> Problem:
        space = replace(
            parent.space,
            blocks=parent.space.blocks if blocks is None else blocks,
            hysteresis=parent.space.hysteresis and hysteresis,
            knots=replace(parent.space.knots, table=CONSTANT) if constant else parent.space.knots,
        )
        entry = simplified(parent, space)
        exact = is_exact(self._entries[0])
        self._entries.append(solved(entry, self._loss, rounds=3, steps=8, may_be_exact=exact))
        return self._entries[-1]

    def simplest(self, simple_first: list[Problem]) -> Problem:
        floor_v = NEGLIGIBLE_SHARE * simple_first[0].space.top_v
        scores_v = np.hypot([self._rms_v(each) for each in simple_first], floor_v)
        return simple_first[int(np.argmax(scores_v <= _AS_GOOD * scores_v.min()))]

    def candidates(self, chosen: Problem) -> list[Candidate]:
        return [
            Candidate(
                results.name(each),
                each.space.basis.shape[1] + each.space.blocks + each.space.hysteresis,
                self._rms_v(each),
                each is chosen,
            )
            for each in self._entries
        ]

    def _rms_v(self, problem: Problem) -> float:
        return weighted_rms_v(problem.residual_v, self._weights)


def _freed(chosen: Problem, largest: Problem) -> Problem:
    """With the unknowns that it took from the largest circuit free again, for the intervals."""
    idle = () if chosen.space.hysteresis else ("log_rate", "initial_hysteresis")
    unknowns = {
        key: replace(unknown, free=largest.unknowns[key].free and key[0] not in idle)
        for key, unknown in chosen.unknowns.items()
    }
    return replace(chosen, unknowns=unknowns, emptied=largest.emptied)


def _tracks(problem: Problem, traces: list[Trace]) -> list[Track]:
    tracks = []
    resistances_ohm = split(problem.tables, problem.space.knots)[1][:-1]
    for index, trace in enumerate(traces):
        response = problem.response(index, trace)
        sizes_v = np.abs([response.element_v(*each) for each in enumerate(resistances_ohm)])
        tracks.append(
            Track(trace, response.voltage(problem.tables), response.soc, sizes_v.sum(axis=0))
        )
    return tracks
