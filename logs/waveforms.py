"""A table of time against current or power, to drive a cell with."""

import os
from pathlib import Path
from typing import Literal

import numpy as np

from logs import size_limits as limits
from logs.blocks import Floats
from logs.errors import RecordingError
from logs.recordings.column_roles import choose_columns, columns_found
from logs.recordings.loader import Loaded, load
from logs.recordings.options import ReadOptions
from logs.recordings.reader import first_batch, naming_file
from logs.recordings.scales import in_own_unit
from logs.recordings.sheets import choose_tables
from logs.recordings.time_axis.seconds import seconds_of
from logs.tables.formats import Source, checked_path, open_tables
from logs.tables.unit_columns import with_units_in_names
from logs.values.names import TIME_ROLES, meanings

Quantity = Literal["current", "power"]

_HEADER = 'Head the columns "Time / s" and "Current / A" or "Power / W"; positive charges.'
_MOST_BYTES = 100 * limits.WAVEFORM_ROWS


def read_waveform(path: Source) -> tuple[Floats, Floats, Quantity]:
    """Seconds, amperes or watts, and which of the two. A name without a unit means SI.

    It goes to hardware, so nothing is repaired: any row that cannot be read is refused.
    """
    with naming_file(checked_path(path)):
        if isinstance(path, str | os.PathLike) and Path(path).stat().st_size > _MOST_BYTES:
            raise RecordingError(_too_long())
        try:
            loaded = _load(path)
            role = next(role for role in TIME_ROLES if role in loaded.columns)
            seconds = seconds_of(loaded.columns[role], None, [])
        except RecordingError as error:
            raise RecordingError(_without_options(str(error))) from error
        if loaded.losses:
            raise RecordingError(f"a waveform must be complete. {loaded.losses[0]} Fix the file.")
        if len(loaded.rows) > limits.WAVEFORM_ROWS:
            raise RecordingError(_too_long())
        time_s = np.concatenate([*seconds.values])
        if len(backward := np.flatnonzero(np.diff(time_s) < 0)):
            place = loaded.places.one(loaded.rows.at(int(backward[0]) + 1))
            raise RecordingError(f"time runs backwards at {place}. Put the rows in order.")
    quantity: Quantity = "current" if "current" in loaded.columns else "power"
    if seconds.is_calendar:
        time_s = np.round(time_s - time_s[0], 6)
    return time_s, np.concatenate([*in_own_unit(loaded.columns[quantity])]), quantity


def _load(path: Source) -> Loaded:
    with open_tables(path) as found:
        table = with_units_in_names(choose_tables(found, ReadOptions())[0])
        first = first_batch(table)
        roles = (*TIME_ROLES, "current", "power")
        picks = choose_columns(table, first, ReadOptions(), [], roles=roles)
        signal = picks.get("current") or picks.get("power")
        if signal is None or not picks.keys() & TIME_ROLES:
            raise RecordingError(
                f"found no time with a current or power. {columns_found(table)} {_HEADER}"
            )
        if "discharg" in signal.label.lower() or "current_out" in meanings(signal.label):
            raise RecordingError(f"a discharge or load column has an ambiguous sign. {_HEADER}")
        loaded = load([table], picks, first, None)
    loaded.losses += table.warnings
    return loaded


def _without_options(message: str) -> str:
    """The options for recordings do not apply to a waveform, so the fix is in the file."""
    sentences = message.split(". ")
    kept = [sentence.rstrip(".") for sentence in sentences if " --" not in sentence]
    if len(kept) == len(sentences):
        return message
    return f"{'. '.join(kept)}. Keep one table, with plain numbers like 1234.5. {_HEADER}"


def _too_long() -> str:
    return f"it is longer than the limit of {limits.WAVEFORM_ROWS:,} rows. Resample or split it."
