"""A supply, a load or a bidirectional unit."""

import asyncio
import contextlib
import functools
import math
import statistics
from collections.abc import Callable, Iterator
from typing import TypeVar

from instruments.clock import now_s
from instruments.errors import ConfigError, InstrumentError
from instruments.links.address import Address
from instruments.links.connection import Connection, Framing, LineTrace
from instruments.links.diagnosis import wrong_line_setting
from instruments.links.failures import UnansweredError
from instruments.links.link import STUCK_WAIT_S, AbortedError, Link
from instruments.power import preparation
from instruments.power.accuracy import Accuracy, accuracy_of
from instruments.power.config import Ratings, Role, UnitConfig
from instruments.power.dialect import Dialect, check_unit, shipped_dialect
from instruments.power.driver import Driver
from instruments.power.identity import checked_identity, read_ratings
from instruments.power.link_settings import address_of, framing_of
from instruments.power.protection import (
    Protection,
    needs_voltage_rating,
    plan_protections,
    setup_values,
)

T = TypeVar("T")
Trace = Callable[[str, str, str], None]

RETRY_PAUSE_S = 0.05
LATENCY_TRIALS = 3


class PowerUnit:
    """Every call has a deadline, and raises `InstrumentError` with the unit's name and the cause.

    Without `dialect`, the shipped one that `config.driver` names is used. `trace` is called on the
    unit's own thread with the role, "sent" or "received", and the text.
    """

    def __init__(
        self,
        role: Role,
        config: UnitConfig,
        dialect: Dialect | None = None,
        *,
        trace: Trace | None = None,
        link: Callable[[str, Address, Framing, LineTrace | None], Link] = Link,
    ) -> None:
        self.role = role
        self.config = config
        self.dialect = dialect or shipped_dialect(config.driver)
        self.name = f"The {role} at {config.resource}"
        self.ratings = Ratings(config.voltage_max_v, config.current_max_a, config.power_max_w)
        check_unit(role, config, self.dialect)
        self._commands = self.dialect.for_role(role)
        channel = self.dialect.channel_of(config)
        self._driver = Driver(role, self._commands, self.dialect.link, channel)
        self._address = address_of(config, self.dialect, self._driver)
        self._framing = framing_of(config, self.dialect, self._driver)
        self._trace = functools.partial(trace, role) if trace else None
        self._link_type = link
        self._link = self._new_link(self._address, self._framing)
        self._first_contact = True
        self._switching_off = asyncio.Lock()
        self._switch_offs = 0
        self._in_control = False
        self._free = asyncio.Event()
        self._free.set()
        self.accuracy = self._accuracy()
        self.command_s = 0.0
        """How long the unit takes over one command, once `measure_latency` has run."""
        self.last_measurement = math.nan, math.nan

    @property
    def commanded_on(self) -> bool:
        return bool(self._driver.expected_on)

    def shows_current(self, current_a: float) -> bool:
        """Whether a reading of its ammeter is more than that meter's error."""
        return abs(current_a) > self.accuracy.current_reading.at(0.0)

    @property
    def measures_when_off(self) -> bool:
        """Whether `measure` works while the output is off."""
        return bool(self._commands.measure) and self._commands.measures_when_off

    @property
    def watchdog_s(self) -> int:
        """The silence after which a prepared unit switches itself off; 0 if it never does."""
        watchdog = self._commands.watchdog
        return watchdog.default_s if self.config.watchdog_s is None else self.config.watchdog_s

    async def open(self) -> None:
        """Connect. Nothing is switched."""
        await self._link.run(Connection.connect)

    async def identify(self, *, any_language: bool = False) -> str:
        """The identity, checked against the dialect and the config. Completes `ratings`.

        A unit in another command set is refused, unless `any_language`: `off` copes with one.
        """
        first_contact, self._first_contact = self._first_contact, False
        try:
            identity = await self._link.run(self._identify)
        except InstrumentError as error:
            if first_contact and isinstance(error.__cause__, UnansweredError):
                cause = await wrong_line_setting(self._new_link, self._address, self._framing)
                if cause:
                    raise InstrumentError(f"{self.name} {cause}") from error
            raise
        language = None if any_language else self._commands.language
        if language and (other := await self._link.run(self._driver.other_language)):
            raise InstrumentError(
                f"{self.name} is in the command set {other[:60]!a}, not {language.reply}. "
                f"{language.mend}"
            )
        return identity

    async def prepare(self, protection: Protection) -> list[str]:
        """Take control with the output off, and set and read back protections and watchdog.

        Returns a sentence for each thing that this model cannot protect against.
        """
        await self.identify()
        if self.ratings.voltage_max_v is None and needs_voltage_rating(self._commands):
            raise ConfigError(
                f"{self.name} accepts over-voltage levels that depend on its rating. "
                f"Add voltage_max_v to [{self.role}] in the bench file."
            )
        settings, gaps = plan_protections(
            self.role, self._commands, protection, self.ratings, self.accuracy
        )
        values = setup_values(self.role, self._commands, protection, self.ratings)
        has_diode = self.config.diode_drop_v is not None

        def job(conn: Connection) -> None:
            preparation.take_over(conn, self._driver)
            gaps.extend(preparation.try_optional(conn, self._driver))
            gaps.extend(preparation.set_up(conn, self._driver, values, self.config.remote_sense))
            for setting in settings:
                gaps.extend(preparation.protect(conn, self._driver, setting, has_diode=has_diode))
                if self.role == "bidirectional" and setting.kind == "under_voltage":
                    preparation.let_empty_cell_charge(conn, self._driver, setting)
            gaps.extend(preparation.arm_watchdog(conn, self._driver, self.watchdog_s))
            preparation.clear_trips(conn, self._driver)

        await self._link.run(job)
        self._in_control = True
        if not self._commands.is_on:
            gaps.append("cannot report whether it is on: only the measured current shows that.")
        return [f"The {self.role} {gap}" for gap in (*gaps, *self.dialect.caveats)]

    async def set(self, current_a: float, voltage_limit_v: float) -> None:
        """Set the current (positive charges), under a ceiling or, discharging, above a floor.

        A load stays in constant current and ignores the floor.
        """
        self._check_setpoint(current_a, voltage_limit_v)
        limit_v = min(max(voltage_limit_v, 0.0), self.ratings.voltage_max_v or math.inf)
        await self._link.run(lambda conn: self._driver.set(conn, current_a, limit_v))

    async def sync(self) -> None:
        """Wait until the last `set` has been carried out, so that commands cannot pile up."""
        commands = self._commands
        if not (commands.confirm or commands.read_setpoints or self.dialect.link.acknowledgement):
            await self._link.run(self._driver.ping)

    async def ping(self) -> None:
        """Raise unless it answers."""
        await self._link.run(Connection.identify)

    async def measure_latency(self) -> None:
        durations_s = []
        for _ in range(LATENCY_TRIALS):
            began_s = now_s()
            await self._link.run(self._driver.ping)
            durations_s.append(now_s() - began_s)
        self.command_s = statistics.median(durations_s)

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        """Hold back `measure`, `poll` and `is_on`, so that no command queues behind them."""
        self._free.clear()
        try:
            yield
        finally:
            self._free.set()

    async def on(self) -> None:
        if self._switching_off.locked():
            raise InstrumentError(f"{self.name} cannot switch on while it is being switched off.")
        await self._link.run(self._driver.switch_on)

    async def off(self) -> bool:
        """Switch off, ahead of other calls and by reconnecting if need be. Needs no `open`.

        True if that was read back; False if the model has no read-back but is still answering.
        Raises if off could not be confirmed.
        """
        async with self._switching_off:
            self._switch_offs += 1
            await self._link.preempt(STUCK_WAIT_S + 2 * self.command_s)
            give_up = now_s() + self.config.timeout_s
            with contextlib.suppress(InstrumentError):
                return await self._link.run(self._switch_off)
            self._in_control = False
            while True:
                try:
                    return await self._link.run(self._switch_off)
                except InstrumentError as error:
                    if now_s() > give_up:
                        raise InstrumentError(
                            f"{error} OFF IS NOT CONFIRMED: switch the {self.role} off by hand."
                        ) from error
                await asyncio.sleep(RETRY_PAUSE_S)

    async def is_on(self) -> bool | None:
        """The output's state as read back; None if this model cannot say."""
        return await self._read(self._driver.is_on)

    async def measure(self) -> tuple[float, float]:
        """Voltage and signed current; both NaN if this model cannot measure in its state."""
        self.last_measurement = await self._read(self._driver.measure)
        return self.last_measurement

    async def poll(self) -> None:
        """Raise on a trip, a queued error or an output not as commanded. Feeds the watchdog."""
        for check in self._driver.health_checks:
            await self._read(check)

    async def release(self) -> None:
        """Disarm the watchdog and hand back the front panel, unless the output is on."""

        def job(conn: Connection) -> None:
            self._driver.confirm_off(conn)
            disarm = self._commands.watchdog.disarm if self.watchdog_s else ()
            conn.send(self._driver.render(disarm + self._commands.local, seconds=self.watchdog_s))
            conn.identify()  # The reply confirms the earlier commands arrived.

        self._in_control = False
        await self._link.run(job)

    async def close(self) -> None:
        """Disconnect. Nothing is switched, and nothing is raised."""
        await self._link.close()

    async def _read(self, job: Callable[[Connection], T]) -> T:
        """Retry if a switch-off interrupted the query: that is no instrument fault."""
        while True:
            await self._free.wait()
            async with self._switching_off:
                pass
            switch_offs = self._switch_offs
            try:
                return await self._link.run(job)
            except AbortedError:
                if switch_offs == self._switch_offs:
                    raise

    def _new_link(self, address: Address, framing: Framing) -> Link:
        return self._link_type(self.name, address, framing, self._trace)

    def _switch_off(self, conn: Connection) -> bool:
        self._driver.send_off(conn, take_control=not self._in_control)
        return self._driver.confirm_off(conn)

    def _identify(self, conn: Connection) -> str:
        identity = conn.identify()
        match = checked_identity(identity, self._framing.identity, self.role, self.config)
        self.ratings = read_ratings(conn, self._driver, match, self.ratings)
        self.accuracy = self._accuracy()
        return identity

    def _accuracy(self) -> Accuracy:
        rating_v, rating_a = self.ratings.voltage_max_v or 0.0, self.ratings.current_max_a or 0.0
        return accuracy_of(self.config.accuracy, self._commands.accuracy, rating_v, rating_a)

    def _check_setpoint(self, current_a: float, voltage_limit_v: float) -> None:
        if not (math.isfinite(current_a) and math.isfinite(voltage_limit_v)):
            problem = "is not a pair of numbers"
        elif self.role == ("supply" if current_a < 0 else "load") and current_a:
            problem = f"is the wrong direction for a {self.role}"
        elif abs(current_a) > (self.ratings.current_max_a or math.inf) * (1 + 1e-9):
            problem = f"is above its rating of {self.ratings.current_max_a:g} A"
        else:
            return
        raise InstrumentError(
            f"{self.name} was not set: {current_a:g} A at {voltage_limit_v:g} V {problem}."
        )
