"""Fusco et al.: the ASR-UKF on the Eaton module, with mixed SoC definitions and with one."""

from collections.abc import Iterator

from bench.workflows.reproduce.experiment import Experiment
from bench.workflows.reproduce.findings import Finding, Paper, at_most, percent
from bench.workflows.result import Result
from estimators import preset_cell

_ESTIMATORS = ("asr-ukf", "voltage:model=ideal", "coulomb", "first-order=asr-ukf:model=first-order")
_NOISE = {"rate_hz": 20, "voltage_noise_v": 0.02, "current_noise_a": 0.1}
_LABORATORY = _NOISE | {
    "current_offset_a": 0.05,
    "current_gain_error": 0.005,
    "voltage_gain_error": 0.001,
}
_NAMES = {"coulomb": "Coulomb counting", "first-order": "first-order ASR-UKF"}

Range = tuple[float, float]


def reproduce(lab: Experiment) -> Paper:
    cell = preset_cell("eaton-xlr-166f")
    ideal = cell.model_copy(update={"model": None}).model_named()
    cell = cell.model_copy(update={"models": cell.models | {"ideal": ideal}})

    def run(name: str, profile: str, simulation: dict[str, float], reference: str) -> Result:
        return lab.run(
            name, profile, cell, simulation=simulation, estimators=_ESTIMATORS, reference=reference
        )

    simulated = run("fusco-simulation", "fusco-pulses", _NOISE, "truth")
    pulses = run("fusco-pulses", "cc-cycles", _LABORATORY, "model")
    hour = run("fusco-grid-hour", "hybrid-storage", _LABORATORY, "model")
    findings = [
        *_findings(lab, simulated, "Simulation", 1, (8, 100), (8, 100), (8, 100)),
        *_findings(lab, pulses, "Pulses", 2, (6, 8), (6, 100), (6, 8)),
        *_findings(lab, hour, "Grid hour", 1.5, (6, 8), (2, 4), None),
    ]
    return Paper("Fusco: ASR-UKF on the Eaton 166 F module", _ASSUMPTIONS, findings, _DISCUSSION)


def _findings(
    lab: Experiment,
    single: Result,
    test: str,
    bound_percent: float,
    coulomb: Range,
    first_order: Range,
    voltage: Range | None,
) -> Iterator[Finding]:
    worst = single.scores["max_error"]
    yield at_most(f"{test}: three-branch ASR-UKF", bound_percent, worst["asr-ukf"], "under")
    in_charge = lab.replay(f"{single.folder.name}-charge", single, soc_definition="charge-relative")
    for label, published in (("coulomb", coulomb), ("first-order", first_order)):
        mixed = (
            (in_charge.estimates[f"soc:{label}"] - single.estimates["soc:reference"]).abs().max()
        )
        yield _about(f"{test}: {_NAMES[label]}, mixed definitions", published, mixed)
        yield _about(f"{test}: {_NAMES[label]}, one definition", None, worst[label])
    yield _about(f"{test}: terminal voltage (eq. 1)", voltage, worst["voltage"])


def _about(quantity: str, published: Range | None, fraction: float) -> Finding:
    """The paper's ranges are read off figures, so they are held to the nearest whole point."""
    if published is None:
        return Finding(quantity, "", percent(fraction))
    low, high = published
    words = f"above {low} %" if high == 100 else f"{low} to {high} %"
    return Finding(quantity, words, percent(fraction), low <= round(100 * fraction) <= high)


_ASSUMPTIONS = (
    "All figures are the largest absolute error in energy-relative SoC.",
    "The simulated module is the three-branch model of Table III. The filters step every 0.5 s "
    "with default settings, where the paper tunes them by least squares.",
    "The paper shows its pulses and its substation hour only as figures. The profiles are "
    "synthetic: fusco-pulses, cc-cycles and hybrid-storage.",
    "Sensors, assumed: 20 S/s with 20 mV and 0.1 A of noise. For the two laboratory tests also "
    "0.05 A of offset, and gain errors of 0.5 % in current and 0.1 % in voltage.",
    "The simulation is scored against the truth, and the laboratory tests against the model driven "
    "by the commanded current, as in the paper.",
    "Equation 1 takes the module as an ideal capacitor. Coulomb counting is given the model's true "
    "capacity.",
    "With mixed definitions, Coulomb counting and the first-order filter report relative charge "
    "(eq. 3 and 10) and are scored against relative energy (eq. 8). Ranges that the paper gives in "
    "words are compared to the nearest whole point.",
)
_DISCUSSION = (
    "The three-branch filter meets all three bounds. It has an easier task than on the real "
    "module, because the simulated one obeys the same three-branch equations.",
    "The other methods' errors of about 8 % are mostly a matter of definition. On this module, "
    "relative charge and relative energy differ by up to 8.26 points with perfect sensors. In "
    "one definition, Coulomb counting is left with its sensor's drift, and the first-order "
    "filter with the gap between Tables III and IV.",
    "Coulomb counting differs in the laboratory tests because the assumed sensor errors add to "
    "those 8.26 points, most of all over the hour. The paper does not give its own.",
    "The first-order filter's 2 to 4 % in the grid hour cannot come from mixed definitions near "
    "half charge, where our hour runs. The paper's hour may have run nearer to full, where the "
    "definitions meet; its text does not say.",
    "The terminal voltage does better here than in the paper. Its error is the drop across R0 "
    "and the lag of the slow branches, which depend on the pulses, plus noise, which the paper "
    "blames and does not quantify.",
)
