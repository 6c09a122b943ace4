"""`cellbench demo`"""

import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bench.cli.comparison_flags import PacedComparisonFlags
from bench.cli.output import DONE, Reply
from bench.cli.run import run
from bench.cli.run_reply import reply_to_run
from bench.cli.viewer_flags import ViewerFlags

_PROFILE, _CELL = "fusco-pulses", "eaton-xlr-166f"
_WATCHABLE_SPEED = "5"
_IMPERFECT_SENSOR = {"current_offset_a": 0.8, "current_gain_error": 0.01}


def demo(
    *,
    out: Path | None = None,
    speed: str | None = None,
    comparison: PacedComparisonFlags | None = None,
    watching: ViewerFlags | None = None,
) -> Reply:
    """Compare every estimator on a simulated 166 F module, new and aged.

    A pulse test runs twice. The first is the best case. The second, at full
    speed, has an aged module and an imperfect current sensor.

    Parameters
    ----------
    out
        The new session's folder, with the second in `aged`. Default: one under ./sessions.
    speed
        A factor, or max. Default: max, or 5 with --web or --mqtt.
    """
    _announce("Starting the demo: a pulse test on a simulated module, new and then aged.")
    options = (comparison or PacedComparisonFlags()).keywords()
    options.pop("external", None)
    if "estimators" not in options:  # A few are soon compiled.
        from bench.config.folders import new_session_folder
        from bench.workflows.precompile import precompile

        new_session_folder(out, "demo")  # A taken name is refused before the wait.
        precompile(_announce)
    watched = watching is not None and (watching.serves_dashboard or watching.mqtt)
    best = run(
        _PROFILE,
        bench="demo",
        cell=_CELL,
        out=out,
        speed=speed or (_WATCHABLE_SPEED if watched else "max"),
        comparison=comparison,
        watching=watching,
    )
    if best.status != DONE or not best.data["ranking"]:
        return best

    from bench.comparison.scored_session import ScoredSession
    from bench.terminal.demo import DemoSummary
    from bench.workflows import run as workflow

    folder, options = Path(best.data["session"]), _IMPERFECT_SENSOR | options
    _announce("Running it again on the aged module ...")
    aged = reply_to_run(
        lambda: workflow.run(
            _PROFILE, bench="demo-aged", cell=_CELL, out=folder / "aged", speed="max", **options
        )
    )
    aged = replace(aged, data={**best.data, "aged": aged.data})
    if aged.status != DONE:
        return aged
    return replace(aged, text=DemoSummary(ScoredSession(folder), ScoredSession(folder / "aged")))


def _announce(message: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):  # A closed pipe must not end the demo.
            print(message, file=sys.stderr, flush=True)
