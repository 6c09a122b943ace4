"""The process in which the user's controller runs."""

import contextlib
import faulthandler
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any

from bench.comparison.plugins.cell_facts import CellFacts
from bench.comparison.plugins.child import die_after, explain, take_pipes
from bench.comparison.plugins.loader import load_class
from bench.comparison.plugins.protocol import Message, encode, receive

DEMANDS = ("current_a", "power_w")


@dataclass(frozen=True)
class Now:
    """All that a controller is told."""

    time_s: float
    dt_s: float
    voltage_v: float
    current_a: float
    temperature_c: float
    step: int
    label: str
    step_time_s: float
    step_charge_ah: float
    step_energy_wh: float
    charge_max_a: float
    discharge_max_a: float
    estimate: tuple[float, float] | None

    @property
    def soc(self) -> float:
        return self._estimate()[0]

    @property
    def soc_age_s(self) -> float:
        return self._estimate()[1]

    def _estimate(self) -> tuple[float, float]:
        if self.estimate is None:  # NaN would pass every comparison in silence.
            raise LookupError('there is no SoC until the class names one, as in estimator = "ekf"')
        return self.estimate


def _number(value: Any) -> float | None:
    is_number = hasattr(value, "__float__") and not isinstance(value, bool)
    return float(value) if is_number else None


def _demand(answer: Any) -> dict[str, Any]:
    if isinstance(answer, str) and answer == "done":
        return {"done": True}
    named = answer if isinstance(answer, Mapping) else {"current_a": answer}
    for name in DEMANDS:
        if list(named) == [name] and (value := _number(named[name])) is not None:
            return {name: value}
    raise TypeError(f'step returned {answer!r:.60}, not amperes, {{"power_w": watts}} or "done"')


def _logged(controller: object, names: list[str]) -> dict[str, float]:
    values = {}
    for name in names:
        value = getattr(controller, name, None)
        if value is not None and not hasattr(value, "__float__"):
            raise TypeError(f"{name} is in logged, but {value!r:.40} is not a number")
        values[name] = math.nan if value is None else float(value)
    return values


def _create(request: Message) -> tuple[Any, list[str]]:
    asked = request.header
    found, objects = load_class(asked, ["step"])
    controller = found(CellFacts.of(request, found), **objects, **asked["settings"])
    names = getattr(controller, "logged", ())
    names = [names] if isinstance(names, str) else list(names)
    if not all(isinstance(name, str) and name.isidentifier() for name in names):
        raise TypeError(f"logged must list names of attributes, not {names!r:.60}")
    for name in names:
        if math.isfinite(value := asked["restored"].get(name, math.nan)):
            # A count was logged as a float.
            counts = isinstance(getattr(controller, name, None), int) and value.is_integer()
            setattr(controller, name, int(value) if counts else value)
    return controller, names


def _serve(calls: IO[bytes], answers: IO[bytes], request: Message) -> None:
    die_after(request.header["start_timeout_s"])
    controller, names = _create(request)
    estimator = getattr(controller, "estimator", None)
    reply: dict[str, Any] = {"logged": names, "estimator": estimator and str(estimator)}
    while True:
        faulthandler.cancel_dump_traceback_later()
        _send(answers, reply)
        if (call := receive(calls)) is None:
            break
        die_after(call.header["deadline_s"])
        began_s = time.perf_counter()
        reply = _demand(controller.step(Now(**call.header["now"])))
        reply |= {"logged": _logged(controller, names), "busy_s": time.perf_counter() - began_s}
    die_after(0.0)
    getattr(controller, "close", lambda: None)()


def _send(answers: IO[bytes], reply: dict[str, Any]) -> None:
    answers.write(encode(reply))
    answers.flush()


def main() -> None:
    calls, answers = take_pipes()
    try:
        if request := receive(calls):
            _serve(calls, answers, request)
    except BaseException as error:
        with contextlib.suppress(OSError):  # The bench has gone.
            _send(answers, {"error": explain(error)})
    finally:
        die_after(0.0)  # No thread of the user's may keep this process alive.
        with contextlib.suppress(OSError, ValueError):
            answers.close()


if __name__ == "__main__":
    main()
