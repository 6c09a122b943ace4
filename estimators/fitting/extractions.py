"""Tables of the values read directly from all recordings, and those derived from them."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial

from estimators.circuit import Circuit
from estimators.fitting import step_analysis
from estimators.fitting.results import Track
from estimators.fitting.step_analysis import Row, Window
from estimators.fitting.steps import Pulse, find_pulses, find_steps
from estimators.kernels.compiler import Floats
from estimators.model import Model, RcPair, Table

_POLYNOMIAL_DEGREE = 5  # Wang et al., eq. 1 and 2
_DIRECTIONS = ("charge", "discharge")


def extract(tracks: list[Track], circuit: Circuit) -> dict[str, list[Row]]:
    """Every reading that the recordings' steps allow. The model only supplies the SoC."""
    cell = circuit.cell
    window = Window.of(cell)
    tables: dict[str, list[Row]] = {}
    for track in tracks:
        steps, soc = find_steps(track.trace), track.fraction
        pulses = find_pulses(steps)
        found = {"ppc": step_analysis.ppc(pulses, soc), "rested": _rested(pulses, soc)}
        if cell.kind == "lithium":
            found["capacity"] = step_analysis.capacity(pulses, window, soc)
            found["hppc"] = step_analysis.hppc(pulses, soc)
        else:
            found["capacitance_80_40"] = step_analysis.capacitance_80_40(pulses, window)
            found["capacitance_and_resistance"] = step_analysis.capacitance_and_resistance(
                pulses, window
            )
            farads = circuit.scale("charge-relative")[1] / window.width_v
            found["self_discharge"] = step_analysis.self_discharge(
                steps, track.trace.current_a, farads
            )
        for name, rows in found.items():
            tables.setdefault(name, []).extend({"recording": track.trace.name, **r} for r in rows)
    tables["ocv_ladder"] = _ladder(tables.pop("rested"))
    tables["ocv_polynomial"] = _polynomial(tables["ocv_ladder"])
    return {name: rows for name, rows in tables.items() if rows}


def first_order_model(ppc: list[Row], circuit: Circuit) -> Model | None:
    """Fusco's Table IV as a model, if the pulses went both ways and showed a relaxation."""
    usable = [row for row in ppc if np.isfinite(row["r1_ohm"]) and float(row["r0_ohm"]) > 0]
    rows = [{**row, "tau_s": float(row["r1_ohm"]) * float(row["c1_f"])} for row in usable]
    soc = _shared_soc(rows)
    if not soc.size:
        return None

    def table(key: str) -> Table:
        columns = {way: tuple(_along(rows, way, key, soc).tolist()) for way in _DIRECTIONS}
        return Table(soc=tuple(soc.tolist()), **columns)

    ocv_v = np.mean([_along(rows, way, "ocv_v", soc) for way in _DIRECTIONS], axis=0)
    if (np.diff(ocv_v) <= 0).any():
        return None
    return Model(
        note="First-order model read from the pulse test (PPC), not fitted as a whole",
        ocv_v=Table(soc=tuple(soc.tolist()), values=tuple(ocv_v.tolist())),
        full_charge_c=circuit.store.full_charge_c,
        r0_ohm=table("r0_ohm"),
        blocks=(RcPair(r_ohm=table("r1_ohm"), tau_s=table("tau_s")),),
    )


def _rested(pulses: list[Pulse], soc: Floats) -> Iterator[Row]:
    for pulse in step_analysis.rungs(pulses, soc):
        if rest := pulse.after:
            yield {
                "direction": step_analysis.direction_of(pulse.step.current_a),
                "soc": float(soc[rest.rows[-1]]),
                "ocv_v": rest.last_voltage_v(rest.noise_v / 5),
            }


def _ladder(rested: list[Row]) -> list[Row]:
    """Wang's Tables 1 and 2: the rested voltages on the way up and down, and their mean."""
    soc = _shared_soc(rested)
    if not soc.size:
        return []
    up_v, down_v = (_along(rested, way, "ocv_v", soc) for way in _DIRECTIONS)
    return [
        {"soc": at, "charge_v": up, "discharge_v": down, "ocv_v": (up + down) / 2}
        for at, up, down in zip(soc.tolist(), up_v.tolist(), down_v.tolist(), strict=True)
    ]


def _polynomial(ladder: list[Row]) -> list[Row]:
    if len(ladder) <= _POLYNOMIAL_DEGREE + 1:
        return []
    soc, ocv_v = (np.array([row[key] for row in ladder], float) for key in ("soc", "ocv_v"))
    coefficients = Polynomial.fit(soc, ocv_v, _POLYNOMIAL_DEGREE).convert().coef
    return [{"power": power, "coefficient_v": float(v)} for power, v in enumerate(coefficients)]


def _shared_soc(rows: list[Row]) -> Floats:
    """SoC points within the range of both directions; none if too few."""
    ways = [[row["soc"] for row in rows if row["direction"] == way] for way in _DIRECTIONS]
    up, down = (np.array(way, float) for way in ways)
    if min(len(up), len(down)) < 3:
        return np.zeros(0)
    low, high = max(up.min(), down.min()), min(up.max(), down.max())
    return np.linspace(low, high, min(len(up), len(down), 21)) if high > low + 0.1 else np.zeros(0)


def _along(rows: list[Row], direction: str, key: str, soc: Floats) -> Floats:
    points = sorted((row["soc"], row[key]) for row in rows if row["direction"] == direction)
    return np.asarray(np.interp(soc, *np.array(points, float).T))
