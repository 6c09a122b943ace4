"""Adapts a named profile to a series string, so that no step takes a cell past its limits."""

import re

from profiles.limits import Limits
from profiles.presets import signals

_NOTE = (
    "# A string: each step also ends on its worst cell. That cuts a held voltage short, so a full\n"
    "# charge goes on in halves of its current."
)
_LINE = re.compile(
    r"(?P<head>\s*(?P<verb>\w+).*?)"
    r"""(?P<tail>(,? measuring [\w ]+?)?(,? as ["“'][^"“”]*["”'])?:?)""",
    re.IGNORECASE,
)
_TAPER = re.compile(
    r"(?P<start>\s*Charge at )(?P<first>\S+ m?A) to (?P<top>\S+ V) (?P<time>for .+) "
    r"or until (?P<last>\S+ m?A)"
)


def for_a_string(text: str, limits: Limits) -> str:
    description, *lines = text.splitlines()
    staged = [stage for line in lines for stage in _stages(line)]
    guarded = [ending_on_any_cell(line, limits) for line in staged]
    return "\n".join([description, _NOTE, *guarded, ""])


def _stages(line: str) -> list[str]:
    """The last stage is at the taper current, or the highest cell would end the charge early."""
    if not (taper := _TAPER.fullmatch(line)):
        return [line]
    start, first, top, time, last = taper.groups()
    stages, current_a = [line], _amperes(first) / 2
    while current_a > 1.2 * _amperes(last):
        current = f"{signals.rounded_down(current_a):g} A"
        stages.append(f"{start}{current} to {top} {time} or until {last}")
        current_a /= 2
    return [*stages, f"{start}{last} {time} or until {top}"]


def ending_on_any_cell(line: str, limits: Limits) -> str:
    if not (parts := _LINE.fullmatch(line)):
        return line
    low_v, high_v = limits.cell_window_v
    above, below = f"any cell above {high_v:g} V", f"any cell below {low_v:g} V"
    verb, head = parts["verb"].lower(), parts["head"]
    if verb == "follow":
        until = f"until {above} or {below}"
    elif verb == "charge" or (verb == "repeat" and "until above" in head.lower()):
        until = f"or until {above}"
    elif verb == "discharge" or (verb == "repeat" and "until below" in head.lower()):
        until = f"or until {below}"
    else:
        return line
    return f"{head} {until}{parts['tail']}"


def _amperes(text: str) -> float:
    number, unit = text.split()
    return float(number) / (1000 if unit == "mA" else 1)
