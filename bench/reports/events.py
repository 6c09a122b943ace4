"""A session's events, thinned to what a page can hold."""

from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bench.reports.page import Block, Column, Rule, Table

Event = Mapping[str, Any]

NOTABLE_KINDS = frozenset({"trip", "warning", "pause", "continue", "gap", "estimator"})

_ROUTINE_KINDS = frozenset({"command", "checkpoint"})
_KEPT_AT_EACH_END = 100
_MOST_MARKS = 12
_MARK_COLOURS = {"trip": "#B3261E", "pause": "#59636E", "gap": "#59636E"}


@dataclass(frozen=True)
class EventDigest:
    """The first and last events of each kind, so that a flood of one never hides another."""

    kept: list[Event]
    counts: Counter[str]

    def of_kind(self, *kinds: str) -> list[Event]:
        return [event for event in self.kept if event.get("kind") in kinds]


def digest(events: Iterable[Event]) -> EventDigest:
    counts: Counter[str] = Counter()
    first: list[tuple[int, Event]] = []
    last: dict[str, deque[tuple[int, Event]]] = {}
    for place, event in enumerate(events):
        kind = str(event.get("kind"))
        counts[kind] += 1
        if counts[kind] <= _KEPT_AT_EACH_END:
            first.append((place, event))
        else:
            last.setdefault(kind, deque(maxlen=_KEPT_AT_EACH_END)).append((place, event))
    kept = dict(first) | {place: event for tail in last.values() for place, event in tail}
    return EventDigest([kept[place] for place in sorted(kept)], counts)


def event_tables(events: EventDigest) -> list[Block]:
    steps = {"step"} & events.counts.keys()
    others = events.counts.keys() - steps - _ROUTINE_KINDS
    groups = {"Events": others, "Steps": steps, "Commands": {"command"} & events.counts.keys()}
    return [_table(title, events, sorted(kinds)) for title, kinds in groups.items() if kinds]


def event_marks(events: EventDigest, unit_s: float) -> list[Rule]:
    """Lines for the figures at trips, pauses and gaps. Trips come first if there are too many."""
    marked = events.of_kind("trip") + events.of_kind("gap") + events.of_kind("pause")
    timed = [event for event in marked if isinstance(event.get("time_s"), int | float)]
    return [
        Rule(event["time_s"] / unit_s, event["kind"], _MARK_COLOURS[event["kind"]])
        for event in timed[:_MOST_MARKS]
    ]


def _table(title: str, events: EventDigest, kinds: list[str]) -> Table:
    kept = events.of_kind(*kinds)
    total = sum(events.counts[kind] for kind in kinds)
    caption = (
        f"{len(kept)} of {total:,}: the first and last {_KEPT_AT_EACH_END} of each kind. "
        "The session's events.jsonl holds them all."
    )
    return Table(
        title,
        [Column("Time (s)", decimals=2), "UTC", "Kind", "Message"],
        [[e.get("time_s"), utc_text(e.get("utc")), e.get("kind"), e.get("message")] for e in kept],
        caption=caption if len(kept) < total else "",
        strong_rows=[place for place, event in enumerate(kept) if event.get("kind") == "trip"],
        folded=kinds == ["command"],
    )


def utc_text(stamp: object) -> str:
    """An ISO time stamp to the second."""
    return str(stamp or "")[: len("2000-01-01T00:00:00")].replace("T", " ")
