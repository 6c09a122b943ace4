"""A signal's table in [daq]: its source, its sensor, and how a reading becomes the signal."""

import re
from typing import Literal

import numpy as np
from pydantic import Field, JsonValue, PositiveFloat, PositiveInt

from instruments.daq.samples import Floats
from instruments.links.address import PYVISA_PY, FlowControl, Parity, StreamResource
from instruments.settings import Settings

Kind = Literal["nidaqmx", "instruments", "sim", "labjack", "multimeter", "class"]

ZERO_CELSIUS_K = 273.15
THERMISTOR_REFERENCE_K = 298.15
PLATINUM_A, PLATINUM_B = 3.9083e-3, -5.775e-7  # IEC 60751
CLASS_IN_FILE = re.compile(r"(?P<file>.+\.py)(?::(?P<name>\w+))?", re.IGNORECASE)

_NAMED: tuple[Kind, ...] = ("nidaqmx", "instruments", "sim", "labjack")


def kind_of(driver: str) -> Kind:
    other: Kind = "class" if CLASS_IN_FILE.fullmatch(driver) else "multimeter"
    return next((kind for kind in _NAMED if kind == driver), other)


class Channel(Settings):
    """Where a signal comes from. `signal_keys` says which keys each source takes."""

    driver: str = ""
    resource: str | None = None
    options: dict[str, JsonValue] | None = None
    timeout_s: float | None = Field(None, ge=0.01, le=60)
    channel: str = ""
    terminals: Literal["default", "differential", "rse", "nrse"] = "default"
    range_v: PositiveFloat | None = None
    identity: str | None = None
    backend: str = PYVISA_PY
    prologix: StreamResource | None = None
    baud_rate: PositiveInt = 9600
    data_bits: Literal[7, 8] = 8
    parity: Parity = "none"
    stop_bits: Literal[1, 2] = 1
    flow_control: FlowControl = "none"

    @property
    def kind(self) -> Kind:
        return kind_of(self.driver)

    @property
    def device(self) -> str:
        """The NI device that `channel` names."""
        return self.channel.strip("/").partition("/")[0].lower()

    @property
    def is_thermocouple(self) -> bool:
        return False


class LinearChannel(Channel):
    """`range_v` is the input's range, and `zero_v` what it reads when the signal is zero."""

    zero_v: float = 0.0

    @property
    def gain(self) -> float:
        """The signal for each unit of the reading."""
        raise NotImplementedError

    @property
    def input_range(self) -> float:
        return self.range_v or 0.0

    def convert(self, reading: Floats) -> Floats:
        return (reading - self.zero_v) * self.gain

    def span(self, input_range: float) -> tuple[float, float]:
        low, high = sorted(self.convert(np.array([-input_range, input_range])))
        return float(low), float(high)


class VoltageChannel(LinearChannel):
    """`divider` is cell voltage / input voltage."""

    divider: PositiveFloat = 1.0

    @property
    def gain(self) -> float:
        return self.divider


class CurrentChannel(LinearChannel):
    """A shunt, a transducer, or with `range_a` a multimeter's own current input.

    Set `invert` if it reads negative while the cell charges.
    """

    shunt_ohm: PositiveFloat | None = None
    amps_per_volt: PositiveFloat | None = None
    range_a: PositiveFloat | None = None
    invert: bool = False

    @property
    def gain(self) -> float:
        scale = self.amps_per_volt or 1 / (self.shunt_ohm or 1)
        return -scale if self.invert else scale

    @property
    def input_range(self) -> float:
        return self.range_a or super().input_range


class TemperatureChannel(Channel):
    """A thermocouple, a platinum RTD, or an NTC thermistor."""

    sensor: Literal["thermocouple", "rtd", "thermistor"] | None = None
    type: Literal["E", "J", "K", "N", "R", "S", "T"] | None = None
    cold_junction_c: float | None = Field(None, ge=-50, le=100)
    wires: Literal[2, 3, 4] | None = None
    resistance_ohm: PositiveFloat | None = None
    excitation_a: float | None = Field(None, gt=0, le=0.01)
    external_excitation: bool = False
    beta_k: PositiveFloat | None = None
    series_ohm: PositiveFloat | None = None
    excitation_v: PositiveFloat | None = None

    @property
    def is_thermocouple(self) -> bool:
        return self.sensor == "thermocouple"

    def convert(self, reading: Floats) -> Floats:
        """Degrees Celsius. A thermistor is on a divider's low side; open or shorted, it is NaN."""
        if not (self.excitation_v and self.series_ohm):
            return reading  # The device converts for the other sensors.
        share = reading / self.excitation_v
        share = np.where((share > 0.001) & (share < 0.999), share, np.nan)
        return self.at_resistance(self.series_ohm * share / (1 - share))

    def at_resistance(self, ohms: Floats) -> Floats:
        """Degrees Celsius of a thermistor or an RTD. A shorted one gives NaN."""
        ratio = ohms / (self.resistance_ohm or np.nan)
        if self.beta_k:
            ratio = np.where(ratio > 0.001, ratio, np.nan)
            kelvin = 1 / (1 / THERMISTOR_REFERENCE_K + np.log(ratio) / self.beta_k)
            return np.asarray(kelvin - ZERO_CELSIUS_K)
        # The standard's further term below 0 °C is 0.01 K at -40 °C.
        ratio = np.where((ratio > 0.18) & (ratio < 3.9), ratio, np.nan)
        root = np.sqrt(PLATINUM_A**2 - 4 * PLATINUM_B * (1 - ratio))
        return np.asarray((root - PLATINUM_A) / (2 * PLATINUM_B))


AnyChannel = VoltageChannel | CurrentChannel | TemperatureChannel
