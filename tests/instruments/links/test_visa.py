"""Closing a port on which another thread waits."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from instruments.links.address import Address
from instruments.links.failures import LinkError
from instruments.links.visa import VisaPort
from tests.instruments.helpers import PATIENT_S
from tests.instruments.stand_ins import Literal, on_pty, on_socket

NEEDS_PTY = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


@pytest.mark.parametrize("how", [VisaPort.abort, VisaPort.close])
@pytest.mark.parametrize("serial", [False, pytest.param(True, marks=NEEDS_PTY)])
def test_the_waiting_thread_is_woken_before_the_descriptor_is_freed(serial, how):
    waiting, closed, events = threading.Event(), threading.Event(), []
    with (on_pty if serial else on_socket)(Literal({})) as served, ThreadPoolExecutor(1) as pool:
        resource = served[0] if serial else served.resource
        port = VisaPort(Address(resource, 3 * PATIENT_S, end_of_reply=""))
        close, read_byte = port._resource.close, port._read_byte

        def slow_to_wake():
            waiting.set()
            try:
                return read_byte()
            finally:
                closed.wait(0.1)
                events.append("woken")

        port._read_byte = slow_to_wake
        port._resource.close = lambda: (events.append("closed"), close(), closed.set())
        reading = pool.submit(port.read_line)
        assert waiting.wait(PATIENT_S)
        how(port)
        assert isinstance(reading.exception(PATIENT_S), LinkError)
        assert closed.wait(PATIENT_S)
    assert events == ["woken", "closed"]
