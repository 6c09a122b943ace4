"""Cells and a profile for the model exports' tests."""

from functools import cache
from typing import NamedTuple

import numpy as np

import bench
from estimators import Cell, Circuit, preset_cell, preset_names
from estimators.export.description import Subject
from tests.benchmarks.fitting_real import measured, supercapacitor_ratings

PRESETS = [(name, model) for name in preset_names() for model in (None, *preset_cell(name).models)]

UNKIND_TEXT = (
    'Größe "5" Ω */ <a b="&"> ]]> {x} $y ; \'\'\' """ =1+1\n.end\r\n.control\n#error\x00\x1b'
    "\u2028raise SystemExit ??/ \\\\"
)


def subject_of(cell, model=None):
    cell = preset_cell(cell) if isinstance(cell, str) else cell
    return Subject(Circuit.from_cell(cell, model), model)


def with_unkind_text(cell):
    """The text is tried at every place in a line, since comments are wrapped."""
    note = " ".join(f"{'x' * pad} {UNKIND_TEXT}" for pad in range(0, 96, 3))
    model = cell.model.model_copy(update={"note": note})
    return cell.model_copy(update={"name": UNKIND_TEXT, "model": model})


def save(export, folder):
    for name, content in export.files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@cache
def measured_cell(trial, name):
    """`lg` has hysteresis, saturation, diffusion and rows by temperature; `maxwell` a branch."""
    if name == "lg":
        return trial.fitted("lg", (25, 0, -20))
    paths = [measured(trial.folders["data"], "supercap-iec62391", t, name) for t in ("_A3", "_A4")]
    return bench.fit(paths, cell=supercapacitor_ratings("Maxwell")).cell


def random_cell(seed, *, parallel=True):
    """Any member of the circuit family. Without `parallel` it has no branch and no leak."""
    random = np.random.default_rng(seed)
    lithium = seed % 2 == 0

    def maybe(**keys):
        return keys if random.random() < 0.6 else {}

    def parameter(size):
        if random.random() < 0.2:
            return size
        soc = np.cumsum(random.uniform(0.05, 0.3, random.integers(2, 6))).tolist()
        rows = (size * random.uniform(0.5, 1.5, (4, len(soc)))).tolist()
        columns = maybe(charge=rows[0], discharge=rows[1]) or {"values": rows[0]}
        return {
            "soc": soc,
            **columns,
            **maybe(temperature_c=[-10.0, 40.0], by_temperature=rows[2:]),
        }

    if lithium:
        amps, ohms, swing_s = 6.0, 0.015, 1800.0
        ratings = {
            "kind": "lithium",
            "capacity_ah": 3.0,
            "voltage_min_v": 2.5,
            "voltage_max_v": 4.2,
        }
        rises = np.cumsum(random.uniform(0.1, 1, 12))
        volts = (3.0 + 1.2 * rises / rises[-1]).tolist()
        model = {"ocv_v": {"soc": np.linspace(0, 1, 12).tolist(), "values": volts}}
    else:
        farads = 10 ** random.uniform(0, 3.7)
        amps, ohms, swing_s = farads / 20, 1 / farads, 50.0
        ratings = {"kind": "supercapacitor", "capacitance_f": farads}
        ratings |= {"voltage_min_v": 0.5, "voltage_max_v": 2.7}
        model = {"capacitance_f": [0.8 * farads, random.uniform(0, 0.15) * farads]}
    model["r0_ohm"] = parameter(ohms)
    model["blocks"] = [
        {"r_ohm": parameter(ohms / 2), "tau_s": parameter(swing_s * 10 ** random.uniform(-2.5, 0))}
        | maybe(saturation_a=amps * random.uniform(0.2, 2))
        | maybe(activation_k=random.uniform(0, 4000))
        for _ in range(random.integers(0, 5))
    ]
    model |= maybe(activation_k=random.uniform(-500, 4000))
    model |= maybe(hysteresis={"voltage_v": parameter(0.02), "rate": random.uniform(10, 150)})
    model |= maybe(diffusion={"lead_s": swing_s / 30, "tau_s": swing_s / 20})
    if parallel:
        branch = {"r_ohm": 100 * ohms, "capacitance_f": swing_s / (1000 * ohms)}
        model |= maybe(branches=[branch, branch | {"r_ohm": 2000 * ohms}])
        model |= maybe(leak_ohm=300 / amps)
    return Cell(name=f"Random {seed}", current_max_a=amps, model=model, **ratings)


class Drive(NamedTuple):
    """Steps of constant current, and our circuit's voltage at `checked_s`, within the steps."""

    start_soc: float
    ends_s: np.ndarray
    steps_a: np.ndarray
    checked_s: np.ndarray
    expected_v: np.ndarray
    time_s: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray


def drive(circuit, celsius, hysteresis=0.0, samples=4000):
    """From 95 % of the window to about 10 %, with rests and charge pulses."""
    cell, lowest = circuit.cell, circuit.lowest_fraction
    amps = min(cell.current_max_a, 2 * (cell.capacity_ah or np.inf))
    steps_a = amps * np.array([0, -1, 0, -0.3, 0.5, 0, -1, -0.7, 0.2, -1, -0.1, -1, 0, 0.5, 0])
    step_s = float(f"{0.85 / 4.4 * (1 - lowest) * circuit.store.full_charge_c / amps:.2g}")
    time_s = np.arange(len(steps_a) * samples + 1) * step_s / samples
    current_a = np.append(0, np.repeat(steps_a, samples))
    start_soc = lowest + 0.95 * (1 - lowest)
    start = circuit.settled(start_soc, hysteresis)
    voltage_v = circuit.simulate(time_s, current_a, celsius, start).voltage_v
    checked = slice(samples // 40, None, samples // 20)
    ends_s = time_s[samples::samples]
    return Drive(
        start_soc,
        ends_s,
        steps_a,
        time_s[checked],
        voltage_v[checked],
        time_s,
        current_a,
        voltage_v,
    )
