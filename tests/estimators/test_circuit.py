import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from estimators import DEFINITIONS, Cell, Circuit, ModelError, preset_cell, preset_names
from tests.estimators.signals import PHOSPHATE, with_model

EATON = preset_cell("eaton-xlr-166f")
# Current, duration, then v0, v1, v2 and the terminal voltage, from a stiff solver at 1e-11.
EATON_STEPS = np.array(
    [
        (86, 40, 44.34603, 29.21281, 25.38542, 44.78522),
        (0, 20, 44.20045, 32.82845, 26.35152, 44.19448),
        (-86, 40, 23.90050, 32.84108, 27.07502, 23.45784),
        (0, 20, 23.99156, 30.70562, 26.91521, 23.99481),
        (0, 3600, 24.24256, 24.24366, 24.24851, 24.24255),
    ]
)


def _all_at(circuit, voltage_v):
    return circuit.settled(circuit.store.fraction_at(voltage_v))


@pytest.mark.parametrize("name", ["samwha-5s-500f", "eaton-xlr-166f"])
def test_a_leaking_cell_shows_the_voltage_that_it_was_settled_at(name):
    circuit = Circuit.from_cell(preset_cell(name))
    run = circuit.simulate([0], 0, None, circuit.state_at_voltage(12.0))
    assert run.voltage_v[0] == pytest.approx(12.0, abs=1e-7)


@pytest.mark.parametrize(("samples_a_step", "tolerance_v"), [(1, 1e-4), (7, 1e-4), (20_000, 1e-5)])
def test_the_eaton_module_matches_a_stiff_solver_at_any_step(samples_a_step, tolerance_v):
    circuit = Circuit.from_cell(EATON)
    current_a = np.append(0, np.repeat(EATON_STEPS[:, 0], samples_a_step))
    time_s = np.append(0, np.repeat(EATON_STEPS[:, 1] / samples_a_step, samples_a_step)).cumsum()
    run = circuit.simulate(time_s, current_a, None, _all_at(circuit, 24.3))
    ends = slice(samples_a_step, None, samples_a_step)
    main_v = circuit.store.voltage_at(run.states[ends, 0])
    found = np.column_stack((main_v, run.states[ends, 1:], run.voltage_v[ends]))
    assert found == pytest.approx(EATON_STEPS[:, 2:], abs=tolerance_v)


def test_the_full_eaton_module_holds_the_charge_and_energy_of_the_integrals():
    circuit = Circuit.from_cell(EATON)
    assert circuit.full_charge_c == pytest.approx(8165.48, abs=0.005)
    assert circuit.full_energy_j / 3600 == pytest.approx(57.987, abs=0.0005)


@pytest.mark.parametrize(
    ("name", "volts"),
    [("hybrid-0.5f", [0.8972, 1.24812, 1.50053]), ("samsung-18650-20r", [3.3, 3.8125, 4.2])],
)
def test_wangs_ocv_curves(name, volts):
    found = Circuit.from_cell(preset_cell(name)).voltage_at_soc([0, 0.5, 1], "charge-absolute")
    assert found == pytest.approx(volts, abs=1e-5)


def test_the_four_definitions_are_ceraolos_on_an_ideal_capacitor():
    circuit, volts = Circuit.from_cell(preset_cell("edlc-3000f")), np.linspace(1, 2.9, 20)
    expected = {
        "charge-absolute": volts / 2.85,
        "charge-relative": (volts - 1.425) / 1.425,
        "energy-absolute": volts**2 / 2.85**2,
        "energy-relative": (volts**2 - 1.425**2) / (2.85**2 - 1.425**2),
    }
    for source, soc in expected.items():
        assert circuit.soc_at_voltage(volts, source) == pytest.approx(soc, abs=1e-9)
        for target in DEFINITIONS:
            assert circuit.convert(soc, source, target) == pytest.approx(expected[target], abs=1e-6)


def test_relative_charge_and_energy_differ_by_8_points_on_the_resting_eaton_module():
    charge = np.linspace(0, 1, 201)
    energy = Circuit.from_cell(EATON).convert(charge, "charge-relative", "energy-relative")
    assert (charge - energy).max() == pytest.approx(0.0826, abs=5e-5)


@pytest.mark.parametrize("name", preset_names())
@pytest.mark.parametrize("definition", DEFINITIONS)
def test_a_state_made_from_an_soc_has_that_soc(name, definition):
    circuit = Circuit.from_cell(preset_cell(name))
    for soc in (0, 0.37, 1):
        state = circuit.state_at_soc(soc, definition)
        assert circuit.soc(state, definition) == pytest.approx(soc, abs=1e-6)


def test_the_3000_f_cell_loses_27_mv_in_one_step_of_ten_hours():
    circuit = Circuit.from_cell(preset_cell("edlc-3000f"))
    run = circuit.simulate([0, 36_000], 0, None, circuit.state_at_voltage(2.7))
    assert 2.7 - run.voltage_v[-1] == pytest.approx(0.027, abs=1e-4)


@hypothesis_settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(-4.3, 4.56), st.floats(-1, 1)), min_size=1, max_size=30),
    st.floats(-3, 1),
)
def test_charge_is_conserved_and_nothing_rings_from_50_us_to_ten_hours(steps, log_branch_ohm):
    branches = [{"r_ohm": 10**log_branch_ohm, "capacitance_f": 6.0}]
    blocks = [{"r_ohm": 0.002, "tau_s": 0.5}]
    circuit = Circuit.from_cell(with_model(EATON, leak_ohm=None, branches=branches, blocks=blocks))
    step_s = 10 ** np.array([log_s for log_s, _ in steps])
    current_a = np.array([share for _, share in steps]) * np.minimum(86, 80 / step_s)
    time_s = np.concatenate(([0], step_s, [36_000])).cumsum()
    run = circuit.simulate(time_s, np.concatenate(([0], current_a, [0])))
    charge_c = circuit.charge_c(run.states)
    assert charge_c[1:-1] - charge_c[0] == pytest.approx((current_a * step_s).cumsum(), abs=1e-6)
    fraction, rc_v, branch_v = run.states[-1]
    assert [rc_v, branch_v] == pytest.approx(
        [0, float(circuit.store.voltage_at(fraction))], abs=1e-5
    )


def test_tables_rc_pairs_branches_leak_and_temperature_together_match_a_stiff_solver():
    table = {"soc": [0.5, 0.9], "charge": [0.004, 0.008], "discharge": [0.01, 0.006]}
    blocks = [{"r_ohm": table, "tau_s": {"soc": [0.5, 0.9], "values": [4.0, 9.0]}}]
    branches = [{"r_ohm": 0.5, "capacitance_f": 20.0}]
    changes = {"capacitance_f": 150, "r0_ohm": table, "leak_ohm": 50.0, "activation_k": 2000.0}
    circuit = Circuit.from_cell(with_model(EATON, blocks=blocks, branches=branches, **changes))
    factor = np.exp(2000 * (1 / 278.15 - 1 / 298.15))

    def solve(_, volts, amps):
        main_v, rc_v, branch_v = volts
        column = table["charge" if amps > 0 else "discharge"]
        ohms = factor * np.interp(main_v / 48.6, table["soc"], column)
        terminal_v = ((main_v + rc_v) / ohms + branch_v / 0.5 + amps) / (1 / ohms + 2 + 0.02)
        main_a = (terminal_v - main_v - rc_v) / ohms
        tau_s = np.interp(main_v / 48.6, table["soc"], [4, 9])
        rates = [main_a / 150, (ohms * main_a - rc_v) / tau_s, (terminal_v - branch_v) / 10]
        return rates, terminal_v

    volts, expected_v = [26.0, 0.0, 26.0], []
    for amps in (80, -60):
        path = solve_ivp(lambda *a: solve(*a)[0], (0, 30), volts, "LSODA", args=(amps,), rtol=1e-10)
        volts = path.y[:, -1]
        expected_v.append(solve(0, volts, amps)[1])
    run = circuit.simulate([0, 30, 60], [0, 80, -60], 5.0, _all_at(circuit, 26.0))
    assert run.voltage_v[1:] == pytest.approx(expected_v, abs=5e-4)


def test_a_short_charge_within_a_discharge_leaves_the_cell_on_its_discharge_curve():
    circuit = Circuit.from_cell(Cell(**PHOSPHATE))
    time_s = np.cumsum([0, 360, 1e5, 36, 1e5, 36, 1e5])
    run = circuit.simulate(time_s, [0, -2, 0, 2, 0, -2, 0], None, circuit.state_at_soc(0.6))
    # At 50 % the OCV is 3.305 V. One point of charge adds 0.5 mV and 0.3 of the hysteresis.
    assert run.voltage_v[2::2] == pytest.approx([3.29, 3.3055 - 0.7 * 0.015, 3.29], abs=1e-9)
    state = circuit.state_at_voltage(3.29, hysteresis=-1)
    assert circuit.soc(state) == pytest.approx(0.5, abs=1e-6)


def test_a_flat_segment_in_an_ocv_table_can_be_inverted():
    ocv = {"soc": [0, 0.4, 0.6, 1], "values": [3.0, 3.3, 3.3, 3.5]}
    circuit = Circuit.from_cell(with_model(Cell(**PHOSPHATE), ocv_v=ocv))
    assert 0.399 < circuit.soc_at_voltage(3.3) < 0.601


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 2, 1], 0), "backwards"),
        (([0, 1], [0, np.nan]), "finite"),
        (([0, 1], [0, 1, 2]), "shape"),
        (([0, 1], 0, None, [0.5]), "has 3 numbers"),
    ],
)
def test_simulate_refuses_what_it_cannot_use(arguments, words):
    with pytest.raises(ModelError, match=words):
        Circuit.from_cell(EATON).simulate(*arguments)


def test_one_step_and_the_values_at_a_soc_match_the_closed_form():
    tau_s = {"soc": [0, 1], "charge": [10, 30], "discharge": [40, 40]}
    model = {"ocv_polynomial_v": [3.0, 1.2], "r0_ohm": 0.05, "activation_k": 3000}
    model["blocks"] = [{"r_ohm": 0.02, "tau_s": tau_s}]
    ratings = {"capacity_ah": 1, "voltage_min_v": 3, "voltage_max_v": 4.2, "current_max_a": 5}
    circuit = Circuit.from_cell(Cell(name="a", kind="lithium", model=model, **ratings))
    cold = np.exp(3000 * (1 / 273.15 - 1 / 298.15))
    values = circuit.values_at(0.25, current_a=1, temperature_c=0)
    assert np.hstack(values) == pytest.approx([3.3, 1.2, 0.05 * cold, 0.02 * cold, 15])
    before = circuit.state_at_soc(0.5)
    after, voltage_v = circuit.step(before, -2, 18)
    rc_v = -2 * 0.02 * (1 - np.exp(-18 / 40))
    assert [*before, *after] == pytest.approx([0.5, 0, 0.49, rc_v])
    assert voltage_v == pytest.approx(3 + 1.2 * 0.49 + rc_v - 2 * 0.05)
