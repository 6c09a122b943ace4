import pytest

import bench
from bench.comparison.estimator_specs import read_estimator_specs
from bench.config.benches import load_bench

CELL = """name = "Cell"
kind = "lithium"
capacity_ah = 2.5
voltage_min_v = 3
voltage_max_v = 4.2
current_max_a = 5
"""
SUPPLY = '[daq]\ndriver = "instruments"\n[supply]\ndriver = "generic"\nresource = "ASRL7::INSTR"\n'


def refusal(load, tmp_path, text):
    (tmp_path / "file.toml").write_text(text, encoding="utf-8")
    with pytest.raises(bench.InputError) as refused:
        load(tmp_path / "file.toml")
    return str(refused.value)


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("capacity_mah = 2500", "It is in Ah, so divide by 1000: write capacity_ah = 2.5"),
        ("Nominal_Capacity_mAh = 40", "write capacity_ah = 0.04"),
        ("voltage_max_mv = 4200", "write voltage_max_v = 4.2"),
        ("min_voltage_mv = 2750", "write voltage_min_v = 2.75"),
        ("resistance_mohm = 18", "write esr_ohm = 0.018"),
        ("internal_resistance_mohm = 18", "write esr_ohm = 0.018"),
        ("capacitance_uf = 470000", "divide by 1000000: write capacitance_f = 0.47"),
        ("max_charge_current_ma = 1250", "write charge_current_max_a = 1.25"),
        ("max_discharge_current_a = 20", "Write current_max_a = 20"),
        ("temperature_max_f = 140", "subtract 32 and divide by 1.8: write temperature_max_c = 60"),
        ("temp_min_k = 253.15", "write temperature_min_c = -20"),
        ("voltage_min = 2750", "Did you mean voltage_min_v? It is in V."),
        ("current_max_c = 2", "Did you mean current_max_a? It is in A."),
        ('esr_ohm = "18 mOhm"', "write esr_ohm = 0.018"),
        ("esr_ohm = 18 mΩ  # at 1 kHz", "write esr_ohm = 0.018"),
        ("[model]\nleak_MOhm = 2", "write leak_ohm = 2000000"),
        ("[model]\nfull_charge_mah = 2500", "write full_charge_c = 9000"),
        ("[model]\nfitted_temperatures_k = [273.15, 298.15]", "fitted_temperatures_c = [0, 25]"),
        ("[model]\ngeneric_ocv = True", "Write generic_ocv = true"),
        ("[model]\nesr_ohm = 0.02", "It belongs at the top of the file, above the first [table]."),
    ],
)
def test_a_cell_files_near_miss_gets_the_key_and_the_value(tmp_path, line, fix):
    lines = refusal(bench.load_cell, tmp_path, f"{CELL}{line}\n").splitlines()
    assert any(each.endswith(fix) for each in lines), lines


@pytest.mark.parametrize("line", ["nominal_voltage_mv = 3700", "current_min_ma = 50"])
def test_a_rating_that_is_no_limit_is_not_made_one(tmp_path, line):
    said = refusal(bench.load_cell, tmp_path, f"{CELL}{line}\n")
    assert "Did you mean" not in said
    assert "divide by 1000" in said


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("[simulation]\n[log]\non_change = true\nevery_min = 2", "60: write every_s = 120"),
        ("[simulation]\nrate_khz = 1", "write rate_hz = 1000"),
        ("[simulation]\ninitial_soc_percent = 80", "write initial_soc = 0.8"),
        ("[simulation]\ntemperature_noise_f = 0.9", "by 1.8: write temperature_noise_c = 0.5"),
        ("[simulation]\nduration_min = 30", "Keys are in s, so multiply by 60: 1800."),
        ("power_max_w = 30\n[simulation]", "It belongs under [supply] or"),
        (f"{SUPPLY}timeout_ms = 500", "write timeout_s = 0.5"),
    ],
)
def test_a_bench_files_near_miss_gets_the_key_and_the_value(tmp_path, text, fix):
    assert fix in refusal(load_bench, tmp_path, text)


def test_an_estimator_files_setting_is_converted_too(tmp_path):
    text = '[estimators.a]\nname = "coulomb-ocv"\nsettings = { rest_min = 5 }'
    said = refusal(lambda path: read_estimator_specs([str(path)]), tmp_path, text)
    assert said.endswith("write rest_s = 300")


def test_words_are_read_in_any_case(tmp_path):
    words = 'chemistry = "Sodium Ion"\nsoc_definition = "ENERGY_RELATIVE"\n'
    (tmp_path / "cell.toml").write_text(CELL.replace("lithium", "LITHIUM") + words)
    cell = bench.load_cell(tmp_path / "cell.toml")
    assert (cell.kind, cell.chemistry) == ("lithium", "sodium-ion")
    assert (cell.name, cell.soc_definition) == ("Cell", "energy-relative")
    text = SUPPLY.replace("generic", "Generic").replace("instruments", "INSTRUMENTS")
    text += 'parity = "Even"\n[control]\ndisabled_checks = ["overcharge", "Step-Cap"]'
    (tmp_path / "bench.toml").write_text(text)
    file = load_bench(tmp_path / "bench.toml").file
    assert (file.supply.driver, file.supply.parity) == ("generic", "even")
    assert file.control.disabled_checks == ("overcharge", "step-cap")
