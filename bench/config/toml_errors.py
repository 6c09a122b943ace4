"""Turns the errors of tomllib and pydantic into a place, a cause and a fix."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from bench.config.near_misses import CHOOSE, amount_fix, key_fix

KeyPath = tuple[str | int, ...]

_MOST_MESSAGES = 5
_BOOLEANS = {"true": "true", "yes": "true", "false": "false", "no": "false"}
_HEADER = re.compile(r"\s*(\[\[?)\s*([^\]]+?)\s*\]")
_KEY = re.compile(r"""\s*["']?([\w.-]+)["']?\s*=""")


def explain_syntax(error: tomllib.TOMLDecodeError, text: str, place: str) -> str:
    found = re.match(r"(.*) \(at line (\d+), column \d+\)", str(error))
    if not found:
        return f"{place}: this is not valid TOML: {error}. Close the last quote or bracket."
    line = text.split("\n")[int(found[2]) - 1].strip()
    if re.search("[“”‘’„]", line):
        fix = 'Use straight quotes (") instead of curly ones.'
    elif "\\" in line:
        fix = "Put a Windows path in single quotes: 'C:\\lab\\cell.toml'."
    elif "overwrite" in found[1] or "twice" in found[1]:
        fix = "Give each key and table once."
    else:
        fix = 'Write key = value, with text in "quotes" and numbers like 2.5, without a unit.'
        if key := _KEY.match(line):
            value = line[key.end() :].partition("#")[0].strip()
            if value.lower() in _BOOLEANS:
                fix = f"Write {key[1]} = {_BOOLEANS[value.lower()]}"
            elif converted := amount_fix(key[1], value):
                fix = f"Give the number without a unit. {converted}"
    return f"{place}, line {found[2]}: cannot read {line[:80]!r} ({found[1].lower()}).\n{fix}"


def explain_invalid(
    error: ValidationError, model: type[BaseModel], table: Mapping[str, Any], text: str, place: str
) -> str:
    details = error.errors()
    # A misspelt key also shows as a missing one; the misspelling is the cause.
    unknown = [detail for detail in details if detail["type"] == "extra_forbidden"]
    messages: dict[KeyPath, str] = {}
    for detail in unknown or details:
        path = path_in(table, detail)
        messages.setdefault(path, f"{_locate(path, text, place)}: {_cause(detail, path, model)}")
    return "\n".join(_each_fix_once(list(messages.values())[:_MOST_MESSAGES]))


def _each_fix_once(messages: list[str]) -> Iterator[str]:
    """A cell file given as a bench has only unknown keys, which share one list of the known."""
    said = set()
    for message in messages:
        cause, _, choices = message.partition(f" {CHOOSE}")
        yield cause if choices in said else message
        said.add(choices)


def misplaced_boolean(table: Any, checked: Any, text: str, place: str) -> str:
    """Pydantic reads `true` as the number 1, which would be a silent misreading."""
    for path in _booleans_read_as_numbers(table, checked, ()):
        return f"{_locate(path, text, place)}: {_dotted(path)} needs a number, not true or false."
    return ""


def _booleans_read_as_numbers(given: Any, read: Any, path: KeyPath) -> Iterator[KeyPath]:
    if isinstance(given, bool) and type(read) in (int, float):
        yield path
    elif isinstance(given, dict) and isinstance(read, BaseModel | dict):
        values = dict(read)
        for key, item in given.items():
            yield from _booleans_read_as_numbers(item, values.get(key), (*path, key))
    elif isinstance(given, list) and isinstance(read, list | tuple):
        for index, pair in enumerate(zip(given, read, strict=False)):
            yield from _booleans_read_as_numbers(*pair, (*path, index))


def _cause(detail: ErrorDetails, path: KeyPath, model: type[BaseModel]) -> str:
    name = _dotted(path)
    if detail["type"] == "extra_forbidden":
        return f"unknown key {name}. {_key_fix(path, detail['input'], model)}"
    if detail["type"] == "missing":
        return f"{name} is missing. Add a line {path[-1]} = ..."
    message = detail["msg"].removeprefix("Value error, ").rstrip(".")
    if detail["type"] == "value_error":
        message += "" if message.endswith("?") else "."
        return f"{name}: {message}" if name else message
    wanted = message.replace("Input should", "It must").split(", unable to")[0]
    given = str(detail["input"])[:60]
    if isinstance(detail["input"], str):
        given = f'"{given}"'
        wanted += ", without quotes" if detail["type"] in ("float_type", "int_type") else ""
    fix = amount_fix(str(path[-1]), given) if path else ""
    return f"{name} = {given} is not allowed. {wanted}. {fix}".rstrip()


def _key_fix(path: KeyPath, value: object, model: type[BaseModel]) -> str:
    """A key that is right but under the wrong heading is told where it belongs."""
    key = str(path[-1])
    if len(path) > 1 and key in model.model_fields:
        return "It belongs at the top of the file, above the first [table]."
    fix = key_fix(key, value, _keys_at(model, path[:-1]))
    homes = [f"[{table}]" for table in model.model_fields if key in _keys_at(model, (table,))]
    if homes and CHOOSE in fix and not isinstance(value, dict):
        return f"It belongs under {' or '.join(homes)}."
    return fix


def path_in(table: Any, detail: ErrorDetails) -> KeyPath:
    """The keys that lead to the fault, without the names that pydantic gives a union's members."""
    path: list[str | int] = []
    for part in detail["loc"]:
        in_table = isinstance(table, dict) and part in table
        if in_table or (isinstance(table, list) and isinstance(part, int) and part < len(table)):
            path.append(part)
            table = table[part]
    return (*path, detail["loc"][-1]) if detail["type"] == "missing" else tuple(path)


def _keys_at(model: type[BaseModel], path: KeyPath) -> set[str]:
    models = [model]
    for part in path:
        fields = [each.model_fields[part] for each in models if part in each.model_fields]
        if fields:  # Otherwise the part is a list index or a name of the user's choice.
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    return {key for each in models for key in each.model_fields}


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _dotted(path: KeyPath) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).removeprefix(".")


def _locate(path: KeyPath, text: str, place: str) -> str:
    lines = dict(_lines_of_keys(text))
    for length in range(len(path), 0, -1):
        if path[:length] in lines:
            return f"{place}, line {lines[path[:length]]}"
    return place


def _lines_of_keys(text: str) -> Iterator[tuple[KeyPath, int]]:
    table: KeyPath = ()
    repeats: dict[KeyPath, int] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if key := _KEY.match(line):
            yield (*table, *key[1].split(".")), number
        elif header := _HEADER.match(line):
            table = tuple(part.strip(" \"'") for part in header[2].split("."))
            if header[1] == "[[":
                repeats[table] = repeats.get(table, -1) + 1
                table = (*table, repeats[table])
            yield table, number
