"""How imperfect the simulated bench is."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from instruments.settings import Settings


class SimulatedBmsConfig(Settings):
    """The errors of a BMS with driver = "sim", which a validation should find."""

    period_s: float = Field(0.1, ge=0.01, le=60)
    delay_s: float = Field(0.0, ge=0, le=10)
    soc_error: float = Field(0.0, ge=-1, le=1)
    voltage_offset_v: float = 0.0
    voltage_gain_error: float = Field(0.0, gt=-1, lt=1)
    current_offset_a: float = 0.0
    current_gain_error: float = Field(0.0, gt=-1, lt=1)
    current_limit_a: PositiveFloat | None = None


class SimulatedCells(Settings):
    """The unequal cells of a string. A list that is left out is drawn at random, with `spread`."""

    spread: float = Field(0.02, ge=0, le=0.2)
    capacity_scales: tuple[Annotated[float, Field(ge=0.05, le=20)], ...] | None = None
    resistance_scales: tuple[Annotated[float, Field(ge=0.01, le=100)], ...] | None = None
    soc_offsets: tuple[Annotated[float, Field(ge=-1, le=1)], ...] | None = None
    balanced_at: float = Field(0.5, ge=0, le=1)
    """The share of the full charge at which the cells differ by their offsets alone."""
    taps: bool = True
    sweep_s: float = Field(0.0, ge=0, le=60)
    noise_v: NonNegativeFloat | None = None
    resolution_v: NonNegativeFloat = 0.0


class SimulationConfig(Settings):
    """A setting that is left out scales with the cell. Noise is one standard deviation."""

    seed: int = Field(0, ge=0)
    rate_hz: float = Field(100.0, ge=0.01, le=1e6)
    cells: SimulatedCells | None = None

    capacity_fade_per_cycle: float = Field(0.0, ge=0, lt=1)
    resistance_rise_per_cycle: float = Field(0.0, ge=0, le=10)
    fade_exponent: float = Field(1.0, ge=0.1, le=4)
    initial_cycles: float = Field(0.0, ge=0, le=1e9)

    voltage_noise_v: NonNegativeFloat | None = None
    voltage_offset_v: float = 0.0
    voltage_gain_error: float = Field(0.0, gt=-1, lt=1)
    voltage_resolution_v: NonNegativeFloat | None = None
    current_noise_a: NonNegativeFloat | None = None
    current_offset_a: float = 0.0
    current_gain_error: float = Field(0.0, gt=-1, lt=1)
    current_resolution_a: NonNegativeFloat | None = None
    temperature_noise_c: NonNegativeFloat = 0.02

    slew_a_per_s: PositiveFloat | None = None
    latency_s: float = Field(0.002, ge=0, le=10)
    lead_resistance_ohm: NonNegativeFloat | None = None
    remote_sense: bool = True
    single_client: bool = False
    watchdog_s: int | None = Field(None, ge=0, le=3600)

    command_s: float = Field(0.0, ge=0, le=1)
    supply_rating_a: PositiveFloat | None = None
    load_rating_a: PositiveFloat | None = None
    setpoint_resolution_v: NonNegativeFloat = 0.0
    setpoint_resolution_a: NonNegativeFloat = 0.0
    setpoint_offset_v: float = 0.0
    setpoint_offset_a: float = 0.0
    meter_refresh_s: float = Field(0.0, ge=0, le=30)
    meter_resolution_v: NonNegativeFloat = 0.0
    meter_resolution_a: NonNegativeFloat = 0.0
    meter_offset_v: float = 0.0
    meter_offset_a: float = 0.0
    meter_gain_error: float = Field(0.0, ge=-0.1, le=0.1)
    meter_flicker_a: NonNegativeFloat = 0.0
    ovp_at_terminals: bool = False
    ovp_offset_v: float = 0.0
    diode_drop_v: NonNegativeFloat = 0.0
    supply_blind_when_off: bool = False

    ambient_temperature_c: float = Field(25.0, ge=-80, le=200)
    thermal_resistance_k_per_w: NonNegativeFloat | None = None
    thermal_time_constant_s: PositiveFloat = 600.0
    chamber_time_constant_s: PositiveFloat = 120.0
    chamber_wander_c: NonNegativeFloat = 0.0

    bms: SimulatedBmsConfig = SimulatedBmsConfig()

    @property
    def fades(self) -> bool:
        return bool(self.capacity_fade_per_cycle or self.resistance_rise_per_cycle)
