"""Reads the charge from the voltage, with its uncertainty, for the references.

References work in the absolute charge fraction, and convert to the SoC definition last.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from estimators.circuit import Circuit
from estimators.kernels.circuit import ZERO_CELSIUS_K
from estimators.kernels.compiler import Floats
from estimators.kernels.curve import extrapolate

VOLTAGE_ERROR = 1e-3  # of voltage_max_v
FITTED_SCALE_ERROR = 0.005
RATED_SCALE_ERROR = {"supercapacitor": 0.15, "lithium": 0.05}
# A lithium cell relaxes longer than any fitted RC pair shows, and its OCV curve shifts with age.
SHORTEST_REST_S = {"supercapacitor": 5.0, "lithium": 600.0}
LITHIUM_LEAST_BAND = 0.005
FULL_BAND = 0.01
_FULL_MARGIN = 0.004  # of voltage_max_v
_FULL_HOURS = 20
# An OCV curve is trusted this near the temperature that it was taken at. In the cold a lithium
# cell relaxes for hours, and does not fill at its upper voltage.
_TRUSTED_WITHIN_K = 20.0
_COLDEST_LITHIUM_C = 8.0
_OCV_DRIFT_PER_K = 5e-5  # of voltage_max_v: 0.2 mV/K a lithium cell
_USUAL_ACTIVATION_K = 4000.0
_GUESSED_OCV_BAND = 0.3
# Electronic loads lose regulation near 0 V.
_LOWEST_REGULATED = 0.2


@dataclass(frozen=True)
class Anchor:
    """A moment at which the charge fraction is known without counting."""

    kind: Literal["given", "rested voltage", "loaded voltage", "full charge"]
    time_s: float
    fraction: float
    band: float
    trusted: bool = True
    """False where the model is not known to hold. Such an anchor corrects nothing."""


class OcvGauge:
    def __init__(self, circuit: Circuit, definition: str) -> None:
        self.circuit, self.definition = circuit, definition
        cell, model = circuit.cell, circuit.model
        self._lithium = cell.kind == "lithium"
        self.voltage_min_v, self.voltage_max_v = cell.voltage_min_v, cell.voltage_max_v
        self.current_max_a = cell.current_max_a
        self.empty_v = max(cell.voltage_min_v, _LOWEST_REGULATED * cell.voltage_max_v)
        self.full_charge_c = circuit.full_charge_c
        self.leak_ohm = model.leak_ohm or math.inf
        fitted = model.origin in ("given", "measured")
        self.scale_error = FITTED_SCALE_ERROR if fitted else RATED_SCALE_ERROR[cell.kind]
        self.shortest_rest_s = SHORTEST_REST_S[cell.kind]
        self.series_ohm = float(circuit.parameter_at(model.r0_ohm, 0.5))
        total_ohm = self.series_ohm + sum(r_ohm for r_ohm, _ in self._rc_pairs(0.5))
        # The leak draws its current through the cell's resistance, even at rest.
        self._inner_share = 1 + total_ohm / self.leak_ohm
        # Too small to show in the voltage.
        unseen_a = VOLTAGE_ERROR * cell.voltage_max_v / total_ohm if total_ohm else math.inf
        self.rest_current_a = min(
            unseen_a, 0.005 * min(cell.current_max_a, cell.capacity_ah or math.inf)
        )

    def in_terms_of(self, definition: str) -> "OcvGauge":
        return OcvGauge(self.circuit, definition)

    @cached_property
    def ocv_table(self) -> tuple[Floats, Floats]:
        """Charge fractions, and the settled voltage at each."""
        top = 1.0 if self._lithium else 1.05
        fraction = np.linspace(0.0, top, round(4000 * top) + 1)
        return fraction, self.circuit.voltage_at_soc(fraction, "charge-absolute")

    def fraction_at(self, voltage_v: Floats) -> Floats:
        """The charge fraction of a cell that rests at this terminal voltage."""
        fraction, ocv_v = self.ocv_table
        found = extrapolate(self._inner_share * voltage_v, ocv_v, fraction)
        return np.clip(found, 0.0, 1.0) if self._lithium else found

    def soc_of(self, fraction: Floats) -> Floats:
        if self.definition == "charge-absolute":
            return fraction
        return extrapolate(fraction, *self._soc_table)

    def fraction_of(self, soc: Floats) -> Floats:
        if self.definition == "charge-absolute":
            return soc
        return extrapolate(soc, *self._soc_table[::-1])

    def in_definition(self, fraction: Floats, band: Floats) -> tuple[Floats, Floats]:
        if self.definition == "charge-absolute":
            return fraction, band
        high, low = self.soc_of(fraction + band), self.soc_of(fraction - band)
        return self.soc_of(fraction), (high - low) / 2

    def holds_at(self, temperature_c: float) -> bool:
        """Whether a voltage tells the charge at this temperature, which is NaN if unknown."""
        cell, reference_c = self.circuit.cell, self.circuit.model.reference_temperature_c
        too_cold = self._lithium and temperature_c < _COLDEST_LITHIUM_C
        too_far = abs(temperature_c - reference_c) > _TRUSTED_WITHIN_K + 1  # a chamber's tolerance
        return cell.ocv_is_known and not (too_cold or too_far)

    def opening_anchor(
        self, time_s: float, voltage_v: float, current_a: float, temperature_c: float = math.nan
    ) -> Anchor:
        """With no history, the RC pairs are anywhere from uncharged to settled."""
        near = self._fraction(voltage_v - current_a * self.series_ohm)
        r0_ohm = float(self.circuit.parameter_at(self.circuit.model.r0_ohm, near))
        rc_ohm = sum(r_ohm for r_ohm, _ in self._rc_pairs(near))
        inner_v = voltage_v - current_a * (r0_ohm + rc_ohm / 2)
        error_v = abs(current_a) * (r0_ohm / 4 + rc_ohm)
        if self._lithium and abs(temperature_c) < 100:
            reference_c = self.circuit.model.reference_temperature_c
            coldness = 1 / (temperature_c + ZERO_CELSIUS_K) - 1 / (reference_c + ZERO_CELSIUS_K)
            extra = abs(math.expm1(_USUAL_ACTIVATION_K * coldness))
            error_v += abs(current_a) * (r0_ohm + rc_ohm) * extra
            error_v += _OCV_DRIFT_PER_K * self.voltage_max_v * abs(temperature_c - reference_c)
        fraction, band = self._reading(inner_v, error_v)
        if abs(current_a) <= self.rest_current_a:
            return Anchor("rested voltage", float(time_s), fraction, band)
        band += self._unsettled(0.0, math.inf)
        return Anchor("loaded voltage", float(time_s), fraction, band)

    def rested_anchor(
        self,
        time_s: float,
        voltage_v: float,
        *,
        rested_s: float,
        peak_a: float,
        swing_v: float,
        relaxing_v: float,
    ) -> Anchor:
        """The uncertainty covers the remaining relaxation of RC pairs and branches.

        `swing_v` is how far from this voltage the cell has been since it was last settled, and
        `relaxing_v` how far it has yet to go, extrapolated from the rest itself.
        """
        blocks = self._rc_pairs(self._fraction(voltage_v))
        left_v = sum(peak_a * r_ohm * math.exp(-rested_s / tau_s) for r_ohm, tau_s in blocks)
        fraction, band = self._reading(voltage_v, max(left_v, relaxing_v * self._lithium))
        band += self._unsettled(rested_s, swing_v)
        return Anchor("rested voltage", float(time_s), fraction, band)

    def is_full(
        self, voltage_v: Floats, current_a: Floats, temperature_c: Floats
    ) -> NDArray[np.bool_]:
        """A lithium cell at its upper voltage, with the charging current down to C/20."""
        tapered = (current_a > 0) & (current_a <= self.full_charge_c / 3600 / _FULL_HOURS)
        tapered &= ~(temperature_c < _COLDEST_LITHIUM_C)
        return tapered & (voltage_v >= (1 - _FULL_MARGIN) * self.voltage_max_v) & self._lithium

    def full_anchor(self, time_s: float) -> Anchor:
        return Anchor("full charge", float(time_s), 1.0, FULL_BAND)

    @cached_property
    def _soc_table(self) -> tuple[Floats, Floats]:
        fraction = np.linspace(-0.2, 1.2, 5601 if "energy" in self.definition else 2)
        return fraction, self.circuit.convert(fraction, "charge-absolute", self.definition)

    def _fraction(self, voltage_v: float) -> float:
        return float(self.fraction_at(np.array([voltage_v]))[0])

    def _reading(self, voltage_v: float, error_v: float) -> tuple[float, float]:
        """The charge fraction at this voltage, and its uncertainty."""
        model, fraction = self.circuit.model, self._fraction(voltage_v)
        error_v += VOLTAGE_ERROR * self.voltage_max_v
        error_v += float(self.circuit.parameter_at(model.voltage_error_v, fraction))
        if model.hysteresis:
            error_v += float(self.circuit.parameter_at(model.hysteresis.voltage_v, fraction))
        ends = self.fraction_at(np.array([voltage_v - error_v, voltage_v + error_v]))
        least = LITHIUM_LEAST_BAND if self._lithium else 0.0
        if not self.circuit.cell.ocv_is_known:  # Only its ends, the limits, are the cell's own.
            least = max(least, 4 * _GUESSED_OCV_BAND * fraction * (1 - fraction))
        return fraction, max(float(np.abs(ends - fraction).max()), least)

    def _rc_pairs(self, fraction: float) -> list[tuple[float, float]]:
        at = self.circuit.parameter_at
        blocks = self.circuit.model.blocks
        return [(float(at(b.r_ohm, fraction)), float(at(b.tau_s, fraction))) for b in blocks]

    def _unsettled(self, rested_s: float, swing_v: float) -> float:
        """The charge that the slow branches may hide, had they lagged by the whole swing."""
        lag_v = min(swing_v, self.voltage_max_v - self.voltage_min_v)
        hidden_c = sum(
            b.capacitance_f * lag_v * math.exp(-rested_s / (b.r_ohm * b.capacitance_f))
            for b in self.circuit.model.branches
        )
        return hidden_c / self.full_charge_c
