"""A simulated unit that is generated from a dialect. It proves the plumbing, not the commands."""

import re

from instruments.links.templates import fill
from instruments.simulation.unit_session import UnitSession

TRIP_FIELDS = {
    "over_voltage": ["trip_high_v"],
    "under_voltage": ["trip_low_v"],
    "charge_current": ["trip_charge_a"],
    "discharge_current": ["trip_discharge_a"],
    "current": ["trip_charge_a", "trip_discharge_a"],
}


class DialectSession(UnitSession):
    def __init__(self, rig, role, dialect, channel, identity):
        super().__init__(rig, rig.units[role], self._answer)
        self._rig = rig
        self._wire = dialect.link
        self._channel = channel
        self._commands = commands = dialect.for_role(role)
        self._amps = {"charge": 0.0, "discharge": 0.0}
        self._values = {}
        self._queries = {self._text(query): reply for query, reply in self._replies().items()}
        self._queries[commands.identify] = lambda: identity

    def respond(self, received):
        replies = super().respond(received)
        self._held = None  # One session serves every connection here.
        return replies.replace(b"\n", self._wire.read_termination.encode())

    def _text(self, template):
        return fill(template, {"channel": str(self._channel)})

    def _match(self, templates, line):
        """The numbers in a line that fits one of the templates; None if none fits."""
        for template in templates:
            escaped = re.escape(template.replace("{channel}", str(self._channel)))
            if match := re.fullmatch(re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>[-\\d.e]+)", escaped), line):
                return {name: float(text) for name, text in match.groupdict().items()}
        return None

    def _answer(self, line):
        if "?" in line:
            return str(self._queries[line]())
        self._obey(line)
        self._rig.commit(self.unit)
        return self._wire.acknowledgement or None

    def _obey(self, line):
        commands, unit = self._commands, self.unit
        if line in (self._text(commands.on[-1]), self._text(commands.off[-1])):
            unit.panel.on = line == self._text(commands.on[-1])
        if self._match(commands.clear_trips, line) is not None:
            unit.tripped = 0
        for kind, guard in commands.protections.items():
            if values := self._match(guard.set, line):
                for field in TRIP_FIELDS[kind]:
                    setattr(unit.panel, field, values["level"])
        if values := self._match(commands.watchdog.set, line):
            unit.panel.watchdog_s = values["seconds"]
        elif self._match(commands.watchdog.set + commands.watchdog.disarm, line) is not None:
            unit.panel.watchdog_armed = line not in commands.watchdog.disarm
        self._obey_setpoint(line)

    def _obey_setpoint(self, line):
        panel, amps = self.unit.panel, self._amps
        for direction, limit, sign in (("charge", "ceiling_v", 1), ("discharge", "floor_v", -1)):
            values = self._match(getattr(self._commands, direction), line) or {}
            self._values |= values
            setattr(panel, limit, values.get("voltage_limit_v", getattr(panel, limit)))
            amps[direction] = values.get("current_a", amps[direction])
            if "signed_current_a" in values:
                amps[direction] = max(0.0, sign * values["signed_current_a"])
        if self.unit.role == "load":
            panel.current_a = amps["discharge"]
        elif amps["charge"] and (not amps["discharge"] or panel.ceiling_v > self._meters()[0]):
            panel.current_a = amps["charge"]
        else:
            panel.current_a = -amps["discharge"]

    def _meters(self):
        voltage_v, current_a = self._rig.at_meters(self.unit)
        return voltage_v, -current_a if self.unit.role == "load" else current_a

    def _state(self):
        on, bits = self.unit.reports_on, self._commands.is_on_bits
        return hex(on << bits[self._channel - 1]) if bits else int(on)

    def _replies(self):
        commands, unit = self._commands, self.unit
        replies = {
            commands.confirm: lambda: 1,
            commands.is_on: self._state,
            commands.next_error: lambda: unit.errors.popleft() if unit.errors else "0,No error",
            commands.watchdog.read: lambda: unit.panel.watchdog_s,
            commands.watchdog.enabled: lambda: int(unit.panel.watchdog_armed),
        }
        if len(commands.measure) == 1:
            replies[commands.measure[0]] = lambda: "{},{}".format(*self._meters())
        else:
            replies |= {q: lambda i=i: self._meters()[i] for i, q in enumerate(commands.measure)}
        for kind, guard in commands.protections.items():
            replies[guard.read] = lambda field=TRIP_FIELDS[kind][0]: getattr(unit.panel, field)
            replies[guard.enabled] = lambda: 1
        for trip in commands.trips:
            bit = min(trip.bits, default=0)
            replies[trip.query] = lambda bit=bit: bool(unit.tripped) << bit
        replies |= {
            q: lambda name=name: self._values[name] for name, q in commands.read_setpoints.items()
        }
        checks = filter(None, (*commands.checks, commands.language))
        replies |= {check.query: lambda check=check: check.reply for check in checks}
        return replies | dict.fromkeys(commands.ratings.values(), lambda: 100)
