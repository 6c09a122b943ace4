"""The resistance between two voltmeters, known only by bounds that each comparison narrows."""

_CHANGE = 0.2  # Leads and links warm up.


class LeadResistance:
    """Positive if the second voltmeter reads higher on charge."""

    def __init__(self, most_ohm: float, *, by_direction: bool = True) -> None:
        """`by_direction` is for a charge and a discharge that may take different paths."""
        self._bounds_ohm = dict.fromkeys((False, True), (-most_ohm, most_ohm))
        self._by_direction = by_direction

    def most_drop_v(self, current_a: float) -> float:
        return max(self._bounds_ohm[self._path(current_a)][1], 0.0) * abs(current_a)

    def drops_v(self, low_a: float, high_a: float) -> tuple[float, float]:
        """The least and the most that a current in this range can put between the voltmeters."""
        drops_v = [
            current_a * ohm * change
            for current_a in (low_a, high_a)
            for ohm in self._bounds_ohm[self._path(current_a)]
            for change in (1 - _CHANGE, 1 + _CHANGE)
        ] + [0.0] * (low_a * high_a <= 0)
        return min(drops_v), max(drops_v)

    def narrow(self, low_v: float, high_v: float, low_a: float, high_a: float) -> None:
        """By a drop and a current in these ranges. The current must keep one sign."""
        ohms = [volts / amps for volts in (low_v, high_v) for amps in (low_a, high_a)]
        least_ohm, most_ohm = self._bounds_ohm[path := self._path(low_a)]
        least_ohm, most_ohm = max(min(ohms), least_ohm), min(max(ohms), most_ohm)
        if least_ohm <= most_ohm:
            self._bounds_ohm[path] = least_ohm, most_ohm

    def _path(self, current_a: float) -> bool:
        return current_a > 0 and self._by_direction
