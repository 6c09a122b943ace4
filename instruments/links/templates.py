"""Command templates: printable ASCII with named placeholders, which take only numbers."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

_FIELD = re.compile(r"\{([^{}]*)\}")


def fields(templates: Iterable[str]) -> set[str]:
    return {name for template in templates for name in _FIELD.findall(template)}


def fill(template: str, values: Mapping[str, str]) -> str:
    return _FIELD.sub(lambda match: values[match[1]], template)


def _printable(template: str) -> str:
    if not (template.isascii() and template.isprintable()):
        raise ValueError(
            f"{template!a} is not one line of plain ASCII. Give each command as a string of its "
            "own; the terminator is added for you."
        )
    if set("{}") & set(_FIELD.sub("", template)):
        raise ValueError(f'"{template}" has an unpaired brace. For example: {{current_a}}.')
    return template


def _as_list(value: object) -> object:
    if isinstance(value, str):
        return [value] if value else []
    return value


Template = Annotated[str, AfterValidator(_printable)]
Templates = Annotated[tuple[Template, ...], BeforeValidator(_as_list)]
