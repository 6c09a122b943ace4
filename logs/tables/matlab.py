"""MATLAB files: each struct, matrix or set of loose vectors of one length is a table."""

import struct
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from logs import limits
from logs.errors import RecordingError
from logs.tables.table import Table, table_of_arrays

_HEADER_BYTES = 128
_COMPRESSED = 15


def matlab_tables(path: Path) -> list[Table]:
    from scipy.io import loadmat

    _refuse_vast_variables(path)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        variables = loadmat(file, simplify_cells=True)
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    tables = list(islice(_tables(variables, ""), limits.TABLES))
    if not tables:
        raise RecordingError(
            "it holds no vectors of numbers. Only MATLAB can open a table or timetable object: "
            "save it with writetable, or as table2struct(T, 'ToScalar', true)."
        )
    return tables


def _refuse_vast_variables(path: Path) -> None:
    """A packed variable begins with its unpacked size."""
    total = 0
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            following = file.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            total += size
            file.seek(following)
    most = limits.most_unpacked_bytes(path.stat().st_size, ceiling=limits.IN_MEMORY_BYTES)
    if total > most:
        raise RecordingError(
            f"it unpacks to {total:,} bytes, past the limit of {most:,}. Save the data as CSV."
        )


def _tables(value: Any, name: str) -> Iterator[Table]:
    if isinstance(value, Mapping):
        yield from _struct_tables(value, name)
    elif isinstance(value, list) and value:
        if all(
            isinstance(item, Mapping) and all(map(np.isscalar, item.values())) for item in value
        ):
            fields = {field: np.array([item.get(field) for item in value]) for field in value[0]}
            yield table_of_arrays(fields, "MATLAB", name)  # One struct a sample.
        else:
            for number, item in enumerate(value, 1):
                yield from _tables(item, f"{name}({number})")
    elif isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "iuf":
        columns = value.T if value.shape[0] >= value.shape[1] else value
        if 0 < len(columns) <= limits.COLUMNS:
            yield table_of_arrays({str(n): c for n, c in enumerate(columns, 1)}, "MATLAB", name)


def _struct_tables(fields: Mapping[str, Any], name: str) -> Iterator[Table]:
    by_length: dict[int, dict[str, Any]] = defaultdict(dict)
    for field, value in fields.items():
        if _is_vector(value):
            by_length[len(value)][field] = value
    for length, vectors in sorted(by_length.items(), reverse=True):
        table = table_of_arrays(vectors, "MATLAB", name or "workspace")
        others = [f for size, group in by_length.items() if size != length for f in group]
        if others:
            table.warnings.append(
                f"Left out as not having {length:,} values: {', '.join(others[:10])}."
            )
        yield table
    for field, value in fields.items():
        yield from _tables(value, f"{name}.{field}" if name else field)


def _is_vector(value: Any) -> bool:
    if not isinstance(value, np.ndarray) or value.ndim != 1 or len(value) < 2:
        return False
    return value.dtype.kind in "biufU" or (value.dtype.kind == "O" and isinstance(value[0], str))
