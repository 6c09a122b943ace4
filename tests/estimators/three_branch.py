"""The Eaton module by Kirchhoff's laws and a stiff solver, sharing no code with the kernels."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

LOW_V, HIGH_V, RATED_A = 24.3, 48.6, 86.0


@dataclass(frozen=True)
class Module:
    """Fusco's Table III, with factors on the main branch's values and on the slow branches'."""

    capacitance: float = 1.0
    resistance: float = 1.0
    slow_capacitance: float = 1.0
    slow_resistance: float = 1.0

    @property
    def ohms(self):
        slow = self.slow_resistance
        return np.array([0.0052 * self.resistance, 11.01 * slow, 159.96 * slow])

    @property
    def slow_farads(self):
        return self.slow_capacitance * np.array([6.61, 2.38])

    def terminal_v(self, volts, current_a):
        return (volts @ (1 / self.ohms) + current_a) / ((1 / self.ohms).sum() + 1 / 9500)

    def slope(self, _, volts, current_a):
        farads = [self.capacitance * (132.78 + 1.08 * volts[0]), *self.slow_farads]
        return (self.terminal_v(volts, current_a) - volts) / self.ohms / farads

    def energy_j(self, volts):
        main = 132.78 * volts[..., 0] ** 2 / 2 + 1.08 * volts[..., 0] ** 3 / 3
        return self.capacitance * main + volts[..., 1:] ** 2 @ self.slow_farads / 2

    def relative_energy(self, volts):
        low, high = self.energy_j(np.full(3, LOW_V)), self.energy_j(np.full(3, HIGH_V))
        return (self.energy_j(volts) - low) / (high - low)

    def pulse_test(self, rate_hz, *, cycles=4, opening_rest_s=20.0, start_v=38.0):
        """Fusco's cycles between the limits with 20 s rests: time, voltage, current and SoC."""
        volts, current_a = [np.full((1, 3), start_v)], [np.zeros(1)]
        steps = [(RATED_A, 100.0), (0.0, 20.0), (-RATED_A, 100.0), (0.0, 20.0)] * cycles
        for amps, longest_s in [(0.0, opening_rest_s)] * (opening_rest_s > 0) + steps:
            times = np.arange(1, round(longest_s * rate_hz) + 1) / rate_hz
            path = solve_ivp(
                self.slope, (0, times[-1]), volts[-1][-1], "LSODA", times, args=(amps,), rtol=1e-10
            ).y.T
            if amps:
                terminal_v = self.terminal_v(path, amps)
                path = path[: np.argmax(terminal_v > HIGH_V if amps > 0 else terminal_v < LOW_V)]
            volts.append(path)
            current_a.append(np.full(len(path), amps))
        volts, current_a = np.concatenate(volts), np.concatenate(current_a)
        if not opening_rest_s:
            current_a[0] = current_a[1]
        time_s = np.arange(len(volts)) / rate_hz
        return time_s, self.terminal_v(volts, current_a), current_a, self.relative_energy(volts)
