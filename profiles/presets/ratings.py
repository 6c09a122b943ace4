"""Lets a profile file name the cell's cut-offs and working current in place of numbers."""

import re

from profiles.language.outline import without_comment
from profiles.limits import Limits
from profiles.presets import signals
from profiles.presets.scaling import Scale
from profiles.presets.strings import ending_on_any_cell

_RATING = r"\b(?:the\s+)?(?:(?P<side>upper|lower)\s+cut[- ]?off(?:\s+voltage)?|working\s+current)\b"
_QUOTED = r'["“][^"”]*["”]'
# A rating follows one of these words, so a file that is named like one keeps its name.
_SET_TO = r"\b(?:at|to|until|or|above|below|between|and)\s+"
_ANY_RATING = re.compile(_RATING, re.I)
_QUOTED_OR_RATING = re.compile(f"{_QUOTED}|(?P<before>{_SET_TO}){_RATING}", re.I)


def with_ratings(text: str, limits: Limits) -> str:
    """Writes out "the upper cut-off", "the lower cut-off" and "the working current".

    They are those of the built-in profiles. On a string whose cells are read, a step that names
    a cut-off also ends on its worst cell.
    """
    if not _ANY_RATING.search(text):
        return text
    return "\n".join(_written_out(line, limits) for line in text.split("\n"))


def _written_out(line: str, limits: Limits) -> str:
    step = without_comment(line)
    named = [found for found in _QUOTED_OR_RATING.finditer(step) if found["before"]]
    if not named:
        return line
    scale = Scale.of(limits)
    amounts = {
        "upper": f"{scale.high_v:g} V",
        "lower": f"{scale.low_v:g} V",
        "": f"{signals.rounded_down(scale.current_a):g} A",
    }
    written = step
    for found in reversed(named):
        amount = amounts[(found["side"] or "").lower()]
        written = written[: found.end("before")] + amount + written[found.end() :]
    if limits.has_cell_voltages and any(found["side"] for found in named):
        written = ending_on_any_cell(written, limits)
    return written + line[len(step) :]
