"""Spreadsheets: xlsx, xlsb, xls and ods."""

import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from logs import size_limits as limits
from logs.blocks import BLOCK_ROWS
from logs.errors import RecordingError
from logs.tables.headers import find_header
from logs.tables.neware_layers import flattened, is_layered
from logs.tables.table import Batch, Table
from logs.values.numbers import decimal_mark_of_rows

_HEAD_ROWS = (250, limits.PREAMBLE_LINES)
# A cell with content. Columns A to Z hold too few to matter, unless a row's number is vast.
_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^<>/]*>')
_FAR_CELL = re.compile(rb' r="(?=[A-Z]{2}|[A-Z]\d{7})([A-Z]+)(\d+)"[^<>/]*>')
# Excel shows a duration of a day or more as a date in 1900.
_EXCEL_DAY_ZERO = datetime(1899, 12, 31)


def workbook_tables(path: Path, wanted: Collection[str]) -> list[Table]:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _refuse_vast_sheets(path)
    with path.open("rb") as file:  # Given a path, calamine would trust its extension.
        workbook = CalamineWorkbook.from_filelike(file)
    names = [sheet.name for sheet in workbook.sheets_metadata if "WorkSheet" in str(sheet.typ)]
    found = (_sheet_table(workbook.get_sheet_by_name(name), wanted) for name in names)
    tables = [table for table in found if table]
    if not tables:
        raise RecordingError("no sheet holds a table of numbers. Export the data again.")
    return tables


def _refuse_vast_sheets(path: Path) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away would fill the memory."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.lower().startswith("xl/") and name.lower().endswith(".xml"):
                with archive.open(name) as sheet:
                    letters, rows = _far_corner(sheet)
                columns = sum((letter - 64) * 26**n for n, letter in enumerate(letters[::-1]))
                if columns * rows > limits.SHEET_CELLS:
                    raise RecordingError(
                        f"a sheet reaches to cell {letters.decode()}{rows}, past the limit of "
                        f"{limits.SHEET_CELLS:,} cells. Save the data as CSV."
                    )


def _far_corner(sheet: IO[bytes]) -> tuple[bytes, int]:
    """By the cells themselves, since a sheet need not state its size, or state it truly."""
    letters, rows, rest = b"Z", 0, b""
    while chunk := sheet.read(2**22):
        text, rest = rest + chunk, chunk[-200:]
        cells = _FAR_CELL.findall(text) + _CELL.findall(text, max(0, len(text) - 4096))
        letters = max([letters, *(column for column, _ in cells)], key=lambda x: (len(x), x))
        rows = max([rows, *(int(row) for _, row in cells)])
    return letters, rows


def _sheet_table(sheet: Any, wanted: Collection[str]) -> Table | None:
    if not sheet.height:
        return None
    for count in _HEAD_ROWS:
        head = list(islice(sheet.iter_rows(), count))
        rows = [[_text(cell) for cell in row] for row in head]
        header = find_header(rows, wanted)
        if header and header.signals >= 2:
            break
    if header is None:
        return None
    start = header.first_data_row
    typed = ([cell for cell in row if isinstance(cell, str)] for row in head[start:])
    table = Table(
        header.names,
        lambda: _batches(sheet, start),
        "workbook",
        sheet.name,
        preamble=rows[: header.row],
        decimal_mark=decimal_mark_of_rows(typed),
    )
    return flattened(table) if is_layered(rows, header) else table


def _batches(sheet: Any, start: int) -> Iterator[Batch]:
    numbered = islice(enumerate(sheet.iter_rows(), 1), start, None)
    filled = ((number, row) for number, row in numbered if row.count("") < len(row))
    while chunk := list(islice(filled, BLOCK_ROWS // 4)):
        yield _batch(*zip(*chunk, strict=True))


def _batch(numbers: Sequence[int], rows: Sequence[list[Any]]) -> Batch:
    def column(index: int) -> Any:
        cells = [row[index] for row in rows]
        if all(type(cell) in (float, int) or cell == "" for cell in cells):
            return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
        # With an exponent, a true number cannot be mistaken for one with grouped digits.
        texts = [f"{cell:.17e}" if type(cell) is float else _text(cell) for cell in cells]
        return pa.array(texts, pa.string())

    def cells(row: int) -> list[str]:
        return [_text(cell) for cell in rows[row]]

    return Batch(np.array(numbers), column, cells, np.zeros(len(rows), bool))


def _text(cell: Any) -> str:
    if isinstance(cell, date) and cell.year <= 1900:
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        cell = moment - _EXCEL_DAY_ZERO
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell < timedelta(0) else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)
