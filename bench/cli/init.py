"""`cellbench init`"""

from pathlib import Path

from bench.cli.output import Reply

_FILES = ("cell.toml", "bench.toml", "profile.txt")


def init(folder: Path = Path(), /) -> Reply:
    """Write a commented cell file, bench file and profile to start from.

    Parameters
    ----------
    folder
        Where to write them.
    """
    from importlib.resources import files

    from bench.config.folders import refuse_existing

    paths = [refuse_existing(folder / name) for name in _FILES]
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        path.write_bytes((files("bench") / "starters" / path.name).read_bytes())
    cell, bench, profile = (f'"{path}"' if " " in str(path) else path for path in paths)
    text = (
        f"Wrote {cell}, {bench} and {profile}. Try them on the simulated bench:\n"
        f"  cellbench run {profile} --bench sim --cell {cell} --speed max\n"
        "Then fill in your own cell and instruments, and check them:\n"
        f"  cellbench check --bench {bench} --cell {cell} --profile {profile}"
    )
    return Reply({"files": [str(path) for path in paths]}, text)
