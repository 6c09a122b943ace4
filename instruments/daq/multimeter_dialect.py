"""The command set of a family of SCPI multimeters, as data."""

import tomllib
from importlib import resources
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PositiveFloat, ValidationError, model_validator

from instruments.errors import ConfigError
from instruments.links.replies import IdentityPattern
from instruments.links.templates import Template, Templates, fields
from instruments.power.commands import Check
from instruments.settings import Settings

FunctionName = Literal[
    "voltage", "current", "ohms_2_wire", "ohms_4_wire", "pt100_2_wire", "pt100_3_wire",
    "pt100_4_wire", "thermocouple", "thermocouple_fixed_junction",
]  # fmt: skip
_PLACEHOLDERS = {"thermocouple": {"type"}, "thermocouple_fixed_junction": {"type", "junction_c"}}


class Function(Settings):
    """One way to measure. `clear` switches off what another user may have left on, such as a
    relative offset; a meter that rejects it is still used, with a caveat."""

    setup: Templates = Field(min_length=1)
    clear: Templates = ()
    read: Template = Field("READ?", min_length=1)
    ranges: tuple[PositiveFloat, ...] = ()


class MultimeterDialect(Settings):
    """`unchanged` are queries whose replies must stay as they were after the setup."""

    format_version: Literal[1] = 1
    description: str = ""
    evidence: str = ""
    unverified: tuple[str, ...] = ()
    identity: IdentityPattern
    checks: tuple[Check, ...] = ()
    unchanged: Templates = ()
    next_error: Template = "SYST:ERR?"
    write_termination: Literal["\n", "\r", "\r\n"] = "\n"
    settle_s: float = Field(0.0, ge=0, le=30)
    refresh_s: float = Field(0.0, ge=0, le=30)
    functions: dict[FunctionName, Function]

    @model_validator(mode="after")
    def _placeholders_are_known(self) -> Self:
        for name, function in self.functions.items():
            has_range = name.startswith(("voltage", "current", "ohms"))
            if has_range != bool(function.ranges):
                raise ValueError(f"{name} {'needs' if has_range else 'has no use for'} ranges.")
            known = {"range", "range_index"} if has_range else _PLACEHOLDERS.get(name, set())
            if unknown := fields((*function.setup, *function.clear, function.read)) - known:
                raise ValueError(f"{name} has no placeholder {{{min(unknown)}}}.")
        return self


def shipped_multimeters() -> list[str]:
    files = (resources.files("instruments") / "multimeters").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def multimeter_text(driver: str) -> str:
    """The file of a shipped multimeter, or the one at this path."""
    shipped = resources.files("instruments") / "multimeters" / f"{driver}.toml"
    file = Path(driver) if driver.lower().endswith(".toml") else shipped
    return file.read_text(encoding="utf-8-sig")


def multimeter_dialect(driver: str) -> MultimeterDialect:
    try:
        return MultimeterDialect.model_validate(tomllib.loads(multimeter_text(driver)))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
    except (OSError, ValueError) as error:
        cause = str(error)
    raise ConfigError(
        f"[daq]: {driver} is not a multimeter's file ({cause.rstrip('.')}). "
        "Compare it with a shipped one."
    )
