"""Text tables: CSV and its relatives, under any preamble."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from logs import size_limits as limits
from logs.errors import RecordingError
from logs.tables.fields import (
    SEPARATORS,
    SPACES,
    WIDE_SPACES,
    column_of,
    split_line,
    split_lines,
    used_widths,
)
from logs.tables.header_alignment import aligned_names
from logs.tables.headers import Header, Row, count_signals, find_header, is_data_row, used_width
from logs.tables.lines import TextFile
from logs.tables.log_stamps import STAMP_NAME, is_stamped, stamps_of, unstamped
from logs.tables.neware_layers import flattened, is_layered
from logs.tables.records import record_table
from logs.tables.table import Batch, Table
from logs.values.numbers import decimal_mark_of_rows
from logs.wording import quoted

_USUAL_PREAMBLE_LINES = 250
_SAMPLE_ROWS = 200
_ROWS_THAT_SET_A_FORMAT = 8


@dataclass(frozen=True)
class _Layout:
    separator: str
    first_data_line: int
    named_cells: int
    fewest_cells: int
    usual_cells: int
    """With the empty ones at the end, which a later row may fill."""
    is_stamped: bool


def text_table(file: TextFile, wanted: Collection[str]) -> Table:
    lines = file.first_lines(limits.PREAMBLE_LINES + _SAMPLE_ROWS)
    if not any(line.strip() for line in lines):
        raise RecordingError("the file is empty. Export the data again.")
    if records := record_table(file, lines):
        return records
    stamped = is_stamped(lines)
    lines = [unstamped(line) for line in lines] if stamped else lines
    separator, header = _best_header(lines, wanted)
    start = header.first_data_row
    rows = [split_line(line, separator) for line in lines[: start + _SAMPLE_ROWS]]
    layered = is_layered(rows, header)
    data = [row for row in rows[start:] if is_data_row(row)]
    sample = [row for row in data if not (layered and "".join(row[:2]).strip())] or data
    warnings: list[str] = []
    if stamped and used_width(header.names) == used_width(sample[0]) + 1:  # Its name comes first.
        header = replace(header, names=header.names[1:])
    names = aligned_names(header, sample, separator, warnings)
    counts = _cell_counts(sample, len(names), separator)
    layout = _Layout(separator, start + 1, len(names), *counts, stamped)
    mark = decimal_mark_of_rows(sample)
    if mark is None and separator == ";" and any("," in cell for row in sample for cell in row):
        mark = ","  # Semicolons are used where the comma is taken.
    table = Table(
        [*names, STAMP_NAME] if stamped else names,
        lambda: _batches(file, layout),
        "text",
        preamble=rows[: header.row],
        decimal_mark=mark,
        warnings=warnings,
        row_name="line",
    )
    return flattened(table) if layered else table


def _best_header(lines: list[str], wanted: Collection[str]) -> tuple[str, Header]:
    best: tuple[str, Header] | None = None
    separators = [s for s in SEPARATORS if any(s in line for line in lines)] or [","]
    for count in (_USUAL_PREAMBLE_LINES, len(lines)):
        for separator in separators:
            header = find_header(_rows(lines[:count], separator), wanted)
            if header and (best is None or _merit(separator, header) > _merit(*best)):
                best = separator, header
            if best and best[1].is_convincing:
                return best
        if count >= len(lines):
            break
        if best and best[1].signals >= 2:
            separators = [best[0]]
    if best is None or (best[1].signals < 2 and not wanted and _line_of_names(lines, 3)):
        raise RecordingError(_why_no_table(lines))
    return best


def _merit(separator: str, header: Header) -> tuple[bool, int, bool, int]:
    """Any wrong separator finds a single column, and spaces find words in every name."""
    is_sound = separator not in (SPACES, WIDE_SPACES) or header.fits
    return len(header.names) > 1, header.signals - (not is_sound), is_sound, header.run


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    rows = []
    for number, line in enumerate(lines, 1):
        if len(separator.strip(" ")) and line.count(separator) > limits.COLUMNS and "{" not in line:
            raise RecordingError(
                f"line {number} has more than the limit of {limits.COLUMNS:,} columns. "
                "Export fewer, with one sample a line."
            )
        row = split_line(line, separator)[: limits.COLUMNS + 1]
        rows.append(_rejoined_names(row) if separator == SPACES else row)
    return rows


def _rejoined_names(words: list[str]) -> list[str]:
    """Spaces also stand inside names: "Time (s)", "Voltage / V", "Test Time"."""
    if is_data_row(words) or count_signals(words) < 2:
        return words
    line = re.sub(r" ?/ ?", "/", " ".join(words))
    line = re.sub(r"(?i)\b(test|step|total|run) (?=time|index)", "\\1\0", line)
    return [name.replace("\0", " ") for name in re.sub(r" (?=[(\[])", "\0", line).split(" ")]


def _line_of_names(lines: list[str], signals: int) -> int | None:
    for number, line in enumerate(lines[:_USUAL_PREAMBLE_LINES], 1):
        if any(count_signals(split_line(line, s)[:64]) >= signals for s in SEPARATORS[:4]):
            return number
    return None


def _why_no_table(lines: list[str]) -> str:
    start = next(line.strip() for line in lines if line.strip())
    if re.match(r"<[?!a-zA-Z]|\{|\[\s*[{\[]|\[$", start):
        return "this is XML, HTML or JSON, not a table. Save the data as CSV, xlsx or JSON Lines."
    if number := _line_of_names(lines, 2):
        return f"no data rows follow the column names in line {number}. Export the data again."
    return (
        f"no table of numbers starts in the first {limits.PREAMBLE_LINES:,} lines; the file begins "
        f"with {quoted(start)}. Export the data as CSV with time, voltage and current."
    )


def _cell_counts(sample: Sequence[Row], named: int, separator: str) -> tuple[int, int]:
    """Some programs leave out empty cells at the end of a row; elsewhere a short row is damage."""
    if separator in (SPACES, WIDE_SPACES):
        return named, named
    counts = Counter(min(len(row), named) for row in sample)
    usual = counts.most_common(1)[0][0]
    common = [cells for cells, rows in counts.items() if rows > max(1, len(sample) // 50)]
    return min([usual, *common]), Counter(map(len, sample)).most_common(1)[0][0]


def _batches(file: TextFile, layout: _Layout) -> Iterator[Batch]:
    first = 1
    earlier: Batch | None = None
    for piece in file.pieces():
        batch = _batch(piece.removesuffix("\n"), first, layout)
        first += piece.count("\n")
        if len(batch.numbers):
            if not piece.endswith("\n") and (batch.ragged[0] or _ends_short(batch, earlier)):
                batch = replace(batch, ragged=np.ones(1, bool), cut_number=first)
            yield batch
            earlier = batch


def _batch(text: str, first: int, layout: _Layout) -> Batch:
    rows = split_lines(unstamped(text) if layout.is_stamped else text, layout.separator)
    numbers = np.arange(first, first + len(rows))
    counts, widths = np.diff(rows.offsets.to_numpy()), used_widths(rows)
    is_long = (widths > layout.named_cells) & (counts > layout.usual_cells)
    ragged = is_long | (counts < layout.fewest_cells)
    batch = Batch(
        numbers, lambda index: column_of(rows, index), lambda row: rows[row].as_py(), ragged
    )
    if layout.is_stamped:
        batch = batch.with_columns(layout.named_cells, [pa.array(stamps_of(text), pa.string())])
    return batch.only((widths > 0) & (numbers >= layout.first_data_line))


def _ends_short(last: Batch, earlier: Batch | None) -> bool:
    """Whether the last cell of a file without a final line end has lost digits."""
    if earlier is None:
        return False
    cells = last.cells(0)
    above = [c.strip() for c in earlier.column(len(cells) - 1)[-_SAMPLE_ROWS:].to_pylist() if c]
    cell = cells[-1].strip()
    if len(above) < _ROWS_THAT_SET_A_FORMAT or not re.fullmatch(r"[-+\d.,eE]*", cell):
        return False
    if cell == "0" and not above[-1].startswith(("0.", "0,")):
        return False
    if not cell and earlier.column(len(cells) - 1)[-1].as_py() in ("", None):
        return False
    lengths = {_tail_length(text) for text in above}
    # Where the number of digits varies, the last row may well have one fewer by chance.
    return _tail_length(cell) < min(lengths) - (len(lengths) > 1)


def _tail_length(number: str) -> int:
    """The characters from the decimal mark on."""
    return len(number.lstrip("+-0123456789"))
