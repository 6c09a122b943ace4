import json
import tracemalloc

import numpy as np
import pytest

from profiles import Demand, ProfileError, Waveform
from tests.profiles.rig import EATON, LITHIUM, SMALL, Rig

NESTED = """\
Repeat 2 times:
    Charge at 20 A for 1 s
    Repeat 3 times:
        Discharge at 10 A until 1 mAh
Rest for 0.5 s
"""


def lines_run(rig):
    return [event["line"] for event in rig.of_kind("step")]


@pytest.mark.parametrize(
    ("text", "demand"),
    [
        ("Discharge at C/2 for 1 s", Demand("current", -1)),
        ("Charge at 3 W to 4.1 V for 1 s", Demand("power", 3, voltage_limit_v=4.1)),
        ("Discharge at 1 A down to 3 V for 1 s", Demand("current", -1, voltage_limit_v=3)),
        ("Hold at 4 V limited to 1C for 1 s", Demand("voltage", 4, current_limit_a=2)),
        ("Discharge at 2 Ohm for 1 s", Demand("resistance", 2)),
        ("Charge at 0 A for 1 s", Demand("rest")),
    ],
)
def test_demand_is_rest_before_and_after_the_step(text, demand):
    rig = Rig(LITHIUM).load(text)
    assert rig.sequencer.demand == Demand()
    assert rig.run(for_s=0.5).sequencer.demand == demand
    assert (rig.sequencer.step_number, rig.sequencer.step_text) == (1, text)
    assert rig.run().sequencer.demand == Demand()


def test_nested_repeats_run_in_order_with_numbers_that_never_repeat():
    rig = Rig(EATON).run(NESTED)
    assert lines_run(rig) == [2, 4, 4, 4, 2, 4, 4, 4, 5]
    assert [event["step"] for event in rig.of_kind("step")] == list(range(1, 10))
    assert rig.of_kind("step")[6]["passes"] == [2, 2]


def test_huge_counts_take_no_memory():
    text = "".join(f"{' ' * n}Repeat 1000000000 times:\n" for n in range(8))
    tracemalloc.start()
    rig = Rig(EATON).run(text + " " * 8 + "Rest for 20 ms", for_s=1)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rig.sequencer.step_number == 50
    assert peak_bytes < 2e6
    assert rig.sequencer.time_left_s == pytest.approx(0.02 * 1e72)


def test_steps_that_do_not_fit_the_tick_keep_their_schedule():
    rig = Rig(EATON, rate_hz=1000).run("Repeat 200 times:\n  Rest for 33 ms")
    assert rig.time_s == pytest.approx(200 * 0.033, abs=0.021)


def test_step_shorter_than_a_tick_still_runs_once():
    rig = Rig(EATON).run("Charge at 1 A for 1 ms\nDischarge at 1 A for 1 ms")
    assert rig.current_a.tolist() == [0, 1, -1]


def test_repeat_until_leaves_in_the_middle_of_a_pulse():
    rig = Rig(EATON, leaps=True)
    rig.run("Repeat until below 30 V:\n  Discharge at 83 A for 5 s\n  Rest for 5 s\nRest for 1 s")
    assert lines_run(rig) == [2, 3, 2, 3, 2, 4]
    assert rig.voltage_v.min() == pytest.approx(30, abs=0.01)


def test_repeat_until_ends_when_its_step_stops_at_the_same_voltage():
    rig = Rig(EATON, level=0.01, leaps=True)
    rig.run("Repeat until < 24.3 V:\n  Discharge at 86 A until 24.3 V\n  Rest for 1 h")
    assert rig.time_s < 1


def test_repeat_counts_charge_and_time_across_its_passes():
    pulses = "\n  Charge at 36 A for 1 s\n  Rest for 1 s"
    assert Rig(EATON).run("Repeat until 35 mAh:" + pulses).time_s == pytest.approx(6.5, abs=0.03)
    assert Rig(EATON).run("Repeat for 4.5 s:" + pulses).time_s == pytest.approx(4.5, abs=0.03)


def test_repeat_whose_steps_are_all_skipped_is_left_with_a_warning():
    rig = Rig(EATON).run("Repeat 1000000 times:\n  Charge at 1 A until 30 V")
    assert rig.ticks == 1
    assert "ended early" in rig.of_kind("warning")[0]["message"]


def test_long_row_of_skipped_steps_is_spread_over_ticks():
    rig = Rig(EATON).run("Charge at 1 A until 30 V\n" * 100 + "Rest for 10 ms")
    assert (len(rig.of_kind("skip")), lines_run(rig)) == (100, [101])
    assert rig.ticks > 5


def test_chamber_step_waits_until_stable_and_its_temperature_stays_set():
    sequencer = Rig(LITHIUM).load("Set chamber to -5 °C\nCharge at 1 A for 9 s").sequencer
    sample = [np.array([value]) for value in (3.7, 0.0, 25.0)]
    # The flag is still true at first, for the old set-point.
    modes = [
        sequencer.update(np.array([float(n)]), *sample, soc=0.5, chamber_stable=not 2 < n < 20).mode
        for n in range(22)
    ]
    assert modes.index("current") == 20
    assert sequencer.demand.chamber_c == -5


def test_chamber_can_be_set_without_waiting():
    rig = Rig(LITHIUM).run("Set chamber to 40 °C without waiting\nRest for 1 s", for_s=0.01)
    assert (rig.sequencer.step_text, rig.sequencer.demand.chamber_c) == ("Rest for 1 s", 40)


@pytest.mark.parametrize("leaps", [False, True])
def test_waveform_holds_each_value_until_the_next_row(leaps):
    waveform = Waveform(np.array([5.0, 6, 6, 6.5, 8, 9]), np.array([10.0, 99, 0, -20, -20, 99]))
    rig = Rig(EATON, leaps=leaps).run("Follow a.csv", load_waveform=lambda _: waveform)
    assert rig.current_a[1:].tolist() == [10] * 100 + [0] * 50 + [-20] * 250


def test_waveform_finer_than_the_tick_keeps_its_charge():
    values = np.tile([50.0, 0, 0, 0, 0, 0, 0, 0, -10, 0], 100)
    waveform = Waveform(np.arange(1001) / 1000, np.append(values, 0))
    rig = Rig(EATON, rate_hz=1000).run("Follow a.csv", load_waveform=lambda _: waveform)
    assert rig.current_a.sum() == pytest.approx(values.sum(), rel=0.011)


def test_waveform_between_voltages_eases_off_and_keeps_its_length():
    rig = Rig(SMALL).run("Follow values in A every 5 s between 1 V and 2 V:\n -10 10")
    assert (rig.voltage_v.min(), rig.voltage_v.max()) == pytest.approx((1, 2), abs=1e-3)
    assert rig.ended[0]["duration_s"] == pytest.approx(10)


def test_leaping_by_the_horizon_changes_nothing_but_the_number_of_ticks():
    text = "Charge at 86 A to 48 V until 2 A\nRest for 1 min\nDischarge at 86 A until 25 V"
    ticked = Rig(EATON, rate_hz=20, tick_s=0.05)
    leapt = ticked.twin(leaps=True).run(text)
    durations_s = [event["duration_s"] for event in ticked.run(text).ended]
    assert [event["duration_s"] for event in leapt.ended] == pytest.approx(durations_s, abs=0.051)
    assert leapt.ticks < ticked.ticks / 10


def test_horizon_shrinks_before_a_step_without_a_cutoff_leaves_the_window():
    rig = Rig(EATON, leaps=True).load("Discharge at 86 A for 1 h")
    while not rig.blocks or rig.voltage_v[-1] > 24.3:
        rig.tick()
    assert rig.voltage_v[-1] > 24.29


@pytest.mark.parametrize("level", [0.01, 0.013, 0.02, 0.04])
def test_horizon_does_not_leap_over_a_cliff_at_the_end_of_a_discharge(level):
    rig = Rig(LITHIUM, level, rate_hz=10, tick_s=0.1, leaps=True)
    rig.open_circuit_v = lambda levels: np.interp(levels, [-0.003, 0, 0.003, 1], [1.5, 2.5, 3.5, 4])
    assert rig.run("Discharge at 1C until 2.5 V").voltage_v.min() > 2.495


def test_time_left_is_exact_for_timed_steps_and_close_for_cutoff_voltages():
    timed = Rig(EATON).run("Repeat 3 times:\n Rest for 2 s\n Charge at 1 A for 1 s", for_s=4.01)
    assert timed.sequencer.time_left_s == pytest.approx(5)
    assert timed.sequencer.progress == pytest.approx(4 / 9, abs=0.01)
    rig = Rig(EATON, leaps=True)
    rig.load("Repeat 5 times:\n Charge at 86 A until 48 V\n Discharge at 86 A until 25 V")
    estimate_s, progress = rig.sequencer.time_left_s, []
    while not rig.sequencer.done:
        rig.tick()
        progress.append(rig.sequencer.progress)
    assert estimate_s == pytest.approx(rig.time_s, rel=0.1)
    assert progress == sorted(progress)
    assert (progress[-2] < 1, progress[-1], rig.sequencer.time_left_s) == (True, 1, 0)


def test_taper_cutoff_does_not_fire_on_the_zero_current_after_a_pause():
    rig = Rig(SMALL, late_ticks=30).run("Charge at 2 A to 2.7 V until 50 mA", for_s=5)
    rig.sequencer.interrupt()
    rig.pending = [Demand()] * 60
    assert not rig.run(for_s=3).sequencer.done


def test_time_with_the_outputs_off_is_not_counted():
    rig = Rig(EATON).run("Charge at 10 A for 2 s", for_s=1)
    rig.sequencer.interrupt()
    rig.time_s += 500
    assert rig.run().current_a.sum() / 100 == pytest.approx(20)


@pytest.mark.parametrize("stop_s", [0, 0.4, 1.2, 2.5, 4.4, 9])
def test_restored_run_moves_the_same_charge_as_an_unbroken_one(stop_s):
    whole = Rig(EATON).run(NESTED)
    rig = Rig(EATON).run(NESTED, for_s=stop_s)
    saved = json.dumps(rig.sequencer.snapshot(), allow_nan=False)
    rig.load("# a comment added since\n" + NESTED).sequencer.restore(json.loads(saved))
    assert rig.run().current_a.tolist() == whole.current_a.tolist()
    assert rig.sequencer.step_number == 9


@pytest.mark.parametrize("end", ["for 2 s", "until 20 mAh"])
def test_credited_progress_is_not_repeated(end):
    rig = Rig(EATON).run(f"Charge at 36 A {end}", for_s=0.51)
    rig.sequencer.credit(1.0, 0.01, 0.36)
    assert rig.run().current_a.sum() / 100 == pytest.approx(36, abs=0.4)


@pytest.mark.parametrize("end", ["for 0.2 s", "until 2 mAh"])
def test_credit_beyond_a_step_is_not_repeated_by_the_steps_after_it(end):
    rig = Rig(EATON).run(f"Repeat 10 times:\n  Charge at 36 A {end}", for_s=0.51)
    rig.sequencer.credit(1.0, 0.01, 0.36)
    assert rig.run().current_a.sum() / 100 == pytest.approx(36, abs=0.4)


def test_snapshot_of_another_profile_or_a_damaged_one_is_refused():
    rig = Rig(EATON).run(NESTED, for_s=1)
    saved = rig.sequencer.snapshot()
    with pytest.raises(ProfileError, match="steps have changed"):
        Rig(EATON).load("Rest for 1 s").sequencer.restore(saved)
    for damage in ({"repeats": [{"index": 7, "passes_done": 0}]}, {"totals": None}):
        with pytest.raises(ProfileError, match="does not fit"):
            rig.sequencer.restore(saved | damage)
