"""Writes and reads sessions, and reads other people's recordings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from logs.blocks import Columns
    from logs.errors import RecordingError
    from logs.sessions.reader import Session, open_session
    from logs.sessions.writer import SessionWriter
    from logs.text import read_text

__all__ = [
    "Columns",
    "RecordingError",
    "Session",
    "SessionWriter",
    "open_session",
    "read_text",
]

# Imported on first use, so that reading a cell file does not load pyarrow.
_HOMES = {
    "Columns": "blocks",
    "RecordingError": "errors",
    "Session": "sessions.reader",
    "SessionWriter": "sessions.writer",
    "open_session": "sessions.reader",
    "read_text": "text",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'logs' has no attribute {name!r}")
        return getattr(import_module(f"logs.{_HOMES[name]}"), name)
