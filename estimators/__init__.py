"""Cell models and state-of-charge estimators. Usable alone: nothing here touches a bench."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from estimators.cell import Cell, preset_cell, preset_names
from estimators.errors import ModelError
from estimators.model import Model

if TYPE_CHECKING:
    from estimators.catalogue import ESTIMATOR_NAMES, create_estimator, tunable, warm_up
    from estimators.circuit import Circuit
    from estimators.estimator import Estimates, Estimator
    from estimators.spec import EstimatorSpec, SensorNoise, parse_spec

__all__ = [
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
    "catalogue": ("ESTIMATOR_NAMES", "create_estimator", "tunable", "warm_up"),
    "circuit": ("Circuit",),
    "estimator": ("Estimates", "Estimator"),
    "spec": ("EstimatorSpec", "SensorNoise", "parse_spec"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LAZY.items():
            if name in names:
                return getattr(import_module(f"estimators.{module}"), name)
        raise AttributeError(f"module 'estimators' has no attribute {name!r}")
