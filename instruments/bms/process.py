"""The process that reads a BMS, so that a full bus never competes with the control loop.

It takes its device and then one command a line, and sends back `Readings`.
"""

import contextlib
import math
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from typing import Protocol

from instruments.bms.can_bus import Periodic
from instruments.bms.readings import Channel, Readings, Tracker

HEARTBEAT, STOP = b"heartbeat\n", b"stop\n"
HEARTBEAT_S = 0.1
# Without its keep-alive a BMS opens its contactor. So the frames outlast a dead controller by
# the time that the guardian needs to stop the current, and a hung one by its patience as well.
AFTER_DEATH_S = 1.5
AFTER_LAST_HEARTBEAT_S = 2.0 + AFTER_DEATH_S
_CLOSE_S = 1.0
_IDLE_S = 0.02


class Device(Protocol):
    periodic: list[Periodic]

    def open(self) -> None: ...

    def receive(self, tracker: Tracker) -> None:
        """Returns within a second or two, whatever the BMS does."""

    def send(self, frame: Periodic) -> None: ...

    def close(self) -> None: ...


class Reader:
    """Transmits only while the controller's heartbeats renew its lease."""

    def __init__(self, device: Device, channels: list[Channel]) -> None:
        self._device, self._tracker = device, Tracker(channels)
        self._lease_s = -math.inf
        self._stopped = threading.Event()

    def obey(self, command: bytes) -> None:
        """Anything but the two commands means that the controller has died."""
        now_s = time.perf_counter()
        if command == HEARTBEAT:
            self._lease_s = now_s + AFTER_LAST_HEARTBEAT_S
            return
        if command != STOP:
            time.sleep(min(max(self._lease_s - now_s, 0.0), AFTER_DEATH_S))
        self._stopped.set()

    def run(self, publish: Callable[[Readings], None]) -> None:
        device, tracker = self._device, self._tracker
        try:
            device.open()
        except Exception as error:  # Each interface's driver has errors of its own.
            fix = "Check the adapter, its driver, and interface and channel in [bms]."
            tracker.fault = f"cannot be reached ({_cause(error)}).\n{fix}"
            publish(tracker.readings())
            return
        tracker.opened_s = time.perf_counter()
        sending = threading.Thread(target=self._transmit, daemon=True)
        sending.start()
        published = None
        while not self._stopped.is_set():
            try:
                device.receive(tracker)
            except Exception as error:
                self._fail("has lost its link", error)
                self._stopped.wait(_IDLE_S)
            if (news := (tracker.frames, tracker.noise_s, tracker.fault)) != published:
                published = news
                publish(tracker.readings())
        sending.join(_CLOSE_S)
        with contextlib.suppress(Exception):
            device.close()

    def _transmit(self) -> None:
        frames = self._device.periodic
        due_s, failing_s = [0.0] * len(frames), math.inf
        while frames and not self._stopped.is_set():
            now_s = time.perf_counter()
            if now_s > self._lease_s or now_s < min(due_s):
                self._stopped.wait(min(due_s) - now_s if now_s < min(due_s) else _IDLE_S)
                continue
            index = due_s.index(min(due_s))
            period_s = frames[index].period_s
            due_s[index] = period_s + (due_s[index] if now_s < due_s[index] + period_s else now_s)
            try:
                self._device.send(frames[index])
                failing_s = math.inf
            except Exception as error:  # A busy bus may refuse one frame.
                if now_s > failing_s:
                    self._fail("takes no frames", error)
                failing_s = min(failing_s, now_s)

    def _fail(self, problem: str, error: Exception) -> None:
        fault = f"{problem} ({_cause(error)}).\nCheck its power, the adapter and the cable."
        self._tracker.fault = self._tracker.fault or fault


def _cause(error: BaseException) -> str:
    text = str(error) or str(error.__cause__ or "") or type(error).__name__
    return " ".join(text.split())[:300].rstrip(".")


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # The controller switches off first.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading an adapter's library can hang while a thread is reading standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # Some interfaces print.
    reader = Reader(*pickle.load(incoming))

    def listen() -> None:
        command = HEARTBEAT
        while command == HEARTBEAT:
            try:
                command = incoming.readline()
            except OSError:
                command = b""
            reader.obey(command)
        time.sleep(_CLOSE_S)  # Even if the interface's driver hangs.
        os._exit(1)

    def publish(readings: Readings) -> None:
        with contextlib.suppress(OSError):
            pickle.dump(readings, outgoing, pickle.HIGHEST_PROTOCOL)
            outgoing.flush()

    threading.Thread(target=listen, daemon=True).start()
    reader.run(publish)


if __name__ == "__main__":
    main()
    os._exit(0)  # The listener may still be blocked in a read, which aborts an orderly exit.
