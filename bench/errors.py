"""The errors that bench adds to the other four packages'."""

import errno

_DISK_FIXES = {
    errno.ENOSPC: "Free some space on that disk",
    errno.EDQUOT: "Free some of your quota",
    errno.EFBIG: "Lift the limit on a file's size",
    errno.EROFS: "Mount that disk for writing",
    errno.EACCES: "Check its permissions and close any program that has it open",
}


class InputError(ValueError):
    """A file, name or option is wrong. The message gives the place, the cause and the fix."""


class SafetyError(RuntimeError):
    """The run must stop, or must not start. The message gives the cause."""


def is_disk_trouble(error: BaseException) -> bool:
    """A disk that is full or read-only. A socket or a port can also deny permission."""
    if not isinstance(error, OSError) or error.errno not in _DISK_FIXES:
        return False
    return error.errno != errno.EACCES or error.filename is not None


def disk_error(error: OSError, failure: str, otherwise: str = "choose another place") -> InputError:
    """`failure` says what could not be done, as in "out.csv cannot be written"."""
    fix = _DISK_FIXES.get(error.errno or 0, "Check the disk")
    return InputError(f"{failure}: {error.strerror or error}.\n{fix}, or {otherwise}.")
