"""Reads a session folder, also while it is being written or after a kill."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from logs.blocks import BLOCK_ROWS, Floats, as_frame, rechunked
from logs.errors import RecordingError
from logs.sessions import streams
from logs.sessions.layout import EVENTS, FORMAT_VERSION, MANIFEST, is_plain_name, parts_by_stream
from logs.text import read_text

if TYPE_CHECKING:
    import pandas as pd

_MAX_TEXT_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Session:
    """The manifest is read once; streams and events are read anew on each call."""

    folder: Path
    manifest: dict[str, Any] = field(repr=False)

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def streams(self) -> tuple[str, ...]:
        return tuple(parts_by_stream(self.folder))

    def text(self, name: str) -> str:
        """A text kept in the session, such as "cell.toml"."""
        if not self.has_text(name):
            raise RecordingError(f"The session {self.folder} holds no {name}.")
        return read_text(self.folder / name, max_bytes=_MAX_TEXT_BYTES)

    def has_text(self, name: str) -> bool:
        return is_plain_name(name) and (self.folder / name).is_file()

    def columns(self, stream: str) -> tuple[str, ...]:
        names = (name for part in self._parts(stream) for name in streams.column_names(part))
        return tuple(dict.fromkeys(names))

    def rows(self, stream: str) -> int:
        return sum(streams.count_rows(part) for part in self._parts(stream))

    def is_closed(self, stream: str) -> bool:
        """False while a stream is written, after a kill, and in a copy that was cut short."""
        return all(streams.was_closed(part) for part in self._parts(stream)[-1:])

    def blocks(
        self,
        stream: str,
        *,
        columns: Sequence[str] | None = None,
        rows: int = BLOCK_ROWS,
        first_row: int = 0,
    ) -> Iterator[dict[str, Floats]]:
        """A stream in blocks of exactly `rows`, except the last. An absent stream is empty.

        A column that was not recorded reads as NaN.
        """
        names = self.columns(stream) if columns is None else columns
        parts = self._parts(stream)
        while first_row and len(parts) > 1 and (count := streams.count_rows(parts[0])) <= first_row:
            parts, first_row = parts[1:], first_row - count
        read = (streams.read_part(p, names, 0 if n else first_row) for n, p in enumerate(parts))
        return rechunked(chain.from_iterable(read), rows)

    def rows_until(self, stream: str, time_s: float) -> int:
        """How many rows are no later than this."""
        blocks = self.blocks(stream, columns=["time_s"])
        return sum(int((block["time_s"] <= time_s).sum()) for block in blocks)

    def frame(self, stream: str, *, columns: Sequence[str] | None = None) -> "pd.DataFrame":
        names = self.columns(stream) if columns is None else columns
        return as_frame(self.blocks(stream, columns=names), names)

    def events(self) -> list[dict[str, Any]]:
        """The events in the order they were logged, without a line cut off by a kill."""
        return list(self.iter_events())

    def iter_events(self) -> Iterator[dict[str, Any]]:
        if not (self.folder / EVENTS).is_file():
            return
        with (self.folder / EVENTS).open("rb") as file:
            for line in file:
                event = None
                with suppress(ValueError):
                    event = json.loads(line)
                if isinstance(event, dict):
                    yield event

    def _parts(self, stream: str) -> list[Path]:
        return parts_by_stream(self.folder).get(stream, [])


def is_simulated(manifest: Mapping[str, Any]) -> bool:
    """Whether a session's samples are from a simulator: its own, or one that `sim` served."""
    identities = (manifest.get("instruments") or {}).values()
    served = any(str(identity).startswith("cellbench,simulated") for identity in identities)
    marked = manifest.get("source") == "simulated" or manifest.get("simulated")
    return bool(served or marked or manifest.get("truth"))


def open_session(folder: str | os.PathLike[str]) -> Session:
    folder = Path(folder)
    path = folder / MANIFEST
    if not folder.exists():
        raise RecordingError(f"{folder} does not exist. Check the path.")
    if not path.is_file():
        raise RecordingError(
            f"{folder} is not a session: it holds no {MANIFEST}. "
            "Name a folder that run, replay or demo wrote."
        )
    text = read_text(path, max_bytes=_MAX_TEXT_BYTES)
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RecordingError(f"{path} is damaged ({error}). Restore it from a copy.") from error
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if not isinstance(version, int):
        raise RecordingError(f"{path} has no format_version, so cellbench did not write it.")
    if version > FORMAT_VERSION:
        raise RecordingError(
            f"{folder} has session format {version}, and this cellbench reads formats up to "
            f"{FORMAT_VERSION}. Upgrade cellbench."
        )
    return Session(folder, manifest)
