"""Fits the circuit family to recordings, with no starting values."""

from estimators.fitting.cells import fit_cell
from estimators.fitting.options import FitOptions
from estimators.fitting.results import Fit

__all__ = ["Fit", "FitOptions", "fit_cell"]
