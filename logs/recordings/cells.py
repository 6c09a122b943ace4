"""A table that holds several cells, told apart by a column such as "Channel"."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from logs.blocks import BLOCK_ROWS
from logs.errors import RecordingError
from logs.recordings.column_roles import TIME_ROLES, Pick, column_index
from logs.recordings.loader import LABEL, Column, Loaded
from logs.recordings.options import ReadOptions, selection
from logs.series import Series
from logs.tables.table import Batch, Table, sample_texts
from logs.values.categories import Categories, canonical
from logs.values.labels import key_of, stated_unit
from logs.wording import listed, quoted

ALL = "all"
_NUMBER = r"(id|no|nr|num|number|name|index|idx|label|sn|号|编号)"
_CELL = r"(cell|batt?|battery|dut|pack|module|zelle|batterie|akku|电池)"
# These name the cell itself, so any change is another cell.
_IDENTITY = re.compile(rf"{_CELL}{_NUMBER}|(cell)?(serial(no|number)?|barcode)|条码")
# One cell may be moved to another of these, and "Battery" may as well hold a percentage.
_POSITION = re.compile(rf"{_CELL}|(ch|chl|chan|channel|slot|port|bay|device|kanal|通道){_NUMBER}?")
# These may also number rows or steps, so only taking turns counts.
_VAGUE = re.compile(rf"(sample|sensor|node|unit|address|addr|source|topic){_NUMBER}?|id|name")
_MOST_POSITIONS = 32
_LONGEST_ROUND = 16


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
        is_named = any(kind.fullmatch(key_of(name)) for kind in (_IDENTITY, _POSITION, _VAGUE))
        if is_named and index not in taken and not stated_unit(name):
            texts = [canonical(text) for text in sample_texts(first.column(index))]
            is_reading = any(re.fullmatch(r"-?\d*[.,]\d+", text) for text in texts)
            if not is_reading and len(set(texts)) <= max(2, len(texts) / 2):
                found[f"{LABEL} {index}"] = Pick(index, name, None)
    return found


def check_one_cell(loaded: Loaded, warnings: list[str]) -> None:
    time = next((loaded.columns[role] for role in TIME_ROLES if role in loaded.columns), None)
    for role, column in loaded.columns.items():
        if not role.startswith(LABEL):
            continue
        codes = column.values.held()
        present = np.unique(np.concatenate([np.unique(block) for block in codes]))
        if len(present) < 2:
            continue
        names = [column.categories.names[int(code)] for code in present]
        choice, every = (_typed(f"{column.pick.label}={value}") for value in (names[0], ALL))
        if _tells_cells_apart(column, codes, names, time):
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
    column: Column, codes: Series, names: Sequence[str], time: Column | None
) -> bool:
    key = key_of(column.pick.label)
    changes = sum(int((change != 0).sum()) for change in codes.changes())
    if _VAGUE.fullmatch(key):
        return changes > 0.6 * len(codes)
    is_text = not all(name.isdecimal() for name in names)
    if _IDENTITY.fullmatch(key) or (is_text and re.fullmatch(_CELL, key)):
        return True
    steps = zip(codes.changes(), time.values.changes(), strict=True) if time else ()
    restarts = sum(int(((change != 0) & (step < 0)).sum()) for change, step in steps)
    takes_turns = changes >= 2 * len(names) and (
        _are_positions(names) or not re.fullmatch(_CELL, key)
    )
    return takes_turns or 2 * restarts >= changes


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
