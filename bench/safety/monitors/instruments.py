"""Polls the power units' status, and compares their own meters with the bench's samples."""

import math
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from bench.errors import SafetyError
from bench.safety.faults import SensorFault, measures_while_off
from bench.safety.state import BenchState
from bench.safety.trip_levels import unsensed_diode_v
from instruments import PowerUnit

POLL_S = 0.4
_STRIKES = 3
_BUCKET_S, _HISTORY_S = 0.05, 10.0
_GAIN_MISMATCH = 0.02  # between two voltmeters
_AMMETER_TOLERANCE = 0.1
_RELEASE_S = 1.0  # for an output's current to die away


class _Range(NamedTuple):
    """The extremes of the samples and of the commands, up to `time_s`."""

    time_s: float
    low_v: float
    high_v: float
    low_a: float
    high_a: float
    least_commanded_a: float
    most_commanded_a: float

    def joined(self, later: "_Range") -> "_Range":
        return _Range(
            later.time_s,
            min(self.low_v, later.low_v),
            max(self.high_v, later.high_v),
            min(self.low_a, later.low_a),
            max(self.high_a, later.high_a),
            min(self.least_commanded_a, later.least_commanded_a),
            max(self.most_commanded_a, later.most_commanded_a),
        )


class _Measurement(NamedTuple):
    """What a unit's own meters showed at some time from `from_s` to `to_s`."""

    from_s: float
    to_s: float
    voltage_v: float
    current_a: float


class InstrumentMonitor:
    def __init__(self, state: BenchState, now_s: Callable[[], float]) -> None:
        self._state, self._now_s = state, now_s
        self._history: deque[_Range] = deque()
        self._bucket_due_s = -math.inf
        self._waiting: dict[PowerUnit, _Measurement] = {}
        self._strikes: Counter[tuple[str, str]] = Counter()

    @property
    def suspicious(self) -> bool:
        return any(self._strikes.values())

    async def poll(self, unit: PowerUnit) -> None:
        """Raise on a unit's own trip or error. This also feeds its watchdog."""
        await unit.poll()
        if unit in self._waiting:
            return
        hardware, asked_s = self._state.hardware, self._now_s()
        if hardware.own_ammeters:  # It has just been asked for a sample.
            # Before the first ticks, `previous` is still on the preflight's clock.
            measured, asked_s = unit.last_measurement, min(self._state.previous.time_s, asked_s)
        else:
            measured = await unit.measure()
        from_s = asked_s - unit.accuracy.meter_refresh_s
        self._waiting[unit] = _Measurement(from_s, self._now_s(), *measured)

    def check(self) -> None:
        """Compare each measurement once the samples have caught up with it."""
        state = self._state
        self._remember()
        for unit, measured in list(self._waiting.items()):
            if state.reading.time_s + 1e-3 < measured.to_s + state.age_s:
                continue
            del self._waiting[unit]
            seen = self._range(measured.from_s)
            if unit is not state.hardware.voltmeter:
                self._compare_voltage(unit, measured, seen)
            self._compare_current(unit, measured, seen)
        state.watchful |= self.suspicious

    def _remember(self) -> None:
        state, history = self._state, self._history
        reading, offset_a = state.reading, state.baseline.current_offset_a
        latest = _Range(
            reading.time_s, reading.voltage_v.low, reading.voltage_v.high,
            reading.current_a.low - offset_a, reading.current_a.high - offset_a,
            state.lowest_a, state.highest_a,
        )  # fmt: skip
        if reading.time_s < self._bucket_due_s:
            history[-1] = history[-1].joined(latest)
            return
        self._bucket_due_s = reading.time_s + _BUCKET_S
        history.append(latest)
        oldest_s = min([reading.time_s, *(each.from_s for each in self._waiting.values())])
        while len(history) > 2 and history[1].time_s < oldest_s - _HISTORY_S:
            history.popleft()

    def _range(self, from_s: float) -> _Range:
        seen = self._history[-1]
        for earlier in reversed(self._history):
            seen = earlier.joined(seen)
            if earlier.time_s < from_s:
                break
        return seen

    def _compare_voltage(self, unit: PowerUnit, measured: _Measurement, seen: _Range) -> None:
        """They differ by an offset and by the leads' drop. Each comparison narrows the latter."""
        state, levels = self._state, self._state.levels
        offset_v = state.baseline.voltmeter_offsets_v.get(unit.role, math.nan)
        if math.isnan(offset_v):  # It sees the cell only while it charges it.
            if not (seen.least_commanded_a > 0 and measured.current_a > state.error_a):
                return
            offset_v, slack_v = 0.0, levels.agreement_v / 2
        else:
            slack_v = _GAIN_MISMATCH * abs(measured.voltage_v - state.baseline.voltage_v)
        if math.isnan(measured.voltage_v):
            return
        slack_v += state.error_v + unit.accuracy.voltage_reading.offset / 2
        applied = state.outputs.applied
        if applied and abs(measured.voltage_v - applied.voltage_limit_v - applied.trim_v) < 0.006:
            slack_v += 4 * unit.accuracy.voltage_reading.offset  # Some show the set-point near it.
        slack_v = max(slack_v, levels.control.voltage_agreement_v or 0.0)
        diode_v = unsensed_diode_v(unit) if seen.most_commanded_a > 0 else 0.0
        low_v = measured.voltage_v - offset_v - seen.high_v - slack_v - diode_v
        high_v = measured.voltage_v - offset_v - seen.low_v + slack_v
        # A failed current sensor is no reason to blame the voltmeters.
        low_a, high_a = seen.low_a, seen.high_a
        if unit.shows_current(measured.current_a):
            low_a, high_a = min(low_a, measured.current_a), max(high_a, measured.current_a)
        least_v, most_v = state.leads[unit.role].drops_v(low_a, high_a)
        agrees = low_v <= most_v and high_v >= least_v
        # Meters that have missed a refresh must not spoil the bounds for the rest of the run.
        fresh = unit is not state.outputs.active or unit.shows_current(measured.current_a)
        if agrees and fresh and (low_a > state.error_a or high_a < -state.error_a):
            state.leads[unit.role].narrow(low_v, high_v, low_a, high_a)
        if self._strikes_out(unit, "voltage", not agrees):
            raise SafetyError(
                f"{unit.name} measures {measured.voltage_v:.4g} V, but the bench samples "
                f"{state.reading.voltage_v.now:.4g} V.\nLook for an open sense lead, a loose power "
                "lead or a voltmeter that is stuck. If the leads are long, give "
                "lead_resistance_ohm in [control]; for a diode, diode_drop_v in [supply]."
            )

    def _compare_current(self, unit: PowerUnit, measured: _Measurement, seen: _Range) -> None:
        state, own_a = self._state, measured.current_a
        if math.isnan(own_a):
            return
        error_a = unit.accuracy.current_reading.at(own_a) + state.baseline.idle_errors_a[unit.role]
        longer, least_a = self._range(measured.from_s - _RELEASE_S), error_a + state.zero_a
        if unit.role == "load":
            unasked = own_a < -least_a and longer.least_commanded_a >= 0
        else:  # A supply that is off may draw a little from the cell.
            unasked = own_a > least_a and longer.most_commanded_a <= 0
        if self._strikes_out(unit, "idle", unasked and not unit.commanded_on):
            raise measures_while_off(unit, own_a)
        driving = seen.least_commanded_a > 0 or seen.most_commanded_a < 0
        slack_a = _AMMETER_TOLERANCE * abs(own_a) + error_a + state.error_a
        differs = not seen.low_a - slack_a <= own_a <= seen.high_a + slack_a
        compared = driving and unit is state.outputs.active and not state.hardware.own_ammeters
        if self._strikes_out(unit, "current", compared and differs):
            raise SensorFault(
                "current_a",
                f"reads {state.current_a:.4g} A, but the {unit.role} measures {own_a:.4g} A",
            )

    def _strikes_out(self, unit: PowerUnit, test: str, failed: bool) -> bool:
        self._strikes[unit.role, test] = self._strikes[unit.role, test] + 1 if failed else 0
        return self._strikes[unit.role, test] >= _STRIKES
