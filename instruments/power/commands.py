"""The tables of a dialect file that hold commands."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from instruments.links.failures import ExchangeError
from instruments.links.templates import Template, Templates, fields
from instruments.power.accuracy import AccuracyTable
from instruments.settings import Settings

Bit = Annotated[int, Field(ge=0, le=31)]
ProtectionKind = Literal[
    "over_voltage", "under_voltage", "charge_current", "discharge_current", "current"
]
RatingName = Literal["voltage_max_v", "current_max_a", "power_max_w"]

SETUP_FIELDS = (
    "voltage_min_v",
    "voltage_max_v",
    "power_max_w",
    "current_range_a",
    "voltage_range_v",
)
SETPOINT_FIELDS = ("current_a", "signed_current_a", "voltage_limit_v")


class Guard(Settings):
    """How to set one protection or the watchdog, and how to read it back."""

    set: Templates = ()
    read: Template = ""
    enabled: Template = ""
    caveat: str = ""

    def templates(self) -> tuple[str, ...]:
        return (*self.set, self.read, self.enabled)


class Floor(Settings):
    """Models rated at `from_rating` or more accept no trip level under `level`."""

    from_rating: NonNegativeFloat
    level: PositiveFloat


class ProtectionCommands(Guard):
    headroom: float = Field(1.0, ge=1, le=2)
    rating_margin: float = Field(0.0, ge=0, le=1)
    floors: tuple[Floor, ...] = ()
    max_of_rating: float = Field(1.1, ge=1, le=2)
    disable: Templates = ()
    needs_diode: bool = False
    """Whether a trip shorts the output, and so the cell unless a diode blocks it."""


class WatchdogCommands(Guard):
    disarm: Templates = ()
    default_s: int = Field(0, ge=0, le=3600)


class Trip(Settings):
    """A query whose reply is a register with named `bits`, or else `means` one thing unless 0."""

    query: Template = Field(min_length=1)
    bits: dict[Bit, str] = Field(default_factory=dict)
    means: str = ""

    @model_validator(mode="after")
    def _has_one_reading(self) -> Self:
        if bool(self.bits) == bool(self.means):
            raise ValueError('give either bits = { 0 = "over-voltage" } or means = "over-voltage".')
        return self


class Check(Settings):
    """A query that must give `reply` before the unit is used. `mend` is the fix to show."""

    query: Template = Field(min_length=1)
    reply: str = Field(min_length=1)
    mend: str = "Check the instrument's settings."

    def verify(self, query: str, reply: str) -> None:
        if reply.strip('"').upper() != self.reply.strip('"').upper():
            raise ExchangeError(
                f'answers "{query}" with {reply[:60]!a}, not "{self.reply}". {self.mend}'
            )


class Switch(Settings):
    off: Templates = Field(min_length=1)
    is_on: Template = Field(min_length=1)


class Language(Check):
    """Which command set is in use, and how to switch off in each of the `others`."""

    others: dict[str, Switch] = Field(default_factory=dict)

    def templates(self) -> list[str]:
        return [self.query, *(x for each in self.others.values() for x in (*each.off, each.is_on))]


class Commands(Settings):
    """A unit's commands in one role. An empty value means no such command."""

    identify: Template = Field("*IDN?", min_length=1)
    language: Language | None = None
    select: Templates = ()
    remote: Templates = ()
    local: Templates = ()
    checks: tuple[Check, ...] = ()
    ratings: dict[RatingName, Template] = Field(default_factory=dict)
    models: dict[str, dict[RatingName, PositiveFloat]] = Field(default_factory=dict)
    optional_setup: Templates = ()
    optional_queries: Templates = ()
    setup: Templates = ()
    current_ranges_a: tuple[PositiveFloat, ...] = ()
    voltage_ranges_v: tuple[PositiveFloat, ...] = ()
    sense_remote: Templates = ()
    sense_local: Templates = ()
    charge: Templates = ()
    discharge: Templates = ()
    current_min_a: NonNegativeFloat = 0.0
    read_setpoints: dict[Literal["current_a", "voltage_limit_v"], Template] = Field(
        default_factory=dict
    )
    confirm: Template = ""
    on: Templates = ()
    off: Templates = ()
    is_on: Template = ""
    is_on_bits: tuple[Bit, ...] = ()
    register_base: Literal[10, 16, 256] = 10
    measure: Templates = Field((), max_length=2)
    measures_when_off: bool = True
    next_error: Template = ""
    trips: tuple[Trip, ...] = ()
    clear_trips: Templates = ()
    protections: dict[ProtectionKind, ProtectionCommands] = Field(default_factory=dict)
    ovp_at_terminals: bool = False
    """Whether over-voltage protection sees the leads' drop in spite of remote sense."""
    accuracy: AccuracyTable = AccuracyTable()
    watchdog: WatchdogCommands = Field(default_factory=WatchdogCommands)

    @model_validator(mode="after")
    def _fields_are_known(self) -> Self:
        for templates, allowed in self._templates_and_fields():
            if unknown := fields(templates) - {"channel", *allowed}:
                offered = ", ".join(f"{{{name}}}" for name in ("channel", *allowed))
                raise ValueError(f"{{{min(unknown)}}} has no value there. Use {offered}.")
        return self

    def uses_channel(self) -> bool:
        return any("channel" in fields(group) for group, _ in self._templates_and_fields())

    def _templates_and_fields(self) -> Iterator[tuple[Iterable[str], tuple[str, ...]]]:
        yield self.setup, SETUP_FIELDS
        yield self.charge + self.discharge, SETPOINT_FIELDS + SETUP_FIELDS
        yield self.read_setpoints.values(), ()
        yield (*self.watchdog.templates(), *self.watchdog.disarm), ("seconds",)
        for protection in self.protections.values():
            yield protection.set, ("level",)
            yield (protection.read, protection.enabled, *protection.disable), ()
        yield (self.identify, self.confirm, self.is_on, self.next_error, *self.ratings.values()), ()
        yield self.select + self.remote + self.local + self.sense_remote + self.sense_local, ()
        yield self.on + self.off + self.measure + self.clear_trips, ()
        yield self.optional_setup + self.optional_queries, ()
        yield self.language.templates() if self.language else (), ()
        yield [trip.query for trip in self.trips] + [check.query for check in self.checks], ()
