"""Writes TOML that people can read."""

import textwrap
from collections.abc import Mapping
from typing import Any

import tomlkit

_WIDTH = 96
_SHORT_LIST = 4


def toml_text(table: Mapping[str, Any], comment: str = "") -> str:
    """Numbers keep every digit, so the file reads back exactly."""
    printable = "".join(each if each.isprintable() or each == "\n" else " " for each in comment)
    heading = "".join(f"# {line}".rstrip() + "\n" for line in printable.splitlines())
    return heading + tomlkit.dumps(_wrapped(table))


def _wrapped(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _wrapped(item) for key, item in value.items() if item is not None}
    if not isinstance(value, list | tuple):
        return value
    if len(value) > _SHORT_LIST and all(isinstance(item, float) for item in value):
        rows = textwrap.wrap(
            ", ".join(map(repr, map(float, value))), _WIDTH, break_on_hyphens=False
        )
        return tomlkit.array("[\n" + "".join(f"    {row}\n" for row in rows) + "]")
    return [_wrapped(item) for item in value]
