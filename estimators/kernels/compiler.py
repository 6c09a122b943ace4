"""How kernels are compiled, and the types they are written in."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from estimators.kernels import pipeline

Floats = NDArray[np.float64]
# One element of a structured array: named fields, passed by pointer. Arrays of them are Records.
Record = Any
Records = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_stamps: dict[str, str] = {}


def helper(function: _Function) -> _Function:
    """Mark a function that kernels may call, with positional arguments."""
    _stamp(function)
    pipeline.register_helper(function, inline=False)
    return function


def inlined(function: _Function) -> _Function:
    """Mark a helper so small and hot that a call would cost more than its body."""
    _stamp(function)
    pipeline.register_helper(function, inline=True)
    return function


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and run without the GIL."""
    compiled = njit(nogil=True, pipeline_class=pipeline.KernelCompiler, **pipeline.OPTIONS)(
        function
    )
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable folder: compile in every process instead
        return cast(_Function, compiled)
    # numba watches the kernel's own file only, and would keep running an outdated helper.
    compiled._cache._cache_file._source_stamp = _stamp(function)
    return cast(_Function, compiled)


def awaits_compiling(function: Any) -> bool:
    """Whether this kernel has a cache on disk, with no code in it for the present source."""
    cache = function._cache
    return hasattr(cache, "_cache_file") and not cache._cache_file._load_index()


def _stamp(function: Callable[..., Any]) -> str:
    """A digest of the function's source file, the files whose helpers it imports, and ours."""
    module = function.__module__
    if module not in _stamps:
        imported = {
            value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            for value in function.__globals__.values()
        }
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        digest.update(Path(pipeline.__file__).read_bytes())
        for name in sorted(imported & _stamps.keys()):
            digest.update(_stamps[name].encode())
        _stamps[module] = digest.hexdigest()
    return _stamps[module]


def new_record(dtype: np.dtype[Any], **fields: float) -> Records:
    """An array of one record, zero except for the given fields."""
    record = np.zeros(1, dtype)
    for name, value in fields.items():
        record[name] = value
    return record


def floats(*names: str) -> list[tuple[str, str]]:
    """Fields of float64 for a structured dtype."""
    return [(name, "f8") for name in names]
