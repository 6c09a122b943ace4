"""Reads a profile from a text file, a table or a name, and keeps it in a session."""

import json
import re
from pathlib import Path

import logs
from bench.config.limits import cell_limits
from bench.config.lookup import file_or_preset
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

MAX_FILE_BYTES = 256 * 2**20

_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".mat", ".gz"}
_ROW_OF_NUMBERS = re.compile(r"""[\s"']*[-+.\d][-+.,;:\deE\s"']*""")
_STEP_WORD = re.compile(r"\s*(charge at|discharge at|hold at|rest for|repeat|follow)\b", re.I)
_WAVEFORMS = "waveforms.json"


def load_profile(profile: str | Path | Profile, cell: Cell | Limits) -> Profile:
    """The profile in a file, or the named one, scaled to the cell or to its limits on a bench."""
    if isinstance(profile, Profile):
        return profile
    path = file_or_preset(profile, named_profiles(), what="profile")
    limits = cell if isinstance(cell, Limits) else cell_limits(cell)
    if path is None:
        return parse_profile(profile_text(str(profile), limits), name=str(profile))
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        text = logs.read_text(path, max_bytes=MAX_FILE_BYTES)
        if not _is_table(text):
            return parse_profile(
                with_ratings(text, limits),
                name=str(path),
                load_waveform=lambda name: load_waveform(path.parent / name),
            )
    return waveform_profile(load_waveform(path), path.name)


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
