"""The user's bench file with the measured values, its comments kept and its paths still right."""

import os
import re
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from bench.config.bench_file import ROLES, BenchFile
from bench.config.toml_files import MAX_FILE_BYTES, parse_toml, repaired
from bench.config.toml_text import toml_text
from bench.errors import InputError
from estimators import preset_names
from instruments.bms.config import SHIPPED
from instruments.daq.channels import kind_of
from logs import read_text

_MARK = "#| "
_EARLIER_HEADING = re.compile(r"\A(?:#\|.*\n)+\n?")


class BenchText:
    def __init__(self, bench: str | Path | Mapping[str, Any]) -> None:
        """Read now, so that what is written is what was tested."""
        self._folder = Path()
        if isinstance(bench, Mapping):
            text = toml_text(bench)
        elif Path(bench).is_file():
            text = read_text(Path(bench), max_bytes=MAX_FILE_BYTES)
            self._folder = Path(bench).parent
        else:
            text = (files("bench") / "presets" / f"{bench}.toml").read_text(encoding="utf-8")
        text = _EARLIER_HEADING.sub("", text.replace("\r\n", "\n"))
        try:
            tomlkit.parse(text)
        except TOMLKitError:
            text = repaired(text, str(bench))
        self._text = text

    def edited(self, settings: Mapping[str, Any], name: str, heading: str, folder: Path) -> str:
        """For a file in `folder`. `settings` are by dotted key."""
        table = tomlkit.parse(self._text).unwrap()
        changes = dict(settings) | dict(self._moved_paths(table, folder))
        if "name" not in table:  # It was the old file's name, and MQTT topics hold it.
            changes["name"] = name
        document = tomlkit.parse(self._text)
        for key, value in changes.items():
            _put(table, key, value)
        try:
            for key, value in changes.items():
                _put(document, key, value)
            text = tomlkit.dumps(document)
            wanted = parse_toml(toml_text(table), BenchFile, place=name)
            if parse_toml(text, BenchFile, place=name) != wanted:
                raise InputError(name)
        except (TOMLKitError, InputError):  # tomlkit cannot extend every layout of dotted keys.
            old = "".join(f"# {line}\n" for line in self._text.splitlines())
            text = f"{toml_text(table)}\n# The file as it was:\n{old}"
        lines = ("".join(filter(str.isprintable, line)) for line in heading.splitlines())
        return "".join(f"{_MARK}{line}".rstrip() + "\n" for line in lines) + f"\n{text}"

    def _moved_paths(self, table: dict[str, Any], folder: Path) -> Iterator[tuple[str, str]]:
        if folder.resolve() == self._folder.resolve():
            return
        for key, given in _paths(table):
            if not Path(given).expanduser().is_absolute():
                whole = self._folder.resolve() / given
                try:
                    yield key, Path(os.path.relpath(whole, folder.resolve())).as_posix()
                except ValueError:  # On another drive.
                    yield key, whole.as_posix()


def _paths(table: dict[str, Any]) -> Iterator[tuple[str, str]]:
    daq = table.get("daq", {})
    devices = {role: table.get(role, {}) for role in ROLES} | {"daq": daq}
    devices |= {f"daq.{key}": daq.get(key, {}) for key in ("voltage", "current", "temperature")}
    for key in ("cells", "taps", "temperatures"):
        if isinstance(listed := daq.get(key), list):
            devices |= {f"daq.{key}.{place}": each for place, each in enumerate(listed)}
    for key, device in devices.items():
        driver = device.get("driver", "")
        if driver.lower().endswith(".toml") or kind_of(driver) == "class":
            yield f"{key}.driver", driver
    for key, value in table.get("mqtt", {}).items():
        if key.endswith("_file"):
            yield f"mqtt.{key}", value
    if (dbc := table.get("bms", {}).get("dbc")) and dbc not in SHIPPED:
        yield "bms.dbc", dbc
    if (cell := table.get("simulation", {}).get("cell")) and cell not in preset_names():
        yield "simulation.cell", cell


def _put(table: Any, dotted_key: str, value: Any) -> None:
    *parents, key = dotted_key.split(".")
    plain = type(table) is dict
    for depth, name in enumerate(parents):
        if isinstance(table, list):
            table = table[int(name)]
            continue
        if name not in table:
            table[name] = {} if plain else tomlkit.inline_table() if depth else tomlkit.table()
        table = table[name]
    if isinstance(value, Mapping) and not plain:
        value, entries = tomlkit.inline_table(), value
        value.update(entries)
    table[key] = value
