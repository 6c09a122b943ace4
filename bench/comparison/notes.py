"""Orders notes by what they mean for the result.

Notes are plain sentences, also in stored sessions, so they are told apart by their wording. One
that is in neither list stands in the middle, where it is still seen.
"""

import re
from collections.abc import Iterable

# The cell may have come to harm, or the figures are likely to be wrong. Causes precede effects.
_SERIOUS = (
    "CHARGES A LITHIUM CELL",
    "was found switched on",
    "overcharged or over-discharged unseen",
    r"^\w+_(v|a|ah|ohm|c) = ",  # An implausible rating.
    "Check that it is the right cell",
    "goes against --current-sign|seems to move against|times the charge that",
    "which is impossible",
    "OCV curve is a guess",
    "Nothing was scored|is far out of range",
    "beyond their uncertainties|The closing discharge found",
    "^Not ranked: ",
)
# No figure would be different without it.
_HOUSEKEEPING = (
    "Not independent of the reference",
    r"as (volts|amperes|seconds), (since its name gives no unit|as the dates)",
    "The time stamp repeats|The rows run from newest to oldest|Took the unit of|Joined the sheets",
    "needs no options for reading",
    "watchdog.*: it stays on|leads that nobody has measured",
)


def is_serious(note: str) -> bool:
    return _rank(note) < len(_SERIOUS)


def is_housekeeping(note: str) -> bool:
    return _rank(note) > len(_SERIOUS)


def by_importance(notes: Iterable[str]) -> list[str]:
    """Each once. Those of one rank keep their order."""
    return sorted(dict.fromkeys(notes), key=_rank)


def _rank(note: str) -> int:
    for rank, wording in enumerate(_SERIOUS):
        if re.search(wording, note):
            return rank
    return len(_SERIOUS) + any(re.search(wording, note) for wording in _HOUSEKEEPING)
