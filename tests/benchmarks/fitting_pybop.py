"""Fits the problem that fitting_speed.py saved with PyBOP; prints the time and the values."""

import json
import sys
import time

import numpy as np


def parameter_values(pybamm, pybop, problem):
    values = pybamm.equivalent_circuit.Thevenin().default_parameter_values
    known = {
        "Cell capacity [A.h]": float(problem["capacity_ah"]),
        "Nominal cell capacity [A.h]": float(problem["capacity_ah"]),
        "Initial SoC": float(problem["start_soc"]),
        "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(
            problem["soc"], problem["ocv_v"], soc
        ),
        "Upper voltage cut-off [V]": 5.0,
        "Lower voltage cut-off [V]": 2.0,
        "Entropic change [V/K]": 0.0,
        "Element-1 initial overpotential [V]": 0.0,
        "Element-2 initial overpotential [V]": 0.0,
    }
    # It needs starting values, and gets them within a factor of two of the truth.
    starts = {"R0 [Ohm]": 0.02, "R1 [Ohm]": 0.01, "C1 [F]": 800, "R2 [Ohm]": 0.03, "C2 [F]": 4000}
    for name, start in starts.items():
        known[name] = pybop.Parameter(
            initial_value=start,
            bounds=[start / 10, start * 10],
            transformation=pybop.LogTransformation(),
        )
    values.update(known)
    return values, list(starts)


def main(path):
    import pybamm
    import pybop

    problem, started_s = np.load(path), time.process_time()
    values, names = parameter_values(pybamm, pybop, problem)
    # PyBaMM interpolates the current, so each step gets a second point just after it begins.
    time_s, current_a = problem["time_s"], problem["current_a"]
    steps = np.flatnonzero(np.diff(current_a)) + 1
    knots_s = np.insert(time_s, steps, time_s[steps - 1] + 0.01)
    drawn_a = -np.insert(current_a, steps, current_a[steps])
    values["Current function [A]"] = pybamm.Interpolant(knots_s, drawn_a, pybamm.t)
    simulator = pybop.pybamm.Simulator(
        pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": 2}),
        parameter_values=values,
        protocol=time_s,
        solver=pybamm.IDAKLUSolver(options={"dt_max": 5.0}),
    )
    dataset = pybop.Dataset(
        {"Time [s]": time_s, "Current [A]": -current_a, "Voltage [V]": problem["voltage_v"]}
    )
    fitting = pybop.Problem(simulator, pybop.SumSquaredError(dataset))
    options = pybop.SciPyMinimizeOptions(method="L-BFGS-B", jac=True, maxiter=40, tol=1e-4)
    best = pybop.SciPyMinimize(fitting, options=options).run().best_inputs
    r0, r1, c1, r2, c2 = (float(best[name]) for name in names)
    print(json.dumps([time.process_time() - started_s, [r0, r1, r1 * c1, r2, r2 * c2]]))


if __name__ == "__main__":
    main(sys.argv[1])
