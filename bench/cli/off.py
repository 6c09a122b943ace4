"""`cellbench off`"""

from pathlib import Path

from bench.cli.output import BAD_INPUT, STOPPED_FOR_SAFETY, Reply


def off(*, bench: str) -> Reply:
    """Switch every output of a bench off, and stop any run that is using it.

    Parameters
    ----------
    bench
        A bench file.
    """
    from bench.config.benches import load_bench, salvage_power_units
    from bench.safety.remote_off import stop_bench

    try:
        loaded, mistake = load_bench(bench, with_bms=False), ""
    except ValueError as error:
        # A mistake in another table must not keep an output on.
        if not (salvaged := salvage_power_units(Path(bench))):
            raise
        tables = " and ".join(f"[{role}]" for role in salvaged.file.units)
        loaded, mistake = salvaged, f"{error}\nOnly {tables} could be used: check the rest by hand."
    if loaded.simulated:
        data = {"off": [], "confirmed": True, "problems": []}
        return Reply(data, f"{loaded.place} is simulated inside each run, so nothing is on.")
    report = stop_bench(loaded)
    problems = [*report.doubts, mistake] if mistake else report.doubts
    data = {"off": report.read_back, "confirmed": not problems, "problems": problems}
    text = "\n".join(f"The {role} is off (read back)." for role in sorted(report.read_back))
    if not report.confirmed:
        return Reply(data, text, STOPPED_FOR_SAFETY, f"{report.warning}\n{mistake}".strip())
    if mistake:
        return Reply(data, text, BAD_INPUT, mistake)
    return Reply(data, text or "The outputs are off.")
