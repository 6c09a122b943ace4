"""Numbers inside the text of an option."""

from bench.errors import InputError


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number such as 2.5, not {text!r}. See --help.") from None


def temperatures_c(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",") if each.strip()]
    except ValueError:
        raise InputError(
            f"--temperatures is {text!r}.\nGive degrees Celsius with commas, such as 10,25,40."
        ) from None
