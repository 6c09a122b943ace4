"""Reads a bench file, with the dialect and cell files that it names."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

from bench.config.bench_file import (
    ROLES,
    BenchFile,
    BenchLimits,
    LimitsTable,
    PowerUnitTables,
    Simulation,
    Wiring,
)
from bench.config.bms import load_bms
from bench.config.cells import HasCell, cell_toml, load_cell
from bench.config.lookup import file_or_preset
from bench.config.toml_files import load_toml, parse_toml
from bench.config.toml_text import toml_text
from bench.errors import InputError
from estimators import Cell, preset_names
from instruments import ConfigError, Dialect, Role, UnitConfig, shipped_dialect, shipped_dialects
from instruments.bms.config import SHIPPED
from instruments.bms.link import BmsSetup
from instruments.power.dialect import check_unit

PRESETS = {
    "sim": "A simulated supply, load, DAQ and chamber, scaled to the cell",
    "budget": "A cheap supply and load with no DAQ: slow, inexact and without remote sense",
    "demo": "The demo's bench, with noisy sensors sized for eaton-xlr-166f",
    "demo-aged": "The demo's second bench: 15 % less capacitance, 50 % more resistance",
}


@dataclass(frozen=True)
class Bench:
    name: str
    place: str
    """The file's name, for messages."""
    file: BenchFile
    wirings: tuple[Wiring, ...]
    simulated_cell: Cell | None = None
    bms: BmsSetup | None = None

    @property
    def simulated(self) -> bool:
        """Whether a run brings its own simulator. One served by `cellbench sim` counts as real."""
        return self.file.simulation is not None

    @property
    def allows_virtual_clock(self) -> bool:
        """A BMS outside the simulator keeps real time."""
        return self.simulated and not (self.bms and self.bms.config.driver != "sim")

    @property
    def has_thermometer(self) -> bool:
        """Whether the DAQ has a temperature channel, besides any sensors on a string."""
        daq, simulation = self.file.daq, self.file.simulation
        return daq.has_temperature if daq else bool(simulation and simulation.daq)

    @property
    def resources(self) -> list[str]:
        """Everything that two runs must not share: not a chamber, nor a supply's other outputs."""
        meters = self.file.daq.resources if self.file.daq else []
        bms = self.bms.config.resources if self.bms else []
        return [wiring.lock_name for wiring in self.wirings] + meters + bms

    def simulating(self, settings: Simulation, *, initial_soc: float) -> Self:
        """This bench's limits and tolerances, on a simulator with these settings."""
        simulation = settings.model_copy(update={"initial_soc": initial_soc})
        absent = {key: None for key in (*ROLES, "daq", "chamber") if getattr(self.file, key)}
        file = self.file.model_copy(update={**absent, "simulation": simulation})
        return replace(self, file=file, wirings=())

    def texts(self) -> dict[str, str]:
        """`bench.toml` and the files that it names, for one self-contained folder."""
        table: dict[str, Any] = {"format_version": self.file.format_version, "name": self.name}
        table |= self.file.model_dump(mode="json", exclude_unset=True)
        texts = {}
        for wiring in self.wirings:
            if wiring.config.driver not in shipped_dialects():
                name = table[wiring.role]["driver"] = f"{wiring.role}-dialect.toml"
                texts[name] = toml_text(wiring.dialect.model_dump(mode="json", exclude_unset=True))
        if self.simulated_cell:
            name = table["simulation"]["cell"] = "simulated-cell.toml"
            texts[name] = cell_toml(self.simulated_cell)
        if self.bms and self.bms.config.dbc not in (None, *SHIPPED):
            name = table["bms"]["dbc"] = "bms.dbc"
            texts[name] = self.bms.dbc_text
        return {"bench.toml": toml_text(table), **texts}


BenchSource = str | Path | Mapping[str, Any] | Bench


def load_bench(bench: BenchSource, *, with_bms: bool = True) -> Bench:
    """The bench in a file, the preset of that name, or the one that a file's tables describe.

    Switching off is done without the BMS, whose DBC can take seconds to read.
    """
    if isinstance(bench, Bench):
        return bench
    if isinstance(bench, Mapping):
        return _of_tables(bench)
    if path := file_or_preset(bench, PRESETS, what="bench"):
        file = load_toml(path, BenchFile)
        return _resolved(
            file if with_bms else file.model_copy(update={"bms": None}), str(path), path
        )
    text = (files("bench") / "presets" / f"{bench}.toml").read_text(encoding="utf-8")
    return _resolved(parse_toml(text, BenchFile, place=str(bench)), str(bench), Path(bench))


def _of_tables(tables: Mapping[str, Any]) -> Bench:
    """The simulated cell may be given as any other `cell` is."""
    place, simulation = "the bench", tables.get("simulation")
    if isinstance(simulation, Mapping) and isinstance(
        simulation.get("cell"), Cell | Mapping | HasCell
    ):
        bench = _of_tables({**tables, "simulation": {**simulation, "cell": None}})
        return replace(bench, simulated_cell=load_cell(simulation["cell"]))
    return _resolved(parse_toml(toml_text(tables), BenchFile, place=place), place, Path("bench"))


def load_bench_limits(path: Path) -> BenchLimits:
    return load_toml(path, LimitsTable).limits


def salvage_power_units(path: Path) -> Bench | None:
    """Those of a wrong bench file's power units that can be read."""
    wirings = []
    with suppress(ValueError):
        tables = load_toml(path, PowerUnitTables)
        for role in ROLES:
            if unit := getattr(tables, role):
                with suppress(ValueError):
                    wirings.append(_wiring(role, unit, path.parent))
    units: dict[str, Any] = {wiring.role: wiring.config for wiring in wirings}
    file = BenchFile.model_construct(**units)
    return Bench(path.stem, str(path), file, tuple(wirings)) if wirings else None


def _resolved(file: BenchFile, place: str, path: Path) -> Bench:
    folder = path.parent
    if file.mqtt:
        file = file.model_copy(update={"mqtt": file.mqtt.relative_to(folder.resolve())})
    if file.daq:
        file = file.model_copy(update={"daq": file.daq.relative_to(folder.resolve())})
    try:
        wirings = tuple(_wiring(role, unit, folder) for role, unit in file.units.items())
        cell = file.simulation.cell if file.simulation else None
        plant = load_cell(cell if cell in preset_names() else folder / cell) if cell else None
        bms = load_bms(file.bms, folder) if file.bms else None
    except (ConfigError, InputError) as error:
        raise InputError(f"{place}: {error}") from error
    return Bench(file.name or path.stem, place, file, wirings, plant, bms)


def _wiring(role: Role, unit: UnitConfig, folder: Path) -> Wiring:
    if unit.driver.lower().endswith(".toml"):
        dialect = load_toml(folder / unit.driver, Dialect)
    else:
        try:
            dialect = shipped_dialect(unit.driver)
        except ConfigError as error:
            raise InputError(f"[{role}]: {error}") from error
    check_unit(role, unit, dialect)
    return Wiring(role=role, config=unit, dialect=dialect)
