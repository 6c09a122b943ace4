"""The manual lists what is shipped, and every key."""

import re
import tomllib
from pathlib import Path

from instruments import (
    ChamberConfig,
    DaqConfig,
    Dialect,
    UnitConfig,
    shipped_dialect,
    shipped_dialects,
)
from instruments.daq.multimeter_dialect import multimeter_dialect, shipped_multimeters
from instruments.power.accuracy import AccuracyTable, Tolerance
from instruments.power.commands import Commands, Language, ProtectionCommands, WatchdogCommands
from instruments.power.dialect import Wire
from instruments.simulation import SimulationConfig

DOCS = Path(__file__).parents[2] / "docs"
INSTRUMENTS = (DOCS / "instruments.md").read_text(encoding="utf-8")
SIMULATION = (DOCS / "simulation.md").read_text(encoding="utf-8")
DAQ = (DOCS / "daq.md").read_text(encoding="utf-8")
OWN_INSTRUMENT = (DOCS / "own-instrument.md").read_text(encoding="utf-8")


def tables(page):
    return [tomllib.loads(text) for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)]


def unmentioned(page, *models):
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    return {key for model in models for key in model.model_fields} - words


def test_every_driver_is_listed_and_its_file_gives_its_evidence():
    for name in shipped_dialects():
        assert f"`{name}`" in INSTRUMENTS
        assert shipped_dialect(name).evidence, name
    for name in shipped_multimeters():
        assert f"`{name}`" in DAQ
        assert multimeter_dialect(name).evidence, name


def test_every_key_is_described():
    assert not unmentioned(INSTRUMENTS, UnitConfig, ChamberConfig)
    assert not unmentioned(DAQ, DaqConfig)
    assert not unmentioned(SIMULATION, SimulationConfig)
    assert not unmentioned(OWN_INSTRUMENT, Dialect, Wire, Commands)
    assert not unmentioned(OWN_INSTRUMENT, ProtectionCommands, WatchdogCommands, Language)
    assert not unmentioned(INSTRUMENTS, AccuracyTable, Tolerance)


def test_the_example_tables_are_valid():
    models = {"supply": UnitConfig, "load": UnitConfig, "daq": DaqConfig, "chamber": ChamberConfig}
    examples = [(key, table) for block in tables(INSTRUMENTS + DAQ) for key, table in block.items()]
    assert {type(models[key](**table)) for key, table in examples} == set(models.values())
    assert {Dialect(**table).roles for table in tables(OWN_INSTRUMENT)} == {("load",)}
