import math
from dataclasses import replace

import numpy as np
import pytest

from profiles import (
    ProfileError,
    Waveform,
    check_profile,
    hybrid_storage_text,
    named_profiles,
    over_temperatures,
    parse_profile,
    profile_text,
)
from tests.profiles.rig import EATON, LITHIUM, SMALL, Rig, supercapacitor

NAMES = list(named_profiles())
SYNTHETIC = [
    "ceraolo-cycles", "ceraolo-cycles-rest", "fusco-pulses", "hybrid-storage", "random-currents",
]  # fmt: skip
TINY = supercapacitor(0.5, 0.9, 1.5, 0.1, 0.5)
MODULE = supercapacitor(100, 6.75, 13.5, 25, 0.0155)
SHORT_LOAD = Waveform(np.arange(101.0), np.where(np.arange(101) < 10, 1000.0, 3000.0), "power")


def run(name, limits=EATON, level=0.5, **options):
    rig = Rig(limits, level, rate_hz=10, tick_s=0.1, leaps=True)
    return rig.run(profile_text(name, limits, **options))


def waveforms_of(text):
    return [n.waveform for n in parse_profile(text).lines() if getattr(n, "waveform", None)]


def durations_s(rig, start):
    texts = {event["step"]: event["message"] for event in rig.of_kind("step")}
    return [round(e["duration_s"], 1) for e in rig.ended if texts[e["step"]].startswith(start)]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "limits",
    [
        EATON, SMALL, TINY, MODULE, LITHIUM,
        supercapacitor(3000, 1.425, 2.85, 130, 0.00029),
        supercapacitor(0.01, 0, 5.5, 0.001, 0),
        replace(EATON, charge_current_max_a=7.77777, discharge_power_max_w=300),
        replace(LITHIUM, capacity_ah=280, resistance_ohm=2e-4),
        replace(LITHIUM, capacity_ah=0.04, resistance_ohm=1),
    ],
)  # fmt: skip
def test_every_profile_scales_to_the_cell_and_bench(name, limits):
    assert check_profile(parse_profile(profile_text(name, limits)), limits) == []


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "rig",
    [
        Rig(EATON, level=0.0, size=0.7, noise_v=0.02, noise_a=0.1, rate_hz=20, tick_s=0.05),
        Rig(MODULE, level=0.02, size=0.8, resistance_ohm=0.108, rate_hz=20, tick_s=0.05),
        Rig(TINY, level=1.0, size=2.1, rate_hz=50, tick_s=0.02),
        Rig(LITHIUM, level=1.0, size=0.8, resistance_ohm=0.08, noise_v=5e-4, rate_hz=1, tick_s=1),
    ],
    ids=["small and empty", "seven times the resistance", "large and full", "aged lithium"],
)
def test_no_profile_leaves_the_window_on_a_cell_unlike_its_ratings(name, rig):
    limits = rig.limits
    shorter = {
        "ceraolo-cycles": {"cycles": 3},
        "cycle-life": {"cycles": 2},
        "ceraolo-cycles-rest": {"cycles": 2, "rest_s": 60},
        "c-rs-rp": {"hold_s": 20, "rest_s": 60},
        "iec-62391": {"hold_s": 20},
    }
    text = profile_text(name, limits, **shorter.get(name, {}))
    rig = rig.twin(leaps=True).run(text)
    assert rig.voltage_v.max() <= 1.005 * limits.voltage_max_v
    assert rig.voltage_v.min() >= 0.995 * limits.voltage_min_v
    assert rig.current_a.min() < 0
    assert rig.of_kind("warning") == []


def test_synthetic_profiles_say_so():
    assert [name for name in NAMES if "# Synthetic" in profile_text(name, EATON)] == SYNTHETIC


def test_constant_current_cycles_are_fuscos_on_his_module():
    rig = run("cc-cycles")
    assert set(rig.current_a) == {-86, 0, 86}
    assert durations_s(rig, "Rest") == [20] * 9
    sweep_s = 166 * (24.3 - 2 * 86 * 0.005) / 86
    assert durations_s(rig, "Discharge") == pytest.approx([sweep_s] * 4, abs=0.2)


def test_ppc_moves_a_tenth_a_pulse_up_and_down_the_whole_window():
    rig = run("ppc")
    shares = np.array([event["charge_ah"] for event in rig.ended[2:]]) / EATON.window_charge_ah
    for sign in (1, -1):
        pulses = sign * shares[sign * shares > 0.001]
        assert pulses[:9] == pytest.approx([0.1] * 9, rel=0.025)
        assert len(pulses) == 10


def test_multiple_step_test_has_three_pulses_each_way_and_ends_full():
    rig = run("multiple-step")
    signs = [np.sign(event["charge_ah"]) for event in rig.ended if abs(event["charge_ah"]) > 0.01]
    assert signs == [1, -1, -1, -1, 1, 1, 1]
    assert set(durations_s(rig, "Rest")) == {60}
    assert rig.level == pytest.approx(1, abs=0.002)


def test_lithium_ocv_ladder_is_wangs_table_2():
    text = profile_text("ocv-ladder", replace(LITHIUM, capacity_ah=2.15, voltage_min_v=3.0))
    assert "Discharge at 0.215 A until 3 V\nRest for 12 h" in text
    assert "Charge at 0.43 A for 30 min or until 4.2 V\n    Rest for 90 s" in text


@pytest.mark.parametrize(("name", "hold_s"), [("iec-62391", 1800), ("iec-62391-1b", 300)])
def test_iec_style_discharge_follows_its_hold_and_passes_40_percent(name, hold_s):
    rig = run(name, SMALL)
    assert durations_s(rig, "Charge")[-1] == hold_s
    assert rig.voltage_v[rig.current_a < 0].min() < 0.4 * 3


def test_leakage_test_has_three_currents_and_three_hours_of_open_circuit():
    rig = run("c-rs-rp")
    assert set(rig.current_a[rig.current_a < 0]) == {-21.5, -43, -86}
    assert durations_s(rig, "Rest")[-1] == 10800


@pytest.mark.parametrize(("name", "current_a"), [("capacity", 2 / 3), ("slow-ocv", 0.1)])
def test_capacity_tests_draw_the_whole_charge_of_a_larger_cell(name, current_a):
    rig = Rig(LITHIUM, size=1.2, rate_hz=1, tick_s=1, leaps=True).run(profile_text(name, LITHIUM))
    assert rig.current_a.min() == pytest.approx(-current_a, rel=1e-3)
    assert min(event["charge_ah"] for event in rig.ended) == pytest.approx(-2.4, rel=0.01)


def test_hppc_pulses_both_ways_at_nine_levels():
    rig = Rig(LITHIUM, rate_hz=1, tick_s=1, leaps=True).run(profile_text("hppc", LITHIUM))
    assert durations_s(rig, "Discharge at 4 A") == [10] * 9
    assert durations_s(rig, "Rest for 40 s") == [40] * 18


@pytest.mark.parametrize("limits", [EATON, TINY, LITHIUM])
def test_vehicle_cycle_is_charge_balanced_as_printed(limits):
    text = profile_text("ceraolo-cycles-rest", limits)
    assert text.count("Repeat 48 times:") == 2
    assert "Rest for 10 h" in text
    assert waveforms_of(text)[0].integral[-1] == pytest.approx(0, abs=1e-9)


def test_hybrid_storage_lasts_an_hour_and_depends_on_its_seed():
    texts = [profile_text("hybrid-storage", EATON, seed=seed) for seed in (0, 0, 1)]
    assert waveforms_of(texts[0])[0].duration_s == 3600
    assert texts[0] == texts[1] != texts[2]


def test_step_in_a_users_load_is_served_by_a_decaying_discharge():
    text = hybrid_storage_text(EATON, SHORT_LOAD, time_constant_s=5)
    currents_a = waveforms_of(text)[0].played
    expected_a = [0] * 10 + [-86 * math.exp(-n / 5) for n in range(90)]
    assert currents_a == pytest.approx(expected_a, abs=0.02)
    assert "Synthetic" not in text


def test_options_may_be_numpy_numbers():
    text = profile_text("cc-cycles", EATON, cycles=np.int64(3), rest_s=np.float32(15))
    assert "Repeat 3 times:\n    Rest for 15 s" in text


def test_constant_load_is_refused():
    with pytest.raises(ProfileError, match="constant"):
        hybrid_storage_text(EATON, replace(SHORT_LOAD, values=np.full(101, 5.0)))


def test_random_currents_cover_the_middle_of_the_window_both_ways():
    (waveform,) = waveforms_of(profile_text("random-currents", EATON, seed=3))
    levels = 0.2 + waveform.integral / 3600 / EATON.window_charge_ah
    assert 0.19 < levels.min() < 0.3 < 0.7 < levels.max() < 0.81
    assert len(set(waveform.played)) > 50


def test_profile_is_repeated_at_each_temperature_after_a_soak():
    text = over_temperatures(profile_text("cc-cycles", EATON, cycles=1), [-10, 25], soak_s=600)
    rig = Rig(EATON, rate_hz=10, tick_s=0.1, leaps=True).run(text)
    steps = [event["message"] for event in rig.of_kind("step")]
    assert steps[:2] == ["Set chamber to -10 degC", "Rest for 10 min"]
    assert steps.count("Discharge at 86 A until 24.3 V") == 2
    assert rig.sequencer.demand.chamber_c == 25


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("fusco-pulse", {}, 'Did you mean "fusco-pulses"'),
        ("_parts", {}, "No profile is named"),
        ("cc-cycles", {"cycle": 2}, 'Did you mean "cycles"'),
        ("cc-cycles", {"cycles": 1.5}, "whole number"),
        ("cc-cycles", {"current_a": math.nan}, "above zero"),
    ],
)
def test_wrong_name_or_option_is_refused(name, options, words):
    with pytest.raises(ProfileError, match=words):
        profile_text(name, EATON, **options)
