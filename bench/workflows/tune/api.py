"""`bench.tune`"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from bench.comparison.anfis_training import TrainedSpec
from bench.comparison.estimator_specs import FILE_SETTINGS, check_labels
from bench.comparison.options import DERIVED
from bench.comparison.overlap import overlap
from bench.comparison.playback import Playback
from bench.comparison.plugins.spec import PluginSpec
from bench.comparison.scoring.caveats import model_notes
from bench.comparison.specs_file import specs_text
from bench.config.cells import CellSource
from bench.config.folders import refuse_existing, write_new
from bench.config.recording_sources import ReadSource, RecordingSource
from bench.errors import InputError
from bench.workflows.tune.result import Tuning
from bench.workflows.tune.segment import Segment, Tunable
from bench.workflows.tune.trials import Trials
from estimators import EstimatorSpec, tunable
from estimators.scoring.tuning import best_settings

USUAL = "luenberger,asr-ukf,joint"
_LEAST_COVERAGE = 0.85


def tune(
    recording: RecordingSource,
    *,
    cell: CellSource | None = None,
    out: str | Path | None = None,
    validate: RecordingSource | None = None,
    hold_out: float = 0.4,
    read: ReadSource = None,
    from_s: float | None = None,
    to_s: float | None = None,
    announce: Callable[[str], None] = lambda label: None,
    **options: Any,
) -> Tuning:
    """Fit estimators' noise settings and gains to a recording's reference.

    They are scored on the recording `validate`, or else on the last `hold_out` of this one. Give
    the result, or the file `out`, as `estimators` to use them.
    """
    if not 0.05 <= hold_out <= 0.95:
        raise InputError(f"--hold-out cannot be {hold_out}. Give a fraction from 0.05 to 0.95.")
    path = None if out is None else _free_path(out)
    options["estimators"] = options.get("estimators") or USUAL
    playback = Playback.open(recording, cell=cell, read=read, from_s=from_s, to_s=to_s, **options)
    if playback.options.external:
        raise InputError("An external estimator cannot be tuned. Leave external out.")
    specs = _tunable_specs(playback, named=options["estimators"] != "all")
    networks = {s.label: _network_path(path, s.label) for s in specs if _is_anfis(s)}
    with closing(Trials(playback)) as trials:
        training = Segment.of(playback, trials)
        if validate is None:
            training, held_out = training.split(hold_out)
        else:
            held_out = _validation(validate, training, read, options)
        starts = [_start(spec, training) for spec in specs]  # A mistake shows before the work.
        estimators, found = {}, []
        for spec, start in zip(specs, starts, strict=True):
            announce(spec.label)
            tuned = _tuned(spec, start, training)
            estimators[spec.label] = figures = _figures(spec, tuned, training, held_out)
            found.append(tuned if figures["adopted"] else spec)
    notes = (
        *playback.recording.warnings,
        *model_notes(playback.cell, specs),
        *_notes(estimators, training, validate is None),
    )
    tuning = Tuning(
        estimators, training.name, held_out.name, training.reference_name, notes, path, tuple(found)
    )
    if path is not None:
        _write(path, tuning, networks)
    return tuning


def _free_path(out: str | Path) -> Path:
    if Path(out).suffix.lower() != ".toml":
        raise InputError(f"{out} must end in .toml, so that --estimators can tell it from a name.")
    return refuse_existing(out)


def _network_path(out: Path | None, label: str) -> Path | None:
    return None if out is None else refuse_existing(out.with_suffix(f".{label}.json"))


def _is_anfis(spec: object) -> bool:
    return isinstance(spec, EstimatorSpec) and spec.name == "anfis"


def _tunable_specs(playback: Playback, *, named: bool) -> list[Tunable]:
    check_labels(spec.label for spec in playback.specs)
    specs: list[Tunable] = []
    for spec in playback.specs:
        is_usual = isinstance(spec, EstimatorSpec) and tunable(spec.name)
        is_python = type(spec) is PluginSpec  # The settings of one in C are compiled in.
        if is_usual or is_python or (named and _is_anfis(spec)):
            specs.append(cast(Tunable, spec))
        elif named:
            raise InputError(
                f"{spec.label} has nothing that tune can fit. "
                "Name a Kalman filter, luenberger, anfis or a Python class of your own."
            )
    if not specs:
        raise InputError(
            "There is nothing to tune. Name some with --estimators, such as ekf,joint."
        )
    return specs


def _validation(
    source: RecordingSource, training: Segment, read: ReadSource, options: dict[str, Any]
) -> Segment:
    """With the same options, except the reference's start, which is the first recording's."""
    own = {
        "estimators",
        "reference_soc",
        "reference_band",
        "reanchor",
        "closing_discharge",
        *DERIVED,
    }
    tuned = training.playback
    shared = tuned.options.model_dump(exclude=own) | {"reference": options.get("reference")}
    playback = Playback.open(source, cell=tuned.cell, read=read, estimators=(), **shared)
    if overlap(playback.blocks, tuned.blocks):
        raise InputError(
            f"{playback.name} holds the samples that are tuned on. Give another, or none."
        )
    return Segment.of(playback, training.trials)


def _start(spec: Tunable, training: Segment) -> dict[str, float]:
    """The settings to tune, with their present values."""
    if isinstance(spec, EstimatorSpec):
        return {key: float(spec.settings.get(key, x)) for key, x in tunable(spec.name).items()}
    if not (start := training.trials.tunable(spec)):
        raise InputError(
            f"{spec.label} has nothing that tune can fit.\nGive its __init__ a setting with a "
            "float above 0, such as tau_s=60.0, or name its settings in an attribute tunable."
        )
    if training.metrics(spec)["rmse"] is None:
        raise InputError(f"{spec.label} {training.trials.trouble}\nCorrect that before tuning it.")
    return start


def _tuned(spec: Tunable, start: dict[str, float], training: Segment) -> Tunable:
    if isinstance(spec, EstimatorSpec) and _is_anfis(spec):
        kept = {k: v for k, v in spec.settings.items() if k not in FILE_SETTINGS}
        fresh = TrainedSpec(spec.label, spec.name, spec.model, spec.period_s, kept)
        return replace(fresh, network=training.train(fresh))

    def changed(values: dict[str, float]) -> Tunable:
        return replace(spec, settings={**spec.settings, **values})

    return changed(best_settings(lambda values: training.errors(changed(values)), start))


def _figures(
    before: Tunable, after: Tunable, training: Segment, held_out: Segment
) -> dict[str, Any]:
    old, new = held_out.metrics(before), held_out.metrics(after)
    adopted = new["rmse"] is not None and new["rmse"] <= (old["rmse"] or math.inf)
    return {
        "settings": dict((after if adopted else before).settings),
        "tried_settings": dict(after.settings),
        "adopted": adopted,
        "tuning_rmse_before": training.metrics(before)["rmse"],
        "tuning_rmse": training.metrics(after)["rmse"],
        **{f"held_out_{name}_before": old[name] for name in ("rmse", "max_error", "coverage")},
        **{f"held_out_{name}": new[name] for name in ("rmse", "max_error", "coverage")},
    }


def _notes(
    estimators: dict[str, dict[str, Any]], training: Segment, same_run: bool
) -> Iterator[str]:
    if worse := [label for label, figures in estimators.items() if not figures["adopted"]]:
        yield f"Tuning made {', '.join(worse)} worse on the held-out data: kept the old settings."
    for label, figures in estimators.items():
        before, after = (figures[f"held_out_coverage{k}"] or 0.0 for k in ("_before", ""))
        if figures["adopted"] and after < min(before - 0.1, _LEAST_COVERAGE):
            yield f"Tuned, {label} is too sure: its 95 % interval has {100 * after:.0f} % coverage."
    if training.circular:
        yield (
            "The reference counts the same current that the estimators see, so tuning turns them "
            "into charge counters. Add --current-offset and a wrong --initial-soc."
        )
    if same_run:
        yield "The held-out part is from the same run. A second recording (--validate) is harder."


def _write(path: Path, tuning: Tuning, network_paths: dict[str, Path | None]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    specs, lines = [], [f"RMSE on {tuning.scored_on}:"]
    for spec in tuning.specs:
        files = {}
        if isinstance(spec, TrainedSpec) and spec.network and (file := network_paths[spec.label]):
            spec.network.save(file)
            files = {"trained": file.name}
        elif isinstance(spec, EstimatorSpec):  # The file's paths count from its own folder.
            paths = spec.settings.keys() & FILE_SETTINGS
            files = {key: str(Path(str(spec.settings[key])).resolve()) for key in paths}
        specs.append(replace(spec, settings={**spec.settings, **files}))
        lines.append(f"  {spec.label}: {tuning.change(spec.label)}")
    write_new(path, specs_text(specs, tuning.tuned_on, "\n".join(lines)))
