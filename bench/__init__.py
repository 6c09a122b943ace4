"""The face of cellbench for scripts: run a profile, replay a recording, fit a cell."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bench.errors import InputError, Interrupted, SafetyError

if TYPE_CHECKING:
    from bench.batches.api import batch
    from bench.comparing.replaying import replay
    from bench.comparing.tuning import tune
    from bench.config.cells import load_cell
    from bench.live.checking import check
    from bench.live.resuming import resume
    from bench.live.running import run
    from bench.modelling.characterising import characterise
    from bench.modelling.fitting import fit
    from bench.recordings import read
    from bench.reports.session import report
    from bench.result import Result

__version__ = "1.0.0"

__all__ = [
    "InputError",
    "Interrupted",
    "Result",
    "SafetyError",
    "batch",
    "characterise",
    "check",
    "fit",
    "load_cell",
    "read",
    "replay",
    "report",
    "resume",
    "run",
    "tune",
]

# Imported on first use, so that the command line starts without numba or pandas.
_HOMES = {
    "Result": "result",
    "batch": "batches.api",
    "characterise": "modelling.characterising",
    "check": "live.checking",
    "fit": "modelling.fitting",
    "load_cell": "config.cells",
    "read": "recordings",
    "replay": "comparing.replaying",
    "report": "reports.session",
    "resume": "live.resuming",
    "run": "live.running",
    "tune": "comparing.tuning",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'bench' has no attribute {name!r}")
        return getattr(import_module(f"bench.{_HOMES[name]}"), name)
