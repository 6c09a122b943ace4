"""`cellbench demo`"""

from pathlib import Path

from bench.cli.comparison_flags import PacedComparisonFlags
from bench.cli.output import Reply
from bench.cli.run import run
from bench.cli.viewer_flags import ViewerFlags

_WATCHABLE_SPEED = "5"


def demo(
    *,
    out: Path | None = None,
    speed: str | None = None,
    comparison: PacedComparisonFlags | None = None,
    watching: ViewerFlags | None = None,
) -> Reply:
    """Run Fusco's pulse test on a simulated 166 F module, with every estimator.

    Parameters
    ----------
    out
        The new session's folder. Default: one under ./sessions.
    speed
        A factor, or max. Default: max, or 5 with --web or --mqtt.
    """
    watched = watching is not None and (watching.serves_dashboard or watching.mqtt)
    return run(
        "fusco-pulses",
        bench="demo",
        cell="eaton-xlr-166f",
        out=out,
        speed=speed or (_WATCHABLE_SPEED if watched else "max"),
        comparison=comparison,
        watching=watching,
    )
