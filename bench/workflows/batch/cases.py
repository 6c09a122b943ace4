"""One recording under one scenario: the unit of work, which travels as JSON."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from bench.comparison.playback import Playback, score_playback
from bench.comparison.plugins.spec import PluginSpec
from bench.comparison.scoring.caveats import model_notes
from bench.config.recording_sources import load_one_of_many
from bench.errors import InputError
from bench.version import __version__
from bench.workflows.batch.inputs import digest, read_copy
from bench.workflows.batch.variations import Portable, files_of, text_of
from estimators import Cell, ModelError
from logs import ReadOptions, RecordingError

Scores = dict[str, Any]
Answer = dict[str, Any]
"""Either {"scores": {label: Scores}} or {"error": the cause}."""


@dataclass(frozen=True, kw_only=True)
class Case:
    recording: str
    """An absolute path."""
    content: str
    """The recording's digest."""
    cell: Cell | None
    read: ReadOptions
    from_s: float | None
    to_s: float | None
    options: dict[str, Any]
    estimators: dict[str, str] = field(default_factory=dict)
    """Each spec with its `estimator_key`."""
    classes: dict[str, PluginSpec] = field(default_factory=dict)
    """By spec, those of the estimators that were given from Python."""
    is_copy: bool = False
    """Whether the recording is one that `write_copy` wrote."""
    version: str = __version__

    def as_json(self) -> str:
        return _CASE.dump_json(self).decode()

    @cached_property
    def key(self) -> str:
        """The same for as long as an estimator would score the same, wherever the file lies."""
        ignored = {"estimators", "classes", *(["recording"] if self.content else [])}
        return _key(_CASE.dump_python(self, mode="json", exclude=ignored))


_CASE = TypeAdapter(Case)


def estimator_key(spec: Portable) -> str:
    if isinstance(spec, PluginSpec):
        return _key([text_of(spec), spec.pickled])
    return _key([spec, [digest(file) for file in files_of(spec)]])


def answer(case_json: str) -> Answer:
    """Score a case. It never raises, so that one bad file stops nothing else."""
    try:
        return {"scores": _scores(_CASE.validate_json(case_json))}
    except (InputError, RecordingError, ModelError) as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _scores(case: Case) -> dict[str, Scores]:
    _check_same_inputs(case)
    path = Path(case.recording)
    playback = Playback.open(
        read_copy(path) if case.is_copy else load_one_of_many(path, case.read),
        cell=case.cell,
        from_s=case.from_s,
        to_s=case.to_s,
        estimators=[case.classes.get(spec, spec) for spec in case.estimators],
        **case.options,
    )
    summary = score_playback(playback)
    if all(
        each["status"] == "ok" and not each["samples"] for each in summary["estimators"].values()
    ):
        raise InputError("No sample is left to score. Lower --score-after.")
    shared = {
        "cell": playback.cell.name,
        "reference": summary["reference"]["name"],
        "soc_definition": summary["soc_definition"],
        "tie_band": summary["verdict"]["tie_band"],
        "model_caveat": " ".join(model_notes(playback.cell, playback.specs)),
        "simulated": playback.recording.is_simulated,
        "warnings": [*playback.recording.warnings, *playback.notes, *summary["reference"]["notes"]],
    }
    return {label: scores | shared for label, scores in summary["estimators"].items()}


def _check_same_inputs(case: Case) -> None:
    """On a cluster the same path may hold another file, and its scores would be mislabelled."""
    if case.version != __version__:
        raise InputError(
            f"The worker has cellbench {__version__}, not {case.version}. Install the same on all."
        )
    changed = [
        spec
        for spec, key in case.estimators.items()
        if estimator_key(case.classes.get(spec, spec)) != key
    ]
    if digest(Path(case.recording)) != case.content:
        changed.append(case.recording)
    if changed:
        raise InputError(
            f"{changed[0]} is not the same on the worker as when the batch began. Let it finish "
            "being written, and on a cluster give every worker the same files at the same paths."
        )


def _key(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
