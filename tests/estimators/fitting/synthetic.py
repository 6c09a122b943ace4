"""Recordings of known cells, made with a stiff solver or closed forms and not by the product."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from estimators import Cell

LITHIUM = Cell(
    name="Lithium",
    kind="lithium",
    capacity_ah=2.0,
    voltage_min_v=3.0,
    voltage_max_v=4.2,
    current_max_a=6.0,
)


def supercapacitor(capacitance_f, low_v, high_v, current_a):
    limits = {"voltage_min_v": low_v, "voltage_max_v": high_v, "current_max_a": current_a}
    return Cell(name="Module", kind="supercapacitor", capacitance_f=capacitance_f, **limits)


def sampled(steps, step_s):
    """Times and currents of (current, duration) steps, after one sample at rest."""
    current_a = np.concatenate([[0.0], *(np.full(round(s / step_s), float(a)) for a, s in steps)])
    return step_s * np.arange(len(current_a)), current_a


def columns(time_s, current_a, voltage_v, noise_v, seed=0):
    noise = np.random.default_rng(seed).normal(0, noise_v, len(time_s))
    return {"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v + noise}


def lagged(target, step_s, tau_s):
    decay = np.exp(-step_s / tau_s)
    return lfilter([1 - decay], [1, -decay], target)


def ideal_capacitor(steps, step_s, *, farads, r0_ohm, start_v, blocks=(), noise_v=0.0, seed=0):
    time_s, current_a = sampled(steps, step_s)
    voltage_v = start_v + np.cumsum(current_a) * step_s / farads + r0_ohm * current_a
    voltage_v += sum(lagged(ohms * current_a, step_s, tau_s) for ohms, tau_s in blocks)
    return columns(time_s, current_a, voltage_v, noise_v, seed)


def three_branch(steps, step_s, *, start_v, noise_v):
    """Fusco's Eaton module, from Kirchhoff's laws."""
    ohms, leak_ohm = np.array([0.0052, 11.01, 159.96]), 9500.0

    def terminal_v(volts, amperes):
        return (volts.T @ (1 / ohms) + amperes) / (np.sum(1 / ohms) + 1 / leak_ohm)

    def rates(_, volts, amperes):
        farads = np.array([132.78 + 1.08 * volts[0], 6.61, 2.38])
        return (terminal_v(volts, amperes) - volts) / ohms / farads

    volts, voltage_v = np.full(3, start_v), [[start_v]]
    for amperes, duration_s in steps:
        times_s = step_s * np.arange(1, round(duration_s / step_s) + 1)
        path = solve_ivp(
            rates, (0, times_s[-1]), volts, "LSODA", times_s, args=(amperes,), rtol=1e-9, atol=1e-9
        ).y
        volts = path[:, -1]
        voltage_v.append(terminal_v(path, amperes))
    return columns(*sampled(steps, step_s), np.concatenate(voltage_v), noise_v)


def lithium_ocv_v(soc):
    """From 3.0 V at empty to 4.2 V at full, with a knee."""
    return 3.45 + 0.45 * soc + 0.3 * soc**3 - 0.45 * np.exp(-25 * soc)


def lithium(
    steps,
    step_s,
    *,
    start_soc=1.0,
    capacity_ah=2.2,
    r0_ohm=lambda soc: 0.03,
    blocks=((0.015, 8.0), (0.02, 120.0)),
    hysteresis_v=0.0,
    temperature_c=None,
    noise_v=2e-4,
    seed=0,
):
    """The resistances are those at 25 °C, and follow Arrhenius' law with 4500 K."""
    time_s, current_a = sampled(steps, step_s)
    moved = current_a * step_s / (3600 * capacity_ah)
    soc = start_soc + np.cumsum(moved)
    kelvin = 273.15 + (25.0 if temperature_c is None else temperature_c)
    scaled_a = current_a * np.exp(4500 * (1 / kelvin - 1 / 298.15))
    voltage_v = lithium_ocv_v(soc) + r0_ohm(soc) * scaled_a
    voltage_v += sum(lagged(ohms * scaled_a, step_s, tau_s) for ohms, tau_s in blocks)
    if hysteresis_v:
        level, levels = 1.0, []
        for each in moved.tolist():
            level = min(max(level + 40 * each, -1), 1)
            levels.append(level)
        voltage_v += np.interp(soc, [0, 0.1, 0.9, 1], [0, 1, 1, 0]) * hysteresis_v * levels
    recording = columns(time_s, current_a, voltage_v, noise_v, seed)
    if temperature_c is not None:
        recording["temperature_c"] = np.full(len(time_s), temperature_c)
    return recording


# Each removes 792 C, a tenth of 2.2 Ah.
PULSE_SET = [(-4.4, 10), (0, 40), (4.4, 10), (0, 40), (-2.2, 360), (0, 600)]
PULSED_DISCHARGE = [(0, 10), *[(-2.2, 360), (0, 600)], *PULSE_SET * 9]
