"""Finds anchors (SoC known without counting), and corrects the count by them after the run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimators.kernels.compiler import Floats
from estimators.references.charge_count import Count, temperatures_c
from estimators.references.ocv_gauge import Anchor, OcvGauge

_AVERAGED_SAMPLES = 64
_AVERAGED_SHARE_OF_REST = 0.1


@dataclass(frozen=True)
class AnchorReading:
    """An anchor, and where the count stood at that sample."""

    anchor: Anchor
    count: Count

    @property
    def residual(self) -> float:
        return self.anchor.fraction - float(self.count.fraction[0])

    @property
    def improvement(self) -> float:
        """The count's uncertainty over the anchor's."""
        return float(self.count.band[0]) / self.anchor.band

    @property
    def normalised_residual(self) -> float:
        """Above 1, the two disagree beyond their uncertainties."""
        return abs(self.residual) / math.hypot(float(self.count.band[0]), self.anchor.band)


class AnchorFinder:
    """Keeps the last full charge and the rest that narrows the uncertainty most.

    With `settled`, a cell that starts at rest is taken as fully relaxed.
    """

    def __init__(self, gauge: OcvGauge, *, settled: bool) -> None:
        self._gauge, self._settled = gauge, settled
        self._best_rest: AnchorReading | None = None
        self._full: AnchorReading | None = None
        self._loaded_s = math.nan
        self._peaks = np.full(3, -math.inf)
        """The largest |current|, voltage and negated voltage so far."""
        self._tail = np.empty((2, 0))
        self._resting: Count | None = None
        self._resting_c = math.nan
        self._history: dict[int, tuple[float, float]] = {}
        """The rest's first (time rested, voltage) in each doubling of its length."""

    def add(self, samples: Mapping[str, Floats], count: Count) -> None:
        voltage_v, current_a = samples["voltage_v"], samples["current_a"]
        valid = np.flatnonzero(np.isfinite(voltage_v + current_a))
        if not len(valid):
            return
        time_s, voltage_v, current_a = count.time_s[valid], voltage_v[valid], current_a[valid]
        temperature_c = temperatures_c(samples)[valid]
        if len(full := np.flatnonzero(self._gauge.is_full(voltage_v, current_a, temperature_c))):
            self._full = AnchorReading(
                self._gauge.full_anchor(time_s[full[-1]]), count.at(valid[full[-1]])
            )
        resting = at_rest(samples, self._gauge)[valid]
        if self._resting is not None and not resting[0]:
            self._end_rest()
        if math.isnan(self._loaded_s):
            self._loaded_s = time_s[0]
            self._settled &= bool(resting[0])
        peaks = np.column_stack([np.abs(current_a), voltage_v, -voltage_v])
        peaks = np.maximum(np.maximum.accumulate(peaks), self._peaks)
        edges = np.flatnonzero(np.diff(resting, prepend=False, append=False)).reshape(-1, 2)
        for begin, end in edges.tolist():
            if begin:
                self._loaded_s = time_s[begin - 1]
            goes_on = end == len(valid)
            if goes_on or time_s[end - 1] - self._loaded_s >= self._gauge.shortest_rest_s:
                kept = slice(max(begin, end - _AVERAGED_SAMPLES), end)
                self._tail = np.hstack([self._tail, [time_s[kept], voltage_v[kept]]])
                self._tail = self._tail[:, -_AVERAGED_SAMPLES:]
                self._resting, self._peaks = count.at(valid[end - 1]), peaks[end - 1]
                self._resting_c = float(temperature_c[end - 1])
                self._extend_history(time_s[begin:end] - self._loaded_s, voltage_v[begin:end])
            if not goes_on:
                self._end_rest()
        if not resting[-1]:
            self._loaded_s = time_s[-1]
        self._peaks = peaks[-1]

    def closing_rest(self) -> AnchorReading | None:
        """The rest that the cell is in now, if it has lasted long enough."""
        if self._resting is None:
            return None
        time_s, voltage_v = self._tail
        rested_s = time_s[-1] - self._loaded_s
        if rested_s < self._gauge.shortest_rest_s:
            return None
        mean_v = voltage_v[time_s >= time_s[-1] - _AVERAGED_SHARE_OF_REST * rested_s].mean()
        peak_a, highest_v, negated_lowest_v = self._peaks
        swing_v = max(highest_v - mean_v, mean_v + negated_lowest_v) if self._settled else math.inf
        anchor = self._gauge.rested_anchor(
            time_s[-1],
            mean_v,
            rested_s=rested_s,
            peak_a=peak_a,
            swing_v=swing_v,
            relaxing_v=self._relaxing_v(rested_s, mean_v),
        )
        anchor = replace(anchor, trusted=self._gauge.holds_at(self._resting_c))
        return AnchorReading(anchor, self._resting)

    def readings(self) -> list[AnchorReading]:
        found = [self._full, _better(self._best_rest, self.closing_rest())]
        return sorted(filter(None, found), key=lambda reading: reading.anchor.time_s)

    def _extend_history(self, rested_s: Floats, voltage_v: Floats) -> None:
        octaves, rows = np.unique(np.frexp(rested_s)[1], return_index=True)
        for octave, row in zip(octaves.tolist(), rows, strict=True):
            self._history.setdefault(octave, (rested_s[row], voltage_v[row]))

    def _relaxing_v(self, rested_s: float, voltage_v: float) -> float:
        """How far the voltage has yet to go, if it goes on as diffusion does, with 1/√t."""
        earlier = [point for point in self._history.values() if 0 < point[0] <= rested_s / 2]
        if not earlier:
            return 0.0
        then_s, then_v = max(earlier)
        return abs(voltage_v - then_v) / (math.sqrt(rested_s / then_s) - 1)

    def _end_rest(self) -> None:
        self._best_rest = _better(self._best_rest, self.closing_rest())
        self._resting, self._tail, self._history = None, np.empty((2, 0)), {}


def at_rest(samples: Mapping[str, Floats], gauge: OcvGauge) -> NDArray[np.bool_]:
    """By the command where it is known, since noise would break a long rest into pieces."""
    current_a = samples["current_a"]
    if "commanded_current_a" not in samples:
        return np.abs(current_a) <= gauge.rest_current_a
    plausible = np.abs(current_a) <= max(gauge.rest_current_a, 0.05 * gauge.current_max_a)
    idle: NDArray[np.bool_] = (samples["commanded_current_a"] == 0) & plausible
    return idle


def _better(earlier: AnchorReading | None, later: AnchorReading | None) -> AnchorReading | None:
    found = filter(None, (later, earlier))
    return max(
        found, key=lambda reading: (reading.anchor.trusted, reading.improvement), default=None
    )


class Correction:
    """Shares each anchor's residual among the count's errors by least squares.

    A residual beyond the uncertainty shows that it was too small, so it is widened to match.
    """

    def __init__(self, readings: Sequence[AnchorReading]) -> None:
        self._counts = [reading.count for reading in readings]
        shared = np.array([[a.shared_variance(b)[0] for b in self._counts] for a in self._counts])
        own = np.diag([reading.anchor.band**2 for reading in readings])
        self._precision = np.linalg.inv(shared + own)
        self._weights = self._precision @ [reading.residual for reading in readings]
        self._widening = max(1.0, *(reading.normalised_residual for reading in readings))

    def apply(self, count: Count) -> tuple[Floats, Floats]:
        """The corrected charge fraction and its uncertainty."""
        shared = np.stack([count.shared_variance(anchored) for anchored in self._counts])
        fraction = count.fraction + (self._weights[:, None] * shared).sum(axis=0)
        explained = np.einsum("an,ab,bn->n", shared, self._precision, shared)
        variance = np.maximum(count.shared_variance(count) - explained, 0.0)
        return fraction, self._widening * np.sqrt(variance)
