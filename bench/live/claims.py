"""Keeps two runs from using one instrument or one session."""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pyvisa.rname import InvalidResourceName, to_canonical_name

from bench.errors import SafetyError


@contextmanager
def claimed(resources: Iterable[str]) -> Iterator[None]:
    """Hold a lock for each resource. The system frees them if this process dies."""
    with ExitStack() as locks:
        for key, resource in {_one_spelling(each): each for each in resources}.items():
            name = hashlib.sha256(key.encode("utf-8", "replace")).hexdigest()[:24]
            lock = FileLock(_lock_folder() / f"{name}.lock", mode=0o666, thread_local=False)
            try:
                locks.enter_context(lock.acquire(timeout=0))
            except Timeout:
                raise SafetyError(
                    f"{resource} is in use by another cellbench run.\n"
                    "Wait for that run to end, or stop it."
                ) from None
        yield


def _one_spelling(resource: str) -> str:
    with suppress(InvalidResourceName):
        resource = to_canonical_name(resource)
    return resource.lower().replace("::localhost::", "::127.0.0.1::")


def _lock_folder() -> Path:
    """The same for every user of the computer, which the temporary folder is not."""
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp"
    folder = Path(shared) / "cellbench-locks"
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder
