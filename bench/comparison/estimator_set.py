"""The estimators of one comparison, built from their specs and run together."""

from collections.abc import Iterable
from math import inf
from typing import Any

from bench.comparison.anfis_training import network_file, training_for
from bench.comparison.cores import on_all_cores
from bench.comparison.estimator_specs import AbsentSpec, Spec, check_labels
from bench.comparison.firmware.runner import CRunner
from bench.comparison.firmware.spec import CSpec
from bench.comparison.health import HealthLog
from bench.comparison.options import ComparisonOptions
from bench.comparison.plugins.runner import PluginRunner
from bench.comparison.plugins.spec import PluginSpec
from bench.comparison.runner import Array, BuiltInRunner, Runner, Signals
from estimators import Cell, EstimatorSpec, SensorNoise, create_estimator, warm_up
from estimators.methods.fuzzy import Anfis
from estimators.references.ocv_gauge import OcvGauge
from estimators.scoring import metrics
from estimators.scoring.ranking import COUNTERS

_WORTH_THREADS_ROWS = 4096
_MOST_OF_ONE_CORE = 0.5  # Their thread also scores and writes the estimates.


class EstimatorSet:
    def __init__(
        self,
        specs: Iterable[Spec],
        gauge: OcvGauge,
        options: ComparisonOptions,
        noise: SensorNoise | None,
        *,
        live: bool,
    ) -> None:
        self._specs, self._gauge, self._options = tuple(specs), gauge, options
        self._noise, self._live = noise, live
        check_labels([*(spec.label for spec in self._specs), *options.external])
        self._names: dict[str, str] = {}  # of those that run in this process, by label
        self.runners = [self._runner(spec) for spec in self._specs]
        self._own = [each for each in self.runners if isinstance(each, PluginRunner)]
        self._built_in_runners = [each for each in self.runners if isinstance(each, BuiltInRunner)]
        swing_s = min((each.estimator.task.swing_s for each in self._built_in_runners), default=inf)
        self.health = HealthLog(swing_s, options.current_valid_until_s)
        self.is_all_built_in = len(self._built_in_runners) == len(self.runners)
        self._warm = False

    def warm_up(self) -> None:
        if self._warm:
            return
        self._warm = True
        for runner in self._own:  # first, so that a mistake in one shows before any compiling
            runner.warm_up()
        warm_up(set(self._names.values()))
        metrics.warm_up()

    def process(self, signals: Signals, *, patiently: bool) -> dict[str, Array]:
        self.warm_up()
        live = self._live and not patiently
        for own in self._own:
            own.live = live
            own.submit(signals)
        rows, built_in = self.health.due_rows(signals.time_s), self._built_in_runners
        each_of = on_all_cores if self._needs_all_cores(signals.time_s, live=live) else map
        slowest_first = sorted(built_in, key=lambda runner: -runner.cost.busy_s)
        answers = dict(each_of(lambda r: (r.label, r.collect(signals, rows)), slowest_first))
        self.health.add(signals.time_s[rows], {each.label: each.readings for each in built_in})
        # Users' own come last, having run meanwhile in their processes.
        answers |= {r.label: r.collect(signals) for r in self.runners if r.label not in answers}
        for own in self._own:
            if isinstance(own, CRunner) and own.twin:
                own.compare(answers[own.label]["soc"], answers[own.twin]["soc"])
        return {
            f"{quantity}:{runner.label}": values
            for runner in self.runners
            for quantity, values in answers[runner.label].items()
        }

    def _needs_all_cores(self, time_s: Array, *, live: bool) -> bool:
        """In real time the other cores are left to the control loop, as long as one keeps up."""
        if len(time_s) < _WORTH_THREADS_ROWS:
            return False
        costs = (runner.cost for runner in self._built_in_runners)
        busy_s = len(time_s) * sum(cost.busy_s / max(cost.samples, 1) for cost in costs)
        return not live or bool(busy_s > _MOST_OF_ONE_CORE * (time_s[-1] - time_s[0]))

    def facts(self, *, shares_current: bool) -> dict[str, dict[str, Any]]:
        """Each label's name and kind, and whether it is not independent of the reference."""
        facts = {
            spec.label: {
                "name": name,
                "kind": "built-in",
                "circular": shares_current and name in COUNTERS,
            }
            if (name := self._names.get(spec.label))
            else {"name": _stored(spec)["name"], "kind": "own", "circular": False}
            for spec in self._specs
        }
        external = {"name": "external", "kind": "external", "circular": False}
        return facts | dict.fromkeys(self._options.external, external)

    def specs(self) -> list[dict[str, Any]]:
        return [_stored(spec) for spec in self._specs]

    def texts(self) -> dict[str, str]:
        """Trained networks, and for the record a copy of users' code, which is never run."""
        networks = {
            network_file(each.label): each.estimator.network.model_dump_json()
            for each in self._built_in_runners
            if isinstance(each.estimator, Anfis)
        }
        copies = {
            f"estimator-{spec.label}.{'c' if isinstance(spec, CSpec) else 'py'}.txt": code
            for spec in self._specs
            if isinstance(spec, PluginSpec) and spec.label not in self._names
            if (code := spec.code().decode(errors="replace"))
        }
        return networks | copies

    def measured(self) -> dict[str, dict[str, Any]]:
        return {runner.label: runner.measured() for runner in self.runners}

    def take_events(self) -> list[dict[str, Any]]:
        events = [event for runner in self.runners for event in runner.events]
        for runner in self.runners:
            runner.events.clear()
        return events

    def close(self) -> None:
        for own in self._own:
            own.close()

    def _runner(self, spec: Spec) -> Runner:
        if isinstance(spec, EstimatorSpec):
            return self._built_in(spec, self._gauge.circuit.cell, self._noise)
        if isinstance(spec, AbsentSpec):
            absent = Runner(spec.label, ("soc", "sigma"))
            absent.mark(0.0, "silent", "was not started again when the session was resumed.")
            return absent
        start, timeout_s = self._options.initial_soc, self._options.estimator_timeout_s
        if not isinstance(spec, CSpec):
            return PluginRunner(spec, self._gauge, initial_soc=start, timeout_s=timeout_s)
        if spec.twin:  # It knows no more than the C does: the export's cell, and no measured noise.
            return self._built_in(spec.twin.spec(spec.label), spec.twin.cell, None)
        runner = CRunner(spec, self._gauge, initial_soc=start, timeout_s=timeout_s)
        twins = (each for each in self._specs if isinstance(each, CSpec) and each.twin)
        runner.twin = next((each.label for each in twins if each.source == spec.source), None)
        return runner

    def _built_in(self, spec: EstimatorSpec, cell: Cell, noise: SensorNoise | None) -> Runner:
        self._names[spec.label] = spec.name
        estimator = create_estimator(
            spec,
            cell,
            definition=self._gauge.definition,
            initial_soc=self._options.initial_soc,
            noise=noise,
            training=training_for(spec, cell),
        )
        return BuiltInRunner(spec.label, estimator)


def _stored(spec: Spec) -> dict[str, Any]:
    if isinstance(spec, AbsentSpec):
        return dict(spec.stored)
    stored = {"label": spec.label, "period_s": spec.period_s, "settings": dict(spec.settings)}
    if isinstance(spec, PluginSpec):
        return stored | {"name": spec.source, "model": None, "class_name": spec.class_name}
    return stored | {"name": spec.name, "model": spec.model}
