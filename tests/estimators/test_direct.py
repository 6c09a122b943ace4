import numpy as np
import pytest

from estimators import Circuit, create_estimator
from tests.estimators.signals import CERAOLO, with_model

EDLC = with_model(CERAOLO, leak_ohm=None)
FULL_C = 3000 * 2.85


def test_voltage_reads_the_drop_across_r0_as_charge_and_holds_a_missing_sample():
    soc = create_estimator("voltage", EDLC).process([0, 1, 2], [2.0, 2.05, np.nan], [0, 100, 0]).soc
    assert soc == pytest.approx(np.array([2.0, 2.05, 2.05]) / 2.85)


def test_coulomb_counts_each_current_over_the_interval_that_ends_at_its_stamp():
    estimator = create_estimator("coulomb", EDLC, initial_soc=0.6)
    soc = estimator.process([5, 6, 6, 8, 9], np.full(5, 2.0), [50, 100, -70, -20, np.nan]).soc
    assert soc == pytest.approx(0.6 + np.array([0, 100, 100, 60, 40]) / FULL_C)


def test_coulomb_starts_from_the_first_voltage_less_the_drop_across_r0():
    soc = create_estimator("coulomb", EDLC).process([0], [2.05], [100]).soc
    assert soc == pytest.approx([2.0 / 2.85])


def test_a_current_that_cannot_have_flowed_all_through_a_gap_is_not_counted():
    estimator = create_estimator("coulomb", EDLC, initial_soc=0.6)
    assert estimator.process([0, 1, 36_000], [2, 2, 2], [0, 0, 100]).soc[-1] == pytest.approx(0.6)


def test_coulomb_ocv_corrects_only_once_the_rest_has_lasted():
    time_s = np.arange(20.0)
    estimator = create_estimator("coulomb-ocv:rest_s=5", EDLC, initial_soc=0.5)
    soc = estimator.process(time_s, np.full(20, 2.28), np.where(time_s <= 10, 85.5, 0)).soc
    assert soc[[10, 14, 15, 19]] == pytest.approx([0.6, 0.6, 0.8, 0.8])


def test_open_loop_reports_the_closed_form_voltage_whatever_is_measured():
    time_s = np.arange(0, 30, 0.5)
    estimator = create_estimator("open-loop", EDLC, initial_soc=0.6)
    estimates = estimator.process(time_s, np.full(60, 1.5), np.full(60, 100))
    expected_v = 1.71 + time_s / 30 + 0.05 + 0.01 * (1 - np.exp(-time_s / 11))
    assert estimates.voltage_v == pytest.approx(expected_v, abs=1e-9)


@pytest.mark.parametrize("spec", ["luenberger", "luenberger:gain_a_per_v=10"])
@pytest.mark.parametrize("amplitude_a", [0, 100])
def test_luenberger_forgets_an_error_as_fast_as_ceraolos(spec, amplitude_a):
    time_s = np.arange(9001) / 10
    current_a, circuit = amplitude_a * np.sin(time_s / 4), Circuit.from_cell(EDLC)
    run = circuit.simulate(time_s, current_a, None, circuit.state_at_soc(0.7))
    soc = (
        create_estimator(spec, EDLC, initial_soc=0.71).process(time_s, run.voltage_v, current_a).soc
    )
    assert (soc - run.soc)[3000::3000] / 0.01 == pytest.approx([0.370, 0.137, 0.051], abs=5e-4)


def test_luenberger_does_not_overshoot_at_a_huge_gain_and_step():
    estimator = create_estimator("luenberger:gain_a_per_v=1e6", EDLC, initial_soc=0.5)
    soc = estimator.process(60 * np.arange(10), np.full(10, 2.28), np.zeros(10)).soc
    assert soc.max() < 0.8 + 1e-6
    assert soc[-1] == pytest.approx(0.8, abs=1e-6)
