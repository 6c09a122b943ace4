"""A text file of any length as pieces of whole lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from logs import size_limits as limits
from logs.errors import RecordingError
from logs.text import encoding_of, looks_binary

_PIECE_CHARACTERS = 2**21
_PIECES_OF_PREAMBLE = 5
_SNIFF_BYTES = 2**20
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]++|"")*+)"$', re.MULTILINE)
_KEPT_AS_TEXT = re.compile(r'(?<![^,;\t\n])="')  # ="0:00:01.0" stops a spreadsheet's rounding.


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    quotes_lines: bool = False
    """A spreadsheet that opened the file as one column saves each line as one quoted cell."""

    def pieces(self) -> Iterator[str]:
        """Pieces that end in "\\n", except the last of a file that does not."""
        for piece in self._pieces():
            if self.quotes_lines:
                piece = _QUOTED_LINE.sub(r"\1", piece).replace('""', '"')
            yield _KEPT_AS_TEXT.sub('"', piece) if '="' in piece else piece

    def lines(self) -> Iterator[str]:
        return (line for piece in self.pieces() for line in piece.removesuffix("\n").split("\n"))

    def first_lines(self, count: int) -> list[str]:
        lines: list[str] = []
        for piece in islice(self.pieces(), _PIECES_OF_PREAMBLE):
            lines += piece.removesuffix("\n").split("\n", count)
            if len(lines) >= count:
                break
        return lines[:count]

    def _pieces(self) -> Iterator[str]:
        rest, lines_before = "", 0
        with self.path.open(encoding=self.encoding, errors="replace", newline=None) as file:
            while text := file.read(_PIECE_CHARACTERS):
                # NUL pads Digatron files and crashed ones; Ctrl-Z ends a DOS file.
                text = rest + text.replace("\x00", "").replace("\x1a", "").replace("\ufeff", "")
                _refuse_long_line(text, lines_before)
                end = text.rfind("\n") + 1
                rest = text[end:]
                lines_before += text.count("\n")
                if end:
                    yield text[:end]
        if rest.strip():
            yield rest


def open_text(path: Path) -> TextFile | None:
    """None if the file is not text."""
    with path.open("rb") as file:
        start = file.read(_SNIFF_BYTES)
    encoding = encoding_of(start)
    text = start.decode(encoding, errors="replace")
    if looks_binary(text):
        return None
    lines = [line for line in text.splitlines()[-21:-1] if line.strip()]
    quoted = [match for line in lines if (match := _QUOTED_LINE.fullmatch(line))]
    return TextFile(path, encoding, quotes_lines=len(quoted) > len(lines) / 2)


def _refuse_long_line(text: str, lines_before: int) -> None:
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        end = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if end < 0:
            line = lines_before + text.count("\n", 0, start) + 1
            raise RecordingError(
                f"line {line} is longer than the limit of {limits.LINE_CHARACTERS:,} characters. "
                "Export the data as a table with one sample a line."
            )
        start = end + 1
