"""Compiles the kernels of a simulated run on two cores, the first time that they are needed."""

import atexit
import gc
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

from bench.comparison.cores import usable_cores
from estimators import warm_up
from estimators.kernels.compiler import awaits_compiling
from estimators.kernels.extended import run_extended
from estimators.kernels.identified import run_identified
from estimators.kernels.joint.step import run_joint
from estimators.kernels.pipeline import quick_compiling
from estimators.kernels.square_root import run_square_root

_SIMULATOR = "the simulator"
# One estimator for each kernel. This process starts at the front and the other at the back, so that
# the filters, which share most of their helpers, stay together.
_JOBS = (_SIMULATOR, "anfis", "coulomb", "open-loop", "sr-ukf", "ukf", "ekf", "rls-kf", "joint")
_DEADLINE_S = 120.0


def precompile(announce: Callable[[str], None]) -> None:
    """Fill the kernels' cache. Whatever is left out is compiled later, before any output is on."""
    if not any(map(awaits_compiling, (run_extended, run_square_root, run_identified, run_joint))):
        return
    announce("Only the first start has to compile.")
    with quick_compiling(), ExitStack() as stack:
        # Later collections need not search the compiler's objects. A run thaws them again.
        stack.callback(gc.freeze)
        atexit.register(gc.freeze)
        claims = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        other = _start_other(claims, stack) if usable_cores() > 1 else None
        # The run would do this later, with the other core idle.
        import_module("bench.workflows.run")
        import_module("bench.reports.session")
        import_module("estimators.scoring.metrics").warm_up()
        _compile(_JOBS, claims, announce)
        announce("Compiling the rest ...")
        if other:
            with suppress(subprocess.TimeoutExpired):
                other.wait(_DEADLINE_S)


def _start_other(claims: str, stack: ExitStack) -> "subprocess.Popen[bytes]":
    """It is silent: if it fails, this process meets the same error and reports it."""
    silent = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__, claims]
    other = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
    stack.callback(other.wait, _DEADLINE_S)
    stack.callback(other.kill)
    return other


def _compile(jobs: Iterable[str], claims: str, announce: Callable[[str], None]) -> None:
    """Do the jobs until one has been claimed by the other process, with a file of its name."""
    for job in jobs:
        try:
            Path(claims, job).touch(exist_ok=False)
        except FileExistsError:
            return
        announce(f"Compiling {job} ...")
        if job == _SIMULATOR:
            _warm_up_simulator()
        else:
            warm_up([job])


def _warm_up_simulator() -> None:
    from instruments.simulation.cell.parameters import PlantParameters
    from instruments.simulation.config import SimulationConfig
    from instruments.simulation.plant import Plant

    capacitor = PlantParameters(
        store_charge_c=(0.0, 1.0),
        store_voltage_v=(0.0, 1.0),
        full_charge_c=1.0,
        r0_ohm=1.0,
        voltage_min_v=0.0,
        voltage_max_v=1.0,
        current_max_a=1.0,
    )
    Plant(capacitor, SimulationConfig(), charge_fraction=0.5, units=1)


if __name__ == "__main__":
    with quick_compiling():
        _compile(reversed(_JOBS), sys.argv[1], print)
    os._exit(0)  # Freeing the compiler's objects would keep the first process waiting.
