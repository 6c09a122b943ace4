"""`cellbench report`."""

from pathlib import Path

from bench.cli.output import Reply


def report(session: Path, /, *, out: Path | None = None) -> Reply:
    """Write a session's report, even if it was aborted or killed.

    Parameters
    ----------
    session
        The folder that run, replay or demo wrote.
    out
        A new HTML file to write, in place of the session's own report.html.
    """
    from bench.comparison.scored_session import ScoredSession
    from bench.reports.session import report as write_report
    from bench.terminal.summary import summary

    path = write_report(session, out=out)
    result = ScoredSession(session)
    data = {
        "report": str(path),
        "session": str(session),
        "outcome": result.outcome,
        "outputs_off_confirmed": result.session.manifest.get("outputs_off_confirmed"),
    }
    return Reply(data, summary(result, report=path))
