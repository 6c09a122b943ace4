"""Detects a file's format by content, and opens the tables in it."""

import bz2
import gzip
import lzma
import os
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeAlias

from logs import size_limits as limits
from logs.errors import RecordingError
from logs.tables import binaries
from logs.tables.can_lines import can_format
from logs.tables.delimited import text_table
from logs.tables.frames import frame_table
from logs.tables.lines import open_text
from logs.tables.table import Batch, Table
from logs.tables.variables.hdf5 import hdf5_tables
from logs.tables.variables.matlab import is_matlab, matlab_tables
from logs.tables.workbooks import workbook_tables
from logs.text import require_file
from logs.wording import listed, quoted

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_PACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_MOST_WRAPPINGS = 2
_UNSUPPORTED = {
    b"BIO-LOGIC MODULAR FILE": "a BioLogic .mpr file. In EC-Lab or BT-Lab choose Experiment > "
    "Export as Text, with time, voltage and current",
    b"\x00\x01\x00\x00Standard ": "an Access database, such as Arbin's .res. Export it to Excel "
    "or CSV with Arbin's software",
    b"SQLite format 3": "an SQLite database. Export time, voltage and current as CSV",
    b"%PDF": "a PDF document. Export the data from the tester as CSV",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive. Unpack it first",
    b"\x80\x04\x95": "a Python pickle, which can run code when opened. Save the data as CSV",
    b"\x80\x05\x95": "a Python pickle, which can run code when opened. Save the data as CSV",
    b"TDSh": "the index of a TDMS file. Name the .tdms file beside it",
}
_UNKNOWN = (
    "a binary file of a kind that cellbench does not read. Export it as text or CSV with the "
    "tester's own software (Maccor: MIMS Client; Landt, Basytec, Digatron: Export)"
)


def checked_path(source: Source) -> Path:
    """The path of a readable file. A DataFrame has none, and is called "DataFrame" in messages."""
    if isinstance(source, str | os.PathLike):
        require_file(Path(source))
        return Path(source)
    import pandas as pd

    if not isinstance(source, pd.DataFrame):
        raise RecordingError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame.")
    return Path("DataFrame")


@contextmanager
def open_tables(source: Source, wanted: Collection[str] = ()) -> Iterator[list[Table]]:
    """A file's tables. `wanted` names columns that the user asked for, to help find headers."""
    if not isinstance(source, str | os.PathLike):
        yield [frame_table(source, "DataFrame", first_row=0)]  # Rows count as `iloc` does.
        return
    with ExitStack() as stack:
        warnings: list[str] = []
        with _damage_as_error():
            tables = _tables(unwrapped(Path(source), stack, warnings), wanted, stack)
        if not tables:
            raise RecordingError(
                "it holds no vectors of numbers, nor a table. Save time, voltage and current as "
                "those, or as CSV."
            )
        yield [_guarded(table, warnings) for table in tables]


def _tables(path: Path, wanted: Collection[str], stack: ExitStack) -> list[Table]:
    start = _first_bytes(path)
    for magic, what in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise RecordingError(f"this is {what}.")
    if start.startswith(b"PAR1"):
        return [binaries.parquet_table(path, stack)]
    if start.startswith(b"ARROW1"):
        return [binaries.feather_table(path, stack)]
    if start.startswith(b"TDSm"):
        return binaries.tdms_tables(path, stack)
    if start.startswith(b"\x89HDF"):
        return hdf5_tables(path, "HDF5")
    if is_matlab(start):
        return matlab_tables(path, start)
    if start.startswith(b"PK\x03\x04"):
        return _zipped_tables(path, wanted)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return workbook_tables(path, wanted)
    if start.startswith(b"NEWARE") and b"\0" in start:
        return [binaries.neware_table(path, zipped=False)]
    if kind := can_format(path):
        raise RecordingError(f"this is a CAN log ({kind}). Name its DBC file with --dbc.")
    if text := open_text(path):
        return [text_table(text, wanted)]
    raise RecordingError(f"this is {_UNKNOWN}.")


def _zipped_tables(path: Path, wanted: Collection[str]) -> list[Table]:
    with zipfile.ZipFile(path) as archive:
        members = _members(archive)
    names = [member.filename for member in members]
    limits.check_unpacked(sum(member.file_size for member in members), path)
    if any(name.endswith(".ndc") for name in names):
        return [binaries.neware_table(path, zipped=True)]
    if any(name.lower().startswith("xl/") or name == "content.xml" for name in names):
        return workbook_tables(path, wanted)
    raise RecordingError(f"this is an archive of {listed(names, 8)}. Unpack it and name one file.")


def unwrapped(path: Path, stack: ExitStack, warnings: list[str]) -> Path:
    """The file itself, or a temporary uncompressed copy."""
    most = limits.most_unpacked_bytes(path.stat().st_size)
    for _ in range(_MOST_WRAPPINGS):
        packed = _packed_content(path, stack, most)
        if packed is None:
            break
        path = Path(stack.enter_context(TemporaryDirectory(prefix="cellbench-"))) / "unpacked"
        with packed, path.open("wb") as copy:
            try:
                while chunk := packed.read1(2**20):
                    if copy.tell() + len(chunk) > most:
                        raise RecordingError(_too_large(most))
                    copy.write(chunk)
            except EOFError:
                warnings.append("The archive is cut off; read what it holds up to there.")
    return path


def _packed_content(path: Path, stack: ExitStack, most: int) -> Any:
    start = _first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        members = _members(archive)
        if len(members) != 1 or members[0].filename.endswith(".ndc"):
            return None
        if members[0].file_size > most:
            raise RecordingError(_too_large(most))
        return archive.open(members[0])
    return next((open_(path) for magic, open_ in _PACKERS.items() if start.startswith(magic)), None)


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(128)


def _too_large(most: int) -> str:
    return f"it unpacks to more than the limit of {most:,} bytes. Unpack it or save it as CSV."


def _guarded(table: Table, warnings: list[str]) -> Table:
    def guarded_batch(batch: Batch) -> Batch:
        return replace(batch, column=_damage_as_error()(batch.column))

    def batches() -> Iterator[Batch]:
        with _damage_as_error():
            yield from map(guarded_batch, table.batches())

    return replace(table, batches=batches, warnings=warnings + table.warnings)


@contextmanager
def _damage_as_error() -> Iterator[None]:
    """The decoders of binary formats can raise anything on a broken file."""
    try:
        yield
    except (RecordingError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in a Rust decoder is no Exception.
        cause = quoted(f"{type(error).__name__}: {error}", 160)
        raise RecordingError(
            f"it cannot be decoded ({cause}). It may be cut off, damaged or protected by a "
            "password: copy it again, or export it as CSV."
        ) from error
