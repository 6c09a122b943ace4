"""What every process for a user's class needs: its pipes, a deadline, and its errors in words."""

import faulthandler
import os
import signal
import sys
import traceback
from pathlib import Path
from typing import IO

_BENCH = Path(__file__).parents[2]


def take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """From the bench and to it. The user's print and input must not touch them."""
    for name in ("SIGINT", "SIGHUP", "SIGBREAK"):  # These are for the bench, which then ends us.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return pipes


def die_after(timeout_s: float) -> None:
    """If the bench is killed, hung code must not stay behind. This timer needs no GIL."""
    faulthandler.dump_traceback_later(2 * timeout_s + 5, exit=True)


def explain(error: BaseException) -> str:
    """The error, and the last line of the user's own code that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        frame
        for frame in frames
        if not (Path(frame.filename).is_relative_to(_BENCH) or frame.filename.startswith("<frozen"))
    ]
    own = [frame for frame in theirs if frame.filename == theirs[0].filename]
    cause = f"{type(error).__name__}: {error}"[:500]
    if not own:
        return cause
    # A notebook's cell has a made-up file name.
    where = Path(own[-1].filename).name if os.path.isfile(own[-1].filename) else own[-1].name  # noqa: PTH113
    return f"{cause} ({where}, line {own[-1].lineno})"
