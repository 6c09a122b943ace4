"""The cell file: ratings from a datasheet, and the models fitted to the cell."""

import tomllib
from importlib.resources import files
from typing import Annotated, Literal, Self, get_args

from numpy import linspace
from numpy.polynomial.polynomial import polyder, polyval
from pydantic import Field, field_validator, model_validator

from estimators.chemistry import CHEMISTRIES, ChemistryName, guessed_curve, limits_tell_chemistry
from estimators.errors import unknown
from estimators.model import Model, NonNegative, Number, Positive, Schema, Table
from estimators.plausibility import Ratings, implausible_ratings

FORMAT_VERSION = 1
Definition = Literal["charge-absolute", "charge-relative", "energy-absolute", "energy-relative"]
DEFINITIONS: tuple[Definition, ...] = get_args(Definition)


class Cell(Schema):
    """A cell or module. Limits that the file leaves out get cautious values for its kind."""

    format_version: int = FORMAT_VERSION
    name: Annotated[str, Field(min_length=1, max_length=200)]
    kind: Literal["supercapacitor", "lithium"]
    chemistry: ChemistryName | None = None
    series: Annotated[int, Field(strict=True, ge=1, le=2000)] | None = None
    capacitance_f: Positive | None = None
    capacity_ah: Positive | None = None
    esr_ohm: Positive | None = None
    voltage_min_v: NonNegative
    voltage_max_v: Positive
    cell_voltage_min_v: NonNegative | None = None
    cell_voltage_max_v: Positive | None = None
    current_max_a: Positive
    # The next four defaults are placeholders: see _default_by_kind.
    charge_current_max_a: NonNegative = 0.0
    temperature_min_c: Annotated[Number, Field(ge=-100)] = 0.0
    temperature_max_c: Annotated[Number, Field(le=200)] = 0.0
    soc_definition: Definition = "charge-absolute"
    charge_temperature_min_c: Annotated[Number, Field(ge=-100)] | None = None
    charge_temperature_max_c: Annotated[Number, Field(le=200)] | None = None
    model: Model | None = None
    models: dict[str, Model] = Field(default_factory=dict)

    def __repr__(self) -> str:
        size = f"{self.capacity_ah:g} Ah" if self.capacity_ah else f"{self.capacitance_f:g} F"
        facts = [
            repr(self.name),
            self.chemistry or self.kind,
            *([f"{self.series} in series"] if (self.series or 1) > 1 else []),
            size,
            f"{self.voltage_min_v:g} to {self.voltage_max_v:g} V",
            f"{self.current_max_a:g} A",
            repr(self.model) if self.model else "no fitted model",
        ]
        return f"Cell({', '.join(facts)})"

    __str__ = __repr__

    @field_validator("format_version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(f"this cellbench reads format {FORMAT_VERSION}; upgrade cellbench")
        return version

    @field_validator("kind", "chemistry", mode="before")
    @classmethod
    def _any_case(cls, name: object) -> object:
        return name.lower() if isinstance(name, str) else name

    @model_validator(mode="after")
    def _check(self) -> Self:
        size, other = "capacitance_f", "capacity_ah"
        if self.kind == "lithium":
            size, other = other, size
        if getattr(self, size) is None:
            raise ValueError(f"a {self.kind} cell needs {size}")
        if getattr(self, other) is not None:
            raise ValueError(f"a {self.kind} cell is sized by {size}; remove {other}")
        if self.chemistry and self.kind != "lithium":
            raise ValueError('remove chemistry: it is for kind = "lithium"')
        if self.voltage_min_v >= self.voltage_max_v:
            raise ValueError("voltage_min_v must be below voltage_max_v")
        self._check_cell_limits()
        self._default_by_kind()
        if self.temperature_min_c >= self.temperature_max_c:
            raise ValueError(
                f"temperature_min_c ({self.temperature_min_c:g}) must be below "
                f"temperature_max_c ({self.temperature_max_c:g})"
            )
        low_c, high_c = self.charge_temperature_min_c, self.charge_temperature_max_c
        if low_c is not None and high_c is not None and low_c >= high_c:
            raise ValueError("charge_temperature_min_c must be below charge_temperature_max_c")
        if "default" in self.models:
            raise ValueError("rename [models.default]: that name stands for [model]")
        if self.model:
            self._check_source(self.model, "[model]")
        for name, model in self.models.items():
            self._check_source(model, f"[models.{name}]")
        return self

    def _check_cell_limits(self) -> None:
        if self.cell_voltage_min_v is None and self.cell_voltage_max_v is None:
            return
        if self.series is None:
            raise ValueError("one cell's limits need series, the number of cells in series")
        low_v, high_v = self.cell_voltage_min_v, self.cell_voltage_max_v
        if self.series > 1 and (high_v or 0) >= self.voltage_max_v:
            raise ValueError("cell_voltage_max_v is one cell's limit, not the whole string's")
        low_v = self.voltage_min_v / self.series if low_v is None else low_v
        if low_v >= (high_v or self.voltage_max_v / self.series):
            raise ValueError("cell_voltage_min_v must be below cell_voltage_max_v, for one cell")

    def _default_by_kind(self) -> None:
        lithium = self.kind == "lithium"
        defaults = {
            # A lithium cell's rated current is for discharge; few may be charged above 1 C.
            "charge_current_max_a": min(self.current_max_a, self.capacity_ah or float("inf")),
            "temperature_min_c": 0.0 if lithium else -40.0,
            "temperature_max_c": 45.0 if lithium else 65.0,
            "soc_definition": "charge-absolute" if lithium else "charge-relative",
        }
        for key in defaults.keys() - self.model_fields_set:
            object.__setattr__(self, key, defaults[key])

    def _check_source(self, model: Model, place: str) -> None:
        if model.capacitance_f:
            if polyval(linspace(0, self.voltage_max_v, 101), model.capacitance_f).min() <= 0:
                raise ValueError(f"{place} capacitance_f must be above 0 up to voltage_max_v")
        elif model.full_charge_c is None and self.kind != "lithium":
            raise ValueError(f"{place} needs full_charge_c, the charge from soc 0 to soc 1")
        if model.ocv_polynomial_v:
            slopes = polyval(linspace(0, 1, 1001), polyder(model.ocv_polynomial_v))
            if slopes.min() <= 0:
                raise ValueError(
                    f"{place} ocv_polynomial_v must rise from soc 0 to 1 (lowest power first)"
                )
        if not model.capacitance_f:
            table = model.ocv_v
            top_v = max(table.column(charging=True)) if table else sum(model.ocv_polynomial_v or ())
            if not 0.5 < top_v / self.voltage_max_v < 1.5:
                raise ValueError(
                    f"{place} has an OCV of up to {top_v:g} V, far from voltage_max_v. "
                    "Give the whole device's, in volts"
                )

    @property
    def rated_charge_c(self) -> float:
        """The charge between the voltage limits, by the ratings alone."""
        if self.capacity_ah:
            return 3600 * self.capacity_ah
        return (self.capacitance_f or 0.0) * (self.voltage_max_v - self.voltage_min_v)

    @property
    def ocv_is_known(self) -> bool:
        """False where the default model's OCV is a curve stretched to fit the voltage limits."""
        if self.kind != "lithium" or (self.model and not self.model.generic_ocv):
            return True
        low_v, high_v = self.voltage_min_v / self._cells, self.voltage_max_v / self._cells
        if self.chemistry:
            return CHEMISTRIES[self.chemistry].suits(low_v, high_v)
        return limits_tell_chemistry(low_v, high_v)

    def implausible_ratings(self) -> list[str]:
        """A sentence, with the likely cause and the fix, for each rating that no real cell has."""
        return implausible_ratings(Ratings(*(getattr(self, key) for key in Ratings._fields)))

    def model_caveats(self, name: str | None = None) -> list[str]:
        """What every result that uses this model must say about where it came from."""
        model, caveats = self.model_named(name), []
        if model.origin == "ratings":
            caveats.append(model.note or "The model is from the ratings alone.")
        elif model.origin == "simulated":
            generic = ", with a generic OCV curve that is not this cell's" * model.generic_ocv
            caveats.append(
                f"The model was fitted to a simulated cell{generic}. "
                "Fit one to measurements before using it on a real cell."
            )
        elif model.generic_ocv:
            caveats.append(
                "The model's OCV curve is generic, not this cell's. Fit one to a slow discharge."
            )
        if model.generic_ocv and not self.ocv_is_known:
            caveats.append(
                f"The OCV curve is a guess, stretched to {self.voltage_min_v:g} to "
                f"{self.voltage_max_v:g} V, so a SoC can be 30 points off. "
                "Give the right chemistry and series in the cell file."
            )
        return caveats

    def model_named(self, name: str | None = None) -> Model:
        """`[models.<name>]`, or by default `[model]`, or failing that one made from the ratings."""
        if name is None or name == "default":
            return self.model or self._datasheet_model()
        if name not in self.models:
            raise unknown("model in the cell file named", name, ["default", *self.models])
        return self.models[name]

    def _datasheet_model(self) -> Model:
        window_v = self.voltage_max_v - self.voltage_min_v
        if self.capacitance_f:
            return Model(
                note="From the ratings alone: an ideal capacitor. Fit a model for better results.",
                origin="ratings",
                capacitance_f=(self.capacitance_f,),
                r0_ohm=self.esr_ohm or min(0.5 / self.capacitance_f, self._largest_r0_ohm),
                voltage_error_v=0.01 * window_v,
            )
        ocv_v, cells = self._generic_ocv()
        r0_ohm = self.esr_ohm or min(0.08 * cells / (self.capacity_ah or 1), self._largest_r0_ohm)
        typical = CHEMISTRIES.get(self.chemistry or "")
        source = f" ({self.chemistry}, from {typical.source})" if typical else ""
        return Model.model_validate(
            {
                "note": f"From the ratings alone, with a generic OCV curve{source} that is not "
                "this cell's. Fit a model before trusting any estimate that uses the voltage.",
                "origin": "ratings",
                "generic_ocv": True,
                "ocv_v": ocv_v,
                "r0_ohm": r0_ohm,
                "blocks": [{"r_ohm": 0.6 * r0_ohm, "tau_s": 30.0}],
                "voltage_error_v": (typical.voltage_error_v if typical else 0.04) * cells,
            }
        )

    @property
    def _largest_r0_ohm(self) -> float:
        """No maker rates a current that drops much of the window across R0."""
        return 0.15 * (self.voltage_max_v - self.voltage_min_v) / self.current_max_a

    @property
    def _cells(self) -> int:
        if self.series is None and self.chemistry:
            return CHEMISTRIES[self.chemistry].cells_in(self.voltage_max_v)
        return self.series or 1

    def _generic_ocv(self) -> tuple[Table, float]:
        """An OCV curve that holds the rated charge across the window, and its cells in series."""
        string = self.voltage_min_v, self.voltage_max_v, self._cells
        if self.chemistry:
            return CHEMISTRIES[self.chemistry].curve(*string), self._cells
        return guessed_curve(*string)


def preset_names() -> tuple[str, ...]:
    """The cells that ship with cellbench."""
    entries = (files("estimators") / "presets").iterdir()
    return tuple(sorted(e.name.removesuffix(".toml") for e in entries if e.name.endswith(".toml")))


def preset_text(name: str) -> str:
    """A preset's cell file, whose comments say which values are assumed."""
    if name not in preset_names():
        raise unknown("preset cell", name, preset_names())
    return (files("estimators") / "presets" / f"{name}.toml").read_text(encoding="utf-8")


def preset_cell(name: str) -> Cell:
    """A cell that ships with cellbench."""
    return Cell.model_validate(tomllib.loads(preset_text(name)))
