"""A link to one output of an instrument whose other outputs may be driven by other processes.

The selected channel, the error queue and the pause between commands are common to all clients. So
they take turns: a turn lasts from a first command to the next reply, which shows that all of them
were carried out. An instrument with one client sees no more traffic than on a plain link.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

from instruments.links import replies
from instruments.links.address import Address
from instruments.links.connection import Connection, Framing, LineTrace, Port
from instruments.links.failures import ExchangeError, PreemptedError
from instruments.links.link import Link
from instruments.links.worker import GRACE_S

T = TypeVar("T")

_RETRY_S = 0.001
_TIMEOUTS_PER_WAIT = 4  # Other clients may each be waiting for a reply.
_SETTLE_S = 0.3  # For commands that nobody saw carried out.
_SHARED_FOR_S = 5.0  # After another client's turn, the instrument counts as shared for this long.


class LastTurn(NamedTuple):
    """The last turn of another client."""

    age_s: float
    confirmed: bool


class Turn(Protocol):
    def try_take(self) -> bool:
        """Never waits. Whoever keeps trying is served before the holder's next turn."""

    def predecessor(self) -> LastTurn | None:
        """Call once in each turn. None if no other client has had one since this one's last."""

    def give_up(self, *, confirmed: bool) -> None:
        """End the turn, or the wait for it."""


class SharedLink(Link):
    def __init__(
        self,
        new_turn: Callable[[], Turn],
        error_query: str,
        name: str,
        address: Address,
        framing: Framing,
        trace: LineTrace | None,
    ) -> None:
        super().__init__(name, address, framing, trace)
        self._new_turn, self._error_query = new_turn, error_query

    async def run(self, job: Callable[[Connection], T]) -> T:
        def in_turns(conn: Connection) -> T:
            assert isinstance(conn, _SharedConnection)
            try:
                result = job(conn)
                conn.confirm()
                return result
            finally:
                conn.end_turn()

        return await super().run(in_turns)

    def _new_connection(self, allow: Callable[[float], None]) -> Connection:
        settings = self._address, self._framing, allow, self._trace
        return _SharedConnection(self._new_turn(), self._error_query, *settings)


class _SharedConnection(Connection):
    def __init__(self, turn: Turn, error_query: str, *settings: Any) -> None:
        super().__init__(*settings)
        self._turn, self._error_query = turn, error_query
        self._has_turn = self._has_sent = self._unconfirmed = self._keeps_turn = False
        self._other_turn_s = -math.inf
        """When another client last had a turn."""
        self._own_errors: deque[str] = deque()

    def ask(self, query: str) -> str:
        if query == self._error_query and self._own_errors:
            return self._own_errors.popleft()
        return super().ask(query)

    def confirm(self) -> None:
        """Before another client selects its channel, this one's commands must have been obeyed."""
        if self._has_turn and self._unconfirmed and self._port and self._is_shared:
            self.identify()

    def end_turn(self) -> None:
        self._turn.give_up(confirmed=not self._unconfirmed)
        self._has_turn = self._has_sent = False

    @property
    def _is_shared(self) -> bool:
        return time.monotonic() - self._other_turn_s < _SHARED_FOR_S

    def _ready_port(self) -> Port:
        if not self._has_turn:
            self._begin_turn()
        return super()._ready_port()

    def _outgoing(self, command: str) -> bytes:
        self._unconfirmed = True
        self._has_sent |= "?" not in command and command not in self._framing.on_connect
        return super()._outgoing(command)

    def _exchange(self, query: str, wanted: Callable[[str], bool]) -> str:
        reply = super()._exchange(query, wanted)
        self._unconfirmed = False
        if not self._keeps_turn:
            if self._has_sent and self._is_shared:
                self._take_errors()
            self.end_turn()
        return reply

    def _begin_turn(self) -> None:
        patience_s = _TIMEOUTS_PER_WAIT * self._address.timeout_s
        give_up_s = time.monotonic() + patience_s
        self._allow(patience_s + GRACE_S)
        while not self._turn.try_take():
            self._check_abort()
            if time.monotonic() > give_up_s:
                raise ExchangeError(
                    f"has been kept busy for {patience_s:g} s by a run on another output. "
                    "Check that run."
                )
            time.sleep(_RETRY_S)
        self._has_turn = True
        if (last := self._turn.predecessor()) is None:
            return
        self._other_turn_s = time.monotonic() - last.age_s
        self.pause(max(self._framing.pause_s, 0.0 if last.confirmed else _SETTLE_S) - last.age_s)
        try:
            if self._port:  # A new connection selects its channel anyway.
                self.send_urgent(self._framing.on_connect)
        except ExchangeError:
            self.disconnect()  # Or the next commands would reach the other client's channel.
            raise

    def _take_errors(self) -> None:
        """Empty the error queue, or the next client would take its entries for its own."""
        self._keeps_turn = True
        try:
            self._own_errors.extend(replies.queued_errors(super().ask, self._error_query))
        except PreemptedError:
            raise
        except ExchangeError:  # Some firmware has no queue, which must not keep off unconfirmed.
            self._error_query = ""
            self.disconnect()
        finally:
            self._keeps_turn = False
