"""`cellbench characterise`"""

from pathlib import Path

from bench.cli.fit_flags import FitFlags
from bench.cli.numbers import temperatures_c
from bench.cli.output import STATUS_OF_OUTCOME, Reply
from bench.cli.viewer_flags import ViewerFlags


def characterise(
    *,
    bench: str,
    cell: str,
    out: Path,
    procedures: str | None = None,
    validation: str = "random-currents",
    temperatures: str = "",
    speed: str | None = None,
    shape: FitFlags | None = None,
    watching: ViewerFlags | None = None,
) -> Reply:
    """Measure a cell unattended, fit its model, and check it on another profile.

    Parameters
    ----------
    bench
        A bench file, or sim.
    cell
        A cell file, which needs only the ratings, or a preset.
    out
        A new folder for cell.toml, report.html and the two sessions.
    procedures
        Named profiles to fit to, such as hppc,capacity. Default: those for the cell's kind.
    validation
        The named profile to check the model on.
    temperatures
        Test at these chamber temperatures in °C, such as 0,25,40. The cell is charged only where
        that is allowed.
    speed
        For a simulated bench: a factor, or max, which is the default.
    """
    from bench.config.benches import load_bench
    from bench.workflows import characterise as workflow
    from bench.workflows.fit.result import Characterisation
    from bench.workflows.fit.summary import characterisation_summary
    from bench.workflows.result import Interrupted

    setup = load_bench(bench)
    try:
        done = workflow.characterise(
            bench=setup,
            cell=cell,
            out=out,
            speed=speed,
            procedures=procedures,
            validation=validation,
            temperatures_c=temperatures_c(temperatures),
            make_viewers=lambda: (watching or ViewerFlags()).viewers(setup.file.mqtt),
            **(shape or FitFlags()).keywords(),
        )
    except Interrupted as interrupted:
        run = interrupted.result
        sessions = {name: out / name for name in ("procedures", run.folder.name)}
        done = Characterisation(out, run.outcome, run.cause, sessions)
    error = "" if done.outcome == "completed" else f"The run ended as {done.outcome}: {done.cause}"
    status = STATUS_OF_OUTCOME[done.outcome]
    return Reply(done.as_json(), characterisation_summary(done), status, error)
