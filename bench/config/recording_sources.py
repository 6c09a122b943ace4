"""Recordings as users give them: paths, patterns, frames, results, and those already read."""

import glob
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from bench.config.near_misses import key_fix
from bench.config.recordings import open_recording
from bench.errors import InputError
from logs import ReadOptions, Recording, RecordingError
from logs.blocks import BLOCK_ROWS, Columns
from logs.sessions.bms_columns import BMS_SOC
from logs.sessions.layout import MANIFEST

if TYPE_CHECKING:
    import pandas as pd

# A `Result` and a `Session` are PathLike.
RecordingSource: TypeAlias = Union[str, os.PathLike[str], Recording, "pd.DataFrame"]
RecordingSources: TypeAlias = (
    RecordingSource | Mapping[Any, RecordingSource | Mapping[str, Any]] | Iterable[RecordingSource]
)
ReadSource: TypeAlias = ReadOptions | Mapping[str, Any] | None

_HIGHEST_SOC = 1.5
_NEVER_RECORDINGS = {".toml", ".py", ".ipynb", ".md", ".html", ".pdf", ".png", ".svg"}


def read_options(read: ReadSource) -> ReadOptions:
    if not isinstance(read, Mapping):
        return read or ReadOptions()
    known = [field.name for field in fields(ReadOptions)]
    for name in read.keys() - set(known):
        raise InputError(f"read has no option {name}. {key_fix(str(name), read[name], known)}")
    try:
        return ReadOptions(**read)
    except (TypeError, AttributeError) as error:
        raise InputError(f"read cannot be {read!r:.200}. See help(bench.read).") from error


def load_recording(source: RecordingSource, read: ReadSource = None) -> Recording:
    options = read_options(read)
    if isinstance(source, Recording):
        ignored = ["It had been read already, so the options for reading were ignored."]
        is_plain = options == ReadOptions()
        return source if is_plain else replace(source, warnings=source.warnings + ignored)
    recording = open_recording(source, options)
    return recording if isinstance(source, str | os.PathLike) else _of_frame(recording, source)


def _of_frame(recording: Recording, frame: "pd.DataFrame") -> Recording:
    """A session's samples stay marked as simulated, and keep a BMS's SoC."""
    if "true_charge_fraction" in frame:
        recording = replace(recording, is_simulated=True)
    if BMS_SOC not in frame or BMS_SOC in recording.columns:
        return recording
    soc = frame[BMS_SOC].to_numpy()
    is_aligned = soc.shape == (recording.summary()["rows"],) and not recording.warnings
    if not (is_aligned and soc.dtype.kind == "f" and not (soc > _HIGHEST_SOC).any()):
        warning = f"{BMS_SOC} was left out: it must be a fraction, in a frame that needs no repair."
        return replace(recording, warnings=[*recording.warnings, warning])
    soc = soc.astype(float)

    def blocks() -> Iterator[Columns]:
        for number, block in enumerate(recording.blocks(rows=BLOCK_ROWS)):
            yield block | {BMS_SOC: soc[number * BLOCK_ROWS :][:BLOCK_ROWS]}

    return replace(recording, columns=(*recording.columns, BMS_SOC), _source=blocks)


def load_one_of_many(source: RecordingSource, read: ReadSource) -> Recording:
    """A file with no current column takes the one in its header, since each may have another."""
    options = read_options(read)
    try:
        return load_recording(source, options)
    except RecordingError:
        if options.current_a is not None or not isinstance(source, str | os.PathLike):
            raise
        current_a = open_recording(source, options, partial=True).metadata.get("header_current_a")
        if current_a is None:
            raise
    recording = open_recording(source, replace(options, current_a=current_a))
    note = f"It has no current column, so its header's {current_a:g} A is used."
    return replace(recording, warnings=[note, *recording.warnings])


def path_of(source: RecordingSource) -> Path | None:
    """None for a frame, and for what was read from one."""
    if isinstance(source, Recording):
        return source.path if source.path.exists() else None
    return Path(source) if isinstance(source, str | os.PathLike) else None


def name_of(source: RecordingSource) -> str:
    path = path_of(source)
    return "DataFrame" if path is None else Path(os.path.abspath(path)).name  # noqa: PTH100


def named_recordings(given: RecordingSources) -> dict[str, RecordingSource]:
    """Each recording once, under a short name. Folders and patterns stand for what they hold."""
    import pandas as pd

    if isinstance(given, Mapping):
        return {
            _printable(str(name)): pd.DataFrame(each) if isinstance(each, Mapping) else each
            for name, each in given.items()
        }
    is_one = isinstance(given, pd.DataFrame | str) or not isinstance(given, Iterable)
    items: Any = [given] if is_one else given
    found: dict[object, Any] = {}
    for item in items:
        if isinstance(item, str | os.PathLike):
            found |= {path.resolve(): path for path in _expanded(Path(item))}
        else:
            found[id(item)] = item
    tails = [_tails(each, number) for number, each in enumerate(found.values(), start=1)]
    alike = Counter(tail for some in tails for tail in some)
    names = (next(tail for tail in some if alike[tail] == 1) for some in tails)
    return dict(zip(names, found.values(), strict=True))


def _expanded(path: Path) -> Iterator[Path]:
    if path.is_dir() and not (path / MANIFEST).exists():
        yield from sorted(filter(_may_be_recording, path.iterdir()))
    elif not os.path.lexists(path) and (matches := glob.glob(str(path), recursive=True)):  # noqa: PTH207
        # Windows shells leave patterns to the program.
        yield from sorted(filter(_may_be_recording, map(Path, matches)))
    else:
        yield path


def _may_be_recording(path: Path) -> bool:
    if path.is_dir():
        return (path / MANIFEST).exists()
    return not path.name.startswith((".", "~$")) and path.suffix.lower() not in _NEVER_RECORDINGS


def _tails(source: RecordingSource, number: int) -> list[str]:
    """Its name, then with one folder more each time, and last with its place in the list."""
    path, name = path_of(source), name_of(source)
    parts = (name,) if path is None else Path(os.path.abspath(path)).parts  # noqa: PTH100
    tails = [Path(*parts[start:]).as_posix() for start in reversed(range(len(parts)))]
    return [_printable(tail) for tail in (*tails, f"{name} {number}")]


def _printable(name: str) -> str:
    return "".join(c if c.isprintable() else f"\\u{ord(c):04x}" for c in name)
