"""Checks that a unit is the one in the bench file, and finds its ratings."""

import re
from typing import get_args

from instruments.links import replies
from instruments.links.connection import Connection
from instruments.links.failures import ExchangeError, UnansweredError
from instruments.power.commands import RatingName
from instruments.power.config import Ratings, Role, UnitConfig
from instruments.power.driver import Driver


def checked_identity(
    identity: str, pattern: re.Pattern[str], role: Role, config: UnitConfig
) -> re.Match[str]:
    match, claim = pattern.search(identity), f"identifies itself as {identity[:120]!a}"
    if not identity.isprintable() or not (match or identity.isascii()):
        raise UnansweredError(
            f"{claim}, which is garbage. "
            f"Check resource, driver and any serial settings in [{role}]."
        )
    if match is None:
        raise ExchangeError(
            f'{claim}, which driver "{config.driver}" is not for. '
            f"Check resource and driver in [{role}]."
        )
    if config.identity and config.identity.lower() not in identity.lower():
        raise ExchangeError(
            f'{claim}, not as "{config.identity}". Check resource and identity in [{role}].'
        )
    return match


def read_ratings(
    conn: Connection, driver: Driver, identity: re.Match[str], stated: Ratings
) -> Ratings:
    """From its queries, its identity or its dialect's models, unless lower ones are stated."""
    commands, text = driver.commands, identity.string.upper()
    of_model = next((of for model, of in commands.models.items() if model.upper() in text), {})
    ratings = {}
    for name in get_args(RatingName):
        if query := commands.ratings.get(name):
            own = replies.number(*driver.ask(conn, query))
        else:
            own = replies.number("its identity", identity.groupdict().get(name) or "0")
        known = own or of_model.get(name), getattr(stated, name)
        ratings[name] = min((each for each in known if each and each > 0), default=None)
    return Ratings(**ratings)
