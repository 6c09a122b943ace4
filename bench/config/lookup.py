"""Resolves a file or a preset's name."""

from collections.abc import Collection
from pathlib import Path

from bench.config.near_misses import nearest
from bench.errors import InputError


def file_or_preset(given: str | Path, presets: Collection[str], *, what: str) -> Path | None:
    """The path of the file that `given` names, or None for a preset. A file wins."""
    path = Path(given)
    if path.is_file():
        return path
    if str(given) in presets:
        return None
    if path.is_dir():
        raise InputError(f"{given} is a folder. Name the {what} file in it.")
    raise InputError(
        f"{given} is neither a file nor a {what} preset.\n"
        f"Check the path. {nearest(str(given), presets)}"
    )
