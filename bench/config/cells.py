"""Reads and writes cell files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable

from pydantic import ValidationError

from bench.config.lookup import file_or_preset
from bench.config.toml_errors import explain_invalid
from bench.config.toml_files import load_toml
from bench.config.toml_text import plain, toml_text
from bench.errors import InputError
from estimators import Cell, preset_cell, preset_names
from profiles import Profile


@runtime_checkable
class HasCell(Protocol):
    """The result of a fit, a characterisation or a run."""

    @property
    def cell(self) -> Cell: ...


CellSource: TypeAlias = str | os.PathLike[str] | Cell | Mapping[str, Any] | HasCell


def load_cell(cell: CellSource) -> Cell:
    """The cell in a file, a dictionary or a fit's result, or the preset of that name."""
    if isinstance(cell, Cell):
        return cell
    if isinstance(cell, Mapping):
        table = plain(cell)
        try:
            return Cell.model_validate(table)
        except ValidationError as error:
            raise InputError(explain_invalid(error, Cell, table, "", "The cell")) from error
    if isinstance(cell, HasCell):
        if not isinstance(cell.cell, Cell):
            raise InputError(f"A {type(cell).__name__} is not a cell. Give a file or a dictionary.")
        return cell.cell
    path = file_or_preset(os.fspath(cell), preset_names(), what="cell")
    return load_toml(path, Cell) if path else preset_cell(os.fspath(cell))


def cell_place(cell: CellSource) -> str:
    """Where its limits are written, for messages."""
    return str(cell) if isinstance(cell, str | Path) else "the cell file"


def cell_toml(cell: Cell, comment: str = "") -> str:
    """A cell file with every limit written out, so that a later default cannot change it."""
    table = cell.model_dump(mode="json", exclude_none=True, exclude={"model", "models"})
    table |= cell.model_dump(mode="json", exclude_defaults=True, include={"model", "models"})
    return toml_text(table, comment)


def soc_termination_warnings(profile: Profile, cell: Cell) -> list[str]:
    """For steps that end at a SoC, which is counted from a start read off the OCV curve."""
    steps = [node for node in profile.lines() if any(end.quantity == "soc" for end in node.ends)]
    if not (steps and cell.model_named().generic_ocv):
        return []
    curve, fix = "a generic OCV curve", "Fit a model"
    if not cell.ocv_is_known:
        curve, fix = "a guessed OCV curve", "Give the cell's chemistry and series, fit a model"
    return [
        f"{profile.name}, line {steps[0].line}: the step ends at a SoC that rests on {curve}, so "
        f"it may end far from the true SoC. {fix}, give the start with --reference-soc, or end on "
        "a voltage or a charge."
    ]
