"""A supercapacitor as a porous electrode: a long RC ladder, which no fitted circuit can match."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from estimators import Cell

_PORE_RUNGS, _DEEP_RUNGS = 10, 6


@dataclass(frozen=True)
class Line:
    """Equal rungs for the pores, then ever slower ones for the charge that creeps in later."""

    capacitance_f: float
    top_v: float
    current_a: float
    series_ohm: float
    pore_ohm: float
    deep_share: float
    """Of the capacitance, spread over time constants from seconds to hours."""
    growth: float
    """How much more capacitance there is at the top voltage than at 0 V."""

    def ratings(self):
        limits = {"voltage_min_v": self.top_v / 2, "voltage_max_v": self.top_v}
        size = {"capacitance_f": self.capacitance_f, "current_max_a": self.current_a}
        return Cell(name="line", kind="supercapacitor", **limits, **size)

    def record(self, steps, *, start=0.5, seed=0):
        """Sample columns for steps of (share of the current, seconds).

        A step also ends at a voltage limit. `start` is the settled voltage over the top voltage.
        """
        farads, siemens = self._rungs()
        step_s = self.capacitance_f * self.top_v / self.current_a / 400
        volts, rows = np.full(len(farads), start), [(0.0, start * self.top_v, 0.0)]
        for share, seconds in steps:
            current_a, end_s = share * self.current_a, rows[-1][0] + seconds
            while rows[-1][0] < end_s:
                volts = self._advanced(farads, siemens, volts, current_a, step_s)
                terminal_v = volts[0] * self.top_v + self.series_ohm * current_a
                rows.append((rows[-1][0] + step_s, terminal_v, current_a))
                if share and (terminal_v / self.top_v - 0.75) * np.sign(share) > 0.25:
                    break
        time_s, voltage_v, current_a = np.transpose(rows)
        noise = np.random.default_rng(seed).normal(0, 2e-4, (2, len(rows)))
        voltage_v = np.round(voltage_v / self.top_v + noise[0], 4) * self.top_v
        current_a = np.round(current_a / self.current_a + noise[1], 4) * self.current_a
        return {"time_s": time_s, "voltage_v": voltage_v, "current_a": current_a}

    def _rungs(self):
        """Each rung's capacitance at 0 V, and the conductances between neighbours."""
        total_f = self.capacitance_f / (1 + 0.75 * self.growth)
        pore_f = np.full(_PORE_RUNGS, total_f * (1 - self.deep_share) / _PORE_RUNGS)
        deep_f = np.full(_DEEP_RUNGS, total_f * self.deep_share / _DEEP_RUNGS)
        pores = np.full(_PORE_RUNGS - 1, _PORE_RUNGS / self.pore_ohm)
        deep = deep_f / np.geomspace(5, 3000, _DEEP_RUNGS)
        return np.concatenate([pore_f, deep_f]), np.concatenate([pores, deep])

    def _advanced(self, farads, siemens, volts, current_a, step_s):
        """Backward Euler on the charges, with voltages as shares of the top voltage."""
        inertia = farads * (1 + self.growth * volts) / step_s
        around = np.pad(siemens, (1, 0)) + np.pad(siemens, (0, 1))
        bands = [np.pad(-siemens, (1, 0)), inertia + around, np.pad(-siemens, (0, 1))]
        fed = inertia * volts
        fed[0] += current_a / self.top_v
        change = solve_banded((1, 1), np.array(bands), fed, check_finite=False) - volts
        # The capacitance is taken at the step's middle, so that no charge is lost.
        return volts + change / (1 + self.growth * change / (2 + 2 * self.growth * volts))
