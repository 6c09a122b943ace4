"""`cellbench init`"""

import sys
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from bench.cli.numbers import whole_number
from bench.cli.output import Reply
from bench.errors import InputError


def init(
    folder: Path = Path(),
    /,
    *,
    kind: str | None = None,
    chemistry: str | None = None,
    capacity_ah: float | None = None,
    capacitance_f: float | None = None,
    series: Annotated[int | None, Parameter(converter=whole_number)] = None,
    voltage_min_v: float | None = None,
    voltage_max_v: float | None = None,
    current_max_a: float | None = None,
    charge_current_max_a: float | None = None,
    esr_ohm: float | None = None,
    name: str | None = None,
    out: Path | None = None,
) -> Reply:
    """Write a commented cell file, bench file and profile to start from.

    Ratings are the whole string's. Those left out get cautious values, typical of the kind.

    Parameters
    ----------
    folder
        Where to write them.
    kind
        supercapacitor, lithium or a chemistry. A terminal asks for it. Default: supercapacitor.
    chemistry
        nmc, nca, lco, lfp, lto or sodium-ion. Default for lithium: nmc.
    capacity_ah
        A lithium cell's capacity. Default: 2.5.
    capacitance_f
        A supercapacitor's capacitance. Default: 25 for each cell.
    series
        The number of cells in series.
    voltage_min_v
        The lowest voltage allowed.
    voltage_max_v
        The highest voltage allowed.
    current_max_a
        The highest continuous current.
    charge_current_max_a
        The highest charge current, if it is lower.
    esr_ohm
        The DC resistance.
    name
        The cell's name, for reports.
    out
        The same as FOLDER.
    """
    from bench.config.cells import load_cell
    from bench.config.folders import refuse_existing
    from bench.workflows import init as workflow

    if out and folder not in (Path(), out):
        raise InputError(f"Both {folder} and --out {out} name the folder. Give one.")
    folder = out or folder
    is_told = any(each is not None for each in (kind, chemistry, capacity_ah, capacitance_f))
    if not is_told and _has_terminal():
        for file in workflow.FILES:  # Before the question, which would be asked in vain.
            refuse_existing(folder / file)
        kind = _asked_kind()
    paths = workflow.init(
        folder,
        kind=kind,
        chemistry=chemistry,
        name=name,
        capacity_ah=capacity_ah,
        capacitance_f=capacitance_f,
        series=series,
        voltage_min_v=voltage_min_v,
        voltage_max_v=voltage_max_v,
        current_max_a=current_max_a,
        charge_current_max_a=charge_current_max_a,
        esr_ohm=esr_ohm,
    )
    written = load_cell(paths[0])
    warnings = written.implausible_ratings()
    cell, bench, profile = (f'"{path}"' if " " in str(path) else path for path in paths)
    lines = [
        *(f"Warning: {warning}" for warning in warnings),
        f"Wrote {cell}, {bench} and {profile}.",
        f"{written.name}: {written.voltage_min_v:g} to {written.voltage_max_v:g} V, up to "
        f"{written.current_max_a:g} A on discharge and {written.charge_current_max_a:g} A on "
        "charge.",
        "Try them on the simulated bench:",
        f"  cellbench run {profile} --bench {bench} --cell {cell} --speed max",
        "Then copy the ratings from your cell's datasheet, fill in your instruments, and check:",
        f"  cellbench check --bench {bench} --cell {cell} --profile {profile}",
    ]
    data: dict[str, Any] = {"files": [str(path) for path in paths], "warnings": warnings}
    return Reply(data, "\n".join(lines))


def _has_terminal() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))


def _asked_kind() -> str:
    """Asks on stderr, which leaves stdout to the result."""
    from bench.config.typical_cells import KINDS, kind_named

    numbered = {str(number): kind for number, kind in enumerate(KINDS, start=1)}
    menu = (f"  {number}  {kind}" for number, kind in numbered.items())
    print("Which kind of cell? 2 to 6 are lithium-ion.", *menu, sep="\n", file=sys.stderr)
    while True:
        print("Number or name [1]: ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise InputError("No kind was chosen, so nothing was written. Give --kind.")
        try:
            return kind_named(numbered.get(line.strip() or "1", line.strip()))
        except InputError as error:
            print(error, file=sys.stderr)
