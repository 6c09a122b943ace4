"""A simulated unit's own meters: slow, coarse and flickering; and its data sheet."""

import math
import random
from collections.abc import Callable

from instruments.power.accuracy import AccuracyTable, Tolerance
from instruments.simulation.config import SimulationConfig
from instruments.simulation.faults import Fault
from instruments.simulation.unit import SimulatedUnit, rounded

NOISE = 2e-5  # Of the unit's rating.


class Meters:
    def __init__(
        self, unit: SimulatedUnit, config: SimulationConfig, true: Callable[[], tuple[float, float]]
    ) -> None:
        """`true` gives the voltage and the current at the meters."""
        self._unit, self._config, self._true = unit, config, true
        self._random = random.Random(f"{config.seed} {unit.role}")
        self._phase_s = self._random.uniform(0, config.meter_refresh_s)
        self._held: tuple[float, float] | None = None

    def last_refresh_s(self, before_s: float) -> float:
        period_s = self._config.meter_refresh_s
        return math.floor((before_s - self._phase_s) / period_s) * period_s + self._phase_s

    def read(self) -> tuple[float, float]:
        """Volts, and amperes in the unit's own direction."""
        if self._held is None or not self._config.meter_refresh_s:
            self.refresh()
        assert self._held
        return self._held

    def refresh(self) -> None:
        unit, config, gauss = self._unit, self._config, self._random.gauss
        if self._held and Fault.FROZEN_METER in unit.faults:
            return
        voltage_v, current_a = self._true()
        # The load errs one way and the supply the other, so that they disagree.
        sign = -1 if unit.role == "load" else 1
        voltage_v = gauss(voltage_v + sign * config.meter_offset_v, NOISE * unit.voltage_max_v)
        current_a *= sign * (1 + sign * config.meter_gain_error) * unit.ammeter_gain
        current_a = gauss(current_a, NOISE * unit.current_max_a)
        if unit.conducting:
            current_a += sign * config.meter_offset_a
        elif unit.role == "load":
            current_a += config.meter_flicker_a * self._random.getrandbits(1)
        elif config.supply_blind_when_off or config.diode_drop_v:
            voltage_v = 0.0
        self._held = (
            rounded(voltage_v, config.meter_resolution_v),
            rounded(current_a, config.meter_resolution_a),
        )


def data_sheet(unit: SimulatedUnit) -> AccuracyTable:
    """Limits that the unit's errors just keep to."""
    config = unit.config
    noise_v, noise_a = (5 * NOISE * size for size in (unit.voltage_max_v, unit.current_max_a))
    flicker_a = config.meter_flicker_a if unit.role == "load" else 0.0
    return AccuracyTable(
        voltage_setting=Tolerance(offset=abs(config.setpoint_offset_v)),
        current_setting=Tolerance(
            offset=abs(config.setpoint_offset_a) + config.setpoint_resolution_a / 2
        ),
        voltage_reading=Tolerance(
            offset=abs(config.meter_offset_v) + config.meter_resolution_v + noise_v
        ),
        current_reading=Tolerance(
            gain=abs(config.meter_gain_error),
            offset=max(flicker_a, abs(config.meter_offset_a)) + config.meter_resolution_a + noise_a,
        ),
        voltage_trip=Tolerance(offset=0.0 if unit.role == "load" else abs(config.ovp_offset_v)),
        voltage_resolution_v=config.setpoint_resolution_v,
        meter_refresh_s=None if config.meter_refresh_s else 0.0,  # Few data sheets give it.
    )
