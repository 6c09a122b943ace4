"""What to run: an estimator's name and settings under a label, and the sensors it will read."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from estimators.cell import Cell
from estimators.errors import ModelError
from estimators.settings import checked_settings

_LABEL = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_EXAMPLE = "fast=ukf:period_s=0.001:model=first-order"
# A colon starts a setting unless it is a drive's, as in trained=C:\nets\a.json.
_SEPARATOR = re.compile(r":(?![\\/])")


@dataclass(frozen=True)
class SensorNoise:
    """One standard deviation of a sample."""

    voltage_v: float
    current_a: float

    def __post_init__(self) -> None:
        if not (0 <= self.voltage_v < math.inf and 0 <= self.current_a < math.inf):
            raise ModelError(f"Sensor noise must be finite and not negative, but is {self}.")

    @classmethod
    def typical(cls, cell: Cell) -> Self:
        """What estimators assume if the noise was not measured: 0.1 % of the cell's ranges."""
        window_v = cell.voltage_max_v - cell.voltage_min_v
        return cls(1e-3 * window_v, 1e-3 * min(cell.current_max_a, cell.capacity_ah or math.inf))


@dataclass(frozen=True)
class EstimatorSpec:
    """`model` names one of the cell's. `period_s` 0 is every sample; None, the usual rate."""

    label: str
    name: str
    model: str | None = None
    period_s: float | None = None
    settings: Mapping[str, float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked_settings(self.name, self.settings)
        if not _LABEL.fullmatch(self.label) or self.label == "reference":
            raise ModelError(
                f"{self.label!r} cannot label an estimator. Use up to 64 letters, digits, '_', "
                "'.' and '-', begin with a letter or digit, and avoid 'reference'."
            )
        period_s = 0 if self.period_s is None else self.period_s
        if not (isinstance(period_s, int | float) and 0 <= period_s < math.inf):
            raise ModelError(
                f"period_s of {self.label} cannot be {period_s!r}. Give seconds, "
                "or 0 for every sample."
            )


def parse_spec(text: str) -> EstimatorSpec:
    """Read `[label=]name[:setting=value]...`."""
    head, *pairs = (part.strip() for part in _SEPARATOR.split(text))
    label, labelled, name = (part.strip() for part in head.partition("="))
    if not labelled:
        label = name = label.lower()
    values: dict[str, str] = {}
    for pair in pairs:
        key, _, value = (part.strip() for part in pair.partition("="))
        if not key or not value:
            raise ModelError(f"In {text!r}, {pair!r} is not setting=value. Example: {_EXAMPLE}")
        if key in values:
            raise ModelError(f"In {text!r}, {key} is set twice. Keep one.")
        values[key] = value
    model, period = values.pop("model", None), values.pop("period_s", None)
    try:
        period_s = None if period is None else float(period)
    except ValueError:
        raise ModelError(f"In {text!r}, period_s must be seconds. Example: {_EXAMPLE}") from None
    settings = checked_settings(name.lower(), values).model_dump(exclude_unset=True)
    return EstimatorSpec(label, name.lower(), model, period_s, settings)
