"""A text file of any length as pieces of whole lines."""

from collections.abc import Iterator
from pathlib import Path

from logs import limits
from logs.errors import RecordingError
from logs.text import encoding_of, looks_binary

_PIECE_CHARACTERS = 2**21
_SNIFF_BYTES = 2**20


def text_encoding(path: Path) -> str | None:
    """The encoding of a file, or None if it is not text."""
    with path.open("rb") as file:
        start = file.read(_SNIFF_BYTES)
    encoding = encoding_of(start)
    return None if looks_binary(start.decode(encoding, errors="replace")) else encoding


def pieces(path: Path, encoding: str) -> Iterator[str]:
    """Pieces that end in "\\n", but for the last of a file that does not."""
    rest, lines_before = "", 0
    with path.open(encoding=encoding, errors="replace", newline=None) as file:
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


def first_lines(path: Path, encoding: str, count: int) -> list[str]:
    lines: list[str] = []
    for number, piece in enumerate(pieces(path, encoding)):
        lines += piece.removesuffix("\n").split("\n", count)
        if len(lines) >= count or number > 4:
            break
    return lines[:count]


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
