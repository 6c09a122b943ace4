"""Values in volts, amperes and degrees Celsius, checked against what a cell can do."""

from collections.abc import Iterator, Mapping

import numpy as np

from logs.blocks import Floats
from logs.errors import RecordingError
from logs.recordings.counters import Match
from logs.recordings.loader import Column
from logs.series import Series, running_sum
from logs.wording import Assumption, counted

_MOST_VOLTS = 1500.0
_PACK_VOLTS = 1000.0
_USUAL_VOLTS = 100.0
_MOST_AMPERES = 2500.0
_USUAL_AMPERES = 50.0
_MOST_AH = 1000.0
# The largest supercapacitors and lithium cells have about 150 µΩ.
_LEAST_OHMS = 8e-5
_POSSIBLE_C = (-100.0, 300.0)
_KELVIN_FROM = 200.0
_FAHRENHEIT_FROM = 62.0  # A room in °F; few cells spend most of a test this hot.
_REGISTER = 2**16


def in_own_unit(column: Column) -> Series:
    """Converted by the unit that name, cells or user give; as it stands if there is none."""
    unit = column.unit
    if unit is None or (unit.factor, unit.offset) == (1, 0):
        return column.values
    if (
        0 < unit.factor < 1
        and not unit.offset
        and np.isclose(1 / unit.factor, round(1 / unit.factor), rtol=1e-12)
    ):
        # 4184 / 1000 is the number nearest to 4.184; 4184 * 0.001 need not be.
        return column.values.map(lambda block: block / round(1 / unit.factor))
    return column.values.map(lambda block: block * unit.factor + unit.offset)


def volts_of(column: Column, warnings: list[str]) -> Series:
    voltage_v = in_own_unit(column)
    sample = voltage_v.sample()
    if not len(sample):
        raise RecordingError(f"{column.name} holds no number. Give --columns voltage=NAME.")
    if column.pick.unit_is_given:
        return voltage_v
    level_v = np.quantile(np.abs(sample), 0.9, method="lower")
    reads = f"{column.name} reads about {level_v:.4g} V"
    if column.unit and column.unit.factor == 1e-3 and 5e-4 < level_v < 6e-3:
        raise RecordingError(f"{reads}, as if it held volts. Give --units voltage=V or voltage=mV.")
    if level_v > 1000 * _USUAL_VOLTS:
        raise RecordingError(f"{reads}, which no cell does. Give --units voltage=UNIT.")
    if level_v > _MOST_VOLTS:
        warnings.append(f"{reads}; read it as millivolts (mV). --units voltage=V overrides this.")
        voltage_v = voltage_v.map(lambda block: block / 1000)
    elif level_v > (_USUAL_VOLTS if column.unit is None else _PACK_VOLTS):
        raise RecordingError(f"{reads}, which may be mV. Give --units voltage=mV or voltage=V.")
    elif level_v > _USUAL_VOLTS:
        warnings.append(f"{reads}, like a whole pack. If it holds mV, give --units voltage=mV.")
    elif column.unit is None:
        warnings.append(_as_it_stands(column, "volts"))
    if np.median(sample) < -0.05:
        warnings.append(
            "The voltage is negative, as in a half cell. If the leads were reversed, give --units "
            "voltage=-1V."
        )
    return _within(voltage_v, (-_MOST_VOLTS, _MOST_VOLTS), "V", column, warnings)


def check_time_unit(columns: Mapping[str, Column], counters: list[Match]) -> None:
    """Refuse a time that was only assumed to be in seconds, if a counter says otherwise."""
    time = columns.get("time")
    if time is None or time.kind != "number" or time.unit or "date" in columns:
        return
    ratios = [match.ratio * match.counter.factor for match in counters if match.counter.factor]
    if ratios and not any(0.2 < ratio < 5 for ratio in ratios):
        raise RecordingError(
            f"the Ah counter moves {max(ratios):.3g} times the charge that the current gives with "
            f"{time.name} in seconds. Give the units, such as --units time=h,current=mA."
        )


def amperes_factor(
    column: Column,
    time_s: Series,
    current_a: Series,
    *,
    resistance_ohm: float,
    counters: list[Match],
    volts_were_milli: bool,
    warnings: list[str],
) -> float:
    """1, or 0.001 if a counter shows that a column without a unit holds milliamperes."""
    if column.pick.unit_is_given:
        return 1.0
    ratios = [match.ratio * match.counter.factor for match in counters if match.counter.factor]
    if any(0.9 < ratio < 1.1 for ratio in ratios):
        return 1.0
    if column.unit is None and any(0.9e-3 < ratio < 1.1e-3 for ratio in ratios):
        warnings.append(f"Read {column.name} as milliamperes (mA), as the Ah counter shows.")
        return 1e-3
    low_a, high_a = current_a.extremes()
    peak_a = max(-low_a, high_a)
    span_ah = np.subtract(*Series(running_sum(_moved_ah(time_s, current_a))).extremes()[::-1])
    suspect = peak_a > _MOST_AMPERES or span_ah > _MOST_AH
    suspect |= peak_a > _USUAL_AMPERES and resistance_ohm < _LEAST_OHMS
    reaches = f"{column.name} reaches {peak_a:.4g} A and moves {span_ah:.4g} Ah"
    if column.unit is None and (suspect or (volts_were_milli and peak_a > 5)):
        raise RecordingError(
            f"{reaches} if it holds amperes, and its name gives no unit. Give --units current=mA "
            "or --units current=A."
        )
    if suspect:
        warnings.append(f"{reaches}, a lot for one cell. If it holds mA, give --units current=mA.")
    elif column.unit is None:
        warnings.append(_as_it_stands(column, "amperes"))
    return 1.0


def refuse_unsigned_register(column: Column) -> None:
    """A logger that forgets the sign of a 16-bit register writes -1500 as 64036."""
    if column.pick.unit_is_given:
        return
    values = column.values.sample()
    high = values[(values > 0.75 * _REGISTER) & (values < _REGISTER - 1)]
    low = values[(values >= 0) & (values < 0.25 * _REGISTER)]
    if len(high) and low.any() and len(high) + len(low) == len(values) and not (values % 1).any():
        raise RecordingError(
            f"{column.name} jumps to {high[0]:.0f}, like an unsigned 16-bit register that means "
            f"{high[0] - _REGISTER:.0f}. Subtract {_REGISTER} from such values; if they are real, "
            "give --units current=UNIT."
        )


def _as_it_stands(column: Column, unit: str) -> str:
    return Assumption(f"Read {column.name} as {unit}, since its name gives no unit; see --units.")


def celsius_of(column: Column, warnings: list[str]) -> Series:
    degrees = in_own_unit(column)
    sample = degrees.sample()
    if column.unit is None and len(sample) and np.median(sample) > _KELVIN_FROM:
        warnings.append(f"Read {column.name} as kelvin, going by its values.")
        degrees = degrees.map(lambda block: block - 273.15)
    elif column.unit is None and len(sample) and np.median(sample) > _FAHRENHEIT_FROM:
        warnings.append(f"Read {column.name} as °C, which is hot. If it is in °F, see --units.")
    return _within(degrees, _POSSIBLE_C, "°C", column, warnings)


def _within(
    values: Series, span: tuple[float, float], unit: str, column: Column, warnings: list[str]
) -> Series:
    """Loggers mark a failed reading with a number like -9999."""
    low, high = span
    impossible = sum(int(((block < low) | (block > high)).sum()) for block in values)
    if not impossible:
        return values
    warnings.append(
        f"{column.name} is outside {low:g} to {high:g} {unit} in {counted(impossible, 'row')}; "
        "taken as missing there."
    )
    return values.map(lambda block: np.where((block < low) | (block > high), np.nan, block))


def _moved_ah(time_s: Series, current_a: Series) -> Iterator[Floats]:
    for step_s, amperes in zip(time_s.changes(), current_a, strict=True):
        yield np.nan_to_num(amperes * step_s / 3600)
