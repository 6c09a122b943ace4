"""Numbers as they are written: either decimal mark, grouped digits, a unit beside them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from logs.blocks import Floats
from logs.values.units import Unit, parse_unit

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_TYPED = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])? ?(?P<digits>[.,]?\d(?:[\d.,']| (?=\d{3}))*)"
    r"(?P<exponent>[eEdD][+-]?\d+)?(?P<minus>-)?(?(open)\)) ?(?P<unit>[^\d\s:+-]{1,8}(?: DC)?)?"
)
_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "---"}
# SCPI instruments report an overload as 9.9E37.
_OVERLOAD = 1e30


class AmbiguousNumberError(ValueError):
    """Nothing in the file tells whether the comma of a cell like "1,234" is a decimal mark."""

    def __init__(self, index: int, text: str) -> None:
        super().__init__(text)
        self.index, self.text = index, text


def _proof_of(mark: str) -> str:
    """Matches a number in which `mark` cannot be grouping thousands."""
    m, other = re.escape(mark), re.escape("," if mark == "." else ".")
    return (
        rf"^[-+(−]?(0?{m}\d+|\d{{4,}}{m}\d+|\d+{m}(\d{{1,2}}|\d{{4,}}|\d+[eE][-+]?\d+)"
        rf"|\d{{1,3}}([{other}' \xa0]\d{{3}})+{m}\d+|\d{{1,3}}({other}\d{{3}}){{2,}})"
        r"([eE][-+]?\d+)?[^\d.,:]*$"
    )


_PROOFS = {mark: _proof_of(mark) for mark in ".,"}


def decimal_mark(cells: Any) -> str | None:
    """The decimal mark that most of these texts prove, if any proves one."""
    votes = {
        mark: pc.sum(pc.match_substring_regex(cells, proof)).as_py() or 0
        for mark, proof in _PROOFS.items()
    }
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def decimal_mark_of_rows(rows: Iterable[Iterable[str]]) -> str | None:
    return decimal_mark(pa.array([cell.strip() for row in rows for cell in row], pa.string()))


def is_text(cells: Any) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def is_missing(text: str | None) -> bool:
    return text is None or text.strip().lower() in _MISSING


def is_number(text: str) -> bool:
    match = _TYPED.fullmatch(_tidy(text)) if len(text) < 64 else None
    if match is None or (match["unit"] and parse_unit(match["unit"]) is None):
        return False
    return any(_ungrouped(match["digits"], mark) for mark in ".,")


def unit_beside(text: str) -> str:
    """That of a cell like "3.9 V"; else nothing."""
    match = _TYPED.fullmatch(_tidy(text)) if is_number(text) else None
    return (match and match["unit"]) or ""


def as_floats(cells: Any) -> Floats:
    floats: Floats = pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return floats


class NumberReader:
    """Reads one column, batch after batch. A cell that is no finite number gives NaN."""

    def __init__(self, quantity: str, unit: Unit | None, table_mark: str | None) -> None:
        self.unit = unit
        """The unit of the values; typed beside them if the column's name has none."""
        self.mark: str | None = None
        self._quantity, self._table_mark = quantity, table_mark

    def __call__(self, cells: Any) -> Floats:
        values = self._from_text(cells) if is_text(cells) else as_floats(cells)
        return np.where(np.abs(values) < _OVERLOAD, values, np.nan)

    def _from_text(self, cells: Any) -> Floats:
        if (self.mark or self._table_mark) != ",":
            try:
                return as_floats(cells)
            except pa.ArrowInvalid:
                pass
        cells = pc.utf8_trim_whitespace(cells)
        self.mark = self.mark or decimal_mark(cells)
        mark = self.mark or self._table_mark
        pointed = cells
        if mark == ",":
            pointed = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
        plain = pc.fill_null(pc.match_substring_regex(pointed, _PLAIN), False)
        values = as_floats(pc.if_else(plain, pointed, None)).copy()
        typed = pc.and_not(pc.fill_null(pc.match_substring_regex(cells, r"\pN"), False), plain)
        indices = np.flatnonzero(typed.to_numpy(zero_copy_only=False))
        for index, text in zip(indices, cells.take(indices).to_pylist(), strict=True):
            if mark is None and re.fullmatch(r"\D?\d{1,3},\d{3}\D*", text):
                raise AmbiguousNumberError(int(index), text)
            values[index] = self._typed(text, mark or ".")
        return values

    def _typed(self, text: str, mark: str) -> float:
        match = _TYPED.fullmatch(_tidy(text)) if len(text) < 64 else None
        digits = _ungrouped(match["digits"], mark) if match else None
        if match is None or digits is None:
            return np.nan
        value = float(digits + (match["exponent"] or "").lower().replace("d", "e"))
        if match["open"] or match["minus"] or match["sign"] == "-":
            value = -value
        return self._in_own_unit(value, match["unit"]) if match["unit"] else value

    def _in_own_unit(self, value: float, unit_text: str) -> float:
        unit = parse_unit(unit_text)
        if unit is None or unit.quantity != self._quantity:
            return np.nan
        self.unit = self.unit or unit
        if unit == self.unit:
            return value
        return (value * unit.factor + unit.offset - self.unit.offset) / self.unit.factor


def _tidy(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).strip().lstrip("'")
    return plain.replace("−", "-").replace("–", "-").replace("’", "'")


def _ungrouped(digits: str, mark: str) -> str | None:
    """The digits with a point and no grouping, or None if they make no number."""
    other = "," if mark == "." else "."
    grouping = f"[{other}' ]"
    grouped = rf"([1-9]\d{{0,2}}({grouping}\d{{3}})+|\d*)([{mark}]\d*)?"
    if re.fullmatch(grouped, digits):
        return re.sub(grouping, "", digits).replace(mark, ".")
    # A cell typed with the other mark, where that cannot be grouping.
    return digits.replace(other, ".") if re.fullmatch(rf"\d*[{other}]\d+", digits) else None
