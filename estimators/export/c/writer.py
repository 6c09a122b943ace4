"""Fills the templates for one cell."""

import re
import zlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from estimators.catalogue import create_estimator
from estimators.cell import Cell
from estimators.circuit import Circuit
from estimators.errors import ModelError
from estimators.export.c import syntax, vectors
from estimators.export.c.manifest import MANIFEST, PREFIX, Manifest
from estimators.export.c.values import Values, circuit_values, estimator_values
from estimators.export.origin import origin_of
from estimators.settings import checked_settings
from estimators.spec import EstimatorSpec

C_ESTIMATORS = ("joint", "ekf", "asr-ukf", "luenberger")
# Unless the settings say otherwise: few enough for 16 kB and 60,000 instructions a step.
_SMALL_JOINT = {"hypotheses": 20, "settled_hypotheses": 2}
_SMALLEST_ALPHA = 0.1
# How far a finely sampled OCV curve may be thinned, as shares of the highest voltage.
_ESTIMATOR_TOLERANCE, _CIRCUIT_TOLERANCE = 1e-5, 5e-7
_TAKEN = {"example", "float", "math", "stdbool", "stddef", "stdint", "stdio", "string", "features"}
_STAND_IN = "prefix"


def c_files(
    cell: Cell,
    *,
    estimator: str = "joint",
    settings: Mapping[str, Any] | None = None,
    model: str | None = None,
    prefix: str = "soc",
) -> dict[str, str]:
    """An estimator for this cell, with an example, test vectors and notes.

    `settings` are the estimator's, and may hold `period_s`.
    """
    spec = _spec(estimator, dict(settings or {}), model)
    twin = create_estimator(spec, cell)
    circuit, checked = twin.task.circuit, checked_settings(estimator, spec.settings)
    tolerance_v = _ESTIMATOR_TOLERANCE * cell.voltage_max_v
    values = circuit_values(circuit, tolerance_v, with_errors=estimator != "luenberger")
    values |= estimator_values(estimator, twin, checked) | _origin(circuit, model)
    files = _sources("estimator", values, prefix)
    named = values | {"p": prefix, "P": prefix.upper(), "tolerance": vectors.TOLERANCE}
    manifest = Manifest(
        estimator=estimator,
        prefix=prefix,
        period_s=spec.period_s,
        settings=checked.model_dump(exclude_none=True),
        cell=cell.model_copy(update={"model": circuit.model, "models": {}}),
    )
    return files | {
        "example.c": _render("example.c", named),
        "test_vectors.csv": vectors.vectors_csv(twin),
        "README.txt": _render("README.txt", named),
        MANIFEST: manifest.model_dump_json() + "\n",
    }


def circuit_files(cell: Cell, *, model: str | None = None, prefix: str = "cell") -> dict[str, str]:
    """The circuit alone, as `PREFIX.h` and `PREFIX.c`."""
    circuit = Circuit.from_cell(cell, model)
    values = circuit_values(circuit, _CIRCUIT_TOLERANCE * cell.voltage_max_v, with_errors=False)
    return _sources("open_loop", values | _origin(circuit, model), prefix)


def _spec(estimator: str, settings: dict[str, Any], model: str | None) -> EstimatorSpec:
    if estimator not in C_ESTIMATORS:
        raise ModelError(
            f"{estimator!r} cannot be exported as C. Choose from: {', '.join(C_ESTIMATORS)}."
        )
    period_s = settings.pop("period_s", None)
    if estimator == "joint":
        settings = _SMALL_JOINT | settings
    if getattr(checked_settings(estimator, settings), "alpha", 1.0) < _SMALLEST_ALPHA:
        raise ModelError(
            f"With alpha = {settings['alpha']} the sigma points are closer than single precision "
            f"can resolve. Use {_SMALLEST_ALPHA:g} or more."
        )
    return EstimatorSpec(estimator, estimator, model, period_s, settings)


def _origin(circuit: Circuit, model: str | None) -> Values:
    values = {"origin": origin_of(circuit, model), "definition": circuit.cell.soc_definition}
    text = _render("origin.txt", values).rstrip()
    return {"origin_text": text, "origin_comment": syntax.comment_lines(text)}


def _sources(template: str, values: Values, prefix: str) -> dict[str, str]:
    def render(suffix: str, prefix: str, **more: object) -> str:
        return _render(template + suffix, values | {"p": prefix, "P": prefix.upper(), **more})

    # Under a stand-in prefix and with no comment on its origin, the code identifies the export.
    neutral = render(".h", _STAND_IN, origin_comment="") + render(".c", _STAND_IN, export_id=0)
    _check_prefix(prefix, neutral)
    source = render(".c", prefix, export_id=zlib.crc32(neutral.encode()))
    source = syntax.wrapped(syntax.without_unused(source))
    return {f"{prefix}.h": render(".h", prefix), f"{prefix}.c": source}


def _check_prefix(prefix: str, neutral: str) -> None:
    if not re.fullmatch(PREFIX, prefix):
        raise ModelError(
            f"{prefix!r} cannot be the prefix of C names. Use up to 32 letters, digits and "
            "underscores, and begin with a letter, as in pack_soc."
        )
    names = syntax.names_in(neutral).keys()
    own = {
        name.replace(stand_in, chosen, 1)
        for stand_in, chosen in ((_STAND_IN, prefix), (_STAND_IN.upper(), prefix.upper()))
        for name in names
        if name.startswith(f"{stand_in}_")
    }
    if prefix.lower() in _TAKEN or own & names:
        raise ModelError(
            f"The prefix {prefix} clashes with a name that the code uses. Try {prefix}_soc."
        )


def _render(template: str, values: Values) -> str:
    return _environment().get_template(template).render(values)


def _template(name: str) -> str:
    """Jinja's own line statements would swallow the blank lines after them."""
    text = (Path(__file__).parent / "templates" / name).read_text(encoding="utf-8")
    return re.sub(r"^%%(.*)$", r"{%\1 %}", text, flags=re.MULTILINE)


@cache
def _environment() -> Environment:
    """Lines that begin with %% are statements, and ${ } is a value. A float becomes a literal."""
    environment = Environment(
        loader=FunctionLoader(_template),
        trim_blocks=True,
        variable_start_string="${",
        variable_end_string="}",
        undefined=StrictUndefined,
        keep_trailing_newline=True,
        finalize=lambda value: syntax.literal(value) if isinstance(value, float) else value,
    )
    environment.globals["array"] = syntax.array
    return environment
