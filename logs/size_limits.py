"""How large a file may be. Each limit is far above real exports, and is checked early."""

from pathlib import Path

from logs.errors import RecordingError

LINE_CHARACTERS = 1_000_000
COLUMNS = 4096
PREAMBLE_LINES = 5000
TABLES = 20_000
WAVEFORM_ROWS = 5_000_000

# Workbooks, MATLAB, HDF5 and Neware files are held in memory whole; the others stream.
IN_MEMORY_BYTES = 2 * 2**30
SHEET_CELLS = 60_000_000

UNPACKED_BYTES = 64 * 2**30
# Measurements compress 3 to 30 times; small files, more.
PACKING_RATIO = 200
ANY_RATIO_BYTES = 64 * 2**20


def most_unpacked_bytes(packed_bytes: int, *, ceiling: int = UNPACKED_BYTES) -> int:
    return min(ceiling, max(ANY_RATIO_BYTES, PACKING_RATIO * packed_bytes))


def check_unpacked(total_bytes: int, path: Path) -> None:
    """Refuse a file that is held in memory whole, if it would fill that."""
    most = most_unpacked_bytes(path.stat().st_size, ceiling=IN_MEMORY_BYTES)
    if total_bytes > most:
        raise RecordingError(
            f"it unpacks to {total_bytes:,} bytes, past the limit of {most:,}. "
            "Save the data as CSV."
        )
