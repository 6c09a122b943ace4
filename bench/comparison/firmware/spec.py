"""A C estimator as `--estimators` names it: an export's folder, or the user's own file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bench.comparison.firmware.targets import BOARDS, HOST, PYTHON
from bench.comparison.plugins.spec import PluginSpec, as_label
from bench.errors import InputError
from estimators import DEFINITIONS, ESTIMATOR_NAMES
from estimators.errors import unknown
from estimators.export.c.manifest import MANIFEST, PREFIX, Manifest

_EXPORT_SETTINGS, _FILE_SETTINGS = ("target", "twin"), ("target", "prefix", "soc_definition")


@dataclass(frozen=True)
class CSpec(PluginSpec):
    """`export` is None for the user's own file. With the target `python` it is an export's twin."""

    export: Manifest | None = None

    @property
    def target(self) -> str:
        name = str(self.settings.get("target", HOST)).lower().removeprefix("cortex-")
        return "m4f" if name == "m4" else name

    @property
    def file(self) -> Path:
        return Path(self.source, f"{self.export.prefix}.c") if self.export else Path(self.source)

    def code(self) -> bytes:
        return self.file.read_bytes()

    @property
    def twin(self) -> Manifest | None:
        """What to run in Python, if it stands for that."""
        return self.export if self.target == PYTHON else None

    @property
    def files(self) -> list[Path]:
        """Those on which its result depends."""
        manifest = [Path(self.source, MANIFEST)] if self.export else []
        return [self.file, *sorted(self.file.parent.glob("*.h")), *manifest]


def c_spec(path: Path, label: str | None, period_s: float, settings: dict[str, Any]) -> CSpec:
    """Nothing is compiled or run."""
    path = path.resolve()
    spec = CSpec("", str(path), None, period_s, settings, _export(path) if path.is_dir() else None)
    if not spec.file.is_file():
        raise InputError(f"The estimator {spec.file} does not exist. Check the path.")
    if spec.file.suffix.lower() != ".c":
        raise InputError(f"{path} is no estimator. Name a .py or .c file, or an export's folder.")
    ending = "" if spec.target == HOST else f"-{spec.target}"
    name = _name(spec)
    if not ending and name.lower() in ESTIMATOR_NAMES:
        ending = "-c"
    return replace(spec, label=label or name + ending)


def with_twins(specs: list[Any]) -> Iterator[Any]:
    """Check the C specs, and put one Python twin after the first of each export."""
    twinned = {s.source for s in specs if isinstance(s, CSpec) and s.target == PYTHON}
    labels = {spec.label.lower() for spec in specs}
    for spec in specs:
        if not isinstance(spec, CSpec):
            yield spec
            continue
        _check(spec)
        if spec.export is None:
            yield spec
            continue
        # Once it has its twin, a spec stands for itself alone, as a batch needs.
        yield replace(spec, settings=spec.settings | {"twin": False})
        if spec.settings.get("twin", True) and spec.source not in twinned:
            twinned.add(spec.source)
            label = f"{spec.label.removesuffix(f'-{spec.target}').removesuffix('-c')}-{PYTHON}"
            label = f"{spec.label}-twin" if label.lower() in labels else label
            labels.add(label.lower())
            yield replace(spec, label=label, period_s=0.0, settings={"target": PYTHON})


def _name(spec: CSpec) -> str:
    return as_label(Path(spec.source).name if spec.export else spec.file.stem)[:48]


def _export(folder: Path) -> Manifest:
    path = folder / MANIFEST
    fix = "Name a folder that cellbench export --to c wrote, or a .c file of your own."
    try:
        manifest = Manifest.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {fix}") from error
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc'])) or 'the file'}: {first['msg']}"
        raise InputError(f"{path} is damaged or from a later cellbench ({cause}). {fix}") from None
    manifest.spec("twin")
    return manifest


def _check(spec: CSpec) -> None:
    known = _EXPORT_SETTINGS if spec.export else _FILE_SETTINGS
    choices = {
        "target": (spec.target, [HOST, *BOARDS, *([PYTHON] if spec.export else [])]),
        "soc_definition": (spec.settings.get("soc_definition", DEFINITIONS[0]), DEFINITIONS),
        "twin": (str(spec.settings.get("twin", True)).lower(), ["true", "false"]),
    }
    for key in spec.settings.keys() - set(known):
        error = unknown("setting of a C estimator named", key, [*known, "period_s"])
        fix = " An export's own settings are chosen when it is exported." * bool(spec.export)
        raise InputError(f"{spec.source}: {error}{fix}")
    for key, (value, allowed) in choices.items():
        if value not in allowed:
            raise InputError(f"{spec.source}: {unknown(key, str(value), allowed)}")
    if not re.fullmatch(PREFIX, str(spec.settings.get("prefix", "soc"))):
        raise InputError(f"{spec.source}: prefix must be a C name, as in prefix=bms for bms_step.")
