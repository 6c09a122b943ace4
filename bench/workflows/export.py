"""`bench.export`: a cell's model, or an estimator, as files for other tools."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.comparison.estimator_specs import Item, Tuned, read_estimator_specs
from bench.config.cells import CellSource, load_cell
from bench.config.folders import new_folder, refuse_existing
from bench.errors import InputError
from estimators import Circuit, EstimatorSpec, parse_spec
from estimators.errors import unknown
from estimators.export.c import C_ESTIMATORS, c_files
from estimators.export.description import Export, Subject
from estimators.export.fmu import fmu_files
from estimators.export.losses import Loss, Pulses
from estimators.export.spice import spice_files
from estimators.export.tables import table_files
from estimators.export.thevenin import pybamm_files

_MODEL_WRITERS: dict[str, Callable[[Subject], Export]] = {
    "spice": spice_files,
    "pybamm": pybamm_files,
    "tables": table_files,
    "fmu": fmu_files,
}
FORMATS = ("c", *_MODEL_WRITERS)


@dataclass(frozen=True, repr=False)
class ExportResult:
    """The files that were written. One of C serves as an estimator, to run in `replay`."""

    to: str
    folder: Path
    files: tuple[Path, ...]
    origin: str
    """Where the model came from, and what it is known to cover."""
    losses: tuple[Loss, ...]
    """What the format cannot hold, each with its cost in mV."""
    loss_profile: str | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        counts = {"files": self.files, "losses": self.losses, "warnings": self.warnings}
        found = ", ".join(f"{name}: {len(each)}" for name, each in counts.items())
        return f"ExportResult({self.to}, {str(self.folder)!r}, {found})"

    def __fspath__(self) -> str:
        return str(self.folder)

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "to": self.to,
            "out": str(self.folder),
            "files": [str(path) for path in self.files],
            "origin": self.origin,
            "losses": [
                {"what": loss.what, "costs": [cost._asdict() for cost in loss.costs]}
                for loss in self.losses
            ],
            "loss_profile": self.loss_profile,
            "warnings": list(self.warnings),
        }


def export(
    cell: CellSource,
    *,
    to: str,
    out: str | Path,
    model: str | None = None,
    estimator: str | Path | EstimatorSpec | Tuned | None = None,
    prefix: str | None = None,
) -> ExportResult:
    """Write a cell's model, or with `to="c"` an estimator, as files for other tools."""
    if to not in FORMATS:
        raise InputError(str(unknown("export format", to, FORMATS)))
    for flag, value in (("--estimator", estimator), ("--prefix", prefix)):
        if value is not None and to != "c":
            raise InputError(f"--to {to} writes the model alone. Leave out {flag}, or use --to c.")
    folder, loaded = refuse_existing(out), load_cell(cell)
    spec = _estimator_spec("joint" if estimator is None else estimator)
    if model and spec.model and model != spec.model:
        raise InputError(f"{spec.label} is for the model {spec.model}. Leave out --model.")
    model = model or spec.model
    subject = Subject(Circuit.from_cell(loaded, model), model)
    if to == "c":
        settings = {**spec.settings, "period_s": spec.period_s}
        prefix = "soc" if prefix is None else prefix
        files = c_files(loaded, estimator=spec.name, settings=settings, model=model, prefix=prefix)
        written = Export(files)
    else:
        written = _MODEL_WRITERS[to](subject)
    return ExportResult(
        to,
        folder,
        _save(folder, written.files),
        subject.origin,
        written.losses,
        Pulses.of(subject.circuit).description if written.losses else None,
        (*subject.caveats, *written.warnings),
    )


def _estimator_spec(given: str | Path | EstimatorSpec | Tuned) -> EstimatorSpec:
    if isinstance(given, EstimatorSpec):
        return given
    items: list[Item]
    if isinstance(given, Tuned):
        items, place, label = [given], "The result of tune", None
        example = "estimator=tuning.specs[0]"
    elif tuned := re.fullmatch(r"(.+\.toml)(?::([^:=]+))?", os.fspath(given), re.IGNORECASE):
        items, place, label = [tuned[1]], tuned[1], tuned[2]
        example = f"--estimator {place}:LABEL"
    else:
        return parse_spec(os.fspath(given))
    specs = [spec for spec in read_estimator_specs(items) if isinstance(spec, EstimatorSpec)]
    if not (found := {spec.label: spec for spec in specs if spec.name in C_ESTIMATORS}):
        raise InputError(f"{place} has none of {', '.join(C_ESTIMATORS)}. Tune one of those.")
    if label is None and len(found) == 1:
        return next(iter(found.values()))
    if label not in found:
        example = example.replace(":LABEL", f":{next(iter(found))}")
        raise InputError(f"{place} has {', '.join(found)} to export. Name one, as in {example}.")
    return found[label]


def _save(folder: Path, files: Mapping[str, str | bytes]) -> tuple[Path, ...]:
    """Write a new folder, whole or not at all."""
    with new_folder(folder):
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tuple(folder / name for name in files)
