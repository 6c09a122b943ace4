"""The process in which one user's estimator runs. It is sent the sensors' readings and no more."""

import faulthandler
import inspect
import math
import os
import time
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bench.comparison.plugins.cell_facts import CellFacts, soc_definition_of
from bench.comparison.plugins.child import die_after, explain, take_pipes
from bench.comparison.plugins.loader import load_class
from bench.comparison.plugins.protocol import Message, encode, receive

SAMPLE_WIDTH = 4
_ANSWER_EVERY_S = 0.05


class _Stepper:
    """Calls the estimator once a period with the mean current, and skips missing samples."""

    def __init__(self, estimator: Any, period_s: float) -> None:
        self._estimator = estimator
        self._due_s = period_s * (1 - 1e-9)
        self._answer = (math.nan, math.nan)
        self._stepped_s = self._seen_s = math.nan
        self._charge_c = 0.0

    def start(self, soc: float) -> None:
        self._estimator.start(soc)

    def advance(
        self, time_s: float, voltage_v: float, current_a: float, temperature_c: float
    ) -> tuple[float, float]:
        if not math.isfinite(voltage_v + current_a):
            return self._answer
        first = math.isnan(self._seen_s)
        if first:
            self._stepped_s = self._seen_s = time_s
        self._charge_c += current_a * (time_s - self._seen_s)
        several = self._seen_s > self._stepped_s
        self._seen_s, dt_s = time_s, time_s - self._stepped_s
        if first or dt_s >= self._due_s:
            mean_a = self._charge_c / dt_s if several else current_a
            self._answer = _read(self._estimator.step(dt_s, voltage_v, mean_a, temperature_c))
            self._stepped_s, self._charge_c = time_s, 0.0
        return self._answer


def _read(answer: Any) -> tuple[float, float]:
    try:
        soc, sigma = answer if isinstance(answer, tuple) else (answer, math.nan)
        return _number(soc), _number(sigma)
    except (TypeError, ValueError):
        raise TypeError(f"step must return soc or (soc, sigma), not {answer!r:.60}") from None


def _number(value: Any) -> float:
    """A filter in matrix form gives arrays of one number."""
    return float(value.item() if isinstance(value, np.ndarray) else value)


def _tunable(users_class: type, given: dict[str, Any]) -> dict[str, float]:
    """The settings that `tune` may change, with their present values."""
    parameters = inspect.signature(users_class).parameters
    values = {name: parameter.default for name, parameter in parameters.items()}
    floats = [name for name, each in parameters.items() if each.annotation in (float, "float")]
    floats += [
        name for pairs in (values, given) for name in pairs if isinstance(pairs[name], float)
    ]
    names, values = getattr(users_class, "tunable", floats), values | given
    return {
        name: float(values[name])
        for name in ([names] if isinstance(names, str) else names)
        if isinstance(values.get(name), int | float) and 0 < values[name] < math.inf
    }


class _Host:
    def __init__(self, answers: IO[bytes], request: Message) -> None:
        self._answers, self._request = answers, request
        die_after(request.header["start_timeout_s"])
        self._class, self._objects = load_class(request.header, ["start", "step"])
        self._cell = CellFacts.of(request, self._class)

    def create(self, settings: dict[str, Any]) -> _Stepper:
        asked = self._request.header
        die_after(asked["start_timeout_s"])
        estimator = self._class(self._cell, **self._objects, **settings)
        self._cell.check_definition(estimator)
        tunable = _tunable(self._class, settings) if asked["is_tuning"] else {}
        _send(self._answers, {"soc_definition": soc_definition_of(estimator), "tunable": tunable})
        return _Stepper(estimator, asked["period_s"])

    def estimate(self, stepper: _Stepper, block: Message) -> None:
        """Answer in pieces, so that the bench can tell a slow estimator from a hung one."""
        rows = block.values.reshape(-1, SAMPLE_WIDTH).tolist()
        done: list[tuple[float, float]] = []
        began_s = self._begin()
        try:
            if "start_soc" in block.header:
                stepper.start(block.header["start_soc"])
            for row in rows:
                done.append(stepper.advance(*row))
                if (busy_s := time.perf_counter() - began_s) > _ANSWER_EVERY_S:
                    _send(self._answers, {"busy_s": busy_s}, np.array(done))
                    done, began_s = [], self._begin()
        finally:
            if done:
                _send(self._answers, {"busy_s": time.perf_counter() - began_s}, np.array(done))

    def _begin(self) -> float:
        die_after(self._request.header["timeout_s"])
        return time.perf_counter()


def _send(
    answers: IO[bytes], header: dict[str, Any], values: NDArray[np.float64] | None = None
) -> None:
    answers.write(encode(header, values))
    answers.flush()


def main() -> None:
    """A message with settings makes a new estimator, and any other holds samples."""
    messages, answers = take_pipes()
    if (message := receive(messages)) is None:
        return
    try:
        host = _Host(answers, message)
        while message is not None:
            if "settings" in message.header:
                stepper = host.create(message.header["settings"])
            else:
                host.estimate(stepper, message)
            faulthandler.cancel_dump_traceback_later()
            message = receive(messages)
    except BaseException as error:
        try:
            _send(answers, {"error": explain(error)})
        except OSError:
            os._exit(1)  # The bench has gone.


if __name__ == "__main__":
    main()
