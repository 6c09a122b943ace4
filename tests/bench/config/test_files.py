import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.config.benches import load_bench
from bench.config.cells import cell_toml
from bench.config.folders import new_session_folder
from bench.config.limits import cell_limits
from bench.config.profile_files import load_profile
from estimators import preset_cell, preset_names
from logs import RecordingError

CELL = """name = "Zelle für 25 °C"
kind = "supercapacitor"
capacitance_f = 25
esr_ohm = 0.025
voltage_min_v = 0.5
voltage_max_v = 2.7
current_max_a = 10
"""
BENCH = """[supply]
driver = "generic"
resource = "ASRL7::INSTR"
current_max_a = 5

[daq]
driver = "instruments"
"""


def write(tmp_path, text, name="cell.toml", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_cell_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    cell = bench.load_cell(write(tmp_path, CELL.replace("\n", line_end), encoding=encoding))
    assert (cell.name, cell.esr_ohm, cell.voltage_max_v) == ("Zelle für 25 °C", 0.025, 2.7)


def test_decimal_commas_are_read(tmp_path):
    cell = bench.load_cell(write(tmp_path, CELL.replace(".", ",")))
    assert (cell.esr_ohm, cell.voltage_min_v, cell.voltage_max_v) == (0.025, 0.5, 2.7)


def test_text_pasted_from_a_web_page_is_read(tmp_path):
    pasted = f"```toml\n{CELL}```\n".replace(" = ", "\u00a0=\u00a0")
    assert bench.load_cell(write(tmp_path, pasted)) == bench.load_cell(write(tmp_path, CELL))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 25\n", "= 3,000\n", "line 3: 3,000 can be read in two ways"),
        (
            "voltage_max_v",
            "voltage_max",
            "line 6: unknown key voltage_max. Did you mean voltage_max_v",
        ),
        ("kind", "Kind", "line 2: unknown key Kind. Did you mean kind"),
        ("current_max_a = 10", "", "current_max_a is missing"),
        ("= 10", '= "10"', 'current_max_a = "10" is not allowed.*without quotes'),
        ("= 10", "= true", "line 7: current_max_a"),
        ("= 10", "= nan", "line 7: current_max_a"),
        ("= 10", "= -10", "line 7: current_max_a = -10 is not allowed"),
        ("= 10", "= 10 A", "(?s)line 7: cannot read.*without a unit"),
        ('"supercapacitor"', "“supercapacitor”", "straight quotes"),
        ("= 2.7", "= 0.2", "voltage_min_v must be below voltage_max_v"),
        ("= 10", "= 10\n[model]\ncapacitance_f = 25\nro_ohm = 1", "line 10.*Did you mean r0_ohm"),
        ("= 10", "= 10\nformat_version = 99", "upgrade cellbench"),
    ],
)
def test_a_wrong_cell_file_names_the_line_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(bench.InputError, match=message):
        bench.load_cell(write(tmp_path, CELL.replace(old, new)))


@given(st.integers(0, len(CELL)), st.integers(0, 12), st.text(max_size=6))
def test_a_mangled_cell_file_is_read_or_refused_clearly(tmp_path_factory, start, cut, junk):
    path = write(tmp_path_factory.mktemp("mangled"), CELL[:start] + junk + CELL[start + cut :])
    try:
        said = bench.load_cell(path).kind
    except (bench.InputError, RecordingError) as error:
        said = str(error)
    assert said == "supercapacitor" or str(path) in said


@pytest.mark.parametrize("name", preset_names())
def test_a_written_cell_reads_back_exactly(tmp_path, name):
    cell = preset_cell(name)
    again = bench.load_cell(write(tmp_path, cell_toml(cell, "A note\nname = 'in a comment'")))
    assert again.model_dump() == cell.model_dump()


def test_a_misspelt_preset_is_answered_with_the_nearest():
    with pytest.raises(bench.InputError, match="Did you mean edlc-3000f"):
        bench.load_cell("edlc-300f")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[supply]", "[suply]", "line 1: unknown key suply. Did you mean supply"),
        ('"generic"', '"rigol-dp80"', "rigol-dp800"),
        ('"generic"', '"rigol-dl3000"', "drives a load, not a supply"),
        ('[daq]\ndriver = "instruments"', "", r"\[daq\] is missing"),
        ("[daq]", "[simulation]\n[daq]", "replaces every instrument"),
        ("= 5", "= true", "line 4: supply.current_max_a"),
        ("[daq]", '[load]\ndriver = "generic"\nresource = "ASRL7::INSTR"\n[daq]', "same resource"),
    ],
)
def test_a_wrong_bench_file_names_the_cause(tmp_path, old, new, message):
    with pytest.raises(bench.InputError, match=message):
        load_bench(write(tmp_path, BENCH.replace(old, new), "bench.toml"))


def test_a_password_in_a_broker_address_is_refused_and_not_repeated(tmp_path):
    text = BENCH + '[mqtt]\nurl = "mqtt://me:hunter2@127.0.0.1"\n'
    with pytest.raises(bench.InputError) as refusal:
        load_bench(write(tmp_path, text, "bench.toml"))
    assert "hunter2" not in str(refusal.value)


def test_a_stored_bench_brings_its_own_dialect(tmp_path):
    write(tmp_path, 'extends = "generic"\n[commands]\non = "POWER UP"\n', "mine.toml")
    loaded = load_bench(write(tmp_path, BENCH.replace('"generic"', '"mine.toml"'), "rig.toml"))
    (tmp_path / "session").mkdir()
    for name, text in loaded.texts().items():
        write(tmp_path / "session", text, name)
    again = load_bench(tmp_path / "session" / "bench.toml")
    assert again.name == "rig"
    assert again.wirings[0].dialect == loaded.wirings[0].dialect
    assert "POWER UP" in again.wirings[0].dialect.for_role("supply").on


def test_the_tightest_limit_wins_and_names_its_source(tmp_path):
    text = BENCH + "[limits]\nvoltage_max_v = 2.5\nvoltage_min_v = 0.1\ncurrent_max_a = 50\n"
    cell = bench.load_cell(write(tmp_path, CELL))
    limits = cell_limits(cell, load_bench(write(tmp_path, text, "bench.toml")))
    assert (limits.voltage_min_v, limits.voltage_max_v) == (0.5, 2.5)
    assert (limits.charge_current_max_a, limits.discharge_current_max_a) == (5, 0)
    assert limits.sources["charge_current_max_a"].startswith("current_max_a in [supply]")
    assert limits.window_charge_ah == pytest.approx(25 * 2 / 3600)


@pytest.mark.parametrize("name", ["wave.csv", "wave.txt"])
def test_a_table_is_told_from_steps_by_its_content(tmp_path, name):
    path = write(tmp_path, "Time (s);Current (mA)\n0;1,5\n10;-2,5\n20;0\n", name)
    profile = load_profile(path, preset_cell("hybrid-0.5f"))
    assert list(profile.waveforms[name].values) == pytest.approx([0.0015, -0.0025, 0])


def test_an_existing_folder_is_never_used(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = new_session_folder(None, "../odd: name")
    first.mkdir(parents=True)
    assert first.parent.name == "sessions"
    assert new_session_folder(None, "../odd: name") != first
    with pytest.raises(bench.InputError, match="already exists"):
        new_session_folder(first, "name")


def test_a_cell_file_given_as_a_bench_lists_the_known_keys_once(tmp_path):
    with pytest.raises(bench.InputError, match="line 2: unknown key kind") as refusal:
        load_bench(write(tmp_path, CELL))
    assert str(refusal.value).count("Choose from") == 1
