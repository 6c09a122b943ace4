"""Segments as half-cycles, and half-cycles as cycles."""

import math
from dataclasses import dataclass, field

from logs.cycling.settings import HALF_CYCLE_SHARE, Settings
from logs.cycling.totals import Row, Totals, joined, ratio

_WITHIN_A_STEP = 0.5  # of the largest half-cycle: a waveform's smaller reversals are pulses
_BEGAN_PART_WAY = 1.05  # The second half-cycle of a recording returns this much of the first.
_SAME_CHARGE, _MOST_CHARGE = 0.99, 0.9  # of the half-cycle that the last is compared with
_SAME_CUT_OFF = 0.01  # of that half-cycle's voltage range
_SAME_TAPER = 1.2  # times its last current
UNEQUAL, SAME_TIME = 0.75, 0.01  # of a cycle's larger half; of each half's time


@dataclass
class Half:
    """A charge or a discharge, with its pulses and the rests that follow it."""

    direction: int
    start_v: float
    moved_ah: float = 0.0
    end_v: float = math.nan
    end_a: float = math.nan
    last_step: float = -1.0
    rested: bool = False
    """A step of rest has followed it."""

    def reach(self, totals: Totals) -> None:
        self.moved_ah += self.direction * totals.net_ah
        self.end_v, self.end_a = totals.end_v, totals.end_a
        self.last_step, self.rested = totals.last_step, False

    def ends_like(self, other: "Half") -> bool:
        short_v = self.direction * (other.end_v - self.end_v)
        is_at_cut_off = short_v <= _SAME_CUT_OFF * abs(other.end_v - other.start_v)
        has_tapered = self.direction < 0 or abs(self.end_a) <= _SAME_TAPER * abs(other.end_a)
        share = _MOST_CHARGE if self.rested else _SAME_CHARGE
        return (is_at_cut_off and has_tapered) or self.moved_ah >= share * other.moved_ah


@dataclass
class CycleCounter:
    settings: Settings
    number: float = 1.0
    tester_cycle: float = -1.0
    totals: Totals | None = None
    reversal: Totals | None = None
    """What has flowed against the half-cycle, too little so far to be the next one."""
    halves: list[Half] = field(default_factory=list)
    """The latest three."""
    opening: int = 0
    """The direction with which a cycle begins."""
    half_cycles: int = 0
    """Of the open cycle."""
    cycles_closed: int = 0
    largest_ah: float = 0.0
    throughput_ah: float = 0.0
    offset_a: float = math.nan
    loop_step: float = math.inf
    """The first step of a profile's first loop."""
    second_pass_step: float = math.inf
    last_halves_s: tuple[float, float] = (0.0, 0.0)
    """How long the cycle before charged and discharged."""

    def add(self, totals: Totals, direction: int, tester_cycle: float) -> list[Row]:
        rows = []
        if tester_cycle != self.tester_cycle:
            rows = self.finish(ended=True)
            self.number = self.tester_cycle = tester_cycle
        half = self.halves[-1] if self.half_cycles else None
        if not direction and not self.reversal:
            self.totals = joined(self.totals, totals)
            if half and (totals.last_step != half.last_step or totals.last_step < 0):
                half.rested = True
            return rows
        self.reversal = flowed = joined(self.reversal, totals)
        if half and half.direction * flowed.net_ah >= 0:
            self._absorb(half, flowed)
        elif direction * flowed.net_ah > self._least_ah(half, flowed):
            if half and tester_cycle < 0:
                rows = self._turn(half, flowed)
            self.opening = self.opening or direction
            self.halves = [*self.halves[-2:], Half(direction, flowed.start_v)]
            self.half_cycles += 1
            self._absorb(self.halves[-1], flowed)
        return rows

    def finish(self, *, ended: bool) -> list[Row]:
        """Close the open cycle. `ended` says that its last half-cycle is known to be whole."""
        if self.reversal:
            self.totals, self.reversal = joined(self.totals, self.reversal), None
        return self._close(ended or self._has_ended())

    def _absorb(self, half: Half, flowed: Totals) -> None:
        half.reach(flowed)
        self.largest_ah = max(self.largest_ah, half.moved_ah)
        self.totals, self.reversal = joined(self.totals, flowed), None

    def _least_ah(self, half: Half | None, flowed: Totals) -> float:
        if self.settings.half_cycle_ah is not None:
            return self.settings.half_cycle_ah
        is_one_step = half and half.last_step == flowed.last_step >= 0
        return self.largest_ah * (_WITHIN_A_STEP if is_one_step else HALF_CYCLE_SHARE)

    def _turn(self, half: Half, flowed: Totals) -> list[Row]:
        """A half-cycle has ended. Gives the cycle that ended with it, if one did."""
        if not self.cycles_closed and self.opening < 0:
            if self.half_cycles == 1:
                # A profile's loop that opens with a charge sets the order, whatever came first.
                for step, number in ((self.loop_step, 0.0), (self.second_pass_step, 1.0)):
                    if half.last_step < step <= flowed.last_step:
                        self.opening, self.number = 1, number
                        break
            elif self.halves[-2].moved_ah < HALF_CYCLE_SHARE * half.moved_ah:
                self.opening, self.half_cycles = 1, 1  # The first discharge was a pulse.
        return self._close(True) if half.direction != self.opening else []

    def _has_ended(self) -> bool:
        if self.half_cycles < 2:
            return False
        last = self.halves[-1]
        if earlier := [half for half in self.halves[:-1] if half.direction == last.direction]:
            return last.ends_like(earlier[-1])
        return last.rested or last.moved_ah >= _MOST_CHARGE * self.halves[-2].moved_ah

    def _repeats_pulses(self, totals: Totals) -> bool:
        """Unequal halves that a timer ends. A loop's first pass shows as one only in hindsight."""
        smaller_ah, larger_ah = sorted((totals.charge_ah, totals.discharge_ah))
        pairs = zip((totals.charge_s, totals.discharge_s), self.last_halves_s, strict=True)
        repeats = all(abs(now_s - last_s) < SAME_TIME * now_s for now_s, last_s in pairs)
        return repeats and smaller_ah < UNEQUAL * larger_ah

    def _close(self, ended: bool) -> list[Row]:
        if (totals := self.totals) is None:
            return []
        is_complete = has_efficiency = ended and self.half_cycles >= 2
        if is_complete and not self.cycles_closed:
            has_efficiency = self.halves[-1].moved_ah < _BEGAN_PART_WAY * self.halves[-2].moved_ah
        unknown = 1.0 if has_efficiency and not self._repeats_pulses(totals) else math.nan
        self.last_halves_s = totals.charge_s, totals.discharge_s
        self.throughput_ah += totals.charge_ah + totals.discharge_ah
        if totals.rest_s:
            self.offset_a = totals.rest_c / totals.rest_s
        halves = self.halves[-self.half_cycles :] if self.half_cycles else []
        row = {
            "cycle": self.number,
            "complete": float(is_complete),
            **totals.row(),
            "coulombic_efficiency": unknown * ratio(totals.discharge_ah, totals.charge_ah),
            "energy_efficiency": unknown * ratio(totals.discharge_wh, totals.charge_wh),
            "mean_charge_v": ratio(totals.charge_wh, totals.charge_ah),
            "mean_discharge_v": ratio(totals.discharge_wh, totals.discharge_ah),
            "charge_s": totals.charge_s,
            "discharge_s": totals.discharge_s,
            "dcir_ohm": totals.discharge_dcir_ohm,
            "throughput_ah": self.throughput_ah,
            "rest_current_a": self.offset_a,
            "half_cycles": float(self.half_cycles),
            "discharged_first": float(bool(halves) and halves[0].direction < 0),
        }
        self.totals, self.half_cycles = None, 0
        self.number += 1
        self.cycles_closed += 1
        return [row]
