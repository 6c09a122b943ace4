"""Command templates: printable ASCII with named places, which only ever take numbers."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

_PLACE = re.compile(r"\{([^{}]*)\}")


def places(templates: Iterable[str]) -> set[str]:
    return {name for template in templates for name in _PLACE.findall(template)}


def fill(template: str, values: Mapping[str, str]) -> str:
    return _PLACE.sub(lambda match: values[match[1]], template)


def _printable(template: str) -> str:
    if not (template.isascii() and template.isprintable()):
        raise ValueError(
            f"{template!a} is not one line of plain ASCII. Give each command as a string of its "
            "own; the terminator is added for you."
        )
    if set("{}") & set(_PLACE.sub("", template)):
        raise ValueError(f'"{template}" has an unpaired brace. Write places as {{current_a}}.')
    return template


def _as_list(value: object) -> object:
    if isinstance(value, str):
        return [value] if value else []
    return value


Template = Annotated[str, AfterValidator(_printable)]
Templates = Annotated[tuple[Template, ...], BeforeValidator(_as_list)]
