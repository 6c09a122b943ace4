"""What the cell and the bench allow, as far as a profile needs to know it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from profiles.errors import ProfileError

SECONDS_PER_HOUR = 3600.0
LITHIUM_CHARGE_C = 0.0, 45.0
ROUNDING = 1 + 1e-5
"""Lets a limit be written back with six digits, or in another unit."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The tighter of the cell's and the bench's limits. Currents and powers are magnitudes."""

    kind: Literal["supercapacitor", "lithium"]
    voltage_min_v: float
    voltage_max_v: float
    charge_current_max_a: float
    """0 if the bench cannot charge."""
    discharge_current_max_a: float
    """0 if the bench cannot discharge."""
    capacity_ah: float
    """The charge that 1 C moves in an hour."""
    usable_charge_ah: float | None = None
    """Between the two voltage limits. By default, from the capacitance or capacity."""
    capacitance_f: float | None = None
    resistance_ohm: float = 0.0
    """The series resistance, 0 if unknown."""
    charge_power_max_w: float = math.inf
    discharge_power_max_w: float = math.inf
    temperature_min_c: float = -math.inf
    temperature_max_c: float = math.inf
    charge_temperature_min_c: float = -math.inf
    charge_temperature_max_c: float = math.inf
    response_s: float = 0.0
    """How long the bench may take to show a change. Named profiles run slowly enough for it."""
    has_chamber: bool = False
    has_temperature: bool = True
    series: int = 1
    cell_voltage_min_v: float | None = None
    cell_voltage_max_v: float | None = None
    has_cell_voltages: bool = False
    sources: Mapping[str, str] = field(default_factory=dict)
    """Where each limit is set, by field: {"charge_current_max_a": "current_max_a in a.toml"}."""

    def __post_init__(self) -> None:
        if not 0 <= self.voltage_min_v < self.voltage_max_v < math.inf:
            raise ProfileError("The limits need 0 <= voltage_min_v < voltage_max_v.")
        if not (0 < self.capacity_ah < math.inf and 0 < self.window_charge_ah < math.inf):
            raise ProfileError("The limits need a capacity above zero.")
        sizes = (self.charge_current_max_a, self.discharge_current_max_a, self.resistance_ohm)
        if not all(0 <= size < math.inf for size in sizes):
            raise ProfileError("The limits need currents and a resistance of zero or more.")

    @cached_property
    def window_v(self) -> float:
        return self.voltage_max_v - self.voltage_min_v

    @cached_property
    def cell_window_v(self) -> tuple[float, float]:
        """The limits of one cell of a string: by default, its share of the string's."""
        low_v, high_v = self.cell_voltage_min_v, self.cell_voltage_max_v
        low_v = self.voltage_min_v / self.series if low_v is None else low_v
        return low_v, high_v or self.voltage_max_v / self.series

    @cached_property
    def window_charge_ah(self) -> float:
        if self.usable_charge_ah is not None:
            return self.usable_charge_ah
        if self.capacitance_f is not None:
            return self.capacitance_f * self.window_v / SECONDS_PER_HOUR
        return self.capacity_ah

    @cached_property
    def rated_charge_ah(self) -> float:
        """The most that the ratings say the cell holds; a supercapacitor's, from 0 V."""
        full_c = (self.capacitance_f or 0.0) * self.voltage_max_v
        return max(full_c / SECONDS_PER_HOUR, self.capacity_ah, self.window_charge_ah)

    @cached_property
    def volts_per_coulomb(self) -> float:
        """The mean slope of the open-circuit voltage."""
        return self.window_v / (self.window_charge_ah * SECONDS_PER_HOUR)

    @cached_property
    def usual_charge_c(self) -> tuple[float, float]:
        """Where charging needs no warning: most data sheets' range, on a side with no limit."""
        low_c, high_c = LITHIUM_CHARGE_C if self.kind == "lithium" else (-math.inf, math.inf)
        return (
            low_c if math.isinf(self.charge_temperature_min_c) else -math.inf,
            high_c if math.isinf(self.charge_temperature_max_c) else math.inf,
        )

    def current_max_a(self, direction: float) -> float:
        return self.charge_current_max_a if direction > 0 else self.discharge_current_max_a

    def power_max_w(self, direction: float) -> float:
        return self.charge_power_max_w if direction > 0 else self.discharge_power_max_w

    def edge_v(self, direction: float) -> float:
        """The voltage limit that a current of this sign heads for."""
        return self.voltage_max_v if direction > 0 else self.voltage_min_v


def unusual_charge(temperature_c: float) -> str:
    return (
        f"CHARGES A LITHIUM CELL AT {temperature_c:.3g} °C. Outside 0 to 45 °C most cells can "
        "plate lithium or vent. Put the data sheet's charge_temperature_min_c and "
        "charge_temperature_max_c in the cell file."
    )
