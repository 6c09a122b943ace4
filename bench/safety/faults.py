"""The faults that change how a run is shut down."""

from bench.errors import SafetyError
from instruments import PowerUnit


class SensorFault(SafetyError):
    """`signal` can no longer be believed, so it cannot confirm off."""

    def __init__(self, signal: str, problem: str) -> None:
        name = signal.partition("_")[0]
        super().__init__(f"The {name} channel {problem}.\nCheck its sensor, leads and range.")
        self.signal = signal


class StuckOn(SafetyError):
    """Current flowed that nothing was asked for. Off stays unconfirmed, whatever is seen later."""


def measures_while_off(unit: PowerUnit, current_a: float) -> StuckOn:
    return StuckOn(
        f"{unit.name} is switched off, but measures {current_a:.3g} A.\n"
        "Have its output stage checked."
    )
