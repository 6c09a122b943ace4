"""Checks a signal's table against its source and its sensor."""

import re

from instruments.daq.channels import AnyChannel, CurrentChannel, Kind, TemperatureChannel
from instruments.links.address import check_resource

_Keys = tuple[set[str], set[str]]
"""The keys that a table must have, and those that it may have."""

_SERIAL = {"baud_rate", "data_bits", "parity", "stop_bits", "flow_control"}
_OF_SOURCE: dict[Kind, _Keys] = {
    "nidaqmx": ({"channel"}, {"terminals"}),
    "labjack": ({"resource", "channel"}, {"terminals", "timeout_s"}),
    "multimeter": ({"resource"}, {"timeout_s", "identity", "backend", "prologix", *_SERIAL}),
    "class": (set(), {"resource", "options", "timeout_s"}),
}
_DIVIDER = {"series_ohm", "excitation_v", "range_v"}
# LJM opens the first device that it finds for the first four, and a simulated one for the rest.
_WILDCARDS_AND_DEMO = {"", "any", "ljm_idany", "0", "-2", "ljm_demo_mode"}


def check_signal(channel: AnyChannel) -> None:
    """Raise `ValueError` unless this table, with its driver filled in, can be used."""
    required, optional = _OF_SOURCE.get(channel.kind, (set(), set()))
    subject = f'driver "{channel.driver}"'
    if channel.kind in ("nidaqmx", "labjack", "multimeter"):
        of_sensor = _sensor_keys(channel)
        required, optional = required | of_sensor[0], optional | of_sensor[1]
        if isinstance(channel, TemperatureChannel) and channel.sensor:
            subject = f'sensor "{channel.sensor}" on {subject}'
    fields = type(channel).model_fields
    given = {key for key, value in channel if value != fields[key].default} - {"driver"}
    if missing := required - given:
        raise ValueError(f"{subject} needs {', '.join(sorted(missing))}. Add that.")
    if extra := given - required - optional:
        raise ValueError(f"{subject} has no use for {min(extra)}. Remove it.")
    if "shunt_ohm" in optional and len(given & {"shunt_ohm", "amps_per_volt"}) != 1:
        raise ValueError("give either shunt_ohm, or amps_per_volt for a transducer.")
    if (channel.range_v or 0) < (getattr(channel, "excitation_v", None) or 0):
        raise ValueError("range_v is below excitation_v, so a cold sensor would clip. Raise it.")
    _check_address(channel)


def _sensor_keys(channel: AnyChannel) -> _Keys:
    multimeter = channel.kind == "multimeter"
    if isinstance(channel, CurrentChannel):
        if multimeter and not (channel.range_v or channel.shunt_ohm or channel.amps_per_volt):
            return {"range_a"}, {"invert"}
        return {"range_v"}, {"zero_v", "invert", "shunt_ohm", "amps_per_volt"}
    if not isinstance(channel, TemperatureChannel):
        return {"range_v"}, {"zero_v", "divider"}
    if channel.sensor == "thermocouple":
        return {"sensor", "type"}, {"cold_junction_c"}
    if channel.sensor == "thermistor":
        return {"sensor", "resistance_ohm", "beta_k"} | (set() if multimeter else _DIVIDER), set()
    if channel.sensor is None:
        return {"sensor"}, set()
    if channel.kind == "labjack":
        raise ValueError('driver "labjack" reads no RTD. Use a thermistor or a thermocouple.')
    excitation = set() if multimeter else {"excitation_a", "external_excitation"}
    return {"sensor", "resistance_ohm", "wires"}, excitation


def _check_address(channel: AnyChannel) -> None:
    name, resource = channel.channel, channel.resource or ""
    if channel.kind == "nidaqmx":
        if "/" not in name or set(name) & set(":,") or not name.isprintable():
            raise ValueError(f'{name!a} is not one physical channel. Write it as "Dev1/ai0".')
    elif channel.kind == "labjack":
        if not re.fullmatch(r"AIN(0|[1-9]\d?)", name, re.ASCII):
            raise ValueError(f'{name!a} is not an analog input. Write it as "AIN0".')
        if resource.strip().lower() in _WILDCARDS_AND_DEMO or not resource.isascii():
            raise ValueError(
                f"resource {resource!a} is not one real LabJack. "
                "Give its serial number or its IP address."
            )
    elif channel.kind == "multimeter":
        check_resource(resource, channel.backend, channel.prologix)
