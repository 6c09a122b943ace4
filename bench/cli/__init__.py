"""The `cellbench` command. Each command's module imports its heavy libraries only when run."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module

from cyclopts import App, CycloptsError, Parameter

from bench import __version__
from bench.cli import output
from bench.cli.output import Reply

_COMMANDS = (
    "demo", "run", "replay", "characterise", "fit", "inspect", "convert", "check", "sim", "off",
    "resume", "report", "watch", "tune", "batch", "reproduce", "listing", "init",
)  # fmt: skip

_BAD_INPUT = {"InputError", "RecordingError", "ProfileError", "ModelError", "ConfigError"}
_FAULTS = {"SafetyError", "InstrumentError"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    as_json, debug = "--json" in tokens, "--debug" in tokens
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows code page has no Ω.
    try:
        reply = build_app()([token for token in tokens if token not in ("--json", "--debug")])
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            import traceback

            traceback.print_exc()
        reply = _reply_to(error)
    if not isinstance(reply, Reply):
        return output.DONE
    output.show(reply, as_json=as_json)
    return reply.status


def build_app() -> App:
    app = App(
        name="cellbench",
        version=__version__,
        help="Test bench controller for supercapacitors and lithium cells.",
        help_epilogue="Every command takes --json (one JSON object on stdout) and --debug.",
        help_format="plaintext",
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        exit_on_error=False,
        print_error=False,
        suppress_keyboard_interrupt=False,
    )
    for place, name in enumerate(_COMMANDS):
        module = import_module(f"bench.cli.{name}")
        app.command(
            getattr(module, name), name="list" if name == "listing" else name, sort_key=place
        )
    return app


def _reply_to(error: BaseException) -> Reply:
    # Matched by name: importing the leaves' errors here would slow every start.
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if isinstance(error, KeyboardInterrupt):
        status, message = output.INTERRUPTED, "Interrupted."
    elif isinstance(error, CycloptsError):
        status, message = output.BAD_INPUT, f"{error} See --help."
    elif kinds & _BAD_INPUT:
        status, message = output.BAD_INPUT, str(error)
    elif kinds & _FAULTS:
        status, message = output.STOPPED_FOR_SAFETY, str(error)
    else:
        status = output.FAILED
        message = f"{type(error).__name__}: {error}\nRun it again with --debug for the traceback."
    return Reply({"error": message, "status": status}, status=status, error=message)
