"""The steps that end a run whose reference is to be audited."""

from estimators import Cell, Circuit
from estimators.references.gauge import Gauge

_LITHIUM_HOURS = 5
_LITHIUM_REST_S = 1800.0
_CAPACITOR_S = 300
_CAPACITOR_REST_S = (60.0, 1800.0)
_TIME_CONSTANTS = 4


def closing_steps(cell: Cell, current_limit_a: float) -> str:
    """Profile text: a slow discharge to empty, and a rest in which the voltage settles."""
    gauge = Gauge(Circuit.from_cell(cell), cell.soc_definition)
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
