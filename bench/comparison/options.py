"""What a user may choose about a comparison."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from bench.comparison.estimator_specs import estimator_items
from bench.config.near_misses import key_fix
from bench.errors import InputError
from estimators.cell import Definition

ReferenceName = Literal["truth", "counted", "model"]

# A relative SoC is negative below the minimum voltage, and a cell can hold more than its rating.
_Soc = Annotated[float, Field(ge=-1.0, le=1.2)]
_Size = Annotated[float, Field(ge=0)]
_GainError = Annotated[float, Field(ge=-0.5, le=0.5)]

_FRACTIONS = {
    "initial_soc", "reference_soc", "reference_band", "converged_within", "current_gain_error",
    "voltage_gain_error",
}  # fmt: skip


DERIVED = frozenset({"current_valid_until_s", "sensor_zero_a", "tuned_on", "bms"})


class ComparisonOptions(BaseModel):
    """The keywords that `run`, `replay`, `tune` and `batch` share. SoC is a fraction."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    estimators: tuple[Any, ...] | None = None
    """As `estimator_items` gives them. None is all the built-in ones."""
    external: tuple[str, ...] = ()
    initial_soc: _Soc | None = None
    reference: ReferenceName | None = None
    reference_soc: _Soc | None = None
    reference_band: Annotated[float, Field(ge=0, le=1)] = 0.0
    reanchor: bool | None = None
    """None: unless `reference_soc` has no `reference_band`."""
    soc_definition: Definition | None = None
    closing_discharge: bool = False
    current_offset_a: float = 0.0
    current_gain_error: _GainError = 0.0
    current_noise_a: _Size = 0.0
    current_resolution_a: _Size = 0.0
    voltage_offset_v: float = 0.0
    voltage_gain_error: _GainError = 0.0
    voltage_noise_v: _Size = 0.0
    voltage_resolution_v: _Size = 0.0
    seed: Annotated[int, Field(ge=0)] = 0
    score_after_s: _Size = 0.0
    converged_within: Annotated[float, Field(gt=0, lt=1)] = 0.02
    estimator_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 10.0

    # Derived, not set by the user. They are here so that a session stores them.
    current_valid_until_s: float | None = None
    """Nothing is estimated or scored after it. Set for a file whose load lost regulation."""
    sensor_zero_a: tuple[float, _Size] | None = None
    """The current sensor's zero and its uncertainty, from a rest before the replayed window."""
    tuned_on: tuple[str, ...] = ()
    """What the estimators' files say they were tuned on."""
    bms: bool = False
    """Whether the samples hold a BMS's own SoC, which is scored beside the estimators."""

    @field_validator("external", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        if isinstance(value, str):
            return tuple(item.strip() for item in value.split(",") if item.strip())
        return value


def comparison_options(**keywords: Any) -> ComparisonOptions:
    """Check the keywords; a wrong one is an InputError that names it. None is the default."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if "estimators" in given:
        given["estimators"] = estimator_items(given["estimators"])
    try:
        return ComparisonOptions(**given)
    except ValidationError as error:
        problem = error.errors()[0]
    name = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        known = [key for key in ComparisonOptions.model_fields if key not in DERIVED]
        fix = key_fix(name, problem["input"], known)
        raise InputError(f"There is no option {name}. {fix}")
    cause = problem["msg"].replace("Input should", "it should")
    fix = " Give a fraction: 0.8 for 80 %, 0.005 for 0.5 %." if name in _FRACTIONS else ""
    raise InputError(f"{name} cannot be {problem['input']!r:.80}: {cause}.{fix}")
