"""How messages quote a user's text and point at rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

# Rows of joined sheets are numbered apart by this much, so one number names sheet and row.
ROWS_PER_SHEET = 2**32

_SHOWN_ROWS = 5


def quoted(text: object, most: int = 60) -> str:
    """Short, and without control characters that a terminal would obey."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[: most + 1]).strip()
    return f'"{shown[:most]}..."' if len(shown) > most else f'"{shown}"'


def listed(texts: Iterable[object], most: int = 40) -> str:
    shown = [quoted(text) for text in texts]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


@dataclass
class Tally:
    """Counts the rows that have something in common, and remembers the first few."""

    count: int = 0
    rows: list[int] = field(default_factory=list)
    example: str = ""

    def add(self, rows: Iterable[float], count: int, example: str = "") -> None:
        for row in rows:
            if len(self.rows) == _SHOWN_ROWS:
                break
            self.rows.append(int(row))
        self.count += count
        self.example = self.example or example

    def __bool__(self) -> bool:
        return self.count > 0


@dataclass(frozen=True)
class Places:
    """Names rows as the user's editor shows them: lines of a text, rows of a sheet."""

    word: str = "row"
    sheets: Sequence[str] = ()

    def one(self, row: float) -> str:
        return f"{self.word} {self._number(int(row))}"

    def of(self, tally: Tally) -> str:
        more = tally.count - len(tally.rows)
        numbers = ", ".join(self._number(row) for row in tally.rows)
        plural = "s" if tally.count > 1 else ""
        return f"{self.word}{plural} {numbers}" + (f" and {more:,} more" if more else "")

    def _number(self, row: int) -> str:
        sheet, number = divmod(row, ROWS_PER_SHEET)
        return f"{number} of {quoted(self.sheets[sheet])}" if len(self.sheets) > 1 else str(number)


class Assumption(str):
    """A warning that a value was taken as it stands."""


class Remark(str):
    """A warning about something that changed no value."""


def by_importance(warnings: Iterable[str]) -> list[str]:
    """What changed or chose a value comes first."""
    ranks: dict[type, int] = {Assumption: 1, Remark: 2}
    return [str(text) for text in sorted(warnings, key=lambda text: ranks.get(type(text), 0))]
