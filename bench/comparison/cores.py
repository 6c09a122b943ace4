"""Spreads compiled work, which runs without the GIL, over the processor's cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """`map` with a thread for each core. No thread outlives the call, even after Ctrl-C."""
    threads = min(usable_cores(), len(items))
    if threads < 2:
        return [*map(function, items)]
    with ThreadPoolExecutor(threads, thread_name_prefix="estimators") as pool:
        return [*pool.map(function, items)]
