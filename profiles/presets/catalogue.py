"""Named profiles. Each is a template in this folder, whose first line describes it."""

import math
import numbers
import textwrap
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from profiles.errors import ProfileError, did_you_mean, quoted
from profiles.limits import Limits
from profiles.presets import signals
from profiles.presets.scaling import Scale
from profiles.presets.strings import for_a_string
from profiles.waveforms import Array, Waveform

_SUFFIX = ".txt.jinja"
_VALUES_PER_ROW = 10
_FULL_CURRENT_C, _HALVING_K = 15.0, 30.0
_WHOLE_OPTIONS = {"cycles": 1, "pulses": 1, "seed": 0, "check_every": 1}
"""With the least value of each."""


def named_profiles() -> dict[str, str]:
    """Each profile's name, with a line that says what it does."""
    return {
        name: source.partition("\n")[0].removeprefix("# ")
        for name, source in _sources().items()
        if not name.startswith("_")
    }


def profile_text(name: str, limits: Limits, **options: float) -> str:
    """A named profile scaled to a cell, as text that stands alone and can be edited.

    All take `current_a`. Some take `cycles`, `pulses`, `rest_s`, `hold_s`, `settle_s`, `seed`,
    `time_constant_s`, `check_every` or `end_percent`.
    """
    if name not in (names := named_profiles()):
        raise ProfileError(
            f"No profile is named {quoted(name)}.\n"
            f"{did_you_mean(name, names)}The names are {', '.join(names)}."
        )
    return _render(name, limits, options)


def hybrid_storage_text(limits: Limits, load: Waveform, **options: float) -> str:
    """The hybrid-storage profile for your own power series, in which consumption is positive.

    It takes `current_a`, and `time_constant_s` for the low-pass filter.
    """
    return _render("hybrid-storage", limits, options, load=load)


def discharge_at_text(limits: Limits, temperature_c: float, charge_at_c: float) -> str:
    """The mixed-discharge profile at one chamber temperature, after a charge at another.

    In the cold its currents are lower, so that no step takes the voltage past the limit at once.
    """
    chamber = {
        "before_charge": over_temperatures("", [charge_at_c]).strip(),
        "before_discharge": over_temperatures("", [temperature_c]).strip(),
    }
    derating = min(2 ** ((temperature_c - _FULL_CURRENT_C) / _HALVING_K), 1.0)
    return _render("mixed-discharge", limits, {}, chamber=chamber, derating=derating)


def over_temperatures(text: str, temperatures_c: Iterable[float], *, soak_s: float = 3600.0) -> str:
    """A profile run once at each chamber temperature, after a soak that lets the cell follow."""
    temperatures_c = list(temperatures_c)
    if not temperatures_c or not all(map(math.isfinite, temperatures_c)):
        raise ProfileError("Give one temperature or more, each a number of °C.")
    if not 0 <= soak_s < math.inf:
        raise ProfileError(f"soak_s must be zero or more, not {soak_s}.")
    soak = f"Rest for {_time(soak_s)}\n" if soak_s else ""
    body = textwrap.dedent(text).strip("\n")
    return "\n".join(
        f"Set chamber to {temperature_c:g} degC\n{soak}{body}\n" for temperature_c in temperatures_c
    )


@cache
def _sources() -> dict[str, str]:
    return {
        file.name.removesuffix(_SUFFIX): file.read_text(encoding="utf-8")
        for file in sorted(
            files(__package__).iterdir(), key=lambda file: file.name[: -len(_SUFFIX)]
        )
        if file.name.endswith(_SUFFIX)
    }


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.DictLoader(_sources()),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(A=_amperes, V=_volts, time=_time, rows=_rows)
    return environment


def _render(name: str, limits: Limits, options: Mapping[str, float], **extras: object) -> str:
    for key, value in options.items():
        _check_option(key, value)
    known = {"current_a"}

    def option(key: str, default: float) -> float:
        known.add(key)
        value = options.get(key, default)
        return int(value) if key in _WHOLE_OPTIONS else value

    cell = Scale.of(limits, options.get("current_a"))
    extras = {"load": None, "chamber": None, "derating": 1.0} | extras
    template = _environment().get_template(name)
    text: str = template.render(cell=cell, option=option, signals=signals, **extras)
    if unknown := options.keys() - known:
        key = min(unknown)
        raise ProfileError(
            f"The profile {name} has no option {quoted(key)}.\n"
            f"{did_you_mean(key, known)}Its options are {', '.join(sorted(known))}."
        )
    return for_a_string(text, limits) if limits.has_cell_voltages else text


def _check_option(key: str, value: float) -> None:
    number = isinstance(value, numbers.Real) and math.isfinite(value)
    if key in _WHOLE_OPTIONS:
        if not (number and value == int(value) and _WHOLE_OPTIONS[key] <= value < 2**32):
            least = _WHOLE_OPTIONS[key]
            raise ProfileError(f"{key} must be a whole number from {least} up, not {value!r}.")
    elif not (number and value > 0):
        raise ProfileError(f"{key} must be a number above zero, not {value!r}.")


def _amperes(current_a: float) -> str:
    current_a = signals.rounded_down(current_a)
    return f"{current_a:g} A" if current_a >= 0.1 else f"{current_a * 1e3:g} mA"


def _volts(voltage_v: float) -> str:
    return f"{voltage_v:g} V"


def _time(time_s: float) -> str:
    if time_s % 3600 == 0:
        return f"{time_s / 3600:g} h"
    if time_s % 60 == 0 and time_s > 60:
        return f"{time_s / 60:g} min"
    return f"{time_s:.0f} s" if time_s >= 1000 else f"{time_s:.4g} s"


def _rows(currents_a: Array) -> str:
    """Lines of numbers, to go under "Follow values"."""
    written = [f"{signals.rounded_down(value):>8g}" for value in currents_a.tolist()]
    starts = range(0, len(written), _VALUES_PER_ROW)
    return "\n".join(" ".join(written[start : start + _VALUES_PER_ROW]) for start in starts)
