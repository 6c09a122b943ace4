"""PyBaMM's step strings keep their meaning. Expected values are PyBaMM's, with charge positive."""

import numpy as np
import pytest

from profiles import Demand, ProfileError, check_profile, parse_profile
from tests.profiles.rig import LITHIUM, Rig

DAY_S = 86400
UP, DOWN = 1, -1

# The cell holds 2 Ah. Each row: string, mode, value, longest time, ends, sampling period.
ACCEPTED = [
    ("Discharge at 1C for 0.5 hours", "current", -2, 1800, [], None),
    ("Discharge at C/20 for 1 hour", "current", -0.1, 3600, [], None),
    ("Charge at 0.5 C for 45 minutes", "current", 1, 2700, [], None),
    ("Charge at 200mA for 45 min", "current", 0.2, 2700, [], None),
    ("Discharge at 1e-3 A for 1e2 s", "current", -0.001, 100, [], None),
    ("Discharge at 1W for 2 h", "power", -1, 7200, [], None),
    ("Charge at 200 mW for 1 hr", "power", 0.2, 3600, [], None),
    ("Discharge at 500 mOhm for 5 m", "resistance", 0.5, 300, [], None),
    ("Rest for 10 minutes", "rest", 0, 600, [], None),
    ("Rest for 1 hour (10 s period)", "rest", 0, 3600, [], 10),
    ("Rest for 1 hour or until > 3.6 V", "rest", 0, 3600, [("voltage", UP, 3.6)], None),
    ("Hold at 4.1 V for 20s", "voltage", 4.1, 20, [], None),
    ("Hold at 4100 mV until 50 mA", "voltage", 4.1, DAY_S, [("current", DOWN, 0.05)], None),
    ("Hold at 3V until C/50", "voltage", 3, DAY_S, [("current", DOWN, 0.04)], None),
    ("Hold at 4.2 V for 1 h or until C/20", "voltage", 4.2, 3600, [("current", DOWN, 0.1)], None),
    ("Hold at 4.2 V until < 50 mA", "voltage", 4.2, DAY_S, [("current", DOWN, 0.05)], None),
    ("Charge at 1 C until 4.1V", "current", 2, 7200, [("voltage", UP, 4.1)], None),
    ("Charge at C/4 until 4.1V", "current", 0.5, 28800, [("voltage", UP, 4.1)], None),
    ("Charge at 1 A until 4.1V", "current", 1, DAY_S, [("voltage", UP, 4.1)], None),
    ("Discharge at 5 W until 3 V", "power", -5, DAY_S, [("voltage", DOWN, 3)], None),
    ("Discharge at C/3 for 2 hours or until 2.5 V", "current", -2 / 3, 7200,
     [("voltage", DOWN, 2.5)], None),
    ("Discharge at C/3 for 2 hours until 2.5 V", "current", -2 / 3, 7200,
     [("voltage", DOWN, 2.5)], None),
    ("Charge at 1 A until >4.2V (1 minute period)", "current", 1, DAY_S,
     [("voltage", UP, 4.2)], 60),
]  # fmt: skip


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
@pytest.mark.parametrize(("text", "mode", "value", "longest_s", "ends", "period_s"), ACCEPTED)
def test_string_keeps_its_meaning(case, text, mode, value, longest_s, ends, period_s):
    profile = parse_profile(case(text))
    check_profile(profile, LITHIUM)
    (step,) = profile.body
    assert step.mode == mode
    assert (step.amount.resolved(LITHIUM) if step.amount else 0) == pytest.approx(value)
    assert step.longest_s == pytest.approx(longest_s)
    assert step.period_s == period_s
    found = [(e.quantity, e.direction, round(e.level.resolved(LITHIUM), 9)) for e in step.ends]
    assert found == ends


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("Hold at 1 A for 1 h", '"Discharge at 1 A" or "Charge at 1 A"'),
        ("Hold at 1C for 1 h", '"Discharge at 1C"'),
        ("Discharge at -1 A for 1 h", "without the sign"),
        ("Charge at 4.2 V for 1 h", '"Hold at 4.2 V"'),
        ("Discharge at 3 V for 1 h", '"Hold at 3 V"'),
        ("Charge at 2 Ohm for 1 h", "Charge at a current or power"),
        ("Rest for -5 s", "without the sign"),
        ("Restart for 5 s", 'Did you mean "Rest"'),
        ("Rest for 1 hour or until 3.6 V", '"until above 3.6 V" or "until below 3.6 V"'),
        ("Hold at 4.2 V for 1 h or until 4 V", '"until above 4 V"'),
        ("Rest for 1 h or until 50 mA", "no current flows"),
        ("Charge at 1 A until 50 mA", "to 4.2 V until C/20"),
        ("Charge at 1 A until < 3 V", "Reverse the comparison"),
        ("Discharge at 5 W until 2 A", '"until above 2 A"'),
        ("Discharge at 1C for 1 h at 25oC", "Set chamber to 25 °C"),
        ("Discharge at 1C until 80% capacity", "Repeat"),
    ],
)
def test_dangerous_form_is_refused_with_its_line_and_fix(text, fix):
    with pytest.raises(ProfileError) as refusal:
        parse_profile(f"Rest for 1 s\n\n{text}\n", name="a.txt")
    assert str(refusal.value).startswith(f'a.txt, line 3: "{text}" ')
    assert fix in str(refusal.value)


def test_strings_pasted_from_a_python_list_are_read():
    profile = parse_profile("    \"Charge at 1 A until 4.1 V\",\n    'Rest for 1 hour',\n")
    assert [step.text for step in profile.body] == ["Charge at 1 A until 4.1 V", "Rest for 1 hour"]


def test_signed_current_cutoff_is_met_at_once_on_charge_and_is_warned_of():
    text = "Charge at 2 A until 4.2 V\nHold at 4.2 V until < 50 mA"
    rig = Rig(LITHIUM, level=0.9, leaps=True).run(text)
    assert [event["line"] for event in rig.of_kind("skip")] == [2]
    (warning,) = check_profile(parse_profile(text), LITHIUM)
    assert 'write "until 50 mA"' in warning


def test_signed_current_cutoff_waits_for_a_discharge_to_taper():
    rig = Rig(LITHIUM, level=0.52, rate_hz=10, tick_s=0.1, leaps=True)
    rig.run("Hold at 3.7 V until < 50 mA")
    assert rig.current_a.min() < -0.4
    assert rig.current_a[-1] == pytest.approx(-0.05, rel=0.01)


def test_c_rate_cutoff_compares_the_magnitude_even_with_a_sign():
    rig = Rig(LITHIUM, level=0.97, rate_hz=10, tick_s=0.1, leaps=True)
    rig.run("Hold at 4.2 V until < C/20")
    assert rig.current_a[-1] == pytest.approx(0.1, rel=0.01)


def test_step_whose_cutoff_is_already_met_switches_nothing_on():
    rig = Rig(LITHIUM, level=0.95).run("Charge at 1 A until 4 V\nRest for 1 s")
    assert not np.any(rig.current_a)
    assert rig.sequencer.step_number == 1
    assert rig.sequencer.demand == Demand()


def test_step_without_a_duration_stops_at_its_cap_and_says_so():
    rig = Rig(LITHIUM, level=0.0, size=3, rate_hz=1, tick_s=1, leaps=True)
    rig.run("Charge at 1C until 4.2 V", name="a.txt")
    assert rig.ended[0]["duration_s"] == pytest.approx(7200)
    assert "a.txt, line 1" in rig.of_kind("warning")[0]["message"]
    assert "reached no cut-off in 2 h" in rig.of_kind("warning")[0]["message"]
