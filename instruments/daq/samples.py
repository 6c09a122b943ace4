"""The interface of every sample source."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from instruments.errors import InstrumentError

Floats = NDArray[np.float64]
Signal = Literal["voltage_v", "current_a", "temperature_c"]
Ranges = Mapping[str, tuple[float, float]]


class Block(NamedTuple):
    """Samples in order. Each current flowed over the interval that ends at its time stamp."""

    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    temperature_c: Floats
    true_charge_fraction: Floats | None = None
    true_energy_fraction: Floats | None = None

    def columns(self) -> dict[str, Floats]:
        return {name: x for name, x in zip(self._fields, self, strict=True) if x is not None}


class FurtherSignals(NamedTuple):
    """A series string's channels in the last block, such as `cell_1_voltage_v`, `tap_1_voltage_v`
    or `sensor_1_temperature_c`. Each has a value for every sample, or one for all."""

    values: Mapping[str, Floats]
    ages_s: Mapping[str, float] = {}
    """Of those that are not read with each sample."""
    timeout_s: float = 1.0
    delay_s: float = 0.0

    @classmethod
    def among(cls, signals: Mapping[str, Floats | float]) -> "FurtherSignals":
        return cls({n: np.atleast_1d(x) for n, x in signals.items() if n not in Block._fields})


class Daq(Protocol):
    """A source of samples. Its attributes hold once it has started; time counts from there.

    It may also have these, which the bench reads if they are there:

    - `caveats`: sentences about what it cannot detect.
    - `time_s` and `refresh_s`, if it polls meters while `read` is awaited: the present on the
      samples' clock, and the longest time for which a meter repeats a reading.
    - `voltmeter`: the power unit whose meter gives the voltage; `own_ammeters`: True if the
      power units' meters give the current.
    - `steps`: the converter's step in each signal's own unit, where that is known.
    - `further`: the `FurtherSignals` of the block that was read last.
    """

    @property
    def identity(self) -> str: ...

    @property
    def rate_hz(self) -> float:
        """The rate in use, which may differ from the one asked for."""

    @property
    def ranges(self) -> Ranges:
        """The lowest and highest reading of each signal that can saturate."""

    async def start(self) -> None: ...

    async def read(self, duration_s: float) -> Block:
        """Wait until about this much is pending, and return all of it: one sample or more.

        A stall or an overflow raises `InstrumentError`.
        """

    async def close(self) -> None: ...


class Meter(Protocol):
    """A device that is polled for one signal or more. Its attributes hold once it has started."""

    identity: str
    ranges: Ranges
    steps: Mapping[str, float]
    caveats: list[str]
    refresh_s: float
    """The longest time for which it repeats a reading."""

    async def start(self) -> None: ...

    async def measure(self) -> Mapping[str, float]:
        """A new reading of its signals, or `InstrumentError` by its deadline."""

    async def close(self) -> None: ...


def not_running() -> InstrumentError:
    return InstrumentError("The DAQ is not running. Call start() before read().")


def stalled(name: str, timeout_s: float) -> InstrumentError:
    return InstrumentError(
        f"{name} stalled: its samples are over {timeout_s:g} s late. Check its cable and power."
    )


def overflowed(detail: str) -> InstrumentError:
    return InstrumentError(
        f"The DAQ lost samples in an overflow ({detail}). Lower rate_hz, or close other programs."
    )


def undetected_open_thermocouple(name: str) -> str:
    return (
        f"{name} cannot detect an open thermocouple, which may then read as a plausible "
        "temperature. Check it before each run, or use a thermistor."
    )
