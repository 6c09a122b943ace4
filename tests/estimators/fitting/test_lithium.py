from unittest import mock

import numpy as np
import pytest

from estimators import Circuit, ModelError
from estimators.fitting import FitOptions, fit_cell
from estimators.fitting.lithium import search
from estimators.fitting.validation import validate_cell
from estimators.model import Model, Table
from tests.estimators.fitting.synthetic import (
    LITHIUM,
    PULSE_SET,
    PULSED_DISCHARGE,
    lithium,
    lithium_ocv_v,
)

TWO_RC = FitOptions(model="2rc", dependence="constant")


def values(fit):
    return {each.name: each for each in fit.parameters if each.soc is None}


def with_known_ocv():
    soc = np.linspace(0, 1, 201)
    ocv_v = Table(soc=tuple(soc), values=tuple(lithium_ocv_v(soc)))
    return LITHIUM.model_copy(update={"capacity_ah": 2.2, "model": Model(ocv_v=ocv_v, r0_ohm=0.1)})


@pytest.fixture(scope="module")
def pulsed():
    return lithium(PULSED_DISCHARGE, 1.0)


@pytest.fixture(scope="module")
def fit(pulsed):
    return fit_cell({"pulsed": pulsed}, LITHIUM)


def test_the_true_order_is_chosen_over_richer_and_poorer_ones(fit):
    assert fit.cell.model.note == "2rc, constant"
    assert [each.name for each in fit.candidates if each.chosen] == ["2rc, constant"]
    assert set(fit.cell.models) == {"1rc", "3rc", "4rc"}
    assert not fit.poor
    assert fit.warnings == []


def test_capacity_resistances_and_time_constants_are_recovered(fit):
    assert fit.headline["capacity_ah"] == pytest.approx(2.2, rel=0.003)
    assert fit.cell.model.r0_ohm == pytest.approx(0.03, rel=0.01)
    blocks = [(block.r_ohm, block.tau_s) for block in fit.cell.model.blocks]
    np.testing.assert_allclose(blocks, [(0.015, 8.0), (0.02, 120.0)], rtol=0.05)


def test_the_ocv_is_recovered_and_rises(fit):
    circuit, soc = Circuit.from_cell(fit.cell), np.linspace(0.04, 1, 97)
    np.testing.assert_allclose(circuit.voltage_at_soc(soc), lithium_ocv_v(soc), atol=0.003)
    assert (np.diff(fit.cell.model.ocv_v.values) > 0).all()


def test_the_model_has_the_new_capacity_and_c_rates_keep_to_the_rating(fit):
    assert Circuit.from_cell(fit.cell).full_charge_c == pytest.approx(2.2 * 3600, rel=0.003)
    assert fit.cell.capacity_ah == 2.0
    assert fit.cell.charge_current_max_a == LITHIUM.charge_current_max_a == 2.0


def test_the_written_model_gives_the_residuals_that_the_fit_reports():
    recording = lithium(
        [*PULSED_DISCHARGE, (1.1, 7200), (0, 600)],
        2.0,
        r0_ohm=lambda soc: 0.05 - 0.02 * soc,
        hysteresis_v=0.015,
        temperature_c=25.0,
    )
    fit = fit_cell({"loop": recording}, LITHIUM, FitOptions(model="2rc"))
    (replayed,) = validate_cell({"loop": recording}, fit.cell)[0]
    circuit = Circuit.from_cell(fit.cell)

    assert np.percentile(np.abs(replayed.voltage_v - fit.tracks[0].voltage_v), 95) < 1e-3
    r0_ohm = circuit.parameter_at(fit.cell.model.r0_ohm, [0.2, 0.8])
    np.testing.assert_allclose(r0_ohm, [0.046, 0.034], rtol=0.03)
    loop = fit.cell.model.hysteresis
    assert circuit.parameter_at(loop.voltage_v, 0.5) == pytest.approx(0.015, abs=0.002)
    assert loop.rate == pytest.approx(40, rel=0.3)


def test_each_recording_finds_its_own_start(pulsed):
    partial = lithium([(0, 10), *PULSE_SET * 2], 1.0, start_soc=0.63, seed=1)
    fit = fit_cell({"partial": partial, "pulsed": pulsed}, LITHIUM, TWO_RC)
    assert [track.fraction[0] for track in fit.tracks] == pytest.approx([0.63, 1.0], abs=0.005)


def test_recordings_at_two_temperatures_give_the_activation_energy():
    steps = [(0, 10), *PULSE_SET * 3]
    cold = lithium(steps, 1.0, start_soc=0.8, temperature_c=5.0)
    warm = lithium(PULSED_DISCHARGE, 1.0, temperature_c=25.0)
    activation = values(fit_cell({"cold": cold, "warm": warm}, LITHIUM, TWO_RC))["activation_k"]
    assert activation.determined
    assert activation.value == pytest.approx(4500, rel=0.03)


def test_one_temperature_leaves_the_activation_energy_undetermined_and_says_so():
    fit = fit_cell({"warm": lithium(PULSED_DISCHARGE, 2.0, temperature_c=25.0)}, LITHIUM, TWO_RC)
    assert "activation_k" in fit.undetermined
    assert any("usual value" in note for note in fit.notes)


def test_an_activation_energy_near_zero_is_not_called_determined():
    recordings = {}
    for celsius in (5.0, 25.0):
        recordings[f"{celsius}"] = lithium(PULSED_DISCHARGE, 2.0, seed=int(celsius))
        recordings[f"{celsius}"]["temperature_c"] = np.full(
            len(recordings[f"{celsius}"]["time_s"]), celsius
        )
    activation = values(fit_cell(recordings, LITHIUM, TWO_RC))["activation_k"]
    assert abs(activation.value) < 20
    assert not activation.determined


def test_a_recording_at_an_unrecorded_temperature_is_named_and_leaves_the_ocv_alone(pulsed):
    cold = lithium(PULSED_DISCHARGE[:-12], 1.0, temperature_c=5.0)
    del cold["temperature_c"]
    fit = fit_cell({"pulsed": pulsed, "cold": cold}, LITHIUM, TWO_RC)
    assert any("resistance in cold is far" in warning for warning in fit.warnings)
    soc = np.linspace(0.1, 1, 10)
    ocv_v = Circuit.from_cell(fit.cell).voltage_at_soc(soc)
    np.testing.assert_allclose(ocv_v, lithium_ocv_v(soc), atol=0.003)


def test_charge_moved_in_a_gap_is_taken_from_the_counter(pulsed):
    counted = pulsed | {"charge_ah": np.cumsum(pulsed["current_a"]) / 3600}
    # The third to eighth long discharges and the first of their rests are not logged.
    phase_s = (pulsed["time_s"] - 970) % 1060
    logged = (phase_s <= 100) | (phase_s > 1000) | (np.abs(pulsed["time_s"] - 5210) > 3180)
    fit = fit_cell({"gaps": {k: v[logged] for k, v in counted.items()}}, LITHIUM, TWO_RC)
    assert fit.headline["capacity_ah"] == pytest.approx(2.2, rel=0.005)
    assert any("6 gap(s)" in note for note in fit.notes)


def test_a_partial_recording_keeps_the_rated_capacity_and_warns():
    partial = lithium([(0, 10), *PULSE_SET * 3], 1.0, start_soc=0.7)
    fit = fit_cell({"partial": partial}, LITHIUM, TWO_RC)
    assert fit.cell.model.full_charge_c == pytest.approx(7200)
    assert "capacity_ah" in fit.undetermined
    assert any("capacity is not measured" in warning for warning in fit.warnings)
    error_v = fit.cell.model.voltage_error_v
    assert np.interp(0.05, error_v.soc, error_v.values) > 0.01


def test_a_string_that_stops_short_of_its_limits_is_advised_to_balance():
    partial = lithium([(0, 10), *PULSE_SET * 3], 1.0, start_soc=0.7)
    partial["voltage_v"] = 2 * partial["voltage_v"]
    limits = {name: 2 * getattr(LITHIUM, name) for name in ("voltage_min_v", "voltage_max_v")}
    fit = fit_cell({"partial": partial}, LITHIUM.model_copy(update={"series": 2} | limits), TWO_RC)
    assert any("balance the string" in warning for warning in fit.warnings)


def test_a_known_ocv_is_kept_as_it_is():
    cell, options = with_known_ocv(), FitOptions(model="2rc", dependence="constant", keep_ocv=True)
    recording = lithium([(0, 10), *PULSE_SET * 2], 1.0, start_soc=0.8)
    fit = fit_cell({"pulses": recording}, cell, options)
    np.testing.assert_allclose(fit.cell.model.ocv_v.values, cell.model.ocv_v.values, rtol=1e-5)
    assert fit.cell.capacity_ah == pytest.approx(2.2)
    assert fit.cell.model.blocks[1].tau_s == pytest.approx(120, rel=0.02)


def test_the_intervals_hold_the_truth_about_95_times_in_100():
    cell, options = with_known_ocv(), FitOptions(model="2rc", dependence="constant", keep_ocv=True)
    truth = {"r0_ohm": 0.03, "block1_r_ohm": 0.015, "block1_tau_s": 8.0, "block2_tau_s": 120.0}
    held = []
    for seed in range(25):
        recording = lithium([(0, 10), *PULSE_SET], 1.0, start_soc=0.8, noise_v=1e-3, seed=seed)
        found = values(fit_cell({"pulses": recording}, cell, options))
        held += [found[name].low < value < found[name].high for name, value in truth.items()]
    assert 0.85 <= np.mean(held) < 1.0


def test_a_supercapacitor_circuit_is_refused(pulsed):
    with pytest.raises(ModelError, match="lithium cell"):
        fit_cell({"pulsed": pulsed}, LITHIUM, FitOptions(model="three-branch"))


def test_a_capacity_kept_near_the_count_leaves_every_voltage_as_it_was_fitted():
    steps = [(0, 600), (-0.22, 36000), (0, 1800), (0.22, 18000), (-0.22, 3600), (0.22, 21600)]
    recording = lithium(steps, 120.0, hysteresis_v=0.015)
    driven = recording["time_s"][:280], np.resize(np.repeat([-0.22, 0.1], 10), 280)
    recording["current_a"] -= 0.018 * (recording["current_a"] != 0)  # It counts 2.38 Ah out.
    with mock.patch.object(search, "on_counted_scale", wraps=search.on_counted_scale) as rescaling:
        after = fit_cell({"slow": recording}, LITHIUM, FitOptions(model="1rc")).cell.model
    before = rescaling.call_args.args[0].model
    assert before.full_charge_c < after.full_charge_c == pytest.approx(0.965 * 2.38 * 3600, 0.002)
    circuits = (Circuit.from_cell(LITHIUM, model) for model in (before, after))
    runs = (each.simulate(*driven, None, each.settled(1.0, 1.0)) for each in circuits)
    np.testing.assert_allclose(*(run.voltage_v for run in runs), atol=3e-5)
