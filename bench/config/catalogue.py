"""What ships with cellbench, by name."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

import profiles
from bench.config.benches import PRESETS, load_bench
from bench.config.cells import load_cell
from bench.config.limits import cell_limits
from bench.config.near_misses import nearest
from bench.config.profile_files import load_waveform
from bench.errors import InputError
from estimators import preset_cell, preset_names
from estimators.cell import preset_text
from instruments import shipped_dialect, shipped_dialects
from instruments.daq.multimeter_dialect import (
    multimeter_dialect,
    multimeter_text,
    shipped_multimeters,
)

_ESTIMATORS = {
    "voltage": "The terminal voltage, taken as the open-circuit voltage",
    "coulomb": "Counts the charge of every sample",
    "coulomb-ocv": "Counts charge, and corrects it from the voltage after a rest",
    "open-loop": "The circuit, driven by the measured current",
    "luenberger": "The circuit, with the voltage error fed back (Ceraolo et al.)",
    "kf": "Kalman filter",
    "ekf": "Extended Kalman filter",
    "ukf": "Unscented Kalman filter",
    "sr-ukf": "Square-root unscented Kalman filter",
    "asr-ukf": "The same, adapting its noise to the residuals (Fusco et al.)",
    "rls-kf": "Online identification by least squares, state by Kalman filter (Wang et al.)",
    "rls-ukf": "Online identification by least squares, SoC by UKF (Wang et al.)",
    "kf-ukf": "Online identification by Kalman filter, SoC by UKF (Wang et al.)",
    "anfis": "Neuro-fuzzy map from voltage and current (Nurdiansyah et al.)",
    "joint": "Recommended: also tracks sensor offset, capacity and resistance",
}


def catalogue() -> dict[str, dict[str, str]]:
    """Each kind of preset, with a line about each."""
    return {
        "cells": {name: preset_cell(name).name for name in preset_names()},
        "benches": PRESETS,
        "profiles": profiles.named_profiles(),
        "estimators": _ESTIMATORS,
        "drivers": {name: shipped_dialect(name).description for name in shipped_dialects()},
        "multimeters": {x: multimeter_dialect(x).description for x in shipped_multimeters()},
    }


def file_text(name: str) -> str | None:
    """The file of a cell, bench or driver."""
    if name in preset_names():
        return preset_text(name)
    if name in PRESETS:
        return (files("bench") / "presets" / f"{name}.toml").read_text(encoding="utf-8")
    if name in shipped_dialects():
        return (files("instruments") / "dialects" / f"{name}.toml").read_text(encoding="utf-8")
    return multimeter_text(name) if name in shipped_multimeters() else None


def scaled_profile_text(
    name: str,
    *,
    cell: str | None,
    bench: str | None,
    options: Mapping[str, float],
    power_series: Path | None,
    temperatures_c: Sequence[float],
) -> str:
    if name not in profiles.named_profiles():
        known = [*preset_names(), *PRESETS, *profiles.named_profiles(), *shipped_dialects()]
        raise InputError(
            f"No cell, bench, profile or driver is named {name}. {nearest(name, known)}"
        )
    if cell is None:
        raise InputError(f"The profile {name} is scaled to a cell. Add --cell.")
    limits = cell_limits(load_cell(cell), load_bench(bench) if bench else None, cell_place=cell)
    if power_series is None:
        text = profiles.profile_text(name, limits, **options)
    elif name == "hybrid-storage":
        text = profiles.hybrid_storage_text(limits, load_waveform(power_series), **options)
    else:
        raise InputError(f"Only hybrid-storage takes --power-series, not {name}. Leave it out.")
    return profiles.over_temperatures(text, temperatures_c) if temperatures_c else text
