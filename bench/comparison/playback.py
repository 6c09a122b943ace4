"""A recording made ready for comparison, and its scores without a session."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bench.comparison.anfis_training import training_recording
from bench.comparison.comparison import Comparison
from bench.comparison.estimator_specs import Spec, read_estimator_specs
from bench.comparison.gaps import bridged
from bench.comparison.options import ComparisonOptions, comparison_options
from bench.comparison.overlap import overlap
from bench.comparison.reference import create_reference
from bench.comparison.scoring.caveats import BEST_CASE
from bench.comparison.scoring.scoreboard import Scoreboard
from bench.comparison.scoring.session_scores import BLOCK_ROWS
from bench.comparison.stored_options import StoredOptions, session_cell
from bench.config.cells import CellSource, load_cell
from bench.config.recording_sources import ReadSource, RecordingSource, load_recording, name_of
from bench.errors import InputError
from bench.feed import Columns
from estimators import Cell, Circuit, SensorNoise
from estimators.references.ocv_gauge import OcvGauge
from estimators.references.reference import Reference, Revision
from logs import Recording, Session
from logs.sessions.bms_columns import BMS_SOC

# A voltage this many times outside the cell's window belongs to another cell.
_MISMATCH = 1.5
_BRIEFLY = 0.05  # of the samples
_OVERSHOOT, _UNDERSHOOT = 0.03, 0.1  # of the limit
_ON_CHANGE = (
    "The recording was logged on change. Its charge and energy are exact, but the estimators see "
    "only its rows, each with a mean current: their estimates and scores are not those of the run."
)


@dataclass(frozen=True)
class Playback:
    """A window of a recording, and the settings with which to compare on it."""

    name: str
    recording: Recording
    cell: Cell
    options: ComparisonOptions
    specs: tuple[Spec, ...]
    from_s: float = -math.inf
    to_s: float = math.inf
    truth: dict[str, float] | None = None
    noise: SensorNoise | None = None
    gaps_after_s: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def open(
        cls,
        source: RecordingSource,
        *,
        cell: CellSource | None = None,
        read: ReadSource = None,
        from_s: float | None = None,
        to_s: float | None = None,
        **given: Any,
    ) -> Self:
        """A session supplies its cell and settings; arguments override them."""
        given = {name: value for name, value in given.items() if value is not None}
        options, window = comparison_options(**given), _window(from_s, to_s)
        given |= {"estimators": options.estimators} if "estimators" in given else {}
        chosen = None if cell is None else load_cell(cell)
        specs = read_estimator_specs(options.estimators)
        recording = load_recording(source, read)
        if (until_s := recording.metadata.get("current_valid_until_s")) is not None:
            options = options.model_copy(update={"current_valid_until_s": until_s})
        session = recording.session
        if chosen is None:
            if session is None:
                raise InputError(f"{recording.path} does not name its cell. Give one with --cell.")
            chosen = session_cell(session)
        playback = cls(name_of(source), recording, chosen, options, specs, *window)
        if session is not None:
            playback = replace(playback, truth=session.manifest.get("truth"))
            if session.manifest.get("comparison"):
                playback = playback._with_stored(StoredOptions.of(session), given)
            if playback.truth:
                playback = playback._simulated(session, given)
            if "current_low_a" in session.columns("samples"):  # Also in a replay of a replay.
                playback = replace(playback, notes=(*playback.notes, _ON_CHANGE))
        options = playback.options.model_copy(update={"bms": BMS_SOC in recording.columns})
        playback = replace(playback, options=options)
        first = playback._check_samples()
        playback._check_training()
        doubts = (*chosen.implausible_ratings(), *_beyond_limits(first["voltage_v"], chosen))
        playback = replace(playback, notes=(*doubts, *playback.notes))
        return playback._from_window(first, given)

    def comparison(self, *, live: bool = False) -> Comparison:
        return Comparison(
            self.cell,
            self.options,
            truth=self.truth,
            noise=self.noise,
            live=live,
            specs=self.specs,
            gaps_after_s=self.gaps_after_s,
        )

    def reference(self) -> Reference:
        return create_reference(self.gauge(), self.options, self.truth)

    def revision(self) -> Revision | None:
        """The reference as re-anchored over the whole window, if anything anchors it."""
        reference = self.reference()
        if reference.name == "counted":
            for samples in self.bridged():
                reference.process(samples)
        return reference.revision()

    def blocks(self) -> Iterator[Columns]:
        known_s = self.options.current_valid_until_s
        for block in self.recording.blocks(rows=BLOCK_ROWS):
            time_s = block["time_s"]
            if known_s is not None:
                block["current_a"] = np.where(time_s > known_s, np.nan, block["current_a"])
            begin = int(np.searchsorted(time_s, self.from_s, side="left"))
            end = int(np.searchsorted(time_s, self.to_s, side="right"))
            if begin < end:
                yield {name: values[begin:end] for name, values in block.items()}
            if end < len(time_s):
                return

    def span_s(self) -> tuple[float, float]:
        """The first and the last time of the whole recording."""
        first_s = float(next(self.recording.blocks(rows=1))["time_s"][0])
        return first_s, first_s + self.recording.summary()["duration_s"]

    def bridged(self) -> Iterator[Columns]:
        return bridged(self.blocks(), self.gaps_after_s)

    def gauge(self) -> OcvGauge:
        definition = self.options.soc_definition or self.cell.soc_definition
        return OcvGauge(Circuit.from_cell(self.cell), definition)

    def _with_stored(self, stored: StoredOptions, given: dict[str, Any]) -> Self:
        own = "estimators" in given
        return replace(
            self,
            options=stored.overridden(given, self.cell),
            specs=self.specs if own else stored.built_in_specs(self.cell),
            noise=stored.noise,
            gaps_after_s=stored.gaps_after_s,
            notes=() if own else stored.left_out(),
        )

    def _simulated(self, session: Session, given: dict[str, Any]) -> Self:
        """The truth is scaled to the simulated cell's window, and fits no cell with another."""
        simulated, cell = session_cell(session), self.cell
        if cell == simulated and BEST_CASE in session.manifest.get("notes", ()):
            return replace(self, notes=(*self.notes, BEST_CASE))
        window = simulated.voltage_min_v, simulated.voltage_max_v
        if window == (cell.voltage_min_v, cell.voltage_max_v) or self.reference().name != "truth":
            return self
        cause = (
            f"The simulated truth is of a cell from {window[0]:g} to {window[1]:g} V, and "
            f"{cell.name} has its SoC from {cell.voltage_min_v:g} to {cell.voltage_max_v:g} V"
        )
        if given.get("reference") == "truth":
            raise InputError(f"{cause}. Use --reference counted, or a cell with that window.")
        options = self.options.model_copy(update={"reference": "counted"})
        notes = (*self.notes, f"{cause}, so the reference is counted instead.")
        return replace(self, options=options, notes=notes)

    def _check_samples(self) -> Columns:
        first, path = next(self.blocks(), None), self.recording.path
        if first is None:
            first_s, last_s = self.span_s()
            raise InputError(
                f"{path} has no samples in that window: it runs from {first_s:g} to {last_s:g} s. "
                "Change --from and --to."
            )
        voltage_v, cell = first["voltage_v"][np.isfinite(first["voltage_v"])], self.cell
        lowest_v = cell.voltage_min_v / _MISMATCH if cell.kind == "lithium" else -cell.voltage_max_v
        typical_v = np.median(voltage_v) if len(voltage_v) else cell.voltage_max_v
        if not lowest_v <= typical_v <= _MISMATCH * cell.voltage_max_v:
            raise InputError(
                f"{path} is at about {typical_v:.3g} V, but {cell.name} works from "
                f"{cell.voltage_min_v:g} to {cell.voltage_max_v:g} V.\n"
                "Give the right --cell, or check the voltage's column and unit."
            )
        return first

    def _check_training(self) -> None:
        for spec in self.specs:
            training = training_recording(spec)
            if training and overlap(self.blocks, partial(training.blocks, rows=BLOCK_ROWS)):
                raise InputError(
                    f"{spec.label} would be trained on the recording it is scored on, "
                    "which proves nothing. Give it another recording."
                )

    def _from_window(self, first: Columns, given: dict[str, Any]) -> Self:
        """Count up to the window, whose first sample is a worse anchor than the recording's."""
        if self.from_s == -math.inf:
            return self
        start_s = float(first["time_s"][0])
        before = replace(self, from_s=-math.inf, to_s=start_s)
        if next(before.blocks())["time_s"][0] == start_s:
            return self
        changes: dict[str, Any] = {"initial_soc": given.get("initial_soc")}
        if self.reference().name != "truth":
            changes |= before._final_state(with_start="reference_soc" not in given)
        return replace(self, options=self.options.model_copy(update=changes))

    def _final_state(self, *, with_start: bool) -> dict[str, Any]:
        """Options that continue the reference from the last of these samples."""
        reference = self.reference()
        for samples in self.bridged():
            soc, band = reference.process(samples)
        options: dict[str, Any] = {"sensor_zero_a": reference.zero} if any(reference.zero) else {}
        if not (with_start and math.isfinite(soc[-1])):
            return options
        if revision := reference.revision():
            for samples in self.bridged():
                soc, band = revision.process(samples)
        excess = reference.unsettled.latest  # A start is taken as settled.
        start = {
            "reference_soc": float(soc[-1]) - excess,
            "reference_band": float(band[-1]) + abs(excess),
        }
        return options | start | {"reanchor": reference.reanchors}


def score_playback(playback: Playback) -> dict[str, Any]:
    """What `replay` would score, with nothing written."""
    comparison, revision = playback.comparison(), playback.revision()
    comparison.warm_up()
    board = Scoreboard(comparison.describe())
    try:
        for samples in playback.bridged():
            estimates = comparison.process(samples)
            if revision is not None:
                estimates["soc:reference"], estimates["band:reference"] = revision.process(samples)
                board.add(estimates, samples["voltage_v"])
    finally:
        comparison.close()
    summary = comparison.summary(board if revision else None, reanchored=revision is not None)
    return summary | {"notes": [*playback.notes, *summary["notes"]]}


def _beyond_limits(voltage_v: NDArray[np.float64], cell: Cell) -> Iterator[str]:
    """Another chemistry's cell file is near enough to be taken, and makes every SoC wrong."""
    if not len(voltage_v := voltage_v[np.isfinite(voltage_v)]):
        return
    low_v, high_v = np.quantile(voltage_v, [_BRIEFLY, 1 - _BRIEFLY])
    is_low = cell.kind == "lithium" and low_v < (1 - _UNDERSHOOT) * cell.voltage_min_v
    if is_low or high_v > (1 + _OVERSHOOT) * cell.voltage_max_v:
        yield (
            f"The recording stays at {low_v if is_low else high_v:.3g} V or beyond for a while, "
            f"but {cell.name} works from {cell.voltage_min_v:g} to {cell.voltage_max_v:g} V. "
            "Check that it is the right cell, since every SoC rests on its ratings."
        )


def _window(from_s: float | None, to_s: float | None) -> tuple[float, float]:
    for flag, value in (("--from", from_s), ("--to", to_s)):
        if value is not None and not math.isfinite(value):
            raise InputError(f"{flag} cannot be {value}. Give a time in seconds.")
    window = -math.inf if from_s is None else from_s, math.inf if to_s is None else to_s
    if window[0] >= window[1]:
        raise InputError(f"--from ({from_s:g} s) must come before --to ({to_s:g} s).")
    return window
