"""The tables of a bench file."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from bench.config.mqtt import MqttConfig
from instruments import ChamberConfig, DaqConfig, Dialect, Role, UnitConfig
from instruments.bms.config import BmsConfig
from instruments.settings import Settings
from instruments.simulation import SimulationConfig

FORMAT_VERSION = 1
ROLES: tuple[Role, ...] = ("supply", "load", "bidirectional")

# Checks of the cell's behaviour, which a float or abuse test may have to do without.
OptionalCheck = Literal[
    "overcharge", "falling-voltage", "rising-current", "wrong-cell", "temperature-step", "step-cap"
]


class BenchLimits(Settings):
    """What the wiring, the fixture or the day's test allows. They only ever tighten the cell's."""

    voltage_min_v: NonNegativeFloat | None = None
    voltage_max_v: PositiveFloat | None = None
    cell_voltage_min_v: NonNegativeFloat | None = None
    cell_voltage_max_v: PositiveFloat | None = None
    current_max_a: PositiveFloat | None = None
    charge_current_max_a: NonNegativeFloat | None = None
    power_max_w: PositiveFloat | None = None
    temperature_min_c: float | None = None
    temperature_max_c: float | None = None
    charge_temperature_min_c: float | None = None
    charge_temperature_max_c: float | None = None


class Control(Settings):
    """The loop's tick and tolerances. What is left out scales with the cell."""

    tick_s: float = Field(0.01, ge=0.001, le=1)
    voltage_margin_v: PositiveFloat | None = None
    cell_voltage_margin_v: PositiveFloat | None = None
    current_margin_a: PositiveFloat | None = None
    current_tolerance_a: PositiveFloat | None = None
    follow_s: float = Field(1.0, ge=0.05, le=30)
    voltage_agreement_v: PositiveFloat | None = None
    lead_resistance_ohm: NonNegativeFloat | None = None
    dropout_v: NonNegativeFloat | None = None
    temperature_margin_c: float | None = Field(None, ge=0, le=10)
    disabled_checks: tuple[OptionalCheck, ...] = ()
    wire_trace: bool = False


class Log(Settings):
    """What is left out scales with the cell, and stays clear of the sensors' noise."""

    on_change: bool = False
    every_s: float = Field(30.0, gt=0, le=3600)
    voltage_v: PositiveFloat | None = None
    current_a: PositiveFloat | None = None
    temperature_c: PositiveFloat | None = None

    @model_validator(mode="after")
    def _is_chosen(self) -> Self:
        if self.model_fields_set and "on_change" not in self.model_fields_set:
            raise ValueError("these keys are for logging on change. Add on_change = true")
        return self


class Simulation(SimulationConfig):
    """The simulated cell may differ from the cell file that the estimators are given."""

    cell: str | None = None
    initial_soc: float = Field(0.5, ge=-1, le=1.1)
    capacity_scale: float = Field(1.0, ge=0.01, le=100)
    resistance_scale: float = Field(1.0, ge=0.01, le=100)
    roles: tuple[Role, ...] = ("supply", "load")
    daq: bool = True
    chamber: bool = True


class BenchFile(Settings):
    format_version: int = FORMAT_VERSION
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    supply: UnitConfig | None = None
    load: UnitConfig | None = None
    bidirectional: UnitConfig | None = None
    daq: DaqConfig | None = None
    chamber: ChamberConfig | None = None
    bms: BmsConfig | None = None
    limits: BenchLimits = BenchLimits()
    control: Control = Control()
    log: Log = Log()
    mqtt: MqttConfig | None = None
    simulation: Simulation | None = None

    @property
    def units(self) -> dict[Role, UnitConfig]:
        return {role: unit for role in ROLES if (unit := getattr(self, role))}

    @field_validator("format_version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(f"this cellbench reads format {FORMAT_VERSION}. Upgrade cellbench")
        return version

    @model_validator(mode="after")
    def _is_one_bench(self) -> Self:
        if self.simulation and (self.units or self.daq or self.chamber):
            raise ValueError(
                "[simulation] replaces every instrument. Remove it, or the instruments' tables"
            )
        roles = set(self.simulation.roles if self.simulation else self.units)
        if not roles:
            raise ValueError(
                "no instrument is named. Add [supply], [load] or [bidirectional], "
                "each with driver and resource; cellbench init writes an example"
            )
        if "bidirectional" in roles and len(roles) > 1:
            raise ValueError("a bidirectional unit replaces the supply and the load. Remove those")
        if not (self.simulation or self.daq):
            raise ValueError(
                '[daq] is missing. Add it; with driver = "instruments" the supply\'s and the '
                "load's own meters take the samples"
            )
        is_simulated = bool(self.bms and self.bms.driver == "sim")
        if is_simulated and not self.simulation:
            raise ValueError('a BMS with driver = "sim" needs a simulated cell. Add [simulation]')
        if self.simulation and "bms" in self.simulation.model_fields_set and not is_simulated:
            raise ValueError('[simulation.bms] is for a simulated BMS. Add driver = "sim" to [bms]')
        if self.supply and self.load and _place(self.supply) == _place(self.load):
            raise ValueError(
                "[supply] and [load] have the same resource. Correct one, or use [bidirectional]"
            )
        return self


class PowerUnitTables(Settings, extra="ignore"):
    """As much of a bench file as it takes to switch off. A table with a mistake is left out."""

    supply: UnitConfig | None = None
    load: UnitConfig | None = None
    bidirectional: UnitConfig | None = None

    @field_validator("*", mode="wrap")
    @classmethod
    def _if_readable(cls, table: object, read: Callable[[object], object]) -> object:
        try:
            return read(table)
        except ValueError:
            return None


class LimitsTable(Settings, extra="ignore"):
    limits: BenchLimits = BenchLimits()


class Wiring(Settings):
    """All that is needed to reach one power unit."""

    role: Role
    config: UnitConfig
    dialect: Dialect

    @property
    def output(self) -> int | None:
        """Its number, if the instrument has several that could be locked apart."""
        has_outputs = self.dialect.for_role(self.role).uses_channel() and not self.config.prologix
        return self.dialect.channel_of(self.config) if has_outputs else None

    @property
    def lock_name(self) -> str:
        whole = self.config.prologix or self.config.resource
        return whole if self.output is None else f"Output {self.output} of {whole}"


def _place(unit: UnitConfig) -> tuple[str, str | None]:
    return unit.resource.lower(), unit.prologix
