"""What is known of each tester's exports beyond the names of its columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from logs.tables.table import Batch, Table
from logs.values.labels import stated_unit
from logs.values.numbers import NumberReader, is_number, is_text


@dataclass(frozen=True)
class Vendor:
    name: str
    signature: str
    """Found in the container's name, the preamble or the column names; case is ignored."""
    charging_sign: int = 1
    """The sign that its current has on charge. 0 if that is up to the user."""
    adapt: Callable[[Table], Table] = lambda table: table


def _with_gamry_settings(table: Table) -> Table:
    """Temp holds nonsense when no probe is fitted; FREQ is the front panel's sample rate."""
    names = [re.sub(r"(?i)^temp\b.*", "", name) for name in table.names]
    rates = [("Sample rate", row[2]) for row in table.preamble if [*row[:2]] == ["FREQ", "QUANT"]]
    return replace(table, names=names, preamble=[*table.preamble, *rates])


def _with_minutes(table: Table) -> Table:
    """Cadex names no units: Time counts minutes if the step's Duration runs 60 times as fast."""
    names, first = list(table.names), table.first_batch()
    if first is None or not {"Time", "Duration"} <= set(names):
        return table
    read = NumberReader("time", None, table.decimal_mark)
    time, duration = (np.diff(read(first.column(names.index(n)))) for n in ("Time", "Duration"))
    within_step = duration > 0
    if 50 < duration[within_step].sum() / np.nansum(time[within_step]) < 70:
        names[names.index("Time")] = "Time [min]"
    return replace(table, names=names)


def _with_labview_settings(table: Table) -> Table:
    """An LVM file keeps units and time step in its preamble, and may repeat that in the data."""
    settings = {row[0].strip(): [cell.strip() for cell in row] for row in table.preamble if row}
    units = dict(enumerate(settings.get("Y_Unit_Label", [])))
    names = [
        f"{name} [{units[i]}]" if i and units.get(i) and not _has_unit(name) else name
        for i, name in enumerate(table.names)
    ]
    names[0] = f"{names[0]} [s]"
    steps = {step.replace(",", ".") for step in settings.get("Delta_X", [])[1:] if is_number(step)}

    def batches() -> Iterator[Batch]:
        for batch in table.batches():
            if is_text(first := batch.column(0)):
                setting = pc.fill_null(pc.match_substring_regex(first, r"^[A-Za-z*]"), False)
                batch = batch.only(~setting.to_numpy(zero_copy_only=False))
            if len(batch.numbers):
                yield batch

    interval_s = float(steps.pop()) if len(steps) == 1 else None
    return replace(table, names=names, batches=batches, interval_s=interval_s)


def _has_unit(name: str) -> bool:
    return name.lower() in ("x_value", "comment") or (
        name.endswith((")", "]")) and bool(stated_unit(name))
    )


_VENDORS = (
    Vendor("Neware", r"^neware binary"),
    Vendor("NASA", r"^nasa matlab"),
    Vendor("LabVIEW", r"labview measurement|\nx_value\t", 0, _with_labview_settings),
    Vendor("BioLogic", r"(ec|bt)-lab|\te(we|cell)>?/m?v|\t<i>/"),
    Vendor("Gamry", r"\n(explain|vfp600)\b|\tvf\b.*\tim\b", adapt=_with_gamry_settings),
    Vendor("Basytec", r"basytec|\tdataset\t.*\tcommand\t"),
    Vendor("Novonix", r"novonix"),
    # Cathodic current is positive unless the user changes a setting.
    Vendor("CH Instruments", r"instrument model:\s*chi", -1),
    Vendor("Maccor", r"today'+s date|\tdpt time|\trec#"),
    Vendor("ZKETECH", r"eb tester software|\n\*step\tmode\t", 0),
    Vendor("Cadex", r"\tpgm step\t", adapt=_with_minutes),
    Vendor("Digatron", r"\tprog time|\tprogram duration|\t[aw]ha(cc|kk)u"),
    Vendor("Neware", r"\tdatapoint\t|\trecord (id|index)\t.*(realtime|absolute)|\tdchg\. "),
    Vendor("Arbin", r"\tdata[_ ]point\t|\ttest[_ ]time.*\tdischarge[_ ]capacity(\W*\(|\t)"),
    Vendor("BDF", r"\t(test time / s|test_time_(milli)?second)\t"),
)
_ANYONE = Vendor("", "", 0)


def vendor_of(table: Table) -> Vendor:
    preamble = "\n".join("\t".join(row)[:200] for row in table.preamble[:200])
    names = "\t".join(table.names[:200])
    text = f"{table.container}\n{preamble}\n{names}\t\n\t{names}\t".lower()
    return next((vendor for vendor in _VENDORS if re.search(vendor.signature, text)), _ANYONE)
