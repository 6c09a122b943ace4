"""What must be true before any output goes on."""

import asyncio
import math
from dataclasses import replace

import numpy as np

from bench.errors import InputError, SafetyError
from bench.live.checks.limits import LimitCheck
from bench.live.checks.sensors import SensorCheck
from bench.live.envelope import Envelope
from bench.live.hardware import Hardware
from bench.live.readings import Baseline
from instruments import Block, PowerUnit, Protection

_LOOK_S = (0.5, 5.0)
_LOOK_SAMPLES = 20
_VIRTUAL_LOOK_SAMPLES = 200
_OFFSET = 4  # times the current tolerance: more than that is a current, not an offset
_NOISE_SIGMAS = 6


async def look(hardware: Hardware) -> Baseline:
    """Sample the resting cell."""
    daq = hardware.daq
    if hardware.virtual:
        duration_s = _VIRTUAL_LOOK_SAMPLES / daq.rate_hz
    else:
        await daq.read(0.0)  # These may be from before the outputs were off.
        duration_s = min(max(_LOOK_SAMPLES / daq.rate_hz, _LOOK_S[0]), _LOOK_S[1])
    block = await daq.read(duration_s)
    return Baseline.of(Block(*(np.asarray(signal) for signal in block[:4])))


async def check_cell(hardware: Hardware, envelope: Envelope, baseline: Baseline) -> list[str]:
    """Refuse a cell that is reversed, out of its limits or badly wired. Returns caveats."""
    _check_ranges(hardware, envelope)
    try:
        SensorCheck(envelope, baseline, hardware.daq.ranges).check(baseline.reading)
        LimitCheck(envelope).check(baseline.reading, None)
        _check_no_current(envelope, baseline)
        of_meters = await _check_voltmeters_agree(hardware, envelope, baseline)
    except SafetyError as error:
        raise SafetyError(f"Nothing was switched on. {error}") from error
    return [*of_meters, *_caveats(envelope, baseline)]


async def protect(hardware: Hardware, envelope: Envelope) -> list[str]:
    """Set the units' own protections. Returns what they cannot protect against."""
    units = hardware.units.values()
    gaps = await asyncio.gather(*(unit.prepare(_levels(unit, envelope)) for unit in units))
    caveats = [gap for of_unit in gaps for gap in of_unit]
    if hardware.truth is None and envelope.control.lead_resistance_ohm is None:
        caveats += [
            f"Without remote sense, the {unit.role}'s own cut-off may stop a run before the cell "
            f"is empty. Give remote_sense = true in [{unit.role}], or lead_resistance_ohm in "
            "[control]."
            for unit in filter(_sees_the_leads_drop, units)
        ]
    return caveats


def _sees_the_leads_drop(unit: PowerUnit) -> bool:
    has_cut_off = "under_voltage" in unit.dialect.for_role(unit.role).protections
    return has_cut_off and unit.role != "supply" and not unit.config.remote_sense


def _levels(unit: PowerUnit, envelope: Envelope) -> Protection:
    trips, lead_ohm = envelope.trips, envelope.control.lead_resistance_ohm
    if not (lead_ohm and _sees_the_leads_drop(unit)):
        return trips
    drop_v = lead_ohm * envelope.limits.discharge_current_max_a
    return replace(trips, voltage_min_v=trips.voltage_min_v - drop_v)


def _check_ranges(hardware: Hardware, envelope: Envelope) -> None:
    trips = envelope.trips
    needed = {
        "voltage_v": (0.0, trips.voltage_max_v),
        "current_a": (-trips.discharge_current_max_a, trips.charge_current_max_a),
    }
    for signal, (lowest, highest) in needed.items():
        low, high = hardware.daq.ranges.get(signal, (-math.inf, math.inf))
        if lowest < low or highest >= high:
            name, _, unit = signal.partition("_")
            raise InputError(
                f"The DAQ's {name} channel reads from {low:.4g} to {high:.4g} {unit.upper()}, but "
                f"must see {lowest:.4g} to {highest:.4g} {unit.upper()} to notice a fault.\n"
                f"Widen its range in [daq.{name}], or lower {name}_max_{unit} in [limits]."
            )


def _check_no_current(envelope: Envelope, baseline: Baseline) -> None:
    noise_a = _NOISE_SIGMAS * baseline.current_noise_a / math.sqrt(baseline.reading.samples)
    if abs(baseline.current_offset_a) > _OFFSET * envelope.current_tolerance_a + noise_a:
        raise SafetyError(
            f"The current reads {baseline.current_offset_a:.3g} A with every output off.\n"
            "Remove what else is wired to the cell, or zero the current sensor. If the sensor "
            "can do no better, raise current_tolerance_a in [control]."
        )


async def _check_voltmeters_agree(
    hardware: Hardware, envelope: Envelope, baseline: Baseline
) -> list[str]:
    caveats = []
    for unit in hardware.units.values():
        own_v, _ = await unit.measure()
        seen = baseline.reading.voltage_v  # All of it, since the cell may be relaxing or leaking.
        apart_v = max(own_v - seen.high, seen.low - own_v)
        if math.isnan(own_v):
            caveats.append(
                f"The {unit.role} cannot measure while off, so its wiring was not checked."
            )
        elif apart_v > envelope.agreement_v:
            raise SafetyError(
                f"{unit.name} measures {own_v:.4g} V, but the bench samples "
                f"{baseline.voltage_v:.4g} V.\nLook for an open sense lead, an open power lead or "
                "swapped leads, and check the scaling in [daq]."
            )
        elif unit.role != "load" and apart_v > envelope.voltage_margin_v / 2:
            caveats.append(
                f"The {unit.role} measures {own_v:.4g} V and the bench {baseline.voltage_v:.4g} V, "
                "so a charge to the limit may trip or never arrive. Calibrate one of them."
            )
    return caveats


def _caveats(envelope: Envelope, baseline: Baseline) -> list[str]:
    caveats = []
    if not envelope.limits.has_temperature:
        caveats.append("No temperature is measured, so nothing stops an overheating cell.")
    noisy = {
        "voltage_margin_v": (baseline.voltage_noise_v, envelope.voltage_margin_v / 2),
        "current_margin_a": (baseline.current_noise_a, envelope.current_margin_a),
    }
    caveats += [
        f"Noise of {noise:.2g} may trip a run at a limit. Reduce it, or raise {key} in [control]."
        for key, (noise, margin) in noisy.items()
        if _NOISE_SIGMAS * noise > margin
    ]
    return caveats
