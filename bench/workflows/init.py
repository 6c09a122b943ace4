"""`bench.init`: a cell file, a bench file and a profile that agree with each other."""

import math
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import tomlkit

from bench.config.folders import refuse_existing, write_new
from bench.config.limits import cell_limits
from bench.config.toml_files import parse_toml
from bench.config.toml_text import toml_text
from bench.config.typical_cells import KINDS, typical_cell
from bench.errors import InputError
from estimators import Cell
from profiles.presets.scaling import Scale

FILES = ("cell.toml", "bench.toml", "profile.txt")

_STARTERS = files("bench") / "starters"
_COMMENT_COLUMN = 31
_SIMULATION = "\n[simulation]\n"
_SIMULATED_CELLS = """\
# Each cell of the string is simulated and watched. A real bench reads them with [daq] or [bms].
cells = { spread = 0.02 }
"""


def init(
    folder: str | Path = ".",
    *,
    kind: str | None = None,
    chemistry: str | None = None,
    name: str | None = None,
    capacity_ah: float | None = None,
    capacitance_f: float | None = None,
    series: int | None = None,
    voltage_min_v: float | None = None,
    voltage_max_v: float | None = None,
    current_max_a: float | None = None,
    charge_current_max_a: float | None = None,
    esr_ohm: float | None = None,
) -> list[Path]:
    """Write a commented `cell.toml`, `bench.toml` and `profile.txt`, and return their paths.

    `kind` is "supercapacitor", "lithium" or a chemistry. The other options are the cell file's
    keys, for the whole string; those left out get cautious values that are typical of the kind.
    With no option, the cell is a 25 F supercapacitor.
    """
    options = {
        "name": name,
        "capacity_ah": capacity_ah,
        "capacitance_f": capacitance_f,
        "series": series,
        "voltage_min_v": voltage_min_v,
        "voltage_max_v": voltage_max_v,
        "current_max_a": current_max_a,
        "charge_current_max_a": charge_current_max_a,
        "esr_ohm": esr_ohm,
    }
    given = {key: value for key, value in options.items() if value is not None}
    paths = [refuse_existing(Path(folder) / each) for each in FILES]
    texts = {each: _starter(each) for each in FILES}
    if given or kind is not None or chemistry is not None:
        texts = _texts_for(kind, chemistry, given)
    with ExitStack() as written:  # Half a set would be refused as existing at the next try.
        for path in paths:
            written.callback(write_new(path, texts[path.name]).unlink)
        written.pop_all()
    return paths


def _starter(name: str) -> str:
    return (_STARTERS / name).read_text(encoding="utf-8")


def _texts_for(kind: str | None, chemistry: str | None, given: dict[str, Any]) -> dict[str, str]:
    _check_signs(given)
    keys = typical_cell(kind, chemistry, given)
    if (low_v := keys["voltage_min_v"]) >= (high_v := keys["voltage_max_v"]):
        raise InputError(
            f"The voltage limits would be {low_v:g} to {high_v:g} V.\nGive --voltage-min-v below "
            "--voltage-max-v, both for the whole string."
        )
    if keys.get("charge_current_max_a", 0) > keys["current_max_a"]:
        raise InputError(
            f"--charge-current-max-a is above the highest current, {keys['current_max_a']:g} A.\n"
            "Lower it, or raise --current-max-a."
        )
    cell = parse_toml(toml_text(keys), Cell, place="The cell file")
    limits = cell_limits(cell)
    examples = {
        "series": 1,
        "charge_current_max_a": cell.charge_current_max_a,
        "esr_ohm": float(f"{limits.resistance_ohm:.2g}"),
    }

    def line(key: str, comment: str = "") -> str:
        value = (examples | keys)[key]
        whole = isinstance(value, float) and value.is_integer() and value < 1e15
        text = f"{'# ' * (key not in keys)}{tomlkit.dumps({key: int(value) if whole else value})}"
        return f"{text.strip():{_COMMENT_COLUMN}} # {comment}" if comment else text.strip()

    environment = jinja2.Environment(trim_blocks=True, undefined=jinja2.StrictUndefined)
    texts = {
        name: environment.from_string(_starter(f"{name}.jinja")).render(
            line=line,
            lithium=cell.kind == "lithium",
            chemistries=", ".join(KINDS[1:]),
            current_a=f"{Scale.of(limits).current_a:.3g}",
            voltage_max_v=f"{cell.voltage_max_v:g}",
        )
        for name in ("cell.toml", "profile.txt")
    }
    cells = _SIMULATED_CELLS if limits.series > 1 else ""
    return texts | {"bench.toml": _starter("bench.toml").replace(_SIMULATION, _SIMULATION + cells)}


def _check_signs(given: dict[str, Any]) -> None:
    for key, value in given.items():
        may_be_zero = key == "voltage_min_v" and value == 0
        if key != "name" and not (0 < value < math.inf or may_be_zero):
            flag = f"--{key.replace('_', '-')}"
            raise InputError(f"{flag} cannot be {value:g}. Give a number above 0.")
