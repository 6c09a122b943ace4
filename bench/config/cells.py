"""Reads and writes cell files."""

from pathlib import Path

from bench.config.lookup import file_or_preset
from bench.config.toml_files import load_toml
from bench.config.toml_text import toml_text
from estimators import Cell, preset_cell, preset_names


def load_cell(cell: str | Path | Cell) -> Cell:
    """The cell in a file, or the preset of that name."""
    if isinstance(cell, Cell):
        return cell
    path = file_or_preset(cell, preset_names(), what="cell")
    return load_toml(path, Cell) if path else preset_cell(str(cell))


def cell_toml(cell: Cell, comment: str = "") -> str:
    """A cell file with every limit written out, so that a later default cannot change it."""
    table = cell.model_dump(mode="json", exclude_none=True, exclude={"model", "models"})
    table |= cell.model_dump(mode="json", exclude_defaults=True, include={"model", "models"})
    return toml_text(table, comment)
