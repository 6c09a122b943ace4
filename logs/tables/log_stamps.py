"""The time that a serial monitor or terminal puts before each line."""

import re
from collections.abc import Sequence

STAMP_NAME = "Log time"
CLOCK = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
# Arduino's "23:57:00.100 -> ", PlatformIO's "23:57:00.100 > ", and "[2024-03-01 23:57:00] ".
_PREFIX = rf"^(?:({CLOCK}) -?> ?|\[({CLOCK})\]:? (?![,;]))"
_STAMP, _LINE = re.compile(_PREFIX, re.M), re.compile(rf"(?:{_PREFIX})?.*\n", re.M)
_LINES_JUDGED = 50


def is_stamped(lines: Sequence[str]) -> bool:
    last = [line for line in lines if line.strip()][-_LINES_JUDGED:]
    return sum(bool(_STAMP.match(line)) for line in last) > len(last) / 2


def unstamped(text: str) -> str:
    return _STAMP.sub("", text)


def stamps_of(text: str) -> list[str]:
    """One for each line; empty where it has none."""
    return [arrow or bracketed for arrow, bracketed in _LINE.findall(text + "\n")]
