"""The face of cellbench for scripts: run a profile, replay a recording, fit a cell."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Imported on first use, so that the command line starts without numba or pandas.
_HOMES = {
    "InputError": "bench.errors",
    "Result": "bench.result",
    "batch": "bench.batches.api",
    "characterise": "bench.modelling.characterising",
    "check": "bench.live.checking",
    "fit": "bench.modelling.fitting",
    "load_cell": "bench.config.cells",
    "read": "bench.recordings",
    "replay": "bench.comparing.replaying",
    "report": "bench.reports.session",
    "resume": "bench.live.resuming",
    "run": "bench.live.running",
    "tune": "bench.comparing.tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
