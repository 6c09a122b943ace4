"""Reads which estimators a user asks for: names, specs, Python or C code, and TOML files."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Any

import tomlkit
from pydantic import BaseModel, ConfigDict, Field

from bench.comparison.firmware.spec import c_spec, with_twins
from bench.comparison.plugins.loader import ENTRY_POINT_GROUP
from bench.comparison.plugins.runner import PluginSpec
from bench.config.near_misses import key_fix
from bench.config.toml_files import load_toml
from bench.errors import InputError
from estimators import ESTIMATOR_NAMES, EstimatorSpec, ModelError, parse_spec
from estimators.settings import SETTINGS


@dataclass(frozen=True)
class AbsentSpec:
    """A user's estimator that a resumed session had, and that was not asked for again."""

    label: str
    source: str
    stored: Mapping[str, Any]


Spec = EstimatorSpec | PluginSpec | AbsentSpec

_LABEL = r"[A-Za-z0-9][A-Za-z0-9_.-]*"
_LONGEST_LABEL = 64
_OWN = re.compile(
    rf"(?:(?P<label>{_LABEL})=)?(?P<source>[^=]+?\.py|{_LABEL})"
    r"(?::(?P<class_name>[^\W\d]\w*))?(?P<settings>(?::[^:=]+=[^:]*)*)",
    re.IGNORECASE,
)
_C = re.compile(rf"(?:(?P<label>{_LABEL})=)?(?P<source>[^=]+?)(?P<settings>(?::[^:=]+=[^:]*)*)")


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    model: str | None = None
    period_s: Annotated[float, Field(ge=0)] | None = None
    settings: dict[str, bool | int | float | str] = {}


class _SpecsFile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    tuned_on: str = ""
    estimators: dict[str, _Entry]


def read_estimator_specs(items: Sequence[str] | None) -> tuple[Spec, ...]:
    """None is every built-in estimator. Nothing is imported or run."""
    specs = [spec for item in (["all"] if items is None else items) for spec in _read(item)]
    return tuple(with_twins(specs))


def tuning_data(items: Sequence[str]) -> tuple[str, ...]:
    """For each file that `tune` wrote: its labels, and the samples that they were fitted to."""
    files = [load_toml(item, _SpecsFile) for item in items if _is_specs_file(item)]
    return tuple(f"{', '.join(f.estimators)} on {f.tuned_on}" for f in files if f.tuned_on)


def check_labels(labels: Iterable[str]) -> None:
    seen = set()
    for label in labels:
        if not re.fullmatch(_LABEL, label) or len(label) > _LONGEST_LABEL:
            raise InputError(
                f"{label!r} cannot label an estimator. Use up to {_LONGEST_LABEL} letters, digits, "
                "dots, dashes and underscores, and begin with a letter or a digit."
            )
        # Labels name files, and Windows does not tell upper from lower case.
        if label.lower() == "reference" or label.lower() in seen:
            raise InputError(
                f"The label {label} is taken. Give the estimator another, as in second={label}."
            )
        seen.add(label.lower())


def specs_text(specs: Iterable[EstimatorSpec], tuned_on: str, comment: str) -> str:
    """A TOML file that `--estimators` reads."""
    entries = {}
    for spec in specs:
        entry = {"name": spec.name, "model": spec.model, "period_s": spec.period_s}
        entry = {key: value for key, value in entry.items() if value is not None}
        entries[spec.label] = entry | {"settings": dict(spec.settings)}
    heading = "".join(f"# {_printable(line)}\n" for line in comment.splitlines())
    return f"{heading}\n{tomlkit.dumps({'tuned_on': _printable(tuned_on), 'estimators': entries})}"


def _printable(line: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in line)


def _is_specs_file(item: str) -> bool:
    return item.lower().endswith(".toml") and "=" not in Path(item).name


def _read(item: str) -> Iterator[Spec]:
    if item.lower() == "all":
        yield from map(parse_spec, ESTIMATOR_NAMES)
    elif _is_specs_file(item):
        for label, entry in load_toml(item, _SpecsFile).estimators.items():
            try:
                yield _from_entry(label, entry, Path(item).parent)
            except (InputError, ModelError) as error:
                raise InputError(f"{item}, [estimators.{label}]: {error}") from error
    elif item.lower() != "none":
        yield read_own_spec(item, Path()) or _c(item, Path()) or parse_spec(item)


def _from_entry(label: str, entry: _Entry, folder: Path) -> Spec:
    if own := read_own_spec(entry.name, folder) or _c(entry.name, folder):
        if entry.model is not None:
            raise InputError("Your own estimator takes no model. Remove that line.")
        own = replace(own, label=label, period_s=entry.period_s or own.period_s)
        return replace(own, settings=own.settings | entry.settings)
    named = parse_spec(entry.name)
    for key in sorted(entry.settings.keys() - (known := SETTINGS[named.name].model_fields).keys()):
        if key in _Entry.model_fields:
            raise InputError(f"{key} is not among the settings. Move it up, beside name.")
        fix = key_fix(key, entry.settings[key], known) if known else "It takes none."
        raise InputError(f"{named.name} has no setting {key}. {fix}")
    period_s = named.period_s if entry.period_s is None else entry.period_s
    settings = {**named.settings, **entry.settings}
    for key in settings.keys() & {"trained", "recording"}:
        settings[key] = str(folder / str(settings[key]))
    return EstimatorSpec(label, named.name, entry.model or named.model, period_s, settings)


def read_own_spec(item: str, folder: Path, what: str = "estimator") -> PluginSpec | None:
    """`LABEL=FILE.py:CLASS:SETTING=VALUE`. None if it names no code of the user's."""
    match = _OWN.fullmatch(item)
    if match is None or match["source"].lower() in ESTIMATOR_NAMES:
        return None
    source = name = match["source"]
    if source.lower().endswith(".py"):
        path = (folder / Path(source).expanduser()).resolve()
        if not path.is_file():
            raise InputError(f"The {what} file {folder / source} does not exist. Check the path.")
        source, name = str(path), match["class_name"] or path.stem
    elif source not in entry_points(group=ENTRY_POINT_GROUP).names:
        return None
    label = match["label"] or re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("_.-") or "own"
    return PluginSpec(label, source, match["class_name"], *_period_and_settings(match))


def _c(item: str, folder: Path) -> PluginSpec | None:
    """`LABEL=FILE.c:SETTING=VALUE`, or the same with an export's folder. Built-in names win."""
    match = _C.fullmatch(item)
    if match is None or (source := match["source"]).strip().lower() in ESTIMATOR_NAMES:
        return None
    is_path = re.fullmatch(r"(.:)?[^:]*([/\\][^:]*|\.[cC])", source)
    if not (is_path or (re.fullmatch(r"[^:]{1,64}", source) and (folder / source).is_dir())):
        return None
    return c_spec(folder / Path(source).expanduser(), match["label"], *_period_and_settings(match))


def _period_and_settings(match: re.Match[str]) -> tuple[float, dict[str, Any]]:
    settings = _settings(match["settings"])
    period_s = settings.pop("period_s", 0.0)
    if isinstance(period_s, str | bool) or not 0 <= period_s < math.inf:
        raise InputError(f"{match.string}: period_s must be a number of seconds, 0 or more.")
    return float(period_s), settings


def _settings(text: str) -> dict[str, Any]:
    pairs: Mapping[str, str] = dict(pair.split("=", 1) for pair in text.split(":") if pair)
    return {key: _value(value) for key, value in pairs.items()}


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            number = kind(text)
        except ValueError:
            continue
        if abs(number) < math.inf:  # "nan" and "inf" stay text.
            return number
    return text
