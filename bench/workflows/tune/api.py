"""Tunes estimators on one segment of data, and scores them on another."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.comparison.estimator_specs import check_labels, specs_text
from bench.comparison.options import FOUND
from bench.comparison.overlap import overlap
from bench.comparison.playback import Playback
from bench.comparison.scoring.caveats import model_notes
from bench.config.folders import refuse_existing, write_new
from bench.display.wording import percent
from bench.errors import InputError
from bench.workflows.tune.segment import Segment
from estimators import Cell, EstimatorSpec, tunable
from estimators.anfis import Network
from estimators.scoring.tuning import best_settings
from logs import ReadOptions

if TYPE_CHECKING:
    import pandas as pd


USUAL = "luenberger,asr-ukf,joint"
_LEAST_COVERAGE = 0.85


@dataclass(frozen=True)
class Tuning:
    """For each label: RMSE before and after on both segments, and the settings to use.

    Those are the old ones unless the tuned ones, `tried_settings`, were `adopted`.
    """

    estimators: dict[str, dict[str, Any]]
    tuned_on: str
    scored_on: str
    reference: str
    notes: tuple[str, ...]
    path: Path | None

    @property
    def scores(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame.from_dict(self.estimators, orient="index")

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"notes": list(self.notes), "path": self.path and str(self.path)}


def tune(
    recording: str | os.PathLike[str],
    *,
    cell: str | Path | Cell | None = None,
    out: str | Path | None = None,
    validate: str | os.PathLike[str] | None = None,
    hold_out: float = 0.4,
    read: ReadOptions | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    announce: Callable[[str], None] = lambda label: None,
    **options: Any,
) -> Tuning:
    """Fit Q, R, S0 and gains to a recording's reference, and write a file for `estimators=`.

    They are scored on the recording `validate`, or else on the last `hold_out` of this one.
    `options` are those of `replay`; `estimators` defaults to USUAL.
    """
    if not 0.05 <= hold_out <= 0.95:
        raise InputError(f"--hold-out cannot be {hold_out}. Give a fraction from 0.05 to 0.95.")
    path = None if out is None else _free_path(out)
    options["estimators"] = options.get("estimators") or USUAL
    playback = Playback.open(recording, cell=cell, read=read, from_s=from_s, to_s=to_s, **options)
    specs = _tunable_specs(playback, named=options["estimators"] != "all")
    networks = {s.label: _network_path(path, s.label) for s in specs if s.name == "anfis"}
    training = Segment.of(playback)
    if validate is None:
        training, held_out = training.split(hold_out)
    else:
        held_out = _validation(validate, playback, training, read, options)
    found = {}
    for spec in specs:
        announce(spec.label)
        found[spec.label] = _tuned(spec, training)
    estimators = {
        spec.label: _figures(spec, *found[spec.label], training, held_out) for spec in specs
    }
    found |= {spec.label: (spec, None) for spec in specs if not estimators[spec.label]["adopted"]}
    notes = (
        *playback.recording.warnings,
        *model_notes(playback.cell, specs),
        *_notes(estimators, training, validate is None),
    )
    tuning = Tuning(estimators, training.name, held_out.name, training.reference_name, notes, path)
    if path is not None:
        _write(path, tuning, found, networks)
    return tuning


def _free_path(out: str | Path) -> Path:
    if Path(out).suffix.lower() != ".toml":
        raise InputError(f"{out} must end in .toml, so that --estimators can tell it from a name.")
    return refuse_existing(out)


def _network_path(out: Path | None, label: str) -> Path | None:
    return None if out is None else refuse_existing(out.with_suffix(f".{label}.json"))


def _tunable_specs(playback: Playback, *, named: bool) -> list[EstimatorSpec]:
    check_labels(spec.label for spec in playback.specs)
    specs = []
    for spec in playback.specs:
        if isinstance(spec, EstimatorSpec) and (
            tunable(spec.name) or (named and spec.name == "anfis")
        ):
            specs.append(spec)
        elif named:
            raise InputError(
                f"{spec.label} has nothing that tune can fit. "
                "Name a Kalman filter, luenberger or anfis."
            )
    if not specs:
        raise InputError(
            "There is nothing to tune. Name some with --estimators, such as ekf,joint."
        )
    return specs


def _validation(
    path: str | os.PathLike[str],
    tuned: Playback,
    training: Segment,
    read: ReadOptions | None,
    options: dict[str, Any],
) -> Segment:
    """With the same options, except the reference's start, which is the first recording's."""
    own = {"estimators", "reference_soc", "reference_band", "reanchor", "closing_discharge", *FOUND}
    shared = tuned.options.model_dump(exclude=own) | {"reference": options.get("reference")}
    segment = Segment.of(Playback.open(path, cell=tuned.cell, read=read, estimators=(), **shared))
    if overlap(segment.playback.blocks, training.playback.blocks):
        raise InputError(f"{path} holds the samples that are tuned on. Give another, or none.")
    return segment


def _tuned(spec: EstimatorSpec, training: Segment) -> tuple[EstimatorSpec, Network | None]:
    if spec.name == "anfis":
        kept = {k: v for k, v in spec.settings.items() if k not in ("trained", "recording")}
        fresh = EstimatorSpec(spec.label, spec.name, spec.model, spec.period_s, kept)
        return fresh, training.train(fresh)

    def changed(values: dict[str, float]) -> EstimatorSpec:
        return replace(spec, settings={**spec.settings, **values})

    start = {key: float(spec.settings.get(key, usual)) for key, usual in tunable(spec.name).items()}
    return changed(best_settings(lambda values: training.errors(changed(values)), start)), None


def _figures(
    before: EstimatorSpec,
    after: EstimatorSpec,
    network: Network | None,
    training: Segment,
    held_out: Segment,
) -> dict[str, Any]:
    old, new = held_out.metrics(before), held_out.metrics(after, network)
    adopted = new["rmse"] is not None and new["rmse"] <= (old["rmse"] or math.inf)
    return {
        "settings": dict((after if adopted else before).settings),
        "tried_settings": dict(after.settings),
        "adopted": adopted,
        "tuning_rmse_before": training.metrics(before)["rmse"],
        "tuning_rmse": training.metrics(after, network)["rmse"],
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


def _write(
    path: Path,
    tuning: Tuning,
    found: dict[str, tuple[EstimatorSpec, Network | None]],
    network_paths: dict[str, Path | None],
) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    specs, lines = [], [f"RMSE on {tuning.scored_on}:"]
    for label, (spec, network) in found.items():
        if network is not None and (network_path := network_paths[label]):
            network.save(network_path)
            spec = replace(spec, settings={**spec.settings, "trained": network_path.name})
        else:  # The file's paths count from its own folder.
            paths = spec.settings.keys() & {"trained", "recording"}
            whole = {key: str(Path(str(spec.settings[key])).resolve()) for key in paths}
            spec = replace(spec, settings={**spec.settings, **whole})
        specs.append(spec)
        figures = tuning.estimators[label]
        before, after = (percent(figures[f"held_out_rmse{k}"]) for k in ("_before", ""))
        kept = "" if figures["adopted"] else ", so these are the old settings"
        lines.append(f"  {label}: {before} before, {after} after{kept}")
    write_new(path, specs_text(specs, tuning.tuned_on, "\n".join(lines)))
