"""How wrong a fitted model is expected to be on other loads, by SoC, load and temperature."""

from typing import Any

import numpy as np

from estimators.cell import Cell
from estimators.fitting.lithium.response import hats, lagged
from estimators.fitting.quality import untested
from estimators.fitting.results import Track
from estimators.fitting.temperatures import temperature_range_c
from estimators.fitting.traces import slow_and_fast
from estimators.kernels.compiler import Floats
from estimators.model import Model, Table
from estimators.ocv_curve import OcvCurve

_BINS = np.array([0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1.0])
# The error is larger on new loads, and grows with the distance from a tested SoC.
_ON_NEW_DATA, _PER_UNTESTED_SOC = 2.0, 10.0
_DIFFUSION_LAG = 0.02  # of the capacity: how far an electrode's surface runs ahead under load
# Of the top voltage: the least error to expect, and that where the recordings show nothing.
_ERROR_SHARES = {"lithium": (5e-4, 0.015), "supercapacitor": (1e-4, 0.005)}
_UNTESTED_LOAD_ERROR = 0.4  # if no recording shows how the voltage follows a changing current
_LASTING_S = 5.0  # A briefer residual is mostly the skew between the two sensors.
_BLUR = (0.1, 1.0, 0.1)  # over neighbouring SoC points
_OUTLIER_WEIGHT = 0.05  # of a recording unlike the others
_SAMPLES_PER_TRACK = 4000


def error_fields(tracks: list[Track], cell: Cell, model: Model) -> dict[str, Any]:
    """The model's keys that say how far it can be trusted."""
    curve = OcvCurve.of(cell, model)
    if cell.kind != "lithium":
        errors_v, peaks_a = np.max([_by_bin(track) for track in tracks], axis=0)
        errors_v = _with_floor(_on_new_data(errors_v, peaks_a), peaks_a, tracks, cell)
        return {"voltage_error_v": {"soc": _BINS.tolist(), "values": errors_v.tolist()}}
    rows_c = np.array(model.table_temperatures_c)
    samples = np.hstack([_samples(track, model.reference_temperature_c) for track in tracks])
    soc, celsius, current_a, weights, overpotential_v, residual_v = samples
    bins = _bins(soc)
    lagging_v = curve.voltage_at(_BINS) - curve.voltage_at(_BINS - _DIFFUSION_LAG)
    errors_v, shares = np.zeros((2, len(rows_c), len(_BINS)))
    rows, nearness = hats(celsius, rows_c)
    for row in range(len(rows_c)):
        near = (nearness * (rows == row)).sum(axis=0)
        near = near if near.max() > 0.2 else np.exp(-np.abs(celsius - rows_c[row]) / 10)
        peaks_a = _peaks_a(bins, current_a * (near > 0.2 * near.max()))
        error_v, share = _two_parts(soc, weights * near, overpotential_v, residual_v)
        errors_v[row] = _with_floor(
            _on_new_data(error_v, peaks_a, lagging_v), peaks_a, tracks, cell
        )
        shares[row] = _on_new_data(share, peaks_a)
    if untested(tracks, cell):
        shares = np.hypot(shares, _UNTESTED_LOAD_ERROR)

    def table(values: Floats) -> dict[str, Any]:
        others = rows_c != model.reference_temperature_c
        return Table(
            soc=_BINS.tolist(),
            values=values[~others][0].tolist(),
            temperature_c=rows_c[others].tolist(),
            by_temperature=values[others].tolist(),
        ).model_dump(exclude_defaults=True)

    return {
        "voltage_error_v": table(errors_v),
        "load_error": table(np.minimum(shares, 1.0)),
        "fitted_temperatures_c": temperature_range_c([track.trace for track in tracks]),
        "fitted_current_a": float(current_a.max()) or None,
    }


def _samples(track: Track, reference_c: float) -> Floats:
    """Some of a lithium track's samples, one a column. Long tracks get no more weight."""
    trace = track.trace
    assert track.overpotential_v is not None
    residual_v = lagged(np.nan_to_num(track.voltage_v - trace.voltage_v), trace, _LASTING_S)
    overpotential_v = lagged(track.overpotential_v, trace, _LASTING_S)
    # Long rests are easy, and would hide the error under load.
    weights = np.clip(trace.step_s, 1e-3, 60.0) * np.where(trace.loaded, 1.0, 0.1) * trace.count
    total = np.cumsum(weights)
    rows = np.searchsorted(
        total, (np.arange(_SAMPLES_PER_TRACK) + 0.5) / _SAMPLES_PER_TRACK * total[-1]
    )
    noise_v = trace.noise_v * np.sqrt(np.tanh(trace.step_s[rows] / (2 * _LASTING_S)))
    residual_v = np.sqrt(np.maximum(residual_v[rows] ** 2 - noise_v**2, 0.0))
    celsius = np.nan_to_num(trace.temperature_c[rows], nan=reference_c)
    current_a = np.abs(trace.current_a[rows])
    weight = np.full(len(rows), 1.0 if track.typical else _OUTLIER_WEIGHT)
    return np.array(
        [track.fraction[rows], celsius, current_a, weight, overpotential_v[rows], residual_v]
    )


def _two_parts(
    soc: Floats, weights: Floats, overpotential_v: Floats, residual_v: Floats
) -> tuple[Floats, Floats]:
    """The tables a and b for residuals of variance a² + (b·overpotential)².

    The samples with the least overpotential give a, and b explains what is left of the others.
    """
    points, nearness = hats(soc, _BINS)

    def ratio(above: Floats, below: Floats) -> Floats:
        """Of the sums near each point. Where the samples are few, it leans to the usual ratio."""
        top, bottom = (
            np.convolve(
                np.bincount(points.ravel(), (nearness * each).ravel(), len(_BINS)), _BLUR, "same"
            )
            for each in (above, below)
        )
        seen = bottom > 0
        usual, few = np.median(top[seen] / bottom[seen]), 0.1 * np.median(bottom[seen])
        return np.asarray((top + few * usual) / (bottom + few))

    squares_v2, loads_v2 = residual_v**2, overpotential_v**2 + 1e-12
    light = weights / (1 + loads_v2 / (0.2**2 * np.average(loads_v2, weights=weights))) ** 2
    rest_v2 = ratio(light * squares_v2, light)
    left_v2 = np.maximum(squares_v2 - (rest_v2[points] * nearness).sum(axis=0), 0.0)
    return np.sqrt(rest_v2), np.sqrt(ratio(weights * left_v2, weights * loads_v2))


def _on_new_data(errors: Floats, peaks_a: Floats, lagging: Floats | float = 0.0) -> Floats:
    tested = peaks_a >= 0.2 * peaks_a.max()
    distance = np.abs(_BINS[:, None] - _BINS[tested]).min(axis=1)
    guessed = (_ON_NEW_DATA + _PER_UNTESTED_SOC * distance) * np.median(errors[tested])
    return np.maximum(_ON_NEW_DATA * errors, np.where(tested, 0.0, np.hypot(guessed, lagging)))


def _with_floor(errors_v: Floats, peaks_a: Floats, tracks: list[Track], cell: Cell) -> Floats:
    least, blind = _ERROR_SHARES[cell.kind]
    if untested(tracks, cell):
        # A slow and a fast discharge show the OCV but for its hysteresis.
        both = slow_and_fast([track.trace for track in tracks], cell.rated_charge_c)
        least = blind / 3 if cell.kind == "lithium" and both else blind
    seen = np.convolve(peaks_a > 0, np.ones(3), "same") > 0  # or next to what was seen
    return np.asarray(np.hypot(errors_v, np.where(seen, least, blind) * cell.voltage_max_v))


def _by_bin(track: Track) -> tuple[Floats, Floats]:
    """The model's RMS error and the largest current near each SoC; zero where there is none."""
    trace, rows = track.trace, track.trace.measured
    bins = _bins(track.fraction[rows])
    weights = np.where(trace.loaded[rows], 1.0, 0.02)
    total = np.bincount(bins, weights, len(_BINS))
    squares = np.bincount(bins, weights * track.residual_v**2, len(_BINS))
    variance = squares / np.maximum(total, 1e-9) - trace.noise_v**2
    return np.sqrt(np.maximum(variance, 0.0)), _peaks_a(bins, np.abs(trace.current_a[rows]))


def _bins(soc: Floats) -> Any:
    return np.searchsorted((_BINS[1:] + _BINS[:-1]) / 2, soc)


def _peaks_a(bins: Any, magnitude_a: Floats) -> Floats:
    peaks_a = np.zeros(len(_BINS))
    np.maximum.at(peaks_a, bins, magnitude_a)
    return peaks_a
