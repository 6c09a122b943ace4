"""An estimator of your own. Try it: cellbench demo --estimators joint,own_estimator.py"""


class Blend:
    """Counts charge, and leans slowly towards the SoC that the voltage suggests."""

    def __init__(self, cell, tau_s=60.0):
        self.cell, self.tau_s = cell, tau_s

    def start(self, soc):
        self.soc = soc

    def step(self, dt_s, voltage_v, current_a, temperature_c):
        self.soc += current_a * dt_s / self.cell.charge_c
        suggested = self.cell.soc_at(voltage_v - current_a * self.cell.resistance_ohm)
        self.soc += (suggested - self.soc) * dt_s / (self.tau_s + dt_s)
        return self.soc
