import os
import runpy

import numpy as np
import pytest

from estimators import preset_cell
from estimators.export.losses import Pulses
from estimators.export.thevenin import pybamm_files
from tests.estimators.export import cells
from tests.estimators.export.cells import drive, random_cell, save, subject_of
from tests.estimators.signals import with_model


@pytest.fixture(scope="module")
def pybamm():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    return pytest.importorskip("pybamm")


def load(subject, folder, run_name=None):
    return runpy.run_path(save(pybamm_files(subject), folder) / "cell_thevenin.py", None, run_name)


def solve(pybamm, model, values, run, celsius, ends_s, steps_a, checked_s):
    """The voltage under steps of current, at times that are not at their edges."""
    edge_s = 1e-7 * ends_s[0]
    times_s = np.column_stack([np.append(0, ends_s[:-1] + edge_s), ends_s]).ravel()
    values.update(
        {
            "Current function [A]": pybamm.Interpolant(times_s, -np.repeat(steps_a, 2), pybamm.t),
            "Initial SoC": run.start_soc,
            "Initial temperature [K]": celsius + 273.15,
            "Lower voltage cut-off [V]": -100,
            "Upper voltage cut-off [V]": 100,
        }
    )
    solver = pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-8)
    simulation = pybamm.Simulation(model, parameter_values=values, solver=solver)
    return simulation.solve(times_s)["Voltage [V]"](checked_s)


def largest_error_v(pybamm, subject, folder, celsius, *, extended):
    module, hysteresis = load(subject, folder), 0.7 * bool(subject.circuit.model.hysteresis)
    if extended:
        model, values = module["extended"](hysteresis)
    else:
        model = pybamm.equivalent_circuit.Thevenin(options=module["OPTIONS"])
        values = module["get_parameter_values"]()
    run = drive(subject.circuit, celsius, hysteresis)
    found_v = solve(pybamm, model, values, run, celsius, run.ends_s, run.steps_a, run.checked_s)
    return np.abs(found_v - run.expected_v).max()


@pytest.mark.parametrize("extended", [True, False])
def test_pybamm_follows_a_fitted_real_cell_in_the_cold(pybamm, trial, tmp_path, extended):
    cell = cells.measured_cell(trial, "lg")
    assert cell.model.hysteresis
    assert cell.model.diffusion
    subject = subject_of(cell if extended else with_model(cell, hysteresis=None, diffusion=None))
    assert largest_error_v(pybamm, subject, tmp_path, -10.0, extended=extended) < 0.001


@pytest.mark.parametrize("preset", [("eaton-xlr-166f", "first-order"), ("samsung-18650-20r", None)])
def test_pybamms_own_model_follows_the_presets_that_it_can_hold(pybamm, preset, tmp_path):
    subject = subject_of(*preset)
    assert not pybamm_files(subject).losses
    assert largest_error_v(pybamm, subject, tmp_path, 25.0, extended=False) < 0.001


@pytest.mark.parametrize("seed", range(5))
def test_the_extended_model_follows_random_circuits(pybamm, seed, tmp_path):
    subject = subject_of(random_cell(seed, parallel=False))
    assert largest_error_v(pybamm, subject, tmp_path, 5.0, extended=True) < 0.001


def test_the_stated_cost_is_what_pybamm_shows(pybamm, tmp_path):
    subject = subject_of("eaton-xlr-166f")
    losses = pybamm_files(subject).losses
    assert [loss.what for loss in losses] == [
        "Redistribution branches left out",
        "Leak left out",
        "All together",
    ]
    module, pulses = load(subject, tmp_path), Pulses.of(subject.circuit)
    model = pybamm.equivalent_circuit.Thevenin(options=module["OPTIONS"])
    last = np.append(np.diff(pulses.current_a) != 0, True)
    last[0] = False
    steps = pulses.time_s[last], pulses.current_a[last], pulses.time_s[1:] - 1e-5
    found_v = solve(pybamm, model, module["get_parameter_values"](), pulses, 25.0, *steps)
    error_mv = 1e3 * np.abs(found_v - pulses.voltage_v(25.0)[1:])[pulses.counted(25.0)[1:]]
    (cost,) = losses[-1].costs
    assert (cost.rms_mv, cost.max_mv) == pytest.approx(
        (np.sqrt(np.mean(error_mv**2)), error_mv.max()), rel=0.01
    )


def test_an_experiment_with_a_voltage_hold_runs_on_the_extended_model(pybamm, trial, tmp_path):
    model, values = load(subject_of(cells.measured_cell(trial, "lg")), tmp_path)["extended"]()
    steps = [
        "Charge at 3 A until 4.1 V",
        "Hold at 4.1 V until 0.15 A",
        "Discharge at 3 A until 3 V",
    ]
    simulation = pybamm.Simulation(
        model, parameter_values=values, experiment=pybamm.Experiment(steps)
    )
    ends = [cycle.last_state for cycle in simulation.solve().cycles]
    assert [end["Current [A]"].entries[0] for end in ends] == pytest.approx(
        [-3, -0.15, 3], rel=0.01
    )
    assert [end["Hysteresis state"].entries[0] for end in ends] == pytest.approx(
        [1, 1, -1], rel=0.01
    )


def test_text_stays_in_comments_and_the_example_runs(pybamm, tmp_path, capsys):
    cell = preset_cell("edlc-3000f")
    load(subject_of(cells.with_unkind_text(cell)), tmp_path, "__main__")
    # From 75 % of 2.85 V, a tenth of the charge and 65 A through 0.5 mΩ and most of 0.1 mΩ.
    assert capsys.readouterr().out.startswith("1.815")
