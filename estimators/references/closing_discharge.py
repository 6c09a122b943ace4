"""The closing discharge: the charge that comes out tells what the cell held before it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators.kernels.compiler import Floats
from estimators.references.anchors import AnchorReading, at_rest
from estimators.references.charge_count import Count
from estimators.references.ocv_gauge import OcvGauge

_END_MARGIN = 0.02  # of the voltage window


@dataclass(frozen=True)
class DischargeCheck:
    """The reference just before the discharge, not re-anchored, beside what that measured."""

    time_s: float
    reference_soc: float
    measured_soc: float
    difference: float
    band: float
    passed: bool


@dataclass(frozen=True)
class _Before:
    count: Count
    soc: float
    band: float


class ClosingDischarge:
    """Follows the latest unbroken discharge."""

    def __init__(self, gauge: OcvGauge) -> None:
        self._gauge = gauge
        self._latest_idle: _Before | None = None
        self._before: _Before | None = None
        self._end_v = math.inf

    def add(self, samples: Mapping[str, Floats], count: Count, soc: Floats, band: Floats) -> None:
        def before(row: int) -> _Before:
            return _Before(count.at(row), float(soc[row]), float(band[row]))

        valid = np.isfinite(samples["voltage_v"] + samples["current_a"])
        discharging = valid & (samples["current_a"] < 0) & ~at_rest(samples, self._gauge)
        others, discharges = np.flatnonzero(valid & ~discharging), np.flatnonzero(discharging)
        if len(discharges):
            earlier = others[others < discharges[-1]]
            self._before = before(earlier[-1]) if len(earlier) else self._latest_idle
            self._end_v = float(samples["voltage_v"][discharges[-1]])
        if len(others):
            self._latest_idle = before(others[-1])

    def check(self, closing_rest: AnchorReading | None) -> DischargeCheck | None:
        """None unless the run ended with a discharge to empty and a rest."""
        gauge, before = self._gauge, self._before
        margin_v = _END_MARGIN * (gauge.voltage_max_v - gauge.voltage_min_v)
        if before is None or closing_rest is None or self._end_v > gauge.empty_v + margin_v:
            return None
        start, end = before.count, closing_rest.count
        fraction = start.fraction + closing_rest.residual
        drift = start.shared_variance(start) + end.shared_variance(end)
        drift = np.maximum(drift - 2 * start.shared_variance(end), 0.0)
        soc, band = gauge.in_definition(fraction, np.sqrt(drift + closing_rest.anchor.band**2))
        difference, allowed = before.soc - float(soc[0]), math.hypot(band[0], before.band)
        time_s, passed = float(start.time_s[0]), abs(difference) <= allowed
        return DischargeCheck(time_s, before.soc, float(soc[0]), difference, allowed, passed)
