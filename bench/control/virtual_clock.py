"""How ticks pass on the virtual clock: long while nothing happens, and at the speed asked."""

import asyncio
import math
import time

from bench.safety.readings import Reading
from bench.safety.state import BenchState
from profiles.limits import SECONDS_PER_HOUR

_LONGEST_BLOCK_S = 30.0
_FRAME_S = 0.05
_CHARGE_A_BLOCK = 0.01  # of the usable charge
_CHARGE_A_REGULATED_BLOCK = 0.001
# A block is at most this many times as long as the demand has been steady.
_GROWTH = 4.0
_REGULATED_GROWTH = 0.1
_POLLED_SHARE = 0.25  # Polled meters give only two samples a block.
_SHARE_OF_APPROACH = 0.25
_TICKS_A_POLL = 25
_SHORT_BLOCK_S = 2.0
_FRESH_S, _FRESH_SWITCH_ONS = 6.0, 32


class VirtualClock:
    def __init__(self, state: BenchState, speed: float) -> None:
        self._state, hardware, limits = state, state.hardware, state.limits
        assert hardware.simulator
        self._simulator, self._polled = hardware.simulator, hardware.polled
        self._slow = hardware.query_s > 0
        self._speed, self._tick_s = speed, state.tick_s
        self._longest_s = min(_LONGEST_BLOCK_S, speed * _FRAME_S)
        self._usable_c = limits.window_charge_ah * SECONDS_PER_HOUR
        self._began: tuple[float, float] | None = None
        self._ticks = 0
        self._cells_before: tuple[float, float, float] | None = None
        self._active, self._switched_s = state.outputs.active, -math.inf
        self._switch_ons = 0
        self.hurried = False
        self._tick, self._poll = asyncio.Event(), asyncio.Event()

    def block_s(
        self, horizon_s: float, steady_s: float, current_a: float, regulated: bool
    ) -> float:
        """A whole number of ticks."""
        share = _CHARGE_A_REGULATED_BLOCK if regulated else _CHARGE_A_BLOCK
        by_charge_s = share * self._usable_c / abs(current_a) if current_a else math.inf
        by_age_s = steady_s * (_REGULATED_GROWTH if regulated else _GROWTH)
        if self._polled:
            by_charge_s, by_age_s = _POLLED_SHARE * by_charge_s, min(by_age_s, steady_s * 0.2)
        block_s = min(horizon_s, by_charge_s, by_age_s, self._longest_s, self._simulator.calm_s())
        if self._simulator.has_been_disturbed or self._state.hardware.string:
            block_s = min(block_s, _SHARE_OF_APPROACH * self._until_trip_s())
        return max(math.floor(max(block_s, 0.0) / self._tick_s + 1e-6), 1) * self._tick_s

    def _until_trip_s(self) -> float:
        """If the voltage and the temperature go on as they do."""
        state, limits, trips = self._state, self._state.limits, self._state.levels.trips
        before, now = state.previous, state.reading
        approaches = [
            (trips.voltage_max_v, now.voltage_v.now, before.voltage_v.now),
            (trips.voltage_min_v, now.voltage_v.now, before.voltage_v.now),
            (limits.temperature_max_c, now.temperature_c.now, before.temperature_c.now),
        ]
        approaches += self._cell_approaches()
        ticks = [abs((level - x) / (x - was)) for level, x, was in approaches if abs(x - was) > 0]
        return min(ticks, default=math.inf) * now.duration_s

    def _cell_approaches(self) -> list[tuple[float, float, float]]:
        """A string's worst cell can reach its trip level with no fault at all."""
        state, string = self._state, self._state.hardware.string
        if not (string and (worst_v := string.worst_cells_v())):
            return []
        (low_v, high_v), margin_v = state.limits.cell_window_v, state.levels.cell_margin_v
        now = float(worst_v[0][-1]), float(worst_v[1][-1]), float(string.hottest_c[-1])
        before, self._cells_before = self._cells_before or now, now
        levels = low_v - margin_v, high_v + margin_v, state.limits.temperature_max_c
        return list(zip(levels, now, before, strict=True))

    def ticked(self, block_s: float, horizon_s: float, suspicious: bool) -> None:
        """Polls cost real time, so they keep their pace only while something may depend on it."""
        self._ticks += 1
        state = self._state
        if state.outputs.active is not self._active:
            self._active, self._switched_s = state.outputs.active, state.reading.time_s
            self._switch_ons += self._active is not None
        self.hurried = suspicious or self._simulator.has_been_disturbed
        # Early in a run, a unit that has just gone on has yet to have its leads measured.
        early = self._switch_ons <= _FRESH_SWITCH_ONS or state.steered
        fresh = early and self._active and state.reading.time_s - self._switched_s < _FRESH_S
        hurried = self.hurried or fresh or (self._slow and horizon_s < 2 * self._tick_s)
        self._tick.set()
        self._tick.clear()
        if hurried or self._ticks % _TICKS_A_POLL == 0:
            self._poll.set()
        if not (hurried and block_s <= _SHORT_BLOCK_S):
            self._poll.clear()

    async def until_poll(self, every_tick: bool) -> None:
        await (self._tick if every_tick else self._poll).wait()

    def keep_pace(self, reading: Reading) -> None:
        """Wait until the wall clock has caught up. Virtual time stands still meanwhile."""
        self._began = self._began or (time.monotonic(), reading.time_s)
        wall_s, time_s = self._began
        early_s = wall_s + (reading.time_s - time_s) / self._speed - time.monotonic()
        if early_s > 0:
            time.sleep(early_s)
        self._simulator.feed_watchdogs()

    def wall_s(self, left_s: float, reading: Reading) -> float:
        """How long `left_s` on the virtual clock will take."""
        if self._speed < math.inf or self._began is None:
            return left_s / self._speed
        wall_s, time_s = self._began
        return left_s * (time.monotonic() - wall_s) / max(reading.time_s - time_s, self._tick_s)
