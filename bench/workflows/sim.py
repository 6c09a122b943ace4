"""Serves a simulated bench to other processes."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bench.concurrency import noting_signals
from bench.config.bench_file import BenchFile
from bench.config.benches import Bench, load_bench
from bench.config.bms import bms_channels
from bench.config.cells import load_cell
from bench.config.folders import refuse_existing, write_new
from bench.config.simulator import check_initial_soc, simulator_for
from bench.config.toml_text import toml_text
from bench.errors import InputError
from estimators import Cell
from instruments import DaqConfig
from instruments.bms.config import SHIPPED
from instruments.simulation import SimulatedBench

_HEADING = "Written by cellbench sim. It works only while that simulator runs."
_USERS_TABLES = {"limits", "control", "log", "mqtt"}


def serve(
    bench: str, cell: str, path: Path, *, initial_soc: float | None, ready: Callable[[], None]
) -> float:
    """Serve until a signal comes, and return for how long."""
    loaded = load_bench(bench)
    if (settings := loaded.file.simulation) is None:
        raise InputError(f"{bench} has no [simulation] table. Add one, or leave --bench out.")
    check_initial_soc(initial_soc)
    if initial_soc is not None:
        loaded = loaded.simulating(settings, initial_soc=initial_soc)
    if not _is_unedited(path):
        refuse_existing(path)
    simulated = load_cell(cell)
    with (
        noting_signals() as interruption,
        simulator_for(loaded, simulated) as simulator,
    ):
        table = served_table(simulator, loaded.file)
        table["bms"] = served_bms(simulator, loaded, simulated)
        # Renamed into place, so that whoever waits for the file never reads half of it.
        draft = path.with_name(f".{path.name}.{os.getpid()}.part")
        write_new(draft, toml_text(table, _HEADING)).replace(path)
        ready()
        while not interruption.signal_name:
            time.sleep(0.1)
        return simulator.time_s


def served_table(simulator: SimulatedBench, file: BenchFile) -> dict[str, Any]:
    """The tables of a bench file that points at a running simulator."""
    assert file.simulation
    table: dict[str, Any] = {"name": file.name or "sim"}
    for role in file.simulation.roles:
        table[role] = simulator.unit_config(role).model_dump(exclude_defaults=True)
    daq = simulator.daq_config() if file.simulation.daq else DaqConfig(driver="instruments")
    table["daq"] = daq.model_dump(exclude_defaults=True)
    table["daq"] |= {key: len(given) for key, given in table["daq"].items() if type(given) is tuple}
    if file.simulation.chamber:
        table["chamber"] = simulator.chamber_config().model_dump(include={"driver", "resource"})
    return table | file.model_dump(mode="json", exclude_unset=True, include=_USERS_TABLES)


def served_bms(simulator: SimulatedBench, bench: Bench, cell: Cell) -> dict[str, Any] | None:
    """The [bms] table to go with those. A simulated BMS is served as an slcan adapter."""
    if (setup := bench.bms) is None:
        return None
    table = setup.config.model_dump(mode="json", exclude_unset=True)
    if (dbc := setup.config.dbc) and dbc not in SHIPPED:
        table["dbc"] = str((Path(bench.place).parent / Path(dbc).expanduser()).resolve())
    if setup.config.driver == "sim":
        cells = bms_channels(setup, cell)[0]
        channel = simulator.serve_bms(simulator.add_bms(setup, cells or 1, cell.soc_definition))
        table |= {"driver": "can", "interface": "slcan", "channel": channel}
        table |= {} if cells else {"cell_voltages": []}
    return table


def _is_unedited(path: Path) -> bool:
    """The file of an earlier simulator points nowhere, so it may be replaced."""
    try:
        text = path.read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return False
    return text.startswith(f"# {_HEADING}") and not any(f"[{x}]" in text for x in _USERS_TABLES)
