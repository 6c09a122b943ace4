"""Calls the user's controller from the control loop, and checks each answer before it is obeyed."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

from bench.control.outputs import Outputs
from bench.control.own_controller.pacing import Pacing
from bench.control.own_controller.process import COLUMNS, OwnController
from bench.safety.state import BenchState
from instruments.clock import now_s
from profiles import Demand, Sequencer
from profiles.running.controlled_step import ControlledStep

# The default deadline is the period, within these. A desktop computer stalls now and then.
_DEADLINES_S = 0.25, 5.0
_OLDEST_SOC_S = 10.0
_SOC_EVERY_S = 0.1  # As often as the estimators get samples in real time.
_ROUNDING = 1.05  # Up to this many times a limit, a demand is cut to the limit.


class Steering:
    """In real time nothing waits for the controller. A virtual clock stands still for it."""

    def __init__(
        self,
        own: OwnController,
        sequencer: Sequencer,
        state: BenchState,
        outputs: Outputs,
        obey: Callable[[Demand], None],
    ) -> None:
        """`obey` commands a demand at once."""
        self._own, self._sequencer, self._state, self._obey = own, sequencer, state, obey
        self._pacing = Pacing(state, outputs, own.name)
        self._step: ControlledStep | None = None
        self._call: tuple[ControlledStep, Mapping[str, float]] | None = None
        """The step and the log's row of the call that has no answer yet."""
        self._called, self._arrived = asyncio.Event(), asyncio.Event()
        self._began_s = self._caught_up_s = -math.inf
        self._deadline_s = 0.0

    @property
    def horizon_s(self) -> float:
        return self._pacing.horizon_s() if self._step else math.inf

    def tick(self, *, running: bool) -> None:
        state, step = self._state, self._sequencer.controlled
        # The step's opening rest is timed first: among changing set-points it would not be found.
        if not (running and step and not step.pending and step.moved.time_s > -1e-6):
            step = None
        state.steered = step is not None
        if step is not self._step:
            self._step, self._began_s = step, state.reading.time_s
            self._pacing.restart((step.step.control_period_s or 0.0) if step else 0.0)
        if step is None or self._call:
            return
        self._own.answer(0.0)  # Raises if its process has died since.
        if self._pacing.is_due():
            self._warn_if_held_back(step)
            self._make_call(step)

    async def serve(self) -> None:
        """Obeys each answer as it comes, without waiting for the next tick."""
        loop, process = asyncio.get_running_loop(), self._own.process

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(self._arrived.set)

        if not self._state.hardware.virtual:
            process.on_arrival = wake
        while True:
            await self._called.wait()
            self._called.clear()
            give_up_s = now_s() + self._deadline_s
            while (answer := self._own.answer(0.0)) is None and now_s() < give_up_s:
                self._arrived.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(give_up_s - now_s()):
                        await self._arrived.wait()
            self._take(answer)

    def _make_call(self, step: ControlledStep) -> None:
        own, state, reading = self._own, self._state, self._state.reading
        estimate = self._estimate()
        if estimate and math.isnan(estimate[0]):
            return  # The estimator has yet to give its first.
        moved, since_s = step.moved, reading.time_s - self._pacing.called_s
        now = {
            "time_s": reading.time_s,
            "dt_s": 0.0 if math.isnan(since_s) else since_s,
            "voltage_v": reading.voltage_v.now,
            "current_a": state.current_a,
            "temperature_c": reading.temperature_c.now,
            "step": self._sequencer.step_number,
            "label": step.step.label,
            "step_time_s": max(moved.time_s, 0.0),
            "step_charge_ah": moved.charge_ah,
            "step_energy_wh": moved.energy_wh,
            "charge_max_a": min(state.most_a(1), step.current_limit_a),
            "discharge_max_a": min(state.most_a(-1), step.current_limit_a),
            "estimate": estimate,
        }
        given = (reading.time_s, self._sequencer.step_number, *(estimate or (math.nan, math.nan)))
        self._call = step, dict(zip(COLUMNS, given, strict=False))
        self._pacing.called()
        period_s, (least_s, most_s) = step.step.control_period_s or 0.0, _DEADLINES_S
        self._deadline_s = own.deadline_s or min(max(period_s, least_s), most_s)
        if not state.hardware.virtual:
            own.call(now, self._deadline_s)
            self._called.set()
            return
        # A simulation's result must not depend on how busy the computer is.
        real_deadline_s, self._deadline_s = self._deadline_s, own.deadline_s or most_s
        own.call(now, self._deadline_s)
        answer = own.answer(self._deadline_s)
        if answer and answer["busy_s"] > real_deadline_s:
            state.warn_once(
                "controller's deadline",
                f"{own.name} took {answer['busy_s']:.2g} s over a call. In real time that stops "
                f"the run, since its deadline is {real_deadline_s:g} s.",
            )
        self._take(answer)

    def _estimate(self) -> tuple[float, float] | None:
        """The SoC and its age."""
        state, feed, time_s = self._state, self._own.soc, self._state.reading.time_s
        if feed is None:
            return None
        if state.hardware.virtual and time_s - self._caught_up_s > 0.99 * _SOC_EVERY_S:
            self._caught_up_s = time_s
            self._own.catch_up()
        soc, for_s = feed.latest
        silent_s = time_s - (self._began_s if math.isnan(soc) else for_s)
        if silent_s > _OLDEST_SOC_S + 2 * state.tick_s:
            raise self._own.fault(
                f"follows {feed.label}, which has given no SoC for {silent_s:.3g} s",
                "Look for the estimator's warning among the events",
            )
        return soc, time_s - for_s

    def _take(self, answer: Mapping[str, Any] | None) -> None:
        assert self._call
        (step, row), self._call = self._call, None
        if answer is None:
            raise self._own.fault(
                f"gave no answer within its deadline of {self._deadline_s:g} s",
                "Move slow work to __init__ or set deadline_s",
            )
        asked = {name: answer.get(name, math.nan) for name in COLUMNS if name not in row}
        self._own.record({**row, **asked, **answer["logged"]})
        if "power_w" in answer:
            self._check(answer["power_w"], "W")
        elif "current_a" in answer:
            self._check(answer["current_a"], "A")
        if step is not self._step:  # It has ended or been paused in the meantime.
            return
        if "done" in answer:
            step.end()
        elif "power_w" in answer:
            step.ask("power", answer["power_w"])
        else:
            step.ask("current", answer["current_a"])
        self._pacing.answered(ends="done" in answer)
        self._obey(step.demand)

    def _check(self, value: float, unit: str) -> None:
        """A controller that asks for the impossible has a fault, so it is not merely limited."""
        if not math.isfinite(value):
            shown = "NaN" if math.isnan(value) else "infinity"
            raise self._own.fault(f"asked for {shown} {unit}, which is no demand", "Correct it")
        limits, side = self._state.limits, "charge" if value > 0 else "discharge"
        field, most = f"{side}_current_max_a", limits.current_max_a(value)
        if unit == "W":
            most *= limits.voltage_max_v
            if limits.power_max_w(value) < most:
                field, most = f"{side}_power_max_w", limits.power_max_w(value)
        if abs(value) > _ROUNDING * most:
            raise self._own.fault(
                f"asked to {side} at {abs(value):.4g} {unit}, against a limit of {most:.4g} {unit} "
                f"({limits.sources.get(field, field)})",
                f"Keep it within now.{side}_max_a",
            )

    def _warn_if_held_back(self, step: ControlledStep) -> None:
        state = self._state
        short = state.current_a < 0.9 * state.commanded_a - state.error_a and state.steady_s > 0
        if step.at_floor or (state.commanded_a > 0 and short and self._pacing.is_limited()):
            state.warn_once(
                "controller's voltage",
                f"{self._own.name} got less current than it asked for, to keep the voltage within "
                f"its limit. This began at {state.reading.voltage_v.now:.4g} V.",
            )
