"""Applies set-points to the power units, of which at most one is ever on."""

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bench.errors import SafetyError
from bench.live.switching_off import is_idle
from instruments import PowerUnit, Role

_IDLE_WITHIN_S = 3.0
_LOOK_AGAIN_S = 0.005


class Setpoint(NamedTuple):
    current_a: float
    """Positive charges."""
    voltage_limit_v: float
    """A ceiling when charging and a floor when discharging."""


class Outputs:
    """A set-point of None is off. Zero amperes leaves the unit on, to spare its relay."""

    def __init__(
        self,
        units: Mapping[Role, PowerUnit],
        tell: Callable[[str], None],
        no_current: Callable[[], bool],
    ) -> None:
        """`no_current` says whether the latest samples show the cell at rest."""
        self._units, self._tell, self._no_current = units, tell, no_current
        self._last_on: PowerUnit | None = None
        self._changed = asyncio.Event()
        self.wanted: Setpoint | None = None
        self.applied: Setpoint | None = None
        self.active: PowerUnit | None = None

    @property
    def settled(self) -> bool:
        return self.applied == self.wanted

    def request(self, setpoint: Setpoint | None) -> None:
        """Never waits. If the units are still busy, only the newest request is applied."""
        if setpoint != self.wanted:
            self.wanted = setpoint
            self._changed.set()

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
        if self.active and self.active is not unit:
            await self._switch_off(self.active)
        if unit and setpoint:
            await unit.set(*self._for(unit, setpoint))
            if self.active is None:
                if self._last_on and self._last_on is not unit:
                    await self._wait_until_idle(self._last_on)
                self._last_on = self.active = unit  # It may be on even if the command fails.
                await unit.on()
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

    def _for(self, unit: PowerUnit, setpoint: Setpoint) -> Setpoint:
        """At zero amperes a load keeps its floor, and a supply its ceiling."""
        if setpoint.current_a or unit.role == "bidirectional" or self.applied is None:
            return setpoint
        return setpoint._replace(voltage_limit_v=self.applied.voltage_limit_v)

    async def _switch_off(self, unit: PowerUnit) -> None:
        await unit.off()
        self.active = None
        self._tell(f"{unit.role} off")

    async def _wait_until_idle(self, unit: PowerUnit) -> None:
        """A unit with a welded relay reports off, and would feed the other one."""
        give_up_s = time.monotonic() + _IDLE_WITHIN_S
        while not (self._no_current() or is_idle(unit, (await unit.measure())[1])):
            if time.monotonic() > give_up_s:
                raise SafetyError(
                    f"{unit.name} was switched off, but current still flows, so the other unit "
                    "was not switched on.\nHave its output stage checked."
                )
            await asyncio.sleep(_LOOK_AGAIN_S)
