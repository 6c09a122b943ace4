"""Chooses where output goes. Nothing that exists is overwritten, and nothing is half written."""

import itertools
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from bench.errors import InputError, disk_error

DEFAULT_PARENT = Path("sessions")
SESSION_ROOM_BYTES = 500_000  # Its settings, and the reserve with which it records a full disk.
_FILE_ROOM_BYTES = 16_000


def new_session_folder(out: str | Path | None, stem: str) -> Path:
    """A free path for a new folder: `out`, or one under ./sessions. Creates nothing."""
    if out is not None:
        return refuse_existing(out, SESSION_ROOM_BYTES)
    name = re.sub(r"[^A-Za-z0-9]+", "-", stem).strip("-")[:60] or "session"
    first = f"{datetime.now():%Y-%m-%d_%H%M%S}_{name}"
    names = itertools.chain([first], (f"{first}_{number}" for number in itertools.count(2)))
    free = next(each for each in names if not os.path.lexists(DEFAULT_PARENT / each))
    return refuse_existing(DEFAULT_PARENT / free, SESSION_ROOM_BYTES)


def refuse_existing(path: str | Path, room_bytes: int = _FILE_ROOM_BYTES) -> Path:
    """Return `path` if something new can be written there."""
    path = Path(path)
    if os.path.lexists(path):
        raise InputError(
            f"{path} already exists, and nothing is ever overwritten.\n"
            "Choose another name, or move the old one away."
        )
    parent = next(each for each in path.absolute().parents if os.path.lexists(each))
    if not parent.is_dir():
        raise InputError(f"{path} cannot be written: {parent} is a file.\nChoose another place.")
    with writing(path):  # Now, rather than after the work whose result it is.
        check_room(parent, room_bytes)
    return path


def check_room(folder: Path, size_bytes: int) -> None:
    """Raise OSError unless so much can be written. Free space says nothing of quotas or mounts."""
    # Not through tempfile, which on Windows goes on retrying a folder that it may not write to.
    trial = folder / f".cellbench-{secrets.token_hex(4)}.part"
    file = trial.open("xb")
    try:
        with file:
            file.write(os.urandom(size_bytes))  # A compressing disk stores zeros in no space.
    finally:
        trial.unlink(missing_ok=True)


@contextmanager
def writing(path: Path, otherwise: str = "choose another place") -> Iterator[None]:
    """Turn a failure to write into an `InputError` that names `path`, the cause and the fix."""
    try:
        yield
    except OSError as error:
        raise disk_error(error, f"{path} cannot be written", otherwise) from error


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Create it, and remove it again unless the block fills it."""
    with writing(folder):
        folder.mkdir(parents=True)
        try:
            yield
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise


def write_new(path: Path, text: str) -> Path:
    """Whole or not at all, and never over another file."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("x", encoding="utf-8")
        try:
            with file:
                file.write(text)
        except BaseException:
            path.unlink()
            raise
    return path
