"""HDF5 files, in which MATLAB's version 7.3 is kept too."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from logs import size_limits as limits
from logs.tables.binaries import extra_module
from logs.tables.table import Table
from logs.tables.variables.pandas_store import as_text, stored_table
from logs.tables.variables.structs import variable_tables

_DEEPEST_GROUP = 8


def hdf5_tables(path: Path, container: str) -> list[Table]:
    h5py = extra_module("h5py", container)
    with path.open("rb") as stream, h5py.File(stream) as file:
        datasets: dict[str, Any] = {}
        frames: dict[str, Any] = {}

        def collect(name: str, item: Any) -> None:
            if not isinstance(item, h5py.Dataset):
                if _attribute(item, "pandas_type") in ("frame", "frame_table"):
                    frames[name] = item
            # Visiting follows no link, but a dataset too can keep its values in another file.
            elif not (item.external or item.is_virtual) and name.count("/") < _DEEPEST_GROUP:
                datasets[name] = item

        file.visititems(collect)
        limits.check_unpacked(sum(dataset.nbytes for dataset in datasets.values()), path)
        tables = []
        for name, group in frames.items():
            parts = [key for key in datasets if key.startswith(f"{name}/")]
            if parts:
                own = {key.removeprefix(f"{name}/"): datasets.pop(key) for key in parts}
                tables.append(stored_table(name, group.attrs, own))
        return tables + variable_tables(_nested(datasets), container)


def holds_objects(path: Path) -> bool:
    with path.open("rb") as stream, extra_module("h5py", "HDF5").File(stream) as file:
        return "#subsystem#" in file


def _nested(datasets: dict[str, Any]) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for name, dataset in datasets.items():
        if name[0] != "#" and _is_data(dataset):
            *groups, field = name.split("/")
            parent = variables
            for group in groups:
                parent = parent.setdefault(group, {})
            values = np.squeeze(dataset[()])[()]
            parent[_label(field, dataset)] = (
                {key: values[key] for key in values.dtype.names} if values.dtype.names else values
            )
    return variables


def _is_data(dataset: Any) -> bool:
    """MATLAB also stores texts, objects and the size of an empty array as numbers."""
    kind = _attribute(dataset, "MATLAB_class")
    is_numeric = re.fullmatch(r"|double|single|u?int\d+", kind)
    is_empty = not dataset.size or "MATLAB_empty" in dataset.attrs
    return bool(is_numeric and not is_empty and dataset.dtype.kind in "iufV")


def _label(name: str, dataset: Any) -> str:
    unit = _attribute(dataset, "units") or _attribute(dataset, "unit")
    return f"{name} [{unit}]" if unit else name


def _attribute(dataset: Any, name: str) -> str:
    return as_text(dataset.attrs.get(name, ""))
