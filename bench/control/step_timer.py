"""Finds when each step really takes effect, and how long the bench needs to end one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.control.outputs import Outputs
from bench.safety.preflight import ReadyBench
from bench.safety.state import BenchState
from instruments import Block
from profiles.errors import at_line, quoted
from profiles.running.readings import Response
from profiles.steps import Profile, Step

_JOURNEY_S = 0.005  # A set-point's way through threads and sockets, and the unit's slew.
_CLEAR_STEP = 4  # times the current's error
_POLLS_BETWEEN_SAMPLES = 1.6  # The longest gap between polled samples, over their period.


@dataclass(frozen=True)
class _Change:
    asked_s: float
    from_a: float
    to_a: float
    visible: bool
    """Whether a DAQ is sure to show it."""


class StepTimer:
    def __init__(self, state: BenchState, outputs: Outputs) -> None:
        self._state, self._outputs, hardware = state, outputs, state.hardware
        self._tick_s = state.tick_s * (_POLLS_BETWEEN_SAMPLES if hardware.polled else 1)
        self._period_s = 1 / hardware.daq.rate_hz
        # A command may wait for a query, and a polled voltage for the rest of its sample.
        self._waits_s = hardware.query_s * (3 if hardware.polled else 1)
        # A meter that changes with every sample may still be a whole sample old.
        refresh_s = hardware.voltmeter.accuracy.meter_refresh_s if hardware.voltmeter else 0.0
        self._unseen_age_s = min(refresh_s, self._tick_s)
        self._journey_s = 0.0 if hardware.virtual else _JOURNEY_S
        self._change: _Change | None = None
        self._delays_s: dict[bool, float] = {}
        """From a command being carried out until the current follows, from rest and otherwise."""

    @property
    def delay_s(self) -> float:
        """Of the next change."""
        from_rest = self._outputs.active is None
        return self._delays_s.get(from_rest, self._delays_s.get(not from_rest, 0.0))

    @property
    def longest_delay_s(self) -> float:
        return max(self._delays_s.values(), default=0.0)

    def response(self, late_s: float) -> tuple[Response, float]:
        """With the reaction time. `late_s` is the age of the latest sample."""
        latency_s = late_s + self._outputs.off_latency_s + self.delay_s
        state = self._state
        response = Response(
            self._tick_s,
            latency_s,
            self._outputs.notice_s,
            state.hardware.refresh_s,
            frozenset(state.suspect),
        )
        reaction_s = self._tick_s + latency_s + self._waits_s + self._journey_s
        return response, reaction_s + (0.0 if response.refresh_s else self._unseen_age_s)

    def asked(self, time_s: float, may_be_limited: bool) -> None:
        """Call once a new step's set-point has been requested."""
        state, wanted = self._state, self._outputs.wanted
        to_a = wanted.current_a if wanted else 0.0
        from_a = state.current_a if state.current_a * to_a >= 0 else 0.0
        clear = abs(to_a - from_a) > _CLEAR_STEP * state.error_a
        visible = clear and not (may_be_limited or state.hardware.polled)
        self._change = _Change(time_s, from_a, to_a, visible)

    def began_s(self, block: Block) -> float | None:
        """When the change took effect, on the first tick at which that is known."""
        if (change := self._change) is None:
            return None
        outputs, began_s = self._outputs, None
        commanded_s = max(outputs.changed_s, change.asked_s) if outputs.settled else math.inf
        if change.visible:
            current_a = block.current_a - self._state.baseline.current_offset_a
            arrived = (current_a - change.from_a) / (change.to_a - change.from_a) > 0.5
            if arrived.any():
                seen_s = float(block.time_s[np.argmax(arrived)]) - self._period_s
                began_s = self._learn_delay(change, commanded_s, seen_s)
        patience_s = self._state.levels.control.follow_s if change.visible else -math.inf
        if began_s is None and outputs.settled and block.time_s[-1] - commanded_s > patience_s:
            began_s = commanded_s + (0.0 if change.visible else self.longest_delay_s)
        if began_s is not None:
            self._change = None
        return began_s

    def _learn_delay(self, change: _Change, commanded_s: float, seen_s: float) -> float:
        if math.isinf(commanded_s):  # The unit has yet to answer.
            return seen_s
        delay_s = seen_s - commanded_s
        # Within one sample, the time of the command is the better known.
        delay_s = delay_s if delay_s > self._period_s else 0.0
        self._delays_s[abs(change.from_a) <= self._state.zero_a] = delay_s
        return commanded_s + delay_s


def too_short(profile: Profile, ready: ReadyBench) -> Iterator[str]:
    """A warning for each line whose timing these instruments cannot keep, or cannot show."""
    hardware, query_s = ready.hardware, ready.hardware.query_s
    write_s, period_s = max(ready.write_s.values()), 1 / hardware.daq.rate_hz
    tick_s = max(ready.levels.control.tick_s, period_s)
    if hardware.polled:
        tick_s = _POLLS_BETWEEN_SAMPLES * tick_s + 2 * query_s
    pulse_s = tick_s + query_s + 2 * write_s
    rest_s = tick_s + 3 * query_s + 3 * write_s
    for step in profile.lines():
        if not isinstance(step, Step):
            continue
        problem, duration_s = "", step.duration_s or math.inf
        shortest_s = rest_s if step.mode == "rest" else pulse_s
        if step.waveform is not None:
            duration_s = float(np.median(np.diff(step.waveform.time_s)))
            if duration_s < rest_s and rest_s > 2 * tick_s:
                problem = f"changes every {duration_s:.3g} s, but the bench needs {rest_s:.2g} s."
        elif duration_s < 0.99 * shortest_s:
            problem = f"is shorter than the {shortest_s:.2g} s that this bench needs for a step."
        if not problem and step.mode != "rest" and duration_s < 2 * hardware.refresh_s:
            problem = (
                f"may not show in the samples: the meters may repeat a reading for "
                f"{hardware.refresh_s:.2g} s."
            )
        if problem:
            yield at_line(profile.name, step.line, f"{quoted(step.text)} {problem}")
