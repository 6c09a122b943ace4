"""Wang et al.: online identification on a hybrid supercapacitor and a lithium cell."""

from collections.abc import Iterator

from bench.workflows.reproduce.experiment import Experiment
from bench.workflows.reproduce.findings import Finding, Paper, at_most, within
from bench.workflows.result import Result
from estimators import preset_cell
from profiles import parse_profile

# Table 3: the label, our estimator, the range of the error and its RMSE, in percent.
_LITHIUM = (
    ("SOCL1", "rls-ukf:order=1", (-4.41, 1.91), 1.75),
    ("SOCL2", "rls-ukf:order=2", (-1.16, 0.85), 0.67),
    ("SOCL3", "rls-ukf:order=3", (-0.61, 0.90), 0.30),
    ("SOCK1", "kf-ukf:order=1", (-1.04, 2.08), 1.13),
    ("SOCK2", "kf-ukf:order=2", (-0.60, 0), 0.34),
    ("SOCK3", "kf-ukf:order=3", (-0.40, 0.31), 0.18),
)
# Table 4: the integral of the absolute error, whose unit is not printed, and seconds in MATLAB.
_ERROR_INTEGRAL = (171.76, 66.99, 36.98, 97.93, 39.85, 17.22)
_TIME_S = (5.49, 10.46, 17.12, 8.71, 15.32, 29.18)
_SAME_WITHIN = 1.5
_CAPACITOR_PROFILE = """
Repeat 5 times:
    Discharge at 0.1 A until 0.92 V
    Rest for 2 s
    Charge at 0.1 A until 1.5 V
    Rest for 2 s
"""
_LITHIUM_PROFILE = """
Repeat 36 times:
    Discharge at 1 C for 40 s
    Rest for 30 s
    Discharge at 2 C for 15 s
    Discharge at 0.5 C for 50 s
    Charge at 0.5 C for 10 s
    Rest for 55 s
"""
_CAPACITOR_BENCH = {
    "initial_soc": 0.99,
    "rate_hz": 100,
    "voltage_noise_v": 5e-4,
    "current_noise_a": 1e-4,
}
_LITHIUM_BENCH = {
    "initial_soc": 0.995,
    "rate_hz": 5,
    "voltage_noise_v": 0.001,
    "current_noise_a": 0.005,
    "current_offset_a": 0.002,
}


def reproduce(lab: Experiment) -> Paper:
    capacitor = lab.run(
        "wang-supercapacitor",
        parse_profile(_CAPACITOR_PROFILE, name="wang-supercapacitor"),
        preset_cell("hybrid-0.5f"),
        simulation=_CAPACITOR_BENCH,
        estimators=["rls-kf", "literal=rls-kf:rest_s=0"],
    )
    lithium = lab.run(
        "wang-lithium",
        parse_profile(_LITHIUM_PROFILE, name="wang-lithium"),
        preset_cell("samsung-18650-20r"),
        simulation=_LITHIUM_BENCH,
        simulated_model="3rc",
        estimators=[f"{label}={spec}:initial_sigma=0.02" for label, spec, _, _ in _LITHIUM],
        initial_soc=0.995,
    )
    findings = [
        *_findings(capacitor, "rls-kf", "Supercapacitor, rls-kf", (-0.94, 0.34), 0.44),
        *_findings(capacitor, "literal", "Supercapacitor, OCV as Uf + Ud", (-0.94, 0.34), 0.44),
    ]
    for label, spec, span, rmse in _LITHIUM:
        findings += _findings(lithium, label, f"Lithium, {label} ({spec})", span, rmse)
    findings += _table_4(lithium)
    return Paper("Wang: online identification", _ASSUMPTIONS, findings, _DISCUSSION)


def _findings(
    result: Result, label: str, name: str, span: tuple[float, float], rmse_percent: float
) -> Iterator[Finding]:
    score = result.summary["estimators"][label]
    yield within(f"{name}: range", span, score["error_min"], score["error_max"])
    yield at_most(f"{name}: RMSE", rmse_percent, score["rmse"])


def _table_4(result: Result) -> Iterator[Finding]:
    """As ratios to SOCL1, since neither the test's length nor the computer is the paper's."""
    labels, scores = [row[0] for row in _LITHIUM], result.summary["estimators"]
    first = scores[labels[0]]
    for label, integral, time_s in list(zip(labels, _ERROR_INTEGRAL, _TIME_S, strict=True))[1:]:
        published, ours = integral / _ERROR_INTEGRAL[0], scores[label]["iae_s"] / first["iae_s"]
        met = bool(1 / _SAME_WITHIN <= ours / published <= _SAME_WITHIN)
        name = f"Table 4, {label} over {labels[0]}"
        yield Finding(f"{name}: error integral", f"{published:.2f}", f"{ours:.2f}", met)
        ours = scores[label]["cost_per_sample_s"] / first["cost_per_sample_s"]
        yield Finding(f"{name}: compute time", f"{time_s / _TIME_S[0]:.1f}", f"{ours:.1f}")


_ASSUMPTIONS = (
    "The paper prints no resistances and no test currents. The presets' resistances are assumed, "
    "and both profiles are synthetic: five full cycles at 0.1 A, and two hours of pulses from "
    "99.5 % down to 10 %.",
    "The simulated lithium cell has three RC pairs. Identification starts from the preset's "
    "two-pair model, and the filters from the true SoC, as in eq. 41.",
    "The UKFs start with a standard deviation of 2 points. With the default of 20, their sigma "
    "points pass full charge and they are 3 to 4 points off for the first second.",
    "Q and R, which the paper does not print, are the defaults.",
    "Sensors, assumed: 100 S/s with 0.5 mV and 0.1 mA of noise for the supercapacitor; 5 S/s with "
    "1 mV, 5 mA and an offset of 2 mA for the lithium cell.",
    "A range counts as reproduced if its largest error is no larger than the paper's.",
    "Table 4 is compared as ratios: an error integral is reproduced within a factor of 1.5. Times "
    "get no verdict, being of compiled code here and of MATLAB there.",
)
_DISCUSSION = (
    "For the supercapacitor, rls-kf counts only the part of Uf that outlasts a rest. Taking all "
    "of Uf + Ud as the OCV, as the paper does, reads the 40 mV across our assumed Faraday "
    "resistance as charge. The paper's result would need a smaller resistance, or a reference "
    "that includes Uf.",
    "For lithium the paper's main finding holds: the error falls with each RC pair. That the KF "
    "identifies better than RLS holds only with three pairs. With fewer pairs than the "
    "simulated cell, the KF settles on the faster time constants, and the UKF reads the slow "
    "polarisation as SoC. This shows most near 25 % SoC, where the OCV is flattest.",
    "With three pairs the figures lie near the paper's, on one side or the other depending on "
    "the noise's seed. All lithium figures depend on the assumed resistances and profile, so "
    "agreement with Tables 3 and 4 is weak evidence.",
)
