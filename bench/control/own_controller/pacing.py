"""When the controller may be called: on its period, and never so fast that faults go unseen."""

import math
from collections.abc import Iterator

from bench.control.outputs import Outputs
from bench.control.own_controller.process import control_steps
from bench.safety.monitors.current import follows
from bench.safety.preflight import ReadyBench
from bench.safety.state import BenchState
from profiles import Profile
from profiles.errors import at_line, quoted

_CLEAR = 4  # times the current's error: a smaller command would also be met by an open lead
_PATIENCE = 3  # times what the current monitor needs to trip
_WINDOW_CALLS, _SLOWER = 200, 1.1
_SWITCHINGS, _SWITCHINGS_S = 60, 60.0


class Pacing:
    """A call waits until the last answer has been carried out and sampled.

    The monitors allow any current between the recent commands, so a controller that swings widely
    would hide an open lead. If a direction's current has missed its commands for `follow_s`, the
    calls therefore pause until it arrives, or until the monitors stop the run.
    """

    def __init__(self, state: BenchState, outputs: Outputs, name: str) -> None:
        self._state, self._outputs, self._name = state, outputs, name
        self._missed_s = {True: 0.0, False: 0.0}
        """By whether the command was a charge."""
        self._leads_measured = {True: False, False: False}
        self._active, self._switchings, self._counted_from_s = outputs.active, 0, -math.inf
        self._period_s, self._calls, self._first_s = 0.0, 0, 0.0
        self.restart(0.0)

    def restart(self, period_s: float) -> None:
        """A step begins, or ends with a period of 0."""
        self._judge_rate()
        self._period_s, self._due_s, self._proving_until_s = period_s, -math.inf, -math.inf
        self._changed_s = self._shown_s = -math.inf
        self.called_s = math.nan

    def horizon_s(self) -> float:
        return max(self._due_s - self._state.reading.time_s, 0.0)

    def answered(self, *, ends: bool) -> None:
        self._changed_s, self._shown_s = self._outputs.changed_s, math.inf
        if ends:
            self._due_s = math.inf

    def is_due(self) -> bool:
        state, outputs, time_s = self._state, self._outputs, self._state.reading.time_s
        self._count_switchings(time_s)
        carried_out = outputs.applied is not None and outputs.changed_s > self._changed_s
        if self._shown_s == math.inf and (outputs.settled or carried_out):
            self._shown_s = outputs.changed_s + state.age_s
        if time_s < max(self._shown_s, self._due_s - state.tick_s / 2):
            return False
        return math.isnan(self.called_s) or self._has_followed(time_s)

    def called(self) -> None:
        time_s = self._state.reading.time_s
        behind = time_s - self._due_s > self._period_s / 2 + self._state.tick_s / 2
        self._due_s = (time_s if behind else self._due_s) + self._period_s
        if not self._calls:
            self._first_s = time_s
        self.called_s, self._calls = time_s, self._calls + 1
        if self._calls == _WINDOW_CALLS:
            self._judge_rate()

    def _has_followed(self, time_s: float) -> bool:
        state, commanded_a = self._state, self._state.commanded_a
        if abs(commanded_a) < _CLEAR * state.error_a:
            return True
        follow_s, charging = state.levels.control.follow_s, commanded_a > 0
        arrived = follows(state, commanded_a, commanded_a, limited=self.is_limited())
        if self._proving_until_s > -math.inf:
            if not arrived and time_s < self._proving_until_s:
                return False
            self._leads_measured[charging] |= not arrived
            self._proving_until_s, self._missed_s[charging] = -math.inf, 0.0
            return True
        change_s = (time_s - self.called_s) * (-1 if arrived else 1)
        self._missed_s[charging] = max(self._missed_s[charging] + change_s, 0.0)
        if arrived or self._missed_s[charging] < follow_s:
            return True
        self._proving_until_s = time_s + _PATIENCE * (follow_s + state.age_s + 2 * state.tick_s)
        return False

    def is_limited(self) -> bool:
        """Leads are measured under a steady current. Until then they would excuse any shortfall."""
        state, applied, levels = self._state, self._outputs.applied, self._state.levels
        if not (applied and state.at_voltage_limit):
            return False
        voltage_v, charging = state.reading.voltage_v.now, applied.current_a > 0
        near = abs(voltage_v - applied.voltage_limit_v) < levels.agreement_v
        dropped_out = not charging and voltage_v < levels.dropout_v
        return near or dropped_out or self._leads_measured[charging]

    def _judge_rate(self) -> None:
        calls, self._calls = self._calls, 0
        if calls < 2:
            return
        span_s = self.called_s - self._first_s
        if span_s > _SLOWER * self._period_s * (calls - 1) + self._state.tick_s:
            self._state.warn_once(
                "controller's period",
                f"{self._name} was called every {span_s / (calls - 1):.3g} s, not every "
                f"{self._period_s:g} s: it or the bench could not keep up.",
            )

    def _count_switchings(self, time_s: float) -> None:
        if self._outputs.active in (None, self._active):
            return
        if time_s - self._counted_from_s > _SWITCHINGS_S:
            self._switchings, self._counted_from_s = 0, time_s
        self._active, self._switchings = self._outputs.active, self._switchings + 1
        if self._switchings > _SWITCHINGS:
            self._state.warn_once(
                "controller's switching",
                f"{self._name} switches between supply and load more than once a second, which "
                "wears relays. Give it a dead band, or use a bidirectional unit.",
            )


def too_slow(profile: Profile, ready: ReadyBench) -> Iterator[str]:
    """A warning for each step whose period this bench cannot keep."""
    hardware, sample_s = ready.hardware, 1 / ready.hardware.daq.rate_hz
    command_s = hardware.query_s + max(ready.write_s.values())
    tick_s = hardware.samples_in(ready.levels.control.tick_s) * sample_s
    age_s = hardware.refresh_s + sample_s if hardware.polled else 0.0

    def needed_s(commands: int) -> float:
        return tick_s * max(math.ceil((commands * command_s + age_s) / tick_s), 1)

    for step in control_steps(profile):
        period_s = 1.01 * (step.control_period_s or 0.0)
        if period_s < needed_s(1):
            problem = f"needs about {needed_s(1):.2g} s to set a current and sample it"
        elif len(hardware.units) > 1 and period_s < needed_s(4):
            problem = f"needs about {needed_s(4):.2g} s to change between supply and load"
        else:
            continue
        text = f"{quoted(step.text)} is too fast: this bench {problem}, and calls wait for that."
        yield at_line(profile.name, step.line, text)
