"""A user's estimator as the comparison sees it."""

import math
import sys
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.comparison.plugins.process import ChildProcess, HostProcess, ProcessGone
from bench.comparison.plugins.protocol import Message, encode
from bench.comparison.plugins.spec import PluginSpec
from bench.comparison.runner import Array, Condition, Runner, Signals
from bench.errors import InputError
from estimators.cell import DEFINITIONS
from estimators.references.ocv_gauge import OcvGauge

START_TIMEOUT_S = 120.0
# In real time, an estimator may delay the others by this budget, which refills at this rate.
LIVE_BUDGET_S = 1.0
_REFILL_RATE = 0.5


@dataclass
class _Pending:
    """A block that was sent and is not fully answered."""

    signals: Signals
    sent_s: float
    answers: Array
    answered: int = 0


class PluginRunner(Runner):
    def __init__(
        self,
        spec: PluginSpec,
        gauge: OcvGauge,
        *,
        initial_soc: float | None,
        timeout_s: float,
    ) -> None:
        super().__init__(spec.label, ("soc", "sigma"))
        self._spec, self._gauge = spec, gauge
        self._initial_soc, self._timeout_s = initial_soc, timeout_s
        self.live = False
        self.cost.period_s = spec.period_s
        self._process: ChildProcess | None = None
        self._own_gauge = gauge.in_terms_of("charge-relative")
        self._pending: deque[_Pending] = deque()
        self._started = False
        self._heard_s = self._waited_until_s = time.monotonic()
        self._budget_s = LIVE_BUDGET_S
        self._behind_s = 0.0
        self._answered_to_s = math.nan

    def warm_up(self) -> None:
        self._start(None, is_tuning=False)

    def start_trial(self, earlier: "PluginRunner | None") -> dict[str, float]:
        """For `tune`: take over the last trial's process, and return the settings to tune."""
        process = None
        if earlier:
            process, earlier._process = earlier._process, None
        return dict(self._start(process, is_tuning=True)["tunable"])

    def _start(self, running: ChildProcess | None, *, is_tuning: bool) -> dict[str, Any]:
        self._process = running or HostProcess()
        more = {"period_s": self._spec.period_s, "timeout_s": self._timeout_s}
        self._process.send(
            encode({"settings": self._spec.settings})
            if running
            else start_message(self._spec, self._own_gauge, is_tuning=is_tuning, **more)
        )
        header = greeting(self._process)
        definition = header.get("soc_definition")
        if definition not in DEFINITIONS:
            self.close()
            cause = header.get("error", f"soc_definition must be one of {', '.join(DEFINITIONS)}")
            raise InputError(
                f"The estimator {self._spec.source} did not start: {cause}.\n"
                "It needs a class with __init__(self, cell), start(self, soc) and "
                "step(self, dt_s, voltage_v, current_a, temperature_c)."
            )
        self._own_gauge = self._gauge.in_terms_of(definition)
        return header

    def submit(self, signals: Signals) -> None:
        if self._process is None:
            return
        if not self._pending:
            self._heard_s = time.monotonic()
        answers = np.full((len(signals.time_s), 2), np.nan)
        self._pending.append(_Pending(signals, time.monotonic(), answers))
        self._process.send(self._request(signals))

    def collect(self, signals: Signals) -> dict[str, Array]:
        if self._process is None:
            return super().collect(signals)
        block = self._pending[-1]
        began_s = time.monotonic()
        refill_s = _REFILL_RATE * (began_s - self._waited_until_s)
        self._budget_s = min(self._budget_s + refill_s, LIVE_BUDGET_S)
        self._wait(began_s + self._budget_s if self.live else math.inf)
        self._waited_until_s = time.monotonic()
        self._budget_s = max(self._budget_s - (self._waited_until_s - began_s), 0.0)
        soc, sigma = np.where(np.isfinite(block.answers), block.answers, np.nan).T
        if self._own_gauge.definition != self._gauge.definition:
            low, high = (self._converted(soc + sign * sigma) for sign in (-1, 1))
            soc, sigma = self._converted(soc), (high - low) / 2
        self.check_finite(soc, signals)
        return {"soc": soc, "sigma": sigma}

    def close(self) -> None:
        if self._process is not None:
            self._process.close()
        self._process = None

    def _request(self, signals: Signals) -> bytes:
        header = {}
        if not self._started and signals.valid.any():
            header["start_soc"], self._started = self._first_guess(signals), True
        return encode(header, np.column_stack(signals))

    def _wait(self, deadline_s: float) -> None:
        """Take answers until all are in, the deadline passes or the estimator is stopped."""
        while self._process is not None and self._pending:
            hung_s = self._heard_s + self._timeout_s
            try:
                answer = self._process.receive(min(deadline_s, hung_s) - time.monotonic())
            except ProcessGone as gone:
                self._give_up("failed", f"stopped: {gone}.")
                return
            now_s = time.monotonic()
            if answer is not None:
                self._take(answer)
            elif now_s >= hung_s:
                self._give_up("hung", f"gave no answer for {self._timeout_s:g} s and was stopped.")
            elif now_s >= deadline_s:
                self._mark_lagging()
                return

    def _take(self, answer: Message) -> None:
        if "error" in answer.header:
            self._give_up("failed", f"raised {answer.header['error']}.")
            return
        block, rows = self._pending[0], answer.values.reshape(-1, 2)
        block.answers[block.answered : block.answered + len(rows)] = rows
        since_s = self._due_s() if math.isnan(self._answered_to_s) else self._answered_to_s
        block.answered += len(rows)
        self._answered_to_s = float(block.signals.time_s[block.answered - 1])
        if block.answered == len(block.answers):
            self._pending.popleft()
        self._heard_s = time.monotonic()
        busy_s, span_s = answer.header["busy_s"], self._answered_to_s - since_s
        self.cost.add(busy_s, len(rows), span_s)
        # How late it would be by now if the samples came in real time.
        self._behind_s = max(self._behind_s + busy_s - span_s, 0.0)
        if self._behind_s > self._timeout_s:
            self._give_up_lagging()

    def _mark_lagging(self) -> None:
        if self._heard_s > self._pending[0].sent_s + self._timeout_s:
            self._give_up_lagging()
            return
        self.mark(
            self._due_s(), "lagging", "did not answer in time; those samples have no estimate."
        )

    def _give_up_lagging(self) -> None:
        fix = "Give it a longer period_s."
        self._give_up("lagging", f"fell over {self._timeout_s:g} s behind and was stopped. {fix}")

    def _give_up(self, status: Condition, message: str) -> None:
        self.status = "ok"  # so that the stop is logged, whatever was marked before
        self.mark(self._due_s(), status, message)
        if self._process is not None:
            self._process.close(wait_s=0.0)
        self._process = None
        self._pending.clear()

    def _due_s(self) -> float:
        """The time of the first sample that has no answer."""
        if not self._pending:
            return self._answered_to_s
        return float(self._pending[0].signals.time_s[self._pending[0].answered])

    def _converted(self, soc: Array) -> Array:
        return self._gauge.soc_of(self._own_gauge.fraction_of(soc))

    def _first_guess(self, signals: Signals) -> float:
        if self._initial_soc is None:
            first = int(signals.valid.argmax())
            time_s, voltage_v, current_a, _ = (float(signal[first]) for signal in signals)
            fraction = np.array([self._gauge.opening_anchor(time_s, voltage_v, current_a).fraction])
        else:
            fraction = self._gauge.fraction_of(np.array([self._initial_soc]))
        return float(self._own_gauge.soc_of(fraction)[0])


def greeting(process: ChildProcess) -> dict[str, Any]:
    """The header of its first message, or one that holds the `error`."""
    try:
        answer = process.receive(START_TIMEOUT_S)
    except ProcessGone as gone:
        return {"error": str(gone)}
    return answer.header if answer else {"error": f"no answer in {START_TIMEOUT_S:g} s"}


def start_message(spec: PluginSpec, gauge: OcvGauge, **more: Any) -> bytes:
    """Names the class, and describes the cell in terms of a charge-relative `gauge`."""
    cell = gauge.circuit.cell
    empty, full = gauge.fraction_of(np.array([0.0, 1.0]))
    facts = {
        "name": cell.name,
        "kind": cell.kind,
        "voltage_min_v": cell.voltage_min_v,
        "voltage_max_v": cell.voltage_max_v,
        "charge_c": float(full - empty) * gauge.full_charge_c,
        "resistance_ohm": gauge.series_ohm,
        "table": cell.model_dump(mode="json", exclude_none=True),
    }
    header = {
        "source": spec.source,
        "class_name": spec.class_name,
        "pickled": spec.pickled,
        "path": [str(folder) for folder in sys.path] if spec.pickled else [],
        "settings": spec.settings,
        "start_timeout_s": START_TIMEOUT_S,
        "cell": facts,
    }
    fraction, ocv_v = gauge.ocv_table
    return encode(header | more, np.stack([gauge.soc_of(fraction), ocv_v]))
