"""Strict reply parsers: a malformed value is a fault, never a guess."""

import re
from collections.abc import Callable, Iterator
from typing import Annotated

from pydantic import AfterValidator

from instruments.links.failures import garbage

SCPI_NOT_A_NUMBER = 9.9e37

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?(?:([mk]?)[VAW]|s)?", re.ASCII)
_ERROR = re.compile(r"([-+]?\d+)\s*(?:[, ].*)?", re.ASCII)
_PREFIXES = {"m": 1e-3, "k": 1e3}
_YES = {"1", "+1", "ON", "YES", "SMU.ON"}
_NO = {"0", "+0", "OFF", "NO", "SMU.OFF"}


def number(query: str, reply: str) -> float:
    """A number, with or without a unit: EA answers "500.0 V"."""
    match = _NUMBER.fullmatch(reply.strip())
    if not match or abs(float(match[1])) >= SCPI_NOT_A_NUMBER:
        raise garbage(query, reply, "a number")
    return float(match[1]) * _PREFIXES.get(match[2], 1.0)


def pair(query: str, reply: str) -> tuple[float, float]:
    """The first two of several numbers between commas."""
    fields = reply.split(",")
    if len(fields) < 2:
        raise garbage(query, reply, "a voltage and a current")
    return number(query, fields[0]), number(query, fields[1])


def flag(query: str, reply: str) -> bool:
    if reply.upper() not in _YES | _NO:
        raise garbage(query, reply, "on or off")
    return reply.upper() in _YES


def is_raised(query: str, reply: str) -> bool:
    """A flag, or a register in which any bit counts."""
    return int(reply) > 0 if reply.isascii() and reply.isdigit() else flag(query, reply)


def register(query: str, reply: str, base: int) -> int:
    if base == 256 and len(reply) == 1:
        return ord(reply)
    try:
        if (value := int(reply, base)) >= 0:
            return value
    except ValueError:
        pass
    raise garbage(query, reply, "a status register")


def is_error(query: str, reply: str) -> bool:
    """Whether an entry of the error queue is a real one, and not "0, No error"."""
    if match := _ERROR.fullmatch(reply):
        return int(match[1]) != 0
    if reply.strip('"').lower() == "no error":
        return False
    raise garbage(query, reply, "an entry of the error queue")


def queued_errors(ask: Callable[[str], str], query: str, limit: int = 64) -> Iterator[str]:
    """Take the entries of the error queue. Without a query, the instrument has none."""
    for _ in range(limit if query else 0):
        if not is_error(query, reply := ask(query)):
            return
        yield reply


def _matches_only_an_identity(pattern: str) -> str:
    try:
        compiled = re.compile(pattern, re.IGNORECASE)
    except re.error as error:
        raise ValueError(f"this is not a regular expression ({error}).") from error
    if any(compiled.search(reply) for reply in ("0", "1", "OK", "OFF", "4.2E+00")):
        raise ValueError(
            "this pattern also matches ordinary replies, so a late reply would pass for the "
            "identity. Give the maker's or the model's name."
        )
    return pattern


IdentityPattern = Annotated[str, AfterValidator(_matches_only_an_identity)]
