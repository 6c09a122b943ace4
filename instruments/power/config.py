"""A bench file's [supply], [load] or [bidirectional] table."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from instruments.links.address import PYVISA_PY, FlowControl, Parity, StreamResource, check_resource
from instruments.power.accuracy import AccuracyTable
from instruments.settings import Settings

Role = Literal["supply", "load", "bidirectional"]


@dataclass(frozen=True)
class Ratings:
    """A unit's maximum ratings; None if unknown."""

    voltage_max_v: float | None = None
    current_max_a: float | None = None
    power_max_w: float | None = None


class UnitConfig(Settings):
    """One power unit. The serial settings default to those of its dialect."""

    driver: str = Field(min_length=1)
    resource: str = Field(min_length=1)
    channel: int | None = Field(None, ge=0, le=99)
    voltage_max_v: PositiveFloat | None = None
    current_max_a: PositiveFloat | None = None
    power_max_w: PositiveFloat | None = None
    identity: str | None = None
    remote_sense: bool | None = None
    diode_drop_v: float | None = Field(None, gt=0, le=3)
    accuracy: AccuracyTable = AccuracyTable()
    watchdog_s: int | None = Field(None, ge=0, le=3600)
    timeout_s: float = Field(2.0, ge=0.01, le=60)
    backend: str = PYVISA_PY
    prologix: StreamResource | None = None
    baud_rate: PositiveInt | None = None
    data_bits: Literal[7, 8] = 8
    parity: Parity = "none"
    stop_bits: Literal[1, 2] | None = None
    flow_control: FlowControl | None = None

    @model_validator(mode="after")
    def _resource_is_usable(self) -> Self:
        check_resource(self.resource, self.backend, self.prologix)
        return self
