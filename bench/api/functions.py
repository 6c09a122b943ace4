"""Makes a workflow public: every option in its signature and its help, and each one checked."""

import inspect
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import wraps
from inspect import Parameter
from io import IOBase
from typing import Any

from bench.api.arguments import fits
from bench.api.option_help import READ_OPTIONS, flags_in_python, in_python_terms, option_help
from bench.config.near_misses import key_fix
from bench.errors import InputError

_WIDTH = 92


def public(function: Callable[..., Any]) -> Callable[..., Any]:
    name, declared = function.__name__, inspect.signature(function)
    parameters = {each.name: each for each in _spelt_out(name, declared)}
    helps = {key: in_python_terms(option_help(name, key), parameters) for key in parameters}

    @wraps(function)
    def checked(*positional: Any, **keywords: Any) -> Any:
        for key in sorted(keywords.keys() - parameters.keys()):
            fix = key_fix(key, keywords[key], parameters)
            if key in READ_OPTIONS and "read" in parameters:
                fix = f'Write read={{"{key}": {keywords[key]!r:.80}}}.'
            raise InputError(f"{name} has no option {key}. {fix}")
        try:
            given = declared.bind(*positional, **keywords).arguments
        except TypeError as error:
            raise InputError(f"{name}: {error}. See help(bench.{name}).") from None
        given |= given.pop("options", {})
        try:
            return function(**dict(_checked(given, parameters, helps)))
        except (ValueError, RuntimeError) as error:  # They are worded for the command line.
            if hint := flags_in_python(str(error), parameters):
                error.add_note(hint)
            raise

    shown = [each.replace(annotation=Parameter.empty) for each in parameters.values()]
    shown += [Parameter("options", Parameter.VAR_KEYWORD)] * ("options" in declared.parameters)
    vars(checked)["__signature__"] = inspect.Signature(shown)
    checked.__doc__, checked.__module__ = _docstring(function, helps), "bench"
    return checked


def _spelt_out(name: str, declared: inspect.Signature) -> Iterator[Parameter]:
    """With those that `**options` stands for. They are None unless given."""
    yield from (each for each in declared.parameters.values() if each.name != "options")
    if "options" not in declared.parameters:
        return
    if name == "cycles":
        from logs.cycling.settings import CycleOptions

        kinds: dict[str, Any] = {field.name: field.type for field in fields(CycleOptions)}
    else:
        from bench.comparison.options import DERIVED, ComparisonOptions

        # `comparison_options` checks their values.
        kinds = {key: Any for key in ComparisonOptions.model_fields if key not in DERIVED}
    for key, kind in kinds.items():
        yield Parameter(key, Parameter.KEYWORD_ONLY, default=None, annotation=kind)


def _checked(
    given: dict[str, Any], parameters: dict[str, Parameter], helps: dict[str, str]
) -> Iterator[tuple[str, Any]]:
    """None leaves an option at its default, or is false."""
    for key, value in given.items():
        parameter = parameters[key]
        if getattr(value, "ndim", 2) < 2 and hasattr(value, "tolist"):  # Of numpy or pandas.
            value = value.tolist()
        elif isinstance(value, Iterator) and not isinstance(value, IOBase):
            value = list(value)
        if value is None and parameter.annotation is bool:
            yield key, False
        elif value is not None or parameter.default is Parameter.empty:
            if not fits(value, parameter.annotation):
                raise InputError(f"{key} cannot be {_brief(given[key])}.\n{key}: {helps[key]}")
            yield key, value


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"this {type(value).__name__}"


def _docstring(function: Callable[..., Any], helps: dict[str, str]) -> str:
    lines = [inspect.getdoc(function) or "", "", "Parameters", "----------"]
    for key, text in helps.items():
        first, *items = text.split("\n")
        lines += [
            key,
            *textwrap.wrap(first, _WIDTH, initial_indent="    ", subsequent_indent="    "),
        ]
        for item in items:
            lines += textwrap.wrap(
                item, _WIDTH, initial_indent="    - ", subsequent_indent="      "
            )
    return "\n".join(lines)
