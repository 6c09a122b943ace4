"""Turns the cell's trip levels into one model's protection settings, and lists the gaps."""

import math
from dataclasses import astuple, dataclass

from instruments.errors import ConfigError
from instruments.power.accuracy import Accuracy, Tolerance
from instruments.power.commands import Commands, ProtectionCommands, ProtectionKind
from instruments.power.config import Ratings, Role

_NEEDED: dict[Role, tuple[ProtectionKind, ...]] = {
    "supply": ("over_voltage", "charge_current"),
    "load": ("under_voltage", "discharge_current"),
    "bidirectional": ("over_voltage", "under_voltage", "charge_current", "discharge_current"),
}
_WORDS: dict[ProtectionKind, str] = {
    "over_voltage": "over-voltage",
    "under_voltage": "under-voltage",
    "charge_current": "charging over-current",
    "discharge_current": "discharging over-current",
    "current": "over-current",
}
_CLEARANCE = 0.001  # of a level: even an exact unit may trip on reaching it
_POWER_MARGIN = 0.05  # of the rating: a limit within its own error of the output would regulate


@dataclass(frozen=True)
class Protection:
    """The levels at which a unit should switch itself off. Both currents are magnitudes."""

    voltage_min_v: float
    voltage_max_v: float
    charge_current_max_a: float
    discharge_current_max_a: float

    def __post_init__(self) -> None:
        if not (
            all(map(math.isfinite, astuple(self)))
            and self.voltage_min_v < self.voltage_max_v
            and min(self.charge_current_max_a, self.discharge_current_max_a) >= 0
        ):
            raise ConfigError(f"{self} needs a rising voltage window and currents of 0 or more.")


@dataclass(frozen=True)
class TripSetting:
    """One protection, and the levels to offer the unit."""

    kind: ProtectionKind
    commands: ProtectionCommands
    asked: float
    rating: float | None
    setting_error: Tolerance
    trip_error: Tolerance

    @property
    def name(self) -> str:
        return _WORDS[self.kind]

    @property
    def unit(self) -> str:
        return "V" if self.kind.endswith("voltage") else "A"

    @property
    def levels(self) -> list[float]:
        """The best first. No healthy run reaches any of them; there may be none."""
        asked, rating = self.asked, self.rating
        if self.kind == "under_voltage":
            return [min(max(asked - self.trip_error.at(asked), 0.0), rating or math.inf)]
        if rating is None:
            return [max(self._clear_of(asked), asked * self.commands.headroom)]
        highest = max(self.commands.max_of_rating * rating, self._lowest_accepted(rating))
        output = asked if asked < rating else rating + self.clearance(rating)
        least = max(self._clear_of(output), self._lowest_accepted(rating))
        best = max(least, min(self._clear_of(asked), highest))
        return [level for level in dict.fromkeys((best, least)) if level <= highest]

    def may_be_out_of_range(self, level: float) -> bool:
        """Whether a refusal of this level can mean no more than that the unit never gets there."""
        return level > self.rating if self.rating else self.unit == "A"

    def clearance(self, level: float) -> float:
        """How far under a level a set-point must stay."""
        return self.setting_error.at(level) + _CLEARANCE * level

    def tolerance(self, level: float) -> float:
        """An instrument rounds a level to its resolution, which grows with its rating."""
        return max(0.005 * level, 0.001 * (self.rating or 0), 0.006)

    def gaps(self, level: float) -> list[str]:
        """Where the protection falls short, once it is set to this level."""
        gaps, wanted, error = [], self.asked, self.trip_error.at(level)
        latest = max(level - error, 0.0) if self.kind == "under_voltage" else level + error
        if (wanted - latest if self.kind == "under_voltage" else latest - wanted) > 0.001 * wanted:
            gaps.append(
                f"{'may not' if error else 'cannot'} trip on {self.name} before "
                f"{latest:.4g} {self.unit} (wanted: {wanted:.4g})."
            )
        if not self.commands.read:
            gaps.append(f"cannot report its {self.name} level, so that was not read back.")
        return [*gaps, self.commands.caveat] if self.commands.caveat else gaps

    def _clear_of(self, output: float) -> float:
        return (output + self.trip_error.offset) / (1 - self.trip_error.gain)

    def _lowest_accepted(self, rating: float) -> float:
        commands, highest_setpoint = self.commands, min(self.asked, rating)
        return max(
            highest_setpoint * commands.headroom,
            highest_setpoint + commands.rating_margin * rating,
            *(floor.level for floor in commands.floors if rating >= floor.from_rating),
        )


def plan_protections(
    role: Role, commands: Commands, wanted: Protection, ratings: Ratings, accuracy: Accuracy
) -> tuple[list[TripSetting], list[str]]:
    """The protections to set, and a sentence for each that the model lacks."""
    voltage = ratings.voltage_max_v, accuracy.voltage_setting, accuracy.voltage_trip
    current = ratings.current_max_a, accuracy.current_setting, accuracy.current_trip
    asked: dict[ProtectionKind, float] = {
        "over_voltage": wanted.voltage_max_v,
        "under_voltage": max(wanted.voltage_min_v, 0.0),
        "charge_current": wanted.charge_current_max_a,
        "discharge_current": wanted.discharge_current_max_a,
    }
    kinds, gaps = list(_NEEDED[role]), []
    if "current" in commands.protections:  # One trip, which must allow the larger direction.
        currents = {kind: asked[kind] for kind in kinds if kind.endswith("_current")}
        asked["current"] = larger_a = max(currents.values())
        kinds = [*(kind for kind in kinds if kind not in currents), "current"]
        gaps = [
            f"cannot trip on {_WORDS[kind]} before {larger_a:.4g} A (wanted: {level_a:.4g})."
            for kind, level_a in currents.items()
            if level_a < larger_a
        ]
    settings = []
    for kind in kinds:
        if (protection := commands.protections.get(kind)) and protection.set:
            unit = voltage if kind.endswith("voltage") else current
            settings.append(TripSetting(kind, protection, asked[kind], *unit))
        else:
            gaps.append(f"has no {_WORDS[kind]} protection that cellbench can set.")
    return settings, gaps


def needs_voltage_rating(commands: Commands) -> bool:
    protection = commands.protections.get("over_voltage")
    return bool(protection and protection.set and (protection.floors or protection.rating_margin))


def setup_values(
    role: Role, commands: Commands, wanted: Protection, ratings: Ratings
) -> dict[str, float]:
    """The placeholder values for `setup`, capped at the unit's ratings."""
    charge_a = 0.0 if role == "load" else wanted.charge_current_max_a
    discharge_a = 0.0 if role == "supply" else wanted.discharge_current_max_a
    current_a = min(max(charge_a, discharge_a), ratings.current_max_a or math.inf)
    voltage_v = min(wanted.voltage_max_v, ratings.voltage_max_v or math.inf)
    power_w = voltage_v * current_a + _POWER_MARGIN * (ratings.power_max_w or 0.0)
    return {
        "voltage_min_v": max(wanted.voltage_min_v, 0.0),
        "voltage_max_v": voltage_v,
        "power_max_w": min(power_w, ratings.power_max_w or math.inf),
        "current_range_a": _range_for(current_a, commands.current_ranges_a),
        "voltage_range_v": _range_for(voltage_v, commands.voltage_ranges_v),
    }


def _range_for(value: float, ranges: tuple[float, ...]) -> float:
    return min((top for top in ranges if top >= value), default=max(ranges, default=value))
