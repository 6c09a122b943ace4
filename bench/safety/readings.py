"""A block of samples reduced to the few numbers that the checks and the regulator use."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from instruments import Block, PowerUnit
from instruments.daq.samples import Floats

SIGNALS = ("voltage_v", "current_a", "temperature_c")

_NOISY_SHARE = 0.2  # of the samples must rise, and as many fall
_NOISY_LEVELS = 4
_CHANGING_SHARE = 0.7  # of the samples must differ from the one before
_FEWEST_SAMPLES = 8


class Span(NamedTuple):
    """One signal over a block. A NaN among the samples makes `low` and `high` NaN."""

    low: float
    high: float
    now: float
    """The mean over the last tick."""


class Reading(NamedTuple):
    time_s: float
    duration_s: float
    samples: int
    voltage_v: Span
    current_a: Span
    temperature_c: Span

    @classmethod
    def of(cls, block: Block, since_s: float, tick_samples: int) -> Self:
        signals, count = np.array(block[1:4]), len(block.time_s)
        lows = np.minimum.reduce(signals, axis=1).tolist()
        highs = np.maximum.reduce(signals, axis=1).tolist()
        sums = np.add.reduce(signals[:, -tick_samples:], axis=1).tolist()
        means = [total / min(count, tick_samples) for total in sums]
        time_s = float(block.time_s[-1])
        return cls(time_s, time_s - since_s, count, *map(Span, lows, highs, means))


@dataclass(frozen=True)
class Baseline:
    """The signals with every output off, before the run."""

    reading: Reading
    voltage_noise_v: float
    current_noise_a: float
    noisy: frozenset[str]
    """The signals whose noise makes a long run of equal samples impossible."""
    voltmeter_offsets_v: Mapping[str, float] = field(default_factory=dict)
    """By role, how much higher than the bench a unit reads. NaN if it is blind while off."""
    idle_errors_a: Mapping[str, float] = field(default_factory=dict)
    """By role, the size of what a unit's ammeter reads while it is off."""

    @classmethod
    def of(cls, block: Block) -> Self:
        reading = Reading.of(block, float(block.time_s[0]), len(block.time_s))
        noisy = frozenset(name for name in SIGNALS if _is_noisy(getattr(block, name)))
        return cls(reading, _noise(block.voltage_v), _noise(block.current_a), noisy)

    @property
    def voltage_v(self) -> float:
        return self.reading.voltage_v.now

    @property
    def current_offset_a(self) -> float:
        return self.reading.current_a.now


def _noise(values: Floats) -> float:
    """The scatter about a straight line, since a cell may still be relaxing."""
    if len(values) < _FEWEST_SAMPLES or not np.isfinite(values).all():
        return 0.0
    index = np.arange(len(values))
    return float(np.std(values - np.polyval(np.polyfit(index, values, 1), index), ddof=2))


def _is_noisy(values: Floats) -> bool:
    """Neither a relaxing cell nor flicker between two of a converter's steps will last."""
    if len(values) < _FEWEST_SAMPLES or len(np.unique(values)) < _NOISY_LEVELS:
        return False
    changes = np.diff(values)
    rising, falling = float(np.mean(changes > 0)), float(np.mean(changes < 0))
    return min(rising, falling) > _NOISY_SHARE and rising + falling > _CHANGING_SHARE


class Setpoint(NamedTuple):
    current_a: float
    """Positive charges."""
    voltage_limit_v: float
    """A ceiling when charging and a floor when discharging."""
    trim_v: float = 0.0
    """What is added to a ceiling to make up for the supply's error."""


class OutputState:
    """What was asked of the power units, and what they have taken. None is off."""

    wanted: Setpoint | None = None
    applied: Setpoint | None = None
    active: PowerUnit | None = None

    @property
    def settled(self) -> bool:
        return self.applied == self.wanted
