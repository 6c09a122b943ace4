"""The limits of two NI devices, to check bench files against."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from instruments.daq.channels import AnyChannel

TimingMode = Literal["high-resolution", "50-hz-rejection", "60-hz-rejection", "high-speed"]


@dataclass(frozen=True)
class Preset:
    name: str
    product: str
    ranges_v: tuple[float, ...]
    total_rate_hz: float = math.inf
    conversion_s: Mapping[TimingMode, float] = field(default_factory=dict)  # Slowest first.
    thermocouple_s: float = 0.0


PRESETS = {
    "ni-9219": Preset(
        "NI 9219",
        product="9219",
        ranges_v=(0.125, 1, 4, 15, 60),
        conversion_s={
            "high-resolution": 0.5,
            "50-hz-rejection": 0.13,
            "60-hz-rejection": 0.11,
            "high-speed": 0.01,
        },
        thermocouple_s=0.01,  # Unverified, and on the slow side: 50 S/s at high speed.
    ),
    "pci-6221": Preset("PCI-6221", product="6221", ranges_v=(0.2, 1, 5, 10), total_rate_hz=250e3),
}


def preset_of_product(product_type: str) -> Preset | None:
    return next((each for each in PRESETS.values() if each.product in product_type), None)


def check_against_preset(
    preset: Preset, rate_hz: float, mode: TimingMode | None, channels: Sequence[AnyChannel]
) -> TimingMode | None:
    """The timing mode to set: as requested, or the lowest-noise one that is fast enough."""
    for channel in channels:
        if channel.range_v is not None and channel.range_v not in preset.ranges_v:
            offered = ", ".join(f"{volts:g}" for volts in preset.ranges_v)
            raise ValueError(
                f"the {preset.name} has no range of {channel.range_v:g} V. "
                f"Set range_v of {channel.channel} to one of {offered}."
            )
    if rate_hz > (max_hz := preset.total_rate_hz / len(channels)):
        raise ValueError(
            f"the {preset.name} shares one converter among {len(channels)} channels. "
            f"Lower rate_hz to {math.floor(max_hz)} or less."
        )
    if not preset.conversion_s:
        if mode is not None:
            raise ValueError(f"the {preset.name} has no timing modes. Remove timing_mode.")
        return None
    return _timing_mode(preset, rate_hz, mode, channels)


def _timing_mode(
    preset: Preset, rate_hz: float, mode: TimingMode | None, channels: Sequence[AnyChannel]
) -> TimingMode:
    thermocouple = any(each.is_thermocouple for each in channels)
    extra_s = preset.thermocouple_s if thermocouple else 0.0
    candidates = [mode] if mode else list(preset.conversion_s)
    for candidate in candidates:
        max_hz = 1 / (preset.conversion_s[candidate] + extra_s)
        if rate_hz <= max_hz * (1 + 1e-6):
            return candidate
    raise ValueError(
        f"at {rate_hz:g} S/s the {preset.name} would repeat old values without an error: in "
        f"{candidate} mode{' with a thermocouple' if thermocouple else ''} it converts "
        f"{math.floor(max_hz * 100) / 100:g} a second. Lower rate_hz to that or less."
    )
