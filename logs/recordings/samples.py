"""From the columns of a file to checked samples."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from logs.blocks import Columns
from logs.errors import RecordingError
from logs.recordings import counters, glitches, scales
from logs.recordings.cells import alternation_warnings, check_one_cell
from logs.recordings.constant_current import constant_current
from logs.recordings.loader import Loaded
from logs.recordings.options import SIGNS, ReadOptions
from logs.recordings.sign import Labels, signed_current
from logs.recordings.split_current import net_current
from logs.recordings.step_table import step_table_labels
from logs.recordings.time_axis.timeline import time_warnings, timeline_of
from logs.recordings.vendors import Vendor
from logs.series import Series, running_sum
from logs.values.names import TIME_ROLES

REQUIRED = ("time_s", "voltage_v", "current_a", "temperature_c")


@dataclass
class Samples:
    series: dict[str, Series] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    """The file's name for each column."""
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*REQUIRED, *self.series]))

    def blocks(self) -> Iterator[Columns]:
        for arrays in zip(*self.series.values(), strict=True):
            block = dict(zip(self.series, arrays, strict=True))
            yield {
                n: block[n] if n in block else np.full(len(arrays[0]), np.nan) for n in self.names
            }


def samples_of(
    loaded: Loaded,
    vendor: Vendor,
    options: ReadOptions,
    *,
    interval_s: float | None,
    warnings: list[str],
) -> Samples:
    columns = loaded.columns
    check_one_cell(loaded, warnings)
    if "current_in" in columns:
        columns["current"] = net_current(columns["current_in"], columns["current_out"], warnings)
    timeline = timeline_of(loaded, interval_s, warnings)
    samples = Samples({"time_s": timeline.time_s})
    samples.facts = {"first_time_s": timeline.first_s, "start_unix_s": timeline.start_unix_s}
    warnings += time_warnings(timeline.time_s, loaded.rows, loaded.places)
    if "voltage" in columns:
        glitches.clean_voltage(loaded, warnings)
        samples.series["voltage_v"] = voltage_v = scales.volts_of(columns["voltage"], warnings)
        warnings += alternation_warnings(voltage_v)
        if "current" in columns:
            glitches.clean_current(loaded, voltage_v, warnings)
    _add_current(samples, loaded, vendor, options, warnings)
    for role, name in (("temperature", "temperature_c"), ("ambient", "ambient_temperature_c")):
        if role in columns:
            samples.series[name] = scales.celsius_of(columns[role], warnings)
    _add_numbering(samples, loaded)
    for name, roles in _ROLES_OF_COLUMN.items():
        if found := [columns[role].name for role in roles if role in columns]:
            samples.sources[name] = found[0]
    return samples


_ROLES_OF_COLUMN = {
    "time_s": TIME_ROLES,
    "voltage_v": ("voltage",),
    "current_a": ("current", "charge_per_row", "power"),
    "temperature_c": ("temperature",),
    "ambient_temperature_c": ("ambient",),
    "step": ("step",),
    "cycle": ("cycle",),
}


def _add_numbering(samples: Samples, loaded: Loaded) -> None:
    roles = [role for role in ("step", "step_id", "cycle") if role in loaded.columns]
    own = {role: loaded.columns[role].values.held() for role in roles}
    for role, numbers in own.items():
        samples.series[role] = numbers if role == "step_id" else _rising(numbers)
    if "step" in own and samples.series["step"].at(-1) != own["step"].at(-1):
        samples.series.setdefault("step_id", own["step"])


def _add_current(
    samples: Samples, loaded: Loaded, vendor: Vendor, options: ReadOptions, warnings: list[str]
) -> None:
    columns, time_s = loaded.columns, samples.series["time_s"]
    voltage_v = samples.series.get("voltage_v") or time_s.map(lambda t: t * np.nan)
    given_sign = SIGNS.get(options.current_sign or "")
    if options.current_a is not None:
        constant = constant_current(
            options.current_a, loaded, time_s, voltage_v, given_sign=given_sign, warnings=warnings
        )
        samples.series["current_a"] = constant.current_a
        samples.facts["current_valid_until_s"] = constant.valid_until_s
        return
    current_a = _logged_current(loaded, time_s, voltage_v, warnings)
    if current_a is None:
        return
    signed = signed_current(
        time_s,
        voltage_v,
        current_a,
        labels=_labels(loaded, time_s, voltage_v, current_a),
        net_counter=lambda: counters.net_counter_labels(columns),
        vendor=vendor,
        given_sign=given_sign,
        warnings=warnings,
    )
    current_a = signed.current_a
    matches = counters.matches(columns, time_s, current_a)
    scales.check_time_unit(columns, matches)
    if "current" in columns:
        raw_v = columns["voltage"].values.extremes()[1] if "voltage" in columns else np.nan
        factor = scales.amperes_factor(
            columns["current"],
            time_s,
            current_a,
            resistance_ohm=signed.response.resistance_ohm,
            counters=matches,
            volts_were_milli=raw_v > 100 * voltage_v.extremes()[1] > 0,
            warnings=warnings,
        )
        if factor != 1:
            current_a = current_a.map(lambda block: block * factor)
            matches = counters.matches(columns, time_s, current_a)
    samples.series["current_a"] = current_a
    if counter := counters.net_charge(matches, time_s, current_a, warnings):
        samples.series["charge_ah"], samples.sources["charge_ah"] = counter.charge_ah, counter.name
        if lead_in_ah := counter.lead_in_ah(current_a.at(0), samples.facts["first_time_s"]):
            samples.facts["lead_in_ah"] = lead_in_ah


def _logged_current(
    loaded: Loaded, time_s: Series, voltage_v: Series, warnings: list[str]
) -> Series | None:
    """The current column, or what stands in for it."""
    columns = loaded.columns
    if "current" in columns:
        if np.isnan(columns["current"].values.extremes()[0]):
            raise RecordingError(
                f"{columns['current'].name} holds no number. Give --columns current=NAME, or "
                "--columns current=none with --current."
            )
        scales.refuse_unsigned_register(columns["current"])
        return scales.in_own_unit(columns["current"])
    if "charge_per_row" in columns:
        column, divisors, by = (
            columns["charge_per_row"],
            (s / 3600 for s in time_s.changes()),
            "time step",
        )
    elif "power" in columns:
        column, divisors, by = columns["power"], (v for v in voltage_v), "voltage"
    else:
        return None
    warnings.append(f"There is no current column; divided {column.name} by the {by}.")
    pairs = zip(scales.in_own_unit(column), divisors, strict=True)
    return Series(a / np.where(b == 0, np.nan, b) for a, b in pairs).held()


def _labels(loaded: Loaded, time_s: Series, voltage_v: Series, current_a: Series) -> Labels | None:
    state = loaded.columns.get("state")
    if state and any((abs(block) == 1).any() for block in state.values):
        return Labels(state.values, state.values, f"the column {state.name}")
    by_counters = counters.counter_labels(loaded.columns, current_a)
    return by_counters or step_table_labels(loaded.preamble, time_s, voltage_v, current_a)


def _rising(numbers: Series) -> Series:
    """The tester's numbers until they loop back; then they keep rising."""
    first = numbers.at(0)
    gains = (np.where(change < 0, 1.0, change) for change in numbers.changes())
    return Series(first + total for total in running_sum(gains))
