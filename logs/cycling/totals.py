"""The sums over a span of samples. Those of consecutive spans add up."""

import math
from dataclasses import dataclass

Row = dict[str, float]


@dataclass(slots=True)
class Totals:
    start_s: float
    end_s: float
    start_v: float
    end_v: float
    end_a: float
    first_step: float
    last_step: float
    charge_ah: float = 0.0
    discharge_ah: float = 0.0
    charge_wh: float = 0.0
    discharge_wh: float = 0.0
    charge_s: float = 0.0
    discharge_s: float = 0.0
    rest_s: float = 0.0
    rest_c: float = 0.0
    """What the sensor read at rest, in coulombs."""
    gap_s: float = 0.0
    cv_ah: float = 0.0
    temperature_min_c: float = math.inf
    temperature_max_c: float = -math.inf
    degree_seconds: float = 0.0
    temperature_s: float = 0.0
    charge_dcir_ohm: float = math.nan
    discharge_dcir_ohm: float = math.nan
    """Both are the first that could be measured."""
    longest_discharge_ah: float = 0.0
    capacitance_f: float = math.nan
    esr_ohm: float = math.nan
    """Both are of the longest discharge."""

    @property
    def net_ah(self) -> float:
        return self.charge_ah - self.discharge_ah

    def plus(self, later: "Totals") -> "Totals":
        longer = later if later.longest_discharge_ah > self.longest_discharge_ah else self
        return Totals(
            self.start_s, later.end_s, self.start_v, later.end_v, later.end_a,
            self.first_step, later.last_step,
            self.charge_ah + later.charge_ah, self.discharge_ah + later.discharge_ah,
            self.charge_wh + later.charge_wh, self.discharge_wh + later.discharge_wh,
            self.charge_s + later.charge_s, self.discharge_s + later.discharge_s,
            self.rest_s + later.rest_s, self.rest_c + later.rest_c,
            self.gap_s + later.gap_s, self.cv_ah + later.cv_ah,
            min(self.temperature_min_c, later.temperature_min_c),
            max(self.temperature_max_c, later.temperature_max_c),
            self.degree_seconds + later.degree_seconds, self.temperature_s + later.temperature_s,
            first_known(self.charge_dcir_ohm, later.charge_dcir_ohm),
            first_known(self.discharge_dcir_ohm, later.discharge_dcir_ohm),
            longer.longest_discharge_ah, longer.capacitance_f, longer.esr_ohm,
        )  # fmt: skip

    def row(self) -> Row:
        """The columns that both tables have."""
        has_temperature = math.isfinite(self.temperature_min_c)
        return {
            "start_s": self.start_s,
            "duration_s": self.end_s - self.start_s,
            "charge_ah": self.charge_ah,
            "discharge_ah": self.discharge_ah,
            "charge_wh": self.charge_wh,
            "discharge_wh": self.discharge_wh,
            "cv_share": ratio(self.cv_ah, self.charge_ah),
            "capacitance_f": self.capacitance_f,
            "esr_ohm": self.esr_ohm,
            "temperature_min_c": self.temperature_min_c if has_temperature else math.nan,
            "temperature_mean_c": ratio(self.degree_seconds, self.temperature_s),
            "temperature_max_c": self.temperature_max_c if has_temperature else math.nan,
            "gap_s": self.gap_s,
        }


def joined(earlier: Totals | None, later: Totals) -> Totals:
    return earlier.plus(later) if earlier else later


def ratio(amount: float, whole: float) -> float:
    return amount / whole if whole else math.nan


def first_known(first: float, second: float) -> float:
    return second if math.isnan(first) else first
