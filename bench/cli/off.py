"""`cellbench off`"""

from bench.cli.output import STOPPED_FOR_SAFETY, Reply


def off(*, bench: str) -> Reply:
    """Switch every output of a bench off, also while a run is using it.

    Parameters
    ----------
    bench
        A bench file.
    """
    from bench.config.benches import load_bench
    from bench.live.switching_off import switch_off_afresh
    from bench.live.threads import noting_signals, run_to_end

    loaded = load_bench(bench)
    if loaded.simulated:
        data = {"off": [], "confirmed": True, "problems": []}
        return Reply(data, f"{loaded.place} is simulated inside each run, so nothing is on.")
    with noting_signals():
        report = run_to_end(switch_off_afresh(loaded.wirings, loaded.file.chamber))
    data = {"off": report.read_back, "confirmed": report.confirmed, "problems": report.doubts}
    text = "\n".join(f"The {role} is off (read back)." for role in sorted(report.read_back))
    if report.confirmed:
        return Reply(data, text or "The outputs are off.")
    return Reply(data, text, STOPPED_FOR_SAFETY, report.warning)
