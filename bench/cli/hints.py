"""Turns the parser's errors into a cause and a fix."""

from collections.abc import Sequence
from difflib import get_close_matches
from functools import partial
from typing import TYPE_CHECKING

from cyclopts import CoercionError, CycloptsError, MissingArgumentError, UnusedCliTokensError

from bench.cli.overview import ALIASES, COMMANDS
from bench.config.near_misses import CHOOSE, amount_fix, key_fix

if TYPE_CHECKING:
    from cyclopts import App, Argument

# What other tools call the same job.
_COMMAND_FOR = {
    "analyse": "cycles", "analyze": "cycles", "compare": "replay", "estimate": "replay",
    "plot": "report", "show": "inspect", "info": "inspect", "new": "init", "setup": "init",
    "start": "run", "test": "run", "stop": "off", "continue": "resume", "validate": "check",
    "simulate": "sim", "calibrate": "commission", "identify": "fit", "presets": "list",
    "monitor": "watch", "dashboard": "watch",
}  # fmt: skip
_FLAG_FOR = {"-o": "--out", "--output": "--out", "--battery": "--cell", "--soc": "--initial-soc"}
_MOST_LISTED = 16
_EVERYWHERE = ("--help", "--json", "--debug")


def explain(error: CycloptsError, app: "App", tokens: Sequence[str]) -> str:
    command, *rest = tokens
    if command not in (*COMMANDS, *ALIASES):
        return _unknown_command(command, rest)
    arguments = [each for each in app[command].assemble_argument_collection() if each.show]
    see_help = f"See cellbench {command} --help."
    # A misspelt flag also shows as a missing one; the misspelling is the cause.
    cause = _unknown_flag(rest, arguments) or _wrong_use(error, command, rest, arguments)
    return f"{cause}\n{see_help}"


def _unknown_command(word: str, rest: Sequence[str]) -> str:
    if word.startswith("-") and (command := next((x for x in rest if x in COMMANDS), None)):
        return f"The command comes first: cellbench {command} {word} ..."
    name = word.lower().lstrip("-")
    close = [_COMMAND_FOR[name]] if name in _COMMAND_FOR else get_close_matches(name, COMMANDS, 1)
    fix = f"Did you mean {close[0]}?" if close else f"{CHOOSE}{', '.join(COMMANDS)}."
    return f'Unknown command "{word}". {fix}\nSee cellbench --help.'


def _unknown_flag(tokens: Sequence[str], arguments: Sequence["Argument"]) -> str:
    names = {*_EVERYWHERE, *(name for each in arguments for name in each.names)}
    flags = {_key_of(each): each.name for each in arguments if each.name.startswith("--")}
    flags |= {flag[2:]: flag for flag in _EVERYWHERE}
    for token, following in zip(tokens, [*tokens[1:], ""], strict=False):
        flag, _, value = token.partition("=")
        is_flag = flag.startswith("-") and flag.lstrip("-")[:1].isalpha()
        if not is_flag or flag.replace("_", "-") in names:
            continue
        if _FLAG_FOR.get(flag) in names:
            fix = f"Did you mean {_FLAG_FOR[flag]}?"
        else:
            fix = key_fix(flag, _number(value or following), flags, partial(_written, flags))
        if len(flags) > _MOST_LISTED:
            fix = fix.partition(CHOOSE)[0]
        return f"Unknown option: {flag}. {fix}".strip()
    return ""


def _wrong_use(
    error: CycloptsError, command: str, tokens: Sequence[str], arguments: Sequence["Argument"]
) -> str:
    given = {token.partition("=")[0].replace("_", "-") for token in tokens}
    required = [each.name for each in arguments if each.required and each.name.startswith("--")]
    missing = " and ".join(flag for flag in required if flag not in given)
    takes_files = any(not each.name.startswith("--") for each in arguments)
    if isinstance(error, UnusedCliTokensError):
        fix = "Put a path with spaces in quotes"
        if not takes_files:
            fix = f"{command} takes each file after its flag, as in {arguments[0].name} FILE"
        return f'"{" ".join(error.unused_tokens or ())}" was not expected. {fix}.'
    if (
        isinstance(error, MissingArgumentError)
        and error.argument
        and error.argument.name not in given
    ):
        is_flag = error.argument.name.startswith("--")
        return f"{command} needs {missing if is_flag else error.argument.name}."
    if isinstance(error, CoercionError) and error.argument and error.token:
        key, flag, text = _key_of(error.argument), error.argument.name, error.token.value
        fix = amount_fix(key, text, partial(_written, {key: flag}))
        if text.count(",") == 1 and _number(text.replace(",", ".")) is not None:
            fix = "Write a decimal point, and nothing between thousands."
        return f"{error} {fix}".strip()
    return str(error)


def _key_of(argument: "Argument") -> str:
    """The flag as a key, with the unit that its parameter's name has."""
    key, field = argument.name[2:].replace("-", "_"), argument.field_info.name
    return field if field.rpartition("_")[0] == key else key


def _written(flags: dict[str, str], key: str, value: str) -> str:
    return f"{flags[key]} {value}".strip()


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
