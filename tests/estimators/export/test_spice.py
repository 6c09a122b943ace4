import re
import shutil
import subprocess

import numpy as np
import pytest

from estimators import preset_cell
from estimators.export.spice import spice_files
from tests.estimators.export import cells
from tests.estimators.export.cells import drive, random_cell, save, subject_of
from tests.estimators.signals import with_model

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def run_file(folder, name):
    """ngspice can abort and still exit with 0, so what it prints is read too."""
    done = subprocess.run(
        ["ngspice", "-n", "-b", name], cwd=folder, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    assert not re.search("error|abort|too small|singular|warning", done.stdout + done.stderr, re.I)
    return done.stdout


def ngspice(subject, folder, netlist, analysis, vectors="v(pos)"):
    """The analysis's columns: its scale, and then each vector."""
    save(spice_files(subject), folder)
    (folder / "test.cir").write_text(
        f"* test\n.include cell.lib\n{netlist}\n.control\nset wr_singlescale\nset numdgt=12\n"
        f"{analysis}\nwrdata out.txt {vectors}\nquit\n.endc\n.end\n"
    )
    run_file(folder, "test.cir")
    return np.loadtxt(folder / "out.txt", ndmin=2).T


def load(run):
    edge_s = 1e-6 * run.ends_s[0]
    starts_s = np.append(0, run.ends_s[:-1] + edge_s)
    points = np.column_stack([starts_s, run.steps_a, run.ends_s, run.steps_a])
    return "Iload 0 pos PWL(" + "\n+ ".join(" ".join(map(str, row)) for row in points) + ")"


def start(circuit, soc):
    lithium = circuit.cell.kind == "lithium"
    return f"soc0={soc}" if lithium else f"v0={circuit.store.voltage_at(soc)}"


def largest_error_v(subject, folder, celsius=25.0, uic="", steps=200):
    circuit = subject.circuit
    hysteresis = 0.7 if circuit.model.hysteresis else 0.0
    run = drive(circuit, celsius, hysteresis)
    cell = f"X1 pos 0 {subject.identifier} {start(circuit, run.start_soc)} temp_c={celsius}"
    cell += f" h0={hysteresis}" * bool(hysteresis)
    step_s = run.ends_s[0] / steps
    analysis = f"tran {step_s} {run.ends_s[-1]} 0 {step_s} {uic}"
    time_s, voltage_v = ngspice(subject, folder, f"{cell}\n{load(run)}", analysis)
    assert time_s[-1] == pytest.approx(run.ends_s[-1])
    return np.abs(np.interp(run.checked_s, time_s, voltage_v) - run.expected_v).max()


@pytest.mark.parametrize(("name", "model"), cells.PRESETS)
def test_ngspice_follows_each_preset(name, model, tmp_path):
    assert largest_error_v(subject_of(name, model), tmp_path) < 0.001


@pytest.mark.parametrize("seed", range(12))
def test_ngspice_follows_random_circuits(seed, tmp_path):
    celsius, uic = (-15.0, 5.0, 33.0)[seed % 3], "uic" * (seed % 4 < 2)
    assert largest_error_v(subject_of(random_cell(seed)), tmp_path, celsius, uic) < 0.001


@pytest.mark.parametrize(("name", "celsius"), [("lg", -10.0), ("maxwell", 25.0)])
def test_ngspice_follows_fitted_real_cells(trial, name, celsius, tmp_path):
    subject = subject_of(cells.measured_cell(trial, name))
    assert largest_error_v(subject, tmp_path, celsius, steps=500) < 0.001


def test_the_thermal_pins_take_a_changing_temperature_and_give_the_soc(tmp_path):
    subject = subject_of(random_cell(4))
    run = drive(subject.circuit, 0.0)
    end_s = run.ends_s[-1]
    netlist = (
        f"X1 pos 0 t soc {subject.identifier}_thermal soc0={run.start_soc}\n"
        f"Vt t 0 PWL(0 -20 {end_s} 50)\n{load(run)}"
    )
    time_s, voltage_v, soc = ngspice(subject, tmp_path, netlist, f"tran 3 {end_s}", "v(pos) v(soc)")
    start = subject.circuit.settled(run.start_soc)
    ours = subject.circuit.simulate(run.time_s, run.current_a, run.time_s / end_s * 70 - 20, start)
    for found, expected, most in (
        (voltage_v, ours.voltage_v, 1e-3),
        (soc, ours.states[:, 0], 1e-4),
    ):
        expected = np.interp(run.checked_s, run.time_s, expected)
        np.testing.assert_allclose(np.interp(run.checked_s, time_s, found), expected, atol=most)


@pytest.mark.parametrize("seed", [0, 4, 7])
def test_two_cells_in_series_charge_from_a_voltage_source(seed, tmp_path):
    subject = subject_of(random_cell(seed, parallel=False))
    circuit = subject.circuit
    cell, end_s = f"{subject.identifier} {start(circuit, 0.5)}", drive(circuit, 25.0).ends_s[-1]
    low_v, high_v = 2 * circuit.store.voltage_at(np.array([0.5, 0.6]))
    netlist = f"X1 pos mid {cell}\nX2 mid 0 {cell}\nV1 pos 0 PWL(0 {low_v} {end_s / 9} {high_v})"
    analysis = f"tran {end_s / 3000} {end_s}"
    time_s, out_a, mid_v = ngspice(subject, tmp_path, netlist, analysis, "i(V1) v(mid)")
    mean_a = -(out_a + np.append(out_a[0], out_a[:-1])) / 2
    ours = circuit.simulate(time_s, mean_a, None, circuit.settled(0.5))
    assert time_s[-1] == pytest.approx(end_s)
    np.testing.assert_allclose(ours.voltage_v, mid_v, atol=0.001)


def test_an_operating_point_keeps_the_initial_soc_under_load(tmp_path):
    subject = subject_of("samsung-18650-20r")
    netlist = f"X1 pos 0 {subject.identifier} soc0=0.8\nR1 pos 0 2"
    _, (voltage_v,) = ngspice(subject, tmp_path, netlist, "op")
    ocv_v = np.polynomial.polynomial.polyval(0.8, subject.circuit.model.ocv_polynomial_v)
    assert voltage_v == pytest.approx(ocv_v * 2 / (2 + 0.025 + 0.01 + 0.015), abs=1e-4)


def test_the_impedance_is_that_of_the_published_circuit(tmp_path):
    subject = subject_of("edlc-3000f")
    netlist = f"X1 pos 0 {subject.identifier} v0=2\nI1 0 pos DC 0 AC 1"
    hertz, real, imaginary = ngspice(subject, tmp_path, netlist, "ac dec 3 1e-4 100")
    s = 2j * np.pi * hertz
    main_ohm = 0.0005 + 0.0001 / (1 + 11 * s) + 1 / (3000 * s)
    np.testing.assert_allclose(real + 1j * imaginary, 1 / (1 / main_ohm + 1 / 1194), rtol=1e-3)


def test_text_stays_in_comments_and_the_example_runs(tmp_path):
    cell = preset_cell("samsung-18650-20r")
    plain, unkind = subject_of(cell), subject_of(cells.with_unkind_text(cell))
    outputs = []
    for subject in (plain, unkind):
        printed = run_file(save(spice_files(subject), tmp_path), "example.cir")
        outputs.append(re.findall(r"^\d+\t.*", printed, re.M))
    assert len(outputs[0]) > 100
    assert outputs[0] == outputs[1]
    assert "Größe" in (tmp_path / "cell.lib").read_text(encoding="utf-8")


def test_an_ideal_source_with_the_longest_ocv_table_runs(tmp_path):
    rises = np.cumsum(np.random.default_rng(0).uniform(0, 1, 2048))
    ocv_v = {"soc": np.linspace(0, 1, 2048).tolist(), "values": (3 + rises / 900).tolist()}
    changes = {"ocv_polynomial_v": None, "ocv_v": ocv_v, "r0_ohm": 0.0, "blocks": []}
    subject = subject_of(with_model(preset_cell("samsung-18650-20r"), **changes))
    netlist = f"X1 pos 0 {subject.identifier} soc0=0.9\nI1 pos 0 2.15"
    time_s, voltage_v = ngspice(subject, tmp_path, netlist, "tran 30 2880")
    expected_v = np.interp(0.9 - time_s / 3600, ocv_v["soc"], ocv_v["values"])
    assert time_s[-1] == pytest.approx(2880)
    np.testing.assert_allclose(voltage_v, expected_v, atol=2e-4)
