"""The capacities that a profile has measured, for its end of life and its C rates."""

from dataclasses import dataclass

from profiles.steps import FALLING, RISING, Condition, Step

_CUT_OFFS = ("voltage", "cell_voltage", "current", "power")


@dataclass
class Capacities:
    first_ah: float | None = None
    last_ah: float | None = None
    charged: bool = False
    """Whether the last step that drove a current was a charge."""

    @property
    def retention(self) -> float:
        return self.last_ah / self.first_ah if self.last_ah and self.first_ah else 1.0

    def take(self, step: Step, condition: Condition | None, charge_ah: float) -> str:
        """Record a step that is over. Returns why it gave no capacity, if it was meant to."""
        was_charged = self.charged
        if step.mode == "voltage" and not step.sweep_v_per_s:
            self.charged = was_charged or charge_ah > 0
        elif step.control_period_s:
            self.charged = charge_ah > 0
        elif step.mode != "rest":
            self.charged = step.direction == RISING
        if not step.measures_capacity:
            return ""
        if not was_charged:
            return "no charge came before it"
        # A repeat around it may have stopped it at a higher voltage.
        own = (each.level for each in step.ends if each.direction == FALLING)
        at_cut_off = condition and condition.quantity in _CUT_OFFS and condition.level in own
        if not (at_cut_off and charge_ah < 0):
            return "it did not run to its cut-off"
        self.last_ah = -charge_ah
        self.first_ah = self.first_ah or self.last_ah
        return ""
