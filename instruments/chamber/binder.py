"""The Binder MK53 with its MB1 controller: Modbus RTU frames on a serial line or a raw socket.

The register map is that of the ovenctl and basil drivers. The alarm and door registers are
reverse-engineered, and not every chamber has the latter.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from typing import TypeVar

from instruments.chamber.config import ChamberConfig
from instruments.chamber.modbus import Bus
from instruments.chamber.stability import Stability
from instruments.errors import ConfigError, InstrumentError
from instruments.links.worker import GRACE_S, HungError

T = TypeVar("T")

TEMPERATURE, ALARM, DOOR, MODE = 0x11A9, 0x123D, 0x1007, 0x1A22
MANUAL_SETPOINT, BASIC_SETPOINT = 0x1581, 0x156F
BASIC, MANUAL, PROGRAM, IDLE = 0x1000, 0x0800, 0x0400, 0x0000
RUNNING_MODES = BASIC | MANUAL | PROGRAM
START_PAUSES_S = (0.0, 0.1, 0.4, 1.5)


class Chamber:
    """Every call has a deadline, and raises `InstrumentError` with the cause."""

    identity = "Binder MK53 (MB1 controller)"

    def __init__(self, config: ChamberConfig) -> None:
        self.config = config
        self.name = f"The chamber at {config.resource}"
        self._bus: Bus | None = None
        self._started = False

    async def open(self) -> None:
        """Connect and take a reading. Nothing is changed."""
        await self.temperature()

    async def temperature(self) -> float:
        temperature_c = await self._run(lambda bus: bus.read_float(TEMPERATURE))
        if not -100 < temperature_c < 400:
            raise InstrumentError(f"{self.name} reads {temperature_c:g} C. Check its sensor.")
        return temperature_c

    async def set(self, temperature_c: float) -> None:
        """Write the set-point, read it back, and only then let the chamber run."""
        low_c, high_c = self.config.temperature_min_c, self.config.temperature_max_c
        if not low_c <= temperature_c <= high_c:
            raise ConfigError(
                f"{self.name} cannot be set to {temperature_c:g} C. "
                f"Choose a temperature from {low_c:g} to {high_c:g} C."
            )

        def job(bus: Bus) -> None:
            for register in (MANUAL_SETPOINT, BASIC_SETPOINT):
                bus.write_float(register, temperature_c)
            held_c = bus.read_float(MANUAL_SETPOINT)
            if not math.isclose(held_c, temperature_c, abs_tol=0.06):
                raise InstrumentError(
                    f"{self.name} holds a set-point of {held_c:g} C, not {temperature_c:g} C. "
                    "Check the limits set on its panel."
                )
            bus.write_word(MODE, MANUAL)

        await self._check_alarm()
        await self._check_door()
        await self._run(job)
        for pause_s in START_PAUSES_S:
            await asyncio.sleep(pause_s)
            if await self._follows_setpoint():
                self._started = True
                return
        raise InstrumentError(f"{self.name} did not start. Check its panel.")

    async def poll(self) -> None:
        """Raise if the chamber shows an alarm, or no longer follows the set-point it was given."""
        await self._check_alarm()
        # `idle` may be called while the mode is being read.
        if self._started and not await self._follows_setpoint() and self._started:
            raise InstrumentError(
                f"{self.name} has left its running mode. Its panel, a power cut or another "
                "program has stopped it."
            )

    async def settle(self, temperature_c: float, *, timeout_s: float, poll_s: float = 1.0) -> None:
        """Set a temperature and wait until it is stable."""
        await self.set(temperature_c)
        stability, give_up = Stability(self.config), time.monotonic() + timeout_s
        while True:
            await self.poll()
            now_c = await self.temperature()
            if stability.update(time.monotonic(), temperature_c, now_c):
                return
            if time.monotonic() > give_up:
                raise InstrumentError(
                    f"{self.name} is at {now_c:.1f} C, not stable at {temperature_c:g} C after "
                    f"{timeout_s:g} s. Check its door, or allow more time."
                )
            await asyncio.sleep(poll_s)

    async def idle(self) -> None:
        """Stop heating and cooling, and read that back. Needs no `open`."""

        def job(bus: Bus) -> int:
            bus.write_word(MODE, IDLE)
            return bus.read_word(MODE)

        self._started = False
        if await self._run(job) & RUNNING_MODES:
            raise InstrumentError(f"{self.name} is still running. Stop it at the panel.")

    async def close(self) -> None:
        """Disconnect. The chamber keeps its settings."""
        if (bus := self._bus) is not None:
            with contextlib.suppress(InstrumentError):
                await self._run(Bus.close)
            self._abandon(bus)

    async def _check_alarm(self) -> None:
        if self.config.check_alarm and await self._run(lambda bus: bus.read_word(ALARM)) != 0:
            raise InstrumentError(f"{self.name} shows an alarm. Read and reset it at the panel.")

    async def _check_door(self) -> None:
        if not self.config.check_alarm:
            return
        try:
            is_open = await self._run(lambda bus: bus.read_word(DOOR)) & 1
        except InstrumentError:  # Not every chamber has it. A failed link shows in the next call.
            return
        if is_open:
            raise InstrumentError(
                f"{self.name} has its door open. If that is wrong, set check_alarm = false."
            )

    async def _follows_setpoint(self) -> bool:
        return bool(await self._run(lambda bus: bus.read_word(MODE)) & (BASIC | MANUAL))

    async def _run(self, job: Callable[[Bus], T]) -> T:
        bus = self._bus = self._bus or Bus(self.name, self.config)
        try:
            return await bus.worker.run(lambda: job(bus), self.config.timeout_s + GRACE_S)
        except HungError as error:
            self._abandon(bus)
            raise InstrumentError(f"{self.name} hangs. Check its cable.") from error

    def _abandon(self, bus: Bus) -> None:
        if bus is self._bus:
            self._bus, bus.abandoned = None, True
            bus.worker.retire(bus.close)
