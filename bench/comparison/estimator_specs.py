"""Reads which estimators a user asks for: names, classes, Python or C code, and TOML files."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable

from bench.comparison.firmware.spec import c_spec, with_twins
from bench.comparison.plugins.loader import ENTRY_POINT_GROUP
from bench.comparison.plugins.spec import (
    CLASS_PREFIX,
    ClassSource,
    PluginSpec,
    as_label,
    class_spec,
    without_period,
)
from bench.comparison.specs_file import Entry, SpecsFile, is_specs_file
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


@runtime_checkable
class Tuned(Protocol):
    """The result of `tune`."""

    @property
    def specs(self) -> tuple[EstimatorSpec | PluginSpec, ...]: ...

    @property
    def tuned_on(self) -> str: ...


@dataclass(frozen=True)
class _Relabelled:
    """A result of `tune`, under the user's label."""

    specs: tuple[EstimatorSpec | PluginSpec, ...]
    tuned_on: str


Spec = EstimatorSpec | PluginSpec | AbsentSpec
Item = str | EstimatorSpec | PluginSpec | Tuned
_One: TypeAlias = str | os.PathLike[str] | ClassSource | EstimatorSpec | Tuned
EstimatorSources: TypeAlias = _One | Mapping[str, _One] | Iterable[_One | Mapping[str, _One]]

FILE_SETTINGS = ("trained", "recording")
"""The settings of `anfis` that name files."""

_LABEL = r"[A-Za-z0-9][A-Za-z0-9_.-]*"
_LONGEST_LABEL = 64
_OWN = re.compile(
    rf"(?:(?P<label>{_LABEL})=)?(?P<source>[^=]+?\.py|{_LABEL})"
    r"(?::(?P<class_name>[^\W\d]\w*))?(?P<settings>(?::[^:=]+=[^:]*)*)",
    re.IGNORECASE,
)
_C = re.compile(rf"(?:(?P<label>{_LABEL})=)?(?P<source>[^=]+?)(?P<settings>(?::[^:=]+=[^:]*)*)")


def estimator_items(given: Any) -> tuple[Item, ...]:
    """`EstimatorSources` as a list. A class is taken as it is now."""
    if isinstance(given, str):
        return tuple(item.strip() for item in given.split(",") if item.strip())
    is_list = isinstance(given, Iterable) and not isinstance(given, Mapping)
    items: list[Item] = []
    for each in given if is_list else [given]:
        if isinstance(each, Mapping):
            items += [_labelled(str(label), _item(one)) for label, one in each.items()]
        else:
            items.append(_item(each))
    return tuple(items)


def _item(given: object) -> Item:
    if isinstance(given, type | partial):
        return class_spec(given)
    if isinstance(given, str | EstimatorSpec | PluginSpec | Tuned):
        return given
    if isinstance(given, os.PathLike):
        return str(os.fspath(given))
    fix = "Give a name such as ekf, a file, or a class."
    if isinstance(given, Mapping):
        fix = 'Write settings as in "ekf:period_s=1", or functools.partial(CLASS, SETTING=VALUE).'
    elif hasattr(given, "step"):
        fix = f"Give the class itself, or functools.partial({type(given).__name__}, SETTING=VALUE)."
    raise InputError(f"{given!r:.80} is not an estimator. {fix}")


def _labelled(label: str, item: Item) -> Item:
    check_labels([label])
    if isinstance(item, str) and not (is_specs_file(item) or item.lower() in ("all", "none")):
        return f"{label}={item}"
    if isinstance(item, EstimatorSpec | PluginSpec):
        return replace(item, label=label)
    if isinstance(item, Tuned) and len(item.specs) == 1:
        return _Relabelled((replace(item.specs[0], label=label),), item.tuned_on)
    raise InputError(f"{label} can label only one estimator. Give {item!r:.80} in a list.")


def read_estimator_specs(items: Sequence[Item] | None) -> tuple[Spec, ...]:
    """None is every built-in estimator. Nothing is imported or run.

    A class that a file of tuned settings names under the same label runs with those settings only.
    """
    items = ["all"] if items is None else items
    classes = [x for x in items if isinstance(x, PluginSpec) and x.pickled]
    tuned = {(k, x.name) for file in _specs_files(items) for k, x in file.estimators.items()}
    replaced = [x for x in classes if (x.label, x.source) in tuned]
    kept = (x for x in items if x not in replaced)
    return tuple(with_twins([spec for item in kept for spec in _read(item, classes)]))


def tuning_data(items: Sequence[Item]) -> tuple[str, ...]:
    """For each result or file of `tune`: its labels, and the samples that they were fitted to."""
    found = [(list(file.estimators), file.tuned_on) for file in _specs_files(items)]
    found += [([s.label for s in x.specs], x.tuned_on) for x in items if isinstance(x, Tuned)]
    return tuple(f"{', '.join(labels)} on {samples}" for labels, samples in found if samples)


def _specs_files(items: Sequence[Item]) -> list[SpecsFile]:
    return [load_toml(x, SpecsFile) for x in items if isinstance(x, str) and is_specs_file(x)]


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
                f"The label {label} is taken. Give the estimator another, as in second={label}, "
                'or {"second": ...} in Python.'
            )
        seen.add(label.lower())


def _read(item: Item, classes: Sequence[PluginSpec]) -> Iterator[Spec]:
    if not isinstance(item, str):
        yield from item.specs if isinstance(item, Tuned) else [item]
    elif item.lower() == "all":
        yield from map(parse_spec, ESTIMATOR_NAMES)
    elif is_specs_file(item):
        for label, entry in load_toml(item, SpecsFile).estimators.items():
            try:
                yield _from_entry(label, entry, Path(item).parent, classes)
            except (InputError, ModelError) as error:
                raise InputError(f"{item}, [estimators.{label}]: {error}") from error
    elif item.lower() != "none":
        yield read_own_spec(item, Path()) or _c(item, Path()) or parse_spec(item)


def _from_entry(label: str, entry: Entry, folder: Path, classes: Sequence[PluginSpec]) -> Spec:
    alike = (x for x in classes if x.source == entry.name)
    given = max(alike, key=lambda x: x.label == label, default=None)
    if entry.name.startswith(CLASS_PREFIX) and given is None:
        name = entry.name.removeprefix(CLASS_PREFIX)
        raise InputError(
            f"It was tuned for a class given from Python. Give {name} in estimators beside this "
            f'file, or save it in a file and write name = "FILE.py:{name}".'
        )
    if own := given or read_own_spec(entry.name, folder) or _c(entry.name, folder):
        if entry.model is not None:
            raise InputError("Your own estimator takes no model. Remove that line.")
        own = replace(own, label=label, period_s=entry.period_s or own.period_s)
        return replace(own, settings=own.settings | entry.settings)
    named = parse_spec(entry.name)
    for key in sorted(entry.settings.keys() - (known := SETTINGS[named.name].model_fields).keys()):
        if key in Entry.model_fields:
            raise InputError(f"{key} is not among the settings. Move it up, beside name.")
        fix = key_fix(key, entry.settings[key], known) if known else "It takes none."
        raise InputError(f"{named.name} has no setting {key}. {fix}")
    period_s = named.period_s if entry.period_s is None else entry.period_s
    settings = {**named.settings, **entry.settings}
    for key in settings.keys() & FILE_SETTINGS:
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
    label = match["label"] or as_label(name)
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
    pairs = (pair.split("=", 1) for pair in match["settings"].split(":") if pair)
    return without_period({key: _value(value) for key, value in pairs}, match.string)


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
