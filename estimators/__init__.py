"""Cell models and state-of-charge estimators. Usable alone: nothing here touches a bench."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from estimators.cell import DEFINITIONS, Cell, preset_cell, preset_names
from estimators.errors import ModelError
from estimators.model import Model
from estimators.settings import ESTIMATOR_NAMES, tunable
from estimators.spec import EstimatorSpec, SensorNoise, parse_spec

if TYPE_CHECKING:
    from estimators.catalogue import create_estimator, warm_up
    from estimators.circuit import Circuit
    from estimators.estimator import Estimates, Estimator

__all__ = [
    "DEFINITIONS",
    "ESTIMATOR_NAMES",
    "Cell",
    "Circuit",
    "Estimates",
    "Estimator",
    "EstimatorSpec",
    "Model",
    "ModelError",
    "SensorNoise",
    "create_estimator",
    "parse_spec",
    "preset_cell",
    "preset_names",
    "tunable",
    "warm_up",
]

# Loaded on first use, so that reading a cell file does not pay for importing numba.
_LAZY = {
    "catalogue": ("create_estimator", "warm_up"),
    "circuit": ("Circuit",),
    "estimator": ("Estimates", "Estimator"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LAZY.items():
            if name in names:
                return getattr(import_module(f"estimators.{module}"), name)
        raise AttributeError(f"module 'estimators' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *(name for name in globals() if name.startswith("__"))]
