"""Writes TOML that people can read."""

import os
import textwrap
from collections.abc import Mapping
from typing import Any

import tomlkit
from pydantic import BaseModel

from bench.errors import InputError

_WIDTH = 96
_SHORT_LIST = 4


def toml_text(table: Mapping[str, Any], comment: str = "") -> str:
    """Numbers keep every digit, so the file reads back exactly."""
    printable = "".join(each if each.isprintable() or each == "\n" else " " for each in comment)
    heading = "".join(f"# {line}".rstrip() + "\n" for line in printable.splitlines())
    return heading + tomlkit.dumps(_wrapped(plain(table)))


def plain(value: Any, key: str = "") -> Any:
    """A table from a script, with only what a TOML file can hold. None is a key left out."""
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): plain(item, str(k)) for k, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item, key) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | int | float):
        return value
    raise InputError(f"{key} cannot be {value!r:.60}. Give a number, a text, a list or a table.")


def _wrapped(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _wrapped(item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    if len(value) > _SHORT_LIST and all(isinstance(item, float) for item in value):
        rows = textwrap.wrap(
            ", ".join(map(repr, map(float, value))), _WIDTH, break_on_hyphens=False
        )
        return tomlkit.array("[\n" + "".join(f"    {row}\n" for row in rows) + "]")
    return [_wrapped(item) for item in value]
