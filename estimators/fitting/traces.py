"""Turns a recording's columns into traces: segments in which all the charge is accounted for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimators.fitting.noise import Mask, noise_of
from estimators.fitting.preprocessing import steadied, zeroed
from estimators.kernels.compiler import Floats

Indices = NDArray[np.intp]

REQUIRED_COLUMNS = ("time_s", "voltage_v", "current_a")
OPTIONAL_COLUMNS = ("temperature_c", "charge_ah", "commanded_current_a")
SECONDS_PER_HOUR = 3600.0
MIN_SAMPLES = 10
_OPENING_S = 2.0
_LEAK_REST_S = 600.0
_GAP_FACTOR = 20.0  # A step this many times longer than those around it is a gap.


@dataclass(frozen=True)
class Trace:
    """Samples in time order. A sample's current flowed over the interval that ends at it."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    """NaN where it was not measured."""
    temperature_c: Floats
    charge_c: Floats
    """Net charge since the first sample, following the tester's counter where there is one."""
    count: Floats
    """How many measured voltages each sample stands for."""
    noise_v: float
    noise_a: float

    @cached_property
    def step_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @cached_property
    def measured(self) -> Indices:
        return np.flatnonzero(self.count)

    @cached_property
    def loaded(self) -> Mask:
        """Where current flows, beyond the sensor's noise."""
        magnitude_a = np.abs(self.current_a)
        peak_a = float(magnitude_a.max())
        return magnitude_a > max(min(5 * self.noise_a, 0.02 * peak_a), 5e-4 * peak_a)

    @cached_property
    def opening_rest(self) -> Indices:
        """The measured samples before any current flows."""
        return self.measured[~np.logical_or.accumulate(self.loaded)[self.measured]]

    @cached_property
    def loaded_hours(self) -> Floats:
        return np.cumsum(self.step_s * self.loaded) / SECONDS_PER_HOUR

    @property
    def rests_long(self) -> bool:
        """Whether its rests add up to enough to tell a leak from a slow branch."""
        return bool(self.step_s @ ~self.loaded > _LEAK_REST_S)

    def part(self, first: int, stop: int) -> "Trace":
        """These rows, with the charge counted from the first."""
        arrays = ("time_s", "current_a", "voltage_v", "temperature_c", "count")
        rows = {name: getattr(self, name)[first:stop] for name in arrays}
        return replace(self, charge_c=self.charge_c[first:stop] - self.charge_c[first], **rows)

    def opening_voltage_v(self, r0_ohm: float) -> float:
        """The mean as the opening rest begins, or else the first sample less its drop."""
        rows = self.opening_rest if self.opening_rest.size else self.measured[:1]
        rows = rows[self.time_s[rows] <= self.time_s[rows[0]] + _OPENING_S]
        unloaded_v = self.voltage_v[rows] - r0_ohm * self.current_a[rows]
        return float(np.average(unloaded_v, weights=self.count[rows]))


def all_slow(traces: list[Trace], capacity_c: float) -> bool:
    """Whether no current exceeds C/5, so that a lithium cell's resistances hardly show."""
    peak_a = max(float(np.abs(trace.current_a).max()) for trace in traces)
    return peak_a * SECONDS_PER_HOUR < 0.2 * capacity_c


def slow_and_fast(traces: list[Trace], capacity_c: float) -> bool:
    """Whether some traces are slow, and some are not."""
    return len({all_slow([trace], capacity_c) for trace in traces}) == 2


def all_steady(traces: list[Trace]) -> bool:
    """Whether no trace does more than switch a current on and off."""
    step_a = 0.1 * max(float(np.abs(trace.current_a).max()) for trace in traces)
    return all(np.sum(np.abs(np.diff(trace.current_a)) > step_a) < 3 for trace in traces)


def traces_of(name: str, columns: Mapping[str, Floats]) -> tuple[list[Trace], list[str]]:
    """The recording as traces, and a note on every repair.

    A gap is bridged with the charge that the tester's counter saw. Without a counter that
    charge is unknown, so a new trace with its own initial state follows.
    """
    notes: list[str] = []
    table = _complete_rows(columns)
    if np.isfinite(table["voltage_v"]).sum() < MIN_SAMPLES:
        return [], notes
    noise_a = noise_of(table["current_a"])
    if "commanded_current_a" in table:
        commanded_a = table.pop("commanded_current_a")
        table["current_a"] = zeroed(steadied(table["current_a"], commanded_a), commanded_a)
    if "charge_ah" in table and not _counter_agrees(table):
        notes.append(f"{name}: its Ah counter disagrees with its current and was not used.")
        del table["charge_ah"]
    if "charge_ah" in table:
        table, bridged = _bridged(table)
        if bridged:
            notes.append(f"{name}: the charge in {bridged} gap(s) was taken from its Ah counter.")
        return [_trace(name, table, noise_a)], notes
    pieces = _pieces(table)
    if len(pieces) == 1:
        return [_trace(name, pieces[0], noise_a)], notes
    notes.append(f"{name}: it has gaps and no Ah counter, so each part gets its own start SoC.")
    return [
        _trace(f"{name} (part {n})", piece, noise_a) for n, piece in enumerate(pieces, 1)
    ], notes


def _complete_rows(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """Rows with a time and a current. The next row's current covers for one that is left out."""
    table = {
        name: np.asarray(columns[name], dtype=np.float64)
        for name in (*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS)
        if name in columns
    }
    keep = np.isfinite(table["time_s"]) & np.isfinite(table["current_a"])
    table = {name: values[keep] for name, values in table.items()}
    table["time_s"] = np.maximum.accumulate(table["time_s"])
    table.setdefault("temperature_c", np.full(keep.sum(), np.nan))
    table["temperature_c"][np.abs(table["temperature_c"] - 50) >= 150] = np.nan  # an open sensor
    for name in {"temperature_c", "charge_ah"} & set(table):
        known = np.isfinite(table[name])
        if known.any():
            holes = table["time_s"][~known]
            table[name][~known] = np.interp(holes, table["time_s"][known], table[name][known])
        elif name == "charge_ah":
            del table[name]
    return table


def _gaps(time_s: Floats) -> Indices:
    """The samples that end a gap. A change to slower logging is not one."""
    step_s = np.diff(time_s, prepend=time_s[0])
    padded = np.pad(step_s, 2)
    around_s = np.max([padded[:-4], padded[1:-3], padded[3:-1], padded[4:]], axis=0)
    return np.flatnonzero(step_s > _GAP_FACTOR * np.maximum(around_s, 0.1))


def _unlogged_c(table: dict[str, Floats]) -> Floats:
    """For each interval, the charge that the counter saw and the current does not explain."""
    time_s, counter_c = table["time_s"], table["charge_ah"] * SECONDS_PER_HOUR
    logged_c = table["current_a"] * np.diff(time_s, prepend=time_s[0])
    return np.diff(counter_c, prepend=counter_c[0]) - logged_c


def _counter_agrees(table: dict[str, Floats]) -> bool:
    unlogged_c = _unlogged_c(table)
    unlogged_c[_gaps(table["time_s"])] = 0.0
    moved_c = np.abs(table["current_a"][1:]) @ np.diff(table["time_s"])
    return bool(np.abs(np.cumsum(unlogged_c)).max() <= 0.1 * moved_c)


def _bridged(table: dict[str, Floats]) -> tuple[dict[str, Floats], int]:
    """Fill each gap with a constant current that moves the counted charge, and then a rest."""
    time_s, current_a, counter_ah = table["time_s"], table["current_a"], table["charge_ah"]
    gaps = _gaps(time_s)
    gaps = gaps[np.abs(_unlogged_c(table)[gaps]) > 1e-4 * np.ptp(counter_ah) * SECONDS_PER_HOUR]
    if not gaps.size:
        return table, 0
    moved_c = (counter_ah[gaps] - counter_ah[gaps - 1]) * SECONDS_PER_HOUR
    length_s = time_s[gaps] - time_s[gaps - 1]
    # A gap under load was probably loaded throughout; one between rests ended in a rest.
    at_rest = np.abs(current_a[gaps]) < 0.01 * np.abs(current_a).max()
    flowing_s = np.where(at_rest, length_s / 4, length_s)
    added = {name: np.full((len(gaps), 2), np.nan) for name in table}
    added["time_s"] = np.column_stack([time_s[gaps - 1] + flowing_s, time_s[gaps]])
    added["current_a"] = np.column_stack([moved_c / flowing_s, np.zeros(len(gaps))])
    for name in ("charge_ah", "temperature_c"):
        added[name] = np.column_stack([table[name][gaps]] * 2)
    before = np.repeat(gaps, 2)
    return {name: np.insert(table[name], before, added[name].ravel()) for name in table}, len(gaps)


def _pieces(table: dict[str, Floats]) -> list[dict[str, Floats]]:
    """Split at the gaps across which the cell did not simply carry on."""
    time_s, current_a, voltage_v = table["time_s"], table["current_a"], table["voltage_v"]
    gaps = _gaps(time_s)
    change_a = np.abs(current_a[gaps] - current_a[gaps - 1])
    small_a = 0.01 * np.abs(current_a).max()
    jump_v = np.abs(voltage_v[gaps] - voltage_v[gaps - 1])
    span_v = np.nanmax(voltage_v) - np.nanmin(voltage_v)
    brief = time_s[gaps] - time_s[gaps - 1] < 1e-3 * (time_s[-1] - time_s[0])
    carried_on = brief | ((change_a <= small_a) & (jump_v <= 0.005 * span_v))
    edges = [0, *gaps[~carried_on], len(time_s)]
    pieces = [{name: values[a:b] for name, values in table.items()} for a, b in pairwise(edges)]
    return [piece for piece in pieces if np.isfinite(piece["voltage_v"]).sum() >= MIN_SAMPLES]


def _trace(name: str, table: dict[str, Floats], noise_a: float) -> Trace:
    time_s, current_a = table["time_s"], table["current_a"]
    moved_c = current_a * np.diff(time_s, prepend=time_s[0])
    charge_c = np.cumsum(moved_c)
    if "charge_ah" in table:
        # Only the counter's slow drift is taken: it is often rounded too coarsely for one step.
        throughput_c = np.cumsum(np.abs(moved_c))
        marks = np.searchsorted(throughput_c, np.linspace(0, throughput_c[-1], 100))
        drift_c = np.cumsum(_unlogged_c(table))
        charge_c += np.interp(throughput_c, throughput_c[marks], drift_c[marks])
    measured = np.isfinite(table["voltage_v"])
    voltage_v = np.where(measured, table["voltage_v"], np.nan)
    # Where the current moves, the voltage's response would pass for noise.
    change_a = np.abs(np.diff(current_a, prepend=current_a[0]))
    allowed_a = min(4 * noise_a, 0.01 * np.abs(current_a).max()) + 1e-3 * np.abs(current_a).max()
    steady = np.convolve(change_a > allowed_a, np.ones(5), "same") == 0
    noise_v = noise_of(voltage_v, time_s, among=steady)
    temperature_c, count = table["temperature_c"], measured * 1.0
    return Trace(
        name, time_s, current_a, voltage_v, temperature_c, charge_c, count, noise_v, noise_a
    )
