"""Takes samples and events off the control path: first to the disk, then to the comparison."""

import contextlib
import queue
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bench.comparison.recorder import Recorder
from bench.concurrency import in_background
from bench.control.wire_trace import WireTrace
from bench.errors import SafetyError
from bench.feed import Columns, Status
from bench.safety.readings import SIGNALS
from logs import SessionWriter
from logs.blocks import joined
from logs.cycling.totals import Row
from logs.sessions.live_tables import LiveTables
from logs.sessions.on_change import ChangeFilter, Logged, Thresholds

_FLUSH_S = 0.1
_SYNC_S = 0.4
_STALL_S = 5.0
LEAST_FREE_BYTES = 20 * 2**20
# A virtual clock may lead the log by these rows. It may lead the comparison by this much work, and
# memory, so that the two overlap when a long rest is followed by short steps.
_LEAD_ROWS, _LEAD_S, _LEAD_VALUES = 50_000, 3.0, 3_000_000
_MOST_BACKLOG_ROWS = 2_000_000
_CLOSE_S = 60.0

_NO_SAMPLES = dict.fromkeys(("time_s", *SIGNALS), np.empty(0))

Event = dict[str, Any]
_Batch = tuple[Columns, Status, list[Event], Logged | None]


class LogQueue:
    """The log may not drop a sample: if it fails, `check` stops the run. If the comparison fails
    or falls far behind, the run goes on without it, since a replay can repeat it."""

    def __init__(
        self,
        writer: SessionWriter,
        recorder: Recorder,
        tables: LiveTables | None,
        trace: WireTrace | None,
    ) -> None:
        thresholds = writer.manifest.get("on_change")
        self._filter = ChangeFilter(Thresholds(**thresholds)) if thresholds else None
        self._tables, self._completed = tables, False
        self._writer, self._recorder, self._trace = writer, recorder, trace
        self._blocks: deque[Columns] = deque()
        self._events: deque[Event] = deque()
        self._rows: deque[tuple[str, Mapping[str, float]]] = deque()
        self._compared = threading.Event()
        self._batches: queue.SimpleQueue[_Batch | None] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._wake = threading.Event()
        self._added_rows = self._logged_rows = self._compared_rows = 0
        self._lead_rows: float = _LEAD_ROWS
        self._flushed_s = self._synced_s = time.monotonic()
        self._comparing = True
        self._disk_problem = ""
        self.status = Status()
        self._logger = in_background(self._log_until_closed, "log")
        self._comparer = in_background(self._compare_until_closed, "comparison")

    def add(self, samples: Columns) -> None:
        self._added_rows += len(samples["time_s"])
        self._blocks.append(samples)

    def add_row(self, stream: str, row: Mapping[str, float]) -> None:
        """To a stream beside the samples. Every row has the same columns."""
        self._rows.append((stream, row))

    def event(self, time_s: float, kind: str, message: str, **data: Any) -> None:
        self._events.append({"time_s": time_s, "kind": kind, "message": message, **data})

    def check(self) -> None:
        if self._disk_problem:
            raise SafetyError(self.problem)
        if self._logger.done():
            self._logger.result()
        if time.monotonic() - self._flushed_s > _STALL_S:
            raise SafetyError(
                f"The log cannot keep up: writing to {self._writer.folder} has stalled for "
                f"{_STALL_S:g} s.\nRecord to a local disk."
            )

    @property
    def problem(self) -> str:
        if not self._disk_problem:
            return ""
        return (
            f"The log cannot be written to {self._writer.folder}: {self._disk_problem}.\n"
            "Free some space, then continue with cellbench resume."
        )

    def catch_up(self, *, wholly: bool = False) -> None:
        """A virtual clock waits for the log and the comparison, instead of outrunning them."""
        to_log, to_compare = (0, 0.0) if wholly else (_LEAD_ROWS, self._lead_rows)
        while self._added_rows > min(self._logged_rows + to_log, self._done_rows + to_compare):
            self.check()
            self._wake.set()
            self._compared.wait(0.005)
            self._compared.clear()

    def close(self, *, completed: bool = False) -> None:
        """Wait for both threads, for as long as they get on."""
        self._completed = completed
        self._closing.set()
        self._wake.set()
        self._logger.result(_CLOSE_S)
        while not self._comparer.done():
            compared = self._compared_rows
            try:
                self._comparer.result(_CLOSE_S)
            except TimeoutError:
                if self._compared_rows == compared:
                    raise

    @property
    def _done_rows(self) -> int:
        return self._compared_rows if self._comparing else self._logged_rows

    def _log_until_closed(self) -> None:
        try:
            closing = False
            while not closing:
                self._wake.wait(_FLUSH_S)
                self._wake.clear()
                closing = self._closing.is_set()
                self._flush(closing)
        finally:
            self._batches.put(None)

    def _flush(self, closing: bool) -> None:
        status = self.status
        events = [self._events.popleft() for _ in range(len(self._events))]
        blocks = [self._blocks.popleft() for _ in range(len(self._blocks))]
        samples = joined(blocks) if blocks else _NO_SAMPLES
        logged = self._filter.take(samples) if self._filter and blocks else None
        self._write(samples, logged, status, events, sync=closing)
        if closing:
            logged = self._filter.flush() if self._filter else None
            self._write(_NO_SAMPLES, logged, status, [], sync=True)
            ended = self._tabulate(lambda tables: tables.finish(completed=self._completed))
            self._pass_on(_NO_SAMPLES, None, status, ended)

    def _write(
        self,
        samples: Columns,
        logged: Logged | None,
        status: Status,
        events: list[Event],
        sync: bool,
    ) -> None:
        rows, ended = logged.rows if logged else samples, []
        try:
            for event in events:
                self._writer.event(**event)
                if event.get("note"):  # It bears on the results, so it stands beside them.
                    self._add_note(event["message"])
            if len(rows["time_s"]):
                self._writer.append("samples", rows)
            self._write_rows()
            if self._tables:
                self._tables.take(rows, events)
            if sync or time.monotonic() - self._synced_s >= _SYNC_S:
                self._sync()
                ended = self._tabulate(LiveTables.update)
        except OSError as error:
            self._disk_problem = error.strerror or str(error)
            self._tables = None  # They must not get ahead of the samples on the disk.
        self._flushed_s = time.monotonic()
        self._logged_rows += len(samples["time_s"])
        if self._logged_rows - self._compared_rows > _MOST_BACKLOG_ROWS:
            self._stop_comparing("The estimators fell too far behind")
        self._pass_on(samples, logged, status, [*events, *ended])

    def _write_rows(self) -> None:
        taken = [self._rows.popleft() for _ in range(len(self._rows))]
        for stream in {stream for stream, _ in taken}:
            rows = [row for of, row in taken if of == stream]
            columns = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
            self._writer.append(stream, columns)

    def _pass_on(
        self, samples: Columns, logged: Logged | None, status: Status, events: list[Event]
    ) -> None:
        if self._comparing and (len(samples["time_s"]) or events or logged):
            shown = [event for event in events if event["kind"] != "checkpoint"]
            status = replace(status, cycle=self._tables.cycle if self._tables else None)
            self._batches.put((samples, status, shown, logged))

    def _tabulate(self, work: Callable[[LiveTables], Sequence[Row]]) -> list[Event]:
        """The cycles that have ended, for the viewers. The run needs no tables to go on."""
        try:
            return [_cycle_event(row) for row in work(self._tables)] if self._tables else []
        except Exception as error:
            self._tables = None
            with contextlib.suppress(OSError):
                self._add_note(tables_failed(error))
            return []

    def _sync(self) -> None:
        self._synced_s = time.monotonic()
        self._writer.sync(routine=not self._closing.is_set())
        if self._filter:
            self._filter.keep_held_row(self._writer)
        if self._trace:
            self._trace.write_to(self._writer.folder)
        if shutil.disk_usage(self._writer.folder).free < LEAST_FREE_BYTES:
            self._disk_problem = "the disk is nearly full"

    def _compare_until_closed(self) -> None:
        while batch := self._batches.get():
            samples, began_s = batch[0], time.perf_counter()
            try:
                if self._comparing:
                    self._recorder.record(*batch)
            except OSError as error:
                self._disk_problem = error.strerror or str(error)
            except Exception as error:
                self._stop_comparing(f"The comparison failed ({type(error).__name__}: {error})")
            rows, busy_s = len(samples["time_s"]), max(time.perf_counter() - began_s, 1e-6)
            lead_rows = min(_LEAD_S * rows / busy_s, _LEAD_VALUES / len(samples))
            self._lead_rows = max(lead_rows, _LEAD_ROWS)
            self._compared_rows += rows
            self._compared.set()

    def _stop_comparing(self, cause: str) -> None:
        if self._comparing:
            self._comparing = False
            note = f"{cause}, so the scores cover only a part. Replay the session for all of it."
            with contextlib.suppress(OSError):  # The next sync reports the disk.
                self._add_note(note)

    def _add_note(self, note: str) -> None:
        self._writer.update(notes=[*self._writer.manifest.get("notes", ()), note])


def tables_failed(error: Exception) -> str:
    return (
        f"The session's steps.csv and cycles.csv end early ({type(error).__name__}: {error}). "
        "cellbench cycles gives them whole."
    )


def _cycle_event(row: Row) -> Event:
    message = f"Cycle {row['cycle']:.0f}: {row['discharge_ah']:.5g} Ah discharged"
    time_s = row["start_s"] + row["duration_s"]
    counts = {"cycle": int(row["cycle"]), "complete": bool(row["complete"])}
    return {"time_s": time_s, "kind": "cycle", "message": message, **row, **counts}
