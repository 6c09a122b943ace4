"""The errors that bench adds to those of the four leaves."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bench.result import Result


class InputError(ValueError):
    """A file, name or option is wrong. The message gives the place, the cause and the mend."""


class SafetyError(RuntimeError):
    """The run must stop, or must not start. The message gives the cause."""


class Interrupted(KeyboardInterrupt):
    """A signal ended a run. Raised once the outputs are off and the session is closed, so that a
    script does not go on to its next run."""

    def __init__(self, result: "Result") -> None:
        super().__init__(result.cause)
        self.result = result
