"""Opens any recording. A CAN log goes through the decoder of a live BMS, which `logs` lacks."""

import os
from array import array
from pathlib import Path

import numpy as np

import logs
from bench.config.bms import BmsTable, dbc_text
from bench.config.toml_files import load_toml
from bench.errors import InputError
from instruments import ConfigError
from instruments.bms.config import SignalMap
from instruments.bms.dbc import Dbc, Located, conversion, nearest
from instruments.bms.decoder import DIMENSIONS, Decoder, Garbled
from logs import ReadOptions, Recording, RecordingError
from logs.recordings.can_logs import CanLog, can_recording
from logs.recordings.options import SIGNS, signal_names
from logs.recordings.reader import naming_file
from logs.sessions.bms_columns import BMS_SOC
from logs.tables.formats import Source
from logs.text import require_file
from logs.wording import counted, listed

_COLUMNS = {
    "voltage": "voltage_v",
    "current": "current_a",
    "soc": BMS_SOC,
    "temperatures": "temperature_c",
}
_REQUIRED = ("voltage", "current")


def open_can_log(path: str | os.PathLike[str], options: ReadOptions) -> Recording:
    require_file(path := Path(path))
    if options != ReadOptions(
        dbc=options.dbc, signals=options.signals, current_sign=options.current_sign
    ):
        raise InputError("A CAN log takes only --dbc, --signals and --current-sign.")
    log, named = CanLog(path), signal_names(options)
    channel = named.pop("channel", None)
    try:
        signals, folder = _signal_map(str(options.dbc), named)
        dbc = Dbc(dbc_text(signals, folder), str(signals.dbc))
        decoder = Decoder(dbc, _completed(signals, dbc, log.warnings))
    except ConfigError as error:
        raise InputError(f"--dbc {options.dbc}: {error}") from error
    sign = options.current_sign
    if "current_sign" in signals.model_fields_set:
        sign = sign or signals.current_sign
    with naming_file(path):
        found, sources = _decoded(log, decoder, channel)
        return can_recording(log, found, sources, SIGNS.get(sign or ""))


def open_recording(
    path: Source, options: ReadOptions | None = None, *, partial: bool = False
) -> Recording:
    if options and options.dbc and isinstance(path, str | os.PathLike) and not Path(path).is_dir():
        return open_can_log(path, options)
    return logs.open_recording(path, options, partial=partial)


def _signal_map(given: str, named: dict[str, str]) -> tuple[SignalMap, Path]:
    """`given` is a DBC, or a bench file that names one and its signals."""
    table, folder = {"dbc": given}, Path()
    if given.lower().endswith(".toml"):
        config, folder = load_toml(given, BmsTable).bms, Path(given).parent
        if config.dbc is None:
            raise InputError(f"[bms] in {given} names no dbc. Give the DBC file itself.")
        table = config.model_dump(include=set(SignalMap.model_fields), exclude_unset=True)
    for key, name in named.items():
        if (quantity := "temperatures" if key == "temperature" else key) not in _COLUMNS:
            fix = nearest(key, [*_COLUMNS, "channel"])
            raise InputError(f"--signals does not know {key}. {fix}")
        table[quantity] = "" if name == "none" else name
    return SignalMap.model_validate(table), folder


def _completed(signals: SignalMap, dbc: Dbc, warnings: list[str]) -> SignalMap:
    """Only what a recording holds. A signal that is not named is taken if just one can be it."""
    names = {quantity: signals.names(quantity) for quantity in _COLUMNS}
    for quantity in (*_REQUIRED, "soc"):
        if names[quantity] or quantity in signals.model_fields_set - set(_REQUIRED):
            continue
        likely = [name for name, each in dbc.signals.items() if _may_be(each, quantity)]
        hint = f"Name it with --signals {quantity}=MESSAGE.SIGNAL"
        hint += f"; there are {listed(likely, 12)}." if likely else "."
        if len(likely) == 1:
            names[quantity] = (likely[0],)
            warnings.append(f"Took {likely[0]} as the {quantity}. --signals names another.")
        elif quantity in _REQUIRED:
            raise ConfigError(f"it is unclear which signal is the pack's {quantity}. {hint}")
        elif likely:
            warnings.append(f"The log's own SoC was not read. {hint}")
    kept = signals.model_dump(include={"valid", "units"})
    single = {key: x if key == "temperatures" else "".join(x) for key, x in names.items()}
    return SignalMap.model_validate(kept | single)


def _may_be(found: Located, quantity: str) -> bool:
    name = found.signal.name.lower()
    if quantity == "soc":
        return ("soc" in name or "stateofcharge" in name) and found.signal.length > 4
    other = any(word in found.name.lower() for word in ("cell", "limit", "max", "min"))
    return bool(conversion(found.signal.unit, DIMENSIONS[quantity])) and not other


def _decoded(
    log: CanLog, decoder: Decoder, channel: str | None
) -> tuple[dict[str, tuple[np.ndarray, np.ndarray]], dict[str, str]]:
    """Times and values by column, and the signals' names. The temperature is the hottest."""
    quantities = [each.quantity for each in decoder.channels]
    series = {quantity: array("d") for quantity in quantities}
    temperatures_c: dict[int, float] = {}
    buses: dict[int, set[str]] = {}
    garbled, example = 0, ""
    for frame in log.frames({frame_id for frame_id, _ in decoder.layouts}):
        buses.setdefault(frame.frame_id, set()).add(frame.channel)
        try:
            values = decoder.decode(*frame[2:]) if channel in (None, frame.channel) else []
        except Garbled as error:
            garbled, example = garbled + 1, example or str(error)
            continue
        for index, value in values:
            if quantities[index] == "temperatures":
                temperatures_c[index] = value
                value = float(np.fmax.reduce([*temperatures_c.values()]))
            series[quantities[index]].extend((frame.time_s, value))
    for frame_id, names in buses.items():
        if channel not in names and (len(names) > 1 or (channel and not series["current"])):
            raise RecordingError(
                f"{frame_id:#x} comes on the channels {listed(sorted(names))}. Choose one with "
                f"--signals channel={min(names)}."
            )
    if garbled:
        log.warnings.append(f"Left out {counted(garbled, 'garbled frame')}, such as {example}.")
    sources = {each.quantity: each.name for each in reversed(decoder.channels)}
    for quantity in [quantity for quantity, values in series.items() if not values]:
        if quantity in _REQUIRED:
            seen = listed(map(hex, sorted(log.identifiers)), 12) or "none"
            raise RecordingError(
                f"no frame holds {sources[quantity]}; its identifiers are {seen}. "
                f"Check that the DBC is this log's. {' '.join(log.warnings)}".strip()
            )
        log.warnings.append(f"No frame holds {sources.pop(quantity)}.")
    pairs = {_COLUMNS[quantity]: np.frombuffer(series[quantity]) for quantity in sources}
    found = {column: (values[::2], values[1::2]) for column, values in pairs.items()}
    return found, {_COLUMNS[quantity]: name for quantity, name in sources.items()}
