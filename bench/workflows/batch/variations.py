"""Turns `--estimators`, `--scenario` and `--vary` into the estimators and scenarios to run."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from bench.comparison.anfis_training import TrainedSpec
from bench.comparison.estimator_specs import (
    FILE_SETTINGS,
    Item,
    Spec,
    check_labels,
    read_estimator_specs,
)
from bench.comparison.firmware.spec import CSpec
from bench.comparison.options import ComparisonOptions, comparison_options
from bench.comparison.plugins.spec import PluginSpec, without_period
from bench.comparison.specs_file import name_in_full
from bench.config.toml_text import plain
from bench.errors import InputError
from estimators import EstimatorSpec

MOST_COMBINATIONS = 10_000

Vary = Mapping[str, Sequence[Any]]
Portable = str | PluginSpec
"""An estimator as a worker is told of it: its spec, or a class that was given from Python."""
Settings = dict[str, Any]

_NOT_PER_SCENARIO = {"estimators", "external"}


def parse_vary(texts: Iterable[str]) -> dict[str, list[str]]:
    """Read each `name=value,value`."""
    vary: dict[str, list[str]] = {}
    for text in texts:
        name, _, listed = (part.strip() for part in text.partition("="))
        values = [value.strip() for value in listed.split(",")]
        if not (name and all(values)) or name in vary:
            raise InputError(
                f"--vary {text!r} cannot be read. Name each option or estimator setting once, "
                "as in --vary current_offset_a=0,0.05 --vary ukf.period_s=0.1,1"
            )
        # With a decimal comma, 0,05 would be read as 0 and 5.
        if any(re.match(r"0\d", value) for value in values):
            raise InputError(f"--vary {text!r}: commas separate values; write decimals as 0.05.")
        vary[name] = values
    return vary


def parse_scenarios(texts: Iterable[str]) -> dict[str, dict[str, str]]:
    """Read each `name:option=value:option=value`."""
    scenarios: dict[str, dict[str, str]] = {}
    for text in texts:
        name, *pairs = (part.strip() for part in text.split(":"))
        settings = {key.strip(): value for key, _, value in (p.partition("=") for p in pairs)}
        whole = len(settings) == len(pairs) and all(settings.values())
        if not (name and whole) or "=" in name or name in scenarios:
            raise InputError(
                f"--scenario {text!r} cannot be read. Give each a name of its own and each option "
                "once, as in --scenario cheap:current_offset_a=0.05:voltage_noise_v=0.002"
            )
        scenarios[name] = settings
    return scenarios


def scenarios_of(
    shared: Settings, named: Mapping[str, Mapping[str, Any]], vary: Vary
) -> dict[str, Settings]:
    """Each named scenario with each combination of the varied options, checked."""
    varied = {_option_name(name): values for name, values in vary.items() if "." not in name}
    scenarios = {}
    for name, own in (named or {"": {}}).items():
        own = {_option_name(key): value for key, value in own.items()}
        for key in own.keys() & varied.keys():
            raise InputError(f"{key} is both varied and set by the scenario {name}. Keep one.")
        for choice in _combinations(varied):
            settings = shared | own | choice
            checked = comparison_options(**settings).model_dump(mode="json", include=set(settings))
            words = [name, *(f"{key}={_written(checked[key])}" for key in choice)]
            scenarios[" ".join(filter(None, words)) or "as recorded"] = checked
    return scenarios


def estimators_of(items: Sequence[Item] | None, vary: Vary) -> dict[str, Portable]:
    """By label, each estimator in a form that means the same in any working folder."""
    specs = read_estimator_specs(items)
    check_labels(labels := [spec.label for spec in specs])
    if not specs:
        raise InputError("A batch needs an estimator. Name one in --estimators.")
    varied: dict[str, dict[str, Sequence[Any]]] = {label: {} for label in labels}
    for name, values in vary.items():
        label, dot, setting = name.rpartition(".")
        if dot and label not in varied:
            raise InputError(f"{name} is varied, but the estimators are {', '.join(labels)}.")
        if dot:
            varied[label][setting] = values
    found = [
        _portable(spec, choice) for spec in specs for choice in _combinations(varied[spec.label])
    ]
    check_labels(labels := [label_of(text_of(each)) for each in found])
    read_estimator_specs(found)
    return dict(zip(labels, found, strict=True))


def text_of(estimator: Portable) -> str:
    return estimator if isinstance(estimator, str) else _spec_text(estimator, {})


def label_of(text: str) -> str:
    return text.partition("=")[0]


def files_of(text: str) -> list[Path]:
    """The files on which an estimator's result depends."""
    (spec,) = read_estimator_specs([text])
    if isinstance(spec, EstimatorSpec):
        return [Path(str(spec.settings[key])) for key in FILE_SETTINGS if spec.settings.get(key)]
    return spec.files if isinstance(spec, CSpec) else [Path(spec.source)]


def _option_name(written: str) -> str:
    """A flag's spelling, current-offset, serves for the option's, current_offset_a."""
    name = written.strip().lower().replace("-", "_")
    if name in _NOT_PER_SCENARIO:
        raise InputError(f"{name} cannot differ between scenarios. Use --estimators.")
    with_unit = (name + unit for unit in ("_a", "_v", "_s"))
    return next((each for each in with_unit if each in ComparisonOptions.model_fields), name)


def _combinations(varied: Vary) -> Iterator[Settings]:
    for name, values in varied.items():
        if isinstance(values, str) or not (hasattr(values, "__len__") and len(values)):
            raise InputError(f"{name} needs a list of values to be varied over, not {values!r}.")
    if (count := math.prod(map(len, varied.values()))) > MOST_COMBINATIONS:
        raise InputError(
            f"The varied values make {count:,} combinations, and {MOST_COMBINATIONS:,} are "
            "allowed. Vary fewer at once, or name scenarios."
        )
    return (dict(zip(varied, values, strict=True)) for values in product(*varied.values()))


def _portable(spec: Spec, choice: Settings) -> Portable:
    if isinstance(spec, TrainedSpec):
        raise InputError(f"A batch needs {spec.label}'s network in a file. Give tune an out.")
    assert isinstance(spec, EstimatorSpec | PluginSpec)
    text = _spec_text(spec, choice)
    if not (isinstance(spec, PluginSpec) and spec.pickled):
        return text
    given = {"period_s": spec.period_s, **spec.settings, **plain(choice)}
    period_s, settings = without_period(given, spec.label)
    return replace(spec, label=label_of(text), period_s=period_s, settings=settings)


def _spec_text(spec: EstimatorSpec | PluginSpec, choice: Settings) -> str:
    settings = {"period_s": spec.period_s, **spec.settings, **choice}
    if isinstance(spec, EstimatorSpec):
        settings = {"model": spec.model, **settings}
        for key in FILE_SETTINGS:
            if settings.get(key):
                settings[key] = Path(str(settings[key])).resolve()
    suffix = "".join(f"_{key}-{_written(value)}" for key, value in choice.items())
    label = spec.label + re.sub(r"[^A-Za-z0-9_.-]", "", suffix)
    pairs = (f":{key}={_written(value)}" for key, value in settings.items() if value is not None)
    return f"{label}={name_in_full(spec)}{''.join(pairs)}"


def _written(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
