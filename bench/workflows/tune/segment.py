"""A segment of a recording, held in memory so that estimators can be rerun on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bench.comparison.anfis_training import training_for
from bench.comparison.playback import Playback
from bench.comparison.plugins.spec import PluginSpec
from bench.comparison.runner import Array, Signals
from bench.comparison.sensor_faults import FaultySensors
from bench.errors import InputError
from bench.workflows.tune.trials import Trials
from estimators import Circuit, Estimates, EstimatorSpec, SensorNoise, create_estimator
from estimators.anfis import Network, train_on_recording
from estimators.scoring.metrics import ErrorTally

Tunable = EstimatorSpec | PluginSpec

MOST_ROWS = 3_000_000
_FEWEST_SCORED = 10
_MOST_RESIDUALS = 20_000


@dataclass(frozen=True)
class Segment:
    """Estimators run from the first sample, and are scored from `scored_from_s` on."""

    playback: Playback
    trials: Trials
    signals: Signals
    reference: Array
    reference_name: str
    noise: SensorNoise | None
    circular: bool
    scored_from_s: float

    @classmethod
    def of(cls, playback: Playback, trials: Trials) -> Self:
        reference, sensors = playback.reference(), FaultySensors(playback.options)
        final, pieces, rows = playback.revision() or reference, [], 0
        for samples in playback.bridged():
            pieces.append(np.stack([*sensors.read(samples), final.process(samples)[0]]))
            if (rows := rows + len(samples["time_s"])) > MOST_ROWS:
                raise InputError(
                    f"Tuning takes up to {MOST_ROWS:,} samples, which {playback.name} reaches at "
                    f"{samples['time_s'][0]:g} s. Choose a part with --from and --to."
                )
        table = np.hstack(pieces)
        *signals, soc = table[:, table[0] <= (playback.options.current_valid_until_s or np.inf)]
        return cls(
            playback,
            trials,
            Signals(*signals),
            soc,
            reference.name,
            sensors.noise(playback.noise, playback.cell),
            circular=reference.name != "truth" and not sensors.current.biased,
            scored_from_s=signals[0][0] + playback.options.score_after_s,
        )

    def __post_init__(self) -> None:
        if len(self._scored_rows) < _FEWEST_SCORED:
            raise InputError(
                f"{self.playback.name} has too few samples to tune on and to score on. "
                "Give a longer recording, or lower --score-after."
            )

    @property
    def name(self) -> str:
        return f"{self.playback.name} from {self.scored_from_s:g} to {self.signals.time_s[-1]:g} s"

    def split(self, held_out: float) -> tuple[Self, Self]:
        """The first part alone, and the whole with only the rest scored.

        The first part is read anew, so that no anchor in the rest corrects its reference.
        """
        time_s = self.signals.time_s
        cut_s = time_s[-1] - held_out * (time_s[-1] - self.scored_from_s)
        cut = int(np.searchsorted(time_s, cut_s))
        first = self.of(replace(self.playback, to_s=float(time_s[max(cut - 1, 0)])), self.trials)
        return first, replace(self, scored_from_s=float(time_s[cut]))

    def errors(self, spec: Tunable) -> Array:
        rows = self._scored_rows[:: 1 + len(self._scored_rows) // _MOST_RESIDUALS]
        return self._estimates(spec).soc[rows] - self.reference[rows]

    def metrics(self, spec: Tunable) -> dict[str, Any]:
        estimates, tally = self._estimates(spec), ErrorTally(start_s=self.scored_from_s)
        tally.add(self.signals.time_s, estimates.soc, self.reference, estimates.sigma)
        failed = isinstance(spec, PluginSpec) and self.trials.trouble
        return dict.fromkeys(tally.metrics()) if failed else tally.metrics()

    def train(self, spec: EstimatorSpec) -> Network:
        cell, signals = self.playback.cell, self.signals
        circuit = Circuit.from_cell(cell, spec.model)
        soc = circuit.convert(self.reference, self.playback.options.soc_definition, None)
        examples = {"voltage_v": signals.voltage_v, "current_a": signals.current_a, "soc": soc}
        settings: dict[str, Any] = dict(spec.settings)
        return train_on_recording(circuit, examples, **settings)

    @cached_property
    def _scored_rows(self) -> NDArray[np.intp]:
        known = np.isfinite(self.reference) & self.signals.valid
        return np.flatnonzero(known & (self.signals.time_s >= self.scored_from_s))

    def _estimates(self, spec: Tunable) -> Estimates:
        if isinstance(spec, PluginSpec):
            return self.trials.estimates(spec, self.signals)
        cell, options = self.playback.cell, self.playback.options
        estimator = create_estimator(
            spec,
            cell,
            definition=options.soc_definition,
            initial_soc=options.initial_soc,
            noise=self.noise,
            training=training_for(spec, cell),
        )
        return estimator.process(*self.signals)
