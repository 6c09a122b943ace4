import pytest

from bench.config.recording_sources import named_recordings
from bench.errors import InputError
from bench.workflows.batch.cases import estimator_key
from bench.workflows.batch.ranking import ranking_table, score_table
from bench.workflows.batch.variations import (
    estimators_of,
    parse_scenarios,
    parse_vary,
    scenarios_of,
)


def test_scenarios_are_crossed_with_the_varied_options():
    named = parse_scenarios(["clean", "cheap:voltage-noise=0.002"])
    scenarios = scenarios_of({"initial_soc": 0.3}, named, parse_vary(["seed=1,2", "ekf.model=a"]))
    assert list(scenarios) == ["clean seed=1", "clean seed=2", "cheap seed=1", "cheap seed=2"]
    assert scenarios["cheap seed=2"] == {"initial_soc": 0.3, "voltage_noise_v": 0.002, "seed": 2}


def test_varied_setting_makes_one_estimator_for_each_value():
    assert estimators_of(["ekf", "slow=ukf:period_s=5"], {"slow.period_s": [0.5, 2]}) == {
        "ekf": "ekf=ekf",
        "slow_period_s-0.5": "slow_period_s-0.5=ukf:period_s=0.5",
        "slow_period_s-2": "slow_period_s-2=ukf:period_s=2",
    }


def test_editing_your_own_estimator_makes_its_scores_stale(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("# one", encoding="utf-8")
    (spec,) = estimators_of(["mine.py:gain=2"], {}).values()
    monkeypatch.chdir(tmp_path.parent)
    before = estimator_key(spec)
    (tmp_path / "mine.py").write_text("# two", encoding="utf-8")
    assert estimator_key(spec) != before


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: parse_vary(["seed"]), "cannot be read"),
        (lambda: parse_vary(["seed=1", "seed=2"]), "once"),
        (lambda: parse_vary(["current_offset_a=0,05"]), "write decimals as"),
        (lambda: parse_scenarios(["seed=1"]), "a name of its own"),
        (lambda: parse_scenarios(["a:seed"]), "cannot be read"),
        (lambda: scenarios_of({}, {}, {"curent_offset_a": [1]}), "Did you mean current_offset_a"),
        (lambda: scenarios_of({}, {}, {"initial_soc": ["80"]}), "fraction"),
        (lambda: scenarios_of({}, {}, {"seed": 3}), "list of values"),
        (lambda: scenarios_of({}, {}, {"seed": range(10_001)}), "10,000"),
        (lambda: scenarios_of({}, {"a": {"seed": 1}}, {"seed": [2]}), "Keep one"),
        (lambda: scenarios_of({}, {}, {"estimators": ["ekf"]}), "Use --estimators"),
        (lambda: estimators_of(["ekf"], {"ukf.period_s": [1]}), "the estimators are ekf"),
        (lambda: estimators_of(["none"], {}), "needs an estimator"),
    ],
)
def test_wrong_variation_is_refused_before_anything_runs(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


def test_recordings_are_taken_once_and_named_apart(tmp_path):
    for name in ("a/run.csv", "a/cell.toml", "a/.hidden", "b/run.csv", "b/s/session.json"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    found = named_recordings([tmp_path / "a", tmp_path / "*" / "run.csv", tmp_path / "b"])
    assert list(found) == ["a/run.csv", "b/run.csv", "s"]


def test_estimator_that_fails_on_the_hard_case_does_not_win_on_the_easy_one():
    rmse = {"flaky": (0.001, 0.0), "sound": (0.01, 0.03), "close": (0.012, 0.03), "far": (0.1, 0.1)}
    rows = [
        {
            "recording": recording, "scenario": "", "estimator": label, "rmse": value,
            "status": "ok" if value else "nan", "circular": False, "tie_band": 0.002,
        }
        for label, values in rmse.items()
        for recording, value in zip(("easy", "hard"), values, strict=True)
    ]  # fmt: skip
    ranking = ranking_table(score_table(rows))
    assert list(ranking["estimator"]) == ["sound", "close", "far", "flaky"]
    assert list(ranking["tied_with_best"]) == [True, True, False, False]
    assert list(ranking.iloc[0][["mean_rmse", "worst_recording"]]) == [0.02, "hard"]
    assert ranking["note"][3] == "nan in 1 of 2"


def test_one_rough_reference_neither_excuses_a_loss_elsewhere_nor_makes_a_tie():
    rmse = {"good": (0.005, 0.006), "bad": (0.1, 0.1), "same": (0.005, 0.007), "open": (0.005, 0.1)}
    rows = [
        {
            "recording": str(band), "scenario": "", "estimator": label, "rmse": value,
            "status": "ok", "circular": False, "tie_band": band,
        }
        for label, values in rmse.items()
        for band, value in zip((0.004, 0.3), values, strict=True)
    ]  # fmt: skip
    ranking = ranking_table(score_table(rows)).set_index("estimator")
    assert list(ranking.index[ranking["tied_with_best"]]) == ["good", "same"]
    assert list(ranking.index[ranking["undecided"]]) == ["open"]
