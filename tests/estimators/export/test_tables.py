import io
import re
import shutil
import subprocess
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.io import loadmat

from estimators import Cell, ModelError, preset_cell
from estimators.export.losses import Pulses
from estimators.export.tables import table_files
from tests.estimators.export import cells
from tests.estimators.export.cells import random_cell, subject_of
from tests.estimators.signals import PHOSPHATE, with_model


def mat_of(export):
    return loadmat(io.BytesIO(export.files["tables.mat"]), squeeze_me=True)


def block_voltage_v(mat, pulses, celsius):
    """The equations of Battery (Table-Based), from nothing but the file."""
    column = {
        name: [np.interp(celsius + 273.15, mat["T_vec"], row) for row in table]
        for name, table in mat.items()
        if name.endswith("_mat")
    }
    pairs = range(1, 1 + sum(name.startswith("tau") for name in column))
    leak_ohm = mat.get("Rleak_vec", [np.inf])[0]

    def read(name, soc):
        return np.interp(soc, mat["SOC_vec"], column[name])

    def rates(_, state, amps):
        soc = state[0]
        rises = [
            (read(f"R{n}_mat", soc) * amps - state[n]) / read(f"tau{n}_mat", soc) for n in pairs
        ]
        return [(amps - read("V0_mat", soc) / leak_ohm) / 3600 / mat["AH"], *rises]

    state, volts = [pulses.start_soc, *(0 for _ in pairs)], [read("V0_mat", pulses.start_soc)]
    edges = [*np.flatnonzero(np.diff(pulses.current_a)), len(pulses.time_s) - 1]
    for first, last in pairwise(edges):
        amps, time_s = pulses.current_a[last], pulses.time_s[first : last + 1]
        states = solve_ivp(
            rates, time_s[[0, -1]], state, "LSODA", time_s[1:], args=(amps,), rtol=1e-6, atol=1e-8
        ).y
        r0 = "R0_mat" if "R0_mat" in mat else "R0_ch_mat" if amps > 0 else "R0_dis_mat"
        volts += [*(read("V0_mat", states[0]) + amps * read(r0, states[0]) + states[1:].sum(0))]
        state = states[:, -1]
    return np.array(volts)


def assert_the_stated_cost_is_true(subject):
    export, pulses = table_files(subject), Pulses.of(subject.circuit)
    for celsius, rms_mv, max_mv in export.losses[-1].costs:
        found_v = block_voltage_v(mat_of(export), pulses, celsius)
        error_mv = 1e3 * np.abs(found_v - pulses.voltage_v(celsius))[pulses.counted(celsius)]
        found = np.sqrt(np.mean(error_mv**2)), error_mv.max()
        assert (rms_mv, max_mv) == pytest.approx(found, rel=0.02, abs=0.1)
    return {loss.what: loss.costs for loss in export.losses}


@pytest.mark.parametrize("preset", [("eaton-xlr-166f", "first-order"), ("samwha-5s-500f", None)])
def test_the_stated_cost_is_what_the_file_gives_for_presets(preset):
    assert_the_stated_cost_is_true(subject_of(*preset))


@pytest.mark.parametrize("seed", [1, 4])
def test_the_stated_cost_is_what_the_file_gives_for_random_circuits(seed):
    assert_the_stated_cost_is_true(subject_of(random_cell(seed)))


def test_all_that_a_fitted_real_cell_loses_is_named(trial):
    costs = assert_the_stated_cost_is_true(subject_of(cells.measured_cell(trial, "lg")))
    assert list(costs) == [
        "Hysteresis left out",
        "Diffusion left out",
        "Saturating RC pairs have their resistance at 3 A",
        "Interpolation",
        "All together",
    ]
    assert len(costs["Interpolation"]) == 2
    assert all(0.001 < cost.max_mv < 1 for cost in costs["Interpolation"])


def test_a_constant_hysteresis_costs_its_own_voltage():
    loss = table_files(subject_of(Cell(**PHOSPHATE))).losses[0]
    assert loss.what == "Hysteresis left out"
    assert [cost.max_mv for cost in loss.costs] == pytest.approx([15, 15])


def test_the_tables_follow_arrhenius_in_kelvin_and_the_csv_says_the_same():
    export = table_files(subject_of(Cell(**PHOSPHATE)))
    mat, table = mat_of(export), pd.read_csv(io.StringIO(export.files["tables.csv"]))
    assert (mat["SOC_vec"][[0, -1]] == [0, 1]).all()
    assert mat["T_vec"][[0, -1]] == pytest.approx([273.15, 318.15])
    assert mat["AH"] == 2
    factors = np.exp(3000 * (1 / mat["T_vec"] - 1 / 298.15))
    np.testing.assert_allclose(mat["R0_mat"][[0, -1]], np.outer([0.015, 0.009], factors))
    for column, name in {"ocv_v": "V0", "r0_ohm": "R0", "r2_ohm": "R2", "tau1_s": "tau1"}.items():
        pivot = table.pivot(index="soc", columns="temperature_c", values=column)
        np.testing.assert_allclose(pivot, mat[f"{name}_mat"], rtol=1e-8)


def test_more_rc_pairs_than_the_block_has_are_refused():
    blocks = [{"r_ohm": 0.001, "tau_s": 3.0**power} for power in range(6)]
    with pytest.raises(ModelError, match=r"6 RC pairs.*takes 5"):
        table_files(subject_of(with_model(Cell(**PHOSPHATE), blocks=blocks)))


def properties(overlay):
    return dict(re.findall(r"^\t([\w-]+) = [<\"](.*)[>\"];$", overlay, re.M))


def test_zephyr_gets_eleven_rising_microvolts_and_is_told_their_cost():
    export = table_files(subject_of(Cell(**PHOSPHATE, chemistry="lfp")))
    assert properties(export.files["zephyr.overlay"]) == {
        "device-chemistry": "lithium-ion-iron-phosphate",
        "ocv-capacity-table-0": "2000000 3200000 3235000 3270000 3300000 3305000 3310000 3330000 "
        "3340000 3346667 3580000",
        "charge-full-design-microamp-hours": "2000000",
    }
    assert "up to 450.0 mV off" in export.warnings[0]  # 3.05 V at 5 %, half way from 2 to 3.2 V


def test_zephyrs_table_for_a_supercapacitor_spans_its_window():
    found = properties(table_files(subject_of("edlc-3000f")).files["zephyr.overlay"])
    microvolts = [int(number) for number in found.pop("ocv-capacity-table-0").split()]
    assert microvolts == pytest.approx(np.linspace(1.425e6, 2.85e6, 11), abs=1)
    assert found == {"charge-full-design-microamp-hours": "1187500"}


def test_a_pack_beyond_zephyrs_integers_gets_no_overlay():
    export = table_files(subject_of(Cell(**PHOSPHATE | {"capacity_ah": 3000.0})))
    assert "zephyr.overlay" not in export.files
    assert "2147 Ah" in export.warnings[0]


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_text_stays_text():
    cell = preset_cell("samsung-18650-20r")
    plain, unkind = (table_files(subject_of(each)) for each in (cell, cells.with_unkind_text(cell)))
    assert unkind.files["tables.csv"] == plain.files["tables.csv"]
    assert 'Größe "5" Ω' in mat_of(unkind)["about"]
    # Zephyr runs the C preprocessor over an overlay.
    command = ["gcc", "-E", "-P", "-trigraphs", "-Werror", "-x", "assembler-with-cpp", "-"]
    first, second = (
        subprocess.check_output(command, input=each.files["zephyr.overlay"].encode()).split()
        for each in (plain, unkind)
    )
    assert first[0] == b"&fuel_gauge"
    assert first == second
