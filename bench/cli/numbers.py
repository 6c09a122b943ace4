"""Numbers inside the text of an option."""

from collections.abc import Sequence

from cyclopts import Token

from bench.errors import InputError


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number such as 2.5, not {text!r}. See --help.") from None


def whole_number(_type: object, tokens: Sequence[Token]) -> int:
    """The parser's own conversion would round 2.5."""
    if not (text := tokens[0].value).isdecimal():
        raise ValueError(f"give a whole number, not {text}.")
    return int(text)


def temperatures_c(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",") if each.strip()]
    except ValueError:
        raise InputError(
            f"--temperatures is {text!r}.\nGive degrees Celsius with commas, such as 10,25,40."
        ) from None
