"""Commands and replies on one connection, kept in sync. Runs on the instrument's worker."""

import contextlib
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from instruments.links.address import Address, serial_device
from instruments.links.failures import (
    ExchangeError,
    NoReplyError,
    PreemptedError,
    RejectedError,
    UnansweredError,
    garbage,
)
from instruments.links.worker import GRACE_S, LIBRARY_LOAD_S

ACKNOWLEDGEMENT_PAUSE_S = 0.1
MAX_STRAY_LINES = 16

LineTrace = Callable[[str, str], None]
"""Takes "sent" or "received", and the text."""

_PADDING = re.compile(r"(?<=[ -~])[^ -~]+$")  # Some Korad supplies add a byte to their identity.


class Port(Protocol):
    starts_clean: bool

    def send(self, data: bytes, *, urgent: bool = False) -> None: ...
    def ask(self, data: bytes) -> bytes: ...
    def read_line(self) -> bytes: ...
    def abort(self) -> None: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class Framing:
    """An instrument's protocol settings."""

    end_of_command: str
    identify: str
    identity: re.Pattern[str]
    on_connect: tuple[str, ...] = ()
    pause_s: float = 0.0
    acknowledgement: str = ""
    refusals: tuple[tuple[str, str], ...] = ()


class Connection:
    """Connects when first needed, and again after `disconnect`."""

    def __init__(
        self,
        address: Address,
        framing: Framing,
        allow: Callable[[float], None],
        trace: LineTrace | None,
    ) -> None:
        self._address = address
        self._framing = framing
        self._allow = allow
        self._trace = trace
        self._port: Port | None = None
        self._in_sync = False
        self._quiet_until = 0.0
        self._abandoned = False
        self.superseded: Callable[[], bool] = lambda: False

    def connect(self) -> Port:
        if self._port is None:
            self._port = self._open_port()
            self._in_sync = self._port.starts_clean
            try:
                self.send_urgent(self._framing.on_connect)
            except ExchangeError:
                self.disconnect()  # Without `on_connect`, commands could reach another channel.
                raise
        return self._port

    def send(self, commands: Iterable[str]) -> None:
        """Send settings, one packet each: joined commands have crashed instruments."""
        for command in commands:
            if self._framing.acknowledgement:
                self._check_acknowledgement(command, self.ask(command))
            else:
                self._ready_port().send(self._outgoing(command))
                self.pause(self._framing.pause_s)

    def send_urgent(self, commands: Iterable[str]) -> None:
        """Send settings without depending on any reply, as a switch-off must."""
        for command in commands:
            self._ready_port().send(self._outgoing(command), urgent=True)
            self.pause(self._framing.pause_s)
            if self._framing.acknowledgement:
                self._in_sync = False
                self.pause(ACKNOWLEDGEMENT_PAUSE_S)

    def ask(self, query: str) -> str:
        self.connect()
        if not self._in_sync and not self._framing.identity.search(reply := self.identify()):
            raise garbage(self._framing.identify, reply, "the identity that its driver expects")
        return self._exchange(query, lambda line: True)

    def identify(self) -> str:
        """Ask for the identity, and skip any late replies before it."""
        self.connect()
        known = self._framing.identity.search
        reply = self._exchange(self._framing.identify, lambda x: self._in_sync or bool(known(x)))
        self._in_sync = True
        return reply

    def pause(self, duration_s: float) -> None:
        """Delay the next command by this long."""
        self._quiet_until = max(self._quiet_until, time.monotonic() + duration_s)

    def disconnect(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def abandon(self) -> None:
        """From another thread: make sure that nothing more is ever sent from here."""
        self._abandoned = True
        if (port := self._port) is not None:
            port.abort()

    def _open_port(self) -> Port:
        self._allow(LIBRARY_LOAD_S)
        from instruments.links.prologix import PrologixPort
        from instruments.links.visa import VisaPort, resource_manager

        resource_manager(self._address.backend)
        self._check_abort()
        self._allow(self._address.timeout_s + GRACE_S)
        if self._address.prologix:
            return PrologixPort(self._address, self._address.prologix)
        return VisaPort(self._address)

    def _ready_port(self) -> Port:
        port = self.connect()
        if (wait_s := self._quiet_until - time.monotonic()) > 0:
            self._allow(wait_s + GRACE_S)
            time.sleep(wait_s)
        self._check_abort()
        turns = 3 if self._address.prologix else 1  # Another unit may be using the bus.
        self._allow(turns * self._address.timeout_s + GRACE_S)
        return port

    def _check_abort(self) -> None:
        if self._abandoned or self.superseded():
            raise PreemptedError

    def _record(self, direction: str, text: str) -> None:
        if self._trace is not None:
            with contextlib.suppress(Exception):  # A full disk must not keep an output on.
                self._trace(direction, text)

    def _outgoing(self, command: str) -> bytes:
        self._record("sent", command)
        return (command + self._framing.end_of_command).encode("ascii")

    def _exchange(self, query: str, wanted: Callable[[str], bool]) -> str:
        """The first wanted line, or else the last stray one. An empty line is never a reply."""
        port, stray = self._ready_port(), ""
        try:
            for count in range(MAX_STRAY_LINES):
                data = port.read_line() if count else port.ask(self._outgoing(query))
                line = self._text(query, data)
                self._record("received", line)
                if line and wanted(line):
                    return line
                stray = line or stray
        except NoReplyError as error:
            if not stray:
                raise UnansweredError(
                    f'did not answer "{query}" within {self._address.timeout_s:g} s (timeout). '
                    f"Check {self._suspects()} and the driver's name, or raise timeout_s."
                ) from error
        finally:
            self.pause(self._framing.pause_s)
        return stray

    def _suspects(self) -> str:
        if serial_device(self._address.resource):
            return f"its cable, its serial settings ({self._address.baud_rate} baud here)"
        return "its cable"

    def _text(self, query: str, data: bytes) -> str:
        text = data.decode("latin-1")
        if query in self._address.reply_lengths:
            return text  # It may be binary.
        if not self._address.end_of_reply:
            return _PADDING.sub("", text).strip()
        return text.strip().partition("\n")[0].strip()

    def _check_acknowledgement(self, command: str, reply: str) -> None:
        if reply == self._framing.acknowledgement:
            return
        if meaning := dict(self._framing.refusals).get(reply):
            raise RejectedError(
                f'refused "{command}" with error {reply} ({meaning}). '
                "Check its ratings against the cell's limits."
            )
        raise garbage(command, reply, f'"{self._framing.acknowledgement}"')
