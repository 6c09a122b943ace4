"""Runs cases in processes on this machine.

They are fresh interpreters. A multiprocessing pool would import the user's script again, which
may drive a bench, and would give up every case when one process dies.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from queue import SimpleQueue

import psutil

from bench.comparison.cores import usable_cores
from bench.workflows.batch.cases import Answer

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_EXIT_S = 30.0


def run_locally(
    cases: Mapping[str, str], *, workers: int | None, timeout_s: float
) -> Generator[tuple[str, Answer], None, None]:
    """Each case's key and answer, as they finish. Closing the generator ends the processes."""
    pool = [_Worker(timeout_s) for _ in range(min(workers or usable_cores(), len(cases)))]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in pool:
        idle.put(worker)

    def run(case_json: str) -> Answer:
        worker = idle.get_nowait()  # There are as many workers as threads.
        try:
            return worker.answer(case_json)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(pool), thread_name_prefix="batch")
    try:
        keys = {threads.submit(run, case_json): key for key, case_json in cases.items()}
        for future in as_completed(keys):
            yield keys.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in pool:
            worker.dismiss()
        threads.shutdown()
        for worker in pool:
            worker.reap()


class _Worker:
    """One process at a time, replaced when it dies or overruns."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._dismissed = False
        self._overran = False

    def answer(self, case_json: str) -> Answer:
        with self._lock:
            if self._dismissed:
                return {"error": "The batch was stopped."}
            process = self._process = self._process or _start()
        assert process.stdin is not None
        assert process.stdout is not None
        self._overran = False
        deadline = threading.Timer(self._timeout_s, self._give_up)
        deadline.start()
        try:
            process.stdin.write(case_json.encode() + b"\n")
            process.stdin.flush()
            answered: Answer | None = json.loads(process.stdout.readline())
        except (OSError, ValueError):
            answered = None
        finally:
            deadline.cancel()
            deadline.join()
        if answered is None or self._overran:
            self.reap()
        return answered or {"error": self._cause(process.returncode)}

    def dismiss(self) -> None:
        with self._lock:
            self._dismissed = True
        self._kill()

    def reap(self) -> None:
        self._kill()
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError, subprocess.TimeoutExpired):
                process.communicate(timeout=_EXIT_S)

    def _give_up(self) -> None:
        self._overran = True
        self._kill()

    def _kill(self) -> None:
        """With its children: a user's estimator runs in a process of its own."""
        if (process := self._process) is None or process.poll() is not None:
            return
        children = []
        with suppress(psutil.Error):
            children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        for child in children:
            with suppress(psutil.Error):
                child.kill()

    def _cause(self, status: int | None) -> str:
        if self._overran:
            return f"It took longer than {self._timeout_s:g} s. Raise --timeout."
        return (
            f"The process that scored it died with status {status}, perhaps out of memory. "
            "Try it alone with cellbench replay, or lower --workers."
        )


def _start() -> subprocess.Popen[bytes]:
    # -P: an estimators.py in the user's folder must not shadow the package of that name.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "bench.workflows.batch.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=_ONE_THREAD | dict(os.environ),
    )
