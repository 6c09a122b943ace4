"""Checks that the current is the one that was commanded."""

from bench.errors import SafetyError
from bench.safety.faults import StuckOn, measures_while_off
from bench.safety.monitors.debounce import Debounce
from bench.safety.state import BenchState

_TOLERANCE = 0.1  # of the commanded current
_FEWEST_SAMPLES = 3
_STALLED = 0.01  # of the commanded current
_STALLED_S = 300.0
# The mean over this long shows a current that is too small to see in one tick.
_AVERAGE_S, _AVERAGE_SAMPLES = 10.0, 10
_ABSENT = 0.25  # of the commanded current
_SCALE_ERROR = 0.01
_EMPTY = 0.1  # of the highest voltage: no load works below this


class CurrentMonitor:
    """Each check sees what the others cannot: a wrong current that lasts, one that is brief, one
    that is lost in a tick's noise, pulses that never flow, and a charge held by its supply."""

    def __init__(self, state: BenchState) -> None:
        self._state = state
        self._deviation = Debounce(state, state.levels.control.follow_s, _FEWEST_SAMPLES)
        self._stall = Debounce(state, _STALLED_S, _FEWEST_SAMPLES, urgent=False)
        self._flowing_a = 0.0
        """A commanded current that has been seen to flow."""
        self._seconds, self._samples, self._measured_c, self._commanded_c = 0.0, 0, 0.0, 0.0
        self._direction, self._direction_from_s = 0, 0.0
        self._absent_s = {1: 0.0, -1: 0.0}
        """By direction: for how long it has been commanded since it last flowed."""

    def check(self) -> None:
        self._check_follows()
        self._check_dropout()
        self._check_mean()
        self._check_ever_flows()
        self._check_not_stalled()

    def _check_follows(self) -> None:
        state = self._state
        deviates = not follows(
            state, state.lowest_a, state.highest_a, limited=state.at_voltage_limit
        )
        if deviates:
            state.suspect |= {"current", "power"}
        if self._deviation.lasts(deviates):
            raise _not_following(state, state.current_a)

    def _check_dropout(self) -> None:
        """A current that strays for less than `follow_s` trips nothing, but changes results."""
        state, flowing_a = self._state, self._flowing_a
        wanted_a = state.outputs.wanted.current_a if state.outputs.wanted else 0.0
        if not _is_near(wanted_a, state.commanded_a):
            self._flowing_a = 0.0
        elif _is_near(state.current_a, wanted_a) and abs(wanted_a) > 4 * state.error_a:
            self._flowing_a = wanted_a
        elif state.at_voltage_limit or not _is_near(flowing_a, wanted_a):
            self._flowing_a = 0.0
        elif abs(state.current_a - flowing_a) > _ABSENT * abs(flowing_a) + 2 * state.error_a:
            state.warn_once(
                "dropout",
                f"The current went from {flowing_a:.3g} A to {state.current_a:.3g} A against "
                "its command. Check the contacts.",
            )

    def _check_mean(self) -> None:
        state, reading = self._state, self._state.reading
        limited = state.at_voltage_limit and not 0 < reading.voltage_v.now < state.levels.dropout_v
        changing = state.steady_s < state.tick_s or state.lowest_a != state.highest_a
        if not state.commanded_a or changing or limited or _is_empty(state):
            self._restart_mean()
            return
        self._seconds += reading.duration_s
        self._samples += reading.samples
        self._measured_c += state.current_a * reading.duration_s
        self._commanded_c += state.commanded_a * reading.duration_s
        if self._seconds < _AVERAGE_S or self._samples < _AVERAGE_SAMPLES:
            return
        measured_a, commanded_a = (
            self._measured_c / self._seconds,
            self._commanded_c / self._seconds,
        )
        self._restart_mean()
        assert state.outputs.active
        accuracy = state.outputs.active.accuracy
        error_a = state.noise_a + accuracy.current_setting.at(commanded_a)
        error_a += accuracy.current_reading.at(commanded_a) * state.hardware.own_ammeters
        if abs(measured_a) < _ABSENT * abs(commanded_a) and abs(commanded_a) > error_a:
            if not state.at_voltage_limit or abs(measured_a) < state.error_a:
                raise _not_following(state, measured_a)
        elif not state.at_voltage_limit and (
            abs(measured_a - commanded_a) > _SCALE_ERROR * abs(commanded_a) + error_a
        ):
            state.warn_once(
                "scale",
                f"The current reads {measured_a:.4g} A where {commanded_a:.4g} A was commanded, so "
                f"charges may be {abs(measured_a / commanded_a - 1):.1%} off. "
                "Run cellbench commission to find which is wrong.",
            )

    def _restart_mean(self) -> None:
        self._seconds, self._samples, self._measured_c, self._commanded_c = 0.0, 0, 0.0, 0.0

    def _check_ever_flows(self) -> None:
        """Pulses and waveforms can be too brief for the checks above, so their time adds up."""
        state, reading = self._state, self._state.reading
        if abs(state.current_a) > state.error_a:
            self._absent_s[1 if state.current_a > 0 else -1] = 0.0
        clear_a = state.error_a / _ABSENT + state.levels.setting_error_a
        direction = int(state.commanded_a > clear_a) - int(state.commanded_a < -clear_a)
        if direction != self._direction:
            self._direction, self._direction_from_s = direction, reading.time_s
        # Only samples taken wholly under the command count: a slow ammeter can miss every pulse.
        shown_s = min(reading.time_s - self._direction_from_s - state.age_s, reading.duration_s)
        if not direction or shown_s <= 0 or state.at_voltage_limit or _is_empty(state):
            return
        if direction * state.current_a <= state.error_a:
            self._absent_s[direction] += shown_s
            if self._absent_s[direction] > max(_AVERAGE_S, 2 * state.levels.control.follow_s):
                raise _not_following(state, state.current_a)

    def _check_not_stalled(self) -> None:
        """A DAQ that reads low never sees the step's end, and the cell floats above its limit."""
        state = self._state
        commanded_a = 0.0 if state.holding else state.commanded_a
        error_a = state.noise_a + state.levels.reading_error_a
        stalled = state.at_voltage_limit and state.current_a < _STALLED * commanded_a + error_a
        if self._stall.lasts(stalled and commanded_a > 2 * state.error_a):
            raise SafetyError(
                "The charge has stalled: the supply is at its voltage limit, but the DAQ reads "
                f"{state.reading.voltage_v.now:.5g} V.\nCheck both against a multimeter."
            )


def follows(state: BenchState, lowest_a: float, highest_a: float, *, limited: bool) -> bool:
    """Whether the current is what commands in this range would give, or less if `limited`."""
    if limited:
        lowest_a, highest_a = min(lowest_a, 0.0), max(highest_a, 0.0)
    driven = lowest_a or highest_a
    slack_a = state.error_a + state.levels.setting_error_a if driven else state.zero_a
    too_low = state.current_a < lowest_a - _TOLERANCE * abs(lowest_a) - slack_a
    too_high = state.current_a > highest_a + _TOLERANCE * abs(highest_a) + slack_a
    return not (too_low or too_high)


def _is_empty(state: BenchState) -> bool:
    lowest_v = _EMPTY * state.limits.voltage_max_v
    return state.commanded_a < 0 and state.reading.voltage_v.now < lowest_v


def _is_near(current_a: float, to_a: float) -> bool:
    return abs(current_a - to_a) < _ABSENT * abs(to_a)


def _not_following(state: BenchState, measured_a: float) -> SafetyError:
    commanded_a = state.commanded_a
    problem = (
        f"The current does not follow the command: {measured_a:.4g} A flows, "
        f"and {commanded_a:.4g} A was commanded.\n"
    )
    if not commanded_a:
        fix = "Look for an output that is stuck on, or something else wired to the cell."
        return StuckOn(problem + fix)
    for unit in state.hardware.units.values():
        own_a = unit.last_measurement[1]
        feeds_it = own_a / (measured_a - commanded_a) > 0.5 and unit.shows_current(own_a)
        if feeds_it and unit is not state.outputs.active:
            return measures_while_off(unit, own_a)
    if commanded_a * measured_a < 0 and abs(measured_a) > 0.5 * abs(commanded_a):
        fix = "The sign is wrong: swap the current sensor's leads. Positive current charges."
    else:
        fix = "Check the power leads, the fuse and the current sensor's scaling. " + (
            "If a diode follows the supply, give diode_drop_v in [supply]."
            if commanded_a > 0
            else "If the load is out of headroom at this voltage, raise dropout_v in [control]."
        )
    return SafetyError(problem + fix)
