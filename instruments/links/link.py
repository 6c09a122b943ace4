"""The asynchronous side of a connection: one worker, deadlines, and stuck-call recovery."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from instruments.errors import InstrumentError
from instruments.links.address import Address
from instruments.links.connection import Connection, Framing, LineTrace
from instruments.links.failures import ExchangeError, LinkError, PreemptedError
from instruments.links.worker import GRACE_S, HungError, Worker

T = TypeVar("T")

STUCK_WAIT_S = 0.25


class AbortedError(InstrumentError):
    """A call was cut short by a switch-off. The instrument is not at fault."""


@dataclass(frozen=True)
class _Line:
    worker: Worker
    conn: Connection


class Link:
    """Runs jobs on a `Connection` one after another, since a VISA resource is not thread-safe."""

    def __init__(
        self, name: str, address: Address, framing: Framing, trace: LineTrace | None
    ) -> None:
        self._name = name
        self._address = address
        self._framing = framing
        self._trace = trace
        self._line: _Line | None = None
        self._epoch = 0

    async def run(self, job: Callable[[Connection], T]) -> T:
        line, epoch = self._line or self._start_line(), self._epoch

        def guarded() -> T:
            line.conn.superseded = lambda: epoch != self._epoch
            try:
                return job(line.conn)
            except LinkError:
                line.conn.disconnect()  # A late reply would answer the next query, so reconnect.
                raise

        try:
            return await line.worker.run(guarded, self._address.timeout_s + GRACE_S)
        except (ExchangeError, HungError) as error:
            aborted = epoch != self._epoch and line is not self._line
            if aborted or isinstance(error, PreemptedError):
                raise AbortedError(f"{self._name} {PreemptedError()}") from error
            if isinstance(error, ExchangeError):
                raise InstrumentError(f"{self._name} {error}") from error
            self._abandon(line)
            raise InstrumentError(
                f"{self._name} hangs: a call to it is long past its timeout of "
                f"{self._address.timeout_s:g} s. Check its cable, or switch it off and on."
            ) from error

    async def preempt(self, patience_s: float = STUCK_WAIT_S) -> None:
        """Stop earlier jobs at their next command, and abandon a stuck one."""
        self._epoch += 1
        line, give_up = self._line, time.monotonic() + patience_s
        while line is not None and line.worker.busy:
            if time.monotonic() > give_up:
                self._abandon(line)
                return
            await asyncio.sleep(0.001)

    async def close(self) -> None:
        await self.preempt()
        if (line := self._line) is not None:
            with contextlib.suppress(InstrumentError):
                await self.run(Connection.disconnect)
            self._abandon(line)

    def _start_line(self) -> _Line:
        worker = Worker(self._name)
        self._line = _Line(worker, self._new_connection(worker.allow))
        return self._line

    def _new_connection(self, allow: Callable[[float], None]) -> Connection:
        return Connection(self._address, self._framing, allow, self._trace)

    def _abandon(self, line: _Line) -> None:
        if line is self._line:
            self._line = None
            line.conn.abandon()
            line.worker.retire(line.conn.disconnect)
