"""Reads the chosen columns of a table into series, and accounts for every row it leaves out."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from logs.blocks import Floats
from logs.errors import RecordingError
from logs.recordings.column_roles import CURRENT_PAIR, Pick
from logs.series import Series
from logs.tables.headers import count_signals, is_data_row, used_width
from logs.tables.table import Batch, Table, sample_texts
from logs.values import clocks
from logs.values.categories import Categories
from logs.values.names import QUANTITY_OF_ROLE, TIME_ROLES
from logs.values.numbers import AmbiguousNumberError, NumberReader, is_missing, is_text
from logs.values.states import directions, flag_direction
from logs.values.units import Unit
from logs.wording import ROWS_PER_SHEET, Places, Tally, counted, quoted

LABEL = "label"
"""Begins the role of each column that may tell cells apart."""

_SIGNALS = ("voltage", "current", *CURRENT_PAIR, "power", "charge_per_row")
_TOTAL = re.compile(
    r"\W*((grand )?totals?|sum|summe|gesamt|average|avg|mean|mittelwert|min|max)\W*"
)
_COMMENT_MARKS = ("# ", "##", "//", "```", "~", "% ")
_ROWS_SEARCHED_FOR_TOTALS = 5
_ROWS_LOST_BEFORE_GIVING_UP = 10_000


class Column:
    """One column as it is read, still in the file's own unit."""

    def __init__(self, role: str, pick: Pick, first_cells: Any, mark: str | None) -> None:
        self.role, self.pick = role, pick
        self.values = Series()
        self.month_first = Series()
        """Of a column of dates: the other reading of 01/02/2024."""
        self.texts = sample_texts(first_cells) if role in TIME_ROLES else []
        self.kind = clocks.usual_kind(self.texts)
        self.categories = Categories()
        self._numbers = NumberReader(QUANTITY_OF_ROLE.get(role, ""), pick.unit, mark)

    @property
    def unit(self) -> Unit | None:
        return self._numbers.unit

    @property
    def name(self) -> str:
        return quoted(self.pick.label)

    def parse(self, cells: Any) -> list[Floats]:
        """The values, and for dates their second reading."""
        if self.role == "state":
            return [directions(cells, flag_direction(self.pick.label))]
        if self.role.startswith(LABEL):
            return [self.categories.codes(cells)]
        if self.kind == "number":
            return [self._numbers(cells)]
        if not is_text(cells):
            cells = cells.cast("string")
        return list(clocks.dates_s(cells)) if self.kind == "date" else [clocks.durations_s(cells)]

    def append(self, readings: Sequence[Floats]) -> None:
        for series, values in zip((self.values, self.month_first), readings, strict=False):
            series.append(values)

    def reverse(self) -> None:
        self.values, self.month_first = self.values.reversed(), self.month_first.reversed()


@dataclass
class Loaded:
    columns: dict[str, Column]
    places: Places
    preamble: Sequence[Sequence[str]]
    rows: Series = field(default_factory=Series)
    """Each sample's row number in the file."""
    losses: list[str] = field(default_factory=list)
    """What could not be read, and what became of it."""
    remarks: list[str] = field(default_factory=list)
    """What was skipped without loss."""

    def tally(self, indices: Any) -> Tally:
        """The file's rows for these rising sample indices."""
        tally = Tally()
        tally.add(self.rows.take(indices[:10]), len(indices))
        return tally


def load(
    tables: Sequence[Table], picks: Mapping[str, Pick], first: Batch, mark: str | None
) -> Loaded:
    columns = {
        role: Column(role, pick, first.column(pick.index), mark or tables[0].decimal_mark)
        for role, pick in picks.items()
    }
    places = Places(tables[0].row_name, [table.sheet for table in tables])
    loader = _Loader(Loaded(columns, places, tables[0].preamble))
    for number, table in enumerate(tables):
        for batch in table.batches():
            if not loader.add(batch, table.names, number * ROWS_PER_SHEET):
                break
    return loader.finish()


class _Loader:
    def __init__(self, loaded: Loaded) -> None:
        self._loaded = loaded
        self._time_role = next((role for role in TIME_ROLES if role in loaded.columns), None)
        self._left_out: dict[str, Tally] = defaultdict(Tally)
        self._empty: dict[str, Tally] = defaultdict(Tally)
        self._unreadable: dict[str, Tally] = defaultdict(Tally)

    def add(self, batch: Batch, names: Sequence[str], offset: int) -> bool:
        """Take in a batch. False once another table begins."""
        rows = batch.numbers + offset
        cells = {role: batch.column(c.pick.index) for role, c in self._loaded.columns.items()}
        parsed = {role: self._parse(role, cells[role], rows) for role in cells}
        known = {role: np.isfinite(readings).any(axis=0) for role, readings in parsed.items()}
        keep = ~batch.ragged & ~_totals(batch)
        measured: Any = np.array([known[role] for role in _SIGNALS if role in known]).any(axis=0)
        timed: Any = known[self._time_role] if self._time_role else measured
        keep &= measured & timed
        goes_on = True
        for index in map(int, np.flatnonzero(~keep)):
            cells_of_row = [cell.strip() for cell in batch.cells(index)]
            has_number = bool(measured[index] or timed[index])
            why = _why_left_out(batch, index, cells_of_row, names, has_number)
            self._left_out[why].add([rows[index]], 1, " ".join(filter(None, cells_of_row[:40])))
            if why == "table":
                keep[index:], goes_on = False, False
                break
        for role in known.keys() & _SIGNALS:
            self._count_holes(role, cells[role], rows, np.flatnonzero(keep & ~known[role]))
        self._loaded.rows.append(rows[keep].astype(np.float64))
        for role, readings in parsed.items():
            self._loaded.columns[role].append([values[keep] for values in readings])
        self._refuse_if_mostly_lost(at_least=_ROWS_LOST_BEFORE_GIVING_UP)
        return goes_on

    def finish(self) -> Loaded:
        loaded, places = self._loaded, self._loaded.places
        self._refuse_if_mostly_lost(at_least=1)
        if not len(loaded.rows):
            raise RecordingError("no row holds a sample. Export the data again.")
        for why, tally in self._left_out.items():
            report = loaded.remarks if why in ("comment", "names") else loaded.losses
            report.append(_WHY_LEFT_OUT[why].format(places.of(tally), quoted(tally.example)))
        for role, tally in self._empty.items():
            loaded.losses.append(f"{loaded.columns[role].name} is empty in {places.of(tally)}.")
        for role, tally in self._unreadable.items():
            name, example = loaded.columns[role].name, quoted(tally.example)
            problem = f"{name} is not a number in {places.of(tally)} ({example})"
            if tally.count > max(1, len(loaded.rows) / 2):
                raise RecordingError(f"{problem}. Name another column with --columns {role}=NAME.")
            loaded.losses.append(f"{problem}; taken as missing.")
        return loaded

    def _parse(self, role: str, cells: Any, rows: Any) -> list[Floats]:
        column = self._loaded.columns[role]
        try:
            return column.parse(cells)
        except AmbiguousNumberError as error:
            place = self._loaded.places.one(rows[error.index])
            raise RecordingError(
                f"{place}: the comma of {quoted(error.text)} in {column.name} may mark decimals or "
                "thousands. Give --decimal comma or --decimal point."
            ) from None

    def _count_holes(self, role: str, cells: Any, rows: Any, indices: Any) -> None:
        for index, value in zip(indices, cells.take(indices).to_pylist(), strict=True):
            text = None if value is None else str(value)
            tallies = self._empty if is_missing(text) else self._unreadable
            tallies[role].add([rows[index]], 1, text or "")

    def _refuse_if_mostly_lost(self, at_least: int) -> None:
        lost = {
            why: tally for why, tally in self._left_out.items() if why in ("ragged", "incomplete")
        }
        count = sum(tally.count for tally in lost.values())
        if count >= at_least and count > len(self._loaded.rows):
            why, tally = max(lost.items(), key=lambda item: item[1].count)
            cause = _WHY_LEFT_OUT[why].format(self._loaded.places.of(tally), quoted(tally.example))
            raise RecordingError(
                f"most rows cannot be read ({counted(count, 'row')}). {cause} "
                "Name the right columns with --columns, or export the data again."
            )


_WHY_LEFT_OUT = {
    "cut": "The file is cut off in its last line; left out {}: {}.",
    "ragged": "Left out for too many or too few cells: {}, such as {}.",
    "incomplete": "Left out for lack of a readable time or measurement: {}, such as {}.",
    "table": "Another table, with other columns, starts at {} ({}); it was not read.",
    "text": "Left out as text: {}, such as {}.",
    "comment": "Skipped comments, units or totals in {}, such as {}.",
    "names": "The column names repeat in {}.",
}


def _why_left_out(
    batch: Batch, index: int, cells: list[str], names: Sequence[str], has_number: bool
) -> str:
    if _is_total(cells) or _is_units(cells, names) or "".join(cells).startswith(_COMMENT_MARKS):
        return "comment"
    if batch.numbers[index] == batch.cut_number and (has_number or is_data_row(cells)):
        return "cut"
    if has_number or is_data_row(cells):
        return "ragged" if batch.ragged[index] else "incomplete"
    if _repeats(cells, names):
        return "names"
    words = [cell for cell in cells[:200] if len(cell) > 1]
    return "table" if len(words) > 1 and count_signals(words) >= 2 else "text"


def _totals(batch: Batch) -> Any:
    totals = np.zeros(len(batch.numbers), bool)
    for index in range(len(totals))[-_ROWS_SEARCHED_FOR_TOTALS:]:
        totals[index] = _is_total(batch.cells(index))
    # A word found in every row does not mark a total.
    return totals if not totals[-_ROWS_SEARCHED_FOR_TOTALS:].all() else totals & False


def _is_total(cells: Sequence[str]) -> bool:
    return any(_TOTAL.fullmatch(cell.lower()) for cell in cells[:64] if len(cell) < 20)


def _repeats(cells: Sequence[str], names: Sequence[str]) -> bool:
    """Names may have had a unit added, so their starts are compared."""
    width = used_width(cells)
    pairs = zip(cells[:width], names, strict=False)
    return width > 1 and all(not name or name.startswith(cell) for cell, name in pairs)


def _is_units(cells: Sequence[str], names: Sequence[str]) -> bool:
    return any(f"[{cell.strip('()[]')}]" in name for cell, name in zip(cells, names, strict=False))
