"""Corrects a supply's voltage limit until the bench's own voltmeter shows it."""

import math

from bench.safety.readings import Setpoint
from bench.safety.state import BenchState
from bench.safety.trip_levels import unsensed_diode_v

_SETTLE_S = 0.3
_LIMITING = 0.9  # of the set current
_DEADBAND = 0.0005  # of the highest voltage


class VoltageTrim:
    """It moves within the supply's stated error, so a failed voltmeter cannot lead it far."""

    def __init__(self, state: BenchState) -> None:
        self._state, self._supply, levels = state, state.hardware.supply, state.levels
        self._trim_v = 0.0
        self._limiting_since_s = math.inf
        self._reached_v = math.nan
        """The limit at which the supply has been seen to taper."""
        if self._supply:
            self._error_v = state.supply_error_v(self._supply)
            self._highest_v = levels.highest_setting_v(self._supply)
            # Until its error has been seen, it is set where no error can trip the run.
            self._ceiling_v = levels.trips.voltage_max_v - self._error_v - state.error_v / 2

    def apply(self, setpoint: Setpoint | None) -> Setpoint | None:
        state = self._state
        if setpoint is None or setpoint.current_a <= 0:
            self._limiting_since_s, self._reached_v = math.inf, math.nan
            return setpoint
        limit_v, applied = setpoint.voltage_limit_v, state.outputs.applied
        if applied and applied.voltage_limit_v == limit_v and (change_v := self._change_v(applied)):
            assert self._supply
            reach_v = self._error_v + state.levels.voltage_margin_v / 2
            most_v = reach_v + unsensed_diode_v(self._supply)
            self._trim_v = min(max(applied.trim_v + change_v, -reach_v), most_v)
            self._ceiling_v = self._highest_v
        return setpoint._replace(trim_v=min(self._trim_v, self._ceiling_v - limit_v))

    def _change_v(self, applied: Setpoint) -> float:
        state, levels, reading = self._state, self._state.levels, self._state.reading
        assert self._supply
        limiting = state.steady_s > 0 and state.current_a < _LIMITING * applied.current_a
        self._limiting_since_s = (
            min(self._limiting_since_s, reading.time_s) if limiting else math.inf
        )
        step_v = self._supply.accuracy.voltage_resolution_v
        deadband_v = 0.6 * step_v + _DEADBAND * state.limits.voltage_max_v
        deadband_v += 3 * state.baseline.voltage_noise_v
        # A constant current has only to get past the limit; a hold has to stay on it.
        aim_v = applied.voltage_limit_v - (0.0 if state.holding else levels.voltage_margin_v / 4)
        above_v = min(reading.voltage_v.now, state.previous.voltage_v.now) - applied.voltage_limit_v
        if state.steady_s > 0 and above_v > deadband_v and state.current_a > 2 * state.error_a:
            # Back at full current after a taper, it has been reset: that must trip, not be hidden.
            return -above_v if limiting or self._reached_v != applied.voltage_limit_v else 0.0
        if reading.time_s - self._limiting_since_s < _SETTLE_S + state.age_s or (
            "voltage" in state.suspect
        ):
            return 0.0
        self._reached_v = applied.voltage_limit_v if state.holding else math.nan
        below_v = aim_v - reading.voltage_v.now - state.lead_drop_v(self._supply)
        if state.holding:
            return below_v if below_v > deadband_v else 0.0
        return max(below_v, step_v / 2) if below_v > levels.voltage_margin_v / 8 else 0.0
