"""Reads the frames of a CAN log (Vector ASC and BLF, candump), and lines up signals as samples."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from logs.blocks import BLOCK_ROWS, Columns, Floats
from logs.errors import RecordingError
from logs.recordings.recording import Recording
from logs.recordings.sign import signed_current
from logs.recordings.vendors import Vendor
from logs.series import Series
from logs.sessions.bms_columns import BMS_SOC
from logs.tables.can_lines import ASC, CANDUMP, can_format
from logs.tables.formats import unwrapped
from logs.tables.lines import open_text
from logs.wording import Assumption, Places, Tally, by_importance, counted, quoted

_ASC_BASE = re.compile(r"\s*base\s+(hex|dec)(?:\s+timestamps\s+(absolute|relative))?", re.I)
_ASC_TIME = re.compile(r"\s*(\d+[.,]\d+)\s")
_ASC_DATA = re.compile(r"\s[RT]x\s+d\b|\sCANFD\s(?!.*ErrorFrame)", re.I)
_NOT_DATA = re.compile(r"#R\d?\b|remote request|ERRORFRAME|^\s*(#|//|$)")
_PERIODS, _LEAST_AGE_S = 5, 2.0  # An older value is not held.
_GAP_S = 10.0
_EPOCH_S = 1e9
_OWN_SENSOR = (
    "The reference counts the BMS's own current, so an error of that sensor does not show in the "
    "score of its SoC."
)


class LoggedFrame(NamedTuple):
    time_s: float
    channel: str
    frame_id: int
    extended: bool
    data: bytes


class CanLog:
    """Text is parsed here: python-can's readers end at a damaged line, and take an ASC file's
    relative times for absolute ones."""

    def __init__(self, path: Path) -> None:
        self.path, self.format = path, ""
        self.warnings: list[str] = []
        self.identifiers: set[int] = set()
        """Of every frame that has been passed."""

    def frames(self, wanted: Collection[int]) -> Iterator[LoggedFrame]:
        with ExitStack() as stack:
            path = unwrapped(self.path, stack, self.warnings)
            self.format = can_format(path)
            if not self.format:
                raise RecordingError(
                    "this is no CAN log with times, as ASC, BLF or candump -l save them. "
                    "For another kind of file leave --dbc out."
                )
            yield from (self._binary if self.format == "BLF" else self._text)(path, wanted)

    def _binary(self, path: Path, wanted: Collection[int]) -> Iterator[LoggedFrame]:
        from can import BLFReader

        with path.open("rb") as file:
            try:
                reader = BLFReader(file)
                if reader.file_size > path.stat().st_size:
                    self.warnings.append("The file is cut off; read what it holds up to there.")
                for each in reader:
                    if each.is_error_frame or each.is_remote_frame:
                        continue
                    self.identifiers.add(number := each.arbitration_id)
                    if number in wanted:
                        channel, data = str(int(str(each.channel)) + 1), bytes(each.data)
                        yield LoggedFrame(
                            each.timestamp, channel, number, each.is_extended_id, data
                        )
            except Exception as error:  # Its decoder can raise anything on a broken file.
                cause = quoted(f"{type(error).__name__}: {error}")
                self.warnings.append(f"The file is damaged ({cause}); read what came before.")

    def _text(self, path: Path, wanted: Collection[int]) -> Iterator[LoggedFrame]:
        text, is_asc, damaged = open_text(path), self.format == "ASC", Tally()
        assert text
        base, relative, time_s = 16, False, 0.0
        for number, line in enumerate(text.lines(), 1):
            if relative and (stamp := _ASC_TIME.match(line)):
                time_s += float(stamp[1].replace(",", "."))
            if not (match := (ASC if is_asc else CANDUMP).match(line)):
                if is_asc and (header := _ASC_BASE.match(line)):
                    base = 10 if header[1].lower() == "dec" else 16
                    relative = (header[2] or "").lower() == "relative"
                elif _ASC_DATA.search(line) if is_asc else not _NOT_DATA.search(line):
                    damaged.add([number], 1, line)
                continue
            try:
                name = match["id"] or match["fd_id"]
                self.identifiers.add(frame_id := int(name.rstrip("xX"), base))
                if frame_id in wanted:
                    time_s = time_s if relative else float(match["time"].replace(",", "."))
                    extended = name[-1] in "xX" if is_asc else len(name) > 3
                    data = _asc_data(match, base) if is_asc else _candump_data(match)
                    channel = match["channel"] or match["fd_channel"]
                    yield LoggedFrame(time_s, channel, frame_id, extended, data)
            except ValueError:
                damaged.add([number], 1, line)
        if damaged:
            where = Places("line").of(damaged)
            self.warnings.append(
                f"Left out as no frame: {where}, such as {quoted(damaged.example)}."
            )


def _asc_data(match: re.Match[str], base: int) -> bytes:
    size = int(match["fd_size"]) if match["fd_size"] else min(int(match["size"], base), 8)
    words = match["data"].split()[:size]
    if len(words) < size or (base == 16 and any(len(word) != 2 for word in words)):
        raise ValueError(words)
    return bytes(int(word, base) for word in words)


def _candump_data(match: re.Match[str]) -> bytes:
    data = bytes.fromhex(match["data"] or match["bytes"] or "")
    if match["size"] and int(match["size"]) != len(data):
        raise ValueError(data)
    return data


def can_recording(
    log: CanLog,
    signals: Mapping[str, tuple[Floats, Floats]],
    sources: Mapping[str, str],
    given_sign: int | None,
) -> Recording:
    """A sample for each reading of the current. `signals` are times and values, by column."""
    warnings, ordered = log.warnings, {}
    for name, (at_s, values) in signals.items():
        order = np.argsort(at_s, kind="stable")
        ordered[name] = at_s[order], values[order]
    if np.diff(signals["current_a"][0]).min(initial=0) < -_LEAST_AGE_S:
        raise RecordingError(
            "the time runs backwards, as when logs are joined or the clock is set. Split the file."
        )
    time_s, current_a = ordered.pop("current_a")
    columns = {"time_s": time_s, "voltage_v": time_s, "current_a": current_a}
    columns["temperature_c"] = np.full(len(time_s), np.nan)
    for name, (at_s, values) in ordered.items():
        columns[name] = _aligned(time_s, at_s, values, nearest=name != BMS_SOC)
    known = np.isfinite(columns["voltage_v"] + current_a)
    if not known.any():
        raise RecordingError("the voltage and the current are never valid together. Check the DBC.")
    if lost := int((~known).sum()):
        warnings.append(f"Left out {counted(lost, 'sample')} without a valid voltage and current.")
    columns = {name: values[known] for name, values in columns.items()}
    first_s = float(columns["time_s"][0])
    time_s = columns["time_s"] = (columns["time_s"] - first_s).round(6)
    steps_s = np.diff(time_s)
    if len(steps_s) and (gaps := steps_s > max(_GAP_S, _PERIODS * np.median(steps_s))).any():
        warnings.append(
            Assumption(
                f"Found {counted(int(gaps.sum()), 'gap')} in time; the longest lasts "
                f"{steps_s.max():.6g} s. The current there is unknown."
            )
        )
    signed = signed_current(
        *(Series([columns[name]]) for name in ("time_s", "voltage_v", "current_a")),
        labels=None,
        net_counter=lambda: None,
        vendor=Vendor("CAN", "", charging_sign=0),
        given_sign=given_sign,
        warnings=warnings,
    )
    columns["current_a"] = signed.current_a.read(0, len(time_s))
    warnings += [_OWN_SENSOR] * (BMS_SOC in columns)
    metadata = {
        "format": f"{log.format} CAN log",
        "sheet": None,
        "columns": dict(sources),
        "first_time_s": first_s,
        "start_unix_s": first_s if first_s > _EPOCH_S else None,
    }

    def blocks() -> Iterator[Columns]:
        for start in range(0, len(time_s), BLOCK_ROWS):
            yield {name: x[start : start + BLOCK_ROWS].copy() for name, x in columns.items()}

    return Recording(log.path, tuple(columns), by_importance(warnings), metadata, None, blocks)


def _aligned(time_s: Floats, at_s: Floats, values: Floats, *, nearest: bool) -> Floats:
    """A measurement is taken from the nearest frame; an estimate from the last one before."""
    rows = at_s.searchsorted(time_s, "right") - 1
    if nearest:
        rows = ((at_s[1:] + at_s[:-1]) / 2).searchsorted(time_s)
    period_s = float(np.median(np.diff(at_s))) if len(at_s) > 1 else 0.0
    fresh = (rows >= 0) & (abs(time_s - at_s[rows]) <= max(_PERIODS * period_s, _LEAST_AGE_S))
    return np.where(fresh, values[rows], np.nan)
