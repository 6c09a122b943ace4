"""The profile's course through a run: the opening rest, pauses, events and checkpoints."""

import math
import time
from collections.abc import Mapping
from typing import Literal

from bench.feed import Controls, Status
from bench.live.endings import Ending, Stop
from bench.live.sampling import Sink
from instruments import Block
from profiles import Demand, Sequencer

# Lets the reference zero the current sensor and anchor on a rested voltage.
OPENING_REST_S = 1.0
_CHECKPOINT_S = 30.0


class Course:
    def __init__(self, sequencer: Sequencer, controls: Controls, sink: Sink) -> None:
        self._sequencer, self._controls, self._sink = sequencer, controls, sink
        self._begins_s: float | None = None
        self._running = False
        self._paused = False
        self._checkpoint_due_s = 0.0
        self._warned_step = 0

    def check(self) -> None:
        if self._controls.stop.is_set():
            raise Stop("stopped", "Stopped by a viewer.")

    def demand(self, block: Block, soc: float, chamber_stable: bool) -> Demand:
        time_s = float(block.time_s[-1])
        if self._begins_s is None:
            self._begins_s = float(block.time_s[0]) + OPENING_REST_S
            self._checkpoint(time_s)
        if not self._paused and time_s >= self._begins_s - 1e-9:
            self._advance(block, soc, chamber_stable)
        if self._controls.pause.is_set() != self._paused:
            self._turn(time_s)
        demand = self._sequencer.demand
        return demand if self._running else Demand(chamber_c=demand.chamber_c)

    def horizon_s(self, time_s: float) -> float:
        if self._running:
            return self._sequencer.horizon_s
        return 0.0 if self._paused else max((self._begins_s or -math.inf) - time_s, 0.0)

    def warn_once(self, problem: str, time_s: float) -> None:
        if self._warned_step != self._sequencer.step_number:
            self._warned_step = self._sequencer.step_number
            self._sink.event(time_s, "warning", f'"{self._sequencer.step_text}" {problem}')

    def status(
        self, left_s: float, instruments: Mapping[str, str], timing: Mapping[str, float]
    ) -> Status:
        sequencer = self._sequencer
        step = "Finished" if sequencer.done else sequencer.step_text or "Opening rest"
        state: Literal["paused", "running"] = "paused" if self._paused else "running"
        return Status(state, step, sequencer.progress, left_s, instruments, timing)

    def conclude(self, ending: Ending, ended_s: float, time_s: float) -> None:
        if ending.outcome != "completed":
            kind = "trip" if ending.outcome in ("tripped", "failed") else "stop"
            details = {"traceback": ending.traceback} if ending.traceback else {}
            self._sink.event(ended_s, kind, ending.cause, **details)
        said = "Outputs off, confirmed" if ending.off_confirmed else "OFF IS NOT CONFIRMED"
        self._sink.event(time_s, "off", said, confirmed=ending.off_confirmed)

    def _advance(self, block: Block, soc: float, chamber_stable: bool) -> None:
        # The first block after a rest only marks the time from which the profile goes on.
        rows = slice(0 if self._running else -1, None)
        signals = block.time_s, block.voltage_v, block.current_a, block.temperature_c
        self._sequencer.update(
            *(signal[rows] for signal in signals), soc=soc, chamber_stable=chamber_stable
        )
        events, started, self._running = self._sequencer.take_events(), not self._running, True
        for event in events:
            self._sink.event(**event)
        if events or started or time.monotonic() > self._checkpoint_due_s:
            self._checkpoint(float(block.time_s[-1]))

    def _turn(self, time_s: float) -> None:
        self._paused, self._running = not self._paused, False
        if self._paused:
            self._sink.event(time_s, "pause", "Paused: outputs off, still recording")
            self._sequencer.interrupt()
            self._checkpoint(time_s)
        else:
            self._sink.event(time_s, "continue", "Continued")

    def _checkpoint(self, time_s: float) -> None:
        """With the samples after it, a checkpoint tells `resume` how far the profile got."""
        self._checkpoint_due_s = time.monotonic() + _CHECKPOINT_S
        position = self._sequencer.snapshot()
        self._sink.event(time_s, "checkpoint", "", position=position, running=self._running)
