import numpy as np
import pytest

from estimators.scoring.metrics import ErrorTally

TIME_S = np.array([10.0, 11.0, 13.0, 14.0, 18.0])
REFERENCE = np.array([0.5, 0.5, 0.25, 0.25, 0.0])
ERROR = np.array([0.1, -0.04, 0.01, -0.01, 0.0])


def metrics_of(soc, *, sigma=None, **options):
    tally = ErrorTally(start_s=10.0, **options)
    tally.add(TIME_S, soc, REFERENCE, sigma)
    return tally.metrics()


def test_metrics_match_a_worked_example():
    assert metrics_of(REFERENCE + ERROR, sigma=np.full(5, 0.01)) == pytest.approx(
        {
            "samples": 5,
            "mse": 0.00236,
            "rmse": 0.00236**0.5,
            "mae": 0.032,
            "mape": (0.2 + 0.08 + 0.04 + 0.04) / 4,  # the empty cell is left out
            "max_error": 0.1,
            "error_min": -0.04,
            "error_max": 0.1,
            "bias": 0.012,
            "final_error": 0.0,
            "iae_s": 0.04 * 1 + 0.01 * 2 + 0.01 * 1,
            "converge_s": 3.0,
            "coverage": 0.6,
            "voltage_rmse_v": None,
            "settled_after_s": 3.0,
            "settled_rmse": (2e-4 / 3) ** 0.5,
            "settled_max_error": 0.01,
        }
    )


def test_a_late_start_of_scoring_leaves_time_to_converge_alone():
    metrics = metrics_of(REFERENCE + ERROR, after_s=4.0)
    assert (metrics["samples"], metrics["converge_s"]) == (2, 3.0)
    assert metrics["max_error"] == pytest.approx(0.01)


def test_an_estimator_that_leaves_the_tolerance_again_has_not_converged():
    assert metrics_of(REFERENCE + ERROR[::-1])["converge_s"] is None


def test_missing_estimates_are_not_scored():
    soc = REFERENCE + np.array([np.nan, 0.03, np.inf, 0.04, np.nan])
    assert metrics_of(soc)["mae"] == pytest.approx(0.035)
    assert metrics_of(np.full(5, np.nan))["rmse"] is None


def test_metrics_do_not_depend_on_the_blocks():
    tally = ErrorTally(start_s=10.0)
    for part in (slice(0, 2), slice(2, 3), slice(3, 5)):
        tally.add(TIME_S[part], (REFERENCE + ERROR)[part], REFERENCE[part])
    assert tally.metrics() == metrics_of(REFERENCE + ERROR)


def test_settled_scores_leave_out_the_wrong_start_but_not_a_later_excursion():
    error = np.array([0.3, 0.1, 0.01, 0.01, 0.05, 0.01])
    tally = ErrorTally(start_s=10.0)
    tally.add(10 + np.arange(6.0), error, np.zeros(6))
    found = tally.metrics()
    assert (found["settled_after_s"], found["converge_s"], found["settled_max_error"]) == (
        2,
        5,
        0.05,
    )
    assert found["settled_rmse"] == pytest.approx(np.sqrt(28e-4 / 4))


def test_an_estimator_that_never_comes_near_has_no_settled_score():
    tally = ErrorTally(start_s=0.0)
    tally.add(np.arange(3.0), np.full(3, 0.1), np.zeros(3))
    assert tally.metrics()["settled_rmse"] is None
