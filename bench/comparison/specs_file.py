"""The TOML file of estimators and their settings, which `tune` writes."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import tomlkit
from pydantic import BaseModel, ConfigDict, Field

from bench.comparison.plugins.spec import PluginSpec
from estimators import EstimatorSpec


class Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    model: str | None = None
    period_s: Annotated[float, Field(ge=0)] | None = None
    settings: dict[str, bool | int | float | str] = {}


class SpecsFile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    tuned_on: str = ""
    estimators: dict[str, Entry]


def specs_text(specs: Iterable[EstimatorSpec | PluginSpec], tuned_on: str, comment: str) -> str:
    """A TOML file that `--estimators` reads."""
    entries = {}
    for spec in specs:
        model = spec.model if isinstance(spec, EstimatorSpec) else None
        entry = {"name": name_in_full(spec), "model": model, "period_s": spec.period_s}
        entry = {key: value for key, value in entry.items() if value is not None}
        entries[spec.label] = entry | {"settings": dict(spec.settings)}
    heading = "".join(f"# {_printable(line)}\n" for line in comment.splitlines())
    return f"{heading}\n{tomlkit.dumps({'tuned_on': _printable(tuned_on), 'estimators': entries})}"


def name_in_full(spec: EstimatorSpec | PluginSpec) -> str:
    """As `--estimators` takes it, before any settings."""
    if isinstance(spec, EstimatorSpec):
        return spec.name
    return f"{spec.source}:{spec.class_name}" if spec.is_file and spec.class_name else spec.source


def _printable(line: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in line)


def is_specs_file(item: str) -> bool:
    return item.lower().endswith(".toml") and "=" not in Path(item).name
