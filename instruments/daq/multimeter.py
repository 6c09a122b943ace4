"""A SCPI multimeter as the source of one signal."""

import asyncio
import functools
import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from instruments.clock import now_s
from instruments.daq.channels import AnyChannel, CurrentChannel, LinearChannel, TemperatureChannel
from instruments.daq.multimeter_dialect import multimeter_dialect
from instruments.daq.samples import Ranges
from instruments.errors import ConfigError
from instruments.links import replies
from instruments.links.address import Address
from instruments.links.connection import Connection, Framing
from instruments.links.failures import ExchangeError, garbage
from instruments.links.link import Link
from instruments.links.templates import fill
from instruments.power.unit import Trace

CHECK_S = 1.0
MAX_QUEUED_ERRORS = 1000
OVER_RANGE = 1.25  # Meters read up to 1.2 times their range.
HOTTEST_C = 2000.0
# The sensor's highest resistance over its nominal one: an RTD at 200 °C, a thermistor at -40 °C.
_HIGHEST_RATIO = {"rtd": 1.8, "thermistor": 50.0}


class Multimeter:
    """Sets one function on a fixed range, since autoranging delays readings and switches relays.

    `table` is the name of the signal's table in [daq].
    """

    def __init__(
        self, signal: str, table: str, channel: AnyChannel, timeout_s: float, trace: Trace | None
    ) -> None:
        self._signal, self._table, self._channel = signal, table, channel
        self._dialect = multimeter_dialect(channel.driver)
        self._name = f"The {table} meter at {channel.resource}"
        self._choose_function()
        self._identity = re.compile(self._dialect.identity, re.IGNORECASE)
        framing = Framing(self._dialect.write_termination, "*IDN?", self._identity)
        traced = functools.partial(trace, f"{table} meter") if trace else None
        self._link = Link(self._name, _address(channel, timeout_s), framing, traced)
        self._settings: list[str] = []
        self._checked_s = -math.inf
        self.identity = ""
        self.refresh_s = self._dialect.refresh_s
        self.caveats: list[str] = []
        self.steps: Mapping[str, float] = {}
        self.ranges: Ranges = {}
        if isinstance(channel, LinearChannel):
            self.ranges = {signal: channel.span(self._range)}

    async def start(self) -> None:
        await self._link.run(self._identify)
        await self._link.run(self._set_up)
        await asyncio.sleep(self._dialect.settle_s)

    async def measure(self) -> dict[str, float]:
        reading, channel = np.array(await self._link.run(self._read)), self._channel
        if isinstance(channel, TemperatureChannel) and self._range:
            return {self._signal: float(channel.at_resistance(reading))}
        return {self._signal: float(channel.convert(reading))}

    async def close(self) -> None:
        await self._link.close()

    def _choose_function(self) -> None:
        channel, place = self._channel, f'[daq.{self._table}]: driver "{self._channel.driver}"'
        names, needed = _functions_for(channel)
        offered = {str(name): function for name, function in self._dialect.functions.items()}
        if not (name := next((name for name in names if name in offered), None)):
            fix = "Add cold_junction_c." if f"{names[0]}_fixed_junction" in offered else ""
            raise ConfigError(
                f"{place} has no function {names[0]}. {fix or 'It has ' + ', '.join(offered) + '.'}"
            )
        self._function = offered[name]
        ranges = self._function.ranges
        self._range = min((each for each in ranges if each >= needed), default=0.0)
        if ranges and not self._range:
            raise ConfigError(
                f"{place} has no {name} range of {needed:g}. Its highest is {max(ranges):g}."
            )
        self._values = {
            "range": f"{self._range:g}",
            "range_index": str(ranges.index(self._range)) if ranges else "",
            "type": getattr(channel, "type", None) or "",
            "junction_c": f"{getattr(channel, 'cold_junction_c', None) or 0:g}",
        }

    def _identify(self, conn: Connection) -> None:
        identity, wanted = conn.identify(), self._channel.identity or ""
        known = self._identity.search(identity) and identity.isprintable()
        if not known or wanted.lower() not in identity.lower():
            raise ExchangeError(
                f"identifies itself as {identity[:120]!a}, not as "
                f'"{wanted if known else self._channel.driver}". '
                f"Check resource, driver and identity in [daq.{self._table}]."
            )
        for check in self._dialect.checks:
            check.verify(check.query, conn.ask(check.query))
        self.identity = identity

    def _set_up(self, conn: Connection) -> None:
        self._errors(conn)  # These are from before.
        if rejected := self._send(conn, self._function.setup):
            raise ExchangeError(
                f"rejected {rejected[0]}. Check that this model has the function and the range "
                f"that [daq.{self._table}] asks for."
            )
        if rejected := self._send(conn, self._function.clear):
            self.caveats.append(
                f"{self._name} rejected {rejected[0]}. Check on its panel that no relative "
                "offset, filter or scaling is on."
            )
        self._settings = [conn.ask(query) for query in self._dialect.unchanged]

    def _send(self, conn: Connection, templates: Iterable[str]) -> list[str]:
        """Send each command. Returns those that were rejected, each with its error."""
        rejected = []
        for command in (fill(template, self._values) for template in templates):
            conn.send([command])
            rejected += [f'"{command}" ({error[:120]!a})' for error in self._errors(conn)]
        return rejected

    def _errors(self, conn: Connection) -> list[str]:
        return list(replies.queued_errors(conn.ask, self._dialect.next_error, MAX_QUEUED_ERRORS))

    def _read(self, conn: Connection) -> float:
        # After a failure the meter may have restarted, so the next reading is checked too.
        checked_s, self._checked_s = self._checked_s, -math.inf
        query = fill(self._function.read, self._values)
        reading = self._number(query, conn.ask(query))
        if now_s() - checked_s > CHECK_S:
            self._check_settings(conn)
            checked_s = now_s()
        self._checked_s = checked_s
        return reading

    def _number(self, query: str, reply: str) -> float:
        try:
            reading = float(reply)
        except ValueError:
            raise garbage(query, reply, "one number") from None
        if not abs(reading) <= (OVER_RANGE * self._range or HOTTEST_C):
            linear = isinstance(self._channel, LinearChannel)
            fix = f"Check its leads, or widen its range in [daq.{self._table}]."
            raise ExchangeError(
                f"reads an overload ({reply[:60]}). "
                + (fix if linear else "Its sensor is open: check the sensor and its leads.")
            )
        return reading

    def _check_settings(self, conn: Connection) -> None:
        for query, before in zip(self._dialect.unchanged, self._settings, strict=True):
            if (reply := conn.ask(query)) != before:
                raise ExchangeError(
                    f'was changed: it answers "{query}" with {reply[:60]!a}, no longer with '
                    f"{before[:60]!a}. Keep its panel and other programs away from it."
                )


def _functions_for(channel: AnyChannel) -> tuple[list[str], float]:
    """The functions that would do, best first, and the highest reading to expect."""
    if isinstance(channel, LinearChannel):
        direct = isinstance(channel, CurrentChannel) and channel.range_a
        return ["current" if direct else "voltage"], channel.input_range
    if channel.is_thermocouple:
        fixed = channel.cold_junction_c is not None
        return ["thermocouple_fixed_junction" if fixed else "thermocouple"], 0.0
    wires, nominal_ohm = channel.wires or 2, channel.resistance_ohm or 0.0
    pt100 = [f"pt100_{wires}_wire"] if channel.sensor == "rtd" and nominal_ohm == 100 else []
    return [*pt100, f"ohms_{wires}_wire"], nominal_ohm * _HIGHEST_RATIO[channel.sensor or ""]


def _address(channel: AnyChannel, timeout_s: float) -> Address:
    return Address(
        channel.resource or "",
        timeout_s,
        backend=channel.backend,
        prologix=channel.prologix,
        baud_rate=channel.baud_rate,
        data_bits=channel.data_bits,
        parity=channel.parity,
        stop_bits=channel.stop_bits,
        flow_control=channel.flow_control,
    )
