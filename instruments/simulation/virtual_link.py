"""A link to a simulated unit on the virtual clock: the same bytes, without a socket or a thread."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TypeVar

from instruments.clock import now_s
from instruments.errors import InstrumentError
from instruments.links.address import Address
from instruments.links.connection import Connection, Framing, LineTrace, Port
from instruments.links.failures import (
    ExchangeError,
    LinkError,
    NoReplyError,
    PreemptedError,
    dropped,
    unreachable,
)
from instruments.links.link import AbortedError, Link
from instruments.simulation.faults import Fault
from instruments.simulation.unit_session import UnitSession

T = TypeVar("T")


class _SessionPort:
    starts_clean = True

    def __init__(self, session: UnitSession, lose_reply: Callable[[], None]) -> None:
        self._session, self._lose_reply = session, lose_reply
        self._replies = b""
        if Fault.LINK_DOWN in session.unit.faults:
            raise unreachable("no route to it")
        self._connection = session.unit.drops

    def send(self, data: bytes, *, urgent: bool = False) -> None:
        if self._connection != self._session.unit.drops:
            raise dropped("closed by the instrument")
        self._replies += self._session.respond(bytearray(data))

    def ask(self, data: bytes) -> bytes:
        self._replies = b""
        self.send(data)
        return self.read_line()

    def read_line(self) -> bytes:
        line, end, self._replies = self._replies.partition(b"\n")
        if not end:
            self._lose_reply()
            raise NoReplyError
        return line + end

    def abort(self) -> None:
        """No thread can be stuck here."""

    def close(self) -> None:
        """There is nothing to release."""


class _SessionConnection(Connection):
    open_port: Callable[[], Port]

    def _open_port(self) -> Port:
        return self.open_port()


class VirtualLink(Link):
    """A job runs at once. It then takes as long as the unit needs for its commands."""

    def __init__(
        self,
        new_session: Callable[[], UnitSession],
        name: str,
        address: Address,
        framing: Framing,
        trace: LineTrace | None,
    ) -> None:
        super().__init__(name, address, framing, trace)
        self._session = new_session()
        self._conn = _SessionConnection(address, framing, lambda _: None, trace)
        self._conn.open_port = lambda: _SessionPort(new_session(), self._lose_reply)
        self._turn = asyncio.Lock()
        self._waiting: asyncio.Timeout | None = None
        self._timed_out_s = 0.0

    async def run(self, job: Callable[[Connection], T]) -> T:
        epoch = self._epoch
        async with self._turn:
            if epoch != self._epoch:
                raise AbortedError(f"{self._name} {PreemptedError()}")
            self._timed_out_s = 0.0
            try:
                with self._session.rig.lock:
                    self._session.rig.catch_up()
                    return job(self._conn)
            except ExchangeError as error:
                if isinstance(error, LinkError):
                    self._conn.disconnect()
                raise InstrumentError(f"{self._name} {error}") from error
            finally:
                await self._take_time(self._session.reply_in_s() + self._timed_out_s)

    async def preempt(self, patience_s: float = 0.0) -> None:
        self._epoch += 1
        if self._waiting and not self._waiting.expired():
            left_s = self._session.skip_queries() + (patience_s if self._timed_out_s else 0.0)
            self._waiting.reschedule(min(now_s() + left_s, self._waiting.when() or 0.0))

    async def close(self) -> None:
        self._conn.disconnect()

    def _lose_reply(self) -> None:
        self._timed_out_s += self._address.timeout_s

    async def _take_time(self, duration_s: float) -> None:
        if duration_s <= 0:
            return
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(duration_s) as self._waiting:
                    await asyncio.Event().wait()
        finally:
            self._waiting = None
