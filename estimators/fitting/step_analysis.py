"""Values read straight off the steps of a trace, with no circuit fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.cell import Cell
from estimators.fitting.steps import Pulse, Step
from estimators.fitting.traces import SECONDS_PER_HOUR
from estimators.kernels.compiler import Floats

Row = dict[str, float | str]

_HPPC_SECONDS = 10.0
_HPPC_MAX_SOC = 0.03  # A pulse that moves more than this no longer belongs to one SoC.
_SELF_DISCHARGE_REST_S = 1800.0


@dataclass(frozen=True)
class Window:
    """The cell's voltage limits."""

    low_v: float
    high_v: float

    @classmethod
    def of(cls, cell: Cell) -> Self:
        return cls(cell.voltage_min_v, cell.voltage_max_v)

    @property
    def width_v(self) -> float:
        return self.high_v - self.low_v


def direction_of(current_a: float) -> str:
    return "charge" if current_a > 0 else "discharge"


def capacitance_80_40(pulses: list[Pulse], window: Window) -> Iterator[Row]:
    """C = I·Δt/ΔV from 80 to 40 % of the rated voltage, and the ESR, as in IEC 62391-1."""
    upper_v, lower_v = 0.8 * window.high_v, 0.4 * window.high_v
    for pulse in pulses:
        step = pulse.step
        if step.current_a < 0 and step.voltage_v[0] > upper_v and step.voltage_v.min() < lower_v:
            fall_s = _crossing_s(step, lower_v) - _crossing_s(step, upper_v)
            yield {
                "current_a": step.current_a,
                "capacitance_f": -step.current_a * fall_s / (upper_v - lower_v),
                "esr_ohm": _extended_drop_ohm(pulse),
            }


def capacitance_and_resistance(pulses: list[Pulse], window: Window) -> Iterator[Row]:
    """C from the slope and Rs from the jump of each long step (Nurdiansyah et al., eq. 3 and 4)."""
    for pulse in pulses:
        step = pulse.step
        slope_v_per_s = np.polyfit(step.time_s - step.began_s, step.voltage_v, 1)[0]
        if slope_v_per_s * np.sign(step.current_a) * step.duration_s > 0.4 * window.width_v:
            yield {
                "current_a": step.current_a,
                "capacitance_f": float(step.current_a / slope_v_per_s),
                "series_ohm": _extended_drop_ohm(pulse),
            }


def self_discharge(steps: list[Step], current_a: Floats, capacitance_f: float) -> Iterator[Row]:
    """Rp = -t / (C·ln(V2/V1)) of long rests, with redistribution (Nurdiansyah et al., eq. 5)."""
    for rest in steps:
        if rest.current_a or rest.duration_s < _SELF_DISCHARGE_REST_S:
            continue
        step = _open_circuit(rest, current_a[rest.rows])
        precision_v = step.noise_v / 5
        first_v, last_v = step.first_voltage_v(precision_v), step.last_voltage_v(precision_v)
        if 0 < last_v < first_v - 5 * precision_v:
            yield {
                "duration_s": step.duration_s,
                "first_v": first_v,
                "last_v": last_v,
                "parallel_ohm": float(
                    -step.duration_s / (capacitance_f * np.log(last_v / first_v))
                ),
            }


def capacity(pulses: list[Pulse], window: Window, soc: Floats) -> Iterator[Row]:
    """The charge and energy of each constant-current discharge from full to the lower limit."""
    for step in (pulse.step for pulse in pulses if pulse.step.current_a < 0):
        emptied = step.voltage_v.min() < window.low_v + 0.02 * window.width_v
        if emptied and soc[step.rows[0]] > 0.97:
            volt_seconds = step.voltage_v @ np.diff(step.time_s, prepend=step.began_s)
            yield {
                "current_a": step.current_a,
                "capacity_ah": -step.charge_c / SECONDS_PER_HOUR,
                "energy_wh": float(-step.current_a * volt_seconds / SECONDS_PER_HOUR),
            }


def hppc(pulses: list[Pulse], soc: Floats) -> Iterator[Row]:
    """The resistance at the first sample and after 10 s of each short pulse from a rest."""
    for pulse in pulses:
        rest, step = pulse.before, pulse.step
        if rest is None or rest.duration_s < 3 * step.duration_s:
            continue
        if step.duration_s < 0.9 * _HPPC_SECONDS or np.ptp(soc[step.rows]) > _HPPC_MAX_SOC:
            continue
        precision_v = 0.01 * abs(step.voltage_v[0] - rest.voltage_v[-1])
        rested_v = rest.last_voltage_v(precision_v)
        later_v = np.interp(step.began_s + _HPPC_SECONDS, step.time_s, step.voltage_v)
        yield {
            "soc": float(soc[rest.rows[-1]]),
            "current_a": step.current_a,
            "ocv_v": rested_v,
            "first_ohm": (step.first_voltage_v(precision_v) - rested_v) / step.current_a,
            "ten_second_ohm": float(later_v - rested_v) / step.current_a,
        }


def ppc(pulses: list[Pulse], soc: Floats) -> Iterator[Row]:
    """Fusco's pulse test: R0 from the jump when a pulse stops, OCV, R1 and C1 from the rest."""
    for pulse in rungs(pulses, soc):
        step, rest = pulse.step, pulse.after
        assert rest is not None
        precision_v = 0.01 * abs(step.voltage_v[-1] - rest.voltage_v[0])
        jump_v = step.last_voltage_v(precision_v) - rest.first_voltage_v(precision_v)
        settled_v, height_v, tau_s = _relaxation(rest)
        # A short pulse leaves the RC pair only partly charged.
        r1_ohm = height_v / (step.current_a * -np.expm1(-step.duration_s / tau_s))
        visible = r1_ohm > 0 and abs(height_v) > 10 * rest.noise_v / np.sqrt(len(rest.rows))
        yield {
            "direction": direction_of(step.current_a),
            "soc": float(soc[rest.rows[-1]]),
            "ocv_v": settled_v if visible else rest.last_voltage_v(precision_v),
            "r0_ohm": jump_v / step.current_a,
            "r1_ohm": float(r1_ohm) if visible else np.nan,
            "c1_f": float(tau_s / r1_ohm) if visible else np.nan,
        }


def rungs(pulses: list[Pulse], soc: Floats) -> list[Pulse]:
    """The pulses of a ladder: each moves a small part of the charge and ends in a rest."""
    found = [
        pulse
        for pulse in pulses
        if pulse.after is not None
        and len(pulse.after.rows) >= 10
        and pulse.after.duration_s >= 10
        and _HPPC_MAX_SOC < np.ptp(soc[pulse.step.rows]) < 0.13
    ]
    return found if len(found) >= 3 else []


def _open_circuit(rest: Step, current_a: Floats) -> Step:
    """Without the end of a voltage hold, whose current is too small to tell from a rest's."""
    trickle = np.cumsum(current_a != 0)
    if not 0.01 < trickle[-1] / len(trickle) < 0.5:
        return rest
    first = int(np.searchsorted(trickle, 0.99 * trickle[-1]))
    time_s, voltage_v = rest.time_s[first:], rest.voltage_v[first:]
    return Step(rest.rows[first:], time_s, voltage_v, 0.0, float(time_s[0]), rest.noise_v)


def _crossing_s(step: Step, level_v: float) -> float:
    """When a falling voltage passes a level, from a line through the samples near it."""
    at = int(np.argmax(step.voltage_v < level_v))
    reach = max(len(step.rows) // 100, 2)
    near = slice(max(at - reach, 0), at + reach)
    slope, middle_v = np.polyfit(step.time_s[near] - step.time_s[at], step.voltage_v[near], 1)
    return float(step.time_s[at] + (level_v - middle_v) / slope)


def _extended_drop_ohm(pulse: Pulse) -> float:
    """The jump at the start, with the step's first straight part extended back to it."""
    step = pulse.step
    since_s = step.time_s - step.began_s
    straight = (since_s > 0.02 * step.duration_s) & (since_s < 0.2 * step.duration_s)
    if pulse.before is None or straight.sum() < 3:
        return np.nan
    start_v = np.polyfit(since_s[straight], step.voltage_v[straight], 1)[-1]
    return float(start_v - pulse.before.last_voltage_v(step.noise_v / 3)) / step.current_a


def _relaxation(rest: Step) -> tuple[float, float, float]:
    """The final voltage, height and time constant of the exponential that fits a rest best."""
    stride = 1 + len(rest.rows) // 2000
    since_s, voltage_v = rest.time_s[::stride] - rest.began_s, rest.voltage_v[::stride]
    taus_s = np.geomspace(rest.duration_s / 100, rest.duration_s, 200)
    decays = np.exp(-since_s / taus_s[:, None])
    centred = decays - decays.mean(axis=1, keepdims=True)
    overlap, size = centred @ voltage_v, np.sum(centred**2, axis=1) + 1e-300
    best = int(np.argmax(overlap**2 / size))
    height_v = float(overlap[best] / size[best])
    return float(voltage_v.mean() - height_v * decays[best].mean()), height_v, float(taus_s[best])
