"""Where an instrument is, and how its line is set up."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import AfterValidator

Parity = Literal["none", "odd", "even"]
FlowControl = Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"]

PYVISA_PY = "@py"
RESOURCE_EXAMPLES = '"TCPIP::192.168.0.10::5025::SOCKET", "ASRL3::INSTR" or "GPIB0::5::INSTR"'

_SOCKET = re.compile(r"TCPIP\d*::(?P<host>[^\s:]+)::(?P<port>\d{1,5})::SOCKET", re.IGNORECASE)
_SERIAL = re.compile(r"ASRL(?P<device>.+?)(::INSTR)?", re.IGNORECASE)
_GPIB = re.compile(r"GPIB\d*::(?P<address>[12]?\d|30)(::INSTR)?", re.IGNORECASE)


@dataclass(frozen=True)
class Address:
    resource: str
    timeout_s: float
    backend: str = PYVISA_PY
    prologix: str | None = None
    end_of_reply: str = "\n"
    """If empty, a reply ends at its length in `reply_lengths`, or else with silence."""
    reply_lengths: Mapping[str, int] = field(default_factory=dict)
    read_delay_s: float = 0.0
    baud_rate: int = 9600
    data_bits: int = 8
    parity: Parity = "none"
    stop_bits: int = 1
    flow_control: FlowControl = "none"


def host_and_port(resource: str) -> tuple[str, int] | None:
    """The two parts of a raw socket resource; None for any other kind."""
    match = _SOCKET.fullmatch(resource)
    if match and 0 < int(match["port"]) < 65536:
        return match["host"], int(match["port"])
    return None


def serial_device(resource: str) -> str | None:
    """What follows ASRL in a serial resource; None for any other kind."""
    match = _SERIAL.fullmatch(resource)
    return match["device"] if match else None


def gpib_address(resource: str) -> int | None:
    """The primary address in a GPIB resource; None for any other kind."""
    match = _GPIB.fullmatch(resource)
    return int(match["address"]) if match else None


def _check_stream_resource(resource: str) -> str:
    """Accept the resources that are plain streams of bytes: a raw socket or a serial port."""
    if host_and_port(resource) is None and serial_device(resource) is None:
        raise ValueError(
            f'"{resource}" is neither a socket nor a serial port. Write it as '
            '"TCPIP::HOST::PORT::SOCKET", "ASRL3::INSTR" or "ASRL/dev/ttyUSB0::INSTR".'
        )
    return resource


StreamResource = Annotated[str, AfterValidator(_check_stream_resource)]


def check_resource(resource: str, backend: str, prologix: str | None) -> None:
    if prologix and gpib_address(resource) is None:
        raise ValueError(
            f'resource "{resource}" is not a GPIB address, which a Prologix adapter '
            'needs. Write it as "GPIB0::5::INSTR".'
        )
    if backend != PYVISA_PY:  # A vendor VISA also takes aliases.
        return
    from pyvisa import rname

    try:
        kind = rname.parse_resource_name(resource).resource_class
    except (rname.InvalidResourceName, ValueError):
        kind = None
    if kind != "INSTR" and host_and_port(resource) is None:
        raise ValueError(
            f'resource "{resource}" is not the VISA name of an instrument. '
            f"Write it as {RESOURCE_EXAMPLES}."
        )
