"""Instruments made of literal strings, on a socket or a pseudo-terminal."""

import contextlib
import functools
import os
import select
import threading
import time

from instruments.simulation.server import Server, Session, take_lines


class Literal(Session):
    """Answers only the queries in `replies`, and keeps every byte that it was sent.

    A reply may be a pair (off, on), chosen by which of the `switches` (off, on) came last.
    """

    def __init__(self, replies, *, switches=(None, None), end="\n", acknowledgement=None):
        self.replies = dict(replies)
        self.raw = b""
        self.lines = []
        self.times_s = []
        self.on = False
        self._switches = switches
        self._end = end
        self._acknowledgement = acknowledgement

    def respond(self, received):
        before = bytes(received)
        lines = take_lines(received)
        self.raw += before[: len(before) - len(received)]
        answers = [answer for line in lines if (answer := self.answer(line)) is not None]
        return "".join(answer + self._end for answer in answers).encode("latin-1")

    def answer(self, line):
        self.lines.append(line)
        self.times_s.append(time.monotonic())
        if line in self._switches:
            self.on = line == self._switches[1]
        reply = self.replies.get(line, None if "?" in line else self._acknowledgement)
        if callable(reply):
            return reply()
        return reply[self.on] if isinstance(reply, list) else reply

    def take_settings(self, terminator=b"\n"):
        """The commands since the last call, less the queries, split only at this terminator."""
        *commands, rest = self.raw.split(terminator)
        assert rest == b""
        self.raw = b""
        return [command.decode("ascii") for command in commands if b"?" not in command]


@contextlib.contextmanager
def on_socket(session, *, single_client=False, lock=None, tick=lambda: None):
    """Serve one session to every client, and yield its `Service`."""
    server = Server(lock or threading.Lock(), tick)
    service = server.listen(lambda: session, single_client=single_client)
    server.start()
    try:
        yield service
    finally:
        server.stop()


@contextlib.contextmanager
def on_pty(session):
    """Serve a session on a pseudo-terminal; yield its resource and a reader of its settings."""
    import termios
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    stop, received = threading.Event(), bytearray()

    def serve():
        while not stop.is_set():
            if select.select([master], [], [], 0.02)[0]:
                received.extend(os.read(master, 4096))
                os.write(master, session.respond(received))

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield f"ASRL{os.ttyname(slave)}::INSTR", functools.partial(termios.tcgetattr, slave)
    finally:
        stop.set()
        thread.join()
        os.close(master)
        os.close(slave)
