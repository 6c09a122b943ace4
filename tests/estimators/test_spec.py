import pytest

from estimators import (
    ESTIMATOR_NAMES,
    EstimatorSpec,
    ModelError,
    SensorNoise,
    create_estimator,
    parse_spec,
    preset_cell,
    tunable,
)
from tests.estimators.signals import estimate, pulsed_cycles


def test_a_spec_gives_label_name_model_period_and_settings():
    spec = parse_spec(" fast = UKF : period_s=0.001 : model=first-order:alpha=0.5")
    assert spec == EstimatorSpec("fast", "ukf", "first-order", 0.001, {"alpha": 0.5})


def test_a_windows_path_is_one_setting():
    spec = parse_spec(r"anfis:trained=C:\nets\a.json:period_s=1")
    assert (spec.settings, spec.period_s) == ({"trained": r"C:\nets\a.json"}, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("asr_ukf", "Did you mean 'asr-ukf'"),
        ("", "no estimator ''"),
        ("ukf:alfa=1", "Did you mean 'alpha'"),
        ("ukf:alpha", "not setting=value"),
        ("ukf:alpha=1:alpha=2", "set twice"),
        ("ukf:r_scale=nan", "r_scale of ukf cannot be 'nan'"),
        ("ukf:period_s=-1", "Give seconds"),
        ("ukf:period_s=inf", "Give seconds"),
        ("ukf:period_s=fast", "must be seconds"),
        ("rls-ukf:order=4", "less than or equal to 3"),
        ("rls-kf:forgetting=0.5", "0.95"),
        ("anfis:shape=bell", "triangular"),
        ("reference=ukf", "cannot label"),
        ("<b>=ukf", "cannot label"),
    ],
)
def test_a_bad_spec_is_refused_with_the_cause(text, words):
    with pytest.raises(ModelError, match=words):
        parse_spec(text)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"initial_soc": 80}, "fraction"),
        ({"initial_soc": float("nan")}, "fraction"),
        ({"definition": "energy"}, "energy-absolute"),
    ],
)
def test_a_bad_option_is_refused_before_any_sample(options, words):
    with pytest.raises(ModelError, match=words):
        create_estimator("coulomb", preset_cell("edlc-3000f"), **options)


def test_noise_must_be_finite():
    with pytest.raises(ModelError, match="finite"):
        SensorNoise(float("nan"), 0)


@pytest.mark.parametrize("name", [name for name in ESTIMATOR_NAMES if tunable(name)])
def test_every_tunable_setting_has_an_effect_and_its_default_has_none(name):
    cell = preset_cell("samsung-18650-20r")
    run = pulsed_cycles(cell, cycles=1, samples_per_swing=50)
    usual = estimate(name, cell, run, initial_soc=0.7)[1].soc.tolist()
    for key, default in tunable(name).items():
        for factor in (1, 2):
            spec = EstimatorSpec(name, name, settings={key: factor * default})
            same = estimate(spec, cell, run, initial_soc=0.7)[1].soc.tolist() == usual
            assert same == (factor == 1), key
