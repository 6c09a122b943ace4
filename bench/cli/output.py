"""A command's result, and how it is printed."""

import json
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TextIO

from bench.errors import disk_error, is_disk_trouble
from logs.strict_json import strict

DONE, FAILED, BAD_INPUT, STOPPED_FOR_SAFETY, INTERRUPTED = 0, 1, 2, 3, 130

STATUS_OF_OUTCOME = {
    "completed": DONE,
    "stopped": INTERRUPTED,
    "interrupted": INTERRUPTED,
    "tripped": STOPPED_FOR_SAFETY,
    "failed": FAILED,
}


@dataclass(frozen=True)
class Reply:
    """A command's answer: `data` for `--json`, `text` for people, `error` for stderr."""

    data: Mapping[str, Any]
    text: Any = ""
    """A plain string, or anything that rich can render."""
    status: int = DONE
    error: str = ""
    text_has_error: bool = False


def show(reply: Reply, *, as_json: bool) -> int:
    """Returns the exit status, which a closed pipe or a hung-up terminal must not change."""
    try:
        _print(reply, as_json)
        sys.stdout.flush()
    except OSError as error:
        _silence(sys.stdout)
        if is_disk_trouble(error):
            lost = f"{reply.error}\n{disk_error(error, 'The output cannot be written')}".strip()
            reply = Reply({}, status=reply.status or BAD_INPUT, error=lost)
    try:
        if reply.error and not (reply.text_has_error and not as_json and _one_terminal()):
            print(reply.error, file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)
    return reply.status


def _print(reply: Reply, as_json: bool) -> None:
    if as_json:
        print(json.dumps(strict(reply.data), default=str))
    elif not isinstance(reply.text, str):
        from rich.console import Console

        Console(markup=False, highlight=False, emoji=False).print(reply.text, crop=False)
    elif reply.text:
        print(reply.text)


def _one_terminal() -> bool:
    return sys.stdout.isatty() and sys.stderr.isatty()


def _silence(stream: TextIO) -> None:
    """Python flushes the stream once more as it exits, and would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
