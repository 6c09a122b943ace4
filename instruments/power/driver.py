"""A dialect's commands as blocking exchanges. Runs on the instrument's worker."""

import math
from collections.abc import Callable, Iterable

from instruments.links import replies
from instruments.links.connection import Connection
from instruments.links.failures import ExchangeError, RejectedError
from instruments.links.templates import fill
from instruments.power.commands import Commands, Guard, ProtectionKind
from instruments.power.config import Role
from instruments.power.dialect import Wire

SETPOINT_ATTEMPTS = 3
SETPOINT_TOLERANCE = 0.0101  # One step of 10 mV or 10 mA.


class Driver:
    """Caches the last commands sent, so every method must run on the one worker."""

    def __init__(self, role: Role, commands: Commands, wire: Wire, channel: int) -> None:
        self.commands = commands
        self.setup_values: dict[str, float] = {}
        self.setpoint_caps: dict[ProtectionKind, float] = {}
        """Where a protection could not be put above the set-points."""
        self.unanswered: set[str] = set()
        """The optional queries that this firmware lacks."""
        self.before_discharge: list[str] = []
        """Arms an under-voltage trip that would have stopped the first charge."""
        self._knows_language = False
        self._role = role
        self._wire = wire
        self._channel = channel
        self.expected_on: bool | None = None
        self._sent: list[str] = []
        self._charging: bool | None = None
        self._voltage_limit_v = 0.0

    def render(self, templates: Iterable[str], **values: float) -> list[str]:
        # Adding 0.0 turns -0.0 into 0.0.
        texts = {key: format(x + 0.0, self._number_format(key)) for key, x in values.items()}
        texts["channel"] = str(self._channel)
        if "seconds" in values:
            texts["seconds"] = str(round(values["seconds"]))
        try:
            return [fill(template, texts) for template in templates]
        except KeyError as error:
            raise ExchangeError("does not know the cell's limits. Call prepare() first.") from error

    def ask(self, conn: Connection, template: str) -> tuple[str, str]:
        """The query as it was sent, and its reply."""
        [query] = self.render([template])
        return query, conn.ask(query)

    def other_language(self, conn: Connection) -> str | None:
        """The name of the command set that the unit is in, unless that is the dialect's."""
        if self._knows_language or (language := self.commands.language) is None:
            return None
        name = self.ask(conn, language.query)[1].upper()
        self._knows_language = name == language.reply.upper()
        return None if self._knows_language else name

    def set(self, conn: Connection, current_a: float, voltage_limit_v: float) -> None:
        charging = current_a > 0 if current_a else self._role != "load"
        if self._role == "bidirectional" and self._charging is not None:
            if not current_a:  # Zero does not say whether its limit is a ceiling or a floor.
                charging, voltage_limit_v = self._charging, self._voltage_limit_v
            elif charging != self._charging:
                self._send_setpoints(conn, self._charging, 0.0, self._voltage_limit_v)
        elif self._role == "bidirectional" and not current_a:
            voltage_limit_v = self.setup_values.get("voltage_max_v", voltage_limit_v)
        if not charging and self.before_discharge:
            self.configure(conn, self.before_discharge)
            self.before_discharge = []
        self._send_setpoints(conn, charging, current_a, voltage_limit_v)

    def forget_setpoints(self) -> None:
        self._sent, self._charging, self.setpoint_caps, self.before_discharge = [], None, {}, []

    def switch_on(self, conn: Connection) -> None:
        if self._charging is None:
            # A supply that is switched on at its idle 0 V may pull current out of the cell.
            raise ExchangeError("has no set-point. Call set() before on().")
        conn.send(self.render(self.commands.on))
        self.expected_on = True
        conn.pause(self._wire.pause_after_on_s)
        if self.is_on(conn) is False:
            self.check_health(conn)
            raise ExchangeError("did not switch on. Check its interlock and its front panel.")

    def send_off(self, conn: Connection, *, take_control: bool) -> None:
        self.expected_on = None
        self._sent = []
        remote = self.commands.remote if take_control else ()
        conn.send_urgent(self.render(remote + self.commands.off))

    def confirm_off(self, conn: Connection) -> bool:
        """True if it reads back as off; False if this model cannot say."""
        language = self.commands.language
        if language and (other := language.others.get(self.other_language(conn) or "")):
            conn.send_urgent(self.render(other.off))
            state: bool | None = replies.flag(*self.ask(conn, other.is_on))
        else:
            state = self.is_on(conn)
        if state:
            raise ExchangeError("is still on after being told to switch off.")
        if state is None:
            conn.identify()  # A write to a dead peer succeeds, so make it answer something.
        self.expected_on = False
        return state is not None

    def is_on(self, conn: Connection) -> bool | None:
        if not self.commands.is_on:
            return None
        answer = self.ask(conn, self.commands.is_on)
        if not (bits := self.commands.is_on_bits):
            return replies.flag(*answer)
        register = replies.register(*answer, self.commands.register_base)
        return bool(register >> bits[self._channel - 1] & 1)

    def measure(self, conn: Connection) -> tuple[float, float]:
        queries = self.commands.measure
        if not queries or not (self.commands.measures_when_off or self.expected_on):
            return math.nan, math.nan
        if len(queries) == 1:
            voltage_v, current_a = replies.pair(*self.ask(conn, queries[0]))
        else:
            voltage_v, current_a = (replies.number(*self.ask(conn, query)) for query in queries)
        return voltage_v, -current_a + 0.0 if self._role == "load" else current_a

    def check_health(self, conn: Connection) -> None:
        for check in self.health_checks:
            check(conn)

    @property
    def health_checks(self) -> tuple[Callable[[Connection], None], ...]:
        """Trips come first: reading an EA's error queue acknowledges its alarms."""
        return self._check_trips, self.check_errors, self._check_state

    def ping(self, conn: Connection) -> None:
        """One short query, whose reply shows that all earlier commands were carried out."""
        if self.is_on(conn) is None:
            conn.identify()

    def _check_state(self, conn: Connection) -> None:
        state = self.is_on(conn)
        if state is None:
            conn.identify()
        elif self.expected_on is not None and state != self.expected_on:
            self._check_trips(conn)  # It may have tripped since the first check.
            raise ExchangeError(
                f"is {'on' if state else 'off'}, which is not what it was told. Its front panel, "
                "an interlock, its own protection or watchdog, or another program has switched it."
            )

    def take_errors(self, conn: Connection) -> list[str]:
        template = "" if self.commands.next_error in self.unanswered else self.commands.next_error
        return list(replies.queued_errors(conn.ask, self.render([template])[0]))

    def check_errors(self, conn: Connection, after: str = "", fix: str = "") -> None:
        if errors := self.take_errors(conn):
            raise RejectedError(
                f"has an entry in its error queue{after}: {errors[0][:120]!a}. "
                + (fix or "Check its ratings and the driver's name; a wire trace shows the rest.")
            )

    def configure(self, conn: Connection, commands: list[str], fix: str = "") -> None:
        """Send settings and make sure that none was rejected."""
        if commands:
            conn.send(commands)
            self.check_errors(conn, f' after "{"; ".join(commands)}"', fix)

    def verify(
        self, conn: Connection, name: str, guard: Guard, level: float, accepted: tuple[float, float]
    ) -> None:
        fix = "Check its ratings and the driver's name."
        if guard.read:
            actual = replies.number(*self.ask(conn, guard.read))
            if not accepted[0] <= actual <= accepted[1]:
                raise RejectedError(f"reads back its {name} as {actual:g}, not {level:g}. {fix}")
        if guard.enabled and not replies.flag(*self.ask(conn, guard.enabled)):
            raise ExchangeError(f"reads back its {name} as disabled. {fix}")

    def _number_format(self, placeholder: str) -> str:
        is_current = placeholder.endswith("_a")
        return (self._wire.current_format if is_current else None) or self._wire.number_format

    def _check_trips(self, conn: Connection) -> None:
        causes = []
        for trip in self.commands.trips:
            if trip.query in self.unanswered:
                continue
            answer = self.ask(conn, trip.query)
            if trip.bits:
                register = replies.register(*answer, self.commands.register_base)
                causes += [cause for bit, cause in trip.bits.items() if register >> bit & 1]
            elif replies.is_raised(*answer):
                causes.append(trip.means)
        if causes:
            raise ExchangeError(
                f"tripped its own protection ({', '.join(causes)}). "
                "Check the cell and the wiring, then reset the trip on its front panel."
            )

    def _send_setpoints(
        self, conn: Connection, charging: bool, current_a: float, voltage_limit_v: float
    ) -> None:
        own: ProtectionKind = "charge_current" if charging else "discharge_current"
        highest_a = self.setpoint_caps.get(own, self.setpoint_caps.get("current", math.inf))
        current_a = math.copysign(min(abs(current_a), highest_a), current_a)
        voltage_limit_v = min(voltage_limit_v, self.setpoint_caps.get("over_voltage", math.inf))
        values = self.setup_values | {
            "current_a": max(abs(current_a), self.commands.current_min_a),
            "signed_current_a": current_a,
            "voltage_limit_v": voltage_limit_v,
        }
        wanted = self.render(
            self.commands.charge if charging else self.commands.discharge, **values
        )
        changed = wanted
        if self._sent and charging == self._charging:
            changed = [new for new, old in zip(wanted, self._sent, strict=True) if new != old]
        if changed:
            self._sent = []  # If sending fails halfway, the unit's state is unknown.
            self._deliver(conn, changed, values)
        self._sent, self._charging, self._voltage_limit_v = wanted, charging, voltage_limit_v

    def _deliver(self, conn: Connection, commands: list[str], values: dict[str, float]) -> None:
        """Some supplies sometimes miss a set-point, so theirs are read back and repeated."""
        for _ in range(SETPOINT_ATTEMPTS):
            conn.send(commands)
            if self.commands.confirm:
                replies.flag(*self.ask(conn, self.commands.confirm))
            if all(
                abs(replies.number(*self.ask(conn, query)) - values[name]) <= SETPOINT_TOLERANCE
                for name, query in self.commands.read_setpoints.items()
            ):
                return
        raise ExchangeError(f'does not take "{"; ".join(commands)}". Check its ratings.')
