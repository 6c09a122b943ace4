"""The help on each option of the Python functions.

An option is explained in the words of its command's flag, unless it takes more in Python.
"""

import inspect
import re
from collections.abc import Collection
from dataclasses import fields
from importlib import import_module
from importlib.util import find_spec

from logs import ReadOptions

READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))

_RECORDING = (
    "a session's folder, a tester's file, a pandas DataFrame, a Result, or what read returned"
)
_CELL = "A cell file, a preset's name, a dictionary with a cell file's keys, or a fit's result."
_CLASS = "A class runs in a process of its own; functools.partial gives it settings."
_AGAIN = "a session never runs code by itself."

# By "function.option", or by the option alone.
_IN_PYTHON = {
    "recording": f"The samples: {_RECORDING}.",
    "recordings": f"One, a list, or a dictionary of them by name. Each is {_RECORDING}. A folder "
    "or a pattern stands for what it holds.",
    "fit.validate": "Recordings to check the model on, which are not used in the fit.",
    "session": "A session's folder, or a Result.",
    "cell": _CELL,
    **dict.fromkeys(("replay.cell", "tune.cell", "batch.cell"), f"{_CELL} Default: the session's."),
    "bench": 'A bench file, a preset such as "sim", or a dictionary with a bench file\'s tables.',
    "resume.bench": "A bench file or dictionary to use in place of the session's own.",
    "profile": "A file, a named profile, a list of steps, their text, or a DataFrame of time "
    "against current or power. A list after a Repeat holds the steps to repeat.",
    "estimators": "Names (ekf), labelled settings (fast=ukf:period_s=0.1), your own class or its "
    'Python or C file, or the result or file of tune: one, a list, or a dictionary by label. "all" '
    f"is the built-in ones, and the default. {_CLASS}",
    "tune.estimators": "The estimators to tune, as replay takes them. Of your own, the settings "
    "with a float above 0 are tuned, or those that its attribute tunable names. Default: "
    "luenberger, asr-ukf and joint.",
    "resume.estimators": f"Your own estimators' classes or files, given again: {_AGAIN}",
    "controller": f"The class that drives the Control steps, or its Python file. {_CLASS}",
    "resume.controller": f"Your controller's class or file, given again: {_AGAIN}",
    "export.estimator": 'For to="c": joint (the default), ekf, asr-ukf or luenberger, with any '
    "settings (ekf:q_scale=2); or the result or file of tune (tuned.toml:LABEL for one of many).",
    "tune.out": "A new TOML file for the tuned settings. Without it nothing is written.",
    "fit.out": "The new cell file, with the report beside it. Without it nothing is written.",
    "viewers": "A list of viewers, such as a Dashboard or a TerminalViewer. Without any, nothing "
    "is printed, and a run is published only to the bench file's broker.",
    "make_viewers": "Called before each of the runs, to give its viewers.",
    **dict.fromkeys(("tune.external", "batch.external"), "Only for run and replay."),
    "report": "Whether to write the HTML report.",
    "announce": "Called with each estimator's label as its tuning begins.",
    "scenarios": 'Named sets of options, as in {"cheap": {"current_offset_a": 0.05}}.',
    "vary": 'Values of options or of estimators\' settings, as in {"ukf.period_s": [0.1, 1]}. '
    "Every combination is run.",
    "batch.progress": "Called with the number of cases finished and the number to do.",
    "commission.progress": "Called with the name of each stage, on another thread.",
    "show": "The numbers of the cycles whose curves the report draws.",
    "temperatures_c": "A list of chamber temperatures to test at, in °C. The cell is charged only "
    "where that is allowed.",
}
_SHARED_FLAGS = ("comparison_flags", "fit_flags")
_UNIT = re.compile(r"_(s|v|a|ah|c|hz)$")
_FLAG = re.compile(r"--[a-z-]+")
_COMMAND = re.compile(r"\bcellbench [a-z]+ --.*?(?:[.,] |$)", re.MULTILINE)
_ENTRY = re.compile(r"^(\w+)\n((?: {4}.+\n?)+)", re.MULTILINE)


def option_help(function: str, option: str) -> str:
    """Empty if there is none."""
    if option == "read":
        return _read_help()
    if text := _IN_PYTHON.get(f"{function}.{option}") or _IN_PYTHON.get(option):
        return text
    return next(filter(None, (_flag_help(each, option) for each in (function, *_SHARED_FLAGS))), "")


def _read_help() -> str:
    lines = [f"{name}: {_flag_help('read_flags', name)}" for name in READ_OPTIONS]
    return "\n".join(["What a file does not state, in a dictionary or a logs.ReadOptions:", *lines])


def _flag_help(module: str, option: str) -> str:
    if not find_spec(name := f"bench.cli.{module}"):
        return ""
    members = (
        x for x in vars(import_module(name)).values() if callable(x) and x.__module__ == name
    )
    texts = dict(_ENTRY.findall("\n\n".join(inspect.getdoc(each) or "" for each in members)))
    return " ".join((texts.get(option) or texts.get(_UNIT.sub("", option), "")).split())


def in_python_terms(text: str, options: Collection[str]) -> str:
    """With each flag written as the option that it stands for."""
    names = _by_flag(options)
    return _FLAG.sub(lambda flag: names.get(flag[0], flag[0]), text)


def flags_in_python(message: str, options: Collection[str]) -> str:
    """How to give the flags that an error names. Empty if it names none of these options."""
    inner = _by_flag(READ_OPTIONS if "read" in options else ())
    spelt = {flag: f'read={{"{name}": ...}}' for flag, name in inner.items()}
    spelt |= {flag: f"{name}=..." for flag, name in _by_flag(options).items()}
    named = dict.fromkeys(_FLAG.findall(_COMMAND.sub("", message)))
    hints = [f"{flag} is {spelt[flag]}" for flag in named if flag in spelt]
    return f"In Python, {'; '.join(hints)}" if hints else ""


def _by_flag(options: Collection[str]) -> dict[str, str]:
    names = {_UNIT.sub("", name): name for name in options} | {name: name for name in options}
    return {f"--{flag.replace('_', '-')}": name for flag, name in names.items()}
