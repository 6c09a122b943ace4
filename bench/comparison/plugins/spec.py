"""A user's class as the bench names it: in a file, by an entry point, or given from Python."""

import ast
import base64
import inspect
import linecache
import math
import re
import sys
import sysconfig
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from bench.errors import InputError
from estimators import ESTIMATOR_NAMES

ClassSource: TypeAlias = type | partial[Any]
CLASS_PREFIX = "class "

_RECORD_ONLY = """\
# The class {name}, given from Python. This copy is for the record and is never run. It leaves out
# what the class uses from the rest of its notebook or script. To resume or replay with it, give
# the class again.
"""


@dataclass(frozen=True)
class PluginSpec:
    label: str
    source: str
    """The path of a Python file, the name of an entry point, or "class NAME"."""
    class_name: str | None
    period_s: float
    settings: dict[str, Any]
    pickled: str = field(default="", kw_only=True, repr=False)
    """A class given from Python, in base64. It goes to the class's process, and is never stored."""
    class_text: str = field(default="", kw_only=True, repr=False)

    @property
    def is_file(self) -> bool:
        return self.source.lower().endswith(".py")

    def code(self) -> bytes:
        """What a session keeps for the record. Nothing of an entry point."""
        try:
            return Path(self.source).read_bytes() if self.is_file else self.class_text.encode()
        except OSError as error:
            raise InputError(f"{self.source} cannot be read: {error.strerror}.") from None


def as_label(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("_.-") or "own"


def without_period(settings: Mapping[str, Any], place: str) -> tuple[float, dict[str, Any]]:
    """`period_s`, which is the bench's, and the settings that are the class's."""
    others = dict(settings)
    period_s = others.pop("period_s", 0.0)
    if type(period_s) not in (int, float) or not 0 <= period_s < math.inf:
        raise InputError(f"{place}: period_s must be a number of seconds, 0 or more.")
    return float(period_s), others


def class_spec(given: ClassSource) -> PluginSpec:
    """Of a class as it is now, or of `functools.partial(CLASS, SETTING=VALUE)`.

    Numbers, truth values and texts are settings, as on the command line. Other keywords, such as
    arrays, travel with the class.
    """
    found, keywords = (given.func, given.keywords) if isinstance(given, partial) else (given, {})
    if not isinstance(found, type) or getattr(given, "args", ()) != getattr(found, "args", ()):
        raise InputError(
            f"{given!r:.100} is not a class with settings. Write functools.partial(CLASS, "
            "SETTING=VALUE)."
        )
    name = found.__name__
    settings = {key: x for key, value in keywords.items() if (x := _setting(value)) is not None}
    objects = {key: value for key, value in keywords.items() if key not in settings}
    notes = [f"# It was also given {key}, a {type(x).__name__}.\n" for key, x in objects.items()]
    texts = [_class_text(each) for each in reversed(found.__mro__) if _is_users(each.__module__)]
    return PluginSpec(
        as_label(name) + "-own" * (name.lower() in ESTIMATOR_NAMES),
        CLASS_PREFIX + name,
        name,
        *without_period(settings, name),
        pickled=base64.b64encode(_pickled(found, objects)).decode(),
        class_text="\n\n".join(
            ["".join([_RECORD_ONLY.format(name=name), *notes]), *(texts or [_class_text(found)])]
        ),
    )


def _setting(value: object) -> object:
    """As JSON can hold it, or else None."""
    if isinstance(value, bool | str):
        return value
    if isinstance(value, Integral):
        return int(value)
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def _pickled(found: type, objects: Mapping[str, Any]) -> bytes:
    """By value if it can be: importing the user's script again could start its run again."""
    import cloudpickle

    modules = {each.__module__ for each in found.__mro__ if _is_users(each.__module__)}
    with suppress(Exception), ExitStack() as stack:
        for name in (modules & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return bytes(cloudpickle.dumps((found, objects)))
    try:
        return bytes(cloudpickle.dumps((found, objects)))
    except Exception as error:
        raise InputError(
            f"The class {found.__name__} cannot be sent to its own process: {error}.\n"
            "Create such things as open files, locks and connections in its __init__."
        ) from error


def _is_users(module_name: str) -> bool:
    """Whether it is neither Python's nor installed."""
    file = getattr(sys.modules.get(module_name, ModuleType("")), "__file__", None) or ""
    is_installed = any(
        Path(file).is_relative_to(sysconfig.get_path(kind)) for kind in ("purelib", "platlib")
    )
    is_pythons = module_name.partition(".")[0] in sys.stdlib_module_names
    return not (is_installed or is_pythons)


def _class_text(found: type) -> str:
    """`inspect` cannot find a class in a notebook's cell, but its methods name the cell."""
    for filename, line in _method_places(found):
        lines = linecache.getlines(filename)
        with suppress(SyntaxError, ValueError):
            for node in ast.walk(ast.parse("".join(lines))):
                if isinstance(node, ast.ClassDef) and node.name == found.__name__:
                    first = min([node.lineno, *(each.lineno for each in node.decorator_list)])
                    if first <= line <= (node.end_lineno or 0):
                        return textwrap.dedent("".join(lines[first - 1 : node.end_lineno]))
    try:
        return textwrap.dedent(inspect.getsource(found))
    except (OSError, TypeError):
        return f"# Python has kept no source of the class {found.__name__}.\n"


def _method_places(found: type) -> Iterator[tuple[str, int]]:
    for member in vars(found).values():
        if inspect.isfunction(member):
            yield member.__code__.co_filename, member.__code__.co_firstlineno
