"""Reads a profile from a text file, a table, a list or a name, and keeps it in a session."""

import json
import os
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Set
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union, cast

import logs
from bench.config.limits import cell_limits
from bench.config.lookup import file_or_preset
from bench.errors import InputError
from estimators import Cell
from profiles import (
    Limits,
    Profile,
    Waveform,
    named_profiles,
    parse_profile,
    profile_text,
    waveform_profile,
)
from profiles.presets.ratings import with_ratings

if TYPE_CHECKING:
    import pandas as pd

ProfileSource: TypeAlias = Union[str, os.PathLike[str], Profile, "pd.DataFrame", Iterable[Any]]

MAX_FILE_BYTES = 256 * 2**20

_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".mat", ".gz"}
_ROW_OF_NUMBERS = re.compile(r"""[\s"']*[-+.\d][-+.,;:\deE\s"']*""")
_STEP_WORD = re.compile(r"\s*(charge at|discharge at|hold at|rest for|repeat|follow)\b", re.I)
_WAVEFORMS = "waveforms.json"


def load_profile(profile: ProfileSource, cell: Cell | Limits) -> Profile:
    """A named profile is scaled to the cell, or to its limits on a bench."""
    if isinstance(profile, Profile):
        return profile
    limits = cell if isinstance(cell, Limits) else cell_limits(cell)
    if hasattr(profile, "columns"):
        waveform = Waveform(*logs.read_waveform(cast("pd.DataFrame", profile)))
        return waveform_profile(waveform, "DataFrame")
    if not isinstance(profile, str | os.PathLike):
        return _parsed("".join(f"{line}\n" for line in _lines(profile)), Path("steps"), limits)
    if isinstance(profile, str) and _is_steps(profile):
        return _parsed(textwrap.dedent(profile), Path("steps"), limits)
    path = file_or_preset(os.fspath(profile), named_profiles(), what="profile")
    if path is None:
        return parse_profile(profile_text(str(profile), limits), name=str(profile))
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        text = logs.read_text(path, max_bytes=MAX_FILE_BYTES)
        if not _is_table(text):
            return _parsed(text, path, limits)
    return waveform_profile(load_waveform(path), path.name)


def _parsed(text: str, path: Path, limits: Limits) -> Profile:
    return parse_profile(
        with_ratings(text, limits),
        name=str(path),
        load_waveform=lambda name: load_waveform(path.parent / name),
    )


def _is_steps(text: str) -> bool:
    """Whether it is a profile's own text, and not the name of a file."""
    is_name = os.path.lexists(text) or re.search(r"\.[A-Za-z]+$", text)
    return "\n" in text or bool(" " in text and _STEP_WORD.match(text) and not is_name)


def _lines(steps: Iterable[Any]) -> Iterator[str]:
    """A list after a Repeat is what it repeats. Any other only groups steps, as in PyBaMM."""
    if isinstance(steps, Mapping | Set):
        raise InputError(f"Give a profile's steps in a list, not a {type(steps).__name__}.")
    indent = ""
    for step in steps:
        if isinstance(step, list | tuple):
            yield from (indent + line for line in _lines(step))
        elif isinstance(step, str):
            yield from step.splitlines()
        else:
            raise InputError(f'{step!r:.60} is not a step. Write one such as "Rest for 10 s".')
        indent = "    " if isinstance(step, str) and step.lower().startswith("repeat") else ""


def load_waveform(path: Path) -> Waveform:
    return Waveform(*logs.read_waveform(path))


def profile_texts(profile: Profile) -> dict[str, str]:
    """The profile and the waveforms that it follows, as files for a session."""
    waveforms = {
        name: {"quantity": w.quantity, "time_s": w.time_s.tolist(), "values": w.values.tolist()}
        for name, w in profile.waveforms.items()
    }
    return {"profile.txt": profile.text} | (
        {_WAVEFORMS: json.dumps(waveforms)} if waveforms else {}
    )


def stored_profile(session: logs.Session) -> Profile:
    waveforms = json.loads(session.text(_WAVEFORMS)) if session.has_text(_WAVEFORMS) else {}
    return parse_profile(
        session.text("profile.txt"),
        name=session.manifest["profile_name"],
        load_waveform=lambda name: Waveform(**waveforms[name]),
    )


def _is_table(text: str) -> bool:
    lines = text.split("\n", 500)[:500]
    numeric = sum(bool(_ROW_OF_NUMBERS.fullmatch(line)) for line in lines)
    return numeric >= 2 and not any(map(_STEP_WORD.match, lines))
