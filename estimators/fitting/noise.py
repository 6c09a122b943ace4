"""Tells a sensor's noise from the signal."""

import numpy as np

from estimators.kernels.compiling import Floats


def noise_of(values: Floats) -> float:
    """The white noise on a signal that is smooth between occasional steps (one sigma)."""
    curvature = np.abs(np.diff(values[np.isfinite(values)], 2))
    if not curvature.size:
        return 0.0
    curvature = curvature[:: 1 + curvature.size // 50_000]
    # The upper quartile still sees noise that is smaller than the converter's step.
    return float(np.quantile(curvature, 0.75)) / (1.15 * 6**0.5)
