"""Notices a lead or contact that opens or loosens: the signals then jump as no cell's can."""

import math
from collections import deque
from dataclasses import dataclass

from bench.errors import SafetyError
from bench.safety.faults import SensorFault
from bench.safety.monitors.debounce import Debounce
from bench.safety.state import BenchState

_COLLAPSE = 0.25  # of the highest voltage: such a fall trips at once
_JUMP = 0.02  # of the highest voltage
_JUMP_S = 0.2
_SMALL_JUMP = 0.006  # of the window: it would move a supercapacitor's capacity as much
_RESISTANCE_FACTOR = 10  # A data sheet's resistance can be this many times too low.
_STEEPEST = {"supercapacitor": 5.0, "lithium": 75.0}  # times the OCV's mean slope
_MEMORY_S = 0.3  # How long a change of current may keep moving the voltage quickly.
_FIRST_RESISTANCE = 3.0  # times the cell file's
# A step's drop may be this many times the earlier ones, and this share of the window more.
_RESISTANCE_RISE = {"supercapacitor": (1.25, 0.008), "lithium": (1.5, 0.02)}
_SLOPE_RISE, _STEADY = 1.5, 0.05
_ROOM_C, _COLD_PER_K = 25.0, 0.06
_CLEAR_CURRENT = 4  # times the current's error
_AFFECTED = frozenset({"voltage", "current", "power", "slope"})


@dataclass
class _Before:
    """The last reading that looked right."""

    value: float
    time_s: float


class ContactMonitor:
    def __init__(self, state: BenchState) -> None:
        self._state, limits = state, state.limits
        self._steepest_v_per_c = _STEEPEST[limits.kind] * limits.volts_per_coulomb
        self._most_ohm = 3 * max(
            _RESISTANCE_FACTOR * limits.resistance_ohm, limits.window_v / state.levels.current_max_a
        )
        self._charge_a = self._discharge_a = self._low_a = self._high_a = 0.0
        """The extremes of the recent current, fading towards the present one."""
        self._usual_ohm = self._largest_step_a = 0.0
        self._voltage: _Before | None = None
        self._current: _Before | None = None
        self._changes: deque[_Before] = deque(maxlen=3)
        """The last different voltages under a steady current."""
        self._jumped = Debounce(state, _JUMP_S, 1)
        self._opened = Debounce(state, state.levels.control.follow_s, 2)

    def check(self) -> None:
        state, reading = self._state, self._state.reading
        now_a, current = reading.current_a.now, reading.current_a
        kept = math.exp(-reading.duration_s / (_MEMORY_S + state.age_s + 3 * reading.duration_s))
        self._low_a = min(now_a + kept * (self._low_a - now_a), current.low)
        self._high_a = max(now_a + kept * (self._high_a - now_a), current.high)
        # A slow ammeter can miss a whole pulse.
        self._charge_a = max(kept * self._charge_a, self._high_a, state.highest_a)
        self._discharge_a = max(kept * self._discharge_a, -self._low_a, -state.lowest_a)
        self._check_collapse()
        self._check_voltage_jump()
        self._check_taper()
        if state.limits.kind == "supercapacitor":
            self._check_small_jump()
        if state.polarisation.step:
            self._check_resistance(*state.polarisation.step)

    def _check_resistance(self, step_a: float, resistance_ohm: float, most_ohm: float) -> None:
        """A contact that loosens during a rest shows only in the next step's drop."""
        state, limits = self._state, self._state.limits
        temperature_c = state.reading.temperature_c.now if limits.has_temperature else _ROOM_C
        coldness = math.exp(_COLD_PER_K * max(_ROOM_C - temperature_c, 0.0))
        usual_ohm = self._usual_ohm or _FIRST_RESISTANCE * limits.resistance_ohm
        before_ohm = coldness * usual_ohm
        rise, share = _RESISTANCE_RISE[limits.kind]
        if (resistance_ohm - rise * before_ohm) * step_a > share * limits.window_v + state.error_v:
            state.warn_once(
                "resistance",
                f"The cell and its contacts show {1000 * resistance_ohm:.3g} mΩ, where about "
                f"{1000 * before_ohm:.3g} mΩ was expected. Steps reach their cut-off early, so "
                "capacities may be too low. Check the contacts.",
            )
        self._largest_step_a = max(self._largest_step_a, step_a)
        if step_a > self._largest_step_a / 4:  # A small step would let a bad contact become usual.
            self._usual_ohm = max(self._usual_ohm, most_ohm, limits.resistance_ohm)

    def _check_collapse(self) -> None:
        state, limits = self._state, self._state.limits
        before_v, reading = state.previous.voltage_v.now, state.reading
        if before_v - reading.voltage_v.low < _COLLAPSE * limits.voltage_max_v:
            return
        swing_a = max(self._high_a - self._low_a, state.highest_a - state.lowest_a)
        drawn_c = max(-self._low_a, 0.0) * (reading.duration_s + state.age_s)
        possible_v = (
            _COLLAPSE * limits.voltage_max_v
            + _RESISTANCE_FACTOR * limits.resistance_ohm * swing_a
            + 2 * limits.volts_per_coulomb * drawn_c
        )
        if before_v - reading.voltage_v.low > possible_v:
            raise SensorFault(
                "voltage_v",
                f"fell from {before_v:.4g} V to {reading.voltage_v.low:.4g} V with "
                "no current to explain it, as with an open sense lead",
            )

    def _check_voltage_jump(self) -> None:
        """The voltage follows the current and the charge. Behind a bad contact it does not."""
        state, reading = self._state, self._state.reading
        before = self._voltage or _Before(reading.voltage_v.now, reading.time_s)
        change_v = reading.voltage_v.now - before.value
        if change_v > 0:
            step_a, flow_a = reading.current_a.high - self._low_a, self._charge_a
        else:
            step_a, flow_a = self._high_a - reading.current_a.low, self._discharge_a
        possible_v = (
            _JUMP * state.limits.voltage_max_v
            + state.error_v
            + self._most_ohm * step_a
            + self._steepest_v_per_c * flow_a * (reading.time_s - before.time_s + state.age_s)
        )
        # A cell at rest may leak, or relax within a long tick, and nothing depends on it there.
        jumped = abs(change_v) > possible_v and bool(state.lowest_a or state.highest_a)
        if jumped:
            state.suspect |= _AFFECTED
        else:
            self._voltage = _Before(reading.voltage_v.now, reading.time_s)
        if self._jumped.lasts(jumped):
            raise SafetyError(
                f"The voltage jumped from {before.value:.4g} V to {reading.voltage_v.now:.4g} V "
                "with no change of current to explain it.\nLook for a loose or open contact."
            )

    def _check_small_jump(self) -> None:
        """Under a steady current the voltage keeps its slope, so smaller jumps show."""
        state, changes = self._state, self._changes
        now = _Before(state.reading.voltage_v.now, state.reading.time_s)
        before_a, current = state.previous.current_a.now, state.reading.current_a
        moved_a = max(current.high - before_a, before_a - current.low)
        steady = moved_a < _STEADY * abs(before_a) + state.error_a
        # Slow meters may show the voltage before the current.
        late = state.hardware.polled and (state.changing or state.holding)
        if late or not steady or abs(state.current_a) < state.error_a:
            changes.clear()
        elif not changes or now.value != changes[-1].value:
            if len(changes) > 1:
                first, last = changes[0], changes[-1]
                slope = abs(last.value - first.value) / (last.time_s - first.time_s)
                usual_v = _SLOPE_RISE * slope * (now.time_s - last.time_s + state.age_s / 2)
                excess_v = abs(now.value - last.value) - usual_v
                if excess_v > _SMALL_JUMP * state.limits.window_v + state.error_v:
                    state.warn_once(
                        "jump",
                        f"The voltage jumped from {last.value:.4g} V to {now.value:.4g} V under a "
                        "steady current, so capacities may be wrong. Check the contacts.",
                    )
            changes.append(now)

    def _check_taper(self) -> None:
        """At a supply's voltage limit a cell's current decays. It does not vanish."""
        state, now_s, before = self._state, self._state.reading.time_s, self._current
        opened = False
        if state.lowest_a > 0 and before and before.value > _CLEAR_CURRENT * state.error_a:
            shortest_tau_s = state.limits.resistance_ohm / 3 / self._steepest_v_per_c
            elapsed_s = state.reading.duration_s + state.age_s
            least_a = before.value / 2 * math.exp(-elapsed_s / (shortest_tau_s or math.inf))
            opened = state.current_a < min(least_a - state.error_a, 2 * state.error_a)
        if state.changing:  # A lower voltage limit rightly stops the current.
            opened, self._current = False, None
        elif opened:
            state.suspect |= _AFFECTED
        else:
            self._current = _Before(state.current_a, now_s)
        if self._opened.lasts(opened) and before:
            raise SafetyError(
                f"The current does not follow the command: it fell from {before.value:.4g} A to "
                f"{state.current_a:.3g} A at once, which is no taper.\n"
                "Look for an open lead or contact, and check the supply's front panel."
            )
