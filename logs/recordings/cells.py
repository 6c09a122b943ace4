"""A table that holds several cells, told apart by a column such as "Channel"."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from logs.blocks import BLOCK_ROWS
from logs.errors import RecordingError
from logs.recordings.column_roles import Pick, column_index
from logs.recordings.loader import LABEL, Column, Loaded
from logs.recordings.options import ReadOptions, selection
from logs.series import Series
from logs.tables.headers import count_signals
from logs.tables.table import Batch, Table, sample_texts
from logs.values.categories import Categories, canonical
from logs.values.labels import key_of, stated_unit
from logs.values.names import TIME_ROLES
from logs.values.states import tells_direction
from logs.wording import listed, quoted

ALL = "all"
_NUMBER = r"(id|no|nr|num|number|name|index|idx|label|sn|号|编号)"
_CELL = r"(cell|batt?|battery|dut|pack|module|zelle|batterie|akku|电池)"
# These name the cell itself, so any change is another cell.
_IDENTITY = re.compile(rf"{_CELL}{_NUMBER}|(cell)?(serial(no|number)?|barcode)|条码")
# One cell may be moved to another of these, and "Battery" may as well hold a percentage.
_POSITION = re.compile(
    rf"{_CELL}|(ch|chl|chan|channel|slot|port|bay|device|instance|kanal|通道){_NUMBER}?"
)
# These may also number the rows, or blocks of them.
_SOURCE = re.compile(rf"(sample|specimen|sensor|node|unit|address|addr|topic){_NUMBER}?")
# These may also name steps, so their values, or the voltage, must show cells.
_VAGUE = re.compile(
    r"id|name|label|source|signal|variable|parameter|measurement|field|metric|tag"
    rf"|((source)?file|test|run|experiment|dataset){_NUMBER}?"
)
_STATUS = re.compile(r"(?i)on|off|ok|true|false|low|full|empty|normal")
_MOST_POSITIONS = 32
_LONGEST_ROUND = 16
# The share by which one cell's voltage may move between rows: at a steady current, and at a step.
_STEADY_MOVE, _STEP_MOVE = 0.05, 0.3


def selected(tables: Sequence[Table], options: ReadOptions) -> list[Table]:
    """The tables with only the rows that `--select` asks for."""
    for name, value in selection(options).items():
        index = column_index(tables[0], name, "--select")
        if value.lower() != ALL:
            seen = Categories()
            tables = [_rows_with(table, index, value, seen) for table in tables]
            tables = [table for table in tables if table.first_batch()]
            if not tables:
                raise RecordingError(
                    f"no row has {quoted(value)} in {quoted(name)}. Give --select one of "
                    f"{listed(seen.names, 12)}."
                )
    return list(tables)


def _rows_with(table: Table, index: int, value: str, seen: Categories) -> Table:
    def batches() -> Iterator[Batch]:
        for batch in table.batches():
            codes = seen.codes(batch.column(index))
            if (wanted := codes == seen.code_of(value)).any():
                yield batch.only(wanted)

    return replace(table, batches=batches)


def label_columns(
    table: Table, first: Batch, picks: Mapping[str, Pick], options: ReadOptions
) -> dict[str, Pick]:
    """The columns that may tell cells apart, by a role for each."""
    taken = {pick.index for pick in picks.values()}
    taken |= {column_index(table, name, "--select") for name in selection(options)}
    found = {}
    for index, name in enumerate(table.names):
        is_named = any(p.fullmatch(key_of(name)) for p in (_IDENTITY, _POSITION, _SOURCE, _VAGUE))
        if is_named and index not in taken and not stated_unit(name):
            texts = [canonical(text) for text in sample_texts(first.column(index))]
            is_reading = any(re.fullmatch(r"-?\d*[.,]\d+", text) for text in texts)
            if not is_reading and len(set(texts)) <= max(2, len(texts) / 2):
                found[f"{LABEL} {index}"] = Pick(index, name, None)
    return found


def check_one_cell(loaded: Loaded, warnings: list[str]) -> None:
    for role, column in loaded.columns.items():
        if not role.startswith(LABEL):
            continue
        codes = column.values.held()
        present = np.unique(np.concatenate([np.unique(block) for block in codes]))
        if len(present) < 2:
            continue
        names = [column.categories.names[int(code)] for code in present]
        if 2 * sum(map(_is_status, names)) >= len(names):
            continue
        choice, every = (_typed(f"{column.pick.label}={value}") for value in (names[0], ALL))
        if _tells_cells_apart(column, codes, names, loaded.columns):
            if count_signals([name for name in names if len(name) > 1]) >= 2:
                raise RecordingError(
                    f"the column {column.name} shows a row for each of {listed(names, 12)}. Give "
                    "each signal a column of its own, as a pivot table does."
                )
            raise RecordingError(
                f"the column {column.name} shows {len(names)} cells: {listed(names, 12)}. Choose "
                f"one with --select {choice}. If they are one cell, give --select {every}."
            )
        if _POSITION.fullmatch(key_of(column.pick.label)) and _are_positions(names):
            warnings.append(
                f"{column.name} changes between {listed(names, 12)} while time runs on; read the "
                f"rows as one cell. --select {choice} picks some."
            )


def _tells_cells_apart(
    column: Column, codes: Series, names: Sequence[str], columns: Mapping[str, Column]
) -> bool:
    key = key_of(column.pick.label)
    changes = sum(int((change != 0).sum()) for change in codes.changes())
    alternates = changes > 0.6 * len(codes) and 2 * len(names) < len(codes)
    time = next((columns[role] for role in TIME_ROLES if role in columns), None)
    restarts = time is not None and 2 * _restarts(codes, time.values) >= changes
    if _VAGUE.fullmatch(key):
        are_cells = all(_POSITION.fullmatch(key_of(name).rstrip("0123456789")) for name in names)
        jumps = restarts and 2 * _voltage_jumps(codes, columns) >= changes
        return alternates or are_cells or jumps
    is_cell, is_text = re.fullmatch(_CELL, key), not all(name.isdecimal() for name in names)
    if _IDENTITY.fullmatch(key) or (is_cell and is_text) or restarts:
        return True
    if _SOURCE.fullmatch(key):
        return alternates
    if is_cell:  # A percentage may flicker, and a potentiostat's "Cell" is 1 while it is on.
        return changes > len(codes) / 5 and _are_positions(names)
    return changes >= 2 * len(names)


def _restarts(codes: Series, times: Series) -> int:
    """How often time turns round where the label changes. Rows may run from newest to oldest."""
    way = np.sign(sum(np.nansum(np.sign(step)) for step in times.changes())) or 1
    steps = zip(codes.changes(), times.changes(), strict=True)
    return sum(int(((change != 0) & (way * step < 0)).sum()) for change, step in steps)


def _voltage_jumps(codes: Series, columns: Mapping[str, Column]) -> int:
    """How often the voltage moves, where the label changes, further than the current explains."""
    if "voltage" not in columns:
        return 0
    volts = columns["voltage"].values
    amperes = columns["current"].values if "current" in columns else volts.map(np.ones_like)
    rows = zip(codes.changes(), volts.with_previous(), amperes.with_previous(), strict=True)
    jumps = 0
    for change, (v, before_v), (i, before_i) in rows:
        share = np.where(np.isclose(i, before_i, rtol=0.1), _STEADY_MOVE, _STEP_MOVE)
        is_far = abs(v - before_v) > share * np.nanmax(abs(v), initial=0)
        jumps += int((is_far & (change != 0)).sum())
    return jumps


def _is_status(name: str) -> bool:
    return bool(
        _STATUS.fullmatch(name) or (len(name) > 3 and name.isalpha() and tells_direction([name]))
    )


def _are_positions(names: Sequence[str]) -> bool:
    return all(not name.isdecimal() or float(name) <= _MOST_POSITIONS for name in names)


def _typed(argument: str) -> str:
    """As a shell takes it, on Windows too."""
    return argument if shlex.quote(argument) == argument else quoted(argument, 200)


def alternation_warnings(voltage_v: Series) -> Iterator[str]:
    """Cells that take turns show even where no column is known to name them."""
    volts = voltage_v.read(0, BLOCK_ROWS // 16)
    volts = volts[np.isfinite(volts)]
    lags = range(1, min(_LONGEST_ROUND, len(volts) // 8) + 1)
    moves_v = [np.median(abs(volts[lag:] - volts[:-lag])) for lag in lags]
    if len(moves_v) > 1 and moves_v[0] > 0.01 + 4 * min(moves_v):
        rows = next(lag for lag in lags if moves_v[0] > 0.01 + 4 * moves_v[lag - 1])
        yield (
            f"The voltage jumps from row to row and returns every {rows} rows. If several cells "
            "take turns, choose one with --select COLUMN=VALUE."
        )
