"""A DataFrame that pandas saved with `to_hdf`, in its fixed or its table format.

pandas' own reader unpickles names and texts, which can run code. Here they are only scanned.
"""

import pickletools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from logs.tables.frames import frame_table
from logs.tables.table import Table
from logs.wording import listed

# Names, and their values with a row for each sample; None if those cannot be read.
_Block = tuple[list[Any], Any]
_LITERALS = ("UNICODE", "STRING", "INT", "INT1", "INT2", "FLOAT", "NONE", "UNICODE8")


def stored_table(name: str, attributes: Any, datasets: Mapping[str, Any]) -> Table:
    import pandas as pd

    is_table = "table" in datasets
    index, blocks = (_table_format if is_table else _fixed_format)(attributes, datasets)
    columns: dict[Any, Any] = {}
    unread = []
    for names, values in blocks:
        if values is None:
            unread += names
        else:
            columns.update(zip(names, values.reshape(-1, len(names)).T, strict=True))
    order = _literals(attributes["non_index_axes"])[1:] if is_table else _names(datasets, "axis0")
    frame = pd.DataFrame({name: columns[name] for name in order if name in columns})
    frame.index = pd.MultiIndex.from_arrays([v for _, v in index], names=[n for n, _ in index])
    table = replace(frame_table(frame, "pandas HDF5"), sheet=name)
    table.warnings.extend([f"Could not read {listed(unread)}."] * bool(unread))
    return table


def _fixed_format(attributes: Any, datasets: Mapping[str, Any]) -> tuple[list[Any], list[_Block]]:
    index = list(_levels(datasets, "axis1"))
    blocks: list[_Block] = []
    for number in range(attributes["nblocks"]):
        names, dataset = _names(datasets, f"block{number}_items"), datasets[f"block{number}_values"]
        if dataset.dtype.kind == "O":
            pickled = dataset[0].tobytes()
            cells = np.array(_literals(pickled, last_list=True), object)
            blocks.append((names, cells if len(cells) == len(names) * len(index[0][1]) else None))
        else:
            blocks.append((names, _typed(dataset[()], dataset.attrs.get("value_type", b""))))
    return index, blocks


def _levels(datasets: Mapping[str, Any], axis: str) -> Iterator[tuple[str | None, Any]]:
    """The name and values of each level of an index."""
    for key, dataset in datasets.items():
        if key == axis or key.startswith(f"{axis}_level"):
            name = dataset.attrs.get("name", b"N.")  # None, pickled.
            values = _typed(dataset[()], dataset.attrs["kind"])
            rows = slice(None) if key == axis else datasets[key.replace("level", "label")][()]
            yield None if name == b"N." else as_text(name), values[rows]


def _names(datasets: Mapping[str, Any], axis: str) -> list[Any]:
    levels = [values.tolist() for _, values in _levels(datasets, axis)]
    return levels[0] if len(levels) == 1 else list(zip(*levels, strict=True))


def _table_format(attributes: Any, datasets: Mapping[str, Any]) -> tuple[list[Any], list[_Block]]:
    rows, about = datasets["table"][()], datasets["table"].attrs
    info = _literals(attributes["info"])
    name = info[info.index("index_name") + 1] if "index_name" in info else None
    blocks: list[_Block] = []
    for field in _literals(attributes["values_cols"]):
        values = _typed(rows[field], about[f"{field}_dtype"])
        if (categories := datasets.get(f"meta/{field}/meta/table")) is not None:
            values = np.array([*_typed(categories["values"], b""), None], object)[values]
        blocks.append((_literals(about[f"{field}_kind"]), values))
    return [(name, _typed(rows["index"], about["index_kind"]))], blocks


def _typed(values: Any, kind: Any) -> Any:
    """Times are stored as integers; older files do not say that they count nanoseconds."""
    if values.dtype.kind == "S":
        return np.char.decode(values, errors="replace")
    base, _, unit = as_text(kind).partition("[")
    if base in ("datetime64", "timedelta64"):
        return values.astype(f"{base}[{unit.split(',')[0].rstrip(']') or 'ns'}]")
    return values


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _literals(pickled: bytes, *, last_list: bool = False) -> list[Any]:
    """The texts and numbers in a pickle, in their order."""
    found: list[Any] = []
    memo: dict[Any, Any] = {}
    latest = None
    for code, argument, _ in pickletools.genops(pickled):
        if code.name == "MEMOIZE" or code.name.endswith("PUT"):
            memo[len(memo) if argument is None else argument] = latest
        elif code.name.endswith(("GET", *_LITERALS)):
            found.append(latest := memo.get(argument) if code.name.endswith("GET") else argument)
        elif last_list and code.name == "EMPTY_LIST":
            found.clear()
    return found
