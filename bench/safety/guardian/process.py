"""The guardian itself. It holds no connection, since many instruments accept only one."""

import asyncio
import contextlib
import functools
import json
import os
import queue
import sys
import time
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import psutil

from bench.concurrency import in_background, noting_signals
from bench.errors import InputError, SafetyError
from bench.safety.alerts import Notifier, show_danger
from bench.safety.guardian.protocol import (
    DISMISSAL,
    HANDOVER,
    HANG_S,
    HEARTBEAT,
    SESSION,
    GuardianConfig,
    Handover,
)
from bench.safety.locks import is_locked, locked
from bench.safety.remote_off import combined, idle_chamber, impatient_unit, keep_switching_off
from bench.safety.shutdown import OffReport
from instruments.links.visa import resource_manager

_DEATH_S = 0.3
_LOCK_S = 2.0
_CLOSING_S = 600.0  # A controller that hands over may still be scoring its session.
_CHAMBER_ATTEMPTS = 5


def main() -> None:
    # On Windows, loading a vendor's library can hang while a thread is reading standard input.
    incoming = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    config = GuardianConfig.model_validate_json(incoming.readline())
    controller = psutil.Process(config.controller_pid)
    for wiring in config.units:
        resource_manager(wiring.config.backend)  # Loaded now, since later every moment counts.
    with noting_signals():  # A shutdown signals both processes, and this one must be the last.
        if not (reason := _watch(config, incoming)):
            return
        if isinstance(reason, str):
            _end(controller)
        rescue = _Rescue(config, reason)
        rescue.finish(asyncio.run(rescue.switch_off()))


def _watch(config: GuardianConfig, incoming: BinaryIO) -> str | Handover:
    """Return why the guardian must act, or nothing once it is dismissed."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(OSError):
            for line in incoming:
                lines.put(line)
        lines.put(b"")

    in_background(listen, "listener")
    patience_s = None  # Until the first heartbeat nothing is on, and compiling may take long.
    while True:
        with contextlib.suppress(OSError):
            os.write(sys.stdout.fileno(), HEARTBEAT)
        try:
            line = lines.get(timeout=patience_s)
        except queue.Empty:
            return f"The controller hung for {HANG_S:g} s and was ended."
        if line == DISMISSAL:
            return ""
        if not line.endswith(b"\n"):
            return "The controller died."
        if line == HEARTBEAT:
            patience_s = HANG_S
        elif line.startswith(SESSION):
            config.session = Path(json.loads(line.removeprefix(SESSION)))
        elif line.startswith(HANDOVER):
            return Handover.model_validate_json(line.removeprefix(HANDOVER))


def _end(controller: psutil.Process) -> None:
    """A hung controller holds the connections, and could wake and switch something on."""
    with contextlib.suppress(psutil.Error):
        controller.kill()
        if controller.status() != psutil.STATUS_ZOMBIE:
            controller.wait(_DEATH_S)


class _Rescue:
    def __init__(self, config: GuardianConfig, reason: str | Handover) -> None:
        self._config = config
        self._handover = reason if isinstance(reason, Handover) else None
        self._cause = reason if isinstance(reason, str) else ""
        self._began_s = time.time()
        self._last_on_s: dict[str, float] = {}
        """By role, when a unit last failed to switch off."""
        self._raising = None if self._cause else in_background(_leave_pipes, "alarm")

    async def switch_off(self) -> OffReport:
        config, handover = self._config, self._handover
        # A run on another output may have the whole instrument.
        whole = [wiring.config.resource for wiring in config.units if config.resources]
        reports = await asyncio.gather(
            self._idle_chamber(),
            *(
                keep_switching_off(
                    functools.partial(impatient_unit, wiring),
                    lambda: is_locked([*config.resources, *whole]),
                    functools.partial(self._failed, wiring.role),
                )
                for wiring in config.units
                if not handover or wiring.role in handover.roles
            ),
        )
        return combined([*reports, OffReport(problems=[*handover.problems] if handover else [])])

    def finish(self, report: OffReport) -> None:
        if self._raising:
            self._raising.result()
        done = report.warning or "The guardian switched the outputs off."
        self._announce(f"{self._cause} {done}".strip(), confirmed=report.confirmed)

    async def _idle_chamber(self) -> OffReport:
        chamber = None if self._handover else self._config.chamber
        for _ in range(_CHAMBER_ATTEMPTS):
            report = await idle_chamber(chamber, only_if_set=not self._config.sets_chamber)
            if report.confirmed:
                break
        return report

    def _failed(self, role: str, warning: str) -> None:
        """The alarm is raised once, on a thread of its own so that the next attempt is prompt."""
        self._last_on_s[role] = time.time()

        def raise_alarm() -> None:
            trying = f"The guardian (process {os.getpid()}) keeps trying."
            self._announce(f"{self._cause} {warning}\n{trying}", confirmed=False)
            _leave_pipes()

        self._raising = self._raising or in_background(raise_alarm, "alarm")

    def _announce(self, message: str, *, confirmed: bool) -> None:
        folder, notifier = self._config.session, None
        with contextlib.suppress(OSError, ValueError):  # The terminal may be gone too.
            print(f"\n{message}", file=sys.stderr, flush=True)
        with contextlib.suppress(InputError):
            notifier = Notifier()
            title = "cellbench: outputs off" if confirmed else "cellbench: DANGER"
            notifier.send(title, f"{message}\nSession: {folder}", failure=True)
        if not confirmed:
            show_danger(message, folder)
        if folder:
            with contextlib.suppress(OSError, ValueError, SafetyError):
                self._record(folder, message, confirmed)
        if notifier:
            notifier.wait()

    def _record(self, folder: Path, message: str, confirmed: bool) -> None:
        from logs import SessionWriter

        # A resume that is already under way keeps its lock, and its record is left alone.
        wait_s = _CLOSING_S if self._handover else _LOCK_S
        with locked([str(folder)], wait_s=wait_s), SessionWriter.reopen(folder) as writer:
            manifest = writer.manifest
            if manifest.get("outputs_off_confirmed"):
                return
            clock_s = max([self._began_s, *self._last_on_s.values()])
            time_s = clock_s - datetime.fromisoformat(manifest["started_utc"]).timestamp()
            details = {"by": "guardian", "confirmed": confirmed, "clock_s": self._began_s}
            details["last_on_s"] = dict(self._last_on_s)
            writer.event(time_s, "off", message, **details)
            ending = {"outcome": "failed", "cause": message}
            if self._handover:
                ending = {"cause": f"{message}\nBefore that: {manifest['cause']}"}
            writer.update(outputs_off_confirmed=confirmed, **ending)
            if confirmed:
                (folder / "DANGER.txt").unlink(missing_ok=True)


def _leave_pipes() -> None:
    """Whoever reads the run's output waits until every process has closed it."""
    with contextlib.suppress(OSError, ValueError):
        if not sys.stderr.isatty():
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


if __name__ == "__main__":
    main()
    os._exit(0)  # The listener may still be blocked in a read, which aborts an orderly exit.
