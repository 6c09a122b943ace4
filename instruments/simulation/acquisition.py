"""The device's side of the simulated DAQ: a buffer of samples, read here or over a socket."""

import json
import math
from collections.abc import Sequence

import numpy as np

from instruments.clock import is_virtual, now_s
from instruments.daq.polled import PolledDaq
from instruments.daq.samples import Block, Floats, not_running, overflowed
from instruments.daq.simulated import WIRE_FLOAT, Description
from instruments.errors import InstrumentError
from instruments.power.unit import PowerUnit
from instruments.simulation.cell import records as rec
from instruments.simulation.faults import Fault
from instruments.simulation.rig import Rig
from instruments.simulation.server import Session, take_lines

BUFFER_S = 60.0
STALLED_WAIT_S = 0.02
MAX_SAMPLES_PER_READ = 10_000_000


class SampleBuffer:
    """One reader's samples, timed from when it started. Use only under the rig's lock."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._chunks: list[Floats] = []
        self._pending = 0
        self._delivered = 0
        self._room = BUFFER_S * rig.config.rate_hz + 1
        self._overflowed = False

    def start(self) -> Description:
        rig = self._rig
        self.close()
        rig.catch_up()
        self._chunks, self._pending, self._delivered, self._overflowed = [], 0, 0, False
        rig.listeners.append(self._collect)
        string = (rig.taps.series, rig.taps.sweep_s) if rig.taps else (0, 0.0)
        return Description(rig.config.rate_hz, rig.sensors.ranges, rig.plant.truth, *string)

    def take(self, duration_s: float) -> Floats | float:
        """All that is pending; or, if that is less than `duration_s`, how long to wait."""
        rig, rate_hz = self._rig, self._rig.config.rate_hz
        if self._collect not in rig.listeners:
            raise not_running()
        wanted = min(max(1, round(duration_s * rate_hz)), MAX_SAMPLES_PER_READ)
        self._room = wanted + BUFFER_S * rate_hz
        rig.catch_up()
        if rig.virtual and not self._failing:
            rig.advance(wanted - self._pending)
        if self._pending >= wanted or (self._pending and self._failing):
            return self._deliver()
        if self._overflowed or Fault.DAQ_OVERFLOW in rig.faults:
            raise overflowed("its buffer ran over")
        return STALLED_WAIT_S if self._failing else rig.wait_s(wanted - self._pending)

    def close(self) -> None:
        if self._collect in self._rig.listeners:
            self._rig.listeners.remove(self._collect)

    @property
    def _failing(self) -> bool:
        faults = self._rig.faults
        return self._overflowed or Fault.DAQ_STALL in faults or Fault.DAQ_OVERFLOW in faults

    def _collect(self, samples: Floats) -> None:
        if self._failing:
            self._overflowed |= Fault.DAQ_OVERFLOW in self._rig.faults
            return
        self._chunks.append(samples)
        self._pending += samples.shape[1]
        self._overflowed = self._pending > self._room

    def _deliver(self) -> Floats:
        block = np.empty((1 + len(self._chunks[0]), self._pending))
        first, self._delivered = self._delivered + 1, self._delivered + self._pending
        block[0] = np.arange(first, self._delivered + 1) / self._rig.config.rate_hz
        np.concatenate(self._chunks, axis=1, out=block[1:])
        self._chunks, self._pending = [], 0
        return block


class LocalSource:
    """The samples for a DAQ in this process."""

    def __init__(self, rig: Rig) -> None:
        self._lock = rig.lock
        self._buffer = SampleBuffer(rig)

    async def start(self) -> Description:
        with self._lock:
            return self._buffer.start()

    async def take(self, duration_s: float) -> Floats | float:
        with self._lock:
            return self._buffer.take(duration_s)

    async def close(self) -> None:
        with self._lock:
            self._buffer.close()


class OwnMeters(PolledDaq):
    """A bench with no DAQ, with the true state beside each sample."""

    def __init__(self, rig: Rig, units: Sequence[PowerUnit]) -> None:
        super().__init__(units, None)
        self._rig = rig
        self.truth = dict(rig.plant.truth)
        self._fractions = [math.nan, math.nan]
        with rig.lock:
            rig.observers.append(self._observe)

    async def read(self, duration_s: float) -> Block:
        """A long block on the virtual clock has two samples, at its end: queries take time."""
        skipped_s = duration_s - 2 / self.rate_hz
        if not is_virtual() or skipped_s < -1e-9:
            return await super().read(duration_s)
        self._due = max(self._due, now_s()) + skipped_s
        first, second = np.array(await super().read(0.0)), np.array(await super().read(0.0))
        return Block(*np.hstack([first, second]))

    def _observe(self, samples: Floats) -> None:
        self._fractions = samples[rec.CHARGE : rec.FIRST_CELL, -1].tolist()

    async def _sample(self) -> tuple[float, ...]:
        return *await super()._sample(), *self._fractions


class DaqSession(Session):
    """The samples for a DAQ in another process."""

    def __init__(self, rig: Rig) -> None:
        self._buffer = SampleBuffer(rig)

    def respond(self, received: bytearray) -> bytes:
        return b"".join(self._answer(line) for line in take_lines(received))

    def close(self) -> None:
        self._buffer.close()

    def _answer(self, line: str) -> bytes:
        try:
            if line == "START":
                return _header(**vars(self._buffer.start()))
            taken = self._buffer.take(_duration_s(line))
        except InstrumentError as error:
            return _header(error=str(error))
        if isinstance(taken, float):
            return _header(wait_s=taken)
        return _header(samples=taken.shape[1]) + taken.astype(WIRE_FLOAT, copy=False).tobytes()


def _duration_s(line: str) -> float:
    try:
        if line.startswith("READ ") and math.isfinite(duration_s := float(line[5:])):
            return min(duration_s, 1e9)
    except ValueError:
        pass
    raise InstrumentError("This is a simulated DAQ. It takes START and READ SECONDS.")


def _header(**fields: object) -> bytes:
    return json.dumps(fields).encode("ascii") + b"\n"
