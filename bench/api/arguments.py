"""Tells whether an argument is of a type that its annotation allows."""

import os
from collections.abc import Iterable, Mapping
from io import IOBase
from numbers import Integral, Real
from pathlib import Path
from types import UnionType
from typing import Any, ForwardRef, Literal, Union, get_args, get_origin

# What stands for each in a script.
_ALIKE: dict[Any, Any] = {bool: Integral, int: Integral, float: Real, Path: os.PathLike}


def fits(value: object, annotation: Any) -> bool:
    """An iterator is used up, so give a list. Any collection passes for a sequence."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if annotation is Any:
        return True
    if origin in (Union, UnionType):
        return any(fits(value, each) for each in inner)
    if origin is Literal:
        return isinstance(value, str)  # The workflow says which it may be.
    if isinstance(annotation, ForwardRef):  # pandas is imported only when it is needed.
        name = annotation.__forward_arg__.rpartition(".")[2]
        return any(kind.__name__ == name for kind in type(value).__mro__)
    if origin is Mapping:
        return isinstance(value, Mapping) and all(fits(x, inner[1]) for x in value.values())
    if isinstance(origin, type) and issubclass(origin, Iterable):
        return _is_collection(value) and all(fits(x, inner[0]) for x in value)  # type: ignore[attr-defined]
    kind = origin or annotation
    if getattr(kind, "_is_protocol", False) and kind is not os.PathLike:
        members = (name for name in vars(kind) if not name.startswith("_"))
        return not isinstance(value, type) and all(hasattr(value, name) for name in members)
    if isinstance(value, bool) and kind in (int, float):
        return False
    return isinstance(value, _ALIKE.get(kind, kind))


def _is_collection(value: object) -> bool:
    is_single = isinstance(value, str | bytes | Mapping | IOBase) or getattr(value, "ndim", 1) != 1
    return isinstance(value, Iterable) and not is_single
