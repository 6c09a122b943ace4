"""`bench.batch`"""

import math
import os
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from bench.comparison.bms.soc import BMS
from bench.comparison.estimator_specs import tuning_data
from bench.comparison.options import comparison_options
from bench.config.cells import CellSource, load_cell
from bench.config.folders import writing
from bench.config.recording_sources import (
    ReadSource,
    RecordingSource,
    RecordingSources,
    load_recording,
    named_recordings,
    read_options,
)
from bench.errors import InputError
from bench.version import __version__
from bench.workflows.batch.cases import Answer, Case, estimator_key
from bench.workflows.batch.cluster import run_on_cluster
from bench.workflows.batch.inputs import digest, write_copy
from bench.workflows.batch.local import run_locally
from bench.workflows.batch.ranking import CASE, ranking_table, score_table
from bench.workflows.batch.report import publish
from bench.workflows.batch.result import BatchResult
from bench.workflows.batch.results_folder import ResultsFolder
from bench.workflows.batch.variations import Vary, estimators_of, label_of, scenarios_of, text_of
from logs import Recording

Cases = Mapping[tuple[str, str], Case]
"""By the names of the recording and the scenario."""

_LONGEST_TIMEOUT_S = 1e6


def batch(
    recordings: RecordingSources,
    *,
    cell: CellSource | None = None,
    out: str | Path = "batch",
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    vary: Vary | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 3600.0,
    read: ReadSource = None,
    from_s: float | None = None,
    to_s: float | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> BatchResult:
    """Score every recording under every scenario with every estimator, and rank the estimators.

    A recording that holds a BMS's own SoC has it ranked too, as `bms`.
    """
    _check_resources(workers, scheduler, timeout_s)
    options = {name: value for name, value in options.items() if value is not None}
    checked = comparison_options(**options)
    if checked.external:
        raise InputError("An external estimator needs a live run. Leave --external out.")
    specs = estimators_of(checked.estimators, vary or {})
    options.pop("estimators", None)
    settings = scenarios_of(options, scenarios or {}, vary or {})
    texts = {text_of(spec): spec for spec in specs.values()}
    shared = Case(
        recording="", content="", options={}, read=read_options(read),
        cell=None if cell is None else load_cell(cell), from_s=from_s, to_s=to_s,
        estimators={text: estimator_key(spec) for text, spec in texts.items()},
        classes={text: spec for text, spec in texts.items() if not isinstance(spec, str)},
    )  # fmt: skip
    if not all(math.isfinite(time_s) for time_s in (from_s, to_s) if time_s is not None):
        raise InputError("--from and --to must be times in seconds.")
    if not (named := named_recordings(recordings)):
        raise InputError("There is no recording to read. Name files, sessions or a folder.")
    sources = {name: _path_or_read(source, read) for name, source in named.items()}
    saved = ResultsFolder(Path(out))
    # A cluster's workers can reach the batch's folder, and not this machine's temporary one.
    with saved.claimed(), TemporaryDirectory(dir=saved.folder.resolve(), prefix=".") as copies:
        cases = _cases(shared, sources, settings, Path(copies))
        to_do = _not_done(cases, saved)
        answers = _answers(to_do, workers, scheduler, timeout_s)
        errors = _record(answers, to_do, saved, progress or (lambda finished, total: None))
        skipped = sum(case.key not in to_do for case in cases.values())
        result = _result(cases, saved, errors, skipped)
        result = replace(result, tuned_on=tuning_data(checked.estimators or ()))
        publish(result, _facts(shared, settings))
    return result


def _check_resources(workers: int | None, scheduler: str | None, timeout_s: float) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine and --scheduler for a cluster. Give one.")
    if workers is not None and not (isinstance(workers, int) and workers > 0):
        raise InputError(f"--workers cannot be {workers}. Give a whole number from 1 up.")
    if not 0 < timeout_s <= _LONGEST_TIMEOUT_S:
        raise InputError(f"--timeout cannot be {timeout_s}. Give seconds, up to a million.")


def _path_or_read(source: RecordingSource, read: ReadSource) -> Path | Recording:
    if isinstance(source, str | os.PathLike):
        return Path(source).absolute()
    recording = load_recording(source, read)
    return recording.session.folder.absolute() if recording.session else recording


def _cases(
    shared: Case, sources: Mapping[str, Path | Recording], settings: Mapping[str, Any], copies: Path
) -> Cases:
    cases = {}
    for number, (name, source) in enumerate(sources.items()):
        path = source if isinstance(source, Path) else copies / f"{number}.parquet"
        if isinstance(source, Recording):
            with writing(copies):
                write_copy(source, path)
        is_copy = path is not source
        recorded = replace(shared, recording=str(path), content=digest(path), is_copy=is_copy)
        for scenario, options in settings.items():
            cases[name, scenario] = replace(recorded, options=options)
    return cases


def _not_done(cases: Cases, saved: ResultsFolder) -> dict[str, Case]:
    """By key, each case with just the estimators that have no valid score yet."""
    to_do = {}
    for case in cases.values():
        valid = {key for key, scores in saved.read(case.key).items() if scores["status"] == "ok"}
        if missing := {spec: key for spec, key in case.estimators.items() if key not in valid}:
            to_do[case.key] = replace(case, estimators=missing)
    return to_do


def _answers(
    to_do: Mapping[str, Case], workers: int | None, scheduler: str | None, timeout_s: float
) -> Generator[tuple[str, Answer], None, None]:
    cases = {key: case.as_json() for key, case in to_do.items()}
    if cases and scheduler is not None:
        yield from run_on_cluster(cases, scheduler=scheduler, timeout_s=timeout_s)
    elif cases:
        yield from run_locally(cases, workers=workers, timeout_s=timeout_s)


def _record(
    answers: Generator[tuple[str, Answer], None, None],
    to_do: Mapping[str, Case],
    saved: ResultsFolder,
    progress: Callable[[int, int], None],
) -> dict[str, str]:
    """Keep each answer as it comes, so that an interruption loses none. Returns the errors."""
    errors = {}
    with closing(answers):
        progress(0, len(to_do))
        for finished, (key, answer) in enumerate(answers, start=1):
            if "error" in answer:
                errors[key] = answer["error"]
            else:
                keys = {label_of(spec): own for spec, own in to_do[key].estimators.items()}
                found = answer["scores"].items()  # A BMS's scores are kept under its label.
                saved.add(key, {keys.get(label, label): scores for label, scores in found})
            progress(finished, len(to_do))
    return errors


def _result(
    cases: Cases, saved: ResultsFolder, errors: Mapping[str, str], skipped: int
) -> BatchResult:
    rows, failures, warnings = [], [], dict[str, list[str]]()
    for (recording, scenario), case in cases.items():
        if case.key in errors:
            failures.append((recording, scenario, errors[case.key]))
            continue
        stored = saved.read(case.key)
        for spec, key in (case.estimators | ({BMS: BMS} if BMS in stored else {})).items():
            names = {"recording": recording, "scenario": scenario, "estimator": label_of(spec)}
            rows.append(stored[key] | names | {"spec": spec})
            if found := stored[key]["warnings"]:
                warnings[recording] = list(dict.fromkeys([*warnings.get(recording, ()), *found]))
    if not rows:
        recording, _, cause = failures[0]
        raise InputError(f"No recording could be scored. The first was {recording}:\n{cause}")
    scores = score_table(rows)
    failed = pd.DataFrame(failures, columns=[*CASE, "cause"])
    return BatchResult(saved.folder, ranking_table(scores), scores, failed, warnings, skipped)


def _facts(shared: Case, settings: Mapping[str, Any]) -> dict[str, str]:
    facts = {
        "Software": f"cellbench {__version__}",
        "Cell": shared.cell.name if shared.cell else "each session's own",
        "Estimators": ", ".join(shared.estimators),
    }
    for name, time_s in (("From", shared.from_s), ("To", shared.to_s)):
        if time_s is not None:
            facts[name] = f"{time_s:g} s"
    for name, options in settings.items():
        written = ", ".join(f"{key} = {value}" for key, value in options.items())
        facts[f"Scenario {name}"] = written or "no changes"
    return facts
