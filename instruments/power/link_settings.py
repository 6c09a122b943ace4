"""A unit's link settings: its dialect's, unless the bench file gives others."""

import re

from instruments.links.address import Address, serial_device
from instruments.links.connection import Framing
from instruments.power.config import UnitConfig
from instruments.power.dialect import Dialect
from instruments.power.driver import Driver


def address_of(config: UnitConfig, dialect: Dialect, driver: Driver) -> Address:
    wire = dialect.link
    return Address(
        config.resource,
        config.timeout_s,
        backend=config.backend,
        prologix=config.prologix,
        end_of_reply=wire.read_termination[-1:],
        reply_lengths={driver.render([q])[0]: size for q, size in wire.reply_lengths.items()},
        read_delay_s=wire.read_delay_s,
        baud_rate=config.baud_rate or wire.baud_rate,
        data_bits=config.data_bits,
        parity=config.parity,
        stop_bits=config.stop_bits or wire.stop_bits,
        flow_control=config.flow_control or wire.flow_control,
    )


def framing_of(config: UnitConfig, dialect: Dialect, driver: Driver) -> Framing:
    wire = dialect.link
    serial_end = wire.serial_write_termination if serial_device(config.resource) else None
    return Framing(
        end_of_command=wire.write_termination if serial_end is None else serial_end,
        identify=driver.render([driver.commands.identify])[0],
        identity=re.compile(dialect.identity, re.IGNORECASE),
        on_connect=tuple(driver.render(driver.commands.select)),
        pause_s=wire.pause_s,
        acknowledgement=wire.acknowledgement,
        refusals=tuple(wire.refusals.items()),
    )
