"""Applies set-points to the power units, of which at most one is ever on."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Mapping

from bench.safety.faults import StuckOn
from bench.safety.readings import OutputState, Reading, Setpoint
from instruments import PowerUnit, Role

_IDLE_WITHIN_S = 3.0
_RETRY_S = 0.005
_QUERIES_IN_HAND = 2


class Outputs(OutputState):
    """A set-point of None is off. Zero amperes leaves the unit on, to spare its relay."""

    def __init__(
        self,
        units: Mapping[Role, PowerUnit],
        write_s: Mapping[str, float],
        *,
        tell: Callable[[str], None],
        now_s: Callable[[], float],
        latest: Callable[[], Reading],
        is_zero: Callable[[Reading], bool],
    ) -> None:
        """`write_s` is each role's time for a setting. `is_zero` tells a cell at rest."""
        self._units, self._write_s, self._tell, self._now_s = units, write_s, tell, now_s
        self._latest, self._is_zero = latest, is_zero
        self._off_s, self._on_s = self._write_times_s("off"), self._write_times_s("on")
        self._set_up_s = max(self._write_times_s("charge", "discharge").values())
        self._last_on: PowerUnit | None = None
        self._changed = asyncio.Event()
        self._due_s = -math.inf
        self.changed_s = -math.inf
        """When the unit carried out the set-point in force."""

    def request(self, setpoint: Setpoint | None, due_s: float = -math.inf) -> None:
        """Never waits. If the units are still busy, only the newest request is applied.

        The commands are held back so that the current changes no sooner than `due_s`.
        """
        if setpoint != self.wanted:
            self.wanted, self._due_s = setpoint, due_s
            self._changed.set()

    @property
    def off_latency_s(self) -> float:
        """How long the unit that is on, or else the slowest, takes over its off command."""
        return self._off_s[self.active] if self.active else max(self._off_s.values())

    @property
    def notice_s(self) -> float:
        """How much longer than that a request needs to be sure of its time."""
        query_s = max(unit.command_s for unit in self._units.values())
        if self.active:
            return _QUERIES_IN_HAND * query_s
        return (2 + 2 * _QUERIES_IN_HAND) * query_s + self._set_up_s

    async def serve(self) -> None:
        """Apply requests until cancelled."""
        while True:
            await self._changed.wait()
            self._changed.clear()
            await self.apply()

    async def apply(self) -> None:
        setpoint = self.wanted
        if setpoint == self.applied:
            return
        unit = self._unit_for(setpoint)
        if (active := self.active) and active is not unit:
            await self._on_time(active, self._off_s[active], active.off)
            self.active = self.applied = None
            self._tell(f"{active.role} off")
        if unit and setpoint and self.active:
            await self._on_time(unit, self._write_s[unit.role], lambda: self._set(unit, setpoint))
        elif unit and setpoint:
            await self._set(unit, setpoint)
            if self._last_on and self._last_on is not unit:
                await self._until_idle(self._last_on)
            if not await self._on_time(unit, self._on_s[unit], lambda: self._on(unit)):
                return
            self.changed_s -= unit.dialect.link.pause_after_on_s
            self._tell(f"{unit.role} on at {setpoint.current_a:.6g} A")
        self.applied = setpoint

    def states(self) -> dict[str, str]:
        on = f"on, {self.applied.current_a:.4g} A" if self.applied else "on"
        return {role: on if unit is self.active else "off" for role, unit in self._units.items()}

    def _unit_for(self, setpoint: Setpoint | None) -> PowerUnit | None:
        if setpoint is None:
            return None
        if not setpoint.current_a:
            return self.active
        role: Role = "supply" if setpoint.current_a > 0 else "load"
        return self._units.get("bidirectional") or self._units[role]

    async def _set(self, unit: PowerUnit, setpoint: Setpoint) -> None:
        limited = setpoint
        if not setpoint.current_a and unit.role != "bidirectional" and self.applied:
            limited = self.applied  # At zero amperes a load keeps its floor, a supply its ceiling.
        await unit.set(setpoint.current_a, limited.voltage_limit_v + limited.trim_v)
        await unit.sync()

    async def _on(self, unit: PowerUnit) -> bool:
        if self._unit_for(self.wanted) is not unit:
            return False  # A pause or the step's end has come in the meantime.
        self._last_on = self.active = unit  # It may be on even if the command fails.
        await unit.on()
        return True

    async def _on_time(
        self, unit: PowerUnit, write_s: float, command: Callable[[], Awaitable[object]]
    ) -> object:
        """Each command ends with one query, before which the change has been made."""
        send_s = self._due_s - write_s
        await self._sleep_until(send_s - _QUERIES_IN_HAND * unit.command_s)
        with unit.reserved() if send_s > self._now_s() else contextlib.nullcontext():
            await self._sleep_until(send_s)
            result = await command()
        self.changed_s = self._now_s() - unit.command_s
        return result

    async def _sleep_until(self, time_s: float) -> None:
        if (wait_s := time_s - self._now_s()) > 0:
            await asyncio.sleep(wait_s)

    async def _until_idle(self, unit: PowerUnit) -> None:
        """A unit with a welded relay reports off, and would feed the other one."""
        give_up_s = self._now_s() + _IDLE_WITHIN_S + unit.accuracy.meter_refresh_s
        while not self._is_zero(reading := self._latest()):
            # Its own meter is sooner than the next sample, but a large unit's is coarse.
            _, own_a = await unit.measure()
            if not unit.shows_current(own_a) and abs(own_a) < abs(reading.current_a.now) / 2:
                return
            if reading.time_s > give_up_s:
                raise StuckOn(
                    f"{unit.name} was switched off, but current still flowed.\n"
                    "The other unit was not switched on. Have its output stage checked."
                )
            await asyncio.sleep(max(_RETRY_S, reading.duration_s / 10))

    def _write_times_s(self, *names: str) -> dict[PowerUnit, float]:
        """How long each unit takes over its dialect's commands of these names."""
        return {
            unit: sum(len(getattr(unit.dialect.for_role(role), name)) for name in names)
            * self._write_s[role]
            for role, unit in self._units.items()
        }
