"""The controller's end of the link to a BMS. Nothing here waits for the BMS."""

import asyncio
import contextlib
import pickle
import subprocess
import sys
import threading
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, Self

from instruments.bms import jbd
from instruments.bms.can_bus import CanDevice, can_device
from instruments.bms.config import BmsConfig
from instruments.bms.dbc import Dbc
from instruments.bms.process import HEARTBEAT, HEARTBEAT_S, STOP, Reader
from instruments.bms.readings import Channel, Readings, Tracker

_EXIT_S = 2.0
_MAX_WAITING = 1000


@dataclass(frozen=True)
class BmsSetup:
    """A [bms] table that has been checked against its DBC."""

    config: BmsConfig
    device: CanDevice | jbd.JbdDevice
    channels: list[Channel]
    dbc_text: str = ""

    @classmethod
    def of(cls, config: BmsConfig, dbc_text: str = "") -> Self:
        if config.driver == "jbd":
            return cls(config, jbd.JbdDevice(config), list(jbd.CHANNELS))
        device = can_device(config, Dbc(dbc_text, str(config.dbc)))
        return cls(config, device, device.decoder.channels, dbc_text)


class BmsLink:
    def __init__(self, setup: BmsSetup) -> None:
        self.config, self.channels = setup.config, setup.channels
        self.name = f"The BMS on {self.config.place}"
        self.readings = Tracker(self.channels).readings()
        self._waiting: deque[Readings] = deque(maxlen=_MAX_WAITING)

    @property
    def identity(self) -> str:
        config = self.config
        if config.driver == "sim":
            return "cellbench simulated BMS"
        return f"{config.dbc or 'JBD'} on {config.place}"

    def take(self) -> list[Readings]:
        """All that has come since the last call. The newest becomes `readings`."""
        taken = [self._waiting.popleft() for _ in range(len(self._waiting))]
        self.readings = taken[-1] if taken else self.readings
        return taken

    def start_transmitting(self) -> None:
        """Send the listed frames, until `close` or for as long as the event loop runs."""

    async def close(self) -> None:
        """Stop transmitting, and disconnect."""


class RealLink(BmsLink):
    """Starts to connect at once. A failure shows as the readings' `fault`."""

    def __init__(self, setup: BmsSetup) -> None:
        super().__init__(setup)
        self._heartbeats: asyncio.Task[None] | None = None
        self._process: subprocess.Popen[bytes] | None = None
        if self.config.interface == "virtual":  # It exists only inside this process.
            self._reader = Reader(replace(setup.device), self.channels)
            self._thread = threading.Thread(target=self._reader.run, args=[self._waiting.append])
        else:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "instruments.bms.process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                **_out_of_reach_of_ctrl_c(),
            )
            self._thread = threading.Thread(target=self._listen, args=[setup])
        self._thread.name, self._thread.daemon = "BMS", True
        self._thread.start()

    def start_transmitting(self) -> None:
        if self.config.transmit and not self._heartbeats:
            self._heartbeats = asyncio.create_task(self._send_heartbeats())

    async def close(self) -> None:
        if self._heartbeats:
            self._heartbeats.cancel()
        if self.take() or self.readings.opened_s < float("inf") or not self._process:
            self._send(STOP)
            await asyncio.to_thread(self._thread.join, _EXIT_S)
        if process := self._process:
            process.kill()
            with contextlib.suppress(subprocess.TimeoutExpired, OSError):
                process.wait(_EXIT_S)
                assert process.stdin
                process.stdin.close()

    async def _send_heartbeats(self) -> None:
        while True:
            if self.readings.opened_s < float("inf"):  # Until then the pipe carries the setup.
                self._send(HEARTBEAT)
            await asyncio.sleep(HEARTBEAT_S)

    def _send(self, command: bytes) -> None:
        if not self._process:
            self._reader.obey(command)
            return
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # Its death shows as a fault.
            self._process.stdin.write(command)
            self._process.stdin.flush()

    def _listen(self, setup: BmsSetup) -> None:
        assert self._process
        assert self._process.stdout
        self._send(pickle.dumps((setup.device, setup.channels)))
        latest = self.readings
        with self._process.stdout as incoming, contextlib.suppress(Exception):
            while True:
                self._waiting.append(latest := pickle.load(incoming))
        died = "is no longer read: the process that reads it has died.\nCheck the adapter's driver."
        self._waiting.append(replace(latest, fault=latest.fault or died))


def _out_of_reach_of_ctrl_c() -> dict[str, Any]:
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}
