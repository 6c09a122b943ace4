"""Opens a session or a file of any kind as a recording."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import gettempdir

import numpy as np

from logs.errors import RecordingError
from logs.recordings.cells import label_columns, selected
from logs.recordings.column_roles import CURRENT_PAIR, Pick, choose_columns, columns_found
from logs.recordings.loader import load
from logs.recordings.options import MARKS, ReadOptions
from logs.recordings.preamble import header_current_a, header_interval_s
from logs.recordings.recording import SIMULATED_COLUMN, Recording
from logs.recordings.samples import REQUIRED, samples_of
from logs.recordings.sheets import choose_tables
from logs.recordings.vendors import vendor_of
from logs.sessions.layout import MANIFEST
from logs.sessions.reader import Session, is_simulated, open_session
from logs.tables.clock_columns import with_joined_clock
from logs.tables.formats import Source, checked_path, open_tables
from logs.tables.table import Batch, Table
from logs.tables.unit_columns import with_units_in_names
from logs.values.names import TIME_ROLES
from logs.wording import Assumption, Remark, by_importance, listed, quoted

_CURRENT_ROLES = {"current", *CURRENT_PAIR, "charge_per_row", "power"}
_COUNTER_ROLES = {"charge", "charge_in", "charge_out", "state"}


def open_recording(
    path: Source, options: ReadOptions | None = None, *, partial: bool = False
) -> Recording:
    """Read and check a file or a pandas DataFrame, or open a session folder.

    With `partial`, a file without a current gives NaN for it and a warning, where it would be
    refused; so does one without a voltage, if `options.columns` names what it has.
    """
    options = options or ReadOptions()
    if isinstance(path, str | os.PathLike) and Path(path).is_dir():
        return _of_session(open_session(path), options)
    name = checked_path(path)
    if name.name == MANIFEST:
        return _of_session(open_session(name.parent), options)
    if options.dbc:
        raise RecordingError(f"{name}: a CAN log is opened with bench.read, which has the decoder.")
    with naming_file(name):
        return _of_file(path, name, options, partial)


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Prefix any error message with the file's name."""
    try:
        with np.errstate(all="ignore"):
            yield
    except RecordingError as error:
        raise RecordingError(f"{path}: {error}") from error
    except OSError as error:
        raise RecordingError(
            f"Cannot read {path}: {error.strerror or error}. A long file also needs room in "
            f"{gettempdir()}, or in the folder that TMPDIR names."
        ) from error


def first_batch(table: Table) -> Batch:
    if (batch := table.first_batch()) is None:
        raise RecordingError("the table has no rows. Export the data again.")
    return batch


def _of_file(source: Source, path: Path, options: ReadOptions, partial: bool) -> Recording:
    with open_tables(source, options.named_columns().values()) as found:
        tables = choose_tables(found, options)
        vendor = vendor_of(tables[0])
        tables = [with_joined_clock(with_units_in_names(vendor.adapt(t))) for t in tables]
        tables = selected(tables, options)
        table, first = tables[0], first_batch(tables[0])
        warnings = list(table.warnings)
        picks = choose_columns(table, first, options, warnings)
        picks = _with_given_signals(picks, options, warnings)
        interval_s = 1 / options.sample_rate_hz if options.sample_rate_hz else table.interval_s
        if not interval_s and not picks.keys() & TIME_ROLES:
            interval_s = header_interval_s(table, warnings)
        _require_signals(table, picks, options, interval_s, partial, warnings)
        picks |= label_columns(table, first, picks, options)
        loaded = load(tables, picks, first, MARKS.get(options.decimal or ""))
    if len(tables) > 1:
        sheets = listed(table.sheet for table in tables)
        warnings.append(Assumption(f"Joined the sheets {sheets}; --sheet picks one."))
    warnings += [*loaded.losses, *map(Remark, loaded.remarks)]
    samples = samples_of(loaded, vendor, options, interval_s=interval_s, warnings=warnings)
    kind = table.container
    metadata = {
        "format": kind if vendor.name in kind else f"{vendor.name} {kind}",
        "sheet": table.sheet or None,
        "columns": {name: label.replace('"', "") for name, label in samples.sources.items()},
        **samples.facts,
    }
    if "current_a" not in samples.series and (amperes := header_current_a(table)):
        metadata["header_current_a"] = amperes
    simulated = SIMULATED_COLUMN in table.names
    warnings = by_importance(warnings)
    return Recording(path, samples.names, warnings, metadata, None, samples.blocks, simulated)


def _with_given_signals(
    picks: Mapping[str, Pick], options: ReadOptions, warnings: list[str]
) -> dict[str, Pick]:
    """Without the columns for which the user gives a value instead."""
    replaced: set[str] = set()
    if options.current_a is not None:
        if logged := picks.get("current") or picks.get("current_out"):
            raise RecordingError(
                f"--current is for files without a current, and this one has "
                f"{quoted(logged.label)}. Leave it out, or add --columns current=none."
            )
        replaced |= _CURRENT_ROLES | _COUNTER_ROLES
    if options.sample_rate_hz and (unused := picks.keys() & TIME_ROLES):
        warnings.append(f"Used --sample-rate in place of {listed(picks[r].label for r in unused)}.")
        replaced |= unused
    return {role: pick for role, pick in picks.items() if role not in replaced}


def _require_signals(
    table: Table,
    roles: Collection[str],
    options: ReadOptions,
    interval_s: float | None,
    partial: bool,
    warnings: list[str],
) -> None:
    has_current = bool(_CURRENT_ROLES & set(roles))
    has = {
        "time": any(role in roles for role in TIME_ROLES) or (interval_s or 0) > 0,
        "voltage": "voltage" in roles
        or (partial and "current" in options.named_columns() and has_current),
        "current": has_current or options.current_a is not None,
    }
    if not has["time"] or not has["voltage"]:
        missing = [signal for signal, present in has.items() if not present]
        rate = " If it has no time, give --sample-rate." if "time" in missing else ""
        naming = ",".join(f"{signal}=NAME" for signal in missing)
        raise RecordingError(
            f"found no column for the {' or '.join(missing)}. {columns_found(table)} "
            f"Name them with --columns {naming}, or by number from 1.{rate}"
        )
    if not has["current"]:
        problem = (
            f"no column for the current. {columns_found(table)} {_current_hint(table)} "
            "Or name a column with --columns current=NAME."
        )
        if not partial:
            raise RecordingError(f"found {problem}")
        warnings.append(f"Found {problem}")
    elif "voltage" not in roles:
        warnings.append("Found no column for the voltage, so the file cannot be replayed.")


def _current_hint(table: Table) -> str:
    if amperes := header_current_a(table):
        return f"Its header states {-amperes:g} A: for that discharge give --current {amperes:g}."
    return "Give a constant one with --current AMPERES (negative discharges)."


def _of_session(session: Session, options: ReadOptions) -> Recording:
    held = session.columns("samples")
    if not held:
        raise RecordingError(f"The session {session.folder} holds no samples: it ended too early.")
    names = tuple(dict.fromkeys([*REQUIRED, *held]))
    warnings = []
    outcome = session.manifest.get("outcome")
    if outcome == "running":
        warnings.append("The session is still running or was killed; read what it has logged.")
    elif outcome != "completed":
        cause = session.manifest.get("cause")
        warnings.append(f"The session ended as {quoted(outcome)}: {quoted(cause, 300)}.")
    elif not session.is_closed("samples"):
        warnings.append("The session's samples are cut off; read what is there. Copy it again.")
    if options != ReadOptions():
        warnings.append("A session needs no options for reading; they were ignored.")
    metadata = {"format": "cellbench session", "start_unix_s": _start_unix_s(session)}
    return Recording(
        session.folder,
        names,
        warnings,
        metadata,
        session,
        lambda: session.blocks("samples", columns=names),
        is_simulated(session.manifest),
    )


def _start_unix_s(session: Session) -> float | None:
    """A replay's start is when it was replayed, not when its samples were measured."""
    try:
        started = datetime.fromisoformat(session.manifest["started_utc"])
    except (KeyError, TypeError, ValueError):
        return None
    if session.manifest.get("source") == "replay":
        return None
    return started.replace(tzinfo=started.tzinfo or UTC).timestamp()
