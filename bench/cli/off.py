"""`cellbench off`"""

from bench.cli.output import STOPPED_FOR_SAFETY, Reply


def off(*, bench: str) -> Reply:
    """Switch every output of a bench off, and stop any run that is using it.

    Parameters
    ----------
    bench
        A bench file.
    """
    from bench.config.benches import load_bench
    from bench.live.stopping import stop_bench

    loaded = load_bench(bench)
    if loaded.simulated:
        data = {"off": [], "confirmed": True, "problems": []}
        return Reply(data, f"{loaded.place} is simulated inside each run, so nothing is on.")
    report = stop_bench(loaded)
    data = {"off": report.read_back, "confirmed": report.confirmed, "problems": report.doubts}
    text = "\n".join(f"The {role} is off (read back)." for role in sorted(report.read_back))
    if report.confirmed:
        return Reply(data, text or "The outputs are off.")
    return Reply(data, text, STOPPED_FOR_SAFETY, report.warning)
