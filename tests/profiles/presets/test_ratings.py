from dataclasses import replace

import pytest

from profiles import Limits, parse_profile
from profiles.presets.ratings import with_ratings

CELL = Limits(
    kind="lithium",
    voltage_min_v=3.0,
    voltage_max_v=4.2,
    charge_current_max_a=1.5,
    discharge_current_max_a=20,
    capacity_ah=2,
)


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("Charge at the working current to the upper cut-off", "Charge at 1.5 A to 4.2 V"),
        ("  REPEAT UNTIL BELOW LOWER CUTOFF VOLTAGE:\r", "  REPEAT UNTIL BELOW 3 V:\r"),
        ("Rest for 1 h  # at the upper cut-off", None),
        ('Rest for 1 h as "#1 at the upper cut-off"', None),
        ("Follow working current.csv", None),
    ],
)
def test_ratings_are_written_out_in_steps_only(line, written):
    assert with_ratings(line, CELL) == (written or line)


@pytest.mark.parametrize("verb", ["Discharge", "discharge", "DISCHARGE"])
@pytest.mark.parametrize("tail", [" # empty", ".", " as “#1”", ", measuring the capacity as 'a'"])
def test_a_step_to_a_cut_off_also_ends_on_a_strings_worst_cell(verb, tail):
    string = replace(CELL, voltage_min_v=6.0, voltage_max_v=8.4, series=2, has_cell_voltages=True)
    text = with_ratings(f"{verb} at 1C until the lower cut-off{tail}", string)
    assert text == f"{verb} at 1C until 6 V or until any cell below 3 V{tail}"
    assert len(parse_profile(text).body[0].ends) == 2
