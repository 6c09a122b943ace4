"""A trained network from (V, I) to the internal voltage, and its JSON file."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError, model_validator

from estimators.errors import ModelError
from estimators.kernels.compiler import Floats
from estimators.kernels.fuzzy import infer
from estimators.model import NonNegative, Schema
from estimators.settings import Shape

KNOTS: dict[Shape, int] = {"gaussian": 2, "triangular": 3, "trapezoidal": 4}
_LARGEST_FILE = 1 << 20

Nested = list[list[list[float]]]


def evaluate(premises: Floats, consequents: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    """The outputs for rows of scaled (V, I), and each input's normalised membership grades."""
    outputs, grades = np.empty(len(inputs)), np.empty((len(inputs), 2, premises.shape[1]))
    infer(premises, consequents, inputs, grades, outputs)
    return outputs, grades


class Network(Schema):
    """The inputs are scaled from their ranges to 0..1, and the output back to the voltage's."""

    format_version: Literal[1] = 1
    shape: Shape
    voltage_range_v: tuple[float, float]
    current_range_a: tuple[float, float]
    premises: Nested  # [input][membership][knot]; a Gaussian's knots are its centre and width
    consequents: Nested  # [voltage membership][current membership][p, q, r]
    training_rmse_v: NonNegative

    @model_validator(mode="after")
    def _check(self) -> Self:
        premises, consequents = np.array(self.premises), np.array(self.consequents)
        count = len(consequents)
        expected = (2, count, KNOTS[self.shape]), (count, count, 3)
        if (premises.shape, consequents.shape) != expected:
            raise ValueError("premises and consequents do not fit the shape or each other")
        widths = premises[..., 1] if self.shape == "gaussian" else np.diff(premises)
        ranges = np.diff([self.voltage_range_v, self.current_range_a])
        if (widths <= 0).any() or (ranges <= 0).any():
            raise ValueError("knots and ranges must rise, and widths be above 0")
        return self

    def internal_voltage(self, voltage_v: ArrayLike, current_a: ArrayLike) -> Floats:
        (low_v, high_v), (low_a, high_a) = self.voltage_range_v, self.current_range_a
        inputs = np.column_stack((voltage_v, current_a)) - np.array((low_v, low_a))
        inputs /= (high_v - low_v, high_a - low_a)
        premises, consequents = np.array(self.premises), np.array(self.consequents)
        return low_v + (high_v - low_v) * evaluate(premises, consequents, inputs)[0]

    def save(self, path: str | Path) -> None:
        """Write a new JSON file."""
        try:
            with Path(path).open("x", encoding="utf-8") as file:
                file.write(self.model_dump_json(indent=1) + "\n")
        except OSError as error:
            raise ModelError(f"Cannot write {path}: {error.strerror}. Choose another.") from None

    @classmethod
    def load(cls, path: str | Path) -> Self:
        try:
            with Path(path).open("rb") as file:
                content = file.read(_LARGEST_FILE)
        except OSError as error:
            raise ModelError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return cls.parse(content.decode("utf-16" if utf16 else "utf-8-sig", "replace"), str(path))

    @classmethod
    def parse(cls, text: str, source: str) -> Self:
        """Read the text of a saved network; `source` names it in errors."""
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            first = error.errors()[0]
            cause = ": ".join([*map(str, first["loc"][:1]), first["msg"]])
            raise ModelError(
                f"{source} is not a saved ANFIS network ({cause}). Train and save it again."
            ) from None
