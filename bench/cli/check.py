"""`cellbench check`"""

from collections.abc import Iterator, Mapping
from typing import Any

from bench.cli.output import BAD_INPUT, Reply


def check(
    *,
    bench: str | None = None,
    cell: str | None = None,
    profile: str | None = None,
    initial_soc: float | None = None,
    controller: str | None = None,
) -> Reply:
    """Validate files, probe instruments and dry-run a profile. No current is driven.

    Parameters
    ----------
    bench
        A bench file, or sim.
    cell
        A cell file or a preset.
    profile
        A profile file or name.
    initial_soc
        The dry run's initial SoC, as a fraction. Default: the cell's present SoC, or 0.5.
    controller
        Your controller, to run against the cell's model.
    """
    from bench.workflows import check as workflow

    found = workflow.check(
        bench=bench, cell=cell, profile=profile, initial_soc=initial_soc, controller=controller
    )
    text = "\n".join(_lines(found))
    if found["ok"]:
        return Reply(found, text)
    dry_run = found["dry_run"]
    error = f'On the model, {profile} is stopped in "{dry_run["step"]}".\n{dry_run["cause"]}'
    return Reply(found, text, BAD_INPUT, error)


def _lines(found: Mapping[str, Any]) -> Iterator[str]:
    from bench.comparison.notes import is_serious

    yield from (
        f"{key.title():9}{found[key]}" for key in ("cell", "bench", "profile") if key in found
    )
    if "limits" in found:
        yield "\nLimits in force:"
        for field, limit in found["limits"].items():
            yield f"  {field:26}{limit['value']:<10g}{limit['from']}"
    if "instruments" in found:
        yield from _bench_lines(found)
    if "bms" in found:
        yield "\nThe BMS gives, in SI units and with SoC as a fraction:"
        yield from map(_bms_line, found["bms"])
    if "dry_run" in found:
        yield from _dry_run_lines(found["dry_run"])
    if found["warnings"]:
        yield "\nWarnings:"
        yield from (f"  - {warning}" for warning in found["warnings"])
    if found["ok"]:
        source_meter = found.get("on_at_zero_current")
        done = (
            "The source meter was on at zero current" if source_meter else "Nothing was switched on"
        )
        count = sum(map(is_serious, found["warnings"]))
        first = "the first warning" if count == 1 else f"the first {count} warnings"
        yield f"\nThe checks passed{f', but read {first}' if count else ''}. {done}."


def _bench_lines(found: Mapping[str, Any]) -> Iterator[str]:
    yield "\nInstruments:"
    for role, identity in found["instruments"].items():
        ratings = found["ratings"].get(role, {})
        rated = [f"{value:.5g} {key[-1].upper()}" for key, value in ratings.items() if value]
        yield f"  {role:14}{identity}" + (f" ({', '.join(rated)})" if rated else "")
    seen = found["measured"]
    temperature = "" if seen["temperature_c"] is None else f", {seen['temperature_c']:.1f} °C"
    yield (
        f"Measured at {found['rate_hz']:.6g} S/s: {seen['voltage_v']:.5g} V (noise "
        f"{seen['voltage_noise_v']:.2g}), {seen['current_a']:.3g} A (noise "
        f"{seen['current_noise_a']:.2g}){temperature}"
    )
    if cells_v := seen.get("cell_voltages_v"):
        spread = f"spread {1e3 * (max(cells_v) - min(cells_v)):.0f} mV"
        yield f"Cells: {', '.join(f'{each:.3f}' for each in cells_v)} V ({spread})"
    if sensors_c := seen.get("sensor_temperatures_c"):
        yield f"Sensors: {', '.join(f'{each:.1f}' for each in sensors_c)} °C"
    if trips := found.get("trips"):
        yield (
            f"A run trips outside {trips['voltage_min_v']:.5g} to {trips['voltage_max_v']:.5g} V "
            f"and {-trips['discharge_current_max_a']:.4g} to {trips['charge_current_max_a']:.4g} A."
        )


def _bms_line(probed: Mapping[str, Any]) -> str:
    values = [value for value in probed["values"] if value is not None]
    shown = " to ".join(dict.fromkeys(_figure(end(values)) for end in (min, max) if values))
    first, *others = probed["signals"]
    signals = f"{first} and {len(others)} more" if others else first
    stale = f"stale after {probed['timeout_s']:.3g} s"
    return f"  {probed['quantity']:25}{shown or 'invalid':16} {signals}; {stale}"


def _dry_run_lines(dry_run: Mapping[str, Any]) -> Iterator[str]:
    from bench.control.disk_space import size
    from bench.display.wording import duration

    yield f"\nDry run on the cell's model, from {100 * dry_run['initial_soc']:.0f} % SoC:"
    lasts = duration(dry_run["duration_s"])
    if dry_run["outcome"] == "stopped":
        lasts = f"about {lasts}; only the first {duration(dry_run['rehearsed_s'])} were simulated"
    yield f"  {'duration':14}{lasts}"
    for key, lowest in dry_run["lowest"].items():
        name, _, unit = key.partition("_")
        yield f"  {name:14}{_figure(lowest)} to {_figure(dry_run['highest'][key])} {unit.upper()}"
    yield f"  {'net charge':14}{_figure(dry_run['net_ah'])} Ah"
    if "session_bytes" in dry_run:
        yield f"  {'disk space':14}about {size(dry_run['session_bytes'])} with every estimator"


def _figure(value: float) -> str:
    """Shows rounding noise as zero."""
    return f"{value if abs(value) > 1e-6 else 0:.5g}"
