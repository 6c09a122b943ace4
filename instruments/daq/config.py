"""A bench file's [daq] table."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from instruments.daq.channels import CurrentChannel, TemperatureChannel, VoltageChannel
from instruments.daq.presets import PRESETS, AnyChannel, TimingMode, check_against_preset
from instruments.links.address import host_and_port
from instruments.settings import Settings

_KEYS_OF_DRIVER = {
    "nidaqmx": {"rate_hz", "preset", "timing_mode", "voltage", "current", "temperature"},
    "instruments": {"rate_hz"},
    "sim": {"rate_hz", "resource"},
}


class DaqConfig(Settings):
    """`timeout_s` is how long samples may be overdue before that counts as a stall.

    `preset` and `timing_mode` are those of the device that measures the voltage.
    """

    driver: Literal["nidaqmx", "instruments", "sim"]
    rate_hz: PositiveFloat | None = Field(None, le=1e6)
    timeout_s: float = Field(1.0, ge=0.01, le=60)
    resource: str | None = None
    preset: Literal["ni-9219", "pci-6221"] | None = None
    timing_mode: TimingMode | None = None
    voltage: VoltageChannel | None = None
    current: CurrentChannel | None = None
    temperature: TemperatureChannel | None = None

    @property
    def has_temperature(self) -> bool:
        return self.driver == "sim" or self.temperature is not None

    @property
    def channels(self) -> list[AnyChannel]:
        """Voltage, current and any temperature, in that order."""
        return [each for each in (self.voltage, self.current, self.temperature) if each is not None]

    @model_validator(mode="after")
    def _fits_its_driver(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        if extra := given - {"driver", "timeout_s"} - _KEYS_OF_DRIVER[self.driver]:
            raise ValueError(f'driver "{self.driver}" has no use for {min(extra)}. Remove it.')
        if self.resource is not None and host_and_port(self.resource) is None:
            raise ValueError(
                f'resource "{self.resource}" is not a socket. '
                'Write it as "TCPIP::127.0.0.1::PORT::SOCKET".'
            )
        if self.driver == "nidaqmx":
            self._check_channels()
        return self

    def _check_channels(self) -> None:
        if self.rate_hz is None:
            raise ValueError("rate_hz is missing. Give the samples per second on each channel.")
        if self.voltage is None or self.current is None:
            missing = "voltage" if self.voltage is None else "current"
            raise ValueError(f"[daq.{missing}] is missing. Add it, with its channel and range_v.")
        if len({each.channel.lower().strip("/") for each in self.channels}) < len(self.channels):
            raise ValueError("two signals share one channel. Give each signal its own.")
        if self.preset:
            on_device = [each for each in self.channels if each.device == self.voltage.device]
            check_against_preset(PRESETS[self.preset], self.rate_hz, self.timing_mode, on_device)
