import numpy as np
import pytest

from estimators.scoring.tuning import best_settings


def test_it_finds_the_optimum_and_leaves_an_idle_setting_alone():
    def errors(settings):
        return np.array([np.log10(settings["gain"] / 250), 0.1])

    found = best_settings(errors, {"gain": 1.0, "idle": 3.0})
    assert found == pytest.approx({"gain": 250, "idle": 3.0}, rel=0.01)


@pytest.mark.parametrize("lost", [np.nan, np.inf])
def test_it_finds_the_optimum_from_a_start_at_which_the_estimator_diverges(lost):
    def errors(settings):
        return np.array([np.log10(settings["gain"] / 250) if settings["gain"] > 2 else lost, 0.1])

    assert best_settings(errors, {"gain": 1.0}) == pytest.approx({"gain": 250}, rel=0.01)
