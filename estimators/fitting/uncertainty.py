"""Confidence intervals that allow for residuals which are not white noise."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from estimators.kernels.compiler import Floats

_Z_95 = 1.96


@dataclass(frozen=True)
class Parameter:
    """A fitted value with its 95 % confidence interval."""

    name: str
    value: float
    low: float
    high: float
    determined: bool
    """False if the recordings do not determine the value that the model holds."""
    soc: float | None = None
    """Where in its table the value stands, if it depends on SoC."""


def parameter(
    name: str, value: float, sigma: float, *, within: float = 0.25, soc: float | None = None
) -> Parameter:
    """A parameter of either sign, determined if its interval is `within` that share of it."""
    reach = _Z_95 * sigma
    determined = bool(reach <= within * abs(value))
    return Parameter(
        name, float(value), float(value - reach), float(value + reach), determined, soc
    )


def positive_parameter(
    name: str, value: float, sigma: float, *, within: float = 0.25, soc: float | None = None
) -> Parameter:
    """Like `parameter`, with an interval that is symmetric in the logarithm."""
    value, factor = float(value), float(np.exp(min(_Z_95 * sigma / value, 30.0)))
    return Parameter(name, value, value / factor, value * factor, factor <= 1 + within, soc)


def unknown_value(name: str, value: float, *, soc: float | None = None) -> Parameter:
    """A value about which the data say nothing."""
    return Parameter(name, float(value), np.nan, np.nan, False, soc)


def correlation_length(residuals: Floats) -> float:
    """How many neighbouring residuals count as one independent sample.

    This is the integrated autocorrelation time, summed up to its first negative term.
    """
    size = 1 << (2 * len(residuals)).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(residuals, size)) ** 2)[: len(residuals)]
    if covariance[0] <= 0:
        return 1.0
    negative = np.flatnonzero(covariance < 0)
    stop = negative[0] if negative.size else len(covariance)
    return float(1 + 2 * covariance[1:stop].sum() / covariance[0])


def covariance(jacobian: Floats, residuals: Floats, prior_information: Floats | float) -> Floats:
    """Of a least-squares fit whose residuals are white noise plus an AR(1) process.

    The correlation makes slow effects far less certain than the number of samples suggests,
    but not those that show at sharp steps.
    """
    energy = max(float(residuals @ residuals), 1e-12)
    jacobian = jacobian / np.sqrt(energy / max(len(residuals) - jacobian.shape[1], 1))
    if_white = _inverted(jacobian.T @ jacobian + prior_information)
    correlation = float(residuals[1:] @ residuals[:-1]) / energy
    if correlation <= 0:
        return if_white
    # The fit has absorbed the slowest part, so take twice the correlation length seen.
    reach = (correlation_length(residuals) - 1) / correlation
    memory = reach / (1 + reach)
    gains = jacobian @ if_white
    shared = correlation * gains.T @ lfilter([0, memory], [1, -memory], gains, axis=0)
    return np.asarray(if_white + shared + shared.T)


def _inverted(information: Floats) -> Floats:
    """A direction about which nothing is known gets a huge variance."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-30))
    strengths, directions = np.linalg.eigh(information * np.outer(scale, scale))
    directions = directions * scale[:, None]
    return np.asarray((directions / np.maximum(strengths, 1e-14)) @ directions.T)
