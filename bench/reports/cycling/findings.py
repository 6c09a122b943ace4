"""What the cycles show, in a few sentences: fade, rate capability, or a lot's spread."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.display.findings import Notice
from bench.display.wording import percent, significant
from logs.analysis.cycle_tables import Tables
from logs.wording import counted

Lot = Mapping[str, Tables]
"""One recording or several, by name."""

END_OF_LIFE = 0.8
_SAME_CURRENT = 1.15  # the largest ratio of two currents that count as one
_MOST_GROUPS = 8
_LEAST_CYCLES, _MOSTLY, _MOST_DISCHARGES, _SAME_END = 3, 0.7, 3, 0.05


class Prefix(NamedTuple):
    letter: str
    scale: float

    def text(self, value: float, unit: str, digits: int = 4) -> str:
        return f"{significant(value * self.scale, digits)} {self.letter}{unit}"


def prefix_for(values: Iterable[float]) -> Prefix:
    """A coin cell reads better in mAh, and a large one in mΩ."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value]
    size = float(np.median(sizes)) if sizes else 1.0
    return Prefix("", 1) if size >= 0.2 else Prefix("m", 1e3) if size >= 1e-4 else Prefix("µ", 1e6)


def charge_prefix(lot: Lot) -> Prefix:
    return prefix_for(
        max(t.cycles.charge_ah.max(), t.cycles.discharge_ah.max()) for t in lot.values()
    )


def like_groups(cycles: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The whole discharges by current and label, slowest first: only like compares with like."""
    if is_rate_test(cycles):  # Its labels name the currents.
        return {f"at {_amperes(group)}": group for group in _by_current(cycles)}
    return {
        f"{label} at {_amperes(group)}".strip(): group
        for at_one_current in _by_current(cycles)
        for label, group in at_one_current.groupby("label")
    }


def _by_current(cycles: pd.DataFrame) -> list[pd.DataFrame]:
    whole = cycles[cycles.retention.notna()]
    currents_a, rates, rate_a = whole.discharge_current_a.fillna(0), {}, 0.0
    for current_a in sorted(currents_a):
        rates[current_a] = rate_a = current_a if current_a > _SAME_CURRENT * rate_a else rate_a
    return [group for _, group in whole.groupby(currents_a.map(rates))]


def fade_group(cycles: pd.DataFrame) -> pd.DataFrame:
    """The cycles to judge fade by: the slowest that span most of the test, as check-ups do."""
    groups = list(like_groups(cycles).values())
    spans = [np.ptp(group.cycle) for group in groups]
    long = (group for group, span in zip(groups, spans, strict=True) if span >= 0.7 * max(spans))
    return next(long, cycles[:0])


def is_rate_test(cycles: pd.DataFrame) -> bool:
    """A few cycles at each of several currents."""
    sizes = [len(group) for group in _by_current(cycles)]
    return len(sizes) >= 3 and 2 * max(sizes) <= sum(sizes) <= 10 * len(sizes)


def is_plain_cycling(tables: Tables) -> bool:
    """Several cycles of a few steps each to one voltage: not pulses, nor a drive cycle."""
    complete = tables.cycles.cycle[tables.cycles.complete]
    steps = tables.steps[tables.steps.cycle.isin(complete)]
    ends_v = steps[steps.kind == "discharge"].groupby("cycle").end_v
    is_alike = (ends_v.last() - ends_v.last().median()).abs() <= _SAME_END * ends_v.last().abs()
    plain = int((is_alike & (ends_v.size() <= _MOST_DISCHARGES)).sum())
    return plain >= max(_LEAST_CYCLES, _MOSTLY * len(complete))


def lot_summary(lot: Lot) -> pd.DataFrame:
    """One row a recording."""
    rows = []
    for name, tables in lot.items():
        cycles, faded = tables.cycles, fade_group(tables.cycles)
        capacity_ah = faded.discharge_ah.to_numpy() if len(faded) else np.array([math.nan])
        # A dip that recovers is not the end of life.
        above = np.flatnonzero(capacity_ah > END_OF_LIFE * capacity_ah[0])
        worn = faded.cycle.iloc[above[-1] + 1 :] if len(above) else faded.cycle
        rows.append({
            "recording": name,
            "complete_cycles": int(cycles.complete.sum()),
            "first_discharge_ah": capacity_ah[0],
            "last_discharge_ah": capacity_ah[-1],
            "retention": capacity_ah[-1] / capacity_ah[0],
            "end_of_life_cycle": worn.min(),
            "coulombic_efficiency": _median(cycles.coulombic_efficiency),
            "energy_efficiency": _median(cycles.energy_efficiency),
            "throughput_ah": cycles.throughput_ah.max(),
        })  # fmt: skip
    return pd.DataFrame(rows)


def findings(lot: Lot) -> Notice:
    if len(lot) > 1:
        return _of_lot(lot)
    (tables,), unit = lot.values(), charge_prefix(lot)
    cycles, groups = tables.cycles, like_groups(tables.cycles)
    if not groups:
        amounts = (unit.text(cycles[name].sum(), "Ah") for name in ("charge_ah", "discharge_ah"))
        return Notice("{} in and {} out".format(*amounts), ["No whole cycle to compare."])
    details = [f"{name[:1].upper()}{name[1:]}: {_fade(g, unit)}." for name, g in groups.items()]
    if is_rate_test(cycles):
        slow, *_, fast = groups.values()
        slow_ah, fast_ah = slow.discharge_ah.iloc[0], fast.discharge_ah.iloc[0]
        headline = (
            f"At {_amperes(fast)} the cell gives {percent(fast_ah / slow_ah)} of its "
            f"{unit.text(slow_ah, 'Ah')} at {_amperes(slow)}"
        )
    else:
        complete = counted(int(cycles.complete.sum()), "complete cycle")
        headline = f"{complete}: {_fade(fade_group(cycles), unit)}"
    details = details if 1 < len(details) <= _MOST_GROUPS else []
    return Notice(headline, [*details, *_details(tables, lot_summary(lot).iloc[0])])


def _fade(group: pd.DataFrame, unit: Prefix) -> str:
    first, last = group.iloc[0], group.iloc[-1]
    at_first = f"{unit.text(first.discharge_ah, 'Ah')} in cycle {first.cycle}"
    if len(group) == 1:
        return at_first
    return (
        f"{unit.text(last.discharge_ah, 'Ah')} in cycle {last.cycle}, "
        f"{percent(last.discharge_ah / first.discharge_ah, 4)} of the {at_first}"
    )


def _details(tables: Tables, summary: "pd.Series[float]") -> Iterator[str]:
    cycles = tables.cycles
    if math.isfinite(worn := summary["end_of_life_cycle"]):
        yield f"The capacity has been at or under {END_OF_LIFE * 100:g} % since cycle {worn:.0f}."
    if math.isfinite(summary["coulombic_efficiency"]):
        error = _median(cycles.coulombic_efficiency_uncertainty)
        plus_minus = (
            f" ± {percent(error, 2)} from the sensor's offset" if math.isfinite(error) else ""
        )
        yield (
            f"Median coulombic efficiency {percent(summary['coulombic_efficiency'], 4)}"
            f"{plus_minus}; energy efficiency {percent(summary['energy_efficiency'])}."
        )
    names = {"dcir_ohm": (f"DCIR after {tables.settings.dcir_after_s:g} s", "Ω")}
    if tables.is_capacitor:
        names = {"capacitance_f": ("Capacitance", "F"), "esr_ohm": ("ESR", "Ω")}
    faded = fade_group(cycles)
    for column, (name, unit) in names.items():
        if len(known := faded[faded[column].notna()]):
            prefix, ends = prefix_for(known[column]), known.iloc[sorted({0, len(known) - 1})]
            values = zip(ends[column], ends.cycle, strict=True)
            yield f"{name}: {', '.join(f'{prefix.text(x, unit)} in cycle {n}' for x, n in values)}."


def _of_lot(lot: Lot) -> Notice:
    summary, unit = lot_summary(lot).dropna(subset="first_discharge_ah"), charge_prefix(lot)
    if len(summary) < 2:
        return Notice(f"{len(lot)} recordings, of which {len(summary)} with a whole cycle")
    first_ah = summary.first_discharge_ah
    headline = (
        f"{len(summary)} recordings: first capacity {unit.text(first_ah.mean(), 'Ah')} ± "
        f"{unit.text(first_ah.std(), 'Ah', 2)} (mean and standard deviation)"
    )
    details = []
    faded = [
        fade_group(lot[name].cycles).set_index("cycle").discharge_ah for name in summary.recording
    ]
    shared = pd.concat([ah / ah.iloc[0] for ah in faded], axis=1).sort_index().dropna()
    if len(shared) > 1:
        kept = shared.iloc[-1]
        details.append(
            f"Retention in cycle {shared.index[-1]}, the last that all share: "
            f"{percent(kept.mean(), 4)} ± {percent(kept.std(), 2)}, from {percent(kept.min(), 4)} "
            f"to {percent(kept.max(), 4)}."
        )
    if len(worn := summary.end_of_life_cycle.dropna()):
        details.append(
            f"{len(worn)} fell to {END_OF_LIFE * 100:g} %, the first in cycle {worn.min():.0f}."
        )
    if left_out := len(lot) - len(summary):
        details.append(f"Left out for lack of a whole cycle: {counted(left_out, 'recording')}.")
    return Notice(headline, details)


def _amperes(group: pd.DataFrame) -> str:
    current_a = _median(group.discharge_current_a)
    return prefix_for([current_a]).text(current_a, "A", 3)


def _median(values: "pd.Series[float]") -> float:
    return float(values.median()) if values.notna().any() else math.nan
