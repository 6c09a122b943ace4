"""One thread that serves all of a simulated bench's sockets, on loopback only."""

import contextlib
import selectors
import socket
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from instruments.clock import is_virtual

HOST = "127.0.0.1"
TICK_S = 0.05
STREAM_S = 0.005
MAX_REQUEST_BYTES = 1 << 16


class Session:
    """The device's side of one connection."""

    streams = False
    """Whether it sends without being asked."""

    def unasked(self) -> bytes:
        return b""

    def respond(self, received: bytearray) -> bytes:
        """Take whole requests off the front of `received`, and return the replies."""
        raise NotImplementedError

    def reply_in_s(self) -> float:
        """How long the device still needs before its replies may leave."""
        return 0.0

    def close(self) -> None:
        """The connection has ended."""


def take_lines(received: bytearray) -> list[str]:
    *lines, rest = received.replace(b"\r", b"\n").split(b"\n")
    received[:] = rest
    return [line.decode("latin-1") for line in lines if line]


@dataclass(eq=False)
class Service:
    """A listening port."""

    listener: socket.socket
    new_session: Callable[[], Session]
    single_client: bool
    clients: list["_Client"] = field(default_factory=list)

    @property
    def resource(self) -> str:
        return f"TCPIP::{HOST}::{self.listener.getsockname()[1]}::SOCKET"

    def drop_clients(self) -> None:
        """From any thread: the serving thread sees the end of each stream, and tidies up."""
        for client in self.clients:
            client.dropped = True
            with contextlib.suppress(OSError):
                client.connection.shutdown(socket.SHUT_RDWR)


@dataclass(eq=False)
class _Client:
    connection: socket.socket
    service: Service
    session: Session
    received: bytearray = field(default_factory=bytearray)
    unsent: bytearray = field(default_factory=bytearray)
    dropped: bool = False


class Server:
    """Sessions and `tick`, which precedes them, run under `lock`."""

    def __init__(self, lock: AbstractContextManager[Any], tick: Callable[[], None]) -> None:
        self._lock = lock
        self._tick = tick
        # A virtual clock's run would not repeat if this thread ticked at moments of its own.
        self._ticks_unasked = not is_virtual()
        self._selector = selectors.DefaultSelector()
        self._services: list[Service] = []
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="simulated bench", daemon=True)

    def listen(self, new_session: Callable[[], Session], *, single_client: bool = False) -> Service:
        service = Service(socket.create_server((HOST, 0)), new_session, single_client)
        service.listener.setblocking(False)
        self._selector.register(service.listener, selectors.EVENT_READ, service)
        self._services.append(service)
        return service

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        with contextlib.suppress(OSError, IndexError):  # Ends the wait in `select`.
            socket.create_connection(self._services[0].listener.getsockname(), TICK_S).close()
        self._thread.join(timeout=10)

    def _serve(self) -> None:
        try:
            while not self._stopping:
                clients = [client for each in self._services for client in each.clients]
                slow = [client for client in clients if client.unsent or client.session.streams]
                tick_s = STREAM_S if any(client.session.streams for client in slow) else TICK_S
                wait_s = min([tick_s, *filter(None, (c.session.reply_in_s() for c in slow))])
                ready = [key.data for key, _ in self._selector.select(wait_s)]
                ready += [client for client in slow if client not in ready]
                with self._lock:
                    if ready or self._ticks_unasked:
                        self._tick()
                    # Clients go first: one that has just left frees a single-client port.
                    for client in (each for each in ready if isinstance(each, _Client)):
                        self._handle(client)
                    for service in (each for each in ready if isinstance(each, Service)):
                        self._accept(service)
        finally:
            with self._lock:
                self._close_all()

    def _accept(self, service: Service) -> None:
        for client in list(service.clients) if service.single_client else ():
            self._handle(client)  # Unread commands may hide a disconnect.
        try:
            connection, _ = service.listener.accept()
        except OSError:
            return
        if service.single_client and service.clients:
            connection.close()
            return
        connection.setblocking(False)
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        service.clients.append(client := _Client(connection, service, service.new_session()))
        self._selector.register(connection, selectors.EVENT_READ, client)

    def _handle(self, client: _Client) -> None:
        try:
            with contextlib.suppress(BlockingIOError):
                data = client.connection.recv(MAX_REQUEST_BYTES)
                if not data or client.dropped or len(client.received) > MAX_REQUEST_BYTES:
                    raise ConnectionAbortedError
                client.received += data
                client.unsent += client.session.respond(client.received)
            client.unsent += client.session.unasked()
            if client.unsent and not client.session.reply_in_s():
                self._send(client)
        except OSError:
            self._drop(client)

    def _send(self, client: _Client) -> None:
        with contextlib.suppress(BlockingIOError):
            del client.unsent[: client.connection.send(client.unsent)]
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if client.unsent else 0)
        self._selector.modify(client.connection, events, client)

    def _drop(self, client: _Client) -> None:
        client.service.clients.remove(client)
        self._selector.unregister(client.connection)
        client.connection.close()
        client.session.close()

    def _close_all(self) -> None:
        for service in self._services:
            for client in list(service.clients):
                self._drop(client)
            service.listener.close()
        self._selector.close()
