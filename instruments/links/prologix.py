"""GPIB through a Prologix adapter, which several instruments share over one connection.

pyvisa-py's own Prologix session is not used. It keeps one "read pending" flag for the whole bus, so
two threads take each other's replies, and its write never returns once the adapter has hung up.
"""

import dataclasses
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from instruments.links.address import Address, gpib_address
from instruments.links.failures import LinkError, NoReplyError, dropped
from instruments.links.visa import VisaPort

BAUD_RATE = 115200
LONGEST_BUS_TIMEOUT_MS = 3000
URGENT_WAIT_S = 0.1

_SPECIAL = re.compile(rb"[\r\n\x1b+]")


class _Adapter:
    def __init__(self) -> None:
        self.port: VisaPort | None = None
        self.users: set[PrologixPort] = set()
        self.bus = threading.Lock()  # Held from a query to its reply.
        self.connecting = threading.Lock()

    def connected(self, address: Address) -> VisaPort:
        with self.connecting:
            if self.port is None:
                self.port = _connect(address)
            return self.port

    def disconnect(self, port: VisaPort | None, how: Callable[[VisaPort], None]) -> None:
        if port is not None and port is self.port:
            self.port = None
            how(port)


_adapters: dict[str, _Adapter] = {}


class PrologixPort:
    """One instrument on the bus, with the interface of `VisaPort`."""

    starts_clean = False

    def __init__(self, address: Address, adapter_resource: str) -> None:
        self._address = dataclasses.replace(address, resource=adapter_resource, baud_rate=BAUD_RATE)
        self._select = f"++addr {gpib_address(address.resource)}\n".encode("ascii")
        self._adapter = _adapters.setdefault(adapter_resource.upper(), _Adapter())
        self._adapter.connected(self._address)
        self._adapter.users.add(self)

    def send(self, data: bytes, *, urgent: bool = False) -> None:
        """An urgent command does not wait for another unit's reply, and may corrupt it."""
        with self._bus(urgent=urgent) as port:
            port.send(self._select + _escaped(data))

    def ask(self, data: bytes) -> bytes:
        with self._bus() as port:
            return port.ask(self._select + _escaped(data) + b"++read eoi\n")

    def read_line(self) -> bytes:
        with self._bus() as port:
            port.send(self._select + b"++read eoi\n")
            return port.read_line()

    def abort(self) -> None:
        self._leave(VisaPort.abort)

    def close(self) -> None:
        self._leave(VisaPort.close)

    def _leave(self, how: Callable[[VisaPort], None]) -> None:
        self._adapter.users.discard(self)
        if not self._adapter.users:
            self._adapter.disconnect(self._adapter.port, how)

    @contextmanager
    def _bus(self, *, urgent: bool = False) -> Iterator[VisaPort]:
        adapter, port = self._adapter, None
        held = adapter.bus.acquire(timeout=URGENT_WAIT_S if urgent else 2 * self._address.timeout_s)
        try:
            if not (held or urgent):
                raise NoReplyError("could not get the GPIB bus. Check the other units on it.")
            if self not in adapter.users:
                raise dropped("closed while waiting for the GPIB bus")
            port = adapter.connected(self._address)
            yield port
        except LinkError:
            # A late reply would answer another unit's query.
            adapter.disconnect(port, VisaPort.close)
            raise
        finally:
            if held:
                adapter.bus.release()


def _connect(address: Address) -> VisaPort:
    port = VisaPort(address)
    bus_timeout_ms = max(1, min(round(address.timeout_s * 1000), LONGEST_BUS_TIMEOUT_MS))
    settings = (
        "savecfg 0",  # Otherwise each change of address is written to its EEPROM.
        "mode 1",
        "auto 0",
        f"read_tmo_ms {bus_timeout_ms}",
        "eos 3",
        "eoi 1",
        "eot_enable 0",
    )
    try:
        for setting in settings:
            port.send(f"++{setting}\n".encode("ascii"))
    except LinkError:
        port.close()
        raise
    return port


def _escaped(data: bytes) -> bytes:
    """The adapter ends a command with EOI, and takes unescaped + signs as its own."""
    return _SPECIAL.sub(b"\x1b\\g<0>", data.rstrip(b"\r\n")) + b"\n"
