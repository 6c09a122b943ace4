"""The `cellbench` command. Each command's module imports its heavy libraries only when run."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from bench.cli import output, overview
from bench.cli.output import Reply
from bench.cli.signals import interruptible
from bench.errors import InputError, disk_error, is_disk_trouble

if TYPE_CHECKING:
    from cyclopts import App

_BAD_INPUT = {"InputError", "RecordingError", "ProfileError", "ModelError", "ConfigError"}
_FAULTS = {"SafetyError", "InstrumentError"}
_OBJECTS_A_COLLECTION = 20_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if arguments is None:  # In its own process, searching libraries for garbage wastes a second.
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        atexit.register(gc.freeze)
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    as_json, debug = "--json" in tokens, "--debug" in tokens
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows code page has no Ω.
    try:
        with interruptible():
            reply = _dispatch([token for token in tokens if token not in ("--json", "--debug")])
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            import traceback

            traceback.print_exc()
        reply = _reply_to(error)
    if not isinstance(reply, Reply):
        return output.DONE
    return output.show(reply, as_json=as_json)


def build_app() -> "App":
    from cyclopts import App, Parameter

    app = App(
        name="cellbench",
        version_flags=(),
        help_epilogue="Every command takes --json (one JSON object on stdout) and --debug.",
        help_format="plaintext",
        default_parameter=Parameter(negative=(), show_default=_shown_default),
        result_action="return_value",
        exit_on_error=False,
        print_error=False,
        suppress_keyboard_interrupt=False,
    )
    for name, function in overview.COMMANDS.items():
        app.command(getattr(import_module(f"bench.cli.{function}"), function), name=name)
    for alias, name in overview.ALIASES.items():
        app.command(app[name].default_command, name=alias, show=False)
    return app


def _shown_default(value: object) -> str | None:
    return None if value is False or value in (None, "", ()) else str(value)


def _dispatch(tokens: list[str]) -> object:
    if tokens in ([], ["--help"], ["-h"], ["help"]):
        return overview.overview()
    if tokens in (["--version"], ["-V"], ["version"]):
        return overview.version()
    from cyclopts import CycloptsError

    app = build_app()
    if tokens[0] == "help":
        tokens = [tokens[1], "--help"]
    try:
        return app(tokens)
    except CycloptsError as error:
        from bench.cli.hints import explain

        raise InputError(explain(error, app, tokens)) from error


def _reply_to(error: BaseException) -> Reply:
    # Matched by name: importing these errors here would slow every start.
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if isinstance(error, KeyboardInterrupt):
        status, message = output.INTERRUPTED, "Interrupted."
    elif kinds & _BAD_INPUT:
        status, message = output.BAD_INPUT, str(error)
    elif isinstance(error, OSError) and is_disk_trouble(error):
        failure = f"{error.filename} cannot be used" if error.filename else "Writing has failed"
        status, message = output.BAD_INPUT, str(disk_error(error, failure))
    elif kinds & _FAULTS:
        status, message = output.STOPPED_FOR_SAFETY, str(error)
    else:
        status = output.FAILED
        message = f"{type(error).__name__}: {error}\nRun it again with --debug for the traceback."
    return Reply({"error": message, "status": status}, status=status, error=message)
