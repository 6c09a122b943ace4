import io
import re
import sys
import tomllib

import pytest

import bench
from bench.cli import init as command
from bench.config.benches import load_bench
from bench.config.limits import cell_limits
from bench.config.profile_files import load_profile
from profiles import check_profile

CHEMISTRIES = ["nmc", "nca", "lco", "lfp", "lto", "sodium-ion"]


def cell_keys(folder):
    return tomllib.loads((folder / "cell.toml").read_text(encoding="utf-8"))


def agreeing_profile(folder):
    cell = bench.load_cell(folder / "cell.toml")
    limits = cell_limits(cell, load_bench(folder / "bench.toml"))
    profile = load_profile(folder / "profile.txt", limits)
    assert [*cell.implausible_ratings(), *check_profile(profile, limits)] == []
    assert cell.ocv_is_known
    return profile.text


@pytest.mark.parametrize("series", [None, 4])
@pytest.mark.parametrize("kind", ["supercapacitor", "lithium", *CHEMISTRIES])
def test_the_files_of_every_kind_agree(tmp_path, kind, series):
    bench.init(tmp_path, kind=kind, series=series)
    assert ("any cell" in agreeing_profile(tmp_path)) == bool(series)
    keys = cell_keys(tmp_path)
    if kind != "supercapacitor":
        assert keys["chemistry"] == ("nmc" if kind == "lithium" else kind)
        assert (keys["charge_temperature_min_c"], keys["charge_temperature_max_c"]) == (0, 45)


@pytest.mark.parametrize("flags", ["--kind supercapacitor", "--kind lfp --series 2"])
def test_check_warns_only_that_no_model_is_fitted_yet(cellbench, flags):
    cellbench(f"init {flags}")
    status, found, _ = cellbench("check --bench bench.toml --cell cell.toml --profile profile.txt")
    assert (status, found["dry_run"]["outcome"]) == (0, "completed")
    assert [each[:22] for each in found["warnings"]] == ["From the ratings alone"]


def test_the_profile_follows_ratings_that_are_changed_later(tmp_path):
    bench.init(tmp_path, kind="lithium")
    text = (tmp_path / "cell.toml").read_text()
    changes = {"chemistry": '"lfp"', "capacity_ah": 1.1, "voltage_min_v": 2, "voltage_max_v": 3.65}
    for key, value in (changes | {"charge_current_max_a": 0.4}).items():
        text = re.sub(f"(?m)^{key} = .*", f"{key} = {value}", text)
    (tmp_path / "cell.toml").write_text(text)
    steps = agreeing_profile(tmp_path)
    assert "\nCharge at 0.4 A to 3.65 V until C/20\n" in steps
    assert "\nDischarge at 0.4 A until 2 V\n" in steps


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--chemistry LFP --series 4", {"kind": "lithium", "voltage_max_v": 14.4}),
        ("--chemistry lfp --voltage-max-v 14.6 --series 4", {"voltage_min_v": 10}),
        ("--capacity-ah 100 --voltage-max-v 3.65", {"chemistry": "lfp", "current_max_a": 100}),
        ("--kind Li-ion --current-max-a 0.5", {"charge_current_max_a": 0.5}),
        ("--capacitance-f 166 --voltage-max-v 48", {"kind": "supercapacitor", "voltage_min_v": 24}),
        ('--name a"{{1}}\\Ω --esr-ohm 0.02', {"name": 'a"{{1}}\\Ω', "esr_ohm": 0.02}),
    ],
)
def test_ratings_that_are_left_out_follow_those_given(cellbench, tmp_path, flags, expected):
    assert cellbench(f"init --out new {flags}")[1]["warnings"] == []
    assert expected.items() <= cell_keys(tmp_path / "new").items()
    agreeing_profile(tmp_path / "new")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--kind litium", "Did you mean lithium?"),
        ("--kind supercapacitor --chemistry lfp", "not of one kind"),
        ("--kind lfp --capacitance-f 10", "--kind lfp and --capacitance-f"),
        ("--kind lithium --series 0", "--series cannot be 0"),
        ("--capacity-ah nan", "--capacity-ah cannot be nan"),
        ("--kind nmc --series 4 --voltage-max-v 4.2", "12 to 4.2 V"),
        ("--kind lithium --voltage-max-v 48", "add --series"),
        ("--chemistry nmc --voltage-max-v 48", "add --series"),
        ("--chemistry lfp --capacity-ah 3300", "give 3.3"),
        ("--kind nmc --current-max-a 1 --charge-current-max-a 5", "above the highest current"),
    ],
)
def test_flags_that_disagree_write_nothing(cellbench, tmp_path, flags, said):
    status, _, error = cellbench(f"init new {flags}")
    assert status == 2
    assert said in error
    assert not (tmp_path / "new").exists()


def test_a_capacity_in_mah_is_questioned(cellbench):
    assert "write 2.5" in cellbench("init --capacity-ah 2500 --current-max-a 5")[1]["warnings"][0]


@pytest.mark.parametrize(
    ("typed", "chemistry"), [("lpf\nLFP\n", "lfp"), ("3\n", "nca"), ("\n", None)]
)
def test_a_terminal_is_asked_for_the_kind(cellbench, tmp_path, monkeypatch, typed, chemistry):
    monkeypatch.setattr(command, "_has_terminal", lambda: True)
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    assert "Which kind of cell?" in cellbench("init")[2]
    assert cell_keys(tmp_path).get("chemistry") == chemistry


def test_an_unanswered_question_writes_nothing(cellbench, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "_has_terminal", lambda: True)
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    assert cellbench("init")[0] == 2
    assert not (tmp_path / "cell.toml").exists()


def test_without_a_terminal_nothing_is_read(cellbench, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("lfp\n"))
    assert cellbench("init")[::2] == (0, "")
    assert cell_keys(tmp_path)["capacitance_f"] == 25
    assert sys.stdin.read() == "lfp\n"


def test_characterize_is_characterise(cellbench):
    assert bench.characterize is bench.characterise
    assert "neither a file" in cellbench("characterize --bench sim --cell none --out x")[2]
