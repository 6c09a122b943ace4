"""Text as people's programs save it: any common encoding, any line end."""

import codecs
import os
import re
import stat
from pathlib import Path

from logs.errors import RecordingError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 65_536
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_WORD_OF_HIGH_BYTES = re.compile(rb"[\x80-\xff]{4}")
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "big5"]


def read_text(path: str | os.PathLike[str], *, max_bytes: int = 16 * 2**20) -> str:
    """A small file's text, decoded, with "\\n" for every line end."""
    path = Path(path)
    require_file(path)
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise RecordingError(
            f"{path} is larger than {max_bytes:,} bytes, the limit for such a file. "
            "Check that it is the right one."
        )
    text = data.decode(encoding_of(data, whole=True), errors="replace")
    if looks_binary(text):
        raise RecordingError(f"{path} is not a text file. Save it as plain text (UTF-8).")
    # Ctrl-Z ends a DOS file, and joined files keep a mark in the middle.
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def require_file(path: Path) -> None:
    """Refuse what is absent, unreadable or endless, before anything waits on it."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            path.open("rb").close()
            return
    except FileNotFoundError:
        raise RecordingError(f"{path} does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RecordingError(
            f"Cannot read {path}: {cause}. Check its name and rights, and close programs that "
            "have it open."
        ) from error
    kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or device"
    raise RecordingError(f"{path} is {kind}, not a file. Name a saved file.")


def encoding_of(data: bytes, *, whole: bool = False) -> str:
    """The encoding of a file, from its first bytes or, if `whole`, from all of them."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    zeros_even, zeros_odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(zeros_even, zeros_odd) > len(sample) / 4 > 4 * min(zeros_even, zeros_odd):
        return "utf-16-le" if zeros_odd > zeros_even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=whole)
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="ignore")
        strays = len(data) - len(text.encode("utf-8"))
        valid = len(text) - len(text.encode("ascii", errors="ignore"))
        if valid < (1 if strays == 1 else 4 * strays):
            return _code_page(data)
    return "utf-8"


def looks_binary(text: str) -> bool:
    sample = text[:_SAMPLE_BYTES].rstrip("\x00")
    return len(_CONTROL.findall(sample)) + sample.count("\x00") > 2 + len(sample) / 50


def _code_page(data: bytes) -> str:
    """Western text has lone high bytes (°, µ, ä); other scripts have whole words of them."""
    if not _WORD_OF_HIGH_BYTES.search(data):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = [line for line in data.splitlines()[:2000] if not line.isascii()]
    sample = b"\n".join(lines)[:_SAMPLE_BYTES]
    # Too short a text for statistics still shows the words that head a tester's columns.
    for code_page in _CODE_PAGES:
        if re.search("电压|電壓|電圧|전압|апряжение", sample.decode(code_page, errors="replace")):
            return code_page
    best = from_bytes(sample, cp_isolation=["cp1252", *_CODE_PAGES]).best()
    return best.encoding if best else "cp1252"
