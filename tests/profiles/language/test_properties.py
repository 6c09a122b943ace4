"""Whatever the parser is given, it answers with a clear error or a profile that runs."""

import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from profiles import ProfileError, Waveform, parse_profile
from tests.profiles.rig import LITHIUM, Rig

WHOLE = """\
# Every construct
Set chamber to 25 °C without waiting
Charge at 1C to 4.2 V for 1 h 30 min or until C/20 (10 s period)
Repeat 3 times or until SoC below 20 %:
    Discharge at 2,5 W until 3 V or 0.5 Ah or > 40 degC
    Repeat for 2 min:
        Rest until dV/dt < 1 mV/min
        Follow "a b.csv" scaled by 50 % between 3 V and 4.1 V
    Follow values in mA every 50 ms until < 2.9 V:
        100 -2e2 0
Hold at 3.7 V limited to 1 A until < 50 mA
Discharge at 2 Ohm until 1 Wh
"""
PIECES = sorted({*re.findall(r"\w+|\S", WHOLE), "0", "-1", "1e12", "1e-12", "1e999", "\n", "\n  "})
DRIVE = Waveform(np.array([0.0, 0.03, 0.05]), np.array([1.0, -2, 0]))


def refuses_clearly_or_runs(text):
    rig = Rig(LITHIUM, leaps=True, rate_hz=10, tick_s=0.1)
    try:
        rig.load(text, name="p.txt", load_waveform=lambda _: DRIVE)
    except ProfileError as error:
        message = str(error)
    else:
        for _ in range(6):
            rig.tick(most_s=1)
            assert math.isfinite(rig.sequencer.demand.value + rig.sequencer.time_left_s)
            assert rig.sequencer.horizon_s >= 0
        json.dumps([rig.sequencer.snapshot(), rig.events], allow_nan=False)
        return
    assert re.match(r"p\.txt(, line \d+: .+| has no steps\.)\n.+", message)


def test_the_sample_is_itself_a_profile():
    assert len(list(parse_profile(WHOLE, load_waveform=lambda _: DRIVE).lines())) == 10


def test_profile_cut_off_anywhere():
    for length in range(len(WHOLE)):
        refuses_clearly_or_runs(WHOLE[:length])


@settings(max_examples=400)
@given(
    st.sampled_from([WHOLE, *(line.strip() for line in WHOLE.splitlines())]),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES) | st.text(max_size=3)
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_mangled_profile(text, edits):
    for share, removed, inserted in edits:
        place = int(share * len(text))
        text = text[:place] + inserted + text[place + removed :]
    refuses_clearly_or_runs(text)


@settings(max_examples=150)
@given(st.text() | st.binary().map(lambda data: data.decode("latin-1")))
def test_arbitrary_text(text):
    refuses_clearly_or_runs(text)


@settings(max_examples=150)
@given(
    verb=st.sampled_from([("Charge", 1), ("Discharge", -1)]),
    hundredths=st.integers(1, 99999),
    unit=st.sampled_from([("A", 1), ("mA", 1e-3), ("uA", 1e-6), ("W", 1), ("kW", 1e3)]),
    time=st.sampled_from([("s", 1), ("min", 60), ("hours", 3600), ("d", 86400)]),
    mark=st.sampled_from(".,"),
    space=st.sampled_from(["", " ", "  ", "\t", "\xa0", "\u202f"]),
    case=st.sampled_from([str, str.lower, str.upper]),
)
def test_a_step_means_the_same_however_it_is_typed(verb, hundredths, unit, time, mark, space, case):
    number = f"{hundredths // 100}{mark}{hundredths % 100:02}{space}"
    (step,) = parse_profile(case(f"{verb[0]} at {number}{unit[0]} for {number}{time[0]}")).body
    assert step.amount.value == pytest.approx(verb[1] * hundredths / 100 * unit[1])
    assert step.duration_s == pytest.approx(hundredths / 100 * time[1])
