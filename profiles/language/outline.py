"""A profile's text as lines nested by their indentation, without comments."""

import re
from dataclasses import dataclass, field

from profiles.errors import ProfileError, at_line, quoted

MAX_CHARACTERS = 10_000_000
MAX_LINES = 100_000
MAX_LINE_LENGTH = 1000
MAX_DEPTH = 8

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_BEFORE_COMMENT = re.compile(r'(?:"[^"]*"|“[^“”]*”|[^#])*')
# As pasted from a Python list, or as a spreadsheet saves a cell that holds a comma.
_IN_QUOTES = re.compile(r"""["“']([^"“”']*)["”']""")


@dataclass
class Line:
    number: int
    text: str
    indent: str
    children: list["Line"] = field(default_factory=list)


def outline(text: str, name: str) -> list[Line]:
    """The outermost lines, each with those indented under it."""
    top: list[Line] = []
    open_blocks = [top]
    for line in _lines(text, name):
        if _continues_values(line, open_blocks):
            open_blocks[-1].append(line)
            continue
        while len(open_blocks) > 1 and len(line.indent) < len(open_blocks[-1][0].indent):
            open_blocks.pop()
            if len(line.indent) > len(open_blocks[-1][0].indent):
                raise _misaligned(line, name)
        block = open_blocks[-1]
        if block and line.indent != block[0].indent:
            if not line.indent.startswith(block[0].indent):
                raise _misaligned(line, name)
            if len(open_blocks) > MAX_DEPTH:
                cause = f"Blocks may be nested {MAX_DEPTH} deep.\nMultiply some counts together."
                raise ProfileError(at_line(name, line.number, cause))
            block = block[-1].children
            open_blocks.append(block)
        block.append(line)
    return top


def _continues_values(line: Line, open_blocks: list[list[Line]]) -> bool:
    """Rows of numbers may be aligned to the right, so their indentation need not match."""
    if len(open_blocks) < 2 or len(line.indent) <= len(open_blocks[-2][0].indent):
        return False
    return all(row.text[0] in "0123456789+-−." for row in (line, open_blocks[-1][0]))


def _lines(text: str, name: str) -> list[Line]:
    rows = re.split(r"\r\n|[\r\n\x85\u2028]", text[:MAX_CHARACTERS], maxsplit=MAX_LINES)
    if len(text) > MAX_CHARACTERS or (len(rows) > MAX_LINES and rows[-1].strip()):
        raise ProfileError(
            f"{name} is too long: a profile may have {MAX_LINES:,} lines and "
            f"{MAX_CHARACTERS:,} characters.\nUse Repeat, or Follow a waveform file."
        )
    lines = []
    for number, row in enumerate(rows[:MAX_LINES], start=1):
        if len(row) > MAX_LINE_LENGTH:
            cause = f"A line may have {MAX_LINE_LENGTH} characters.\nWrite one step a line."
            raise ProfileError(at_line(name, number, cause))
        row = row.translate(_INVISIBLE).replace("\xa0", " ")
        if sentence := _bare(row):
            lines.append(Line(number, sentence, row[: len(row) - len(row.lstrip())]))
    return lines


def without_comment(row: str) -> str:
    """Also without its closing punctuation."""
    return str(_BEFORE_COMMENT.findall(row)[0]).rstrip().rstrip(",;. \t")


def _bare(row: str) -> str:
    """The row without its comment, outer quotes and closing punctuation."""
    code = without_comment(row).lstrip()
    if wrapped := _IN_QUOTES.fullmatch(code):
        return _bare(wrapped[1])
    return code.replace("\t", " ")


def _misaligned(line: Line, name: str) -> ProfileError:
    cause = (
        f"{quoted(line.text)} lines up with no line above it.\n"
        "Indent the lines of a block alike, with spaces or with tabs."
    )
    return ProfileError(at_line(name, line.number, cause))
