"""Notes are ranked by their wording, so these come from the code that words them."""

import bench
from bench.comparison.notes import by_importance, is_housekeeping, is_serious
from bench.config.strings import unwatched_string_warnings
from estimators import Cell
from profiles.limits import unusual_charge


def test_what_endangers_a_cell_or_spoils_every_soc_is_serious():
    ratings = {"voltage_min_v": 9, "voltage_max_v": 12.6, "capacity_ah": 2500, "current_max_a": 5}
    string = Cell(name="Pack", kind="lithium", **ratings)
    from_ratings, guessed_curve = string.model_caveats()
    serious = [
        unusual_charge(-10),
        *unwatched_string_warnings(string, has_cell_voltages=False),
        *string.implausible_ratings(),
        guessed_curve,
    ]
    assert [is_serious(note) for note in serious] == [True] * 4
    assert by_importance([from_ratings, *reversed(serious)]) == [*serious, from_ratings]


def test_a_readers_repair_comes_before_its_housekeeping(tmp_path):
    times_s = [*range(50), 49, *range(50, 100)]
    rows = (f"{time_s},{3700 + time_s},1" for time_s in times_s)
    (tmp_path / "a.csv").write_text("\n".join(["time,voltage,current (A)", *rows]))
    notes = bench.read(tmp_path / "a.csv").warnings
    weighty = [note for note in notes if not is_housekeeping(note)]
    assert len(notes) == 3
    assert ["millivolts" in note for note in weighty] == [True]
