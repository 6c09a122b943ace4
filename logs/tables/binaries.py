"""Binary tables that a library decodes: Parquet, Arrow, LabVIEW TDMS and Neware."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pyarrow as pa

from logs.blocks import BLOCK_ROWS
from logs.errors import RecordingError
from logs.tables.frames import arrow_table
from logs.tables.table import Table, table_of_arrays
from logs.values.labels import with_unit


def parquet_table(path: Path, stack: ExitStack) -> Table:
    import pyarrow.parquet as pq

    file = stack.enter_context(pq.ParquetFile(path, pre_buffer=False, buffer_size=2**20))
    rows = max(256, BLOCK_ROWS * 16 // max(16, len(file.schema_arrow)))
    return arrow_table(
        file.schema_arrow, lambda: file.iter_batches(rows, use_threads=False), "Parquet"
    )


def feather_table(path: Path, stack: ExitStack) -> Table:
    file = pa.ipc.open_file(stack.enter_context(pa.OSFile(str(path))))
    return arrow_table(
        file.schema, lambda: map(file.get_batch, range(file.num_record_batches)), "Arrow"
    )


def tdms_tables(path: Path, stack: ExitStack) -> list[Table]:
    """A table for each group's channels of one length."""
    nptdms = extra_module("nptdms", "LabVIEW TDMS")
    with _warnings_of("nptdms") as warnings:
        file = stack.enter_context(nptdms.TdmsFile.open(stack.enter_context(path.open("rb"))))
    tables = []
    for group in file.groups():
        by_interval = defaultdict(list)
        for channel in group.channels():
            if len(channel) > 1:
                by_interval[channel.properties.get("wf_increment")].append(channel)
        for interval_s, channels in by_interval.items():
            longest = max(map(len, channels))
            # A file that was cut off leaves its channels a block apart.
            whole = [channel for channel in channels if len(channel) > 0.9 * longest]
            table = table_of_arrays({_label(c): c for c in whole}, "LabVIEW TDMS", group.name)
            if min(map(len, whole)) < longest:
                table.warnings.append(f"Some channels end at row {min(map(len, whole))}.")
            table.warnings.extend(warnings)
            tables.append(replace(table, interval_s=interval_s))
    if not tables:
        raise RecordingError("it holds no channel with data. Check that it is not the index file.")
    return tables


def _label(channel: Any) -> str:
    return with_unit(str(channel.name), str(channel.properties.get("unit_string", "")))


def neware_table(path: Path, *, zipped: bool) -> Table:
    extra_module("NewareNDA", "Neware nda or ndax")
    # The library's `read` goes by the extension.
    module = import_module("NewareNDA.NewareNDAx" if zipped else "NewareNDA.NewareNDA")
    with _warnings_of("newarenda") as warnings:
        frame = (module.read_ndax if zipped else module.read_nda)(str(path), False)
    frame = frame.rename(columns={"Time": "Step Time (s)", "Voltage": "Voltage (V)"})
    frame = frame.rename(columns={"Step": "Step Count"})
    table = table_of_arrays({name: frame[name].to_numpy() for name in frame}, "Neware binary")
    table.warnings.extend(warnings)
    return table


def extra_module(module: str, what: str, *, package: str = "") -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise RecordingError(
            f"this is a {what} file, which needs one more package: run `pip install "
            f"{package or module}` in cellbench's environment, or export the data as CSV."
        ) from None


@contextmanager
def _warnings_of(library: str) -> Iterator[list[str]]:
    """Collect what a library would print, since it tells of repairs."""
    warnings: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        message = f"{library} reports: {record.getMessage()[:300]}"
        if record.levelno >= logging.WARNING and message not in warnings[:10]:
            warnings.append(message)
        return False

    names = [name for name in logging.root.manager.loggerDict if name.startswith(library)]
    loggers = [logging.getLogger(name) for name in {library, *names}]
    for logger in loggers:
        logger.addFilter(collect)
    try:
        yield warnings
    finally:
        for logger in loggers:
            logger.removeFilter(collect)
