"""MATLAB files of every version."""

import re
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

from logs import size_limits as limits
from logs.tables.headers import count_signals
from logs.tables.table import Table
from logs.tables.variables.hdf5 import hdf5_tables, holds_objects
from logs.tables.variables.matlab_objects import variables_with_objects
from logs.tables.variables.nasa import ageing_tables
from logs.tables.variables.structs import variable_tables

_HEADER_BYTES = 128
_COMPRESSED = 15
# Version 4 has no signature: a matrix of numbers, its size, "real", and its name.
_VERSION_4 = re.compile(rb"(?s)[\0\x0a\x14\x1e]\0{3}.{8}\0{4}[\x02-\x40]\0{3}[A-Za-z]\w*\0")


def is_matlab(start: bytes) -> bool:
    is_version_5 = start.startswith(b"MATLAB ") and start[126:128] in (b"IM", b"MI")
    return is_version_5 or _is_version_7_3(start) or bool(_VERSION_4.match(start))


def _is_version_7_3(start: bytes) -> bool:
    return start.startswith(b"MATLAB 7.3") or start[124:128] == b"\0\2IM"


def matlab_tables(path: Path, start: bytes) -> list[Table]:
    if _is_version_7_3(start):
        container = "MATLAB 7.3"
        tables, has_objects = hdf5_tables(path, container), holds_objects(path)
    else:
        container, variables = "MATLAB", _variables(path)
        has_objects = "__function_workspace__" in variables  # Where MATLAB keeps them.
        variables = {name: value for name, value in variables.items() if name[:2] != "__"}
        tables = [*ageing_tables(variables), *variable_tables(variables, container)]
    # Plain variables that hold all three signals need no objects, nor the extra that reads them.
    signals = max((count_signals(table.names) for table in tables), default=0)
    if not has_objects or signals >= 3:
        return tables
    try:
        return variable_tables(variables_with_objects(path), container)
    except Exception:  # The decoder can raise anything on a class that it does not know.
        if signals == 2:
            return tables
        raise


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    _refuse_vast_variables(path)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        return dict(loadmat(file, simplify_cells=True))


def _refuse_vast_variables(path: Path) -> None:
    """A packed variable begins with its unpacked size."""
    total = 0
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order = "<" if header.endswith(b"IM") else ">"
        while header.startswith(b"MATLAB") and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            following = file.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            total += size
            file.seek(following)
    limits.check_unpacked(total, path)
