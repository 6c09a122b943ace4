import json
from dataclasses import replace

import pytest

from profiles import ProfileError, check_profile, parse_profile
from tests.profiles.rig import SMALL, Rig

CYCLE = "    Charge at 5 A until 2.5 V\n    Discharge at 5 A until 1 V\n"
CYCLE_AH = 25 * (1.5 - 2 * 5 * 0.025) / 3600


def rig(limits=SMALL, **keywords):
    return Rig(limits, leaps=True, **keywords)


def fading(bench, per_capacity, restart=False):
    """Shrinks the cell after each capacity, and may go on from a snapshot as a resume does."""
    seen = 0
    while not bench.sequencer.done:
        bench.tick()
        if len(bench.of_kind("capacity")) > seen:
            seen, bench.coulombs = seen + 1, bench.coulombs * (1 - per_capacity)
            if restart:
                saved = json.loads(json.dumps(bench.sequencer.snapshot()))
                bench.load(restart).sequencer.restore(saved)
    return bench


def test_a_step_takes_its_own_label_or_else_its_loops():
    text = 'Rest for 1 s\nRepeat 1 times as "a #1":\n  Rest for 1 s\n  Rest for 1 s as “b”'
    steps = rig().run(text).of_kind("step")
    assert [step.get("label") for step in steps] == [None, "a #1", "b"]
    assert steps[-1]["labels"] == ["a #1", "b"]


@pytest.mark.parametrize(
    ("header", "passes"),
    [("Every 3 cycles:", [3, 6]), ("Every 3 cycles from the first:", [1, 4, 7])],
)
@pytest.mark.parametrize("form", ["{check}{cycle}", "{cycle}{check}"])
def test_a_check_up_runs_in_its_passes(header, passes, form):
    body = form.format(check=f'  {header}\n    Rest for 2 s as "c"\n', cycle="  Rest for 1 s\n")
    steps = rig().run(f"Repeat 7 times:\n{body}").of_kind("step")
    assert [step["passes"][0] for step in steps if "label" in step] == passes
    assert len(steps) == 7 + len(passes)


@pytest.mark.parametrize("restart", [False, True])
def test_a_repeat_ends_at_a_share_of_the_first_capacity(restart):
    text = f"Repeat until 80 % of the first capacity:\n{CYCLE}Rest for 1 s"
    bench = fading(rig().load(text), 0.06, restart and text)
    found = [event["capacity_ah"] for event in bench.of_kind("capacity")]
    assert found == pytest.approx([CYCLE_AH * 0.94**n for n in range(5)], rel=0.01)
    assert len(bench.of_kind("end_of_life")) == 1
    assert bench.of_kind("step")[-1]["message"] == "Rest for 1 s"


def test_a_discharge_from_half_full_is_not_the_first_capacity():
    steps = "  Discharge at 5 A until 1 V\n  Charge at 5 A until 2.5 V"
    bench = rig().run(f"Repeat 2 times or until 80% capacity:\n{steps}")
    [capacity] = bench.of_kind("capacity")
    assert capacity["capacity_ah"] == pytest.approx(CYCLE_AH, rel=0.01)
    assert "no charge came before" in bench.of_kind("warning")[0]["message"]


@pytest.mark.parametrize(("level", "counted"), [("1 V", 1), ("1.5 V", 0)])
def test_a_discharge_that_its_repeat_cut_short_is_no_capacity(level, counted):
    bench = rig(level=0.6).run(f"Repeat until 80 % capacity or until below {level}:\n{CYCLE}")
    assert len(bench.of_kind("capacity")) == counted


@pytest.mark.parametrize(("rated_ah", "expected_a"), [(0.02, 400 * CYCLE_AH), (0.001, None)])
def test_c_rates_follow_the_measured_capacity_up_to_the_limit(rated_ah, expected_a):
    limits = replace(SMALL, capacity_ah=rated_ah)
    rate = 400 if expected_a else 5000
    text = (
        f"Repeat 1 times:\n{CYCLE}Base C rates on the measured capacity\nCharge at {rate}C for 1 s"
    )
    assert rig(limits).run(text).current_a[-1] == pytest.approx(expected_a or 10, rel=0.01)


def test_the_basis_of_c_rates_ends_with_its_block():
    text = f"Repeat 2 times:\n    Base C-rates on measured capacity\n{CYCLE}Charge at 100C for 1 s"
    assert rig().run(text).current_a[-1] == pytest.approx(100 * SMALL.capacity_ah)


def test_a_sweep_draws_the_capacitance_times_its_rate():
    bench = rig().run("Sweep to 2.5 V at 100 mV/s\nSweep to 1 V at 100 mV/s")
    assert [end["duration_s"] for end in bench.ended] == pytest.approx([10, 15], abs=0.05)
    assert bench.current_a[[900, 2400]] == pytest.approx([2.5, -2.5], abs=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Every 5 cycles:\n  Rest for 1 s", "under a Repeat"),
        ("Repeat 9 times:\n  Every 5 cycles:\n    Rest for 1 s", "nothing but check-ups"),
        ("Repeat until 80 % capacity:\n  Rest for 1 s", "no steps could"),
        (f"Repeat until 80 % capacity:\n{CYCLE}{CYCLE}", "several steps could"),
        ("Discharge at 1 A until 1 V\nRepeat until 80 % capacity:\n  Rest for 1 s", "never meas"),
        (f"Repeat until 120 % capacity:\n{CYCLE}", "between 0 and 100"),
        ("Discharge at 1 A until 80 % capacity", "ends a repeat"),
        ("Charge at 1 A until 2 V, measuring capacity", "cannot measure"),
        ("Rest for 1 s\nBase C rates on the rated capacity", "no effect"),
        ('Rest for 1 s as ""', "label"),
        ("Sweep from 1 V to 2 V at 1 mV/s", "present voltage"),
        ("Sweep to 4 V at 1 mV/s", "above the limit"),
        ("Sweep to 2 V at 1 V/s", "needs 25 A"),
        ("Sweep to 2 V at 1 mV/s until 1 A", "which side"),
    ],
)
def test_mistakes_are_refused(text, message):
    with pytest.raises(ProfileError, match=message):
        check_profile(parse_profile(text), SMALL)


def test_a_check_up_that_is_never_due_and_unlike_capacities_get_warnings():
    text = (
        "Repeat 4 times:\n  Discharge at 2 A until 1 V, measuring capacity\n"
        "  Every 5 cycles:\n    Discharge at 1 A until 1 V, measuring capacity"
    )
    unlike, never = check_profile(parse_profile(text), SMALL)
    assert "unlike line 2" in unlike
    assert "before its check-up" in never
