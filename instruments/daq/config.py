"""A bench file's [daq] table."""

import difflib
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, JsonValue, PositiveFloat, field_validator, model_validator

from instruments.daq.channels import (
    AnyChannel,
    CurrentChannel,
    TemperatureChannel,
    VoltageChannel,
    kind_of,
)
from instruments.daq.multimeter_dialect import shipped_multimeters
from instruments.daq.presets import PRESETS, TimingMode, check_against_preset
from instruments.daq.signal_keys import check_signal
from instruments.links.address import host_and_port
from instruments.settings import Settings

DEFAULT_RATE_HZ = 10.0
THERMOMETER_RATE_HZ = 2.0
TABLES: dict[str, str] = {
    "voltage_v": "voltage",
    "current_a": "current",
    "temperature_c": "temperature",
}
_LISTS = {
    "cells": "cell_{}_voltage_v",
    "taps": "tap_{}_voltage_v",
    "temperatures": "sensor_{}_temperature_c",
}
_MAX_LISTED = 2000


class DaqConfig(Settings):
    """`driver`, `resource` and `options` are the source of each signal that names no other.

    `timeout_s` is how long samples may be overdue before that counts as a stall. `preset` and
    `timing_mode` are those of the NI device that measures the first signal. On a series string,
    `cells` lie across each cell and `taps` against its negative end, from which both count.
    """

    driver: str = Field("instruments", min_length=1)
    rate_hz: PositiveFloat | None = Field(None, le=1e6)
    timeout_s: float = Field(1.0, ge=0.01, le=60)
    resource: str | None = None
    options: dict[str, JsonValue] | None = None
    preset: Literal["ni-9219", "pci-6221"] | None = None
    timing_mode: TimingMode | None = None
    voltage: VoltageChannel | None = None
    current: CurrentChannel | None = None
    temperature: TemperatureChannel | None = None
    cells: tuple[VoltageChannel, ...] = ()
    taps: tuple[VoltageChannel, ...] = ()
    temperatures: tuple[TemperatureChannel, ...] = ()

    @property
    def has_temperature(self) -> bool:
        return self.driver == "sim" or self.temperature is not None

    @property
    def channels(self) -> list[AnyChannel]:
        """The tables that are given: voltage, current and temperature, in that order."""
        return [each for each in (self.voltage, self.current, self.temperature) if each is not None]

    @property
    def signals(self) -> dict[str, AnyChannel]:
        """The voltage, the current and any other signal's table, each with its source filled in."""
        tables: dict[str, AnyChannel | None] = {
            "voltage_v": self.voltage or VoltageChannel(),
            "current_a": self.current or CurrentChannel(),
            "temperature_c": self.temperature,
        }
        for key, name in _LISTS.items():
            tables |= {name.format(n): table for n, table in enumerate(getattr(self, key), 1)}
        return {name: self._with_source(table) for name, table in tables.items() if table}

    @property
    def ni_channels(self) -> dict[str, AnyChannel]:
        return {name: each for name, each in self.signals.items() if each.kind == "nidaqmx"}

    @property
    def ni_rate_hz(self) -> float:
        if all(isinstance(each, TemperatureChannel) for each in self.ni_channels.values()):
            return THERMOMETER_RATE_HZ
        return self.rate_hz or DEFAULT_RATE_HZ

    @property
    def resources(self) -> list[str]:
        """The polled devices, which two runs must not share."""
        return [
            f"LabJack {each.resource}" if each.kind == "labjack" else each.prologix or each.resource
            for each in self.signals.values()
            if each.resource and each.kind != "sim"
        ]

    @property
    def user_code(self) -> list[str]:
        """The Python files that opening this DAQ would run."""
        return sorted({each.driver for each in self.signals.values() if each.kind == "class"})

    def relative_to(self, folder: Path) -> Self:
        """The same settings, with the drivers that are files taken from the bench file's folder."""

        def moved(driver: str) -> dict[str, Any]:
            is_file = kind_of(driver) == "class" or driver.lower().endswith(".toml")
            return {"driver": str(folder / driver)} if is_file else {}

        def relative(table: AnyChannel) -> AnyChannel:
            return table.model_copy(update=moved(table.driver))

        tables: dict[str, Any] = {
            key: tuple(map(relative, given)) if key in _LISTS else relative(given)
            for key in (*TABLES.values(), *_LISTS)
            if (given := getattr(self, key))
        }
        return self.model_copy(update=moved(self.driver) | tables)

    def _with_source(self, table: AnyChannel) -> AnyChannel:
        if table.driver not in ("", self.driver):
            return table
        shared = {key: getattr(self, key) for key in ("driver", "resource", "options")}
        return table.model_copy(update={k: getattr(table, k) or v for k, v in shared.items()})

    @field_validator(*_LISTS, mode="before")
    @classmethod
    def _from_a_count(cls, given: object) -> object:
        """For a source whose channels need no settings."""
        if type(given) is not int:
            return given
        if not 0 <= given <= _MAX_LISTED:
            raise ValueError(f"give a number of channels up to {_MAX_LISTED}, or a table for each")
        return [{}] * given

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        signals = self.signals
        for driver in (self.driver, *(each.driver for each in signals.values())):
            _check_driver(driver)
        self._check_shared_keys()
        for signal, channel in signals.items():
            if signal in TABLES:
                self._check_signal(TABLES[signal], channel)
            else:
                _check_listed(signal, channel)
        self._check_taps()
        inputs = [
            (each.prologix, (each.resource or "").lower(), each.channel.lower().strip("/"))
            for each in signals.values()
            if each.kind in ("nidaqmx", "labjack", "multimeter")
        ]
        if len(set(inputs)) < len(inputs):
            raise ValueError("two signals share one channel or multimeter. Give each its own.")
        if self.driver == "nidaqmx" and self.rate_hz is None:
            raise ValueError("rate_hz is missing. Give the samples per second on each channel.")
        if self.preset:
            channels = list(self.ni_channels.values())
            on_device = [each for each in channels if each.device == channels[0].device]
            check_against_preset(PRESETS[self.preset], self.ni_rate_hz, self.timing_mode, on_device)
        return self

    def _check_taps(self) -> None:
        if self.cells and self.taps:
            raise ValueError("cells and taps both give the cell voltages. Remove one.")
        if len({source_of(self._with_source(tap)) for tap in self.taps}) > 1:
            raise ValueError(
                "taps are subtracted from each other, so one device must read them all at once. "
                "Use one, or wire each meter across a cell and list it in cells."
            )

    def _check_shared_keys(self) -> None:
        kind = kind_of(self.driver)
        usable = {
            "options": kind == "class",
            "preset": bool(self.ni_channels),
            "resource": kind not in ("nidaqmx", "instruments"),
            "timing_mode": bool(self.ni_channels),
        }
        for key, is_usable in usable.items():
            if getattr(self, key) is not None and not is_usable:
                raise ValueError(f'driver "{self.driver}" has no use for {key}. Remove it.')
        if kind == "sim" and self.resource is not None and host_and_port(self.resource) is None:
            raise ValueError(
                f'resource "{self.resource}" is not a socket. '
                'Write it as "TCPIP::127.0.0.1::PORT::SOCKET".'
            )

    def _check_signal(self, key: str, channel: AnyChannel) -> None:
        if getattr(self, key) is None:
            if channel.kind in ("nidaqmx", "labjack", "multimeter"):
                raise ValueError(f"[daq.{key}] is missing. Add it, with its input and range_v.")
        elif channel.kind == "sim" or (self.driver == "sim" and key != "temperature"):
            raise ValueError(f'driver "sim" has no use for {key}. Remove it.')
        elif channel.kind == "instruments" and key == "temperature":
            raise ValueError(
                'driver "instruments" measures no temperature. Give [daq.temperature] the driver '
                "of the device that does."
            )
        else:
            try:
                check_signal(channel)
            except ValueError as error:
                raise ValueError(f"in [daq.{key}], {error}") from None


def table_of(signal: str) -> str:
    """The key in [daq] that describes a signal."""
    lists = (key for key, name in _LISTS.items() if signal.startswith(name.partition("{")[0]))
    return TABLES.get(signal) or next(lists)


def source_of(channel: AnyChannel) -> str:
    """The same for all channels of one device."""
    return repr((channel.driver, channel.resource, channel.prologix, channel.options))


def _check_listed(signal: str, channel: AnyChannel) -> None:
    try:
        if channel.kind == "instruments":
            raise ValueError(
                "a power unit cannot measure it. Give the driver of the device that does."
            )
        check_signal(
            channel.model_copy(update={"resource": None}) if channel.kind == "sim" else channel
        )
    except ValueError as error:
        place = f"number {signal.split('_')[1]} of [[daq.{table_of(signal)}]]"
        raise ValueError(f"in {place}, {error}") from None


def _check_driver(driver: str) -> None:
    names = ["instruments", "labjack", "nidaqmx", "sim", *shipped_multimeters()]
    if driver in names or kind_of(driver) == "class" or driver.lower().endswith(".toml"):
        return
    nearest = difflib.get_close_matches(driver.lower(), names, n=1)
    choices = f"Choose from {', '.join(names)}, or name a .py or .toml file."
    fix = f'Did you mean "{nearest[0]}"?' if nearest else choices
    raise ValueError(f'there is no driver "{driver}". {fix}')
