"""A profile as data: it can be inspected and checked without hardware."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from profiles.errors import at_line, quoted
from profiles.limits import SECONDS_PER_HOUR, Limits
from profiles.waveforms import Waveform

Quantity = Literal[
    "current", "c_rate", "voltage", "power", "resistance", "time",
    "charge", "energy", "soc", "temperature", "slope", "retention", "cell_voltage",
]  # fmt: skip
Mode = Literal["rest", "current", "voltage", "power", "resistance"]

RISING, FALLING = 1, -1

_STEP_CAP_S = 24 * SECONDS_PER_HOUR
_CAP_AT_1C_S = 2 * SECONDS_PER_HOUR
_REPEAT_CAP_S = 30 * 24 * SECONDS_PER_HOUR
_LIFE_CAP_S = 3650 * 24 * SECONDS_PER_HOUR


@dataclass(frozen=True)
class Amount:
    """A value in A, C rate, V, W, ohm, s, Ah, Wh, a fraction of SoC, °C or V/s."""

    value: float
    quantity: Quantity

    def resolved(self, limits: Limits) -> float:
        """The value, with a C rate turned into amperes."""
        return self.value * limits.capacity_ah if self.quantity == "c_rate" else self.value


@dataclass(frozen=True)
class Condition:
    """A termination condition of a step or a repeat."""

    level: Amount
    direction: int
    """RISING to the level or FALLING to it."""
    text: str
    signed: bool = False
    """PyBaMM's "< 50 mA", which compares the current with discharge counted as positive."""

    @property
    def quantity(self) -> Quantity:
        return "current" if self.level.quantity == "c_rate" else self.level.quantity


@dataclass(frozen=True, kw_only=True)
class Step:
    """One line of a profile that takes time."""

    line: int
    text: str
    mode: Mode
    amount: Amount | None = None
    """Currents and powers are positive on charge. A rest and a waveform have none."""
    duration_s: float | None = None
    ends: tuple[Condition, ...] = ()
    """Its termination conditions."""
    ceiling_v: float | None = None
    """The current is reduced to stay below it; `floor_v` likewise."""
    floor_v: float | None = None
    current_limit: Amount | None = None
    waveform: Waveform | None = None
    chamber_c: float | None = None
    waits_for_chamber: bool = False
    period_s: float | None = None
    """PyBaMM's sampling period. It has no effect on what the bench logs."""
    sweep_v_per_s: float | None = None
    """The voltage moves this fast from where it is to `amount`."""
    control_period_s: float | None = None
    """The user's controller gives the current or power, this often."""
    label: str = ""
    measures_capacity: bool = False
    on_measured_capacity: bool = False
    """Whether its C rates refer to the last measured capacity."""

    @property
    def direction(self) -> int:
        """1 if it always charges, -1 if it always discharges, otherwise 0."""
        if self.amount is None or self.mode == "voltage":
            return 0
        return FALLING if self.mode == "resistance" or self.amount.value < 0 else RISING

    @property
    def longest_s(self) -> float:
        """Its duration, or else the cap that PyBaMM gives a step without one."""
        if self.duration_s is not None:
            return self.duration_s
        if self.sweep_v_per_s:
            return _LIFE_CAP_S
        if self.amount is not None and self.amount.quantity == "c_rate":
            return _CAP_AT_1C_S / abs(self.amount.value)
        return _STEP_CAP_S

    def cap_s(self, limits: Limits) -> float:
        """As `longest_s`, but no less than a healthy cell needs: reaching it stops the run."""
        if self.duration_s is not None or self.amount is None:
            return self.longest_s
        current_a = abs(self.amount.resolved(limits)) if self.mode == "current" else 0.0
        by_charge_s = _CAP_AT_1C_S * limits.window_charge_ah / current_a if current_a else 0.0
        tapers = self.voltage_limit_v(self.direction) is not None
        return max(self.longest_s, by_charge_s + (_STEP_CAP_S if tapers else 0.0))

    def voltage_limit_v(self, direction: float) -> float | None:
        return self.ceiling_v if direction > 0 else self.floor_v

    def last_voltage_v(self, direction: int) -> float | None:
        """The voltage beyond which it drives no further, if it names one."""
        levels_v = [
            condition.level.value
            for condition in self.ends
            if condition.quantity == "voltage" and condition.direction == direction
        ]
        if (limit_v := self.voltage_limit_v(direction)) is not None:
            levels_v.append(limit_v)
        return min(levels_v, key=lambda level_v: direction * level_v, default=None)

    def at_capacity(self, capacity_ah: float, limits: Limits) -> "Step":
        """The step with its C rates on this capacity. No current grows beyond the limits."""

        def scaled(amount: Amount, direction: int = 0) -> Amount:
            if amount.quantity != "c_rate":
                return amount
            factor = capacity_ah / limits.capacity_ah
            if direction:
                by_power_a = limits.power_max_w(direction) / limits.voltage_max_v
                max_a = min(limits.current_max_a(direction), by_power_a)
                factor = min(factor, max(max_a / abs(amount.resolved(limits)), 1.0))
            return replace(amount, value=amount.value * factor)

        return replace(
            self,
            amount=self.amount and scaled(self.amount, self.direction),
            current_limit=self.current_limit and scaled(self.current_limit),
            ends=tuple(
                replace(condition, level=scaled(condition.level)) for condition in self.ends
            ),
        )


@dataclass(frozen=True, kw_only=True)
class Repeat:
    """A loop that runs until its count, its time or a termination condition is reached."""

    line: int
    text: str
    body: tuple["Step | Repeat", ...] = ()
    count: int | None = None
    duration_s: float | None = None
    ends: tuple[Condition, ...] = ()
    retention: float | None = None
    """It ends after the pass in which the capacity falls to this share of the first."""
    every: int = 1
    first_pass: int = 1
    """A check-up runs in this pass of the repeat around it, and in each `every` after it."""
    label: str = ""

    @property
    def longest_s(self) -> float:
        if self.duration_s is not None:
            return self.duration_s
        if self.count is not None:
            return float("inf")
        return _REPEAT_CAP_S if self.retention is None else _LIFE_CAP_S

    def lines(self) -> Iterator["Step | Repeat"]:
        return _walk(self.body)

    def cap_s(self, limits: Limits) -> float:
        return self.longest_s


Node = Step | Repeat


@dataclass(frozen=True, kw_only=True)
class Profile:
    """A parsed profile. Repeats are kept as written, never expanded."""

    name: str
    text: str = field(repr=False)
    body: tuple[Node, ...] = field(repr=False)
    waveforms: Mapping[str, Waveform] = field(default_factory=dict, repr=False)
    """The files that it follows, by the names it gives them."""

    def lines(self) -> Iterator[Node]:
        """Every step and repeat once, in the order written."""
        return _walk(self.body)


def about(profile: Profile, node: Node, message: str) -> str:
    """The message, after the place and the text of its line."""
    return at_line(profile.name, node.line, f"{quoted(node.text)} {message}")


def _walk(body: tuple[Node, ...]) -> Iterator[Node]:
    for node in body:
        yield node
        if isinstance(node, Repeat):
            yield from _walk(node.body)


@dataclass(frozen=True)
class Demand:
    """What the bench should do now."""

    mode: Mode = "rest"
    value: float = 0.0
    """Amperes or watts (positive on charge), volts or ohms."""
    voltage_limit_v: float | None = None
    """A ceiling on charge and a floor on discharge, to be held once it is reached."""
    current_limit_a: float | None = None
    """A magnitude. Without it, the bench's own limit applies."""
    chamber_c: float | None = None
    sweep_v_per_s: float = 0.0
    """Signed. In a sweep, `value` is the voltage that is due now."""
