import os
import subprocess
import sys

import numpy as np
import pytest

from estimators import Cell, Circuit, preset_cell
from estimators.kernels.circuit import advance, advance_rows
from tests.estimators.signals import PHOSPHATE, with_model

HELPER = """
from estimators.kernels.compiler import helper
@helper
def value(x): return x**2 + x**3 + {}
"""
KERNEL = """
import helping
from estimators.kernels.compiler import awaits_compiling, kernel
@kernel
def run(x): return helping.value(x) + helping.value(0)
print(awaits_compiling(run), run(-3), sum(run.stats.cache_hits.values()))
"""


def test_a_kernel_is_cached_until_a_helper_in_another_file_changes(tmp_path):
    (tmp_path / "main.py").write_text(KERNEL, encoding="utf-8")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    outputs = []
    for value in (1, 1, 22):
        (tmp_path / "helping.py").write_text(HELPER.format(value), encoding="utf-8")
        command = [sys.executable, "main.py"]
        outputs.append(subprocess.check_output(command, cwd=tmp_path, env=environment, text=True))
    assert [output.strip() for output in outputs] == ["True -16 0", "False -16 1", "True 26 0"]


@pytest.mark.parametrize("current_a", [-2.0, 0.0, 1.0])
@pytest.mark.parametrize(
    "cell",
    [
        preset_cell("eaton-xlr-166f"),
        preset_cell("samsung-18650-20r"),
        with_model(preset_cell("samsung-18650-20r"), diffusion={"lead_s": 60.0, "tau_s": 9.0}),
        Cell.model_validate(PHOSPHATE),
    ],
)
def test_rows_advance_together_exactly_as_each_does_alone(cell, current_a):
    """Helpers also run as plain Python."""
    circuit = Circuit.from_cell(cell)
    record = circuit.packed().view(np.recarray)[0]
    together = circuit.settled(np.array([0.2, 0.5, 0.8]))
    together += np.random.default_rng(0).normal(0, 0.01, together.shape)
    alone = together.copy()
    advance_rows(record, together, len(together), current_a, 30.0)
    for state in alone:
        advance(record, state, current_a, 30.0)
    assert np.array_equal(together, alone)
