"""Counts charge from a known start, and tracks the count's uncertainty.

Every sum runs sample by sample, so the result is the same at any block size.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.kernels.compiler import Floats
from estimators.references.ocv_gauge import Anchor, OcvGauge

OPENING_REST_S = 10.0
# The offset left after zeroing, as a share of the largest current so far: Ceraolo's ε_i.
OFFSET_SHARE = 5e-4
LEAK_ERROR = 0.3
# Outputs go off within 3 s of a hang, and a kill loses up to 1 s of samples.
UNLOGGED_S = 4.0


@dataclass(frozen=True)
class Count:
    """The count at each sample. Its four errors are independent; all are charge fractions."""

    time_s: Floats
    fraction: Floats
    start_band: Floats
    offset_band: Floats
    """Grows with time, as in Ceraolo et al., eq. 6 and 7."""
    scale_band: Floats
    """Signed: gain and capacity errors cancel when the charge comes back."""
    sampling_variance: Floats
    """What the current may have done between samples."""

    def at(self, row: int) -> "Count":
        return Count(*(getattr(self, field.name)[[row]] for field in fields(self)))

    def shared_variance(self, other: "Count") -> Floats:
        """The covariance of the count's error here and at `other`, in `band`²."""
        return (
            self.start_band * other.start_band
            + self.offset_band * other.offset_band
            + self.scale_band * other.scale_band
            + np.minimum(self.sampling_variance, other.sampling_variance)
        )

    @property
    def band(self) -> Floats:
        return np.sqrt(self.shared_variance(self))


class Zero(NamedTuple):
    """What the current sensor reads when nothing flows, and how well that is known."""

    current_a: float = 0.0
    band_a: float = 0.0


class ChargeCounter:
    """Counts a tester's Ah column where there is one, or else the current."""

    def __init__(self, gauge: OcvGauge, given: Anchor | None, zero: Zero | None = None) -> None:
        self._gauge, self._given_zero = gauge, zero
        self._opening = _OpeningRest(gauge, given)
        self._time, self._current, self._voltage, self._counter = (_Held() for _ in range(4))
        self._charge, self._leaked, self._offset, self._sampling = (_Sum() for _ in range(4))
        self._peak_a = 0.0

    @property
    def start(self) -> Anchor | None:
        return self._opening.anchor

    @property
    def zero(self) -> Zero:
        return self._given_zero or self._opening.zero

    def process(self, samples: Mapping[str, Floats]) -> Count:
        gauge, time_s = self._gauge, samples["time_s"]
        _, dt_s = self._time.follow(time_s)
        voltage_v, _ = self._voltage.follow(samples["voltage_v"])
        current_a, change_a = self._current.follow(samples["current_a"])
        start, start_band, counting = self._opening.process(samples)
        dt_s = dt_s * counting
        if "charge_ah" in samples:
            step_c = 3600 * self._counter.follow(samples["charge_ah"])[1] * counting
            unseen_c = np.zeros(len(time_s))
        else:
            step_c = (current_a - self.zero.current_a) * (current_a != 0) * dt_s
            missing = ~np.isfinite(samples["current_a"])
            unseen_c = np.where(missing, current_a * dt_s, change_a * _unseen_s(samples, dt_s))
        leak_a = voltage_v / gauge.leak_ohm
        moved = (self._charge.add(step_c) - self._leaked.add(leak_a * dt_s)) / gauge.full_charge_c
        offset_a = self._offset_a(current_a) + LEAK_ERROR * np.abs(leak_a)
        return Count(
            time_s=time_s,
            fraction=start + moved,
            start_band=start_band,
            offset_band=self._offset.add(offset_a * dt_s) / gauge.full_charge_c,
            scale_band=gauge.scale_error * moved,
            sampling_variance=self._sampling.add((unseen_c / gauge.full_charge_c) ** 2),
        )

    def _offset_a(self, current_a: Floats) -> Floats:
        peak_a = np.maximum(np.maximum.accumulate(np.abs(current_a)), self._peak_a)
        self._peak_a = float(peak_a[-1])
        # A reading of exactly zero is a tester's open relay, which has no offset.
        bound_a: Floats = (OFFSET_SHARE * peak_a + self.zero.band_a) * (current_a != 0)
        return bound_a


def temperatures_c(samples: Mapping[str, Floats]) -> Floats:
    """The cell's, or else the air's, or else NaN."""
    unknown = np.full(len(samples["time_s"]), np.nan)
    cell_c = samples.get("temperature_c", unknown)
    return np.where(np.isnan(cell_c), samples.get("ambient_temperature_c", unknown), cell_c)


def _unseen_s(samples: Mapping[str, Floats], dt_s: Floats) -> Floats:
    """For how long a change of current may have been counted wrongly."""
    if "commanded_current_a" not in samples:
        return dt_s / 2
    return np.where(samples["commanded_current_a"] == 0, np.minimum(dt_s / 2, UNLOGGED_S), dt_s / 2)


class _OpeningRest:
    """Anchors on the mean voltage of the opening rest, and zeroes the current sensor in it.

    Only a commanded rest counts for zeroing: a small current in a file may well be real.
    """

    def __init__(self, gauge: OcvGauge, given: Anchor | None) -> None:
        self._gauge, self._given = gauge, given
        self._first: Anchor | None = None
        self._over = False
        self._counter = _Held()
        self._count, self._voltage, self._current, self._squares = (_Sum() for _ in range(4))
        self.anchor = given
        self.zero = Zero()

    def process(self, samples: Mapping[str, Floats]) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """For each sample: the start, its uncertainty, and whether counting has begun."""
        rows = len(samples["time_s"])
        start, counting = np.full(rows, math.nan), np.full(rows, self._over)
        end = 0 if self._over else self._follow_rest(samples, start)
        counting[end:] = True
        if self.anchor is None:
            return start, start, counting
        start[0 if self._given else end :] = self.anchor.fraction
        return start, np.where(np.isnan(start), math.nan, self.anchor.band), counting

    def _follow_rest(self, samples: Mapping[str, Floats], start: Floats) -> int:
        """Fill `start` as far as the rest goes; return the first row after it."""
        time_s, voltage_v, current_a = (samples[k] for k in ("time_s", "voltage_v", "current_a"))
        known = np.isfinite(current_a)
        valid = known if self._given else known & np.isfinite(voltage_v)
        idle = samples.get("commanded_current_a", current_a) == 0
        if "charge_ah" in samples:  # A counter may move where a file omits a step.
            idle &= self._counter.follow(samples["charge_ah"])[1] == 0
        begin = 0
        if self._first is None:
            if not valid.any():
                return len(time_s)
            begin = int(valid.argmax())
            flowing_a = 0.0 if idle[begin] else current_a[begin]
            self._first = self._given or self._gauge.opening_anchor(
                time_s[begin], voltage_v[begin], flowing_a, temperatures_c(samples)[begin]
            )
            self.anchor = self._first = replace(self._first, time_s=float(time_s[begin]))
            if not idle[begin]:
                start[begin], self._over = self.anchor.fraction, True
                return begin + 1
        ended = known & (~idle | (time_s > self._first.time_s + OPENING_REST_S))
        ended[:begin] = False
        self._over = bool(ended.any())
        end = int(ended.argmax()) if self._over else len(time_s)
        if end > begin:
            rest = slice(begin, end)
            start[rest] = self._average(voltage_v[rest], current_a[rest], valid[rest])
            if self._given is None:
                self.anchor = replace(self._first, fraction=float(start[end - 1]))
        return end

    def _average(self, voltage_v: Floats, current_a: Floats, valid: NDArray[np.bool_]) -> Floats:
        count = self._count.add(valid.astype(np.float64))
        mean_v = self._voltage.add(np.where(valid, voltage_v, 0.0)) / count
        current_a = np.where(valid, current_a, 0.0)
        mean_a = float(self._current.add(current_a)[-1] / count[-1])
        variance = self._squares.add(current_a**2)[-1] / count[-1] - mean_a**2
        self.zero = Zero(mean_a, 2 * math.sqrt(max(variance, 0.0) / max(count[-1] - 1, 1)))
        return self._gauge.fraction_at(mean_v)


class _Sum:
    """A running sum that carries from block to block."""

    def __init__(self) -> None:
        self._total = 0.0

    def add(self, values: Floats) -> Floats:
        totals = np.cumsum(np.concatenate(([self._total], values)))
        self._total = float(totals[-1])
        return totals[1:]


class _Held:
    """A signal whose missing samples repeat the last one, or are zero before the first."""

    def __init__(self) -> None:
        self._last = math.nan

    def follow(self, values: Floats) -> tuple[Floats, Floats]:
        """The filled signal, and its change since the sample before."""
        filled = np.concatenate(([self._last], values))
        known = np.isfinite(filled)
        if not known.all():
            filled = filled[np.maximum.accumulate(np.where(known, np.arange(len(filled)), 0))]
            self._last = float(filled[-1])
            return np.nan_to_num(filled[1:]), np.nan_to_num(np.diff(filled))
        self._last = float(filled[-1])
        return filled[1:], np.diff(filled)
