"""All that is needed to repeat a session."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

from bench.reports.events import utc_text
from bench.reports.findings import drove_outputs, source_of
from bench.reports.page import Block, Facts, Listing
from bench.reports.wording import significant
from logs import Session

_TEXTS = ("profile.txt", "cell.toml", "bench.toml")
_LONGEST_TEXT = 200_000


def provenance_blocks(session: Session) -> list[Block]:
    manifest = session.manifest
    facts = {
        "Source": source_of(manifest),
        "Command": _command(manifest.get("command")),
        "Repeat the comparison": shlex.join(["cellbench", "replay", session.folder.resolve().name]),
        "Started (UTC)": utc_text(manifest.get("started_utc")),
        "Cell": manifest.get("cell_name"),
        "Bench": drove_outputs(manifest) and manifest.get("bench_name"),
        "Profile": drove_outputs(manifest) and manifest.get("profile_name"),
        "Recording": manifest.get("recording"),
        "Part replayed": manifest.get("window"),
        "Instruments": manifest.get("instruments"),
        "Sample rate": manifest.get("rate_hz") and f"{manifest['rate_hz']:g} S/s",
        "Limits": manifest.get("limits"),
        "Control loop": _timing(manifest.get("timing") or {}),
        "Software": manifest.get("software"),
    }
    texts = {name: session.text(name) for name in _TEXTS if session.has_text(name)}
    settings = {key: value for key, value in manifest.items() if key != "scores"}
    texts["session.json, without the scores"] = json.dumps(settings, indent=2, ensure_ascii=False)
    return [
        Facts({name: _spelled(value) for name, value in facts.items() if value}),
        *(Listing(name, _shortened(text)) for name, text in texts.items()),
    ]


def _command(command: Any) -> Any:
    return shlex.join(map(str, command)) if isinstance(command, list) else command


def _timing(timing: Mapping[str, Any]) -> str:
    times = {
        "tick_s": "tick {} ms",
        "work_p50_s": "work per tick {} ms (median)",
        "work_p99_s": "{} ms (99th percentile)",
        "work_max_s": "{} ms (longest)",
    }
    parts = [
        text.format(significant(1e3 * timing[key]))
        for key, text in times.items()
        if timing.get(key)
    ]
    if timing.get("overruns") is not None:
        parts.append(f"overruns: {timing['overruns']:.0f}")
    return ", ".join(parts)


def _spelled(value: Any, separator: str = "\n") -> str:
    if isinstance(value, Mapping):
        known = {key: item for key, item in value.items() if item not in (None, "", [], {})}
        return separator.join(f"{key}: {_spelled(item, ', ')}" for key, item in known.items())
    if isinstance(value, list):
        return "; ".join(_spelled(item, ", ") for item in value)
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _shortened(text: str) -> str:
    if len(text) <= _LONGEST_TEXT:
        return text
    return f"{text[:_LONGEST_TEXT]}\n… cut here. The session folder holds the whole file."
