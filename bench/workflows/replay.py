"""The comparison of a live run, on a recording."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from bench.comparison.bms.validation import bms_facts
from bench.comparison.comparison import Comparison
from bench.comparison.playback import Playback
from bench.comparison.recorder import Recorder
from bench.config.cells import CellSource, cell_toml
from bench.config.folders import new_session_folder
from bench.config.recording_sources import ReadSource, RecordingSource, name_of, path_of
from bench.config.speed import speed_factor
from bench.errors import InputError
from bench.feed import Columns, Controls, Outcome, RunInfo, Status, Viewer
from bench.version import __version__
from bench.workflows.result import Interrupted, Result
from logs import SessionWriter

_SYNC_EVERY_S = 1.0
# The cell's other limits may be cautious defaults for this bench, which a tester never had.
_RATINGS = ("voltage_min_v", "voltage_max_v", "current_max_a")
FRAME_S = 0.05


def replay(
    recording: RecordingSource,
    *,
    cell: CellSource | None = None,
    out: str | Path | None = None,
    read: ReadSource = None,
    from_s: float | None = None,
    to_s: float | None = None,
    speed: float | str | None = None,
    viewers: Iterable[Viewer] = (),
    report: bool = True,
    **options: Any,
) -> Result:
    """Compare estimators on a recording, and write a new session.

    A session supplies its cell and options, and with none given here it yields its own estimates
    again, bit for bit. Ctrl-C raises `Interrupted`, which holds the result so far.
    """
    factor = speed_factor(speed)
    folder = new_session_folder(out, f"replay-{Path(name_of(recording)).stem}")
    playback = Playback.open(recording, cell=cell, read=read, from_s=from_s, to_s=to_s, **options)
    if playback.options.external and factor == math.inf:
        raise InputError("An external estimator needs time to answer. Add --speed, such as 1.")
    comparison = playback.comparison(live=factor < math.inf)
    with ExitStack() as stack:
        stack.callback(comparison.close)
        comparison.warm_up()
        manifest = _manifest(playback, comparison)
        texts = {"cell.toml": cell_toml(playback.cell), **comparison.texts()}
        writer = stack.enter_context(SessionWriter.create(folder, manifest, texts))
        _Replay(playback, comparison, writer, viewers).run(factor)
    if report:
        from bench.reports.session import report as write_report

        write_report(folder)
    result = Result(folder)
    if result.outcome == "interrupted":
        raise Interrupted(result)
    return result


class _Replay:
    def __init__(
        self,
        playback: Playback,
        comparison: Comparison,
        writer: SessionWriter,
        viewers: Iterable[Viewer],
    ) -> None:
        self._playback, self._comparison, self._writer = playback, comparison, writer
        self._recorder = Recorder(writer, comparison, viewers)
        self._controls = Controls()

    def run(self, factor: float) -> None:
        try:
            self._recorder.start(self._info(), self._controls)
            self._play(factor)
        except KeyboardInterrupt:
            self._finish("interrupted", "Interrupted.")
        except Exception as error:
            self._finish("failed", str(error))
            raise
        else:
            stopped = self._controls.stop.is_set()
            self._finish(*(("stopped", "Stopped by a viewer.") if stopped else ("completed", "")))

    def _play(self, factor: float) -> None:
        first_s, last_s = self._playback.span_s()
        first_s, last_s = max(first_s, self._playback.from_s), min(last_s, self._playback.to_s)
        began_s = synced_s = time.monotonic()
        time_s = first_s
        for samples in paced(self._playback.blocks(), factor, self._controls):
            if len(samples["time_s"]):
                self._writer.append("samples", samples)
                time_s = float(samples["time_s"][-1])
            done = (time_s - first_s) / (last_s - first_s) if last_s > first_s else 1.0
            if factor < math.inf:
                left_s = (last_s - time_s) / factor
            else:
                left_s = (time.monotonic() - began_s) * (1 - done) / max(done, 1e-6)
            status = Status(
                "paused" if self._controls.pause.is_set() else "running", "Replay", done, left_s
            )
            self._recorder.record(samples, status)
            if time.monotonic() - synced_s > _SYNC_EVERY_S:
                self._writer.sync(routine=True)
                synced_s = time.monotonic()

    def _finish(self, outcome: Outcome, cause: str) -> None:
        try:
            self._recorder.finish(outcome, cause)
        finally:
            self._writer.update(outcome=outcome, cause=cause)

    def _info(self) -> RunInfo:
        manifest, comparison = self._writer.manifest, self._comparison
        return RunInfo(
            bench_name=manifest["bench_name"],
            cell_name=manifest["cell_name"],
            profile_name=manifest["profile_name"],
            session=self._writer.folder,
            source="replay",
            estimators=comparison.labels,
            reference=comparison.reference_name,
            soc_definition=comparison.definition,
            limits=manifest["limits"],
            external=comparison.options.external,
            caveats=comparison.describe()["notes"],
        )


def _manifest(playback: Playback, comparison: Comparison) -> dict[str, Any]:
    window = {"from_s": playback.from_s, "to_s": playback.to_s}
    session, path = playback.recording.session, path_of(playback.recording)
    in_force = session and session.manifest.get("limits")
    return {
        "software": f"cellbench {__version__}",
        "source": "replay",
        "command": sys.argv,
        "cell_name": playback.cell.name,
        "bench_name": "replay",
        "profile_name": playback.name,
        "recording": str(path.resolve()) if path else playback.name,
        "window": {name: end for name, end in window.items() if math.isfinite(end)},
        "limits": in_force or {name: getattr(playback.cell, name) for name in _RATINGS},
        "simulated": playback.recording.is_simulated,
        "truth": playback.truth,
        "comparison": comparison.describe(),
        **({"bms": facts} if session and (facts := bms_facts(session)) else {}),
        "notes": [*playback.recording.warnings, *playback.notes],
    }


def paced(blocks: Iterable[Columns], factor: float, controls: Controls) -> Iterator[Columns]:
    """The samples that are due, every frame, until a viewer asks to stop.

    While it is paused, or nothing is due, the blocks are empty.
    """
    due_s = looked_s = math.nan
    for block in blocks:
        time_s, begin = block["time_s"], 0
        if math.isnan(due_s):
            due_s, looked_s = float(time_s[0]), time.monotonic()
        while begin < len(time_s):
            paused, end = controls.pause.is_set(), begin
            if paused or (factor < math.inf and due_s < time_s[begin]):
                controls.stop.wait(FRAME_S)
            if controls.stop.is_set():
                return
            elapsed_s, looked_s = time.monotonic() - looked_s, time.monotonic()
            if not paused:
                due_s = due_s + factor * elapsed_s if factor < math.inf else math.inf
                end = int(np.searchsorted(time_s, due_s, side="right"))
            yield {name: values[begin:end] for name, values in block.items()}
            begin = end
