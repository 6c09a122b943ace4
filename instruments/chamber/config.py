"""A bench file's [chamber] table."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from instruments.links.address import StreamResource
from instruments.settings import Settings

LOWEST_C, HIGHEST_C = -40.0, 180.0


class ChamberConfig(Settings):
    """The chamber is stable once it has stayed within `tolerance_c` for `stable_s`."""

    driver: Literal["binder-mk53"] = "binder-mk53"
    resource: StreamResource
    address: int = Field(1, ge=1, le=247)
    timeout_s: float = Field(1.0, ge=0.01, le=60)
    temperature_min_c: float = Field(LOWEST_C, ge=LOWEST_C)
    temperature_max_c: float = Field(HIGHEST_C, le=HIGHEST_C)
    tolerance_c: PositiveFloat = 0.5
    stable_s: NonNegativeFloat = 300.0
    check_alarm: bool = True

    @model_validator(mode="after")
    def _range_rises(self) -> Self:
        if self.temperature_min_c >= self.temperature_max_c:
            raise ValueError("temperature_min_c is not below temperature_max_c. Swap them.")
        return self
