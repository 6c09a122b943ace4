"""Seeded draws of a cell, a profile, an imperfect bench and perhaps a fault."""

import math
import random
from dataclasses import dataclass, field, replace

from bench.config.benches import load_bench
from bench.config.limits import cell_limits
from estimators import Cell, preset_cell
from instruments.simulation import Fault
from instruments.simulation.faults import STRING_FAULTS
from profiles import profile_text
from profiles.presets.scaling import Scale
from tests.campaign.bms import add_bms


def _rated(name, kind, size, esr_ohm, low_v, high_v, current_a):
    key = "capacity_ah" if kind == "lithium" else "capacitance_f"
    limits = {"voltage_min_v": low_v, "voltage_max_v": high_v, "current_max_a": current_a}
    return Cell(name=name, kind=kind, esr_ohm=esr_ohm, **{key: size}, **limits)


CELLS = [
    _rated("25 F", "supercapacitor", 25, 0.025, 1.35, 2.7, 3),
    _rated("100 F", "supercapacitor", 100, 0.012, 1.0, 3.0, 10),
    *map(preset_cell, ["eaton-xlr-166f", "edlc-3000f", "hybrid-0.5f", "samsung-18650-20r"]),
    _rated("NMC 18650", "lithium", 2.5, 0.04, 3.0, 4.2, 2.5),
    _rated("LFP 18650", "lithium", 1.5, 0.04, 2.5, 3.65, 3),
    _rated("Pouch", "lithium", 0.5, 0.12, 3.0, 4.2, 1),
]
WEIGHTS = [4, 2, 2, 2, 2, 1, 2, 1, 1]  # Lithium runs last longest.
UNIT_ROLES = (None, None, "supply", "load")
NEED_A_DAQ = {f for f in Fault if "channel" in f or "daq" in f} | {Fault.OPEN_SENSE_LEAD}
NEED_A_THERMOMETER = {Fault.OVER_TEMPERATURE, Fault.DETACHED_THERMOCOUPLE}
NEED_A_CHAMBER = {Fault.CHAMBER_ALARM, Fault.CHAMBER_STUCK}
LINK_FAULTS = {Fault.LINK_DOWN, Fault.STUCK, Fault.MUTE}


@dataclass
class Scenario:
    seed: int
    cell: Cell
    steps: str
    simulation: dict
    data_sheets: bool
    """Whether the controller is told the units' tolerances, or has to assume them."""
    fault: dict = field(default_factory=dict)
    """Keywords of `SimulatedBench.inject`, but for the time."""
    fault_at: float = 0.0
    """As a share of the profile's forecast duration."""
    controller: str | None = None
    controller_cause: str = ""
    """What the run must end with, if the controller is faulty."""
    bms: dict | None = None
    bms_fault: str = ""


def draw(seed):
    """Even seeds are healthy, but for a BMS."""
    rng = random.Random(seed)
    cell = rng.choices(CELLS, WEIGHTS)[0]
    simulation = _bench(rng, cell) | {"seed": seed}
    steps = _steps(rng, cell, simulation)
    # What is assumed of a unit without a data sheet covers budget units of a few amperes.
    data_sheets = cell.voltage_max_v > 6 or not 1 <= cell.current_max_a <= 3 or rng.random() < 0.7
    data_sheets |= "ovp_offset_v" in simulation
    scenario = Scenario(seed, cell, steps, simulation, data_sheets)
    if seed % 2:
        scenario.fault, scenario.fault_at = _fault(rng, cell, simulation), rng.uniform(0.02, 0.9)
    add_bms(scenario)
    return scenario


def _between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _bench(rng, cell):
    volts, amps = cell.voltage_max_v, cell.current_max_a
    size_v, size_a = max(volts / 4.2, 1), min(max(amps / 3, 0.03), 30)
    lithium = cell.kind == "lithium"
    bench = {
        "initial_soc": rng.uniform(0.3, 0.9),
        "capacity_scale": rng.uniform(0.8, 1.1),
        "resistance_scale": rng.uniform(0.8, 2),
        "thermal_resistance_k_per_w": 0.5 / (amps * volts),
        "chamber": False,
        "daq": rng.random() < 0.75,
        "remote_sense": rng.random() < 0.5,
        "lead_resistance_ohm": rng.uniform(0.002, 0.02) * volts / amps,
    }
    if bench["daq"]:
        bench |= {
            "rate_hz": rng.choice([1, 2, 5] if lithium else [1, 2, 10, 20, 50]),
            "voltage_offset_v": rng.uniform(-0.001, 0.001) * volts,
            "voltage_noise_v": _between(rng, 2e-5, 4e-4) * volts,
            "current_offset_a": rng.uniform(-0.003, 0.003) * amps,
            "current_noise_a": _between(rng, 1e-4, 1e-3) * amps,
            "current_gain_error": rng.uniform(-0.004, 0.004),
        }
        if rng.random() < 0.1:
            bench |= {"chamber": True, "chamber_wander_c": rng.uniform(0, 0.4)}
    else:
        bench["rate_hz"] = 20 if lithium else 50
    quirks = [
        {"command_s": _between(rng, 0.02, 0.3)},
        {"latency_s": _between(rng, 0.005, 0.1)},
        {"meter_refresh_s": rng.uniform(0.2, 1.1)},
        {
            "meter_resolution_v": rng.choice([0.001, 0.01]) * size_v,
            "meter_resolution_a": 0.001 * size_a,
        },
        {"meter_offset_v": rng.uniform(-0.004, 0.004) * size_v},
        {"meter_offset_a": rng.uniform(-0.005, 0.005) * size_a},
        {"meter_gain_error": rng.uniform(-0.002, 0.002), "meter_flicker_a": 0.011 * size_a},
        {
            "setpoint_resolution_v": 0.01 * size_v,
            "setpoint_offset_v": rng.uniform(-0.02, 0.02) * size_v,
        },
        {
            "setpoint_resolution_a": 0.001 * size_a,
            "setpoint_offset_a": rng.uniform(-0.01, 0.01) * size_a,
        },
        {"supply_rating_a": amps},
    ]
    for quirk in quirks:
        bench |= quirk if rng.random() < 0.6 else {}
    rare = [
        {"ovp_offset_v": rng.uniform(-0.5, 0.5), "ovp_at_terminals": True},
        {"supply_blind_when_off": True},
        {"diode_drop_v": rng.uniform(0.3, 0.7)},
    ]
    for quirk in rare:
        bench |= quirk if rng.random() < 0.15 else {}
    if bench["daq"] and rng.random() < 0.1:
        bench["roles"] = ["bidirectional"]
        bench.pop("diode_drop_v", None)
    return bench


def _steps(rng, cell, simulation):
    limits = cell_limits(cell, load_bench({"simulation": simulation}))
    if rng.random() < 0.3:  # A user's own profile takes no account of a slow bench.
        limits = replace(limits, response_s=0.0)
    scale = Scale.of(limits)
    low_v, high_v, sweep_s = scale.low_v, scale.high_v, scale.sweep_s
    up_a, down_a = (
        rng.choice([1, rng.uniform(0.4, 1)]) * peak_a
        for peak_a in (min(scale.peak_charge_a, 2 * scale.current_a), scale.peak_discharge_a)
    )
    rest, middle_v = f"Rest for {min(sweep_s / 20, 60):.3g} s", scale.voltage_at(0.65)
    pulse_s = min(sweep_s / 30, 10)
    taper_a = max(up_a / 10, 0.02 * cell.current_max_a)
    cccv = f"Charge at {up_a:.5g} A to {high_v:g} V until {taper_a:.3g} A"
    empty = f"Discharge at {down_a:.5g} A until {low_v:g} V"
    pulses = (
        f"Repeat 3 times:\n  Discharge at {down_a:.5g} A for {pulse_s:.3g} s or until {low_v:g} V\n"
        f"  {rest}\n  Charge at {up_a:.5g} A for {pulse_s:.3g} s or until {high_v:g} V"
    )
    power_w = 0.9 * down_a * low_v
    choices = [
        *[[cccv, rest, empty, rest]] * 2,
        [f"Charge at {up_a:.5g} A until {high_v:g} V", empty],
        [pulses, rest],
        [empty, rest],
        [cccv, rest],
        [f"Discharge at {power_w:.4g} W for {sweep_s / 10:.4g} s or until {low_v:g} V", rest],
        [f"Hold at {middle_v:.4g} V for {min(sweep_s, 300):.4g} s", rest],
        [f"Discharge at {down_a:.5g} A to {middle_v:.4g} V for {min(sweep_s, 300):.4g} s", cccv],
    ]
    if not scale.lithium:
        choices.append([profile_text("multiple-step", limits, rest_s=5)])
    chamber = []
    if simulation["chamber"]:
        chamber = [f"Set chamber to {rng.choice([cell.temperature_max_c, 10, 0]):g} °C"]
    steps = rng.choice(choices)
    if scale.lithium and steps[0] in (cccv, empty):  # Spares the hours in which nothing happens.
        simulation["initial_soc"] = rng.uniform(0.7, 0.95) if steps[0] == cccv else 0.25
    return "\n".join([*chamber, *steps])


def _fault(rng, cell, simulation):
    faults = set(Fault) - STRING_FAULTS
    if not simulation["daq"]:
        faults -= NEED_A_DAQ | NEED_A_THERMOMETER
    if not simulation["chamber"]:
        faults -= NEED_A_CHAMBER
    # The faults of wiring, cells and people are the ones that a lab meets most.
    common = [Fault.OPEN_CONTACT, Fault.OPEN_POWER_LEAD, Fault.LOOSE_CONTACT, Fault.SOFT_SHORT]
    fault = rng.choice([*sorted(faults), *common, Fault.LINK_DOWN, Fault.OUTPUT_BUTTON])
    rated_ohm = cell.voltage_max_v / cell.current_max_a
    drawn = {"fault": fault, "signal": rng.choice(["voltage_v", "current_a", "temperature_c"])}
    if "roles" not in simulation:
        drawn["role"] = rng.choice(UNIT_ROLES)
    sizes = {
        Fault.LOOSE_CONTACT: _between(rng, 0.05, 1) * rated_ohm,
        Fault.SOFT_SHORT: _between(rng, 0.7, 10) * rated_ohm,
        Fault.VOLTAGE_KNOB: rng.choice([0.5, 0.9, 1.05, 1.5]),
        Fault.CURRENT_KNOB: rng.choice([0.5, 0.8, 1.2, 2]),
        Fault.AMMETER_GAIN: rng.choice([0.5, 0.85, 1.15]),
        Fault.CHANNEL_GAIN: rng.choice([0.5, 0.85, 0.95, 1.05, 1.15]),
        Fault.OVER_TEMPERATURE: _between(rng, 0.1, 25),
    }
    if fault in sizes:
        drawn["size"] = sizes[fault]
    if fault in LINK_FAULTS:
        drawn["duration_s"] = _between(rng, 1, 120)
    elif fault in common[:3] and rng.random() < 0.5:
        drawn["duration_s"] = _between(rng, 0.2, 60)
    return drawn
