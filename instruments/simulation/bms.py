"""A simulated BMS on the simulated cell. It speaks any DBC: in this process, or as slcan."""

import math
from collections import deque
from collections.abc import Iterator
from enum import StrEnum

import numpy as np

from instruments.bms.can_bus import CanDevice
from instruments.bms.encoder import Frame, Page, pages
from instruments.bms.link import BmsLink, BmsSetup
from instruments.bms.readings import Readings, Tracker
from instruments.clock import now_s
from instruments.daq.samples import Floats
from instruments.simulation import injection
from instruments.simulation.cell import records as rec
from instruments.simulation.faults import Fault
from instruments.simulation.rig import Rig
from instruments.simulation.server import Session, take_lines

_MAX_SWEEPS = 1000
_LIMITS_OVER_RATINGS = 2.0

Sweep = tuple[float, list[Frame]]


class BmsFault(StrEnum):
    SILENT = "silent"
    STALE_CELL = "stale-cell"  # The frame with the last cell no longer comes.
    OPEN_CONTACTOR = "open-contactor"  # The current stops first, and the frames say so later.
    GARBLED = "garbled"  # Every frame is cut short.


class SimulatedBms:
    """Use only under the rig's lock. It reads `series` cell voltages."""

    def __init__(self, rig: Rig, setup: BmsSetup, series: int, soc_definition: str) -> None:
        assert isinstance(setup.device, CanDevice)
        config = rig.config.bms
        self.rig, self.setup, self.decoder, self._config = rig, setup, setup.device.decoder, config
        self.listeners: list[deque[Sweep]] = []
        self._series, channels = series, list(enumerate(setup.channels))
        cells = [index for index, each in channels if each.quantity == "cell_voltages"]
        sensors = [index for index, each in channels if each.quantity == "temperatures"]
        self._cells = cells[:series]
        absent = {*cells[len(self._cells) :], *(i for i in sensors[1:] if channels[i][1].optional)}
        self._others = {i: c.quantity for i, c in channels if i not in absent and i not in cells}
        self._pages = list(pages(self.decoder, {*self._cells, *self._others}))
        self._stride = max(round(config.period_s * rig.config.rate_hz), 1)
        self._lag = round(config.delay_s * rig.config.rate_hz)
        self._history = np.empty((0, 0))
        stored, _, scale = soc_definition.partition("-")
        self._soc_row = rec.CHARGE if stored == "charge" else rec.ENERGY
        self._empty = rig.plant.truth[f"{stored}_fraction_at_min"] * (scale == "relative")
        self._faults: dict[BmsFault, float] = {}
        """When each began."""
        rig.observers.append(self._observe)

    def begin(self, fault: BmsFault) -> None:
        self._faults[fault] = self.rig.changed_s = self.rig.time_s
        if fault == BmsFault.OPEN_CONTACTOR:
            injection.begin(self.rig, Fault.OPEN_CONTACT, None, "voltage_v", None)

    def _observe(self, samples: Floats) -> None:
        rig, count = self.rig, samples.shape[1]
        before = self._history if self._history.size else samples[:, :1].repeat(self._lag, axis=1)
        known = np.hstack([before, samples])
        self._history = known[:, count:]
        first = rig.samples - count + 1
        if BmsFault.SILENT in self._faults or not self.listeners:
            return
        for number in range(first + -first % self._stride, rig.samples + 1, self._stride):
            time_s = number / rig.config.rate_hz
            sweep = time_s, list(self._frames(time_s, known[:, number - first].tolist()))
            for listener in self.listeners:
                listener.append(sweep)

    def _frames(self, time_s: float, true: list[float]) -> Iterator[Frame]:
        config, cell = self._config, self.rig.parameters
        opened_s = self._faults.get(BmsFault.OPEN_CONTACTOR, math.inf)
        limit_a = config.current_limit_a or _LIMITS_OVER_RATINGS * cell.current_max_a
        quantities = {
            "soc": (true[self._soc_row] - self._empty) / (1 - self._empty) + config.soc_error,
            "voltage": true[rec.VOLTAGE] * (1 + config.voltage_gain_error)
            + config.voltage_offset_v,
            "current": true[rec.CURRENT] * (1 + config.current_gain_error)
            + config.current_offset_a,
            "temperatures": true[rec.TEMPERATURE],
            "charge_current_limit": limit_a,
            "discharge_current_limit": limit_a,
            "charge_voltage_limit": _LIMITS_OVER_RATINGS * cell.voltage_max_v,
            "discharge_voltage_limit": 0.0,
            "contactor_closed": time_s <= opened_s + config.delay_s,
            "charge_enabled": True,
            "discharge_enabled": True,
            "alarms": False,
        }
        values = {index: float(quantities[quantity]) for index, quantity in self._others.items()}
        cells_v = self.rig.plant.cell_voltages_v(self._series)
        cells_v = cells_v + (true[rec.VOLTAGE] - cells_v.sum()) / len(cells_v)
        values.update(zip(self._cells, cells_v.tolist(), strict=False))
        for page in self._pages:
            if not (BmsFault.STALE_CELL in self._faults and self._has_last_cell(page)):
                frame = page.frame(values)
                yield frame._replace(data=b"") if BmsFault.GARBLED in self._faults else frame

    def _has_last_cell(self, page: Page) -> bool:
        return any(each.index in self._cells[-1:] for each in page.fields)


class LocalLink(BmsLink):
    """Its frames go through the real decoder, on either clock."""

    def __init__(self, bms: SimulatedBms) -> None:
        super().__init__(bms.setup)
        self._bms, self._tracker = bms, Tracker(self.channels)
        self._sweeps: deque[Sweep] = deque(maxlen=_MAX_SWEEPS)
        self._tracker.opened_s = now_s()
        self.readings = self._tracker.readings()
        with bms.rig.lock:
            bms.listeners.append(self._sweeps)

    def take(self) -> list[Readings]:
        rig = self._bms.rig
        with rig.lock:
            rig.catch_up()
            origin_s = now_s() - rig.now_s
        while self._sweeps:
            time_s, frames = self._sweeps.popleft()
            for frame in frames:
                self._bms.decoder.feed(self._tracker, origin_s + time_s, *frame)
            self._waiting.append(self._tracker.readings())
        return super().take()


class SlcanSession(Session):
    """A CAN adapter with the simulated BMS behind it."""

    streams = True

    def __init__(self, bms: SimulatedBms) -> None:
        self._bms = bms
        self._sweeps: deque[Sweep] = deque(maxlen=_MAX_SWEEPS)
        bms.listeners.append(self._sweeps)

    def respond(self, received: bytearray) -> bytes:
        return b"\r" * len(take_lines(received))

    def unasked(self) -> bytes:
        frames = [frame for _ in range(len(self._sweeps)) for frame in self._sweeps.popleft()[1]]
        return "".join(
            f"{f'T{number:08X}' if extended else f't{number:03X}'}{len(data)}{data.hex()}\r"
            for number, extended, data in frames
        ).encode("ascii")

    def close(self) -> None:
        self._bms.listeners[:] = [x for x in self._bms.listeners if x is not self._sweeps]
