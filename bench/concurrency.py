"""Threads, signals and tasks. The event loop gets its own thread, out of reach of signals."""

import asyncio
import ctypes
import gc
import os
import signal
import struct
import sys
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from instruments.clock import VirtualLoop

T = TypeVar("T")

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_SWITCH_INTERVAL_S = 0.001 if sys.platform == "win32" else 0.0002  # Windows rounds down to 1 ms.
_OBJECTS_A_COLLECTION = 700  # So few are searched in a fraction of a tick.
_TIME_SLICE_NS = 1_250_000  # Longer than a tick's work, and shorter than Linux's default.
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python and most C libraries lack this call.
_RESET_ON_FORK = 1


class Interruption:
    """Notes the first signal. Later ones change nothing, so none can cut a switch-off short."""

    def __init__(self) -> None:
        self.signal_name = ""

    def note(self, number: int, _frame: object) -> None:
        self.signal_name = self.signal_name or signal.Signals(number).name


@contextmanager
def noting_signals() -> Iterator[Interruption]:
    interruption = Interruption()
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for name in filter(lambda name: hasattr(signal, name), _ENDING_SIGNALS):
            number = getattr(signal, name)
            under_nohup = name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                earlier[number] = signal.signal(number, interruption.note)
    try:
        yield interruption
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def in_background(work: Callable[[], T], name: str) -> Future[T]:
    """Do `work` on a thread that never keeps the process from ending."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def do() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=do, name=name, daemon=True).start()
    return future


def run_to_end(coroutine: Coroutine[Any, Any, T], *, virtual: bool = False) -> T:
    """As `asyncio.run`, but also inside a notebook, whose own loop is already running."""

    def run() -> T:
        if not virtual:
            _ask_for_prompt_wake_ups()
        with asyncio.Runner(loop_factory=VirtualLoop if virtual else None) as runner:
            return runner.run(coroutine)

    future = in_background(run, "control")
    finished = threading.Event()
    future.add_done_callback(lambda _: finished.set())
    while not finished.wait(0.1):  # Windows runs signal handlers only between waits.
        pass
    return future.result()


def _ask_for_prompt_wake_ups() -> None:
    """From Linux 6.12, a thread with a shorter time slice takes the processor as soon as it wakes.

    Otherwise a tick may queue for many milliseconds behind the log's compression or the estimators.
    It needs no privilege, gives no larger share, and is not passed on to other threads.
    """
    if sys.platform == "linux" and sys.maxsize > 2**32:
        chosen_by_user = os.nice(0) or os.sched_getscheduler(0) != os.SCHED_OTHER
        if (number := _SCHED_SETATTR.get(os.uname().machine)) and not chosen_by_user:
            fields = 48, os.SCHED_OTHER, _RESET_ON_FORK, 0, 0, _TIME_SLICE_NS, 0, 0
            ctypes.CDLL(None).syscall(number, 0, struct.pack("IIQiIQQQ", *fields), 0)


@contextmanager
def responsive_interpreter() -> Iterator[None]:
    """Keep other threads and the garbage collector from holding up a control tick."""
    earlier_s, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()
        sys.setswitchinterval(earlier_s)


async def until_one_ends(*jobs: Coroutine[Any, Any, Any]) -> None:
    """The first to return or raise ends the others, which have all stopped when this returns."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in tasks:
        if task in done:
            task.result()
