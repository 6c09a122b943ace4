"""Chooses the reference that the options ask for, and writes the steps that check it."""

from collections.abc import Mapping

from bench.comparison.options import ComparisonOptions
from bench.errors import InputError
from estimators import Cell, Circuit
from estimators.references.charge_count import Zero
from estimators.references.ocv_gauge import OcvGauge
from estimators.references.reference import Counted, DrivenModel, Reference, Truth

_LITHIUM_HOURS = 5
_LITHIUM_REST_S = 1800.0
_CAPACITOR_S = 300
_CAPACITOR_REST_S = (60.0, 1800.0)
_TIME_CONSTANTS = 4


def create_reference(
    gauge: OcvGauge, options: ComparisonOptions, truth: Mapping[str, float] | None
) -> Reference:
    name = options.reference or ("truth" if truth and options.reference_soc is None else "counted")
    if options.reference_band and options.reference_soc is None:
        raise InputError("--reference-band is the uncertainty of --reference-soc. Give that too.")
    if name != "truth":
        return (Counted if name == "counted" else DrivenModel)(
            gauge,
            start_soc=options.reference_soc,
            start_band=options.reference_band,
            closing_discharge=options.closing_discharge,
            zero=options.sensor_zero_a and Zero(*options.sensor_zero_a),
            reanchor=options.reanchor,
        )
    if not truth:
        raise InputError(
            "Only a simulated cell has a known truth. Use --reference counted or --reference model."
        )
    if options.reference_soc is not None:
        raise InputError("The true SoC is known. Drop --reference-soc or --reference truth.")
    return Truth(gauge, truth, closing_discharge=options.closing_discharge)


def closing_steps(cell: Cell, current_limit_a: float) -> str:
    """Profile text: a slow discharge to empty, and a rest in which the voltage settles."""
    gauge = OcvGauge(Circuit.from_cell(cell), cell.soc_definition)
    if cell.kind == "lithium":
        current_a, rest_s = cell.rated_charge_c / (3600 * _LITHIUM_HOURS), _LITHIUM_REST_S
    else:
        branches = gauge.circuit.model.branches
        slowest_s = max((branch.r_ohm * branch.capacitance_f for branch in branches), default=0.0)
        shortest_s, longest_s = _CAPACITOR_REST_S
        rest_s = min(max(_TIME_CONSTANTS * slowest_s, shortest_s), longest_s)
        current_a = cell.rated_charge_c / _CAPACITOR_S
    current_a = min(current_a, 0.99 * current_limit_a)
    return (
        "# The closing discharge, which audits the reference\n"
        "Rest for 10 s\n"
        f"Discharge at {current_a:.3g} A until {gauge.empty_v:.10g} V\n"
        f"Rest for {rest_s:.0f} s\n"
    )
