"""Zeroing the current sensor: a small, steady reading is most likely an open circuit's."""

import math

import numpy as np

from estimators.kernels.compiler import Record, floats, helper
from estimators.kernels.kalman import KalmanState
from estimators.kernels.vectors import copy_into

_STEADY = 0.002  # of the typical current, besides the noise
_SWITCHED = 0.02  # of the typical current: the tail of a constant-voltage charge never jumps so
_ZERO_SIGMA = 0.0003  # of the typical current: how nearly an open circuit carries nothing
_TRICKLE_DENSITY = 1.0  # odds of a real current against none, per typical current

# Currents are in typical currents.
REST = np.dtype([*floats("dwell_s", "elapsed_s", "samples", "mean"), ("used", "?")], align=True)


@helper
def steady_long_enough(rest: Record, step: Record, load: float, noise_variance: float) -> bool:
    """True once in each segment of steady current that began with a switch."""
    change = abs(load - rest.mean)
    if rest.samples and change > _STEADY + 6 * math.sqrt(noise_variance / step.samples):
        # Until a segment has lasted, the next ones are still the same switching transient.
        rest.used = rest.used and change < _SWITCHED
        rest.elapsed_s = rest.samples = 0.0
    if rest.samples:
        rest.elapsed_s += step.duration_s
    rest.samples += step.samples
    rest.mean += (load - rest.mean) * step.samples / rest.samples
    if rest.used or rest.elapsed_s < rest.dwell_s:
        return False
    rest.used = True
    return True


@helper
def zero(rest: Record, kf: KalmanState, offset: int, noise_variance: float) -> None:
    """Take the steady reading as the offset, as far as that is likelier than a real current.

    The result matches the mixture of both cases, so the voltage can still overrule it.
    """
    mean, covariance, cross = kf.mean, kf.covariance, kf.cross
    innovation = rest.mean - mean[offset]
    variance = covariance[offset, offset] + noise_variance / rest.samples + _ZERO_SIGMA**2
    density = math.exp(-0.5 * innovation**2 / variance) / math.sqrt(2 * math.pi * variance)
    chance = density / (density + _TRICKLE_DENSITY)
    shrink = chance * (1 - (1 - chance) * innovation**2 / variance) / variance
    copy_into(cross, covariance[offset])
    for row in range(len(mean)):
        mean[row] += chance * cross[row] * innovation / variance
        for column in range(len(mean)):
            covariance[row, column] -= shrink * (cross[row] * cross[column])
