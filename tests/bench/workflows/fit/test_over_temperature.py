"""Fits over temperature and on LFP. The data's authors are credited in docs/estimators.md."""

import numpy as np
import pytest

import bench
from bench.config.cells import cell_toml, load_cell
from bench.config.limits import cell_limits
from bench.workflows.characterise import procedures_profile
from estimators import Circuit, create_estimator, preset_cell
from profiles import check_profile
from tests.benchmarks.fitting_real import lithium_ratings
from tests.benchmarks.trial import open_loop_mv
from tests.estimators.signals import with_model

SAMSUNG = preset_cell("samsung-18650-20r").model_copy(update={"temperature_min_c": -30.0})


@pytest.fixture(scope="module")
def lg(trial):
    return trial.fitted("lg", (25, 0, -20))


def test_cold_recordings_leave_the_ocv_and_the_capacity_alone(trial, lg):
    warm = trial.fitted("lg", (25,)).model
    assert lg.model.ocv_v == warm.ocv_v
    assert lg.model.full_charge_c / 3600 == pytest.approx(2.778, rel=0.04)  # the slow discharge
    assert lg.capacity_ah == 3.0


def test_rows_by_temperature_survive_the_cell_file(lg, tmp_path):
    (tmp_path / "lg.toml").write_text(cell_toml(lg), encoding="utf-8")
    assert len(lg.model.r0_ohm.by_temperature) == 2
    assert load_cell(tmp_path / "lg.toml").model == lg.model


@pytest.mark.parametrize(("celsius", "most_mv", "most"), [(25, 20, 2), (10, 45, 2), (-10, 75, 4)])
def test_us06_is_followed_also_between_the_fitted_temperatures(trial, lg, celsius, most_mv, most):
    assert open_loop_mv(lg, trial.recording("lg", "scored", celsius)) < most_mv
    for score in trial.scores("lg", celsius, "joint:period_s=3", model=lg, every_sign=False):
        assert score.rmse < most
        assert score.coverage > 85


@pytest.mark.parametrize("spec", ["joint:period_s=3", "ekf", "ukf"])
def test_a_warm_model_in_the_cold_keeps_the_truth_in_its_interval(trial, spec):
    scores = trial.scores("lg", -20, spec, model=trial.fitted("lg", (25,)), every_sign=False)
    assert min(score.coverage for score in scores) > 80


@pytest.mark.parametrize("spec", ["ekf", "ukf", "asr-ukf"])
def test_a_wrong_guess_in_a_pulse_is_not_taken_for_polarisation(trial, lg, spec):
    _, under_load = trial.scores("lg", 10, spec, model=lg, every_sign=False)
    assert under_load.rmse < 2
    assert under_load.coverage > 85


def test_two_lfp_discharges_give_a_model_that_holds_a_right_guess(trial):
    slow, fast = (trial.frame("about-energy", word) for word in ("Co20", "_1C"))
    result = bench.fit({"slow": slow, "fast": fast}, cell=lithium_ratings("about-energy"))
    assert not any(
        "full charge" in text or "behaves as" in text
        for text in result.fit.warnings + result.fit.notes
    )
    assert result.fit.headline["capacity_ah"] == pytest.approx(2.075, rel=0.01)
    assert max(track.rmse_v for track in result.fit.tracks) < 0.01

    # A cell 15 mV above its model, as after a charge, is 30 points higher by its voltage alone.
    time_s, current_a = np.arange(0.0, 900, 3), -0.5
    circuit = Circuit.from_cell(result.cell)
    run = circuit.simulate(time_s, current_a, None, circuit.settled(0.55))
    joint = create_estimator("joint", result.cell, initial_soc=0.55)
    soc, sigma, _ = joint.process(time_s, run.voltage_v + 0.015, np.full(len(time_s), current_a))
    assert (np.abs(soc - run.soc) < sigma).all()
    assert sigma.min() > 0.05


@pytest.mark.parametrize("names", [None, "hppc"])
@pytest.mark.parametrize("temperatures_c", [(-20, 0, 25, 45), (-20, -10)])
@pytest.mark.parametrize("charging", [{}, {"charge_temperature_min_c": 10.0}])
def test_characterise_charges_only_where_that_is_allowed(temperatures_c, names, charging):
    limits = cell_limits(SAMSUNG.model_copy(update=charging | {"temperature_max_c": 60.0}))
    profile = procedures_profile(limits, names, temperatures_c)  # which refuses a forbidden charge
    assert not [text for text in check_profile(profile, limits) if "CHARGES" in text]


def test_characterise_finds_how_resistance_follows_temperature(tmp_path):
    (tmp_path / "sim.toml").write_text("[simulation]\nrate_hz = 1\n", encoding="utf-8")
    done = bench.characterise(
        bench=tmp_path / "sim.toml",
        cell=with_model(SAMSUNG, activation_k=4000.0),
        out=tmp_path / "out",
        procedures="mixed-discharge",
        temperatures_c=(-10, 25),
        model="2rc",
        report=False,
    )
    assert done.outcome == "completed", done.cause
    circuit = Circuit.from_cell(done.result.cell)
    for celsius in (-10, 25):
        expected_ohm = 0.025 * np.exp(4000 * (1 / (celsius + 273.15) - 1 / 298.15))
        assert circuit.resistances_ohm(0.6, -1, celsius)[0] == pytest.approx(expected_ohm, rel=0.05)
    assert circuit.full_charge_c / 3600 == pytest.approx(2.15, rel=0.02)
