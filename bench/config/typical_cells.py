"""Completes a few ratings to a cell, with cautious values that are typical of its kind."""

from typing import Any

from bench.config.near_misses import nearest
from bench.errors import InputError
from estimators.chemistry import CHEMISTRIES

KINDS = ("supercapacitor", *CHEMISTRIES)

# One cell's limits, inside those of most datasheets.
_WINDOWS_V = {
    "supercapacitor": (1.35, 2.7),
    "nmc": (3.0, 4.2),
    "nca": (3.0, 4.2),
    "lco": (3.0, 4.2),
    "lfp": (2.5, 3.6),
    "lto": (1.8, 2.7),
    "sodium-ion": (2.0, 3.9),
}
_OTHER_NAMES = {
    "supercap": "supercapacitor", "ultracapacitor": "supercapacitor", "edlc": "supercapacitor",
    "li-ion": "lithium", "lithium-ion": "lithium", "ncm": "nmc", "lifepo4": "lfp",
    "lipo": "lithium", "sodium": "sodium-ion", "na-ion": "sodium-ion",
}  # fmt: skip
_CAPACITY_AH, _CAPACITANCE_F, _CAPACITOR_CURRENT_A = 2.5, 25.0, 3.0
_LARGEST_USUAL_AH = 350.0
_CURRENT_EXPONENT = 0.75  # A supercapacitor's rated current grows more slowly than its size.


def kind_named(word: str) -> str:
    """One of `KINDS`, or "lithium"."""
    name = "-".join(word.lower().replace("_", " ").split())
    name = _OTHER_NAMES.get(name, name)
    if name not in (known := ("lithium", *KINDS)):
        raise InputError(f'"{word}" is not a kind of cell or a chemistry. {nearest(name, known)}')
    return name


def typical_cell(kind: str | None, chemistry: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """The keys of a cell file. Those that are `given` stay as they are."""
    chosen = _chosen_kind(kind, chemistry, given)
    low_v, high_v = _WINDOWS_V[chosen]
    series = given.get("series", 1)
    if chosen in CHEMISTRIES:
        _refuse_guesses(chosen, given)
    top_v = given.get("voltage_max_v", round(series * high_v, 9))
    if chosen == "supercapacitor":
        farads = given.get("capacitance_f", _rounded(_CAPACITANCE_F / series, 3))
        size = (series * farads / _CAPACITANCE_F) ** _CURRENT_EXPONENT
        typical = {
            "name": f"My {farads:g} F supercapacitor",
            "kind": chosen,
            "capacitance_f": farads,
            "voltage_min_v": top_v / 2,
            "current_max_a": _rounded(_CAPACITOR_CURRENT_A * size, 2),
            "temperature_min_c": -40,
            "temperature_max_c": 65,
        }
    else:
        capacity_ah = given.get("capacity_ah", _CAPACITY_AH)
        label = chosen if chosen == "sodium-ion" else chosen.upper()
        typical = {
            "name": f"My {capacity_ah:g} Ah {label} {'string' if series > 1 else 'cell'}",
            "kind": "lithium",
            "chemistry": chosen,
            "capacity_ah": capacity_ah,
            "voltage_min_v": round(series * low_v, 9),
            "current_max_a": capacity_ah,
            "charge_current_max_a": min(capacity_ah / 2, given.get("current_max_a", capacity_ah)),
            "temperature_min_c": -20,
            "temperature_max_c": 60,
            "charge_temperature_min_c": 0,
            "charge_temperature_max_c": 45,
        }
    return typical | {"voltage_max_v": top_v} | ({"series": series} if series > 1 else {}) | given


def _refuse_guesses(chemistry: str, given: dict[str, Any]) -> None:
    """Limits that follow from a wrong count of cells, or from mAh, would protect nothing."""
    top_v, capacity_ah = given.get("voltage_max_v", 0), given.get("capacity_ah", 0)
    if "series" not in given and CHEMISTRIES[chemistry].cells_in(top_v) > 1:
        raise InputError(
            f"One {chemistry} cell is charged to about {_WINDOWS_V[chemistry][1]:g} V, not "
            f"{top_v:g} V.\nFor a string, add --series, and give its charging voltage rather than "
            "its nominal one."
        )
    if capacity_ah > _LARGEST_USUAL_AH and "current_max_a" not in given:
        raise InputError(
            f"--capacity-ah {capacity_ah:g} is more than most cells hold.\nIf it is in mAh, give "
            f"{capacity_ah / 1000:g}. If not, add --current-max-a."
        )


def _chosen_kind(kind: str | None, chemistry: str | None, given: dict[str, Any]) -> str:
    said = {
        f"--{flag} {word}": kind_named(word)
        for flag, word in (("kind", kind), ("chemistry", chemistry))
        if word is not None
    }
    if "capacity_ah" in given:
        said["--capacity-ah"] = "lithium"
    if "capacitance_f" in given:
        said["--capacitance-f"] = "supercapacitor"
    kinds = set(said.values()) or {"supercapacitor"}
    if kinds == {"lithium"}:
        return _likely_chemistry(given)
    if len(kinds - {"lithium"}) > 1 or kinds == {"lithium", "supercapacitor"}:
        raise InputError(
            f"{' and '.join(said)} are not of one kind of cell.\nGive one kind, with "
            "--capacitance-f for a supercapacitor or --capacity-ah for any other."
        )
    return (kinds - {"lithium"}).pop()


def _likely_chemistry(given: dict[str, Any]) -> str:
    if "voltage_max_v" not in given:
        return "nmc"
    one_v = given["voltage_max_v"] / given.get("series", 1)
    for name, typical in CHEMISTRIES.items():
        if typical.upper_limits_v[0] <= round(one_v, 9) <= typical.upper_limits_v[1]:
            return name
    raise InputError(f"No lithium cell is charged to {one_v:.4g} V.\nFor a string, add --series.")


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
