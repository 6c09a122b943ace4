"""The `[model]` table of a cell file: one member of the circuit family, as data."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

MAX_RC_PAIRS = 6
MAX_BRANCHES = 4
MAX_OCV_POINTS = 2048
MAX_TABLE_POINTS = 256  # distinct SoC points over all the other tables of one model
MAX_TEMPERATURES = 8  # distinct ones over the tables of one model, the reference included

# Strict, so that `true` is not read as 1.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Activation = Annotated[Number, Field(ge=-20_000, le=20_000)]
Celsius = Annotated[Number, Field(ge=-100, le=200)]
Coefficients = Annotated[tuple[Number, ...], Field(min_length=1, max_length=16)]


class Schema(BaseModel):
    """Base of the cell file's tables: immutable, with no unknown key and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Table(Schema):
    """A quantity over the charge fraction: linear between points, constant beyond them.

    Give `values`, or `charge` and `discharge` if it depends on the current's direction. They
    hold at the model's reference temperature; `by_temperature` adds a row of values for each of
    `temperature_c`.
    """

    soc: Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_OCV_POINTS)]
    values: tuple[NonNegative, ...] | None = None
    charge: tuple[NonNegative, ...] | None = None
    discharge: tuple[NonNegative, ...] | None = None
    temperature_c: tuple[Celsius, ...] = ()
    by_temperature: tuple[tuple[NonNegative, ...], ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in ("values", "charge", "discharge") if getattr(self, name)]
        if given not in (["values"], ["charge", "discharge"]):
            raise ValueError("give either values, or both charge and discharge")
        for name in given:
            if (count := len(getattr(self, name))) != len(self.soc):
                raise ValueError(f"{name} has {count} numbers for {len(self.soc)} soc points")
        if [len(row) for row in self.by_temperature] != [len(self.soc)] * len(self.temperature_c):
            raise ValueError(
                "by_temperature needs a row for each of temperature_c, with a number for each soc"
            )
        for name in ("soc", "temperature_c"):
            if any(high <= low for low, high in pairwise(getattr(self, name))):
                raise ValueError(f"{name} must rise from each point to the next")
        if self.soc[0] < -1 or self.soc[-1] > 2:
            raise ValueError("soc is a fraction (1 is full), not a percentage")
        return self

    def __repr__(self) -> str:
        numbers = self.column(charging=True) + self.column(charging=False)
        return f"Table({len(self.soc)} points, {min(numbers):.4g} to {max(numbers):.4g})"

    __str__ = __repr__

    def column(self, *, charging: bool) -> tuple[float, ...]:
        """The numbers that hold for one direction of the current."""
        return self.values or (self.charge if charging else self.discharge) or ()


def _form(value: Any) -> str:
    return "(table)" if isinstance(value, dict | Table) else "(number)"


Parameter = Annotated[
    Annotated[NonNegative, Tag("(number)")] | Annotated[Table, Tag("(table)")],
    Discriminator(_form),
]


def as_table(parameter: float | Table) -> Table:
    """A constant as a table of one point; a table as it is."""
    if isinstance(parameter, Table):
        return parameter
    return Table.model_construct(soc=(0.5,), values=(float(parameter),))


class RcPair(Schema):
    """A resistor and a capacitor in parallel, in series with R0.

    With `saturation_a` the resistor follows Butler and Volmer's law, R·Is·asinh(I/Is).
    """

    r_ohm: Parameter
    tau_s: Parameter
    activation_k: Activation | None = None  # None: the model's
    saturation_a: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        tau = as_table(self.tau_s)
        rows = (tau.column(charging=True), tau.column(charging=False), *tau.by_temperature)
        if min(map(min, rows)) <= 0:
            raise ValueError("tau_s must be above 0")
        return self


class Branch(Schema):
    """A resistor and a capacitor in series, across the terminals (charge redistribution)."""

    r_ohm: Positive
    capacitance_f: Positive


class Hysteresis(Schema):
    """Adds voltage_v·h to the OCV, where dh = rate·dSoC until h stops at −1 or 1.

    A short charge within a long discharge is thus undone by the same charge taken out again, and
    the cell is back on its discharge curve.
    """

    voltage_v: Parameter
    rate: Positive


class Diffusion(Schema):
    """The tables other than the OCV are read at the electrodes' surface, which runs ahead.

    Under a steady current it is ahead by the charge of `lead_s`, and it gets there with `tau_s`.
    The lead follows temperature as R0 does.
    """

    lead_s: Positive
    tau_s: Positive


class Model(Schema):
    """R0, RC pairs (`blocks`) and a source in series; branches and a leak in parallel with them.

    The source is a main capacitor (`capacitance_f`: dq/dv = C0 + Kv·v + ...) or an OCV source
    (`ocv_v`, or `ocv_polynomial_v` in SoC), lowest power first. R0 and the RC resistances are
    multiplied by exp(activation_k·(1/T − 1/T_reference)), with T in kelvin.
    """

    note: str = ""
    origin: Literal["given", "measured", "simulated", "ratings"] = "given"
    generic_ocv: bool = False  # the OCV is typical of a chemistry, or a guess, and not this cell's
    capacitance_f: Coefficients | None = None
    ocv_v: Table | None = None
    ocv_polynomial_v: Coefficients | None = None
    full_charge_c: Positive | None = None  # of an OCV source; lithium: capacity_ah by default
    r0_ohm: Parameter
    blocks: Annotated[tuple[RcPair, ...], Field(max_length=MAX_RC_PAIRS)] = ()
    branches: Annotated[tuple[Branch, ...], Field(max_length=MAX_BRANCHES)] = ()
    leak_ohm: Positive | None = None
    hysteresis: Hysteresis | None = None
    diffusion: Diffusion | None = None
    activation_k: Activation = 0.0
    reference_temperature_c: Celsius = 25.0
    # The RMS error to expect: at any load, and as a share of the voltage across the resistances.
    voltage_error_v: Parameter = 0.0
    load_error: Parameter = 0.0
    # What the recordings covered. Beyond it the expected error grows.
    fitted_temperatures_c: tuple[Celsius, Celsius] | None = None
    fitted_current_a: Positive | None = None

    def __repr__(self) -> str:
        counts = {"RC pair": len(self.blocks), "RC branch": len(self.branches)}
        parts = [
            "capacitor" if self.capacitance_f else "generic OCV" if self.generic_ocv else "OCV"
        ]
        parts += ["R0", *(f"{count} x {name}" for name, count in counts.items() if count)]
        optional = {
            "leak": self.leak_ohm,
            "hysteresis": self.hysteresis,
            "diffusion": self.diffusion,
        }
        parts += [name for name, part in optional.items() if part]
        return f"Model({' + '.join(parts)}, origin={self.origin!r})"

    __str__ = __repr__

    @model_validator(mode="before")
    @classmethod
    def _constant_capacitance(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("capacitance_f"), int | float):
            return {**data, "capacitance_f": (data["capacitance_f"],)}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        sources = (self.capacitance_f, self.ocv_v, self.ocv_polynomial_v)
        if sum(source is not None for source in sources) != 1:
            raise ValueError("give exactly one of capacitance_f, ocv_v and ocv_polynomial_v")
        if self.capacitance_f and self.full_charge_c:
            raise ValueError("remove full_charge_c: it follows from capacitance_f")
        if self.ocv_v:
            _check_ocv(self.ocv_v)
        if len(self.table_points) > MAX_TABLE_POINTS:
            raise ValueError(f"the tables have over {MAX_TABLE_POINTS} soc points; use fewer")
        if len(self.table_temperatures_c) > MAX_TEMPERATURES:
            raise ValueError(f"the tables have over {MAX_TEMPERATURES} temperatures; use fewer")
        if any(self.reference_temperature_c in table.temperature_c for table in self._tables):
            raise ValueError("leave reference_temperature_c out of temperature_c: values holds it")
        if (fitted_c := self.fitted_temperatures_c) and fitted_c[0] > fitted_c[1]:
            raise ValueError("fitted_temperatures_c is the lowest and then the highest")
        return self

    @property
    def table_points(self) -> list[float]:
        """Every SoC point of the tables other than the OCV, in order."""
        return sorted({soc for table in self._tables for soc in table.soc})

    @property
    def table_temperatures_c(self) -> list[float]:
        """Every temperature at which a table has a row, in order."""
        others_c = (celsius for table in self._tables for celsius in table.temperature_c)
        return sorted({self.reference_temperature_c, *others_c})

    @property
    def _tables(self) -> list[Table]:
        parameters = [self.r0_ohm, self.voltage_error_v, self.load_error]
        parameters += [value for pair in self.blocks for value in (pair.r_ohm, pair.tau_s)]
        if self.hysteresis:
            parameters.append(self.hysteresis.voltage_v)
        return [each for each in parameters if isinstance(each, Table)]


def _check_ocv(table: Table) -> None:
    if len(table.soc) < 2:
        raise ValueError("ocv_v needs at least two points")
    if table.temperature_c:
        raise ValueError("ocv_v cannot follow temperature; remove temperature_c and by_temperature")
    for charging in (True, False):
        column = table.column(charging=charging)
        for soc, (low, high) in zip(table.soc[1:], pairwise(column), strict=True):
            if high < low:
                raise ValueError(f"ocv_v must rise with soc, but falls to {high:g} V at {soc:g}")
        if column[-1] == column[0]:
            raise ValueError("ocv_v must rise with soc, but is level")
