"""MATLAB files with objects: `table`, `timetable`, `datetime` and `duration`, decoded by mat-io."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from logs.tables.binaries import extra_module
from logs.values.labels import with_unit


def variables_with_objects(path: Path) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        matio = extra_module("matio", "MATLAB table", package="mat-io")
        variables = matio.load_from_mat(str(path), add_table_attrs=True)
    return _fields({name: value for name, value in variables.items() if name[:2] != "__"})


def _fields(given: dict[str, Any]) -> dict[str, Any]:
    fields = {}
    for name, value in given.items():
        if isinstance(value, np.ndarray) and value.dtype.kind == "m":
            name, value = f"{name} [s]", value / np.timedelta64(1, "s")
        fields[name] = _simplified(value)
    return fields


def _simplified(value: Any) -> Any:
    """In the shapes that SciPy's `simplify_cells` gives. A table stays a DataFrame."""
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        units = value.attrs.get("VariableUnits") or value.attrs.get("varUnits") or ()
        value.attrs.clear()  # pandas would copy them with each column.
        if len(units) == len(value.columns):
            value.columns = list(map(with_unit, value.columns, units))
    if not isinstance(value, np.ndarray):
        return value
    if names := value.dtype.names:
        items = [_fields({name: item[name] for name in names}) for item in value.ravel()]
    elif value.dtype.kind == "O":
        items = [_simplified(item) for item in value.ravel()]
    else:
        values = np.squeeze(value.astype(object) if value.dtype.kind == "T" else value)
        return values[()]
    if len(items) == 1:
        return items[0]
    return np.array(items, object) if all(isinstance(item, str) for item in items) else items
