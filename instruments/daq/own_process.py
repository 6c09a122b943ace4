"""The process in which a user's sample source runs: one line of JSON in, one line out.

It is run as a script and imports only the standard library, so it starts at once.
"""

import importlib.util
import json
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

CLOSE_S = 2.0
OVERLOAD = 9e37  # SCPI instruments send 9.9E37.

_MODULE = "_cellbench_own_source"
_SIGNALS = ("voltage_v", "current_a", "temperature_c")  # Also as endings: cell_1_voltage_v.


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):  # Switching off needs samples.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    incoming, outgoing = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    # The user's print() and input() must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    source, file = None, ""
    while line := requests.get():
        try:
            if source is None:
                opening = json.loads(line)
                file = opening["file"]
                source = _class_in(Path(file), opening["name"])(**opening["options"])
                reply = _description(source, Path(file))
            else:
                reply = _sample(source.read())
        except BaseException as error:
            reply = {"error": _cause(error, file)}
        print(json.dumps(reply), file=outgoing, flush=True)
    getattr(source, "close", lambda: None)()


def _listen(incoming: TextIO, requests: queue.SimpleQueue[str]) -> None:
    """End with the controller, even if the user's code hangs."""
    for line in incoming:
        requests.put(line)
    requests.put("")
    time.sleep(CLOSE_S)
    os._exit(1)


def _class_in(path: Path, name: str | None) -> Any:
    sys.path.append(str(path.parent))  # Last, so that the user's files shadow nothing.
    spec = importlib.util.spec_from_file_location(_MODULE, path)
    if spec is None or spec.loader is None:
        raise ImportError("the file's name must end in .py")
    module = sys.modules[_MODULE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and hasattr(value, "read")
        if (key == name if name else value.__module__ == _MODULE)
    }
    if not found:
        raise LookupError(f"it has no class {f'{name} ' if name else ''}with a method read")
    if len(found) > 1:
        raise LookupError(f"it has {' and '.join(found)}; name one, as {path.name}:{min(found)}")
    return found.popitem()[1]


def _description(source: object, path: Path) -> dict[str, object]:
    refresh_s = float(getattr(source, "refresh_s", 0.0))
    if not 0 <= refresh_s <= 30:
        raise ValueError(f"refresh_s is {refresh_s:g}, not from 0 to 30")
    identity = getattr(source, "identity", f"{type(source).__name__} in {path.name}")
    return {"identity": _one_line(identity), "refresh_s": refresh_s}


def _sample(returned: object) -> dict[str, object]:
    if not isinstance(returned, Mapping):
        raise TypeError(
            f'read() returned {returned!r:.60}, not a dictionary such as {{"voltage_v": 3.7}}'
        )
    return {str(name): _number(returned[name]) for name in returned if str(name).endswith(_SIGNALS)}


def _number(value: Any) -> float | str:
    is_number = hasattr(value, "__float__") and not isinstance(value, bool)
    return float(value) if is_number else _one_line(repr(value))


def _cause(error: BaseException, file: str) -> str:
    frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename == file]
    place = f" in line {frames[-1].lineno}" if frames else ""
    return _one_line(f"{type(error).__name__}{place}: {error}").rstrip(".")


def _one_line(text: object) -> str:
    return "".join(each if each.isprintable() else " " for each in str(text))[:300]


if __name__ == "__main__":
    main()
