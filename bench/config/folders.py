"""Chooses where output goes. Nothing that exists is ever overwritten."""

import itertools
import os
import re
from datetime import datetime
from pathlib import Path

from bench.errors import InputError

DEFAULT_PARENT = Path("sessions")


def new_session_folder(out: str | Path | None, stem: str) -> Path:
    """A free path for a new folder: `out`, or one under ./sessions. Creates nothing."""
    if out is not None:
        return refuse_existing(out)
    name = re.sub(r"[^A-Za-z0-9]+", "-", stem).strip("-")[:60] or "session"
    first = f"{datetime.now():%Y-%m-%d_%H%M%S}_{name}"
    names = itertools.chain([first], (f"{first}_{number}" for number in itertools.count(2)))
    return refuse_existing(
        next(DEFAULT_PARENT / each for each in names if not os.path.lexists(DEFAULT_PARENT / each))
    )


def refuse_existing(path: str | Path) -> Path:
    """Return `path` if something new can be written there."""
    path = Path(path)
    if os.path.lexists(path):
        raise InputError(
            f"{path} already exists, and nothing is ever overwritten.\n"
            "Choose another name, or move the old one away."
        )
    parent = next(each for each in path.absolute().parents if os.path.lexists(each))
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(
            f"{path} cannot be written: {parent} is not a writable folder.\nChoose another place."
        )
    return path
