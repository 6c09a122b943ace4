"""`bench.export`: a cell's model, or an estimator, as files for other tools."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.comparison.estimator_specs import read_estimator_specs
from bench.config.cells import load_cell
from bench.config.folders import new_folder, refuse_existing
from bench.errors import InputError
from estimators import Cell, Circuit, EstimatorSpec, parse_spec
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


@dataclass(frozen=True)
class ExportResult:
    to: str
    folder: Path
    files: tuple[Path, ...]
    origin: str
    """Where the model came from, and what it is known to cover."""
    losses: tuple[Loss, ...]
    """What the format cannot hold, each with its cost in mV."""
    loss_profile: str | None
    warnings: tuple[str, ...]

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
    cell: str | Path | Cell,
    *,
    to: str,
    out: str | Path,
    model: str | None = None,
    estimator: str | Path | None = None,
    prefix: str | None = None,
) -> ExportResult:
    """Write a cell's model, or with `to="c"` an estimator, into the new folder `out`.

    `to` is c, spice, pybamm, tables or fmu. `model` names one of the cell file's `[models]`.
    `estimator` is a name with any settings, or a file from `tune` (`tuned.toml:LABEL` if it holds
    several). `prefix` replaces `soc` in the C files and names.
    """
    if to not in FORMATS:
        raise InputError(str(unknown("export format", to, FORMATS)))
    for flag, value in (("--estimator", estimator), ("--prefix", prefix)):
        if value is not None and to != "c":
            raise InputError(f"--to {to} writes the model alone. Leave out {flag}, or use --to c.")
    folder, loaded = refuse_existing(out), load_cell(cell)
    spec = _estimator_spec("joint" if estimator is None else str(estimator))
    if model and spec.model and model != spec.model:
        raise InputError(f"{estimator} is for the model {spec.model}. Leave out --model.")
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


def _estimator_spec(text: str) -> EstimatorSpec:
    if not (tuned := re.fullmatch(r"(?P<file>.+\.toml)(:(?P<label>[^:=]+))?", text, re.IGNORECASE)):
        return parse_spec(text)
    specs = [s for s in read_estimator_specs([tuned["file"]]) if isinstance(s, EstimatorSpec)]
    found = {spec.label: spec for spec in specs if spec.name in C_ESTIMATORS}
    if not found:
        raise InputError(
            f"{tuned['file']} has none of {', '.join(C_ESTIMATORS)}. Tune one of those."
        )
    label = tuned["label"] or (None if len(found) > 1 else next(iter(found)))
    if label not in found:
        raise InputError(
            f"{tuned['file']} has {', '.join(found)} to export. "
            f"Name one, as in --estimator {tuned['file']}:{next(iter(found))}."
        )
    return found[label]


def _save(folder: Path, files: Mapping[str, str | bytes]) -> tuple[Path, ...]:
    """Write a new folder, whole or not at all."""
    with new_folder(folder):
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tuple(folder / name for name in files)
