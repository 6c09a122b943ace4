"""Reads the recordings of a fit into columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeGuard

import numpy as np
import pandas as pd

from bench.comparison.stored_options import simulated_cell
from bench.config.recording_sources import (
    ReadSource,
    RecordingSources,
    load_one_of_many,
    named_recordings,
)
from estimators.fitting.preprocessing import condensed
from estimators.fitting.traces import OPTIONAL_COLUMNS, REQUIRED_COLUMNS
from estimators.kernels.compiler import Floats
from logs import Recording, Session

MAX_ROWS = 1_500_000  # Longer recordings keep every sample only just after a step.


@dataclass
class Loaded:
    """Sample columns by the recording's name, with what the readers assumed or repaired."""

    columns: dict[str, dict[str, Floats]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    simulated: list[str] = field(default_factory=list)
    """The names of those that a simulated bench made."""
    generic_ocv: bool = False
    """Whether such a bench's cell had a generic OCV curve."""
    sessions: list[Session] = field(default_factory=list)
    two_ammeters: bool = False
    """Whether a bench with no DAQ measured charge and discharge with different units."""


def load(recordings: RecordingSources, read: ReadSource) -> Loaded:
    """Frames by name, with the columns that `bench.read` gives, are taken as they are."""
    loaded = Loaded()
    for label, source in named_recordings(recordings).items():
        if isinstance(recordings, Mapping) and read is None and _is_plain(source):
            present = [name for name in (*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS) if name in source]
            loaded.columns[label] = {name: np.array(source[name], dtype=float) for name in present}
            loaded.simulated += [label] * ("true_charge_fraction" in source)
            continue
        notes: list[str] = []
        recording = load_one_of_many(source, read)
        loaded.columns[label] = _columns(recording, notes)
        if recording.is_simulated:
            loaded.simulated.append(label)
        if recording.is_simulated and (session := recording.session):
            loaded.generic_ocv |= simulated_cell(session).model_named().generic_ocv
        if recording.session:
            loaded.sessions.append(recording.session)
            instruments = recording.session.manifest.get("instruments", {})
            own_meters = "own meters" in instruments.get("daq", "")
            loaded.two_ammeters |= own_meters and {"supply", "load"} <= instruments.keys()
        loaded.notes += [f"{label}: {note}" for note in notes]
    return loaded


def _is_plain(source: object) -> TypeGuard[pd.DataFrame]:
    return isinstance(source, pd.DataFrame) and all(
        name in source and source[name].dtype.kind in "fiu" for name in REQUIRED_COLUMNS
    )


def _columns(recording: Recording, notes: list[str]) -> dict[str, Floats]:
    notes += recording.warnings
    names = [name for name in (*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS) if name in recording.columns]
    rows = sum(len(block["time_s"]) for block in recording.blocks())
    stride = -(-rows // MAX_ROWS)
    if stride > 1:
        notes.append(
            f"Of its {rows:,} samples, one in {stride} is used where the current is steady."
        )
    blocks = [condensed({name: b[name] for name in names}, stride) for b in recording.blocks()]
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in names}
    until_s = recording.metadata.get("current_valid_until_s")
    if until_s is None:
        return columns
    return {name: values[columns["time_s"] <= until_s] for name, values in columns.items()}
