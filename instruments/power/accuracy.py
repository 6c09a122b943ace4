"""How far a unit's settings and readings may be off, by its data sheet or by measurement."""

from dataclasses import dataclass

from pydantic import Field, NonNegativeFloat

from instruments.settings import Settings


class Tolerance(Settings):
    """±(`gain` × the value + `of_rating` × the unit's rating + `offset` in volts or amperes)."""

    gain: float = Field(0.0, ge=0, le=0.2)
    of_rating: float = Field(0.0, ge=0, le=0.2)
    offset: NonNegativeFloat = 0.0

    def at(self, value: float) -> float:
        """For a tolerance of `Accuracy`, whose `offset` already includes `of_rating`."""
        return self.gain * abs(value) + self.offset


class AccuracyTable(Settings):
    """An `accuracy` table of a dialect or a bench file. What both leave out is assumed."""

    voltage_setting: Tolerance | None = None
    current_setting: Tolerance | None = None
    voltage_reading: Tolerance | None = None
    current_reading: Tolerance | None = None
    voltage_trip: Tolerance | None = None
    current_trip: Tolerance | None = None
    voltage_resolution_v: NonNegativeFloat | None = None
    meter_refresh_s: float | None = Field(None, ge=0, le=30)


# As loose as common budget instruments.
_ASSUMED = AccuracyTable(
    voltage_setting=Tolerance(gain=0.001, offset=0.01),
    current_setting=Tolerance(gain=0.002, of_rating=0.001, offset=0.01),
    voltage_reading=Tolerance(gain=0.001, offset=0.01),
    current_reading=Tolerance(gain=0.002, of_rating=0.002, offset=0.01),
    voltage_trip=Tolerance(),
    current_trip=Tolerance(),
    voltage_resolution_v=0.01,
    meter_refresh_s=1.5,
)


@dataclass(frozen=True)
class Accuracy:
    voltage_setting: Tolerance
    current_setting: Tolerance
    voltage_reading: Tolerance
    current_reading: Tolerance
    voltage_trip: Tolerance
    """Of the over-voltage protection or the load's cut-off."""
    current_trip: Tolerance
    voltage_resolution_v: float
    meter_refresh_s: float
    """The longest time for which a meter repeats one reading."""
    assumed: frozenset[str]
    """The fields that neither the bench file nor the dialect gives."""


def accuracy_of(
    given: AccuracyTable, data_sheet: AccuracyTable, rating_v: float, rating_a: float
) -> Accuracy:
    stated = {key: x for table in (data_sheet, given) for key, x in table if x is not None}
    values = dict(_ASSUMED) | stated
    for key, value in values.items():
        if isinstance(value, Tolerance):
            rating = rating_v if key.startswith("voltage") else rating_a
            offset = value.offset + value.of_rating * rating
            if value.of_rating and not rating:  # An unknown rating must not make it exact.
                offset = max(offset, getattr(_ASSUMED, key).offset)
            values[key] = Tolerance(gain=value.gain, offset=offset)
    return Accuracy(**values, assumed=frozenset(values.keys() - stated.keys()))
