"""A run's files, read and checked before any instrument is touched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from bench.config.benches import Bench, BenchSource, load_bench
from bench.config.cells import CellSource, cell_place, load_cell
from bench.config.limits import cell_limits
from bench.config.profile_files import ProfileSource, load_profile
from bench.config.speed import speed_factor
from bench.config.strings import unwatched_string_warnings
from bench.control.own_controller.pacing import too_slow
from bench.control.step_timer import too_short
from bench.errors import InputError
from bench.safety.hardware import Hardware
from bench.safety.preflight import ReadyBench
from bench.safety.trip_levels import TripLevels
from estimators import Cell
from profiles import Limits, Profile, Sequencer, check_profile, parse_profile


@dataclass(frozen=True)
class Plan:
    cell: Cell
    bench: Bench
    profile: Profile
    cell_place: str = "the cell file"
    speed: float | None = None
    """Of the virtual clock. None is real time."""
    tighter: Sequence[tuple[object, str]] = ()
    """Further cells and [limits] tables whose limits also apply, each with its place."""

    @classmethod
    def load(
        cls,
        profile: ProfileSource,
        bench: BenchSource,
        cell: CellSource,
        speed: float | str | None = None,
    ) -> Self:
        place, cell, bench = cell_place(cell), load_cell(cell), load_bench(bench)
        limits = cell_limits(cell, bench, cell_place=place)
        plan = cls(cell, bench, load_profile(profile, limits), place, _speed(speed, bench))
        check_profile(plan.profile, limits)
        return plan

    def limits(self, hardware: Hardware | None = None) -> Limits:
        units = hardware.units if hardware else {}
        ratings = {role: unit.ratings for role, unit in units.items()}
        return cell_limits(
            self.cell, self.bench, cell_place=self.cell_place, ratings=ratings, also=self.tighter
        )

    @property
    def chamber_c(self) -> set[float]:
        """The temperatures that the profile sets."""
        wanted_c = (getattr(node, "chamber_c", None) for node in self.profile.lines())
        return {each for each in wanted_c if each is not None}

    @property
    def uses_chamber(self) -> bool:
        return bool(self.chamber_c)

    def levels(self, hardware: Hardware) -> TripLevels:
        control = self.bench.file.control
        return TripLevels.of(self.limits(hardware), control, hardware, self.uses_chamber)

    def sequencer(self, levels: TripLevels) -> Sequencer:
        """The controller tells it the bench's reaction time at each tick."""
        return Sequencer(self.profile, levels.limits, reaction_s=levels.control.tick_s)

    def warnings(self, ready: ReadyBench) -> list[str]:
        """About the files, on this bench."""
        found_on = [
            f"The {role} was found switched on"
            + ("" if math.isnan(current_a) else f", at {current_a:.4g} A")
            + ", and was switched off. Check what it has done to the cell."
            for role, current_a in ready.found_on_a.items()
        ]
        return [
            *found_on,
            *self.cell.implausible_ratings(),
            *unwatched_string_warnings(self.cell, ready.levels.limits.has_cell_voltages),
            *check_profile(self.profile, ready.levels.limits),
            *too_short(self.profile, ready),
            *too_slow(self.profile, ready),
        ]

    def followed_by(self, steps: str) -> Self:
        old = self.profile
        text = f"{old.text.rstrip()}\n\n{steps}"
        profile = parse_profile(text, name=old.name, load_waveform=old.waveforms.__getitem__)
        check_profile(profile, self.limits())
        return replace(self, profile=profile)


def _speed(speed: float | str | None, bench: Bench) -> float | None:
    factor = 1.0 if speed is None else speed_factor(speed)
    if math.isclose(factor, 1):
        return None
    if not bench.allows_virtual_clock:
        raise InputError(
            f"{bench.place} runs in real time, so --speed cannot be {speed}.\n"
            "Leave --speed out, or use --bench sim."
        )
    return factor
