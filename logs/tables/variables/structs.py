"""Nested variables as tables: each struct, matrix or set of vectors of one length is one."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from logs import size_limits as limits
from logs.tables.frames import frame_table
from logs.tables.table import Table, table_of_arrays
from logs.values.names import meanings

_SIGNALS = {"voltage", "current", "temperature"}


def variable_tables(variables: Mapping[str, Any], container: str) -> list[Table]:
    tables = islice(_tables(variables, ""), limits.TABLES)
    return [replace(table, container=container) for table in tables]


def _tables(value: Any, name: str) -> Iterator[Table]:
    if hasattr(value, "columns"):  # A DataFrame; pandas is slow to import.
        yield replace(frame_table(value, ""), sheet=name)
    elif isinstance(value, Mapping):
        yield from _struct_tables(_with_signals_gathered(value), name)
    elif isinstance(value, list) and value:
        if all(map(_is_one_sample, value)):
            fields = {field: np.array([item.get(field) for item in value]) for field in value[0]}
            yield table_of_arrays(fields, "", name)
        else:
            for number, item in enumerate(value, 1):
                yield from _tables(item, f"{name}({number})")
    elif 0 < len(columns := _columns(value)) <= limits.COLUMNS:
        yield table_of_arrays({str(n): column for n, column in enumerate(columns, 1)}, "", name)


def _struct_tables(fields: Mapping[str, Any], name: str) -> Iterator[Table]:
    by_length: dict[int, dict[str, Any]] = defaultdict(dict)
    for field, value in fields.items():
        if _is_vector(value):
            by_length[len(value)][field] = value
    scalars = [(field, str(value)) for field, value in fields.items() if np.isscalar(value)]
    for length, vectors in sorted(by_length.items(), reverse=True):
        table = replace(table_of_arrays(vectors, "", name or "workspace"), preamble=scalars)
        others = [f for size, group in by_length.items() if size != length for f in group]
        if others:
            table.warnings.append(
                f"Left out as not having {length:,} values: {', '.join(others[:10])}."
            )
        yield table
    for field, value in fields.items():
        yield from _tables(value, f"{name}.{field}" if name else field)


def _with_signals_gathered(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """Merge signals that were saved separately from each other, their names or their time."""
    headers, columns = fields.get("colheaders", ()), _columns(fields.get("data"))
    if _is_vector(headers) and len(headers) == len(columns):  # From importdata.
        return dict(zip(map(str, headers), columns, strict=True))
    own = {field: value for field, value in fields.items() if _is_vector(value)}
    if any("voltage" in meanings(field) for field in own):
        return fields
    parts = {field: part for field, value in fields.items() if (part := _signals(field, value))}
    gathered = dict(own)
    for part in parts.values():
        for field, vector in part.items():
            # Two time bases or two voltages are two recordings.
            if not np.array_equal(gathered.setdefault(field, vector), vector):
                return fields
    return {field: value for field, value in fields.items() if field not in parts} | gathered


def _signals(name: str, value: Any) -> dict[str, Any]:
    """The vectors of one variable that is no recording by itself."""
    if len(columns := _columns(value)) == 2 and meanings(name).keys() & _SIGNALS:
        return {"time": columns[0], name: columns[1]} if (np.diff(columns[0]) >= 0).all() else {}
    if not isinstance(value, Mapping):
        return {}
    if "signals" in value and _is_vector(value.get("time")):  # Simulink's structure with time.
        signals = value["signals"] if isinstance(value["signals"], list) else [value["signals"]]
        vectors = {
            _label(signal, name if len(signals) == 1 else f"{name}({number})"): signal["values"]
            for number, signal in enumerate(signals, 1)
            if isinstance(signal, Mapping) and _is_vector(signal.get("values"))
        }
        return {"time": value["time"], **vectors} if len(vectors) == len(signals) else {}
    roles = {role for field in value for role in meanings(field)}
    is_timeless = roles & _SIGNALS and "time" not in roles and all(map(_is_vector, value.values()))
    return dict(value) if is_timeless else {}


def _label(signal: Mapping[str, Any], otherwise: str) -> str:
    label = signal.get("label")
    return label if isinstance(label, str) and label else otherwise


def _columns(value: Any) -> Any:
    """Those of a matrix of numbers, which are its longer side; none of anything else."""
    if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind not in "iuf":
        return ()
    return value.T if value.shape[0] >= value.shape[1] else value


def _is_one_sample(item: Any) -> bool:
    return isinstance(item, Mapping) and all(map(np.isscalar, item.values()))


def _is_vector(value: Any) -> bool:
    if not isinstance(value, np.ndarray) or value.ndim != 1 or len(value) < 2:
        return False
    return value.dtype.kind in "biufUM" or (value.dtype.kind == "O" and isinstance(value[0], str))
