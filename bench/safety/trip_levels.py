"""The levels at which a run trips, and how closely the bench must follow its commands."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from bench.config.bench_file import Control
from bench.safety.hardware import Hardware
from instruments import PowerUnit, Protection
from profiles import Limits

_VOLTAGE_MARGIN = 0.01  # of the highest voltage
_CURRENT_MARGIN = 0.05  # of the highest current
_CURRENT_TOLERANCE = 0.005  # of the highest current
_CHAMBER_TOLERANCES = 2  # One for the chamber's control, and one for the two sensors' errors.
_AGREEMENT = 0.02  # of the highest voltage
_LEAST_AGREEMENT_V = 0.05  # Supplies and loads read no better than this.
_DROPOUT = 0.25  # of a supercapacitor's highest voltage
# Leads that nobody has measured are taken to be no worse than this when protections are set.
_ASSUMED_LEAD_OHM, _MOST_LEAD_DROP, _MOST_LEAD_DROP_V = 0.1, 0.1, 1.0


@dataclass(frozen=True)
class TripLevels:
    """Profiles stay within `limits`. The margins beyond them keep noise from tripping a run."""

    limits: Limits
    control: Control
    setting_error_a: float = 0.0
    """Of the least exact unit at the highest current."""
    reading_error_a: float = 0.0
    """Likewise, if the units' ammeters take the samples."""
    chamber_tolerance_c: float = 0.0
    """If the profile sets the chamber."""

    @classmethod
    def of(cls, limits: Limits, control: Control, hardware: Hardware, uses_chamber: bool) -> Self:
        current_a = max(limits.charge_current_max_a, limits.discharge_current_max_a)
        accuracies = [unit.accuracy for unit in hardware.units.values()]
        setting_a = max(each.current_setting.at(current_a) for each in accuracies)
        reading_a = max(each.current_reading.at(current_a) for each in accuracies)
        tolerance_c = hardware.chamber.config.tolerance_c if hardware.chamber else 0.0
        return cls(
            limits,
            control,
            setting_a,
            reading_a * hardware.own_ammeters,
            tolerance_c * uses_chamber,
        )

    @cached_property
    def current_max_a(self) -> float:
        return max(self.limits.charge_current_max_a, self.limits.discharge_current_max_a)

    @cached_property
    def voltage_margin_v(self) -> float:
        return self.control.voltage_margin_v or _VOLTAGE_MARGIN * self.limits.voltage_max_v

    @cached_property
    def cell_margin_v(self) -> float:
        """For one cell of a string."""
        return self.control.cell_voltage_margin_v or self.voltage_margin_v / self.limits.series

    @property
    def current_margin_a(self) -> float:
        error_a = 1.25 * (self.setting_error_a + self.reading_error_a)
        return self.control.current_margin_a or max(_CURRENT_MARGIN * self.current_max_a, error_a)

    @cached_property
    def temperature_margin_c(self) -> float:
        given_c = self.control.temperature_margin_c
        return _CHAMBER_TOLERANCES * self.chamber_tolerance_c if given_c is None else given_c

    @cached_property
    def current_tolerance_a(self) -> float:
        """The current that counts as none, and the least error that counts as a fault."""
        return self.control.current_tolerance_a or _CURRENT_TOLERANCE * self.current_max_a

    @cached_property
    def trips(self) -> Protection:
        limits = self.limits
        return Protection(
            voltage_min_v=limits.voltage_min_v - self.voltage_margin_v,
            voltage_max_v=limits.voltage_max_v + self.voltage_margin_v,
            charge_current_max_a=limits.charge_current_max_a + self.current_margin_a,
            discharge_current_max_a=limits.discharge_current_max_a + self.current_margin_a,
        )

    def compliance_v(self, direction: float) -> float:
        """Past the limit, so that a step can reach it; short of the trip, so that none occurs."""
        beyond_v = self.voltage_margin_v / 2
        return self.limits.edge_v(direction) + (beyond_v if direction > 0 else -beyond_v)

    def setting_error_v(self, supply: PowerUnit) -> float:
        accuracy = supply.accuracy
        return (
            accuracy.voltage_setting.at(self.limits.voltage_max_v)
            + accuracy.voltage_resolution_v / 2
        )

    def highest_setting_v(self, supply: PowerUnit) -> float:
        """The most that a supply is ever set to: short of the trip, if that reaches the limit."""
        needed_v = self.limits.voltage_max_v + self.voltage_margin_v / 4
        short_v = self.trips.voltage_max_v - self.voltage_margin_v / 20
        return max(needed_v + self.setting_error_v(supply), short_v) + unsensed_diode_v(supply)

    @cached_property
    def agreement_v(self) -> float:
        """How far two voltmeters on the cell may differ with no current flowing."""
        usual_v = max(_AGREEMENT * self.limits.voltage_max_v, _LEAST_AGREEMENT_V)
        return self.control.voltage_agreement_v or usual_v

    def lead_drop_v(self, current_a: float) -> float:
        """What the units' own protections allow for the power leads."""
        if (given_ohm := self.control.lead_resistance_ohm) is not None:
            return given_ohm * current_a
        most_v = min(_MOST_LEAD_DROP * self.limits.voltage_max_v, _MOST_LEAD_DROP_V)
        return min(_ASSUMED_LEAD_OHM * current_a, most_v)

    @cached_property
    def dropout_v(self) -> float:
        """Below this voltage a load may draw less than commanded."""
        if self.control.dropout_v is not None:
            return self.control.dropout_v
        return _DROPOUT * self.limits.voltage_max_v if self.limits.kind == "supercapacitor" else 0.0

    def shown(self) -> dict[str, float]:
        """The limits under the cell file's keys, for viewers and the session."""
        limits = self.limits
        shown = {
            "voltage_min_v": limits.voltage_min_v,
            "voltage_max_v": limits.voltage_max_v,
            "current_max_a": limits.discharge_current_max_a,
            "charge_current_max_a": limits.charge_current_max_a,
        }
        if limits.has_cell_voltages:
            shown["cell_voltage_min_v"], shown["cell_voltage_max_v"] = limits.cell_window_v
        if limits.has_temperature:
            shown["temperature_min_c"] = limits.temperature_min_c
            shown["temperature_max_c"] = limits.temperature_max_c
        return shown


def unsensed_diode_v(supply: PowerUnit) -> float:
    return 0.0 if supply.config.remote_sense else supply.config.diode_drop_v or 0.0
