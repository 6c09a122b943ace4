"""A unit that is reached but wrongly set up is told apart from one that is unplugged."""

import sys

import pytest

from instruments import InstrumentError
from instruments.simulation.server import Session
from tests.instruments.helpers import run_async
from tests.instruments.stand_ins import Literal, on_pty, on_socket
from tests.instruments.wire import unit_at


class Strict(Session):
    """Answers *IDN?, but only with its own terminators and at its own baud rate."""

    def __init__(self, command_end=b"\n", reply_end=b"\n", garbled=b""):
        self._command_end, self._reply_end, self._garbled = command_end, reply_end, garbled
        self.in_tune = lambda: True
        self.heard = set()

    def respond(self, received):
        if not self.in_tune():
            received.clear()
            return self._garbled
        *commands, received[:] = bytes(received).split(self._command_end)
        self.heard |= {word for command in commands for word in command.split()}
        return (b"Maker,Model,0,1" + self._reply_end) * commands.count(b"*IDN?")


@pytest.mark.parametrize(
    ("ends", "fix"),
    [
        ((b"\r", b"\r"), r'write_termination = "\\r"'),
        ((b"\r\n", b"\r\n"), r'write_termination = "\\r\\n"'),
        ((b"\n", b"\r"), r'read_termination = "\\r"'),
    ],
)
@run_async
async def test_a_wrong_terminator_is_named(ends, fix):
    with on_socket(mock := Strict(*ends)) as service:
        async with unit_at(service.resource, "generic", timeout_s=0.4) as unit:
            with pytest.raises(InstrumentError, match=f"terminator.*{fix}"):
                await unit.identify()
    assert mock.heard == {b"*IDN?"}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
@pytest.mark.parametrize("garbled", [b"", b"\xf8\x80\x00\n"])
@run_async
async def test_a_wrong_baud_rate_is_named(garbled):
    import termios

    with on_pty(mock := Strict(garbled=garbled)) as (resource, line_settings):
        mock.in_tune = lambda: line_settings()[5] == termios.B19200
        async with unit_at(resource, "generic", timeout_s=0.3) as unit:
            with pytest.raises(InstrumentError, match=r"not at 9600\. Give it baud_rate = 19200"):
                await unit.identify()


@run_async
async def test_a_silent_unit_is_still_reported_as_silent():
    with on_socket(Literal({})) as service:
        async with unit_at(service.resource, "generic", timeout_s=0.05) as unit:
            with pytest.raises(InstrumentError, match=r'did not answer "\*IDN\?"'):
                await unit.identify()


def keithley_in_tsp_mode():
    replies = {
        "*IDN?": "KEITHLEY INSTRUMENTS,MODEL 2450,04407385,1.7.16a",
        "*LANG?": "TSP",
        "print(smu.source.output)": ["smu.OFF", "smu.ON"],
    }
    mock = Literal(replies, switches=("smu.source.output = smu.OFF", None))
    mock.on = True
    return mock


@run_async
async def test_a_keithley_in_tsp_mode_is_named_before_anything_is_set():
    with on_socket(mock := keithley_in_tsp_mode()) as service:
        async with unit_at(service.resource, "keithley-2450") as unit:
            with pytest.raises(InstrumentError, match=r"'TSP', not SCPI\. Choose the SCPI"):
                await unit.identify()
            assert mock.lines == ["*IDN?", "*LANG?"]
            assert "MODEL 2450" in await unit.identify(any_language=True)


@run_async
async def test_a_keithley_in_tsp_mode_is_switched_off_with_its_relay_open():
    with on_socket(mock := keithley_in_tsp_mode()) as service:
        async with unit_at(service.resource, "keithley-2450") as unit:
            assert await unit.off()
    assert mock.lines[-3:] == [
        "smu.source.offmode = smu.OFFMODE_HIGHZ",
        "smu.source.output = smu.OFF",
        "print(smu.source.output)",
    ]
