"""The words with which testers say which way the current flows."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from logs.blocks import Floats
from logs.values.labels import key_of
from logs.values.numbers import as_floats

_SIGNS = {"-1": -1.0, "0": 0.0, "1": 1.0, "+1": 1.0}
_FLAGS = {"1": 1, "true": 1, "yes": 1, "on": 1, "0": -1, "false": -1, "no": -1, "off": -1}
# Discharge first: its words hold those for charge.
_DIRECTIONS = (
    (
        re.compile(
            r"disch|dchg|entlad|d[eé]charg|scar[gi]|放电|放電|\b(d|dch|dis|dsg|ela|dcc|ccd)\b"
        ),
        -1,
    ),
    (
        re.compile(
            r"ch?arg|caric|chg|chrg|laden|ladung|充电|充電|\b(c|ch|cha|lad|ccc|cvc|cccvc)\b"
        ),
        1,
    ),
    (re.compile(r"rest|r[ei]pos|still|paus|idle|wait|relax|ruhe|搁置|静置|\b(r|p|pau|ocv|o)\b"), 0),
)


def direction_of(text: str) -> float:
    """1 for a word that means charge, -1 for discharge, 0 for rest, else NaN."""
    words = unicodedata.normalize("NFKC", text[:200]).casefold().replace("_", " ")
    if re.search(r"\b(rest|pause|relax)\b", words):  # "Rest after charge"
        return 0.0
    return next((float(way) for pattern, way in _DIRECTIONS if pattern.search(words)), np.nan)


def tells_direction(texts: Iterable[str]) -> bool:
    """Numbers count only if one is -1: most testers' mode numbers are not signs."""
    return any(text in ("-1", "-1.0") or not np.isnan(direction_of(text)) for text in texts)


def flag_direction(label: str) -> float:
    """1 for a column named like "is_charging", -1 for "Discharging", else 0."""
    match = re.fullmatch(r"(is)?(dis)?charging", key_of(label))
    return 0 if match is None else -1 if match[2] else 1


def directions(cells: Any, flag_way: float = 0) -> Floats:
    """With `flag_way`, the column is a flag that is set while the current flows that way."""
    cells = cells.cast(pa.string())
    distinct = pc.unique(cells.drop_null())
    signs = {text: flag_way * sign for text, sign in _FLAGS.items()} if flag_way else _SIGNS
    ways = [
        signs.get(text.strip().lower().removesuffix(".0"), direction_of(text))
        for text in distinct.to_pylist()
    ]
    return as_floats(pa.array(ways, pa.float64()).take(pc.index_in(cells, distinct)))
