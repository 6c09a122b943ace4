"""`bench.characterise`: from ratings to a validated model, unattended."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from bench.config.benches import BenchSource, load_bench
from bench.config.cells import load_cell
from bench.config.folders import refuse_existing
from bench.config.limits import cell_limits
from bench.feed import Viewer
from bench.live.running import run
from bench.modelling.fitting import fitted, reported, validated, write_cell
from bench.modelling.loading import Loaded, Location, load
from bench.modelling.procedures import procedures_profile, validation_profile
from bench.modelling.result import Characterisation, FitResult
from bench.result import Result
from estimators.cell import Cell
from estimators.fitting import FitOptions
from estimators.fitting.options import Dependence
from estimators.fitting.weighting import Loss
from profiles import Profile


def characterise(
    *,
    bench: BenchSource,
    cell: str | Path | Cell,
    out: Location,
    speed: float | str | None = None,
    procedures: str | Sequence[str] | None = None,
    validation: str = "random-currents",
    temperatures_c: Sequence[float] = (),
    model: str = "auto",
    dependence: Dependence = "auto",
    loss: Loss | None = None,
    make_viewers: Callable[[], Sequence[Viewer]] | None = None,
    report: bool = True,
) -> Characterisation:
    """Run the procedures, fit a model, and check it on a profile that it was not fitted to.

    The folder `out` gets `cell.toml`, `report.html` and the sessions `procedures` and
    `validation`. Of the cell only the ratings are used; a simulated bench simulates its model.
    """
    given, setup = load_cell(cell), load_bench(bench)
    rated = given.model_copy(update={"model": None, "models": {}})
    options = FitOptions(model=model, dependence=dependence, loss=loss)
    options.check_for(rated)
    folder = refuse_existing(Path(out))
    # Everything that could be refused is refused now, not after two days of measuring.
    limits = cell_limits(rated, setup)
    measuring = procedures_profile(limits, procedures, temperatures_c)
    checking = validation_profile(limits, validation)

    def session(profile: Profile, name: str) -> Result:
        return run(
            profile,
            bench=setup,
            cell=given,
            out=folder / name,
            speed="max" if speed is None and setup.simulated else speed,
            viewers=make_viewers() if make_viewers else None,
            report=False,
            estimators=(),
        )

    last = session(measuring, "procedures")
    sessions = {"procedures": last.folder}
    if last.outcome != "completed":
        return Characterisation(folder, last.outcome, last.cause, sessions)
    found = fitted(load(last.folder, None), rated, options)
    # Written now, so that nothing that befalls the validation can lose it.
    _written(FitResult(found, []), folder, report=report)
    last = session(checking, "validation")
    sessions["validation"] = last.folder
    if last.outcome == "completed":
        result = validated(found, load(last.folder, None))
    else:
        warning = f"The validation run ended as {last.outcome}, so the model is unchecked."
        result = validated(replace(found, warnings=[warning, *found.warnings]), Loaded())
    result = _written(result, folder, report=report)
    return Characterisation(folder, last.outcome, last.cause, sessions, result)


def _written(result: FitResult, folder: Path, *, report: bool) -> FitResult:
    """In place of this run's earlier version, and never half written."""
    draft = folder / "cell.toml.part"
    write_cell(result.fit, draft)
    result = replace(result, path=draft.replace(folder / "cell.toml"))
    return reported(result, folder / "report.html") if report else result
