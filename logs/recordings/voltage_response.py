"""What the voltage says about the sign of the current.

A cell's voltage steps in the same direction as its current, and rises under a steady charge.
Either can mislead alone: a channel may lag, and a cell that relaxes drifts against a small
current. So the two are judged separately, and must agree to decide the sign.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np

from logs.blocks import Floats
from logs.series import Series

_MOST_POINTS = 400_000
_FEWEST_TO_BE_SURE = 7
_COARSENING = 8
_JUMP_SHARE = 0.15
"""Of the peak current: a smaller change is no jump."""
_ABOVE_NOISE = 5.0
_MAX_SEGMENTS = 300
_MOST_PIECES = 48
_CLEAR_DRIFT, _SOME_DRIFT = 0.05, 0.003
"""Of the voltage's level."""
_LEAST_LEVEL_V = 1.0
"""Near 0 V any drift would be a large share."""
_BEYOND_RECOVERY = 0.08
"""More than a cell regains under load, by relaxing or by warming up."""
_WANDERING = 0.5
"""Of a segment's current: if it changes by more in all, it is not steady."""
_MANY_JUMPS = 10
_SUSTAINED_S, _SUSTAINED_SHARE = 300.0, 0.02
"""A segment is sustained if it lasts this long, or passes this share of the file's charge."""
_SURE_SNR = 20.0


class Verdict(IntEnum):
    """Whether a positive current charges."""

    SURELY_NOT = -2
    LIKELY_NOT = -1
    UNKNOWN = 0
    LIKELY = 1
    SURELY = 2


@dataclass(frozen=True)
class Response:
    jumps: Verdict
    drift: Verdict
    mixed: bool
    """Both directions clearly occur under one sign, as when a current is logged without one."""
    resistance_ohm: float
    """The usual voltage jump over the current jump; NaN if there is none."""
    is_weak: bool = True
    """The two disagree, or the only evidence is a drift that decays like a relaxation."""

    @property
    def verdict(self) -> Verdict:
        if self.jumps * self.drift < 0:
            return Verdict(np.sign(self.jumps + self.drift))
        return Verdict(np.clip(self.jumps + self.drift, -2, 2))


@dataclass(frozen=True)
class _Signals:
    time_s: Floats
    voltage_v: Floats
    current_a: Floats

    def coarser(self, rows: int) -> "_Signals":
        return _Signals(*(_means(v, rows) for v in (self.time_s, self.voltage_v, self.current_a)))

    @property
    def noise_v(self) -> float:
        bends = np.diff(self.voltage_v, 2)
        steps = np.abs(np.diff(self.voltage_v))
        resolution = steps[steps > 0].min() if steps.any() else 0.0
        # Few samples cannot tell noise from signal; a low quantile is the safer guess.
        bend = (
            np.quantile(np.abs(bends), 0.5 if len(bends) > 30 else 0.2) if len(bends) > 4 else 0.0
        )
        return float(max(0.6 * bend, 0.3 * min(resolution, 0.01)))

    @property
    def noise_a(self) -> float:
        return float(2.2 * np.quantile(np.abs(np.diff(self.current_a)), 0.25))

    @property
    def peak_a(self) -> float:
        """The peak current that lasts two samples, which excludes spikes."""
        size = np.abs(self.current_a)
        return float(np.minimum(size[1:], size[:-1]).max() or size.max())


@dataclass(frozen=True)
class _Jumps:
    ohms: Floats
    """ΔV/ΔI of each."""
    snr: float
    """The greatest ΔV, over the noise."""


@dataclass(frozen=True)
class _Drift:
    """How far the voltage went with and against steady currents, as shares of its level."""

    along: float
    against: float
    may_be_relaxing: bool
    sustained: tuple[float, float]
    """`along` and `against`, of the sustained segments alone."""


def response_of(time_s: Series, voltage_v: Series, current_a: Series) -> Response:
    signals = _gathered(time_s, voltage_v, current_a)
    if len(signals.time_s) < 2 or not signals.current_a.any() or not signals.voltage_v.any():
        return Response(Verdict.UNKNOWN, Verdict.UNKNOWN, False, np.nan)
    jumps, drift = _jumps(signals), _drift(signals)
    by_jumps = _jump_verdict(jumps)
    if len(signals.time_s) < _FEWEST_TO_BE_SURE:
        by_jumps = Verdict(np.sign(by_jumps))
    if len(jumps.ohms) < 3 and abs(by_jumps) < Verdict.SURELY:
        by_jumps = _correlated(signals) or by_jumps
    resistance_ohm = float(np.median(abs(jumps.ohms))) if len(jumps.ohms) else np.nan
    by_drift = _drift_verdict(drift)
    is_weak = by_jumps * by_drift < 0 or (not by_jumps and drift.may_be_relaxing)
    return Response(by_jumps, by_drift, _is_mixed(jumps, drift), resistance_ohm, is_weak)


def _is_mixed(jumps: _Jumps, drift: _Drift) -> bool:
    minority = min((jumps.ohms > 0).sum(), (jumps.ohms < 0).sum())
    lesser = min(drift.along, drift.against)
    is_balanced = lesser > 0.15 * (drift.along + drift.against)
    if minority >= max(2, 0.1 * len(jumps.ohms)):
        return True
    if len(jumps.ohms) >= _MANY_JUMPS:
        # Pulses are followed by recovery, most of all in the cold. The jumps speak for them, and
        # only a sustained current can hide the other direction.
        along, against = drift.sustained
        contrary = against if np.median(jumps.ohms) > 0 else along
        return contrary > (_CLEAR_DRIFT / 2 if minority else _BEYOND_RECOVERY)
    if minority:
        return lesser > (_SOME_DRIFT if is_balanced else _CLEAR_DRIFT / 2)
    return is_balanced and lesser > _BEYOND_RECOVERY


def _gathered(*series: Series) -> _Signals:
    """The complete samples, downsampled to fit in memory."""
    rows = len(series[0]) // _MOST_POINTS + 1
    parts = []
    for blocks in zip(*series, strict=True):
        whole = np.isfinite(blocks).all(axis=0)
        parts.append([_means(block[whole], rows) for block in blocks])
    return _Signals(*np.concatenate(parts, axis=1))


def _means(values: Floats, rows: int) -> Floats:
    means: Floats = values[: len(values) // rows * rows].reshape(-1, rows).mean(axis=1)
    return means


def _jumps(signals: _Signals) -> _Jumps:
    """The clean jumps, at the finest scale at which there are any."""
    while True:
        jumps = _clean_jumps(signals)
        if len(jumps.ohms) or len(signals.time_s) < 20 * _COARSENING:
            return jumps
        signals = signals.coarser(_COARSENING)  # Noise or a slow ramp hides them.


def _clean_jumps(signals: _Signals) -> _Jumps:
    """A jump between rows k-1 and k, with steady current from k-3 and on to k+2."""
    t, v, i = (
        np.pad(x, 3, mode="edge") for x in (signals.time_s, signals.voltage_v, signals.current_a)
    )
    change = np.abs(np.diff(i, prepend=i[0]))
    k = np.arange(4, len(i) - 3)
    k = k[(change[k] > change[k - 1]) & (change[k] >= change[k + 1])]
    jump_a = i[k + 1] - i[k - 2]
    unsteady_a = np.maximum(abs(i[k - 2] - i[k - 3]), abs(i[k + 2] - i[k + 1]))
    clean = (abs(jump_a) > _JUMP_SHARE * signals.peak_a) & (unsteady_a < 0.15 * abs(jump_a))
    clean &= abs(jump_a) > _ABOVE_NOISE * np.quantile(change[4:-3], 0.25, method="lower")
    # Anything may have happened in a gap.
    steps_s = np.diff(t, prepend=t[0])
    clean &= steps_s[k] <= 20 * np.max([steps_s[k + n] for n in (-3, -2, -1, 1, 2, 3)], axis=0)
    k, jump_a = k[clean], jump_a[clean]
    # Rows k-2 and k+1 let either channel be a sample late.
    jump_v = v[k + 1] - v[k - 2]
    span = (t[k + 1] - t[k - 2]) / np.maximum(t[k - 2] - t[k - 3], 1e-12)
    beyond_trend_v = jump_v - np.minimum(span, 3) * (v[k - 2] - v[k - 3])
    snr = np.minimum(abs(jump_v), abs(beyond_trend_v)) / (signals.noise_v or 1.0)
    clear = (jump_v * beyond_trend_v > 0) & (snr > _ABOVE_NOISE)
    return _Jumps((jump_v / jump_a)[clear], float(snr[clear].max(initial=0)))


def _jump_verdict(jumps: _Jumps) -> Verdict:
    if not len(jumps.ohms):
        return Verdict.UNKNOWN
    vote = np.sign(jumps.ohms).mean()
    is_sure = abs(vote) >= 0.8 and (len(jumps.ohms) >= 2 or jumps.snr > _SURE_SNR)
    return Verdict(int(np.sign(vote)) * (2 if is_sure else int(abs(vote) >= 0.5)))


def _correlated(signals: _Signals) -> Verdict:
    """For a current that never holds still: what best explains the voltage's changes."""
    while len(signals.time_s) >= 12:
        change_v, change_a = np.diff(signals.voltage_v), np.diff(signals.current_a)
        # A drift under a constant current is for `_drift` to judge.
        varies = np.std(signals.current_a) > 0.2 * abs(np.mean(signals.current_a))
        if varies and (abs(change_a) > 0.02 * signals.peak_a).sum() >= 8:
            charge_c = signals.current_a[1:] * np.diff(signals.time_s)
            fits = [_correlation(change_v, change_a, lag) for lag in range(-2, 3)]
            fits.append(_correlation(change_v, charge_c, 0))
            best = max(fits, key=abs)
            # A fast periodic current, seen a little late, looks like its own reverse.
            rival = max(-np.sign(best) * fit for fit in fits)
            if abs(best) > max(0.5, 3 / np.sqrt(len(change_v)), rival / 0.8):
                return Verdict(int(np.sign(best)) * (2 if abs(best) > 0.7 else 1))
        signals = signals.coarser(_COARSENING)
    return Verdict.UNKNOWN


def _correlation(a: Floats, b: Floats, lag: int) -> float:
    a, b = a[max(0, lag) : len(a) + min(0, lag)], b[max(0, -lag) : len(b) + min(0, -lag)]
    a, b = a - a.mean(), b - b.mean()
    scale = np.sqrt((a @ a) * (b @ b))
    return float(a @ b / scale) if scale else 0.0


def _drift(signals: _Signals) -> _Drift:
    total_v, sustained_v = np.zeros((2, 2))
    passed_c = np.cumsum(
        np.abs(signals.current_a) * np.diff(signals.time_s, prepend=signals.time_s[0])
    )
    may_be_relaxing, noise_v, noise_a = True, signals.noise_v, signals.noise_a
    level_v = max(np.abs(signals.voltage_v).max(), _LEAST_LEVEL_V)
    for start, stop, follows_greater in _steady_segments(signals):
        first = start + (stop - start) // 8  # Skip the previous step's relaxation.
        pieces = int(np.clip((stop - first) // 2, min(stop - first, 4), _MOST_PIECES))
        levels_v, levels_a = (
            _piece_means(values[first:stop], pieces)
            for values in (signals.voltage_v, signals.current_a)
        )
        if np.abs(np.diff(levels_a)).sum() > _WANDERING * abs(levels_a.mean()) + pieces * noise_a:
            continue  # The voltage follows such a current, and says nothing of the charge.
        moves_v = np.diff(levels_v) * np.sign(signals.current_a[start])
        half = len(moves_v) // 2
        dies_away = half > 0 and abs(moves_v[-half:].sum()) < 0.5 * abs(moves_v[:half].sum())
        swings_v = _swings(moves_v, 2 * _ABOVE_NOISE * noise_v / np.sqrt((stop - first) / pieces))
        if follows_greater and (dies_away or abs(swings_v).sum() < _BEYOND_RECOVERY * level_v):
            continue
        both_ways_v = swings_v[swings_v > 0].sum(), -swings_v[swings_v < 0].sum()
        total_v += both_ways_v
        is_long = signals.time_s[stop - 1] - signals.time_s[start] >= _SUSTAINED_S
        if is_long or passed_c[stop - 1] - passed_c[start] >= _SUSTAINED_SHARE * passed_c[-1]:
            sustained_v += both_ways_v
        may_be_relaxing &= bool(dies_away or not swings_v.any())
    along, against = (total_v / level_v).tolist()
    return _Drift(along, against, may_be_relaxing, tuple((sustained_v / level_v).tolist()))


def _piece_means(values: Floats, pieces: int) -> Floats:
    sizes = len(values) // pieces + (np.arange(pieces) < len(values) % pieces)
    means: Floats = np.add.reduceat(values, sizes.cumsum() - sizes) / sizes
    return means


def _swings(moves_v: Floats, noise_v: float) -> Floats:
    """The moves summed over each run in one direction, without those lost in noise."""
    moves_v = moves_v[moves_v != 0]
    if not len(moves_v):
        return np.empty(0)
    turns = np.flatnonzero(np.diff(np.sign(moves_v), prepend=0))
    swings_v: Floats = np.add.reduceat(moves_v, turns)
    clear_v: Floats = swings_v[abs(swings_v) > noise_v]
    # A drift smaller than the noise from piece to piece still shows from end to end.
    return clear_v if len(clear_v) or abs(moves_v.sum()) <= noise_v else np.array([moves_v.sum()])


def _steady_segments(signals: _Signals) -> Iterator[tuple[int, int, bool]]:
    """The longest constant-current segments, and whether each follows a greater one."""
    current_a, peak_a, noise_a = signals.current_a, signals.peak_a, signals.noise_a
    way = np.sign(current_a) * (abs(current_a) > max(0.02 * peak_a, 3 * noise_a))
    jumps = abs(np.diff(current_a)) > max(_JUMP_SHARE * peak_a, 2 * _ABOVE_NOISE * noise_a)
    borders = [0, *(np.flatnonzero((np.diff(way) != 0) | jumps) + 1), len(current_a)]
    segments = [(a, b) for a, b in pairwise(borders) if b - a >= min(4, len(way)) and way[a]]
    for start, stop in sorted(segments, key=lambda s: s[0] - s[1])[:_MAX_SEGMENTS]:
        size_a = np.abs(current_a[start:stop])
        # A current that tapers lets the voltage sink back.
        holds = np.flatnonzero(size_a >= 0.8 * np.median(size_a[: max(2, len(size_a) // 10)]))
        earlier_a = way[start] * current_a[max(0, start - (stop - start) // 4 - 3) : start]
        if holds[-1] >= 1:
            follows_greater = (earlier_a > 1.3 * np.median(size_a) + 4 * noise_a).any()
            yield start, start + int(holds[-1]) + 1, bool(follows_greater)


def _drift_verdict(drift: _Drift) -> Verdict:
    less, more = sorted((drift.along, drift.against))
    if more < _SOME_DRIFT or less > 0.25 * more:
        return Verdict.UNKNOWN
    is_clear = more > _CLEAR_DRIFT and less < 0.1 * more and not drift.may_be_relaxing
    return Verdict((1 if drift.along > drift.against else -1) * (2 if is_clear else 1))
