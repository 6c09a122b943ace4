"""Checks every sample against the limits."""

import math

from bench.errors import SafetyError
from bench.safety.monitors.debounce import Debounce
from bench.safety.readings import Span
from bench.safety.state import BenchState
from profiles.limits import unusual_charge

_DWELL_S = 1.0
_DWELL_SAMPLES = 10
NO_CELL = 0.2  # of the lowest voltage: no cell that is still connected reads less


class LimitMonitor:
    def __init__(self, state: BenchState) -> None:
        self._state, self._limits, self._trips = state, state.limits, state.levels.trips
        self._dwell = Debounce(state, _DWELL_S, _DWELL_SAMPLES)
        self._above_hold = Debounce(state, 0.0, 1)
        limits, margin_c = state.limits, state.levels.temperature_margin_c
        ranges_c = {
            "temperature": (limits.temperature_min_c, limits.temperature_max_c),
            "charge_temperature": (
                limits.charge_temperature_min_c,
                limits.charge_temperature_max_c,
            ),
            "usual_charge": limits.usual_charge_c,
        }
        self._ranges_c = {
            k: (low - margin_c, high + margin_c) for k, (low, high) in ranges_c.items()
        }

    def check(self) -> None:
        self._check_voltage()
        self._check_current()
        if self._limits.has_temperature:
            self._check_temperature("temperature")
            if self._state.highest_a > 0:
                self.check_charging_temperature()
        self._check_dwell()
        self._check_held_voltage()

    def check_charging_temperature(self) -> None:
        """Also called before a charge is switched on."""
        self._check_temperature("charge_temperature")
        low_c, high_c = self._ranges_c["usual_charge"]
        for _, (_, _, now_c) in self._thermometers():
            if now_c < low_c or now_c > high_c:
                self._state.warn_once("charging temperature", f"This run {unusual_charge(now_c)}")

    def _thermometers(self) -> list[tuple[str, Span]]:
        """A string's hottest and coldest sensors come first, since they have names."""
        own = "", self._state.reading.temperature_c
        if string := self._state.hardware.string:
            return [*((f" at {name}", span) for name, span in string.extreme_sensors()), own]
        return [own]

    def _check_voltage(self) -> None:
        state, limits, voltage = self._state, self._limits, self._state.reading.voltage_v
        if voltage.high > self._trips.voltage_max_v:
            raise self._error("Over-voltage", voltage.high, "V", "voltage_max_v")
        if voltage.low < -state.levels.voltage_margin_v:
            raise SafetyError(
                f"Reversed cell: the voltage is {voltage.low:.4g} V.\n"
                "Check the polarity of the cell and of the sense leads."
            )
        # A supercapacitor comes to no harm below its window, and may be charged from there.
        if voltage.low < self._trips.voltage_min_v and (
            limits.kind == "lithium" or state.lowest_a < 0
        ):
            if voltage.low < NO_CELL * limits.voltage_min_v:
                raise SafetyError(
                    f"Under-voltage: {voltage.low:.4g} V, as with an open sense lead, an open "
                    "contact or a pack whose protection has opened.\nCheck the cell and its leads."
                )
            raise self._error("Under-voltage", voltage.low, "V", "voltage_min_v")
        if state.previous.voltage_v.now >= self._trips.voltage_min_v > voltage.now:
            state.warn_once(
                "below window",
                f"The cell fell to {voltage.now:.4g} V, below its window, with no discharge. "
                "It may leak or have a short.",
            )

    def _check_current(self) -> None:
        current = self._state.reading.current_a
        if current.high > self._trips.charge_current_max_a:
            raise self._error("Over-current on charge", current.high, "A", "charge_current_max_a")
        if -current.low > self._trips.discharge_current_max_a:
            cause = "Over-current on discharge"
            raise self._error(cause, -current.low, "A", "discharge_current_max_a")

    def _check_temperature(self, limit: str) -> None:
        when = "" if limit == "temperature" else " for charging"
        least_c, most_c = self._ranges_c[limit]
        for where, (low_c, high_c, _) in self._thermometers():
            if high_c > most_c:
                raise self._error(f"Over-temperature{when}{where}", high_c, "°C", f"{limit}_max_c")
            if low_c < least_c:
                raise self._error(f"Under-temperature{when}{where}", low_c, "°C", f"{limit}_min_c")

    def _check_dwell(self) -> None:
        """The margin is for noise and for ending a step, not a place to stay."""
        state, applied = self._state, self._state.outputs.applied
        # On a slow bench the next step is known well before the supply stops holding.
        held = (
            applied and applied.current_a > 0 and applied.voltage_limit_v <= self._limits.edge_v(1)
        )
        commanded_a = 0.0 if state.holding or held else state.commanded_a
        voltage, edge_v = self._state.reading.voltage_v, self._limits.edge_v(commanded_a)
        above, below = voltage.low > edge_v, voltage.high < edge_v
        if self._dwell.lasts((commanded_a > 0 and above) or (commanded_a < 0 and below)):
            raise SafetyError(
                f"{'Over' if above else 'Under'}-voltage: the step went on at {voltage.now:.5g} V, "
                f'past the limit of {edge_v:g} V.\nEnd the step with "until {edge_v:g} V".'
            )

    def _check_held_voltage(self) -> None:
        state, supply = self._state, self._state.hardware.supply
        limit_v, voltage_v = state.highest_limit_v, state.reading.voltage_v.now
        above = False
        if supply and voltage_v > limit_v and state.current_a > 2 * state.error_a:
            slack_v = state.levels.voltage_margin_v + state.supply_error_v(supply) + state.error_v
            above = voltage_v > limit_v + slack_v
        if self._above_hold.lasts(above):
            raise SafetyError(
                f"Over-voltage: the supply is still charging at {voltage_v:.5g} V, but was set to "
                f"{limit_v:.5g} V.\nCheck its front panel and its sense leads."
            )

    def _error(self, cause: str, value: float, unit: str, field: str) -> SafetyError:
        limit, source = getattr(self._limits, field), self._limits.sources.get(field, field)
        digits = 5 if math.isclose(value, limit, rel_tol=0.01) else 4
        return SafetyError(
            f"{cause}: {value:.{digits}g} {unit}, against a limit of {limit:g} {unit} ({source}).\n"
            "Check the cell, the wiring and the profile before running again."
        )
