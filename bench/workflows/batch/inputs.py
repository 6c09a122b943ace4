"""A batch's recordings as files that workers can open, and digests that tell if they change."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from logs import Recording
from logs.blocks import BLOCK_ROWS, Columns


def digest(path: Path) -> str:
    """Of a file, or of a session without its report. Empty if it cannot be read."""
    whole = hashlib.sha256()
    try:
        for file in _session_files(path) if path.is_dir() else [path]:
            if not file.is_file():
                return ""
            with file.open("rb") as stream:
                whole.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError:
        return ""
    return whole.hexdigest()


def _session_files(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if file.is_file() and file.suffix != ".html")
    return sorted(file for file in files if not file.name.startswith("."))


def write_copy(recording: Recording, path: Path) -> None:
    """Of a recording that is already read, with all that its reader found."""
    facts = [str(recording.path), recording.warnings, recording.metadata, recording.is_simulated]
    columns = [(name, pa.float64()) for name in recording.columns]
    schema = pa.schema(columns, {"facts": json.dumps(facts, default=str)})
    with pq.ParquetWriter(path, schema) as writer:
        for block in recording.blocks():
            writer.write_table(pa.table(block, schema))


def read_copy(path: Path) -> Recording:
    def blocks() -> Iterator[Columns]:
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(BLOCK_ROWS):
                yield {name: batch[name].to_numpy().copy() for name in schema.names}

    schema = pq.read_schema(path)
    name, warnings, metadata, is_simulated = json.loads(schema.metadata[b"facts"])
    return Recording(
        Path(name), tuple(schema.names), warnings, metadata, None, blocks, is_simulated
    )
