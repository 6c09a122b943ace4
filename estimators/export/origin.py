"""Where an exported model came from and where it holds, in words."""

import math
from typing import NamedTuple

from estimators.circuit import Circuit
from estimators.packing import known_temperatures_c

_ORIGINS = {
    "given": "as given in the cell file",
    "measured": "fitted to measurements",
    "simulated": "fitted to a simulated cell",
    "ratings": "from the ratings alone",
}


class Origin(NamedTuple):
    cell: str
    model: str
    circuit: str
    valid: str
    caveats: list[str]


def origin_of(circuit: Circuit, model_name: str | None) -> Origin:
    cell, model = circuit.cell, circuit.model
    caveats = cell.model_caveats(model_name)
    note = "" if model.note in caveats else model.note
    parts = {
        "main capacitor" if model.capacitance_f else "OCV source": True,
        "R0": True,
        f"RC pairs ({len(model.blocks)})": model.blocks,
        f"branches ({len(model.branches)})": model.branches,
        "leak": model.leak_ohm,
        "hysteresis": model.hysteresis,
        "saturation": any(pair.saturation_a for pair in model.blocks),
        "diffusion": model.diffusion,
    }
    valid = f"{cell.voltage_min_v:g} to {cell.voltage_max_v:g} V; "
    if model.fitted_current_a:
        valid += f"fitted up to {model.fitted_current_a:.3g} A; "
    else:
        valid += f"rated up to {cell.current_max_a:g} A; "
    low_c, high_c = known_temperatures_c(cell, model)
    if math.isfinite(low_c):
        known = "fitted" if model.fitted_temperatures_c else "taken to hold"
        valid += f"{known} from {low_c:.3g} to {high_c:.3g} C"
    else:
        valid += f"values for {model.reference_temperature_c:g} C"
    return Origin(
        one_line(cell.name),
        one_line(f"{model_name or 'default'}, {_ORIGINS[model.origin]}. {note}"),
        ", ".join(part for part, present in parts.items() if present),
        valid,
        [one_line(caveat) for caveat in caveats],
    )


def one_line(text: str) -> str:
    """Without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
