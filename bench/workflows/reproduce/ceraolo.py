"""Ceraolo, Lutzemberger and Poli: a Luenberger observer on a 3000 F cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.workflows.reproduce.experiment import Experiment
from bench.workflows.reproduce.findings import Finding, Paper, percent
from bench.workflows.result import Result
from estimators import Cell, preset_cell

_OBSERVER = "luenberger:gain_a_per_v=10"
_START_SOC = 0.8
_SIMULATION = {
    "initial_soc": _START_SOC,
    "rate_hz": 5,
    "voltage_noise_v": 0.001,
    "current_noise_a": 0.05,
    "current_offset_a": 0.02,
    "current_gain_error": 0.005,
}
_TEST_1_S = 48 * 60.0
_FIVE_CYCLES_S = 300.0
_NO_DRIFT = 0.001
_RECOVERED = 0.2
_WRONG_MODELS = {"high": (1.1, 1.2), "low": (0.9, 0.8)}


def reproduce(lab: Experiment) -> Paper:
    cell = preset_cell("edlc-3000f")
    wrong = {name: _scaled(cell, *factors) for name, factors in _WRONG_MODELS.items()}
    changes = {"models": cell.models | wrong, "soc_definition": "charge-absolute"}
    cell = Cell.model_validate(cell.model_dump() | changes)
    estimators = ["open-loop", _OBSERVER, *(f"{name}={_OBSERVER}:model={name}" for name in wrong)]
    whole = lab.run(
        "ceraolo-cycles-rest",
        "ceraolo-cycles-rest",
        cell,
        simulation=_SIMULATION,
        simulated_model="linear",
        estimators=estimators,
        initial_soc=_START_SOC,
    )
    off = lab.replay("ceraolo-wrong-start", whole, to_s=_TEST_1_S, initial_soc=_START_SOC - 0.01)
    sensor = {"estimators": "coulomb", "current_offset_a": 0.01 * 2000, "to_s": 60}
    counted = lab.replay("ceraolo-counting", whole, **sensor)
    findings = [*_drift(whole), *_recovery(whole, off), *_rest(whole), _counting(counted)]
    return Paper(
        "Ceraolo: Luenberger observer on a 3000 F cell", _ASSUMPTIONS, findings, _DISCUSSION
    )


def _scaled(cell: Cell, resistance: float, capacitance: float) -> dict[str, Any]:
    model = cell.model_named().model_dump()
    model["r0_ohm"] *= resistance
    model["capacitance_f"] = [capacitance * value for value in model["capacitance_f"]]
    model["blocks"] = [block | {"r_ohm": resistance * block["r_ohm"]} for block in model["blocks"]]
    return model


def _errors(result: Result, label: str) -> Any:
    estimates = result.estimates.set_index("time_s")
    return estimates[f"soc:{label}"] - estimates["soc:reference"]


def _drift(whole: Result) -> Iterator[Finding]:
    def drift(label: str) -> float:
        errors = _errors(whole, label)
        ends_s = (_TEST_1_S / 2, _TEST_1_S)
        middle, last = (errors.loc[end_s - _FIVE_CYCLES_S : end_s].mean() for end_s in ends_s)
        return abs(float(last - middle))

    observer, model = drift("luenberger"), drift("open-loop")
    quantity = "Drift from cycle 24 to 48"
    yield Finding(f"{quantity}: observer", "none", percent(observer, 3), observer < _NO_DRIFT)
    yield Finding(f"{quantity}: model alone", "some", percent(model, 3), model > _NO_DRIFT)


def _recovery(whole: Result, off: Result) -> Iterator[Finding]:
    names = {"luenberger": "right model", "high": "R +10 %, C +20 %", "low": "R -10 %, C -20 %"}
    for label, name in names.items():
        left = (_errors(off, label) - _errors(whole, label)).dropna().abs() / 0.01
        recovered_s = float(left.index[np.flatnonzero(left > _RECOVERED)[-1]])
        obtained = f"{recovered_s:.0f} s ({100 * left.loc[:600].iloc[-1]:.0f} % left at 600 s)"
        yield Finding(f"A 1 % error recovered: {name}", "about 600 s", obtained, recovered_s <= 600)
    for label, name in names.items():
        yield Finding(f"Largest error: {name}", "", percent(whole.scores["max_error"][label]))


def _rest(whole: Result) -> Iterator[Finding]:
    samples = whole.samples.set_index("time_s")
    driven_s = samples.index[samples["commanded_current_a"] != 0].to_numpy()
    longest = int(np.diff(driven_s).argmax())
    rest = samples["voltage_v"].loc[driven_s[longest] + 60 : driven_s[longest + 1] - 1]
    lost_mv = 1000 * (rest.iloc[:300].mean() - rest.iloc[-300:].mean())
    yield Finding("Voltage lost in the 10 h rest", "27 mV", f"{lost_mv:.0f} mV")
    error = abs(float(_errors(whole, "luenberger").loc[rest.index[-1]]))
    yield Finding(
        "Observer's error after that rest", "stays aligned", percent(error), error < _NO_DRIFT
    )


def _counting(counted: Result) -> Finding:
    errors = _errors(counted, "coulomb").abs()
    lost_s = float(errors.index[np.argmax(errors >= 0.1)])
    quantity = "Counting with a 20 A error is 10 % off after"
    return Finding(quantity, "43 s", f"{lost_s:.1f} s", round(lost_s) == 43)


_ASSUMPTIONS = (
    "SoC is charge-absolute (eq. 2b), and the gain is the paper's 10 A/V.",
    "The simulated cell follows Table 2 over SoC; the observer has its constant values.",
    "The paper shows its vehicle cycle only as a figure. Ours is a synthetic, charge-balanced "
    "minute that starts at 80 % SoC.",
    "Sensors, assumed: 5 S/s, 1 mV and 0.05 A of noise, 0.02 A of offset, and the 0.5 % gain error "
    "of the paper's shunt class.",
    "The paper judges by eye. Here no drift and aligned mean under 0.1 points, and recovered means "
    "that under a fifth of the starting error is left, against a run that started right.",
)
_DISCUSSION = (
    "The starting error decays with the time constant C/k = 300 s, so it is never wholly gone; "
    "by 600 s most of it is, as the paper reports. A wrong capacitance changes that time in "
    "proportion. It also adds an error within each cycle, which the paper does not report.",
    "The loss in the rest is no check: the preset's leak was chosen to lose 27 mV from 2.7 V, and "
    "this rest starts lower.",
)
