"""NASA Ames' battery ageing files, in which each charge and discharge is a struct of its own."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from logs.tables.table import Table, table_of_arrays
from logs.wording import counted

_LABELS = {
    "Time": "Test Time [s]",
    "Voltage_measured": "Voltage [V]",
    "Current_measured": "Current [A]",
    "Temperature_measured": "Temperature [degC]",
}


def ageing_tables(variables: Mapping[str, Any]) -> Iterator[Table]:
    """Each cell's steps as one table, on the clock that their starting times give."""
    for name, value in variables.items():
        steps = value.get("cycle") if isinstance(value, Mapping) else None
        if isinstance(steps, list) and any(map(_is_logged, steps)):
            yield _joined(steps, name)


def _joined(steps: list[Any], name: str) -> Table:
    parts, end_s, first_s = [], 0.0, None
    for number, step in enumerate(steps, 1):
        if _is_logged(step):
            part = {new: np.atleast_1d(step["data"][old]).real for old, new in _LABELS.items()}
            started_s = _seconds(step["time"])
            first_s = started_s if first_s is None else first_s
            time_s = part["Test Time [s]"] = part["Test Time [s]"] + max(started_s - first_s, end_s)
            end_s = float(np.nanmax(time_s))
            part["Step Count"] = np.full(len(time_s), number)
            ambient_c = step.get("ambient_temperature", np.nan)
            part["Ambient Temperature [degC]"] = np.full(len(time_s), ambient_c)
            parts.append(part)
    columns = {label: np.concatenate([part[label] for part in parts]) for label in parts[0]}
    table = replace(table_of_arrays(columns, "NASA MATLAB", name), joins_others=True)
    note = f"Joined {counted(len(parts), 'step')} by their starting times; --sheet picks one."
    if others := len(steps) - len(parts):
        note += f" Left out {others} without samples over time, such as impedance sweeps."
    table.warnings.append(note)
    return table


def _is_logged(step: Any) -> bool:
    if not (isinstance(step, Mapping) and isinstance(data := step.get("data"), Mapping)):
        return False
    sizes = {np.size(data.get(field, ())) for field in _LABELS}
    return len(sizes) == 1 and sizes != {0} and np.size(step.get("time", ())) == 6


def _seconds(date_vector: Any) -> float:
    year, month, day, hours, minutes, seconds = map(float, date_vector)
    days = datetime(int(year), int(month), int(day)).toordinal()
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
