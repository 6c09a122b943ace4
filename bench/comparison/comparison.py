"""All estimators side by side against one reference. It touches no session."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from pydantic import BaseModel

from bench.comparison.bms.soc import BMS, BmsSoc
from bench.comparison.estimator_set import EstimatorSet
from bench.comparison.estimator_specs import (
    Item,
    Spec,
    read_estimator_specs,
    tuning_data,
)
from bench.comparison.external import STREAM_PREFIX, Externals
from bench.comparison.gaps import bridge, bridged
from bench.comparison.options import ComparisonOptions
from bench.comparison.reference import create_reference
from bench.comparison.runner import Array
from bench.comparison.scoring.caveats import model_notes
from bench.comparison.scoring.scoreboard import Scoreboard
from bench.comparison.sensor_faults import FaultySensors
from bench.comparison.stored_options import StoredOptions, session_cell
from bench.feed import Columns
from estimators import Cell, Circuit, SensorNoise
from estimators.references.ocv_gauge import OcvGauge
from estimators.references.reference import Revision
from estimators.task import Task
from logs import Session
from logs.blocks import joined
from logs.sessions.saved_state import StateCodec

_CODEC = StateCodec(("estimators", "bench.comparison"), (BaseModel, Circuit, OcvGauge, Task))


class Comparison:
    """`process` gives the same estimates, bit for bit, however the samples are cut into blocks.

    With `live`, the comparison does not wait for a user's estimator that lags.
    `specs` replaces `options.estimators`.
    """

    def __init__(
        self,
        cell: Cell,
        options: ComparisonOptions,
        *,
        truth: Mapping[str, float] | None = None,
        noise: SensorNoise | None = None,
        live: bool = False,
        specs: Iterable[Spec] | None = None,
        gaps_after_s: Iterable[float] = (),
    ) -> None:
        if options.estimators is not None:
            options = options.model_copy(update={"tuned_on": tuning_data(options.estimators)})
        self.cell, self.options, self._noise = cell, options, noise
        self.definition: str = options.soc_definition or cell.soc_definition
        gauge = OcvGauge(Circuit.from_cell(cell), self.definition)
        self._reference = create_reference(gauge, options, truth)
        self._empty_soc = min(float(gauge.soc_of(np.zeros(1))[0]), 0.0)
        self._charge_c = gauge.full_charge_c * float(
            np.ptp(gauge.fraction_of(np.array([0.0, 1.0])))
        )
        self.reference_name = self._reference.name
        self._sensors = FaultySensors(options)
        specs = tuple(read_estimator_specs(options.estimators) if specs is None else specs)
        self._estimators = EstimatorSet(
            specs, gauge, options, self._sensors.noise(noise, cell), live=live
        )
        self._notes = model_notes(cell, specs)
        self.labels = tuple(runner.label for runner in self._estimators.runners)
        others = [*self.labels, *options.external]
        self._bms = BmsSoc(gauge.circuit, self.definition, others) if options.bms else None
        self.labels += (BMS,) if self._bms else ()
        self._externals = Externals(options.external)
        self._answers: dict[str, list[Columns]] = {}
        self._gaps_after_s = list(gaps_after_s)
        self._last_s = -math.inf
        self.seen: Columns = {}
        """The degraded signals of the latest block, if any are degraded."""
        self._board = Scoreboard(self.describe())

    @classmethod
    def from_session(
        cls, session: Session, *, live: bool = False, estimators: Sequence[Item] = ()
    ) -> Self:
        """For a resume. Users' own estimators run again only if `estimators` names them."""
        stored = StoredOptions.of(session)
        return cls(
            session_cell(session),
            stored.options,
            truth=session.manifest.get("truth"),
            noise=stored.noise,
            live=live,
            specs=stored.resumed_specs(estimators),
            gaps_after_s=stored.gaps_after_s,
        )

    def warm_up(self) -> None:
        """Compile the kernels and start users' estimators."""
        try:
            self._estimators.warm_up()
            self._reference.warm_up()
        except BaseException:
            self.close()
            raise

    def describe(self) -> dict[str, Any]:
        """All that is needed to repeat the comparison, and to score it from its streams."""
        reference = self._reference
        counts = reference.name != "truth" and not self._sensors.current.biased
        return {
            "options": self.options.model_dump(mode="json", exclude={"estimators"}),
            "soc_definition": self.definition,
            "empty_soc": self._empty_soc,
            "reference": {"name": reference.name, "description": reference.description},
            "offset_drift_per_s": self.options.current_offset_a / self._charge_c,
            "noise": asdict(self._noise) if self._noise else None,
            "gaps_after_s": list(self._gaps_after_s),
            "entrants": self._estimators.facts(shares_current=counts)
            | ({BMS: BmsSoc.FACTS} if self._bms else {}),
            "specs": self._estimators.specs(),
            "model": self.cell.model_named().model_dump(include={"origin", "generic_ocv"}),
            "notes": self._notes,
        }

    def texts(self) -> dict[str, str]:
        """Files to keep in the session."""
        return self._estimators.texts()

    def mark_gap(self, logged_until_s: float = -math.inf) -> None:
        """The outputs were off from the last sample, processed or logged, until the next."""
        for last_s in (logged_until_s, self._last_s):
            if math.isfinite(last_s) and last_s not in self._gaps_after_s:
                self._gaps_after_s.append(last_s)

    @property
    def is_all_built_in(self) -> bool:
        """Otherwise some of its state lives in other processes."""
        return self._estimators.is_all_built_in

    def state(self, marks: Any) -> bytes:
        """All that it has learnt, with the caller's `marks`."""
        return _CODEC.save([*self._stateful(), self._last_s, marks])

    def restore(self, state: bytes) -> Any:
        """Go on from `state`, and return its marks. After a ValueError nothing has changed."""
        *_, self._last_s, marks = _CODEC.restore(self._stateful(), state)
        return marks

    def _stateful(self) -> list[Any]:
        estimators = self._estimators
        return [estimators.runners, estimators.health, self._reference, self._sensors, self._board]

    def bridged(self, blocks: Iterable[Columns]) -> Iterator[Columns]:
        """The samples from the first on, as `process` takes them."""
        return bridged(blocks, self._gaps_after_s)

    def process(self, samples: Columns, *, patiently: bool = False) -> dict[str, Array]:
        """The estimates and the reference, one row a sample."""
        time_s = samples["time_s"]
        if not len(time_s):
            self.seen = {}
            names = ["soc:reference", "band:reference", *(f"soc:{label}" for label in self.labels)]
            return dict.fromkeys(["time_s", *names], time_s)
        samples = bridge(samples, self._last_s, self._gaps_after_s)
        self._last_s = float(time_s[-1])
        signals = self._sensors.read(samples)
        self.seen = self._sensors.degraded_columns(signals)
        estimates = {"time_s": time_s, **self._estimators.process(signals, patiently=patiently)}
        estimates |= self._bms.process(samples) if self._bms else {}
        estimates["soc:reference"], estimates["band:reference"] = self._reference.process(samples)
        if (until_s := self.options.current_valid_until_s) is not None:
            estimates = {k: np.where(time_s > until_s, np.nan, v) for k, v in estimates.items()}
            estimates["time_s"] = time_s
        self._board.add(estimates, samples["voltage_v"])
        self._score_external()
        self._externals.remember(time_s, estimates["soc:reference"])
        return estimates

    def take_events(self) -> list[dict[str, Any]]:
        return self._estimators.take_events()

    def take_health(self) -> Columns:
        """The health stream's new rows; empty if there are none."""
        return self._estimators.health.take()

    def submit_external(self, label: str, time_s: float, soc: float, latency_s: float) -> bool:
        return self._externals.submit(label, time_s, soc, latency_s)

    def count_malformed(self, label: str) -> None:
        self._externals.count_malformed(label)

    def take_external(self) -> dict[str, Columns]:
        """The external estimators' new answers, by stream."""
        self._score_external()
        taken, self._answers = self._answers, {}
        return {STREAM_PREFIX + label: joined(pieces) for label, pieces in taken.items()}

    def running_scores(self) -> dict[str, dict[str, Any]]:
        states = {runner.label: {"status": runner.status} for runner in self._estimators.runners}
        states |= {BMS: {"status": "ok"}} if self._bms else {}
        for label in self.options.external:
            latest = self._externals.latest(label)
            states[label] = {"status": "silent" if latest["soc"] is None else "ok", **latest}
        return {label: self._board.headline(label) | state for label, state in states.items()}

    def revision(self) -> Revision | None:
        """Feed it `bridged` samples to get the reference as re-anchored after the run."""
        return self._reference.revision()

    def summary(
        self, board: Scoreboard | None = None, *, reanchored: bool = False
    ) -> dict[str, Any]:
        """The scores so far, or those on `board`, with each estimator's status and cost."""
        measured = self._estimators.measured()
        measured |= {label: self._externals.ignored(label) for label in self.options.external}
        measured |= {BMS: self._bms.measured()} if self._bms else {}
        findings = self._reference.findings() | {"reanchored": reanchored}
        return (board or self._board).summary(measured, findings)

    def close(self) -> None:
        self._estimators.close()

    def _score_external(self) -> None:
        for label, (answers, reference) in self._externals.take().items():
            self._board.add_external(label, answers, reference)
            self._answers.setdefault(label, []).append(answers)
