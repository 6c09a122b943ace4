"""Fits an estimator's noise settings and gains by least squares (Fusco et al., sec. II-C)."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Errors = Callable[[dict[str, float]], Array]

_DECADES = 4.0
_STEP_DECADES = 0.02
_LARGEST = {"initial_sigma": 1.0}
_SMALLEST = {"initial_sigma": 1e-4}
# A decade away from the start costs as much as this share of the starting RMSE, so that a setting
# which the recording cannot determine stays where it was.
_PULL = 0.01
_MOST_ITERATIONS = 20


def best_settings(errors: Errors, start: Mapping[str, float]) -> dict[str, float]:
    """The positive settings that make `errors` least, searched by their logarithms."""
    from scipy.optimize import least_squares

    names, origin = list(start), np.log10(list(start.values()))
    lower = np.log10([_SMALLEST.get(name, 1e-12) for name in names]) - origin
    upper = np.log10([_LARGEST.get(name, 1e12) for name in names]) - origin
    lower, upper = np.clip(lower, -_DECADES, 0.0), np.clip(upper, 0.0, _DECADES)

    def settings(decades: Array) -> dict[str, float]:
        return dict(zip(names, (10 ** (origin + decades)).tolist(), strict=True))

    def finite_errors(values: dict[str, float]) -> Array:
        return np.nan_to_num(errors(values), nan=1.0, posinf=1.0, neginf=-1.0)

    size = float(np.linalg.norm(finite_errors(dict(start)))) or 1.0

    def residuals(decades: Array) -> Array:
        found = finite_errors(settings(np.clip(decades, lower, upper)))
        return np.concatenate([found / size, _PULL * decades])

    def slopes(decades: Array) -> Array:
        steps = np.where(decades + _STEP_DECADES > upper, -_STEP_DECADES, _STEP_DECADES)
        here = residuals(decades)
        changes = [residuals(decades + step) - here for step in np.diag(steps)]
        return np.asarray(np.transpose(changes) / steps)

    best = _scan(residuals, lower, upper)
    fit = least_squares(
        residuals, best, slopes, bounds=(lower, upper), ftol=1e-2, max_nfev=_MOST_ITERATIONS
    )
    return {name: float(f"{value:.3g}") for name, value in settings(fit.x).items()}


def _scan(residuals: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """A coarse scan of each setting first: the error is flat over whole decades."""
    best = np.zeros(len(lower))
    for axis in np.eye(len(best)):
        trials = [np.clip(best + decades * axis, lower, upper) for decades in (0, -1, 1, -2.5, 2.5)]
        best = min(trials, key=lambda trial: float(np.square(residuals(trial)).sum()))
    return best
