"""The step and cycle tables of a whole recording."""

import math
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from logs.analysis.stored import Frames, stored_tables
from logs.analysis.survey import survey
from logs.blocks import Columns, Floats
from logs.cycling.builder import BOTH_WAYS, CYCLE_COLUMNS, STEP_COLUMNS, Rows, TableBuilder
from logs.cycling.cycles import SAME_TIME, UNEQUAL
from logs.cycling.intervals import Integrator
from logs.cycling.settings import CycleOptions, Settings
from logs.errors import RecordingError
from logs.recordings.reader import open_recording
from logs.recordings.recording import Recording
from logs.sessions.reader import Session
from logs.wording import counted

Event = Mapping[str, Any]

_KINDS = {1: "charge", -1: "discharge", 0: "rest", BOTH_WAYS: "mixed"}
_CAPACITOR_COLUMNS = ["capacitance_f", "esr_ohm"]
_CAPACITOR_FALL = 0.3  # of the starting voltage, at least
_STRAIGHT = 0.05  # of the fall: how near its middle a capacitor's mean voltage lies
_NOTABLE_REST_CHARGE = 0.005  # of the throughput
_CROWDED = 4  # half-cycles under one number
_MOSTLY_COUNTS = 0.2  # the share of a file's half-cycles that may be in such cycles
_ZEROED = 1e-5  # of the largest current
_FIRST_STEP_COLUMNS = ("step", "cycle", "kind", "label", "instruction", "ended_on")
_FIRST_CYCLE_COLUMNS = (
    "cycle", "label", "complete", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh",
    "retention", "coulombic_efficiency", "coulombic_efficiency_uncertainty", "energy_efficiency",
    "energy_efficiency_uncertainty",
)  # fmt: skip


@dataclass(frozen=True)
class Tables:
    recording: Recording
    steps: pd.DataFrame
    cycles: pd.DataFrame
    settings: Settings
    offset_a: float
    """The current sensor's offset, from which the efficiencies' uncertainties follow."""
    events: Sequence[Event]
    """A run's steps and gaps."""
    warnings: list[str]
    """About the counting; the recording has its own."""

    @property
    def is_capacitor(self) -> bool:
        return "capacitance_f" in self.cycles

    def integrator(self) -> Integrator:
        """One that counts the samples as these tables did."""
        integrator = Integrator(self.settings)
        for event in self.events:
            integrator.note(event)
        return integrator

    def cycle_at(self, time_s: Floats) -> Floats:
        """The number of the cycle that each of these samples belongs to."""
        # A stored table has ten digits.
        starts_s = self.cycles.start_s.to_numpy(float)[1:] * (1 + 1e-9)
        return self.cycles.cycle.to_numpy(float)[np.searchsorted(starts_s, time_s)]


def tables_of(recording: Recording, options: CycleOptions | None = None) -> Tables:
    options, session, warnings = options or CycleOptions(), recording.session, []
    if session and session.manifest.get("source") != "replay":
        kinds = ("step", "step_end", "gap")
        events = [event for event in session.iter_events() if event.get("kind") in kinds]
        settings = options.over(Settings())
    else:
        events, settings = [], options.over(survey(recording.blocks, options.rest_current_a))
        if lead_in_ah := recording.metadata.get("lead_in_ah"):
            lead_in_s = recording.metadata["first_time_s"]
            settings = replace(settings, lead_in_s=lead_in_s, lead_in_ah=lead_in_ah)
    is_planned_end = bool(session and session.manifest.get("outcome") == "completed")

    def count(builder: TableBuilder, blocks: Iterable[Columns]) -> Frames:
        completed = is_planned_end and builder.settings.interval_means
        return _frames(_counted(builder, blocks, events, completed))

    stored = stored_tables(session, count) if session and settings == Settings() else None
    steps, cycles = stored or count(TableBuilder(settings), recording.blocks())
    if options.count_by == "column" and not settings.follow_cycle_column:
        raise RecordingError(
            f"{recording.path} has no cycle column that counts. Name one with --columns "
            "cycle=NAME, or leave out --count-by."
        )
    if settings.follow_cycle_column and not options.count_by and (flaw := _miscount(cycles)):
        warnings.append(
            f"Counted cycles by the current, because {flaw}. --count-by column follows the file."
        )
        settings = replace(settings, follow_cycle_column=False)
        steps, cycles = count(TableBuilder(settings), recording.blocks())
    warnings += _warnings(steps, cycles, settings)
    if (options.kind or _stated_kind(session) or _apparent_kind(steps)) != "supercapacitor":
        steps, cycles = (table.drop(columns=_CAPACITOR_COLUMNS) for table in (steps, cycles))
    steps = _described(steps, cycles, events)
    if (offset_a := options.current_uncertainty_a) is None:
        offset_a = math.sqrt((cycles.rest_current_a**2).mean())
        # A tester that writes 0 at rest tells nothing of its offset.
        if not settings.interval_means and offset_a < _ZEROED * steps.mean_current_a.abs().max():
            offset_a = math.nan
    cycles = _completed(cycles, steps, offset_a)
    return Tables(recording, steps, cycles, settings, offset_a, events, warnings)


def session_tables(session: Session) -> Tables:
    """Empty if the session ended before its first sample."""
    if session.columns("samples"):
        return tables_of(open_recording(session.folder))
    return tables_of(Recording(session.folder, (), [], {}, session, list))


def _counted(
    builder: TableBuilder, blocks: Iterable[Columns], events: Sequence[Event], completed: bool
) -> Iterator[Rows]:
    for event in events:
        builder.note(event)
    yield from map(builder.add, blocks)
    yield builder.finish(completed=completed)


def _frames(found: Iterable[Rows]) -> Frames:
    names = (STEP_COLUMNS, CYCLE_COLUMNS)
    parts = [[np.empty((0, len(columns)))] for columns in names]
    for both in found:
        for rows, columns, arrays in zip(both, names, parts, strict=True):
            if rows:
                arrays.append(np.array([[row[name] for name in columns] for row in rows]))
    steps, cycles = (
        pd.DataFrame(np.concatenate(arrays) + 0.0, columns=columns)  # Adding 0 turns -0 into 0.
        for arrays, columns in zip(parts, names, strict=True)
    )
    return steps, cycles


def _miscount(cycles: pd.DataFrame) -> str | None:
    """Why a file's cycle column does not count cycles."""
    halves = cycles.half_cycles
    if halves.max() < 2 <= halves.sum():
        return "none of the file's cycles has both a charge and a discharge"
    if halves[halves >= _CROWDED].sum() > _MOSTLY_COUNTS * halves.sum():
        return _crowded(cycles)
    return None


def _crowded(cycles: pd.DataFrame) -> str | None:
    numbers = cycles.cycle[cycles.half_cycles >= _CROWDED]
    if numbers.empty:
        return None
    others = f", as do {len(numbers) - 1:,} more" * (len(numbers) > 1)
    return f"the file's cycle {numbers.iloc[0]:.0f} holds several charges and discharges{others}"


def _warnings(steps: pd.DataFrame, cycles: pd.DataFrame, settings: Settings) -> Iterator[str]:
    rests = steps[steps.direction == 0]
    rest_ah = (rests.mean_current_a.abs() * (rests.duration_s - rests.gap_s)).sum() / 3600
    if rest_ah > _NOTABLE_REST_CHARGE * cycles.throughput_ah.max() > 0:
        advice = (
            f" If currents up to {settings.rest_current_a:.3g} A are real, lower --rest-current."
        )
        yield (
            f"The current read during rests adds up to {rest_ah:.3g} Ah, which is not counted."
            + advice * (not settings.interval_means)
        )
    loaded = steps[(steps.direction != 0) & (steps.gap_s > 0)]
    if len(loaded):
        yield (
            f"No charge is counted in the gaps of {counted(len(loaded), 'step')}, the first of "
            f"which is step {loaded.step.iloc[0]:.0f}; see gap_s."
        )
    if settings.follow_cycle_column and (crowded := _crowded(cycles)):
        yield f"{crowded.capitalize()}. They are added up; --count-by current separates them."


def _stated_kind(session: Session | None) -> str | None:
    if session and session.has_text("cell.toml"):
        with suppress(tomllib.TOMLDecodeError):
            return str(tomllib.loads(session.text("cell.toml")).get("kind", "")) or None
    return None


def _apparent_kind(steps: pd.DataFrame) -> str:
    """A capacitor's voltage falls far, and in a straight line."""
    out = steps[steps.discharge_ah > steps.discharge_ah.max() / 2]
    top_v = out.start_v + (out.esr_ohm * steps.end_current_a.diff()[out.index]).fillna(0)
    fall_v, mean_v = top_v - out.end_v, out.discharge_wh / out.discharge_ah
    is_straight = (mean_v - (top_v + out.end_v) / 2).abs() < _STRAIGHT * fall_v
    is_deep = fall_v > _CAPACITOR_FALL * top_v
    return "supercapacitor" if (is_straight & is_deep).mean() > 0.5 else "battery"


def _described(steps: pd.DataFrame, cycles: pd.DataFrame, events: Sequence[Event]) -> pd.DataFrame:
    """With each step's cycle, and what a run's events say of it."""
    said: dict[float, dict[str, Any]] = defaultdict(dict)
    for event in events:
        if event["kind"] == "step":
            said[event["step"]] |= {"instruction": event["message"], "label": event.get("label")}
            said[event["step"]].setdefault("start_s", event["time_s"])
        elif event["kind"] == "step_end":
            said[event["step"]]["ended_on"] = event.get("reason")
    # A step shorter than a sample has no row yet.
    if unseen := sorted(said.keys() - set(steps.step)):
        added = pd.DataFrame({"step": unseen, "start_s": [said[n].get("start_s") for n in unseen]})
        steps = pd.concat([steps, added.astype(float)]).sort_values("step", kind="stable")
    middles_s = (steps.start_s + steps.duration_s.fillna(0) / 2).to_numpy()
    places = np.maximum(np.searchsorted(cycles.start_s, middles_s, "right") - 1, 0)
    texts = {
        name: [str(said.get(number, {}).get(name) or "") for number in steps.step]
        for name in ("label", "instruction", "ended_on")
    }
    steps = steps.assign(
        step=steps.step.astype(int),
        cycle=cycles.cycle.to_numpy(int)[places] if len(cycles) else 1,
        kind=steps.direction.map(_KINDS).fillna("no samples"),
        **texts,
    )
    return _ordered(steps.drop(columns="direction"), _FIRST_STEP_COLUMNS)


def _completed(cycles: pd.DataFrame, steps: pd.DataFrame, offset_a: float) -> pd.DataFrame:
    """With the columns that need the whole table, the steps or the user's options."""
    pulses = _is_pulse_loop(cycles)
    cycles = cycles.assign(
        coulombic_efficiency=cycles.coulombic_efficiency.mask(pulses),
        energy_efficiency=cycles.energy_efficiency.mask(pulses),
    )
    complete = (cycles.complete == 1) & ~pulses
    began_part_way = (cycles.discharged_first == 1) & cycles.coulombic_efficiency.isna()
    whole_ah = cycles.discharge_ah[complete & ~began_part_way]
    hours_per_ah = (
        cycles.charge_s / cycles.charge_ah + cycles.discharge_s / cycles.discharge_ah
    ) / 3600
    share = offset_a * hours_per_ah
    labelled = steps[steps.label != ""].sort_values("discharge_ah", ascending=False, kind="stable")
    labels = labelled.drop_duplicates("cycle").set_index("cycle").label
    cycles = cycles.assign(
        cycle=cycles.cycle.astype(int),
        label=[labels.get(int(number), "") for number in cycles.cycle],
        complete=complete,
        retention=whole_ah / whole_ah.iloc[0] if len(whole_ah) else math.nan,
        coulombic_efficiency_uncertainty=cycles.coulombic_efficiency * share,
        energy_efficiency_uncertainty=cycles.energy_efficiency * share,
        discharge_current_a=cycles.discharge_ah * 3600 / cycles.discharge_s.replace(0, math.nan),
    )
    return _ordered(cycles.drop(columns=["half_cycles", "discharged_first"]), _FIRST_CYCLE_COLUMNS)


def _is_pulse_loop(cycles: pd.DataFrame) -> "pd.Series[bool]":
    """Unequal halves that a timer ends, and so repeats, never bring the cell back to its start."""
    times_s, amounts_ah = cycles[["charge_s", "discharge_s"]], cycles[["charge_ah", "discharge_ah"]]
    is_unequal = amounts_ah.min(axis=1) < UNEQUAL * amounts_ah.max(axis=1)
    repeats = (times_s.diff().abs() < SAME_TIME * times_s).all(axis=1)
    in_loop = is_unequal & (repeats | repeats.shift(-1, fill_value=False))
    # The loop's first and last pass may be joined to other steps, or cut short.
    return is_unequal & (in_loop.rolling(3, min_periods=1, center=True).max() > 0)


def _ordered(table: pd.DataFrame, first: Sequence[str]) -> pd.DataFrame:
    return table[list(dict.fromkeys([*first, *table.columns]))].reset_index(drop=True)
