"""A program written against a release keeps working. Never edit a release's list."""

import inspect
from pathlib import Path

import pytest

from tests import interfaces

RELEASES = sorted((Path(__file__).parent / "fixtures" / "interfaces").glob("*.txt"))


def refused_calls(value, arguments):
    """Why the shortest or the longest call that a release took would fail now."""
    names = arguments.split(", ")
    positional, keywords = names[: names.index("*")], names[names.index("*") + 1 :]
    signature = inspect.signature(value)
    for optional_too in (False, True):
        given, named = (
            {x.rstrip("="): x for x in group if optional_too or not x.endswith("=")}
            for group in (positional, keywords)
        )
        try:
            bound = signature.bind(*given, **named).arguments
        except TypeError as error:
            yield str(error)
        else:
            yield from (f"{x} has moved or is gone" for x in given if bound.get(x) != x)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_argument_flag_preset_and_key_is_still_there(release):
    objects = dict(interfaces.public_objects())
    offered = {*objects, *interfaces.words()}
    broken = []
    for line in release.read_text(encoding="utf-8").splitlines():
        name, _, arguments = line.removesuffix(")").partition("(")
        if name not in offered:
            broken.append(f"{name} is gone")
        elif arguments:
            broken += [f"{line}: {why}" for why in refused_calls(objects[name], arguments)]
    assert not broken


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        (lambda cell, out=None, more=1, *, speed=1, extra=2: 0, True),
        (lambda cell, more=1, out=None, *, speed=1: 0, False),
        (lambda cell, out, *, speed=1: 0, False),
        (lambda cell, out=None, *, pace=1: 0, False),
        (lambda cell, out=None, *, speed=1, needed: 0, False),
    ],
)
def test_a_moved_renamed_or_newly_required_argument_is_a_break(now, kept):
    assert (not list(refused_calls(now, "cell, out=, *, speed="))) == kept
