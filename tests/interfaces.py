"""What cellbench offers to programs, one item a line.

At a release: `python -m tests.interfaces > tests/fixtures/interfaces/VERSION.txt`.
"""

import contextlib
import inspect
import io
import json
import typing
from importlib import import_module

from pydantic import BaseModel

from bench.cli import build_app, main
from bench.config.bench_file import BenchFile
from estimators import Cell
from estimators.settings import SETTINGS
from instruments import Dialect

PACKAGES = [
    "bench",
    "estimators",
    "estimators.anfis",
    "estimators.fitting",
    "instruments",
    "instruments.simulation",
    "logs",
    "profiles",
]
VIEWERS = [
    "bench.terminal.live.TerminalViewer",
    "bench.web.dashboard.Dashboard",
    "bench.mqtt.publisher.MqttViewer",
    "bench.mqtt.config.MqttConfig",
]


def public_objects():
    """Each supported name, and each public member of those that are classes."""
    paths = [f"{name}.{each}" for name in PACKAGES for each in import_module(name).__all__]
    for path in paths + VIEWERS:
        module, _, name = path.rpartition(".")
        value = getattr(import_module(module), name)
        if hasattr(value, "model_rebuild"):
            value.model_rebuild()  # Until then, pydantic may not know its signature.
        yield path, value
        if inspect.isclass(value):
            ours = [base for base in value.__mro__ if base.__module__.split(".")[0] in PACKAGES]
            for member in {key for base in ours for key in vars(base)}:
                if not member.startswith(("_", "model_")):
                    yield f"{path}.{member}", getattr(value, member, None)


def arguments(value):
    """`name` is required and `name=` optional. Those before `*` may be given by position."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return ""

    def written(*kinds):
        return [p.name + "=" * (p.default is not p.empty) for p in parameters if p.kind in kinds]

    kind = inspect.Parameter
    positional = written(kind.POSITIONAL_ONLY, kind.POSITIONAL_OR_KEYWORD)
    return f"({', '.join([*positional, '*', *written(kind.KEYWORD_ONLY)])})"


def flags():
    app = build_app()
    for command in app:
        if not command.startswith("-"):
            yield f"cellbench {command}"
            defaults = {"default_parameter": app.default_parameter}
            for argument in app[command].assemble_argument_collection(**defaults):
                names = argument.names if argument.show else ()
                yield from (f"cellbench {command} {x}" for x in names if x.startswith("--"))


def presets():
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["list", "--json"])
    for kind, names in json.loads(printed.getvalue()).items():
        yield from (f"{kind} {name}" for name in names)


def keys(kind, prefix):
    """Every key that a kind of file may have, with the tables that hold it."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        kind.model_rebuild()
        for name, field in kind.model_fields.items():
            yield prefix + name
            yield from keys(field.annotation, f"{prefix}{name}.")
    for part in typing.get_args(kind):
        yield from keys(part, prefix)


def words():
    """All that is named in a command or a file."""
    files = {"bench": BenchFile, "cell": Cell, "dialect": Dialect} | SETTINGS
    named = (key for name, kind in files.items() for key in keys(kind, f"key {name} "))
    return {*flags(), *presets(), *named}


if __name__ == "__main__":
    calls = [path + arguments(value) for path, value in public_objects()]
    print(*sorted({*calls, *words()}), sep="\n")
