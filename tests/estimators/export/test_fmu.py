import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

from estimators import preset_cell
from estimators.export.fmu import fmu_files
from tests.estimators.export import cells
from tests.estimators.export.cells import drive, random_cell, save, subject_of

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")

CURRENT, TEMPERATURE, VOLTAGE, SOC, INITIAL_SOC = range(5)


def built(subject, folder):
    return str(save(fmu_files(subject), folder) / f"{subject.identifier}.fmu")


@pytest.fixture(scope="module")
def unkind(tmp_path_factory):
    cell = cells.with_unkind_text(preset_cell("edlc-3000f"))
    return built(subject_of(cell), tmp_path_factory.mktemp("fmu"))


@pytest.fixture
def instance(unkind, tmp_path):
    made = []

    def make():
        folder = fmpy.extract(unkind, tmp_path / str(len(made)))
        made.append(fmpy.instantiate_fmu(str(folder), fmpy.read_model_description(unkind)))
        made[-1].setupExperiment()
        made[-1].enterInitializationMode()
        return made[-1]

    yield make
    for each in made:
        each.freeInstance()


def largest_error_v(subject, folder, celsius):
    circuit = subject.circuit
    run = drive(circuit, celsius, 0.7, samples=80)
    start = circuit.settled(run.start_soc, 0.7)
    # FMPy holds an input from its time stamp on, and takes a repeated stamp as a step.
    edges_s = np.column_stack([np.append(0, run.ends_s[:-1]), run.ends_s]).ravel()
    inputs = np.rec.fromarrays([edges_s, np.repeat(run.steps_a, 2)], names="time,current_a")
    values = {
        "initial_soc": circuit.soc(start),
        "initial_hysteresis": 0.7,
        "temperature_c": celsius,
    }
    result = fmpy.simulate_fmu(
        built(subject, folder),
        stop_time=run.ends_s[-1],
        output_interval=run.time_s[1],
        start_values=values,
        input=inputs,
    )
    soc = circuit.simulate(run.time_s, run.current_a, celsius, start).soc
    np.testing.assert_allclose(np.interp(run.time_s, result["time"], result["soc"]), soc, atol=1e-5)
    return np.abs(
        np.interp(run.checked_s, result["time"], result["voltage_v"]) - run.expected_v
    ).max()


@pytest.mark.parametrize(("name", "model"), cells.PRESETS)
def test_fmpy_follows_each_preset(name, model, tmp_path):
    assert largest_error_v(subject_of(name, model), tmp_path, 25.0) < 0.001


@pytest.mark.parametrize("seed", range(6))
def test_fmpy_follows_random_circuits(seed, tmp_path):
    assert largest_error_v(subject_of(random_cell(seed)), tmp_path, 12.0 * seed - 15) < 0.001


@pytest.mark.parametrize(("name", "celsius"), [("lg", -10.0), ("maxwell", 25.0)])
def test_fmpy_follows_fitted_real_cells(trial, name, celsius, tmp_path):
    subject = subject_of(cells.measured_cell(trial, name))
    assert largest_error_v(subject, tmp_path, celsius) < 0.001


def test_it_is_valid_and_keeps_the_cells_name_as_text(unkind):
    from fmpy.validation import validate_fmu

    assert validate_fmu(unkind) == []
    assert 'Größe "5" Ω */ <a b="&"> ]]>' in fmpy.read_model_description(unkind).description


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("flags", [[], ["-DFMI2_FUNCTION_PREFIX=one_"]])
def test_the_sources_agree_with_the_standards_headers(unkind, compiler, flags, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    header = Path(fmpy.__file__).parent / "c-code" / "fmi2Functions.h"
    source = Path(fmpy.extract(unkind, tmp_path)) / "sources" / "fmu.c"
    strict = [compiler, "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-fsyntax-only"]
    subprocess.run([*strict, *flags, source], check=True)
    subprocess.run(
        [*strict, *flags, "-Wmissing-prototypes", "-include", header, source], check=True
    )


def test_a_saved_state_continues_in_another_instance(instance):
    first, second = instance(), instance()
    for each in (first, second):
        each.exitInitializationMode()
    first.setReal([CURRENT], [-100])
    first.doStep(0, 5)
    saved = first.getFMUstate()
    content = first.serializeFMUstate(saved)
    first.freeFMUstate(saved)
    second.setFMUstate(second.deSerializeFMUstate(content))
    for each in (first, second):
        each.doStep(5, 5)
    assert first.getReal([VOLTAGE, SOC]) == second.getReal([VOLTAGE, SOC])
    assert first.getReal([SOC]) == pytest.approx([0.5 - 1000 / (3000 * 1.425)], abs=1e-5)
    first.reset()
    assert first.getReal([CURRENT, VOLTAGE]) == pytest.approx([0, 0.75 * 2.85], abs=1e-5)
    with pytest.raises(Exception, match="fmi2DeSerializeFMUstate"):
        second.deSerializeFMUstate(bytes(len(content)))


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        (TEMPERATURE, 298.15, "not kelvin"),
        (INITIAL_SOC, 80, "fraction"),
        (CURRENT, np.nan, "finite"),
    ],
)
def test_a_value_in_the_wrong_unit_is_refused_with_the_reason(
    instance, capfd, variable, value, words
):
    with pytest.raises(Exception, match="fmi2SetReal"):
        instance().setReal([variable], [value])
    assert words in capfd.readouterr().out


def test_without_a_compiler_it_holds_the_sources_and_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    subject = subject_of("edlc-3000f")
    (warning,) = fmu_files(subject).warnings
    assert "no binary" in warning
    assert "Install" in warning
    with zipfile.ZipFile(built(subject, tmp_path)) as archive:
        folders = {name.split("/")[0] for name in archive.namelist()}
    assert folders == {"sources", "documentation", "modelDescription.xml"}
