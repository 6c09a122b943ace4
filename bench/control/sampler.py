"""Reads the DAQ, puts each block on the session's clock, and hands it to the log."""

from typing import Any, Protocol

import numpy as np

from bench.feed import Columns, Status
from bench.safety.hardware import Hardware
from bench.safety.readings import Baseline, Reading
from instruments import Block
from instruments.clock import now_s
from instruments.daq.samples import Floats

_TIME_DECIMALS = 9


class Sink(Protocol):
    """Where samples and events go. Only `catch_up` may wait."""

    status: Status

    def add(self, samples: Columns) -> None: ...

    def event(self, time_s: float, kind: str, message: str, **data: Any) -> None: ...

    def check(self) -> None: ...

    def catch_up(self) -> None: ...


class Sampler:
    def __init__(self, hardware: Hardware, tick_s: float, baseline: Baseline, sink: Sink) -> None:
        self._daq, self._string, self._sink = hardware.daq, hardware.string, sink
        self._bms = hardware.bms
        self.tick_samples = hardware.samples_in(tick_s)
        self.tick_s = self.tick_samples / self._daq.rate_hz
        self.latest = baseline.reading
        self._shift_s = 0.0
        self._origin_s = 0.0

    async def start(self, time_s: float) -> None:
        """Drop what is pending, and call this moment `time_s`."""
        block = await self._daq.read(0.0)
        self._shift_s = time_s - float(block.time_s[-1])
        self.on_session_clock(block)
        self.latest = self.latest._replace(time_s=time_s)

    def now_s(self) -> float:
        """The present on the session's clock."""
        return now_s() - self._origin_s

    async def read(self, duration_s: float) -> Block:
        return await self._daq.read(duration_s)

    def on_session_clock(self, block: Block) -> Block:
        """Call as soon as a block has been read."""
        present_s = getattr(self._daq, "time_s", float(block.time_s[-1]))
        self._origin_s = now_s() - present_s - self._shift_s
        return Block((block.time_s + self._shift_s).round(_TIME_DECIMALS), *block[1:])

    def take(self, block: Block, **extras: Floats | float) -> None:
        """Log the block that was read last, with further columns."""
        extras |= self._string.columns() if self._string else {}
        extras |= self._bms.columns(block.time_s, self._origin_s) if self._bms else {}
        columns = block.columns()
        for name, values in extras.items():
            columns[name] = np.empty(len(block.time_s))
            columns[name][:] = values
        self._sink.add(columns)
        self.latest = Reading.of(block, self.latest.time_s, self.tick_samples)
