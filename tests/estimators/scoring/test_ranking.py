import pytest

from estimators.scoring.ranking import rank


def test_a_gap_inside_the_uncertainty_is_a_tie():
    ranking = rank({"c": 0.03, "a": 0.010, "b": 0.014}, band_rms=0.005)
    assert (ranking.order, ranking.tied) == (("a", "b", "c"), ("b",))
    assert ranking.margin == pytest.approx(0.004)
    assert rank({"a": 0.010, "b": 0.014}, band_rms=0.0).tied == ()


def test_a_wide_gap_inside_a_wider_uncertainty_is_undecided_and_no_tie():
    ranking = rank({"a": 0.028, "b": 0.029, "c": 0.202, "d": 0.4}, band_rms=0.2)
    assert (ranking.tied, ranking.undecided) == (("b",), ("c",))
