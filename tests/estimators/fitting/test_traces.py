import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import ModelError
from estimators.fitting import FitOptions, fit_cell
from estimators.fitting.decimation import decimated
from estimators.fitting.preprocessing import condensed
from estimators.fitting.traces import traces_of
from tests.estimators.fitting.synthetic import LITHIUM, ideal_capacitor, lithium, supercapacitor

CELL = supercapacitor(100.0, 0.0, 10.0, 20.0)
PLAIN = FitOptions(model="0rc", dependence="constant")


def pulses(step_s=0.1, **changes):
    steps = [(0, 5), *[(10, 20), (0, 30), (-10, 15), (0, 30)] * 2]
    known = {"farads": 100, "r0_ohm": 0.02, "start_v": 4, "noise_v": 1e-4}
    return ideal_capacitor(steps, step_s, **(known | changes))


def rows(recording, keep):
    return {name: values[keep] for name, values in recording.items()}


def test_decimation_keeps_the_charge_and_the_shape_of_a_relaxation():
    recording = pulses(0.001, blocks=[(0.01, 0.5)], noise_v=0.0)
    ((trace,), _) = traces_of("fast", recording)
    binned = decimated(trace, max_charge_c=10.0, max_points=10_000)
    at = binned.measured

    assert len(binned.time_s) < len(trace.time_s) / 100
    assert binned.count.sum() == len(trace.time_s)
    assert binned.current_a @ binned.step_s == pytest.approx(100.0)
    true_v = np.interp(binned.time_s[at], trace.time_s, trace.voltage_v)
    np.testing.assert_allclose(binned.voltage_v[at], true_v, atol=0.0015 * 0.1)


def test_condensing_a_long_log_keeps_the_charge_and_every_edge():
    recording = pulses(0.001)
    short = condensed(recording, 50)
    edges = np.flatnonzero(np.diff(recording["current_a"]))

    assert len(short["time_s"]) < len(recording["time_s"]) / 20
    assert short["current_a"][1:] @ np.diff(short["time_s"]) == pytest.approx(100.0)
    assert set(recording["time_s"][[*edges, *edges + 1]]) <= set(short["time_s"])


def test_condensing_does_not_take_a_missing_current_for_none():
    recording = pulses(0.001)
    recording["current_a"][6000:20000:7] = np.nan
    short = condensed(recording, 50)
    assert short["current_a"][1:] @ np.diff(short["time_s"]) == pytest.approx(100.0)


def test_uneven_steps_duplicates_and_missing_voltages_do_not_move_the_fit():
    recording, random = pulses(), np.random.default_rng(0)
    at_an_edge = np.append(np.diff(recording["current_a"]) != 0, True)
    kept = np.flatnonzero(at_an_edge | (random.random(len(at_an_edge)) < 0.5))
    recording = rows(recording, np.sort(np.concatenate([[0], kept, kept[::7]])))
    recording["voltage_v"][5::13] = np.nan
    fit = fit_cell({"ragged": recording}, CELL, PLAIN)
    assert fit.headline == pytest.approx({"capacitance_f": 100, "r0_ohm": 0.02}, rel=0.005)


def test_after_a_gap_with_no_counter_the_cell_starts_anew():
    recording = pulses()
    time_s = recording["time_s"]
    fit = fit_cell({"torn": rows(recording, (time_s < 50) | (time_s > 80))}, CELL, PLAIN)
    assert [track.trace.name for track in fit.tracks] == ["torn (part 1)", "torn (part 2)"]
    assert fit.headline["capacitance_f"] == pytest.approx(100, rel=0.005)


def test_a_counter_that_disagrees_with_the_current_is_not_used():
    recording = pulses()
    recording["charge_ah"] = np.cumsum(np.abs(recording["current_a"])) * 0.1 / 3600
    ((trace,), notes) = traces_of("odd", recording)
    assert trace.charge_c[-1] == pytest.approx(100.0)
    assert "was not used" in notes[0]


@pytest.mark.parametrize(
    ("degrade", "cause"),
    [
        (lambda r: {"time_s": r["time_s"]}, "lacks voltage_v and current_a"),
        (lambda r: rows(r, slice(5)), "fewer than 10 samples"),
        (lambda r: r | {"voltage_v": r["voltage_v"] * np.nan}, "fewer than 10 samples"),
        (lambda r: r | {"current_a": r["current_a"] * 0}, "No charge moves"),
        (lambda r: r | {"voltage_v": r["voltage_v"] * 1000}, "voltage's unit"),
        (lambda r: rows(r, slice(None, None, -1)), "runs backwards"),
        (lambda r: r | {"current_a": -r["current_a"]}, "sign"),
    ],
)
def test_a_recording_that_cannot_be_fitted_is_refused_with_the_cause(degrade, cause):
    with pytest.raises(ModelError, match=cause):
        fit_cell({"bad": degrade(pulses())}, CELL)


def test_a_misspelt_model_is_answered_with_the_nearest():
    with pytest.raises(ModelError, match="Did you mean 'three-branch'"):
        FitOptions(model="three-branches")


@settings(max_examples=15)
@given(
    steps=st.lists(
        st.tuples(st.sampled_from([0, 0.1, -0.1, 2, -2]), st.integers(1, 60)),
        min_size=1,
        max_size=6,
    ),
    noise_v=st.sampled_from([0, 1e-3, 0.05]),
    is_lithium=st.booleans(),
)
def test_any_small_recording_gives_a_valid_cell_or_a_refusal(steps, noise_v, is_lithium):
    if is_lithium:
        cell, recording = LITHIUM, lithium(steps, 1.0, start_soc=0.5, noise_v=noise_v)
    else:
        known = {"farads": 150, "r0_ohm": 0.02, "start_v": 5, "noise_v": noise_v}
        cell, recording = CELL, ideal_capacitor(steps, 1.0, **known)
    try:
        fit = fit_cell({"small": recording}, cell, FitOptions(model="1rc"))
    except ModelError:
        return
    assert fit.voltage_rmse_v < 2 * noise_v + 0.01
