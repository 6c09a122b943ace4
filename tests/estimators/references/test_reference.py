"""Closed forms: an ideal 100 F capacitor, and a 2 Ah cell with a straight OCV."""

import numpy as np
import pytest

from estimators import Cell, Circuit
from estimators.references.ocv_gauge import OcvGauge
from estimators.references.reference import Counted, DrivenModel, Truth

RATINGS = {"name": "test", "current_max_a": 10.0}
CAPACITOR = Cell.model_validate(
    RATINGS
    | {
        "kind": "supercapacitor",
        "capacitance_f": 100.0,
        "voltage_min_v": 5.0,
        "voltage_max_v": 10.0,
    }
    | {"model": {"capacitance_f": 100.0, "r0_ohm": 0.01}}
)
LITHIUM = Cell.model_validate(
    RATINGS
    | {"kind": "lithium", "capacity_ah": 2.0, "voltage_min_v": 3.0, "voltage_max_v": 4.2}
    | {"model": {"ocv_polynomial_v": [3.0, 1.2], "r0_ohm": 0.01}}
)


def counted(cell=CAPACITOR, definition="charge-absolute", kind=Counted, **options):
    settings = {"start_soc": None, "start_band": 0.0, "closing_discharge": False} | options
    return kind(OcvGauge(Circuit.from_cell(cell), definition), **settings)


def run(steps, *, start=0.8, charge_c=1000.0, ocv=(0.0, 10.0), commanded=True):
    """One sample a second of (seconds, amperes) steps, and the true charge fraction."""
    current_a = np.concatenate([np.full(seconds, float(amperes)) for seconds, amperes in steps])
    truth = start + (np.cumsum(current_a) - current_a[0]) / charge_c
    samples = {
        "time_s": np.arange(float(len(truth))),
        "voltage_v": ocv[0] + ocv[1] * truth + 0.01 * current_a,
        "current_a": current_a,
        "temperature_c": np.full(len(truth), np.nan),
    }
    return samples | ({"commanded_current_a": current_a.copy()} if commanded else {}), truth


def lithium_run(steps, start):
    return run(steps, start=start, charge_c=7200.0, ocv=(3.0, 1.2), commanded=False)


CYCLING = [(3, 0), *[(50, -2), (50, 2)] * 20, (50, -2), (60, 0)]


@pytest.mark.parametrize(
    ("definition", "expected"),
    [
        ("charge-absolute", 0.7),
        ("charge-relative", 0.4),
        ("energy-absolute", 0.49),
        ("energy-relative", 0.32),
    ],
)
def test_the_count_starts_on_the_rested_voltage_in_every_definition(definition, expected):
    soc, _ = counted(definition=definition).process(run([(3, 0), (50, -2)])[0])
    assert soc[-1] == pytest.approx(expected, abs=1e-6)


def test_the_sensor_is_zeroed_in_a_commanded_rest():
    samples, truth = run(CYCLING)
    samples["current_a"] += 0.05
    assert counted().process(samples)[0] == pytest.approx(truth, abs=1e-9)


def test_a_small_current_in_a_file_is_not_taken_for_an_offset():
    samples, truth = run([(1000, -0.001)], commanded=False)
    assert counted().process(samples)[0] == pytest.approx(truth, abs=1e-9)


def test_the_uncertainty_grows_with_time_as_in_ceraolo_eq_7():
    samples, _ = run([(1001, 0.1)])
    samples["charge_ah"] = np.zeros(1001)  # no charge moves, so the offset alone is left
    band = counted(start_soc=0.5).process(samples)[1]
    assert band == pytest.approx(5e-4 * 0.1 * samples["time_s"] / 1000.0)


def test_a_testers_counter_is_preferred_to_a_current_with_omitted_steps():
    samples, _ = lithium_run([(5, 0)], start=1.0)
    samples["charge_ah"] = np.array([0.3, 0.3, -0.2, np.nan, -0.7])
    soc, _ = counted(LITHIUM, start_soc=0.9).process(samples)
    assert soc == pytest.approx([0.9, 0.9, 0.65, 0.65, 0.4])


@pytest.mark.parametrize(("start_soc", "missing"), [(None, slice(3, 20)), (0.8, slice(0, 20))])
def test_a_load_that_begins_while_the_voltage_is_missing_is_counted(start_soc, missing):
    samples, truth = run([(3, 0), (50, -2)])
    samples["voltage_v"][missing] = np.nan
    assert counted(start_soc=start_soc).process(samples)[0] == pytest.approx(truth, abs=1e-9)


def test_the_models_leak_is_taken_off_the_count():
    leaky = CAPACITOR.model_copy(
        update={"model": CAPACITOR.model.model_copy(update={"leak_ohm": 100.0})}
    )
    samples, _ = run([(2000, 0)])
    samples["voltage_v"] = 8 * np.exp(-samples["time_s"] / 10_000)
    soc, _ = counted(leaky).process(samples)
    assert soc[-1] == pytest.approx(0.8 * np.exp(-0.2), abs=1e-3)


def test_a_rested_voltage_allows_for_the_leaks_drop_across_the_resistance():
    model = {"capacitance_f": 100.0, "r0_ohm": 0.1, "leak_ohm": 19.9}
    samples, _ = run([(1, 0)])
    samples["voltage_v"][:] = 8.0 * 19.9 / 20
    soc, _ = counted(Cell.model_validate(CAPACITOR.model_dump() | {"model": model})).process(
        samples
    )
    assert soc[0] == pytest.approx(0.8)


def test_a_slow_branch_can_lag_by_no_more_than_the_voltage_has_moved():
    model = CAPACITOR.model.model_dump() | {"branches": [{"r_ohm": 1e6, "capacitance_f": 10.0}]}
    reference = counted(Cell.model_validate(CAPACITOR.model_dump() | {"model": model}))
    reference.process(run([(3, 0), (50, -2), (10, 0)])[0])
    # 10 F behind 1 V, and 10 mV of the voltmeter on 110 F, out of 1100 C.
    assert reference.findings()["anchors"][-1]["band"] == pytest.approx(11.1 / 1100, rel=0.01)


def test_reanchoring_removes_a_drift_and_narrows_the_uncertainty():
    samples, truth = run(CYCLING)
    del samples["commanded_current_a"]
    samples["charge_ah"] = ((truth - 0.8) * 1000 + 0.001 * samples["time_s"]) / 3600
    samples["current_a"] *= 4  # a wider range, so more uncertainty
    reference = counted()
    live, live_band = reference.process(samples)
    revised, band = reference.revision().process(samples)
    assert abs(live[-1] - truth[-1]) > 0.002
    assert np.abs(revised - truth).max() < 0.0002
    assert band[-1] < live_band[-1] / 5
    assert (np.abs(revised - truth) <= band).all()


def test_a_residual_beyond_the_uncertainty_is_reported_and_widens_it():
    samples, truth = run(CYCLING)
    samples["current_a"][3:] += 0.05
    reference = counted()
    reference.process(samples)
    closing = reference.findings()["anchors"][-1]
    revised, band = reference.revision().process(samples)
    assert not closing["consistent"]
    assert closing["miss"] == pytest.approx(-0.05 * 2110 / 1000, abs=1e-3)
    assert (np.abs(revised - truth) <= band).all()


def test_a_full_charge_anchors_a_recording_that_began_under_load():
    samples, truth = lithium_run([(3560, 1.0), (800, 0.05), (600, -2.0)], start=0.5)
    samples["voltage_v"][0] += 0.05
    cell = LITHIUM.model_dump() | {"model": LITHIUM.model.model_dump() | {"voltage_error_v": 0.05}}
    reference = counted(Cell.model_validate(cell))
    live, _ = reference.process(samples)
    revised, _ = reference.revision().process(samples)
    assert [a["kind"] for a in reference.findings()["anchors"]] == ["loaded voltage", "full charge"]
    assert np.abs(live - truth).min() > 0.04
    assert np.abs(revised - truth).max() < 0.003


def test_a_counter_with_a_given_start_is_left_as_it_is():
    samples, truth = lithium_run([(1800, -2.0), (900, 0)], start=1.0)
    samples["charge_ah"] = 2 * truth
    reference = counted(LITHIUM, start_soc=0.9)
    reference.process(samples)
    assert reference.revision() is None
    assert not reference.findings()["anchors"][-1]["consistent"]


@pytest.mark.parametrize("rows", [1, 7, 500])
def test_the_reference_is_the_same_in_any_blocks_and_with_missing_samples(rows):
    samples, _ = run([(8, 0), (40, -2), (30, 0), (90, -3), (100, 0)])
    random = np.random.default_rng(3)
    for name in ("voltage_v", "current_a"):
        samples[name] += random.normal(0, 0.01, 268)
        samples[name][[0, 4, 20, 60, 200]] = np.nan
    whole, parts = counted(closing_discharge=True), counted(closing_discharge=True)
    expected = np.array(whole.process(samples))
    blocks = [{k: v[at : at + rows] for k, v in samples.items()} for at in range(0, 268, rows)]
    assert np.array_equal(np.hstack([parts.process(b) for b in blocks]), expected, equal_nan=True)
    assert np.flatnonzero(np.isnan(expected[0])).tolist() == [0]
    assert parts.findings() == whole.findings()
    assert whole.findings()["audit"] is not None


@pytest.mark.parametrize(("start_soc", "passed"), [(0.8, True), (0.85, False)])
def test_the_closing_discharge_finds_a_wrong_reference(start_soc, passed):
    samples, _ = run([(3, 0), (50, 2), (10, 0), (400, -1), (60, 0)])
    reference = counted(start_soc=start_soc, closing_discharge=True)
    reference.process(samples)
    audit = reference.findings()["audit"]
    assert (audit["time_s"], audit["passed"]) == (62.0, passed)
    assert audit["measured_soc"] == pytest.approx(0.9)
    assert audit["difference"] == pytest.approx(start_soc - 0.8, abs=1e-9)


def test_a_discharge_that_stops_short_of_empty_checks_nothing():
    reference = counted(closing_discharge=True)
    reference.process(run([(3, 0), (100, -1), (60, 0)])[0])
    assert reference.findings()["audit"] is None


def test_the_model_reference_follows_the_command_and_not_the_sensor():
    samples, truth = run(CYCLING)
    samples["current_a"] += 0.5
    assert counted(kind=DrivenModel).process(samples)[0] == pytest.approx(truth, abs=1e-6)


def test_the_truth_is_scaled_to_the_definition():
    gauge = OcvGauge(Circuit.from_cell(CAPACITOR), "energy-relative")
    truth = Truth(gauge, {"energy_fraction_at_min": 0.25}, closing_discharge=False)
    soc, band = truth.process({"true_energy_fraction": np.array([0.25, 0.49, 1.0])})
    assert (soc.tolist(), band.any()) == (pytest.approx([0.0, 0.32, 1.0]), False)


def relaxing_run(temperature_c, unrelaxed_v):
    """A discharge and a rest, at whose end the voltage is still low, and rising with 1/√t."""
    samples, truth = lithium_run([(5, 0), (1800, -2), (1200, 0)], 0.9)
    samples["voltage_v"][-1200:] -= unrelaxed_v * np.sqrt(1200 / np.arange(1, 1201))
    samples["temperature_c"][:] = temperature_c
    return samples, truth


@pytest.mark.parametrize(
    ("temperature_c", "used"), [(25, True), (0, False), (-20, False), (55, False)]
)
def test_a_rest_corrects_the_count_only_where_the_ocv_is_known_to_hold(temperature_c, used):
    samples, _ = relaxing_run(temperature_c, 0.0)
    samples["voltage_v"][-1200:] -= 0.09
    reference = counted(LITHIUM)
    reference.process(samples)
    rest = reference.findings()["anchors"][-1]
    assert (rest["used"], rest["trusted"], reference.revision() is not None) == (used,) * 3


@pytest.mark.parametrize("rows", [7, 4000])
def test_a_voltage_that_is_still_relaxing_does_not_move_the_count(rows):
    samples, _ = relaxing_run(np.nan, 0.06)
    reference = counted(LITHIUM)
    for begin in range(0, len(samples["time_s"]), rows):
        reference.process({name: values[begin : begin + rows] for name, values in samples.items()})
    assert reference.revision() is None
    assert reference.findings()["anchors"][-1]["band"] == pytest.approx(0.0642 / 1.2, rel=0.05)


def test_a_charge_that_tapers_in_the_cold_is_not_taken_as_full():
    samples, _ = lithium_run([(5, 0), (100, 0.05)], 0.9)
    samples["voltage_v"][5:], samples["temperature_c"][:] = 4.2, -10
    reference = counted(LITHIUM)
    reference.process(samples)
    assert [anchor["kind"] for anchor in reference.findings()["anchors"]] == ["rested voltage"]


def test_a_guessed_ocv_curve_gives_a_wide_start_and_no_later_anchor():
    limits = {"voltage_min_v": 10.0, "voltage_max_v": 14.6}
    pack = Cell.model_validate(RATINGS | limits | {"kind": "lithium", "capacity_ah": 2.0})
    reference = counted(pack)
    _, band = reference.process(
        run([(5, 0), (900, -2), (900, 0)], charge_c=7200, ocv=(12.9, 0.4))[0]
    )
    assert band[0] > 0.25
    assert reference.revision() is None
