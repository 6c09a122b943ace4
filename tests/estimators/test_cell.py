import subprocess
import sys

import pytest
from pydantic import ValidationError

from estimators import Cell, Circuit, ModelError, preset_cell, preset_names

MAXWELL = {
    "name": "Maxwell 25 F",
    "kind": "supercapacitor",
    "capacitance_f": 25,
    "voltage_min_v": 0.0,
    "voltage_max_v": 3.0,
    "current_max_a": 10,
}
LITHIUM = {
    "name": "18650",
    "kind": "lithium",
    "capacity_ah": 2.9,
    "voltage_min_v": 2.5,
    "voltage_max_v": 4.2,
    "current_max_a": 20,
}


def modelled(**keys):
    return MAXWELL | {"model": {"capacitance_f": 25, "r0_ohm": 0.02} | keys}


def tabled(**keys):
    return LITHIUM | {"model": {"r0_ohm": 0.02} | keys}


def test_the_five_presets_are_the_papers_cells():
    cells = {name: preset_cell(name) for name in preset_names()}
    assert {name: (cell.voltage_max_v, cell.kind[0]) for name, cell in cells.items()} == {
        "eaton-xlr-166f": (48.6, "s"),
        "edlc-3000f": (2.85, "s"),
        "hybrid-0.5f": (1.5, "s"),
        "samsung-18650-20r": (4.2, "l"),
        "samwha-5s-500f": (13.5, "s"),
    }


@pytest.mark.parametrize("name", preset_names())
def test_a_cell_survives_being_written_as_plain_data(name):
    cell = preset_cell(name)
    assert Cell.model_validate_json(cell.model_dump_json()).model_dump() == cell.model_dump()


def test_a_misspelt_preset_or_model_is_answered_with_the_nearest():
    with pytest.raises(ModelError, match="Did you mean 'edlc-3000f'"):
        preset_cell("edlc-3000")
    with pytest.raises(ModelError, match="Did you mean 'first-order'"):
        Circuit.from_cell(preset_cell("eaton-xlr-166f"), "first_order")


def test_lithium_is_charged_at_1_c_and_above_freezing_unless_the_file_says_otherwise():
    cell = Cell(**LITHIUM)
    assert (cell.charge_current_max_a, cell.temperature_min_c) == (2.9, 0)
    assert Cell(**LITHIUM, charge_current_max_a=6).charge_current_max_a == 6
    assert Cell(**LITHIUM, charge_current_max_a=0).charge_current_max_a == 0
    assert Cell(**MAXWELL).charge_current_max_a == 10


def test_ratings_alone_make_an_ideal_capacitor():
    circuit = Circuit.from_cell(Cell(**MAXWELL, esr_ohm=0.025))
    run = circuit.simulate([0, 5], [0, -3], None, circuit.state_at_voltage(3.0))
    assert run.voltage_v[-1] == pytest.approx(3 - 15 / 25 - 3 * 0.025)


@pytest.mark.parametrize("window_v", [(2.5, 4.2), (3.2, 4.1), (2.0, 3.6), (1.5, 2.7), (30, 50.4)])
def test_lithium_ratings_get_a_generic_curve_that_says_so_and_fits_the_window(window_v):
    cell = Cell(**LITHIUM | {"voltage_min_v": window_v[0], "voltage_max_v": window_v[1]})
    circuit = Circuit.from_cell(cell)
    empty_v, full_v = circuit.voltage_at_soc([0, 1])
    assert window_v[0] - 1e-9 <= empty_v < full_v <= window_v[1]
    assert "generic" in circuit.model.note


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (MAXWELL | {"voltage_min_v": 3.0}, "below voltage_max_v"),
        (MAXWELL | {"capacitance_f": None}, "needs capacitance_f"),
        (MAXWELL | {"capacity_ah": 1}, "remove capacity_ah"),
        (MAXWELL | {"current_max_a": float("inf")}, "finite"),
        (MAXWELL | {"current_max_a": True}, "valid number"),
        (MAXWELL | {"format_version": 2}, "upgrade cellbench"),
        (LITHIUM | {"temperature_min_c": 50}, r"below temperature_max_c \(45\)"),
        (modelled(capacitance_f=[25, -10]), "above 0 up to voltage_max_v"),
        (modelled(ocv_polynomial_v=[0, 3]), "exactly one of"),
        (modelled(capacitance_f=None, ocv_polynomial_v=[0, 3]), "needs full_charge_c"),
        (modelled(r0_ohm=-1), "greater than or equal to 0"),
        (modelled(blocks=[{"r_ohm": 1, "tau_s": 0}]), "tau_s must be above 0"),
        (modelled(r0_ohm={"soc": [0, 1], "values": [1]}), "1 numbers for 2 soc points"),
        (modelled(r0_ohm={"soc": [1, 0], "values": [1, 1]}), "soc must rise"),
        (modelled(r0_ohm={"soc": [10, 90], "values": [1, 1]}), "not a percentage"),
        (modelled(r0_ohm={"soc": [0], "charge": [1]}), "both charge and discharge"),
        (tabled(ocv_v={"soc": [0, 0.5, 1], "values": [3, 4, 3.9]}), "falls to 3.9 V at 1"),
        (tabled(ocv_polynomial_v=[14.42, -40.89, 44.02, -21.76, 5.11, 3.3]), "lowest power first"),
        (tabled(ocv_v={"soc": [0, 1], "values": [3000, 4200]}), "volts"),
    ],
)
def test_an_impossible_cell_is_refused_with_the_cause(data, words):
    with pytest.raises(ValidationError, match=words):
        Cell.model_validate(data)


def test_reading_a_cell_does_not_import_the_compiler():
    code = "import sys, estimators as e; e.preset_cell('edlc-3000f'); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
