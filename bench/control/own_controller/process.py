"""The user's controller as the bench sees it: named, started, called and ended."""

import contextlib
import hashlib
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bench.comparison.estimator_specs import read_own_spec
from bench.comparison.plugins.process import HostProcess, ProcessGone
from bench.comparison.plugins.protocol import encode
from bench.comparison.plugins.runner import greeting, start_message
from bench.comparison.plugins.spec import ClassSource, PluginSpec, class_spec
from bench.control.log_queue import LogQueue
from bench.control.own_controller.soc_feed import SocFeed
from bench.errors import InputError, SafetyError
from bench.feed import Viewer
from estimators import Cell, Circuit
from estimators.references.ocv_gauge import OcvGauge
from logs import Session, SessionWriter
from profiles import Profile
from profiles.errors import at_line, quoted
from profiles.steps import Step

ControllerSource = str | os.PathLike[str] | ClassSource

STREAM = "controller"
COLUMNS = ("time_s", "step", "soc", "soc_age_s", "current_a", "power_w", "busy_s")

_LONGEST_DEADLINE_S = 60.0
_EXIT_STATUS_S = 0.02  # The outputs are still on while a dead process's status is awaited.


class OwnController:
    def __init__(self, spec: PluginSpec, cell: Cell, restored: Mapping[str, float]) -> None:
        """Returns once it is ready for its first call. `restored` are logged attributes."""
        self._spec, settings = spec, dict(spec.settings)
        self.name = f"The controller {Path(spec.source).name}"
        self.deadline_s = _deadline_s(settings.pop("deadline_s", None))
        """If the user has set one."""
        self.record: Callable[[Mapping[str, float]], None] = lambda _: None
        """Takes a row of the session's stream."""
        self.catch_up: Callable[[], None] = lambda: None
        """Waits until the estimators have had every sample. Only for a virtual clock."""
        chosen = settings.pop("estimator", None)
        self._code = spec.code()
        gauge = OcvGauge(Circuit.from_cell(cell), "charge-relative")
        request = start_message(replace(spec, settings=settings), gauge, restored=restored)
        self.process = HostProcess("bench.control.own_controller.host")
        try:
            ready = self._start(request)
        except BaseException:
            self.process.close(wait_s=0.0)
            raise
        label = chosen or ready["estimator"]
        self.soc = SocFeed(str(label)) if label else None

    @property
    def viewers(self) -> list[Viewer]:
        return [self.soc] if self.soc else []

    def log_to(self, log: LogQueue) -> None:
        self.record = partial(log.add_row, STREAM)
        self.catch_up = partial(log.catch_up, wholly=True)

    def call(self, now: Mapping[str, Any], deadline_s: float) -> None:
        """Never waits."""
        self.process.send(encode({"now": now, "deadline_s": deadline_s}))

    def answer(self, wait_s: float) -> dict[str, Any] | None:
        try:
            message = self.process.receive(wait_s, exit_wait_s=_EXIT_STATUS_S)
        except ProcessGone as gone:
            raise self.fault(f"stopped: {gone}", "Look for a crash in its output") from None
        if message and "error" in message.header:
            raise self.fault(f"raised {_one_line(message.header['error'])}", "Correct it")
        return message.header if message else None

    def fault(self, cause: str, fix: str) -> SafetyError:
        return SafetyError(f"{self.name} {cause}.\n{fix}, and name it again to resume.")

    def keep_in(self, writer: SessionWriter) -> None:
        """For the record. Nothing ever runs this copy, or the file that the manifest names."""
        spec, copy = self._spec, f"controller-{hashlib.sha256(self._code).hexdigest()[:8]}.py.txt"
        writer.keep_text(copy, self._code)
        facts = {"file": spec.source, "class_name": spec.class_name, "settings": spec.settings}
        facts |= {"estimator": self.soc.label if self.soc else None, "copy": copy}
        writer.update(controllers=[*writer.manifest.get("controllers", ()), facts])

    def _start(self, request: bytes) -> dict[str, Any]:
        self.process.send(request)
        ready = greeting(self.process)
        if "error" in ready:
            raise InputError(
                f"{self.name} did not start: {_one_line(ready['error'])}.\n"
                "It needs a class with __init__(self, cell) and step(self, now)."
            )
        if taken := set(ready["logged"]) & set(COLUMNS):
            raise InputError(
                f"{self.name} has {min(taken)} in logged, but the bench logs a column of that "
                "name.\nRename the attribute."
            )
        return ready


def control_steps(profile: Profile) -> list[Step]:
    return [node for node in profile.lines() if isinstance(node, Step) and node.control_period_s]


@contextlib.contextmanager
def started(
    named: ControllerSource | None, profile: Profile, cell: Cell, resumed: Session | None = None
) -> Iterator[OwnController | None]:
    """The controller that the user has named, if the profile has a step for one."""
    steps = control_steps(profile)
    if named is None and steps:
        problem = (
            f"{quoted(steps[0].text)} needs a controller, and neither a profile nor a session "
            "runs code by itself.\nName its file with --controller, or give its class from "
            "Python."
        )
        raise InputError(at_line(profile.name, steps[0].line, problem))
    if named is None:
        yield None
        return
    if not steps:
        raise InputError(
            f"{profile.name} has no step for the controller.\n"
            'Add one such as "Control every 1 s for 1 h", or leave --controller out.'
        )
    controller = OwnController(_spec(named), cell, _last_row(resumed) if resumed else {})
    try:
        yield controller
    finally:
        controller.process.close()


def _spec(named: object) -> PluginSpec:
    spec = None
    if isinstance(named, type | partial):
        spec = class_spec(named)
    elif isinstance(named, os.PathLike):  # It has no settings, whatever its folders are called.
        spec = PluginSpec("controller", str(Path(named).resolve()), None, 0.0, {})
    elif isinstance(named, str):
        spec = read_own_spec(named, Path(), "controller")
    if spec is None or not (spec.is_file or spec.pickled):
        raise InputError(
            f"{named!s:.200} does not name a controller.\nGive its Python file, as in "
            "mine.py, mine.py:CLASS or mine.py:SETTING=VALUE, or from Python its class."
        )
    if spec.period_s:
        raise InputError('A controller\'s period is in the profile: "Control every 1 s".')
    return spec


def _deadline_s(given: object) -> float | None:
    if given is None:
        return None
    if isinstance(given, float | int) and given is not True and 0 < given <= _LONGEST_DEADLINE_S:
        return float(given)
    raise InputError(
        f"The controller's deadline_s cannot be {given}.\n"
        f"Give a number of seconds above 0, and {_LONGEST_DEADLINE_S:g} at most."
    )


def _last_row(session: Session) -> dict[str, float]:
    last: dict[str, float] = {}
    for block in session.blocks(STREAM, first_row=max(session.rows(STREAM) - 1, 0)):
        last = {name: float(x[-1]) for name, x in block.items() if math.isfinite(x[-1])}
    return last


def _one_line(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)
