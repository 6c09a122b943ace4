"""What the monitors know of the bench: the samples, the commands, and what the leads drop."""

import math
from collections import deque
from collections.abc import Callable

from bench.config.bench_file import OptionalCheck
from bench.safety.hardware import Hardware
from bench.safety.leads import LeadResistance
from bench.safety.polarisation import Polarisation
from bench.safety.readings import Baseline, OutputState, Reading, Setpoint
from bench.safety.trip_levels import TripLevels, unsensed_diode_v
from estimators import Cell
from instruments import PowerUnit

_NOISE_SIGMAS = 4
_METER_STEP = 0.0025  # of the highest voltage: a coarse meter flickers by this much
# Until they are measured, leads may be as bad as the worse of these.
_WORST_LEAD_OHM, _WORST_LEAD_DROP_V = 0.3, 1.0
_SMALL_MOVE = 0.05  # of the current


class BenchState:
    def __init__(
        self,
        hardware: Hardware,
        cell: Cell,
        levels: TripLevels,
        baseline: Baseline,
        outputs: OutputState | None = None,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.hardware, self.cell, self.levels, self.baseline = hardware, cell, levels, baseline
        self.limits, self.outputs = levels.limits, outputs or OutputState()
        self._warn, self._warned = warn, set[str]()
        self.reading = self.previous = baseline.reading
        tick_samples = hardware.samples_in(levels.control.tick_s)
        self.tick_s = tick_samples / hardware.daq.rate_hz
        self.noise_a = _NOISE_SIGMAS * baseline.current_noise_a / math.sqrt(tick_samples)
        self.zero_a = levels.current_tolerance_a + self.noise_a
        """A current below this counts as none."""
        self.error_a = self.zero_a + levels.reading_error_a
        """How far the current may be misread while a unit is on."""
        noise_v = _NOISE_SIGMAS * baseline.voltage_noise_v / math.sqrt(tick_samples)
        self.error_v = 2 * noise_v + _METER_STEP * self.limits.voltage_max_v
        """How far two readings of one voltage may differ."""
        self.age_s = 0.0
        """How old the news in a sample may be."""
        self.current_a = 0.0
        """Less the sensor's offset."""
        self.lowest_a = self.highest_a = 0.0
        self.highest_limit_v = math.inf
        """These three span the commands that the samples may still show."""
        self.steady_s = 0.0
        """For how long the samples have shown the present set-point. Negative until they do."""
        self.changing = False
        """Whether a set-point has changed since the last tick, or has yet to show."""
        self.steered = False
        """Whether a controller keeps moving the set-point. Its small moves count as none."""
        self._applied: Setpoint | None = None
        self._changed_s = -math.inf
        self.at_voltage_limit = False
        """Whether the unit may rightly deliver less than its set current."""
        self.holding = False
        """Whether the step holds a voltage."""
        self.chamber_moving = False
        self.suspect: set[str] = set()
        """The quantities that may be showing a fault. No step may end on them meanwhile."""
        self.watchful = False
        """Whether a monitor is waiting to see if something lasts."""
        self.polarisation = Polarisation(self.limits, baseline.reading, self.error_a)
        self._recent: deque[tuple[float, Setpoint | None]] = deque()
        most_ohm = max(_WORST_LEAD_OHM, _WORST_LEAD_DROP_V / levels.current_max_a)
        if (given_ohm := levels.control.lead_resistance_ohm) is not None:
            most_ohm = given_ohm + levels.agreement_v / levels.current_max_a
        self.leads = {role: LeadResistance(most_ohm) for role in hardware.units}
        """From the bench's voltmeter to each unit's."""

    @property
    def commanded_a(self) -> float:
        return self.outputs.applied.current_a if self.outputs.applied else 0.0

    def take(self, reading: Reading, changed_s: float) -> None:
        """`changed_s` is when the set-point in force took effect."""
        self.previous, self.reading = self.reading, reading
        self.current_a = reading.current_a.now - self.baseline.current_offset_a
        hardware, outputs = self.hardware, self.outputs
        if hardware.polled:
            self.age_s = hardware.refresh_s + 1 / hardware.daq.rate_hz
        applied, settled = outputs.applied, outputs.settled
        if self.steered and all(
            _is_near(each, self._applied) for each in (applied, outputs.wanted)
        ):
            applied, settled, changed_s = self._applied, True, self._changed_s
        self.steady_s = reading.time_s - changed_s - self.age_s if settled else -math.inf
        self.changing = self.steady_s < 0 or applied != self._applied
        self._applied, self._changed_s = applied, changed_s
        self._span_commands(reading.time_s)
        self.at_voltage_limit = self._is_at_voltage_limit()
        self.suspect, self.watchful = set(), False
        currents_a = [self.current_a]
        if self.steady_s < 0:  # A slow ammeter may not show the current yet.
            currents_a += [self.lowest_a, self.highest_a]
        self.polarisation.update(
            reading, min(currents_a), max(currents_a), self.changing, self.steady_s, self.age_s
        )

    def is_zero(self, reading: Reading) -> bool:
        return abs(reading.current_a.now - self.baseline.current_offset_a) <= self.zero_a

    def enabled(self, check: OptionalCheck) -> bool:
        return check not in self.levels.control.disabled_checks

    def warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self._warn(message)

    def most_a(self, direction: float) -> float:
        """The size of current that the limits allow at the present voltage."""
        by_power_a = self.limits.power_max_w(direction) / max(self.reading.voltage_v.now, 1e-6)
        return min(self.limits.current_max_a(direction), by_power_a)

    def lead_drop_v(self, unit: PowerUnit) -> float:
        """The most that lies between the bench's voltage and this unit's, at present."""
        if unit is self.hardware.voltmeter:
            return 0.0
        return self.leads[unit.role].most_drop_v(self.current_a)

    def supply_error_v(self, supply: PowerUnit) -> float:
        """How far from its set-point a supply may settle, by the bench's voltmeter."""
        offset_v = self.baseline.voltmeter_offsets_v.get(supply.role, math.nan)
        apart_v = self.levels.voltage_margin_v / 4 if math.isnan(offset_v) else abs(offset_v)
        return self.levels.setting_error_v(supply) + apart_v

    def _span_commands(self, time_s: float) -> None:
        recent = self._recent
        for setpoint in {self.outputs.applied, self.outputs.wanted}:
            if recent and recent[-1][1] == setpoint:
                recent.pop()
            recent.append((time_s, setpoint))
        while recent[0][0] < time_s - self.levels.control.follow_s / 2 - self.age_s:
            recent.popleft()
        currents_a = [setpoint.current_a if setpoint else 0.0 for _, setpoint in recent]
        limits_v = [each.voltage_limit_v for _, each in recent if each and each.current_a > 0]
        self.lowest_a, self.highest_a = min(currents_a), max(currents_a)
        self.highest_limit_v = max(limits_v) if limits_v else math.inf

    def _is_at_voltage_limit(self) -> bool:
        setpoint, unit, levels = self.outputs.applied, self.outputs.active, self.levels
        if not (setpoint and unit and setpoint.current_a):
            return False
        voltage_v = self.reading.voltage_v.now
        slack_v = levels.voltage_margin_v / 2 + self.error_v + self.lead_drop_v(unit)
        slack_v += self.limits.volts_per_coulomb * abs(setpoint.current_a) * self.age_s
        if setpoint.current_a < 0:
            return voltage_v < levels.dropout_v or voltage_v - slack_v <= setpoint.voltage_limit_v
        slack_v += self.supply_error_v(unit) + unsensed_diode_v(unit)
        return voltage_v + slack_v >= setpoint.voltage_limit_v + setpoint.trim_v


def _is_near(setpoint: Setpoint | None, to: Setpoint | None) -> bool:
    if not (setpoint and to and setpoint._replace(current_a=to.current_a) == to):
        return False
    return abs(setpoint.current_a - to.current_a) <= _SMALL_MOVE * abs(to.current_a)
