"""Reads a TOML file as people save it, and checks it against a pydantic model."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from bench.config.toml_errors import explain_invalid, explain_syntax, misplaced_boolean, path_in
from bench.errors import InputError
from logs import read_text

MAX_FILE_BYTES = 5_000_000

Model = TypeVar("Model", bound=BaseModel)

_NAMING_DRIVERS = ("driver", "extends", "interface")
_USERS_OWN = ("options", "settings", "signals")
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_DECIMAL_COMMA = re.compile(
    r"^(?P<key>[ \t]*[\w.-]+[ \t]*=[ \t]*)(?P<whole>[-+]?\d+),(?P<part>\d+(?:[eE][-+]?\d+)?)"
    r"(?=[ \t]*(?:#|$))",
    re.MULTILINE,
)


def load_toml(path: str | Path, model: type[Model]) -> Model:
    """Read the file at `path` into `model`, or raise `InputError` with the line and the fix."""
    return parse_toml(read_text(Path(path), max_bytes=MAX_FILE_BYTES), model, place=str(path))


def parse_toml(text: str, model: type[Model], *, place: str) -> Model:
    """As `load_toml`, for text. `place` names its origin in errors."""
    table = _parse(text, place)
    _lower_driver_names(table)
    while True:
        try:
            checked = model.model_validate(table)
            break
        except ValidationError as error:
            if not _respell_words(table, error):
                raise InputError(explain_invalid(error, model, table, text, place)) from error
    if message := misplaced_boolean(table, checked, text, place):
        raise InputError(message)
    return checked


def _lower_driver_names(table: Any) -> None:
    """The built-in names are in lower case. A file's name has a dot, and keeps its case."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        if key in _NAMING_DRIVERS and isinstance(value, str) and re.fullmatch(r"[\w-]+", value):
            table[key] = value.lower()
        elif isinstance(value, dict | list) and key not in _USERS_OWN:
            _lower_driver_names(value)


def _respell_words(table: dict[str, Any], error: ValidationError) -> bool:
    """Put right each word that differs from an allowed one only in case or in its hyphens."""

    def plain(word: str) -> str:
        return re.sub(r"[-_ ]", "", word).lower()

    changed = False
    for detail in error.errors():
        if detail["type"] != "literal_error" or not isinstance(given := detail["input"], str):
            continue
        allowed = re.findall(r"'([\w -]+)'", detail["ctx"]["expected"])
        word = next((word for word in allowed if plain(word) == plain(given)), None)
        holder: Any = None
        written: Any = table
        for key in path_in(table, detail):
            holder, written = written, written[key]
        if word and isinstance(written, str) and word != written:
            holder[key], changed = word, True
    return changed


def _parse(text: str, place: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        pass
    except RecursionError as error:
        raise InputError(f"{place} nests too deeply. Check its brackets.") from error
    try:
        return tomllib.loads(repaired(text, place))
    except tomllib.TOMLDecodeError as error:
        raise InputError(explain_syntax(error, text, place)) from error


def repaired(text: str, place: str) -> str:
    """Without the code fence and no-break spaces of pasted text, and with `2,5` as `2.5`.

    `1,500` is refused, since it may mean 1.5 or 1500.
    """
    text = _CODE_FENCE.sub("", text).replace("\u00a0", " ")

    def fix(match: re.Match[str]) -> str:
        whole, part = match["whole"], match["part"]
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", f"{whole},{part}"):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"{place}, line {line}: {whole},{part} can be read in two ways. "
                f"Write {whole}.{part} or {whole}{part}."
            )
        return f"{match['key']}{whole}.{part}"

    return _DECIMAL_COMMA.sub(fix, text)
