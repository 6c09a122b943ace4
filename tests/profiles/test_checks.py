import re
from dataclasses import replace

import pytest

from profiles import ProfileError, Sequencer, check_profile, parse_profile
from tests.profiles.rig import EATON, LITHIUM

TIGHT = replace(LITHIUM, charge_power_max_w=10, discharge_power_max_w=50)


def test_refusal_names_the_line_the_limit_and_the_file_that_sets_it():
    limits = replace(EATON, sources={"charge_current_max_a": "current_max_a in eaton.toml"})
    text = "Rest for 1 s\nRepeat 2 times:\n  Charge at 120 A until 48.6 V"
    with pytest.raises(ProfileError) as refusal:
        Sequencer(parse_profile(text, name="pulses.txt"), limits, reaction_s=0.01)
    assert str(refusal.value) == (
        'pulses.txt, line 3: "Charge at 120 A until 48.6 V" needs 120 A, above the charge limit '
        "of 86 A.\nLower the current, or raise current_max_a in eaton.toml."
    )


@pytest.mark.parametrize(
    ("text", "limits", "words"),
    [
        ("Charge at 3C for 1 s", LITHIUM, "6 A, above the charge limit of 4 A"),
        ("Discharge at 21 A for 1 s", LITHIUM, "discharge limit of 20 A"),
        ("Charge at 1 A until 4.3 V", LITHIUM, "above the limit of 4.2 V"),
        ("Charge at 1 A to 4.3 V for 1 s", LITHIUM, "above the limit of 4.2 V"),
        ("Hold at 2 V for 1 s", LITHIUM, "below the limit of 2.5 V"),
        ("Hold at 4 V limited to 30 A for 1 s", LITHIUM, "limit of 20 A"),
        ("Hold at 4 V until 40 C", LITHIUM, '"°C"'),
        ("Repeat until < 2 V:\n Rest for 1 s", LITHIUM, "below the limit of 2.5 V"),
        ("Discharge at 66 W until 3 V", LITHIUM, "22 A at 3 V"),
        ("Discharge at 0.1 Ohm for 1 s", LITHIUM, "42 A at 4.2 V"),
        ("Discharge at 15 A for 1 s", TIGHT, "63 W, above the limit of 50 W"),
        ("Discharge at 0.3 Ohm for 1 s", TIGHT, "58.8 W"),
        ("Charge at 11 W for 1 s", TIGHT, "limit of 10 W"),
        ("Follow values in A every 1 s:\n 1 -20 5", LITHIUM, "5 A, above the charge limit"),
        ("Follow values in W every 1 s:\n 1 -90", LITHIUM, "discharge limit of 20 A"),
        ("Set chamber to 70 °C", LITHIUM, "above the limit of 60 °C"),
        ("Set chamber to -30 C", LITHIUM, "below the limit of -20 °C"),
        ("Set chamber to 20 °C", replace(LITHIUM, has_chamber=False), "[chamber]"),
        ("Rest until < 30 °C", replace(LITHIUM, has_temperature=False), "does not measure"),
        ("Charge at 1 A for 1 s", replace(LITHIUM, charge_current_max_a=0), "[supply]"),
        ("Discharge at 1 W for 1 s", replace(LITHIUM, discharge_current_max_a=0), "[load]"),
    ],
)
def test_step_outside_the_limits_is_refused(text, limits, words):
    with pytest.raises(ProfileError, match=re.escape(words)):
        check_profile(parse_profile(text), limits)


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("Charge at 4000 mA until 4200 mV", LITHIUM),
        ("Discharge at 10C until 2.5 V", LITHIUM),
        ("Discharge at 60 W until 3 V", LITHIUM),
        ("Charge at 2.5 A until 4 V", TIGHT),
        ("Follow values in A every 1 s:\n 0 -1", replace(LITHIUM, charge_current_max_a=0)),
    ],
)
def test_step_right_at_the_limits_is_allowed(text, limits):
    assert check_profile(parse_profile(text), limits) == []


def test_power_that_the_current_limit_will_hold_back_is_warned_of():
    (warning,) = check_profile(parse_profile("Discharge at 60 W for 1 s"), LITHIUM)
    assert "limit of 20 A below 3 V" in warning


def test_timed_step_that_must_run_into_a_limit_is_warned_of():
    (warning,) = check_profile(parse_profile("Discharge at 1C for 2 h"), LITHIUM)
    assert "moves 4 Ah" in warning
    assert 'Add "or until 2.5 V"' in warning


@pytest.mark.parametrize(
    "change",
    [{"voltage_min_v": 5}, {"capacity_ah": 0}, {"charge_current_max_a": float("nan")}],
)
def test_senseless_limits_are_refused(change):
    with pytest.raises(ProfileError, match="limits need"):
        replace(LITHIUM, **change)
