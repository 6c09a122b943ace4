"""A JBD (Jiabaida, Xiaoxiang, Overkill Solar) BMS on its serial port. It is only ever read."""

import struct
import time
from dataclasses import dataclass, field

import serial

from instruments.bms.can_bus import Periodic
from instruments.bms.config import BmsConfig
from instruments.bms.decoder import Garbled
from instruments.bms.readings import Channel, Tracker

BASIC_INFO, CELL_VOLTAGES = 0x03, 0x04
_START, _READ, _END = 0xDD, 0xA5, 0x77
_BAUD = 9600
_CYCLE_S = 0.5
_REPLY_S = 0.5
_MAX_CELLS, _MAX_SENSORS = 32, 8
_ZERO_C_DK = 2731
# Voltage, current, protections, SoC, FETs, cells and sensors, which the temperatures follow.
_INFO = struct.Struct(">Hh12xHxBBBB")
_PROTECTIONS = (
    "cell over-voltage", "cell under-voltage", "pack over-voltage", "pack under-voltage",
    "too hot to charge", "too cold to charge", "too hot to discharge", "too cold to discharge",
    "over-current on charge", "over-current on discharge", "short circuit", "front-end error",
    "switched off by software",
)  # fmt: skip

CHANNELS = (
    Channel("voltage", "pack voltage", 0.01, _CYCLE_S),
    Channel("current", "current", 0.01, _CYCLE_S),
    Channel("soc", "SoC", 0.01, _CYCLE_S),
    Channel("charge_enabled", "charge FET", 0.0, _CYCLE_S),
    Channel("discharge_enabled", "discharge FET", 0.0, _CYCLE_S),
    *(
        Channel("temperatures", f"NTC {n + 1}", 0.1, _CYCLE_S, optional=True)
        for n in range(_MAX_SENSORS)
    ),
    *(
        Channel("cell_voltages", f"cell {n + 1}", 0.001, _CYCLE_S, optional=True)
        for n in range(_MAX_CELLS)
    ),
)
_FIRST_CELL = len(CHANNELS) - _MAX_CELLS


@dataclass
class JbdDevice:
    config: BmsConfig
    periodic: list[Periodic] = field(default_factory=list)
    _register: int = CELL_VOLTAGES
    _due_s: float = 0.0

    def open(self) -> None:
        channel, baud = str(self.config.channel), self.config.bitrate or _BAUD
        self._port = serial.serial_for_url(channel, baud, timeout=_REPLY_S, write_timeout=_REPLY_S)

    def receive(self, tracker: Tracker) -> None:
        """Asks for the two registers in turn. A sleeping board misses the first request."""
        time.sleep(max(self._due_s - time.perf_counter(), 0.0))
        self._due_s = time.perf_counter() + _CYCLE_S / 2
        self._register = BASIC_INFO if self._register == CELL_VOLTAGES else CELL_VOLTAGES
        self._port.reset_input_buffer()
        self._port.write(request(self._register))
        if not (before := self._port.read_until(bytes([_START]), 64)):
            return
        time_s, head = time.perf_counter(), self._port.read(3)
        reply = before[-1:] + head + self._port.read(head[2] + 3 if len(head) == 3 else 0)
        try:
            values, remark = decode(reply)
        except Garbled as error:
            tracker.add_garbled(time_s, str(error))
        else:
            tracker.remark = tracker.remark if remark is None else remark
            tracker.add(time_s, values)

    def send(self, frame: Periodic) -> None:
        raise NotImplementedError("a JBD BMS takes no frames")

    def close(self) -> None:
        self._port.close()


def request(register: int) -> bytes:
    body = bytes([register, 0])
    return bytes([_START, _READ]) + body + _checksum(body) + bytes([_END])


def decode(reply: bytes) -> tuple[list[tuple[int, float]], str | None]:
    """The values by channel, and the protections in force if this reply gives them."""
    if len(reply) < 7 or (reply[0], reply[3], reply[-1]) != (_START, len(reply) - 7, _END):
        raise Garbled("a reply that is cut short or has no frame")
    if _checksum(reply[2:-3]) != reply[-3:-1]:
        raise Garbled("a reply with a wrong checksum")
    register, refused, data = reply[1], reply[2], reply[4:-3]
    if register == CELL_VOLTAGES and not refused and len(data) % 2 == 0:
        cells_mv = struct.unpack(f">{len(data) // 2}H", data)[:_MAX_CELLS]
        return list(enumerate((mv / 1000 for mv in cells_mv), _FIRST_CELL)), None
    sensors = data[_INFO.size - 1] if len(data) >= _INFO.size else 0
    if register != BASIC_INFO or refused or len(data) < _INFO.size + 2 * sensors:
        raise Garbled(f"a reply for register {register} with status {refused}")
    centivolts, centiamps, protections, percent, fets, _, _ = _INFO.unpack_from(data)
    decikelvins = struct.unpack_from(f">{min(sensors, _MAX_SENSORS)}H", data, _INFO.size)
    values = [centivolts / 100, centiamps / 100, percent / 100, fets & 1, fets >> 1 & 1]
    values += [(each - _ZERO_C_DK) / 10 for each in decikelvins]
    in_force = (name for bit, name in enumerate(_PROTECTIONS) if protections >> bit & 1)
    return list(enumerate(values)), ", ".join(in_force)


def _checksum(body: bytes) -> bytes:
    return (-sum(body) & 0xFFFF).to_bytes(2, "big")
