"""Test bench for supercapacitors and lithium cells: each command of `cellbench` as a function.

    result = bench.run(["Discharge at 50 A for 20 s"], bench="sim", cell="edlc-3000f", speed="max")
    result.plot()

Wherever a path is taken, so is the thing itself: a DataFrame or a result as a recording, a list of
steps as a profile, a dictionary as a cell or a bench, and a class as an estimator or a controller.
Positive current charges the cell, units stand in the names, and SoC is a fraction.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bench.errors import InputError, SafetyError
from bench.version import __version__ as __version__

if TYPE_CHECKING:
    from bench.config.cells import load_cell
    from bench.reports.session import report
    from bench.workflows.batch.api import batch
    from bench.workflows.characterise import characterise, characterize
    from bench.workflows.check import check
    from bench.workflows.commission.api import commission
    from bench.workflows.cycles import cycles
    from bench.workflows.export import export
    from bench.workflows.fit.api import fit
    from bench.workflows.init import init
    from bench.workflows.read import read
    from bench.workflows.replay import replay
    from bench.workflows.result import Interrupted, Result
    from bench.workflows.resume import resume
    from bench.workflows.run import run
    from bench.workflows.tune.api import tune

__all__ = [
    "InputError",
    "Interrupted",
    "Result",
    "SafetyError",
    "batch",
    "characterise",
    "characterize",
    "check",
    "commission",
    "cycles",
    "export",
    "fit",
    "init",
    "load_cell",
    "read",
    "replay",
    "report",
    "resume",
    "run",
    "tune",
]

# Imported on first use, so that the command line starts without numba or pandas.
_MODULES = {
    "Interrupted": "workflows.result",
    "Result": "workflows.result",
    "batch": "workflows.batch.api",
    "characterise": "workflows.characterise",
    "characterize": "workflows.characterise",
    "check": "workflows.check",
    "commission": "workflows.commission.api",
    "cycles": "workflows.cycles",
    "export": "workflows.export",
    "fit": "workflows.fit.api",
    "init": "workflows.init",
    "load_cell": "config.cells",
    "read": "workflows.read",
    "replay": "workflows.replay",
    "report": "reports.session",
    "resume": "workflows.resume",
    "run": "workflows.run",
    "tune": "workflows.tune.api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'bench' has no attribute {name!r}")
        found = getattr(import_module(f"bench.{_MODULES[name]}"), name)
        if found.__name__ != name:  # Another spelling.
            return __getattr__(found.__name__)
        if not isinstance(found, type):
            found = import_module("bench.api.functions").public(found)
        return globals().setdefault(name, found)

    def __dir__() -> list[str]:
        return [*__all__, *(name for name in globals() if name.startswith("__"))]
