"""Applies set-points to the power units, of which at most one is ever on."""

import asyncio
from collections.abc import Callable, Mapping
from typing import NamedTuple

from instruments import PowerUnit, Role


class Setpoint(NamedTuple):
    current_a: float
    """Positive charges."""
    voltage_limit_v: float
    """A ceiling when charging and a floor when discharging."""


class Outputs:
    """A set-point of None is off. Zero amperes leaves the unit on, to spare its relay."""

    def __init__(self, units: Mapping[Role, PowerUnit], tell: Callable[[str], None]) -> None:
        self._units = units
        self._tell = tell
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
                self.active = unit  # From here on it may be on, even if the command fails.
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
