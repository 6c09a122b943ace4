"""A dialect: the command set of a family of instruments, as data."""

import difflib
import functools
import tomllib
from importlib import resources
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PositiveInt, ValidationInfo, field_validator, model_validator

from instruments.errors import ConfigError
from instruments.links.address import FlowControl, host_and_port, serial_device
from instruments.links.replies import IdentityPattern
from instruments.links.templates import Template, fields
from instruments.power.commands import Commands
from instruments.power.config import Role, UnitConfig
from instruments.settings import Settings

Terminator = Literal["\n", "\r", "\r\n", ""]
NumberFormat = Annotated[str, Field(pattern=r"^(0\d)?\.\d[fgeE]$")]

_SETPOINTS: dict[Role, tuple[str, ...]] = {
    "supply": ("charge",),
    "load": ("discharge",),
    "bidirectional": ("charge", "discharge"),
}


class Wire(Settings):
    """The [link] table: terminators, pauses, number format and serial defaults."""

    write_termination: Terminator = "\n"
    serial_write_termination: Terminator | None = None
    read_termination: Terminator = "\n"
    reply_lengths: dict[Template, PositiveInt] = Field(default_factory=dict)
    number_format: NumberFormat = ".6g"
    current_format: NumberFormat | None = None
    pause_s: float = Field(0.0, ge=0, le=2)
    read_delay_s: float = Field(0.0, ge=0, le=1)
    pause_after_on_s: float = Field(0.0, ge=0, le=2)
    acknowledgement: str = ""
    refusals: dict[str, str] = Field(default_factory=dict)
    baud_rate: PositiveInt = 9600
    stop_bits: Literal[1, 2] = 1
    flow_control: FlowControl = "none"


class Dialect(Settings):
    """A dialect file. Keys in a role's table replace those in [commands]."""

    format_version: Literal[1] = 1
    extends: str | None = None
    description: str = ""
    evidence: str = ""
    unverified: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    identity: IdentityPattern
    default_channel: int = Field(1, ge=0, le=99)
    link: Wire = Field(default_factory=Wire)
    commands: Commands = Field(default_factory=Commands)
    supply: Commands | None = None
    load: Commands | None = None
    bidirectional: Commands | None = None

    @property
    def roles(self) -> tuple[Role, ...]:
        return tuple(role for role in get_args(Role) if getattr(self, role) is not None)

    def channel_of(self, config: UnitConfig) -> int:
        return self.default_channel if config.channel is None else config.channel

    def for_role(self, role: Role) -> Commands:
        commands: Commands = getattr(self, role)
        return commands

    @field_validator("supply", "load", "bidirectional")
    @classmethod
    def _over_common(cls, own: Commands | None, info: ValidationInfo) -> Commands | None:
        common: Commands | None = info.data.get("commands")
        if own is None or common is None:
            return own
        return common.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})

    @model_validator(mode="before")
    @classmethod
    def _inherit(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("extends"), str):
            return _extended(table)
        return table

    @model_validator(mode="after")
    def _roles_are_complete(self) -> Self:
        if not self.roles:
            raise ValueError("it has no role. Add a [supply], [load] or [bidirectional] table.")
        for role in self.roles:
            _check_role(role, self.for_role(role))
        return self


def _check_role(role: Role, commands: Commands) -> None:
    for key in ("on", "off", *_SETPOINTS[role]):
        if not getattr(commands, key):
            raise ValueError(f"[{role}] has no {key} command. Add one there or in [commands].")
    for key in _SETPOINTS[role]:
        if not fields(getattr(commands, key)) & {"current_a", "signed_current_a"}:
            raise ValueError(f"{key} in [{role}] sets no current. Put {{current_a}} in it.")
    if role != "load" and "voltage_limit_v" not in fields(commands.charge):
        raise ValueError(f"charge in [{role}] sets no ceiling. Put {{voltage_limit_v}} in it.")
    for kind, protection in commands.protections.items():
        if protection.set and "level" not in fields(protection.set):
            raise ValueError(f"{kind} in [{role}] sets no level. Put {{level}} in it.")
        if protection.set and protection.needs_diode and not protection.disable:
            raise ValueError(f"{kind} in [{role}] needs a diode. Add its disable command.")


def _extended(table: dict[str, Any]) -> dict[str, Any]:
    """The table merged over its base. If it names any role, it has only those it names."""
    if "extends" not in table:
        return table
    base = _extended(_shipped_table(table["extends"]))
    if table.keys() & _SETPOINTS.keys():
        base = {key: value for key, value in base.items() if key in table or key not in _SETPOINTS}
    return _merged(base, table)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


def shipped_dialects() -> list[str]:
    """The names that a bench file can give as `driver`."""
    files = (resources.files("instruments") / "dialects").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


@functools.cache
def shipped_dialect(name: str) -> Dialect:
    return Dialect.model_validate(_shipped_table(name))


def _shipped_table(name: str) -> dict[str, Any]:
    names = shipped_dialects()
    if name not in names:
        nearest = difflib.get_close_matches(name.lower(), names, n=1)
        fix = f'Did you mean "{nearest[0]}"?' if nearest else f"Choose from {', '.join(names)}."
        raise ConfigError(f'There is no driver "{name}". {fix}')
    file = resources.files("instruments") / "dialects" / f"{name}.toml"
    return tomllib.loads(file.read_text(encoding="utf-8"))


def check_unit(role: Role, config: UnitConfig, dialect: Dialect) -> None:
    """Raise `ConfigError` if the config asks for something that the dialect cannot do."""
    driver = f'[{role}]: driver "{config.driver}"'
    if role not in dialect.roles:
        raise ConfigError(
            f"{driver} drives a {' or a '.join(dialect.roles)}, not a {role}. "
            "Choose another driver, or rename the table."
        )
    commands = dialect.for_role(role)
    if config.channel is not None and not commands.uses_channel():
        raise ConfigError(f"{driver} has no channels. Remove channel.")
    channel = dialect.channel_of(config)
    if commands.is_on_bits and not 1 <= channel <= len(commands.is_on_bits):
        raise ConfigError(
            f"{driver} cannot read back channel {channel}. "
            f"Choose one from 1 to {len(commands.is_on_bits)}."
        )
    is_stream = host_and_port(config.resource) or serial_device(config.resource)
    if not (dialect.link.read_termination or is_stream):
        raise ConfigError(f"{driver} needs a serial port or a raw socket. Change resource.")
    if config.watchdog_s and not commands.watchdog.set:
        raise ConfigError(f"{driver} has no watchdog. Remove watchdog_s.")
